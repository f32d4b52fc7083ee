"""`write`: saves a problem as a .nl or an MPS file, for another solver."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from deepen.files import File
from problems.errors import ProblemError
from problems.formats.files import decode_with_warnings
from problems.formats.reading import read_problem
from problems.formats.writing.mps import mps_text
from problems.formats.writing.nl import nl_files
from service.cli import output, sources
from service.cli.status import CommandError, Exit

_UNUSED_PARTS = (
    "the file leaves out definitions that no objective or constraint uses, so it allows points at "
    "which those are undefined"
)


def write(arguments: Namespace) -> int:
    target = Path(arguments.file).expanduser()
    if (suffix := target.suffix.lower()) not in (".nl", ".mps"):
        raise CommandError(
            f"{target}: the name must end in .nl or .mps, which gives the format. "
            "To save a Model as a document, write json.dump(m.document(), file)"
        )
    source, warnings = sources.problem(arguments.problem), list[str]()
    try:
        decoded, warnings = (
            decode_with_warnings(*source) if isinstance(source, File) else (source, [])
        )
        problem = read_problem(decoded)
        if suffix == ".mps":
            texts = {target: mps_text(problem)}
        else:
            paths = target, target.with_suffix(".col"), target.with_suffix(".row")
            texts = dict(zip(paths, nl_files(problem), strict=True))
    except ProblemError as error:
        raise CommandError(str(error)) from None
    for path, text in texts.items():
        try:
            path.write_text(text, encoding="utf-8", newline="\n")
        except OSError as error:
            raise CommandError(f"cannot write {path}: {error.strerror}") from None
    output.print_warnings([*warnings, *problem.warnings, *[_UNUSED_PARTS] * bool(problem.required)])
    return Exit.OK
