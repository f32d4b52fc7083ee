"""Starts every child process of Deepen: engines, readers, Ray nodes and callers of functions."""

from __future__ import annotations

import contextlib
import os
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
            with contextlib.suppress(OSError):
                while os.getppid() == first:
                    os.kill(self.pid, 0)  # sends nothing, and raises if the process is gone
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
    ours, theirs = socket.socketpair()
    with theirs, contextlib.ExitStack() as on_failure:
        on_failure.enter_context(ours)
        # After `socket.setdefaulttimeout`, new sockets do not block, and either side would take
        # the first empty read for an error.
        ours.setblocking(True)
        theirs.setblocking(True)
        words = [packages.ROOT, str(os.getpid()), module, *arguments, str(theirs.fileno())]
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", start, *words],  # -P leaves out the working folder
            stdin=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            start_new_session=True,  # so that Ctrl-C reaches only the parent
            env={**os.environ, **(variables or {})},
        )
        on_failure.pop_all()
    return process, ours


def run(parent_searches_root: bool) -> None:
    """Run the child's side of `start_child`."""
    root, pid, module, *arguments, descriptor = sys.argv[1:]
    # If the parent added Deepen's folder to its path, Deepen's dependencies may be there too.
    if not parent_searches_root or root in sys.path[1:]:
        sys.path.remove(root)
    if module.partition(".")[0] in packages.INTERNAL:
        packages.claim()
    os.set_inheritable(int(descriptor), False)
    import_module(module).main(Parent(int(descriptor), int(pid)), *arguments)
