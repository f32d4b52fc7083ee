"""The local solver on the smooth form of a model, as the rest of the search uses it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from problems.jit.kernels import Floats
from problems.presolve.model import SearchModel
from problems.presolve.pieces import smooth
from workers.search.control import Control
from workers.search.interior_point.descent import (
    Descent,
    LocalSolution,
    PointCallback,
    StoppingRule,
)
from workers.search.interior_point.domain import Domain
from workers.search.interior_point.status import Status
from workers.search.tape.box import narrow
from workers.search.tape.build import box_of, tape_of, tape_of_nodes
from workers.search.tape.operate import FLAT
from workers.search.tape.tape import evaluate

CALL_EFFORT = 25_000  # the effort of the Python code around one solve
_NARROW_EFFORT = 3000  # the effort of the Python code around one narrowing of the bounds
_LARGE = 500  # a model with more variables than this counts as large
_LARGE_STEP_FACTOR = 5  # multiplies the step limit for polishing a large model
# The largest mu after a point has been moved into the model's domain. A larger mu would push the
# point away from its bounds, and so out of the domain again.
_DOMAIN_MU = 1e-4
_SNAP_DISTANCE = 1e-7  # relative: a variable this near a bound is held off it only by the barrier
_SNAP_VIOLATION = 0.1  # snapping may raise the violation to this share of the tolerance


class Local:
    """The local solver for a model, together with the model's smooth form, tape and box.

    A point holds the model's own variables, followed by the variables that smoothing added.
    The constructor raises `TooDense` if the derivatives or the factor would not fit in memory.
    """

    def __init__(
        self, model: SearchModel, tolerance: float, probe_effort: int, control: Control
    ) -> None:
        self.model, meanings = smooth(model)
        self.original_size = model.size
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
            StoppingRule(steps=_LARGE_STEP_FACTOR * StoppingRule().steps)
            if self.large
            else StoppingRule()
        )
        # A relaxation says nothing about an integer that indexes a table or feeds a step function.
        stepped = FLAT[self.tape.code[self.tape.operations :]].any()
        self.linearisable = not stepped and not self.tape.calls
        self.relaxable = len(self.integers) > 0 and self.linearisable

    def begin(self, control: Control) -> None:
        """Attach the control of a new run, which counts probes and can halt a solve."""
        self.tape.control = self.control = control
        if self._meanings:
            self._meanings.control = control

    @cached_property
    def _domain(self) -> Domain:
        return Domain(self.model, self.tape, self.tolerance, self.probe_effort)

    def spend(self, effort: float) -> None:
        """Count `effort` as probes: at least one, and exactly one if the model calls plug-ins."""
        self.control.probes += 1 + int(0 if self.tape.calls else effort // self.probe_effort)

    def extend(self, x: Floats) -> Floats:
        """Return the model's point x, extended by the variables that smoothing added."""
        if self._meanings is None:
            return x
        return np.concatenate([x, np.nan_to_num(self._meanings.row_values(x))])

    def narrow(self, lower: Floats, upper: Floats) -> bool:
        """Tighten the bounds in place. Return False if they are proved to be infeasible."""
        passes = self.box.passes
        holds = narrow(self.box, lower, upper)
        self.spend(4 * self.tape.effort * (self.box.passes - passes) + _NARROW_EFFORT)
        return holds

    def solve(
        self,
        x: Floats | LocalSolution,
        lower: Floats,
        upper: Floats,
        mu: float,
        aim: StoppingRule,
        show: PointCallback | None = None,
    ) -> LocalSolution:
        """Return a local solution as `Descent.solve` does, but the model may be undefined at x."""
        found = self._descent.solve(x, lower, upper, mu, aim, show)
        self.spend(CALL_EFFORT)
        if found.status == Status.UNDEFINED and not self.tape.calls:
            inside = self._domain.enter(found.x, lower, upper)
            self.spend(2 * CALL_EFFORT)
            if inside is not None:
                return self._descent.solve(inside, lower, upper, min(mu, _DOMAIN_MU), aim, show)
        return found

    def polish(
        self, x: Floats, mu: float, show: PointCallback, aim: StoppingRule | None = None
    ) -> LocalSolution | None:
        """Return a local solution from x, with the integer variables fixed at their rounded values.

        Return None if narrowing proves that no feasible point has those integer values.
        """
        lower, upper = self.lower, self.upper
        if len(self.integers):
            lower, upper = lower.copy(), upper.copy()
            rounded = np.clip(np.rint(x[self.integers]), lower[self.integers], upper[self.integers])
            lower[self.integers] = upper[self.integers] = rounded
            if not self.narrow(lower, upper):
                return None
        solution = self.solve(
            x, lower, upper, mu, aim or self._final, lambda point: show(point[: self.original_size])
        )
        return self._snapped(solution, lower, upper)

    def _snapped(self, solution: LocalSolution, lower: Floats, upper: Floats) -> LocalSolution:
        """Return the solution with its variables moved onto the bounds that they nearly touch.

        A barrier stops just short of the bounds. The solution is returned unchanged if the move
        would harm its cost or its feasibility, or if the model calls plug-ins.
        """
        x, near = solution.x, _SNAP_DISTANCE * (1 + abs(solution.x))
        snapped = np.where(x - lower < near, lower, np.where(upper - x < near, upper, x))
        if self.tape.calls:
            return solution
        violation = evaluate(self.tape, snapped)
        cost = float(self.tape.values[self.tape.objective])
        if (
            violation <= max(solution.violation, _SNAP_VIOLATION * self.tolerance)
            and cost <= solution.cost
        ):
            return LocalSolution(snapped, cost, violation, solution.status)
        return solution
