"""The continuous relaxation within given bounds, as dives and trees use it.

A local solution of a nonconvex relaxation is not a bound. So pruning is a guess, and nothing here
is proved.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from problems.jit.kernels import Floats, Ints
from workers.search.branch_and_bound.rounding import INTEGER_TOLERANCE, fix_in_turn, round_freely
from workers.search.interior_point.descent import LocalSolution, StoppingRule
from workers.search.interior_point.local import Local
from workers.search.interior_point.status import Status
from workers.search.tape.incremental import Incremental

_COLD_MU = 0.01  # the first barrier parameter of a solve from a plain point
_WARM_MU = 0.001  # the same from an earlier solution, which is already near the new solution
_ACCURACY = 1e-6  # this relative accuracy of the cost is enough for rounding and for pruning
_STEPS = 70  # the step limit of a solve, which is low because a tree makes many solves
_OVERTIME = 130  # extra steps for a large model, while its point is not roughly feasible
_ROUGHLY_FEASIBLE = 5e-3  # an unfinished solve within this violation still guides a rounding
_HARMLESS_RISE = 1e-8  # a rounding is harmless if it raises the cost by at most this share
_ROUND_EFFORT = 40_000  # the effort of the Python code around one call of `round_freely`
_FIX_EFFORT = 3000  # the effort of the Python code around one call of `fix_in_turn`
_PASS_EVALUATIONS = 4  # a pass of interval reasoning counts as this many evaluations of the tape


class ContinuousRelaxation:
    """A model whose integer variables may take any value within their bounds.

    `finish` polishes a point whose integers have integer values. It returns the cost, or infinity
    if the result is infeasible.
    """

    def __init__(self, local: Local, live: Incremental, finish: Callable[[Floats], float]) -> None:
        self.local, self._live, self.finish = local, live, finish

    def solve(
        self,
        start: Floats | LocalSolution,
        lower: Floats,
        upper: Floats,
        cutoff: float = math.inf,
        patience: int = 1,
    ) -> LocalSolution | None:
        """Narrow the bounds in place, and return a local solution within them.

        Return None if the bounds seem to hold no feasible point below the cutoff. `patience`
        multiplies the step limit.
        """
        if not self.local.narrow(lower, upper):
            return None
        mu = _WARM_MU if isinstance(start, LocalSolution) else _COLD_MU
        overtime = patience * _OVERTIME if self.local.large else 0
        aim = StoppingRule(_ACCURACY, cutoff, patience * _STEPS, overtime, _ROUGHLY_FEASIBLE)
        found = self.local.solve(start, lower, upper, mu, aim)
        if found.status.unfinished:
            return found if found.violation <= _ROUGHLY_FEASIBLE else None
        return found if found.status == Status.CONVERGED and found.cost < cutoff else None

    def fractional(self, found: LocalSolution) -> tuple[Floats, Ints]:
        """Return the point with some integers rounded, and the indices of those still fractional.

        An integer is rounded only if that harms no constraint, and raises the cost by very little.
        """
        x, integers = found.x.copy(), self.local.integers
        self._live.effort = 0
        round_freely(self._live, x, integers, _HARMLESS_RISE * abs(found.cost))
        self.local.spend(self._live.effort + self.local.tape.effort + _ROUND_EFFORT)
        return x, integers[abs(x[integers] - np.rint(x[integers])) >= INTEGER_TOLERANCE]

    def fix(self, lower: Floats, upper: Floats, order: Ints, wanted: Floats) -> bool:
        """Fix each variable of `order` as near its `wanted` value as bound propagation allows.

        `lower` and `upper` change in place. Return False if a variable can take neither its nearest
        value nor the next, or if the run is halted.
        """
        local, passes = self.local, self.local.box.passes
        holds = fix_in_turn(local.box, lower, upper, order, wanted, np.empty(2 * len(lower)))
        local.spend(
            _PASS_EVALUATIONS * local.tape.effort * (local.box.passes - passes) + _FIX_EFFORT
        )
        return holds
