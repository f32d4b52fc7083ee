"""`deepen.write`: saves a problem in a format that other solvers read."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from typing import TYPE_CHECKING

from deepen.errors import DeepenError, warn
from deepen.plain import plain

if TYPE_CHECKING:
    from deepen.client import Problem


def write(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Save a problem as a .nl or an MPS file. A .nl file gets a .col and a .row file beside it.

    Raises `DeepenError` if the format cannot hold the problem.

    Args:
        problem: A `Model`, a document, a file's path or bytes, or a name from the catalogue.
        path: The file to write. Its name ends in .nl or .mps, which gives the format.
    """
    if isinstance(problem, str | os.PathLike):
        source, content = os.fspath(problem), b""
    else:
        document = getattr(problem, "document", lambda: problem)()
        source = "-"
        content = document if isinstance(document, bytes) else json.dumps(plain(document)).encode()
    # The readers run in a process of their own, since their packages' names may be the user's too.
    command = [sys.executable, "-P", "-m", "deepen.command", "write", "--", source, os.fspath(path)]
    ended = subprocess.run(command, input=content, capture_output=True)
    said = ended.stderr.decode(errors="replace").strip()
    if ended.returncode:
        raise DeepenError(said.removeprefix("deepen: ").removeprefix("error: "))
    for line in said.splitlines():
        if line.startswith("Warning: "):
            warn(line.removeprefix("Warning: "))
