"""Reads problem files, tells a path from a catalogue name, and finds a .nl file's name files."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import NamedTuple


class File(NamedTuple):
    """The undecoded bytes of a problem file, with those of a .nl file's .col and .row files."""

    content: bytes
    name: str = "problem"
    col: bytes | None = None
    row: bytes | None = None


def file_of(problem: object) -> File | None:
    """Return the file that `problem` is or names, or None for any other form of problem."""
    if isinstance(problem, File):
        return problem
    if isinstance(problem, bytes):
        return File(problem)
    if isinstance(problem, os.PathLike):
        return read(Path(problem))
    if isinstance(problem, str) and (re.search(r"[./\\]", problem) or os.path.isfile(problem)):
        return read(Path(problem))
    return None


def read(path: Path) -> File:
    """Return the file at `path`. For a .nl file, include any .col and .row files beside it."""
    path = Path(os.path.expanduser(path))
    content = path.read_bytes()
    stub, is_nl = re.subn(r"(?i)\.nl(\.gz)?$", "", path.name)

    def beside(part: str) -> bytes | None:
        paths = (path.with_name(f"{stub}.{end}") for end in (part, part.upper(), f"{part}.gz"))
        return next((names.read_bytes() for names in paths if is_nl and names.is_file()), None)

    # A name that the file system could not decode cannot be sent either.
    return File(content, path.name.encode(errors="replace").decode(), beside("col"), beside("row"))
