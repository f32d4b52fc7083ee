"""The local solver on the smooth form of a model, as the rest of the search uses it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from problems.jit.kernels import Floats
from problems.presolve.model import SearchModel
from problems.presolve.pieces import smooth
from workers.search.control import Control
from workers.search.interior_point.descent import Descent, LocalSolution, Show, StoppingRule
from workers.search.interior_point.domain import Domain
from workers.search.interior_point.status import Status
from workers.search.tape.box import narrow
from workers.search.tape.build import box_of, tape_of, tape_of_nodes
from workers.search.tape.operate import FLAT
from workers.search.tape.tape import evaluate

CALL_EFFORT = 25_000  # the Python around one solve
_LARGE, _PATIENCE = 500, 5  # with more variables, a polish gets so many times the steps


class Local:
    """Its points have the model's variables, then those that smoothing added.

    Making one may raise `TooDense`.
    """

    def __init__(
        self, model: SearchModel, tolerance: float, probe_effort: int, control: Control
    ) -> None:
        self.model, meanings = smooth(model)
        self.own = model.size
        self._meanings = tape_of_nodes(model.graph, model.size, meanings) if meanings else None
        self.tape = tape_of(self.model)
        self.box = box_of(self.model, self.tape, tolerance)
        self.lower = np.array(self.model.lower, float)
        self.upper = np.array(self.model.upper, float)
        self.integers = np.flatnonzero(self.model.integer)
        self.tolerance = tolerance
        self.begin(control)
        self._descent, self.probe_effort = Descent(self.box, probe_effort), probe_effort
        self.step_effort = self._descent.step_effort
        self.large = len(self.lower) > _LARGE
        self._final = (
            StoppingRule(steps=_PATIENCE * StoppingRule().steps) if self.large else StoppingRule()
        )
        # A relaxation says nothing about an integer that picks from a table or makes a step.
        stepped = FLAT[self.tape.code[self.tape.operations :]].any()
        self.linearisable = not stepped and not self.tape.calls
        self.relaxable = len(self.integers) > 0 and self.linearisable

    def begin(self, control: Control) -> None:
        self.tape.control = self.control = control
        if self._meanings:
            self._meanings.control = control

    @cached_property
    def _domain(self) -> Domain:
        return Domain(self.model, self.tape, self.tolerance, self.probe_effort)

    def spend(self, effort: float) -> None:
        self.control.probes += 1 + int(0 if self.tape.calls else effort // self.probe_effort)

    def extend(self, x: Floats) -> Floats:
        """A point of the model as one of the smooth form."""
        if self._meanings is None:
            return x
        return np.concatenate([x, np.nan_to_num(self._meanings.row_values(x))])

    def narrow(self, lower: Floats, upper: Floats) -> bool:
        passes = self.box.passes
        holds = narrow(self.box, lower, upper)
        self.spend(4 * self.tape.effort * (self.box.passes - passes) + 3000)
        return holds

    def solve(
        self,
        x: Floats | LocalSolution,
        lower: Floats,
        upper: Floats,
        mu: float,
        aim: StoppingRule,
        show: Show | None = None,
    ) -> LocalSolution:
        """As `Descent.solve`, but x may be a point where the model is undefined."""
        found = self._descent.solve(x, lower, upper, mu, aim, show)
        self.spend(CALL_EFFORT)
        if found.status == Status.UNDEFINED and not self.tape.calls:
            inside = self._domain.enter(found.x, lower, upper)
            self.spend(2 * CALL_EFFORT)
            if inside is not None:
                # A larger mu would push the point away from its bounds, and so out again.
                return self._descent.solve(inside, lower, upper, min(mu, 1e-4), aim, show)
        return found

    def polish(
        self, x: Floats, mu: float, show: Show, aim: StoppingRule | None = None
    ) -> LocalSolution | None:
        """With the integers fixed as they are in x. None if no feasible point has them."""
        lower, upper = self.lower, self.upper
        if len(self.integers):
            lower, upper = lower.copy(), upper.copy()
            whole = np.clip(np.rint(x[self.integers]), lower[self.integers], upper[self.integers])
            lower[self.integers] = upper[self.integers] = whole
            if not self.narrow(lower, upper):
                return None
        solution = self.solve(
            x, lower, upper, mu, aim or self._final, lambda point: show(point[: self.own])
        )
        return self._snapped(solution, lower, upper)

    def _snapped(self, solution: LocalSolution, lower: Floats, upper: Floats) -> LocalSolution:
        """A barrier stops just short of the bounds. Go onto them where that does no harm."""
        x, near = solution.x, 1e-7 * (1 + abs(solution.x))
        snapped = np.where(x - lower < near, lower, np.where(upper - x < near, upper, x))
        if self.tape.calls:
            return solution
        violation = evaluate(self.tape, snapped)
        cost = float(self.tape.values[self.tape.objective])
        if violation <= max(solution.violation, 0.1 * self.tolerance) and cost <= solution.cost:
            return LocalSolution(snapped, cost, violation, solution.status)
        return solution
