"""`deepen.write`: saves a problem in a format that other solvers read."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from deepen import engine
from deepen.errors import warn

if TYPE_CHECKING:
    from deepen.sending import Problem


def write(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Save a problem as a .nl or an MPS file. A .nl file gets a .col and a .row file beside it.

    Raises `DeepenError` if the format cannot hold the problem.

    Args:
        problem: A `Model`, a document, a file's path or bytes, or a name from the catalogue.
        path: The file to write. Its name ends in .nl or .mps, which gives the format.
    """
    target = Path(path).expanduser().absolute()
    for warning in engine.ask("write", engine.source_of(problem), target):
        warn(warning)
