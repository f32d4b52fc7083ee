"""Turns points of the presolved model into points of the problem as submitted, and judges them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from problems.jit.kernels import Floats
from problems.model import Problem
from problems.presolve.model import RowTable, SearchModel
from workers.search.auto.units import Units
from workers.search.contract import Point
from workers.search.control import Control, publish
from workers.search.link import Link
from workers.search.tape.build import tape_in_place, tape_of_nodes
from workers.search.tape.tape import evaluate

_NEGLIGIBLE = 1e-3  # a violation below this share of the tolerance is as good as none
_ROUNDING = 1e-10  # a smaller relative gain may come from rounding alone
_TOLERANCE_GAIN = 1e-5  # a smaller relative gain may come from using more of the tolerance
_LEAST_COST_SCALE = 1e-3  # for a cost nearer to zero, that gain is relative to this
_MOST_ABSORBED = 1e-2  # a larger violation is not treated as a rounding error
_ABSORBING_PASSES = 2  # a correction is rounded too, so a second one may be needed


class Candidate(NamedTuple):
    """A point of the presolved model, with its violation and cost on the submitted problem."""

    violation: float  # 0 within the tolerance
    cost: float  # in the model's units
    x: Floats

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.cost


class Postsolver:
    """Checks points against the submitted problem, and keeps the run's best point in `best`."""

    def __init__(
        self, problem: Problem, model: SearchModel, units: Units, tolerance: float
    ) -> None:
        rows = RowTable.submitted(problem)
        self._tape = tape_in_place(problem.graph, len(problem.variables), problem.objective, rows)
        self._postsolve = tape_of_nodes(model.graph, model.size, model.outputs)
        self._definitions, self._units = model.definitions, units
        self._lower, self._upper = problem.variables.lower, problem.variables.upper
        self._sense, self._tolerance = problem.sense, tolerance
        self.noise = _ROUNDING  # a relative gain below this does not replace the best point
        self.effort = self._tape.effort + self._postsolve.effort
        self.calls = self._tape.calls
        self.begin(Control(len(problem.variables)), Link())

    def begin(self, control: Control, link: Link, quality: float = -math.inf) -> None:
        """Forget the points of the last run, and attach the control and link of a new run."""
        self._link, self._quality = link, quality
        self.leader: Point | None = None  # the best feasible point of the run, or of the job
        self._tape.control = self._postsolve.control = self._control = control
        self.best: Point | None = None

    def judge(self, x: Floats) -> Candidate:
        """Check a point of the model and return the result. Publish it if it is the run's best."""
        violation, cost = self.judge_submitted(self._postsolve.row_values(x))
        return Candidate(violation, self._units.of_cost(cost), x)

    def submitted(self, x: Floats) -> Floats:
        """Return the point of the submitted problem that a point of the model stands for."""
        return np.clip(self._postsolve.row_values(x), self._lower, self._upper)

    def judge_submitted(self, x: Floats) -> tuple[float, float]:
        """Check a point of the submitted problem, and publish it if it is the run's best.

        Return its violation, which is 0 within the tolerance, and its cost. Both are infinite if
        the problem is undefined at the point.
        """
        tape = self._tape
        x = np.minimum(np.maximum(x, self._lower), self._upper)
        violation = evaluate(tape, x)
        if self._tolerance < violation < _MOST_ABSORBED and len(self._definitions.variable):
            violation = self._absorb_rounding(x)
        if violation == math.inf or not np.isfinite(x).all():
            return math.inf, math.inf
        point = Point(x, self._sense * float(tape.values[tape.objective]), violation)
        rank = point.rank(self._tolerance)
        if (self.best is None or rank < self.best.rank(self._tolerance)) and self._gains(point):
            self.receive(point)
            self.best, self._link.source = point, self._link.activity
            publish(self._control, x, point.cost, violation)
        return rank

    @property
    def least(self) -> float:
        """The cost of the best feasible point that is known."""
        return self.leader.cost if self.leader else math.inf

    def receive(self, point: Point) -> None:
        """Store the point as `leader` if it is feasible and the cheapest such point so far."""
        if point.violation <= self._tolerance and point.cost < self.least:
            self.leader = point

    def _gains(self, point: Point) -> bool:
        """Return False if the point is cheaper than the best known feasible point only by noise.

        Noise is a gain of the size of rounding errors, or a small gain that comes with a clearly
        larger violation within the tolerance. A gain that first reaches the run's target cost
        always counts.
        """
        leader, cost = self.leader, self._units.of_cost(point.cost)
        if leader is None or point.cost > leader.cost or point.cost <= self._quality < leader.cost:
            return True
        looser = point.violation > 2 * leader.violation + _NEGLIGIBLE * self._tolerance
        noise = (
            _TOLERANCE_GAIN * max(abs(cost), _LEAST_COST_SCALE)
            if looser
            else self.noise * abs(cost)
        )
        return point.cost == leader.cost or self._units.of_cost(leader.cost) - cost > noise

    def _absorb_rounding(self, x: Floats) -> float:
        """Correct, in place, the variables that presolve solved for. Return the new violation.

        Each such variable moves by the amount that its defining constraint, as written, still
        misses.
        """
        tape, violation = self._tape, math.inf
        for _ in range(_ABSORBING_PASSES):
            values = tape.values[tape.rows]
            misses = values - np.clip(values, tape.lower, tape.upper)
            variables, origins, coefficients = self._definitions
            x[variables] -= misses[origins] / coefficients
            np.clip(x, self._lower, self._upper, out=x)
            violation = evaluate(tape, x)
            if not self._tolerance < violation < math.inf:
                break
        return violation
