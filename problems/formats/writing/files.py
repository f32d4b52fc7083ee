"""Saves a problem as a .nl or an MPS file, for another solver."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from deepen.files import File
from problems.errors import ProblemError
from problems.formats.files import decode_with_warnings
from problems.formats.reading import read_problem
from problems.formats.writing.mps import mps_text
from problems.formats.writing.nl import nl_files

_UNUSED_PARTS = (
    "the file leaves out definitions that no objective or constraint uses, so it allows points at "
    "which those are undefined"
)


def write_problem(source: Any, target: Path) -> list[str]:
    """Write a problem, which may be an undecoded `File`, and return the warnings about it."""
    if (suffix := target.suffix.lower()) not in (".nl", ".mps"):
        raise ProblemError(
            f"{target}: the name must end in .nl or .mps, which gives the format",
            hint="To save a Model as a document, write json.dump(m.document(), file)",
        )
    decoded, warnings = decode_with_warnings(*source) if isinstance(source, File) else (source, [])
    problem = read_problem(decoded)
    if problem.objectives:
        raise ProblemError("these formats hold one objective", "objectives", hint="Keep the first")
    if problem.is_structured:
        reason = "these formats hold no lists, no_overlap or cumulative"
        raise ProblemError(reason, hint="Save the problem as a document")
    if suffix == ".mps":
        texts = {target: mps_text(problem)}
    else:
        paths = target, target.with_suffix(".col"), target.with_suffix(".row")
        texts = dict(zip(paths, nl_files(problem), strict=True))
    for path, text in texts.items():
        try:
            path.write_text(text, encoding="utf-8", newline="\n")
        except OSError as error:
            raise ProblemError(f"cannot write {path}: {error.strerror}") from None
    return [*warnings, *problem.warnings, *[_UNUSED_PARTS] * bool(problem.required)]
