"""`deepen compile`, and the notice that is printed when the user must wait for compilation."""

from __future__ import annotations

import sys
from argparse import Namespace
from contextlib import AbstractContextManager
from pathlib import Path

from problems.jit import announcing, cache
from service.cli.status import CommandError, Exit


def compile_all(_: Namespace) -> int:
    try:
        cache.cache_root().mkdir(parents=True, exist_ok=True)
    except OSError as error:
        reason = f"cannot keep kernels in {cache.cache_root()}: {error.strerror}"
        raise CommandError(
            f"{reason}. Name another folder in {cache.VARIABLE}", Exit.FAILED
        ) from None
    with announced():
        from problems.warming import load_readers
        from workers.search.solver import warm_up

        load_readers()
        warm_up()
    print(f"The kernels are ready in {cache.cache_root()}")
    return Exit.OK


def announced() -> AbstractContextManager[None]:
    """Return a context in which a notice is printed if this process compiles kernels."""
    return announcing.announced(lambda: _announce(announcing.COMPILING))


def announce_if_stale() -> None:
    """Print a notice if no cached kernel is as new as the kernels' source files.

    This is for commands whose kernels are compiled in other processes, which cannot be observed.
    """
    root = Path(cache.__file__).parents[2]
    sources = (
        file for part in ("problems", "workers/search") for file in (root / part).rglob("*.py")
    )
    edited = max(source.stat().st_mtime for source in sources)
    if not any(index.stat().st_mtime >= edited for index in cache.cache_root().rglob("*.nbi")):
        _announce(f"The search kernels may have to be compiled. {announcing.ONCE}")


def _announce(notice: str) -> None:
    start = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(f"{start}{notice}", file=sys.stderr, flush=True)
