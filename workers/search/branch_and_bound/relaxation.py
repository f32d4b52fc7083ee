"""The continuous relaxation within given bounds, as dives and trees use it.

A relaxation that is not convex bounds nothing, so pruning is a guess, and nothing is proved.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from problems.jit.kernels import Floats, Ints
from workers.search.branch_and_bound.rounding import WHOLE, fix_in_turn, round_freely
from workers.search.interior_point.descent import LocalSolution, StoppingRule
from workers.search.interior_point.local import Local
from workers.search.interior_point.status import Status
from workers.search.tape.incremental import Incremental

_COLD_MU, _WARM_MU = 0.01, 0.001
_ACCURACY = 1e-6  # of the cost: enough to round by, and to prune by
_STEPS, _OVERTIME = 70, 130
_ROUGHLY_FEASIBLE = 5e-3  # an unfinished solve within this violation still guides a rounding


class ContinuousRelaxation:
    """`finish` polishes a point whose integers are whole, and returns its cost if feasible."""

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
        """Narrows the bounds in place. None if they seem to hold nothing below the cutoff."""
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
        """The point with every harmless rounding made, and the integers that are left."""
        x, integers = found.x.copy(), self.local.integers
        self._live.effort = 0
        round_freely(self._live, x, integers, 1e-8 * abs(found.cost))
        self.local.spend(self._live.effort + self.local.tape.effort + 40_000)
        return x, integers[abs(x[integers] - np.rint(x[integers])) >= WHOLE]

    def fix(self, lower: Floats, upper: Floats, order: Ints, wanted: Floats) -> bool:
        local, passes = self.local, self.local.box.passes
        holds = fix_in_turn(local.box, lower, upper, order, wanted, np.empty(2 * len(lower)))
        local.spend(4 * local.tape.effort * (local.box.passes - passes) + 3000)
        return holds
