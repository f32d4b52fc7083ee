"""The feasibility pump, as a penalty alternating direction method (Geissler and others 2017).

It takes turns between rounding the relaxation's point, and solving the relaxation with a penalty
on each integer's distance from its rounded value. A penalty rises for as long as its variable
does not follow, until the variable does follow or the rounding turns the other way.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from math import inf

import numpy as np

from problems.expressions.extension import Extension
from problems.expressions.graph import Terms
from problems.jit.kernels import Floats, Ints, Matrix
from problems.presolve.rewrite import rewrite
from workers.search.branch_and_bound.relaxation import ContinuousRelaxation
from workers.search.interior_point.descent import LocalSolution, StoppingRule
from workers.search.interior_point.local import Local
from workers.search.linear.fixing import Fixer

_MU, _AIM = 1e-3, StoppingRule(accuracy=1e-3, steps=40)  # a rough solve is enough to round by
_GROWTH = 3.0  # of a penalty whose variable has not followed
_SPREAD = 30.0  # between the penalties. With more, a rough solve would not feel the small ones
_FOLLOWED = 0.01  # the distance within which a variable has followed its rounding


class Penalised:
    """A model's relaxation, with a penalty whose weights are variables that each solve fixes."""

    def __init__(self, local: Local) -> None:
        model, self._plain = local.model, local
        self._general = (local.upper - local.lower)[local.integers] > 1
        extension = Extension(model.graph)
        squares = extension.apply("square", local.integers[self._general])
        powers = np.append(local.integers, squares)
        count = len(powers)
        weights = extension.variables(model.size + np.arange(count))
        terms = np.append(model.objective, extension.apply("mul", weights, powers))
        (cost,) = extension.sums(Terms(np.zeros(count + 1, int), terms, np.ones(count + 1)), 1)
        extended = dataclasses.replace(
            model,
            graph=extension.graph(),
            objective=int(cost),
            lower=np.pad(model.lower, (0, count), constant_values=-inf),
            upper=np.pad(model.upper, (0, count), constant_values=inf),
            integer=np.pad(model.integer, (0, count)),
            outputs=np.arange(model.size, dtype=np.int32),
            sources=np.arange(model.size + count),
        )
        extended = rewrite(extended, np.zeros(0, int), np.zeros(0, int))
        self._local = Local(extended, local.tolerance, local.probe_effort, local.control)

    def solve(
        self, x: Floats, earlier: LocalSolution | None, goal: Floats, rates: Floats
    ) -> LocalSolution:
        """The distance to a goal at a bound is linear. To any other, it is squared."""
        plain = self._plain
        lower, upper = plain.lower[plain.integers], plain.upper[plain.integers]
        inside = (lower < goal) & (goal < upper)
        slopes = rates * np.where(inside, -2 * goal, np.where(goal <= lower, 1.0, -1.0))
        weights = np.append(slopes, (rates * inside)[self._general])
        x, low, high = (np.append(own, weights) for own in (x, plain.lower, plain.upper))
        self._local.begin(plain.control)
        return self._local.solve(earlier._replace(x=x) if earlier else x, low, high, _MU, _AIM)


@dataclass
class Pump:
    """A pump that can be left after any round, and taken up again."""

    x: Floats
    penalties: Matrix  # of rounding each integer down, and of rounding it up
    solution: LocalSolution | None = None
    rounds: int = 0

    def take_round(
        self,
        relaxation: ContinuousRelaxation,
        penalised: Penalised,
        fixer: Fixer,
        random: np.random.Generator,
    ) -> bool:
        """Return whether the rounding has given a feasible point."""
        local, (down, up) = relaxation.local, self.penalties
        integers, wanted = local.integers, self.x.copy()
        below = np.minimum(np.floor(wanted[integers] + _FOLLOWED), local.upper[integers] - 1)
        fraction = wanted[integers] - below
        rises = up * (1 - fraction) * random.lognormal(0, 0.2, len(below)) < down * fraction
        wanted[integers] = np.maximum(below + rises, local.lower[integers])
        order = integers[np.argsort(np.where(rises, -fraction, 1 + fraction))]
        # The linear rows allow backtracking, and intervals see the nonlinear ones. Neither of the
        # two ways is the better on most models.
        self.rounds += 1
        wanted, holds = rounded(relaxation, fixer if self.rounds % 2 == 0 else None, order, wanted)
        if holds and relaxation.finish(wanted) < inf:
            return True
        goal = wanted[integers]
        chosen = (goal > below).astype(int), np.arange(len(goal))
        self.solution = penalised.solve(self.x, self.solution, goal, self.penalties[chosen])
        self.x = self.solution.x[: len(self.x)]
        missed = abs(self.x[integers] - goal) > _FOLLOWED
        if missed.any():
            self.penalties[chosen] *= np.where(missed, _GROWTH, 1.0)
        elif relaxation.finish(self.x) < inf:
            return True
        else:  # it would stay here for ever
            self.penalties *= random.lognormal(0, 2, self.penalties.shape)
        self.penalties = np.maximum(self.penalties, self.penalties.max() / _SPREAD)
        return False


def rounded(
    relaxation: ContinuousRelaxation, fixer: Fixer | None, order: Ints, wanted: Floats
) -> tuple[Floats, bool]:
    """Fix the integers in this order, as near their wanted values as the rows allow.

    Returns the point, and whether the rows may still hold.
    """
    local, holds = relaxation.local, True
    if fixer:
        wanted, holds = fixer.fix(order, wanted, local.control)
        local.spend(fixer.effort)
    lower, upper = local.lower.copy(), local.upper.copy()
    holds = holds and relaxation.fix(lower, upper, order, wanted)
    wanted[order] = np.clip(wanted[order], lower[order], upper[order])
    return wanted, holds
