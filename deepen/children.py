"""Starts the library's child processes: engines, and processes that call a user's function."""

from __future__ import annotations

import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from multiprocessing.connection import Connection
from pathlib import Path

_START = (
    "import sys; sys.path.insert(0, sys.argv[1]); "
    "from {module} import main; main(int(sys.argv[2]), *sys.argv[3:])"
)


def start_child(
    module: str, arguments: Sequence[str] = (), environment: Mapping[str, str] | None = None
) -> tuple[subprocess.Popen[bytes], Connection]:
    """Run `module.main(descriptor, *arguments)`, and return its process and a connection to it."""
    ours, theirs = socket.socketpair()
    with ours, theirs:
        # After `socket.setdefaulttimeout`, new sockets do not block, and a `Connection` would
        # take the first empty read for an error.
        ours.setblocking(True)
        theirs.setblocking(True)
        root, start = str(Path(__file__).parents[1]), _START.format(module=module)
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", start, root, str(theirs.fileno()), *arguments],
            stdin=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            start_new_session=True,  # so that Ctrl-C reaches only the caller
            env=environment,
        )
        return process, Connection(ours.detach())
