"""One Ray node, in a child process that ends the node whenever its parent ends, for any reason.

Ray ends a process that has lost its head, and changes signal handlers and limits. With Ray in a
child, the service and the `head` and `worker` commands survive this and can start Ray again.
"""

from __future__ import annotations

import contextlib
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

from deepen.children import Parent, start_child
from workers.addresses import LOOPBACK, split_address
from workers.channel import ChildEnd, framed
from workers.cluster import launch

REFUSED = 77  # the exit status of a node whose token the head refused
_OBJECT_STORE_BYTES = 256 * 2**20
_HEAD_TIMEOUT = 2  # seconds
_HEAD_TRIES = 8  # unanswered checks before the head counts as lost
_BEFORE_EXIT_SECONDS = 1.0


@dataclass(frozen=True)
class NodePlan:
    """The settings with which a Ray node starts."""

    cpus: int
    token: str | None
    head: str | None = None  # the HOST:PORT to join; None makes this node a head
    host: str | None = None  # this node's address; None for the one that leads to the head
    port: int = 0  # the port on which a head listens; 0 for any free port
    private: bool = False  # a head that no other node will join


class NodeProcess:
    """The parent's handle on a child, which runs `module` and ends when `connection` closes."""

    def __init__(self, module: str, plan: NodePlan) -> None:
        self._folder = launch.private_folder()
        self.process, self.connection = start_child(module, [str(self._folder)])
        # The plan holds the token, which must not show in a list of processes.
        with contextlib.suppress(ConnectionError):  # the caller will see that the child has ended
            self.connection.sendall(framed(plan))

    def stop(self) -> None:
        """End the child and every process that it started, and remove its folder."""
        with self.connection, contextlib.suppress(OSError):
            self.connection.shutdown(socket.SHUT_RDWR)  # also if the socket has been duplicated
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(2 * _BEFORE_EXIT_SECONDS)
        self.process.kill()
        _end_session(self.process.pid)
        self.process.wait()
        shutil.rmtree(self._folder, ignore_errors=True)


def _end_session(leader: int) -> None:
    """Kill every process in the session of `leader`, except the leader itself.

    The session holds all processes that a node started, including those whose parent has died.
    """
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
    """Return the message for a node whose token the head at `address` refused."""
    return (
        f"The Ray head at {address} refused the token. "
        "Give the head's token with --ray-token or DEEPEN_RAY_TOKEN"
    )


def _await_head(address: str) -> tuple[str, str]:
    """Wait until the head listens. Return its numeric address, and ours on the route to it."""
    host, port = split_address(address)
    while True:
        try:
            with socket.create_connection((socket.gethostbyname(host), port), 2) as connection:
                return f"{connection.getpeername()[0]}:{port}", connection.getsockname()[0]
        except OSError:
            time.sleep(0.5)


def _refuses(address: str) -> bool:
    """Return whether the address refuses connections. A dead head does, and a slow one does not."""
    try:
        socket.create_connection(split_address(address), 0.5).close()
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    return False


class ClusterNode:
    """A Ray node as seen inside the child process. It starts from the parent's `NodePlan`."""

    def __init__(self, parent: Parent, folder: str) -> None:
        self.folder = Path(folder)
        self.before_exit: Callable[[], None] = lambda: None
        self._ending = threading.Lock()
        self.channel = ChildEnd(parent.descriptor, on_close=self.end)
        self.plan: NodePlan = self.channel.receive()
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
                """Do nothing, so that Ray does not start its API server process.

                With no dashboard, all that the process would do is report usage.
                """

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
                self.end("The Ray head has marked this node as dead")
        self.end("The Ray head is lost")

    def end(self, reason: str = "", status: int = 0) -> NoReturn:
        """Kill Ray's processes and exit: with `status`, or with 1 after printing a `reason`."""
        # The processes are killed outright. A node holds no state worth saving, and a frozen
        # process would ignore a request to stop.
        self._ending.acquire()
        try:
            before_exit = threading.Thread(target=self.before_exit, daemon=True)
            before_exit.start()
            before_exit.join(_BEFORE_EXIT_SECONDS)
            _end_session(os.getpid())
            shutil.rmtree(self.folder, ignore_errors=True)
            if reason:
                print(reason, file=sys.stderr, flush=True)
        finally:
            os._exit(1 if reason else status)


def main(parent: Parent, folder: str) -> None:
    node = ClusterNode(parent, folder)
    print(f"This Ray node is up, with its head at {node.ray.gcs_address}", flush=True)
    while True:
        time.sleep(1)
        node.require_health()
