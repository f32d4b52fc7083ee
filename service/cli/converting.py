"""`write`: saves a problem as a .nl or an MPS file, for another solver."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from problems.errors import ProblemError
from problems.formats.writing.files import write_problem
from service.cli import output, sources
from service.cli.status import CommandError, Exit


def write(arguments: Namespace) -> int:
    source, target = sources.problem(arguments.problem), Path(arguments.file).expanduser()
    try:
        output.print_warnings(write_problem(source, target))
    except ProblemError as error:
        raise CommandError(str(error)) from None
    return Exit.OK
