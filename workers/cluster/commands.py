"""The nodes of a cluster: what `deepen head` and `deepen worker` run."""

from __future__ import annotations

import os
import signal
import socket
import threading
from pathlib import Path

import psutil

from workers.addresses import LOOPBACK, is_loopback, split_address
from workers.cluster.node import REFUSED, NodePlan, NodeProcess, refusal
from workers.processors import processors


class ClusterError(Exception):
    """A node cannot start or go on. The message says why."""


def find_token(given: str | None) -> str | None:
    """Return the cluster's token: `given`, or else the one in Ray's own settings, or None."""
    if token := given or os.environ.get("RAY_AUTH_TOKEN"):
        return token
    path = os.environ.get("RAY_AUTH_TOKEN_PATH")
    if not path and os.environ.get("RAY_AUTH_MODE") == "token":
        path = str(Path.home() / ".ray" / "auth_token")
    try:
        return Path(path).read_text().strip() if path else None
    except OSError as error:
        raise ClusterError(f"Cannot read Ray's token from {path}: {error.strerror}") from None


def head(host: str = LOOPBACK, port: int = 6379, cpus: int = 0, token: str | None = None) -> None:
    """Run a head until SIGINT or SIGTERM."""
    try:
        plan = NodePlan(cpus, require_token(token), host=_own_address(host), port=port)
        socket.create_server((plan.host or LOOPBACK, port)).close()
    except OSError as error:
        raise ClusterError(f"Cannot listen on {host}:{port}: {error.strerror}") from None
    if not _run(plan, _stop_signal()):
        raise ClusterError("The Ray head has stopped")


def worker(
    address: str, cpus: int | None = None, token: str | None = None, host: str | None = None
) -> None:
    """Lend this machine's processors to a head until SIGINT or SIGTERM, rejoining if it is lost."""
    try:
        split_address(address)
        own = _own_address(host) if host else None
    except (ValueError, OSError) as error:
        raise ClusterError(str(error)) from None
    plan = NodePlan(processors() if cpus is None else cpus, require_token(token), address, own)
    stopping = _stop_signal()
    while not stopping.is_set():
        print(f"Joining the Ray head at {address}", flush=True)
        _run(plan, stopping)
        stopping.wait(1)


def require_token(given: str | None) -> str:
    """Return the cluster's token, or raise `ClusterError` if there is none."""
    if token := find_token(given):
        return token
    raise ClusterError(
        "A cluster needs a token, since whoever joins it can run code on it. "
        "Give every node and the service the same secret, with --ray-token or DEEPEN_RAY_TOKEN"
    )


def _own_address(host: str) -> str:
    """Return the IPv4 address that this node should announce when it listens on `host`.

    Any `host` but 0.0.0.0 is simply resolved. Other nodes cannot connect to 0.0.0.0, so the first
    address of an active network interface, other than loopback, takes its place. If there is none,
    return the loopback address, which only this machine can reach.
    """
    if host != "0.0.0.0":
        return socket.gethostbyname(host)
    states = psutil.net_if_stats()
    for name, addresses in psutil.net_if_addrs().items():
        for entry in addresses:
            usable = entry.family == socket.AF_INET and name in states and states[name].isup
            if usable and not is_loopback(entry.address):
                return entry.address
    return LOOPBACK


def _stop_signal() -> threading.Event:
    """Return an event that SIGINT and SIGTERM will set."""
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    return stopping


def _run(plan: NodePlan, stopping: threading.Event) -> bool:
    """Run a node until it dies or `stopping` is set. Return whether `stopping` was set."""
    node = NodeProcess("workers.cluster.node", plan)
    try:
        while node.process.poll() is None and not stopping.wait(0.2):
            pass
    finally:
        node.stop()
    if node.process.returncode == REFUSED:
        raise ClusterError(refusal(plan.head))
    return stopping.is_set()
