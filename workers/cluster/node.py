"""One Ray node, in a child process that takes it along when the parent goes, however it goes.

Ray ends a process that has lost its head, and changes signal handlers and limits. Keeping it in
a child leaves the service and the `head` and `worker` commands free to start it again.
"""

from __future__ import annotations

import contextlib
import dataclasses
import ipaddress
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import psutil

from workers.cluster import launch

LOOPBACK = "127.0.0.1"
REFUSED = 77  # the exit status of a node whose token the head did not take
_OBJECT_STORE_BYTES = 256 * 2**20
_HEAD_TIMEOUT = 2  # seconds
_HEAD_TRIES = 8  # before a silent head counts as lost
_FAREWELL_SECONDS = 1.0


@dataclass(frozen=True)
class NodePlan:
    cpus: int
    token: str | None
    head: str | None = None  # the HOST:PORT to join; None makes this node a head
    host: str | None = None  # this node's address; None for the one that leads to the head
    port: int = 0  # of a head; 0 for any
    private: bool = False  # a head that no other node will join


class NodeProcess:
    """The parent's handle on a child, which runs `module` and ends when its input closes."""

    def __init__(self, module: str, plan: NodePlan, channel: socket.socket | None = None) -> None:
        self._folder = launch.private_folder()
        descriptors = [channel.fileno()] if channel else []
        # -P keeps a user's own `problems.py` or `workers.py` from hiding our packages.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, str(self._folder), *map(str, descriptors)],
            stdin=subprocess.PIPE,
            pass_fds=descriptors,
            start_new_session=True,
        )
        assert self.process.stdin
        # The plan holds the token, which must not show in a list of processes.
        self.process.stdin.write(json.dumps(dataclasses.asdict(plan)).encode() + b"\n")
        self.process.stdin.flush()

    def stop(self) -> None:
        assert self.process.stdin
        with contextlib.suppress(BrokenPipeError):
            self.process.stdin.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(2 * _FAREWELL_SECONDS)
        self.process.kill()
        _end_session(self.process.pid)
        self.process.wait()
        shutil.rmtree(self._folder, ignore_errors=True)


def _end_session(leader: int) -> None:
    """Kill all that a node started. Its session holds them, also those whose parent has died."""
    for _ in range(100):
        alive = False
        for pid in set(psutil.pids()) - {leader}:
            with contextlib.suppress(OSError, psutil.Error):
                if os.getsid(pid) == leader and psutil.Process(pid).status() != "zombie":
                    os.kill(pid, signal.SIGKILL)
                    alive = True
        if not alive:
            return
        time.sleep(0.02)


def refusal(address: str | None) -> str:
    return (
        f"The Ray head at {address} refused the token. "
        "Give the head's own with --ray-token or DEEPEN_RAY_TOKEN"
    )


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535 or "/" in host:
        raise ValueError(f"{address!r} is not a Ray address. Write HOST:PORT, as in head:6379")
    return host.strip("[]"), int(port)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _await_head(address: str) -> tuple[str, str]:
    """Wait until the head listens. Returns its numeric address, and ours as it sees it."""
    host, port = split_address(address)
    while True:
        try:
            with socket.create_connection((socket.gethostbyname(host), port), 2) as connection:
                return f"{connection.getpeername()[0]}:{port}", connection.getsockname()[0]
        except OSError:
            time.sleep(0.5)


def _refuses(address: str) -> bool:
    """Tells a head that has died from one that may only be slow."""
    try:
        socket.create_connection(split_address(address), 0.5).close()
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    return False


class ClusterNode:
    """The child's side: starts Ray as its parent planned."""

    def __init__(self) -> None:
        self.folder = Path(sys.argv[1])
        self.farewell: Callable[[], None] = lambda: None
        self._ending = threading.Lock()
        self.plan = NodePlan(**json.loads(sys.stdin.readline()))
        threading.Thread(target=self._follow_parent, daemon=True).start()
        launch.arrange(self.folder, self.plan.token)
        try:
            self.ray = self._start()
        except Exception as error:
            if "InvalidAuthToken" in str(error):
                self.end(status=REFUSED)
            self.end(f"Ray did not start: {error}")

    def _start(self) -> Any:
        head, own = _await_head(self.plan.head) if self.plan.head else (None, LOOPBACK)

        # `ray start` cannot keep a cluster on loopback, and takes fixed ports that would collide.
        from ray._private.node import Node as RayNode
        from ray._private.parameter import RayParams

        class WithoutDashboard(RayNode):
            def start_api_server(self, **_: Any) -> None:
                """With no dashboard, all that this process would do is report usage."""

        parameters = RayParams(
            gcs_address=head,
            gcs_server_port=None if head else self.plan.port or None,
            node_ip_address=self.plan.host or own,
            num_cpus=self.plan.cpus,
            num_gpus=0,
            object_store_memory=_OBJECT_STORE_BYTES,
            temp_dir=str(self.folder),
            dashboard_agent_listen_port=0,
            include_dashboard=False,
            include_log_monitor=False,  # type: ignore[arg-type]
            no_monitor=True,  # an autoscaler that the operator runs takes its place
        )
        return WithoutDashboard(parameters, head=not head, shutdown_at_exit=False)

    def require_health(self) -> None:
        """End this process if a part of the node has died, or the head is lost or is a new one."""
        from ray import NodeID

        if dead := [name for name, _ in self.ray.dead_processes()]:
            self.end(f"Ray's {dead[0]} has died")
        identity = NodeID.from_hex(self.ray.node_id)
        for _ in range(_HEAD_TRIES):
            try:
                (alive,) = self.ray.get_gcs_client().check_alive([identity], timeout=_HEAD_TIMEOUT)
            except Exception:
                if _refuses(self.ray.gcs_address):
                    break
            else:
                if alive:
                    return
                self.end("The Ray head has given this node up")
        self.end("The Ray head is lost")

    def _follow_parent(self) -> None:
        while os.read(sys.stdin.fileno(), 1):
            pass
        self.end()

    def end(self, reason: str = "", status: int = 0) -> NoReturn:
        # A node holds nothing worth a graceful stop, and a frozen process would not heed one.
        self._ending.acquire()
        try:
            farewell = threading.Thread(target=self.farewell, daemon=True)
            farewell.start()
            farewell.join(_FAREWELL_SECONDS)
            _end_session(os.getpid())
            shutil.rmtree(self.folder, ignore_errors=True)
            if reason:
                print(reason, file=sys.stderr, flush=True)
        finally:
            os._exit(1 if reason else status)


def main() -> None:
    node = ClusterNode()
    print(f"This Ray node is up, with its head at {node.ray.gcs_address}", flush=True)
    while True:
        time.sleep(1)
        node.require_health()


if __name__ == "__main__":
    main()
