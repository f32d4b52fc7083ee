"""`deepen compile`, and the lines that are printed while the user must wait for compilation."""

from __future__ import annotations

import sys
from argparse import Namespace

from problems.jit import cache, portable
from service.cli.status import CommandError, Exit
from workers import compiling


def compile_all(arguments: Namespace) -> int:
    parts = list(compiling.PARTS)
    if compiling.missing(parts) and not cache.is_writable():
        reason = f"cannot keep kernels in {cache.cache_root()}"
        raise CommandError(f"{reason}. Name another folder in {cache.VARIABLE}", Exit.FAILED)
    if arguments.portable and compiling.missing(parts) != parts:
        reason = f"--portable needs an empty cache. Name a new folder in {cache.VARIABLE}"
        raise CommandError(reason)
    compiling.ensure(parts, announce, portable.compiler_settings() if arguments.portable else None)
    if failed := compiling.missing(parts):
        raise CommandError(f"the kernels for {failed[0]} could not be compiled", Exit.FAILED)
    cache.remove_unused()
    folders = [str(folder.parent) for folder in cache.folders() if folder.is_dir()]
    print(f"The kernels are ready in {' and '.join(folders)}")
    return Exit.OK


def announce(notice: str) -> None:
    """Print a line about compilation, in place of any line of progress that a terminal shows."""
    start = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(f"{start}{notice}", file=sys.stderr, flush=True)
