"""The way into the searches: prepare a problem once, then make runs on it."""

from __future__ import annotations

import dataclasses
from typing import Protocol

from problems import plugins
from problems.model import Problem
from workers.search.contract import Algorithm, Outcome, Run, Settings
from workers.search.control import Control


class Search(Protocol):
    def run(self, run: Run, control: Control) -> Outcome: ...


class Solver:
    """A problem made ready for one algorithm, for use by one thread at a time.

    Making one may raise `problems.errors.Infeasible`. Dropping it frees its machine code.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._search: Search
        if settings.algorithm == "auto":
            from workers.search.auto import Auto

            self._search = Auto(problem, settings)
        else:
            from workers.search.published import Published

            self._search = Published(problem, settings)

    def run(self, run: Run, control: Control) -> Outcome:
        """Make one run, publishing each better point through `control`, which must be fresh."""
        outcome = self._search.run(run, control)
        return dataclasses.replace(outcome, warnings=(*outcome.warnings, *plugins.take_failures()))


def warm_up(only: Algorithm | None = None) -> None:
    """Load kernels, compiling those that the cache lacks, so that no job waits for numba."""
    if only in (None, "auto"):
        from workers.search import auto

        auto.warm_up()
    if only != "auto":
        from workers.search import published

        published.warm_up()
    if only is None:
        import scipy.sparse.linalg  # noqa: F401  (slow to load, and `auto` needs it for large models)
