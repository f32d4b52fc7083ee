"""The way into the searches: prepare a problem once, then make runs on it."""

from __future__ import annotations

import dataclasses
from typing import Protocol

from problems import plugins, warming
from problems.interrupts import Interrupted, interruptible
from problems.model import Problem
from problems.presolve.model import SearchModel
from workers.search.contract import PUBLISHED, Algorithm, Outcome, Run, Settings
from workers.search.control import RUN_STOP, Control
from workers.search.link import Link


class Search(Protocol):
    """The interface that each algorithm offers to `Solver`."""

    def run(self, run: Run, control: Control, link: Link) -> Outcome: ...


class Solver:
    """A problem prepared for one algorithm, for use by one thread at a time.

    `model` is the presolved problem, if there is one already. Without it, the constructor may run
    presolve and raise `problems.errors.Infeasible`. Dropping the solver frees its machine code.
    """

    def __init__(
        self, problem: Problem, settings: Settings, model: SearchModel | None = None
    ) -> None:
        self._search: Search
        if settings.algorithm == "auto" and problem.variables.list_variables:
            from workers.search.lists.search import ListSearch

            self._search = ListSearch(problem, settings)
        elif settings.algorithm == "auto" and problem.is_structured:
            from workers.search.schedules.search import ScheduleSearch

            self._search = ScheduleSearch(problem, settings)
        elif settings.algorithm == "auto":
            from workers.search.auto import Auto

            self._search = Auto(problem, settings, model)
        elif settings.algorithm == "local":
            from workers.search.local import LocalSolve

            self._search = LocalSolve(problem, settings, model)
        else:
            from workers.search.published import Published

            self._search = Published(problem, settings)

    def run(self, run: Run, control: Control, link: Link | None = None) -> Outcome:
        """Make one run and return its outcome.

        Each better point is published through `control`, which must not have served another run.
        """
        try:
            with interruptible(lambda: control.stop[RUN_STOP] == 0):
                outcome = self._search.run(run, control, link or Link())
        except Interrupted:  # while a part of the search was being set up
            outcome = Outcome(control.peek(), control.probes, reached=False)
        return dataclasses.replace(outcome, warnings=(*outcome.warnings, *plugins.take_failures()))


def warm_up(only: Algorithm | None = None) -> None:
    """Load the kernels, except those for lists and schedules, so that no job waits for numba."""
    warming.load_kernels(presolve=only not in PUBLISHED)
    if only not in PUBLISHED:
        from workers.search import auto
        from workers.search.surrogate import surface

        auto.warm_up()
        surface.warm_up()
    if only is None or only in PUBLISHED:
        from workers.search import published

        published.warm_up()
