"""A problem that is ready to be run on this worker, and the check of the points that runs find."""

from __future__ import annotations

import dataclasses
import functools
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from problems.errors import Infeasible
from problems.evaluation.check import judged, node_values
from problems.evaluation.culprits import culprits, worst_rows
from problems.expressions.graph import Floats
from problems.objectives import costs_at
from workers.runtime.background import BackgroundTasks
from workers.runtime.messages import MOST_VIOLATED, Found, Payload, Rank, RunResult
from workers.search.assessing import assess
from workers.search.calls import Make
from workers.search.contract import Assessment, Point, Run
from workers.search.control import WORK_STOP, Control
from workers.search.link import Link
from workers.search.proof.conflict import refutation
from workers.search.solver import Solver

WORST: Rank = (math.inf, math.inf)


class LoadedProblem:
    """A problem with its solver, which is built when it is first needed."""

    def __init__(self, payload: Payload) -> None:
        self.problem, self.settings, self._model, self._proof = payload
        self.tolerance: float = self.settings.tolerance
        self.algorithm: str = self.settings.algorithm
        self.since = time.monotonic()
        self.check_seconds = 0.0
        self._checked: Found | None = None

    def prepare(self) -> None:
        """Build the solver now, or raise `Infeasible`.

        A job with calls may send only tasks, which need no solver, so it gets none yet.
        """
        if self._proof or not self.problem.graph.calls:
            self.solver  # noqa: B018
        self.since = time.monotonic()

    @functools.cached_property
    def solver(self) -> Solver:
        """The solver. Raises `Infeasible`, with a conflict if possible, if presolve proves that."""
        model, self._model, proof = self._model, None, self._proof
        if not proof:
            try:
                return Solver(self.problem, self.settings, model)
            except Infeasible as error:
                if error.conflict is not None:  # the proofs for lists and schedules name their own
                    raise
                proof = str(error)
        raise refutation(self.problem, self.tolerance, 0, proof) or Infeasible(proof)

    @functools.cached_property
    def background_tasks(self) -> BackgroundTasks:
        return BackgroundTasks(self.problem, self.settings)

    def rank(self, point: Point | None) -> Rank:
        return WORST if point is None else point.rank(self.tolerance)

    def verify(self, point: Point, kind: str = "") -> Found | None:
        """Evaluate the point on the problem as submitted, ignoring the search's own figures.

        Return the checked point, or None if the objective is undefined there. `kind` names the
        heuristic that found the point.
        """
        last, problem = self._checked, self.problem
        if last is not None and np.array_equal(last.point.x, point.x):
            return last
        began = time.thread_time()
        values = node_values(problem.graph, point.x)
        verdict, assessment = judged(problem, point.x, values), Assessment()
        if verdict.max_violation <= self.tolerance:
            assessment = assess(problem, values, self.settings.start)
        self.check_seconds = time.thread_time() - began
        if math.isnan(verdict.objective):
            return None
        checked = Point(point.x, problem.sense * verdict.objective, verdict.max_violation)
        costs = costs_at(problem, values) or (checked.cost,)
        found = Found(checked, verdict.values, kind or self.algorithm, assessment, costs)
        found = self._checked = dataclasses.replace(found, details=self.details(found, values))
        return found

    def details(self, found: Found, nodes: Floats) -> Mapping[str, Any]:
        """Return what else is reported with a checked point, given the nodes' values there.

        An infeasible point of a problem with lists or resources has `culprits`. It holds a note on
        the lists or tasks at fault in each of the most violated rows, by the row's index.
        """
        problem = self.problem
        if found.point.violation <= self.tolerance or not problem.is_structured:
            return {}
        worst = worst_rows(problem, found.values, self.tolerance, MOST_VIOLATED)
        return {"culprits": {row: culprits(problem, nodes, row) for row in worst}}

    def make(self, run: Run, control: Control, link: Link, cutoff: Rank) -> RunResult:
        """Make one run and return its result.

        The result holds the run's best point only if it reached the quality target or beats
        `cutoff`.
        """
        if run.task is not None:
            link.activity = "a call" if isinstance(run.task, Make) else "surrogate"
            return self.background_tasks.run(run, control)
        solver, began = self.solver, time.perf_counter()
        outcome = solver.run(run, control, link)
        seconds = time.perf_counter() - began
        found = None
        if outcome.best is not None and (outcome.reached or self.rank(outcome.best) < cutoff):
            found = self.verify(outcome.best, link.source)
        reached = found is not None and self.rank(found.point) <= (0.0, run.quality)
        # A search may itself lower the stop to the run's limit. That does not count as a halt.
        stop = int(control.stop[WORK_STOP])
        halted = not reached and stop <= outcome.probes and stop < run.limit
        checked = filter(None, map(self.verify, outcome.others))
        others = tuple(other for other in checked if other.point.violation <= self.tolerance)
        return RunResult(
            outcome.probes,
            reached,
            seconds,
            halted,
            found,
            outcome.memory,
            outcome.warnings,
            others,
            outcome.proof,
            outcome.settled,
            outcome.converged,
            work=link.work(outcome.probes),
            patch=outcome.patch,
        )
