"""The proof for a linear or mixed-integer linear program, which goes straight to HiGHS."""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

import highspy
import numpy as np

from problems.jit.kernels import Floats
from problems.model import Problem
from problems.presolve.epigraph import linear_form
from problems.presolve.submitted import widened
from workers.search.linear.session import Session
from workers.search.proof.faithful import MixedIntegerRun, WellScaledProgram
from workers.search.proof.form import proof_form, slack_for
from workers.search.proof.region import Region
from workers.search.proof.relaxation import LinearRelaxation

_OPTIONS: dict[str, Any] = {"presolve": "choose", "primal_feasibility_tolerance": 1e-8}
_ACCURACY = 0.01  # the share of the job's gap that the checked bound may lose without refinement
_PROGRAM_GAP_SHARE = 0.5  # HiGHS aims at this share of the job's gap, which leaves a margin


def is_linear_program(problem: Problem) -> bool:
    """Return whether the problem has a linear form, with no permutation and no list of values."""
    variables = problem.variables
    return not (variables.lists or variables.permutations) and linear_form(problem) is not None


class Vertex(NamedTuple):
    """The solution of a similar linear program: its point, and the dual of each row."""

    x: Floats
    duals: Floats


class LinearProof:
    """A solve of a linear program by HiGHS, in turns. `bound` is what has been proved so far."""

    def __init__(
        self, problem: Problem, tolerance: float, gap: float, earlier: Vertex | None = None
    ) -> None:
        """With `earlier`, the simplex method begins from the basis of that solution."""
        self.bound, self.over = -inf, False
        self.seems_infeasible = False
        self.ray: Floats | None = None  # a direction in which the cost seems unbounded
        self._gap, self._run = gap, None
        self._size = len(problem.variables)  # the linear form may have more variables
        linear = linear_form(widened(problem, slack_for(problem, tolerance), rounding=False))
        assert linear
        self._form = form = proof_form(linear)
        self._region = region = Region(form)
        if not region.contract():
            self.over = self.seems_infeasible = True
            return
        self._relaxation = relaxation = LinearRelaxation(form, region.intervals, **_OPTIONS)
        integer = np.zeros(len(form.model.graph), bool)
        integer[: form.model.size] = form.model.integer
        integral = region.intervals.integer > 0
        if scaled := integer.any() and WellScaledProgram.of(relaxation, integer, integral):
            self._run = MixedIntegerRun(scaled, _PROGRAM_GAP_SHARE * gap)
        else:
            self._begin_without_integers()
            if earlier and linear.graph is problem.graph:
                relaxation.start_from_vertex(*earlier)

    def _begin_without_integers(self) -> None:
        self._relaxation.pose_loosely()
        self._run, self._session = None, Session(self._relaxation.simplex.highs)

    def advance(
        self, effort: float, stopped: Callable[[], bool], repeatable: bool
    ) -> tuple[float, Floats | None]:
        """Work for about `effort`, and return the effort spent and a new point or None."""
        session = self._run.session if self._run else self._session
        spent = session.advance(effort, stopped, repeatable)
        if self._run:
            points = self._run.take_points()
            self._follow(self._run)
        else:
            points = self._conclude() if session.ended else []
        return spent, self._form.submitted(points[-1])[: self._size] if points else None

    def _follow(self, run: MixedIntegerRun) -> None:
        """Take the mixed-integer run's bound. If it ended without any, solve the relaxation."""
        self._take(run.bound)
        if run.session.ended and run.bound == -inf:
            self._begin_without_integers()  # this may show that the program is unbounded
        else:
            self.over = run.session.ended

    def _conclude(self) -> list[Floats]:
        """End the proof after the LP's solve, and return a list with its solution, if any."""
        simplex, self.over = self._relaxation.simplex, True
        optimal = simplex.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        self.seems_infeasible = (
            simplex.highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
        )
        if not optimal:
            if (ray := simplex.ray()) is not None:
                self.ray = self._form.direction(ray)[: self._size]
            return []
        accuracy = _ACCURACY * self._gap * abs(simplex.value)
        found = simplex.conclude(inf, accuracy)
        self._take(found.bound)
        return [] if found.x is None else [found.x]

    def _take(self, bound: float) -> None:
        """Record a bound, rounded up if the cost is always an integer.

        An infinite bound only sets `seems_infeasible`: the rows may still hold within the
        tolerance.
        """
        if bound == inf:
            self.seems_infeasible = True
            return
        if self._region.intervals.integer[self._form.model.objective] and abs(bound) < inf:
            bound = float(np.ceil(bound))
        self.bound = max(self.bound, bound)
