"""Starts every child process of Deepen: engines, readers, Ray nodes and callers of functions."""

from __future__ import annotations

import contextlib
import os
import secrets
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import NamedTuple

from deepen import packages

# The child imports `deepen` from the parent's folder, so that both run the same copy.
_START = "import sys; sys.path.insert(0, sys.argv[1]); from deepen.children import run; run({})"
_WATCH_SECONDS = 0.5  # between a child's checks that its parent is alive
_INHERITS_SOCKETS = os.name == "posix"  # elsewhere, a child connects to its parent over loopback
_SECRET = "DEEPEN_CHILD_SECRET"  # the variable that holds what such a child identifies itself by
_NEW_PROCESS_GROUP = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)  # only Windows has this

ONE_BLAS_THREAD = {"OPENBLAS_NUM_THREADS": "1"}  # for children that share the processors


class Parent(NamedTuple):
    """The parent process, as a child sees it."""

    descriptor: int  # of the child's end of the connection
    pid: int

    def on_end(self, action: Callable[[], object]) -> None:
        """Call `action` on another thread once the parent has ended.

        A child cannot rely on the connection to close, because a fork of the parent holds it open.
        """
        # This differs from `pid` if the parent has already ended, or if Python has a wrapper.
        first = os.getppid()

        def watch() -> None:
            time.sleep(_WATCH_SECONDS)  # so that loading psutil does not delay the child's start
            import psutil

            while os.getppid() == first and psutil.pid_exists(self.pid):
                time.sleep(_WATCH_SECONDS)
            action()

        threading.Thread(target=watch, daemon=True).start()


def start_child(
    module: str, arguments: Sequence[str] = (), variables: Mapping[str, str] | None = None
) -> tuple[subprocess.Popen[bytes], socket.socket]:
    """Call `module.main(parent, *arguments)` in a new process, where `parent` is a `Parent`.

    Return the process, and a blocking socket that is connected to it. The process gets this one's
    environment, with `variables` added.
    """
    start = _START.format(any(map(packages.holds_deepen, sys.path)))
    # -P leaves out the working folder.
    command = [
        sys.executable,
        "-P",
        "-c",
        start,
        packages.ROOT,
        str(os.getpid()),
        module,
        *arguments,
    ]
    environment = {**os.environ, **(variables or {})}
    if not _INHERITS_SOCKETS:
        return _start_over_loopback(command, environment)
    ours, theirs = socket.socketpair()
    with theirs, contextlib.ExitStack() as on_failure:
        on_failure.enter_context(ours)
        # After `socket.setdefaulttimeout`, new sockets do not block, and either side would take
        # the first empty read for an error.
        ours.setblocking(True)
        theirs.setblocking(True)
        process = subprocess.Popen(
            [*command, str(theirs.fileno())],
            stdin=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            start_new_session=True,  # so that Ctrl-C reaches only the parent
            env=environment,
        )
        on_failure.pop_all()
    return process, ours


def _start_over_loopback(
    command: list[str], environment: dict[str, str]
) -> tuple[subprocess.Popen[bytes], socket.socket]:
    """Start a child that connects to a port of this process, and proves who it is by a secret."""
    secret = secrets.token_hex()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(_WATCH_SECONDS)
        process = subprocess.Popen(
            [*command, f":{listener.getsockname()[1]}"],
            stdin=subprocess.DEVNULL,
            creationflags=_NEW_PROCESS_GROUP,  # so that Ctrl-C reaches only the parent
            env={**environment, _SECRET: secret},
        )
        while process.poll() is None:
            with contextlib.suppress(OSError), contextlib.ExitStack() as on_failure:
                connection = on_failure.enter_context(listener.accept()[0])
                connection.settimeout(10 * _WATCH_SECONDS)
                if secrets.compare_digest(connection.recv(len(secret)), secret.encode()):
                    on_failure.pop_all()
                    return process, _without_delays(connection)
    raise OSError(f"a process of Deepen ended at its start, with status {process.returncode}")


def _without_delays(connection: socket.socket) -> socket.socket:
    """Return the connection, set to block and to send each message at once."""
    connection.setblocking(True)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def end_with_children(pid: int) -> None:
    """Kill a process that `start_child` has started, and the processes that it has started."""
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
        return
    import psutil

    with contextlib.suppress(psutil.Error):
        for process in (*psutil.Process(pid).children(recursive=True), psutil.Process(pid)):
            with contextlib.suppress(psutil.Error):
                process.kill()


def run(parent_searches_root: bool) -> None:
    """Run the child's side of `start_child`."""
    root, pid, module, *arguments, descriptor = sys.argv[1:]
    # If the parent added Deepen's folder to its path, Deepen's dependencies may be there too.
    if not parent_searches_root or root in sys.path[1:]:
        sys.path.remove(root)
    if module.partition(".")[0] in packages.INTERNAL:
        packages.claim()
    if descriptor.startswith(":"):
        connection = _without_delays(socket.create_connection(("127.0.0.1", int(descriptor[1:]))))
        connection.sendall(os.environ.pop(_SECRET).encode())
        descriptor = str(connection.detach())
    else:
        os.set_inheritable(int(descriptor), False)
    import_module(module).main(Parent(int(descriptor), int(pid)), *arguments)
