"""The feasibility pump, as a penalty alternating direction method (Geissler and others 2017).

The pump takes turns between rounding the relaxation's solution, and solving the relaxation with a
penalty on each integer's distance from its rounded value. A penalty rises until its variable
reaches the rounded value, or is rounded the other way.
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

_MU = 1e-3  # the first barrier parameter of each solve
_AIM = StoppingRule(accuracy=1e-3, steps=40)  # a rough solution is enough for rounding
_GROWTH = 10.0  # multiplies the penalty of a variable that has not reached its rounded value
_FOLLOWED = 0.01  # a variable within this distance has reached its rounded value
_ROUNDING_NOISE = 0.2  # the sigma of a log-normal factor that varies the roundings
_ESCAPE_NOISE = 2  # the sigma of the log-normal factors on the penalties of a pump that is stuck


class Penalised:
    """A model's relaxation, with a penalty on each integer's distance from a goal.

    The penalty's weights are extra variables, which each solve fixes. So the model is built once.
    """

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
        """Return a rough solution, with each integer's distance from `goal` penalised at `rates`.

        The penalty is linear if the goal is at a bound of the variable, and quadratic otherwise.
        """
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
    """The state of a feasibility pump, which can be paused after any round and continued later."""

    x: Floats
    penalties: Matrix  # row 0 is for rounding each integer down, and row 1 for rounding it up
    solution: LocalSolution | None = None
    rounds: int = 0

    def take_round(
        self,
        relaxation: ContinuousRelaxation,
        penalised: Penalised,
        fixer: Fixer,
        random: np.random.Generator,
    ) -> bool:
        """Round, solve and update the penalties once. Return whether a point was feasible."""
        local, (down, up) = relaxation.local, self.penalties
        integers, wanted = local.integers, self.x.copy()
        below = np.minimum(np.floor(wanted[integers] + _FOLLOWED), local.upper[integers] - 1)
        fraction = wanted[integers] - below
        noise = random.lognormal(0, _ROUNDING_NOISE, len(below))
        rises = up * (1 - fraction) * noise < down * fraction
        wanted[integers] = np.maximum(below + rises, local.lower[integers])
        order = integers[np.argsort(np.where(rises, -fraction, 1 + fraction))]
        # The fixer can backtrack but sees only linear rows, while intervals also see the nonlinear
        # rows. Neither is better on most models, so every second round uses the fixer.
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
        else:  # without a random change, the pump would stay at this infeasible rounding
            self.penalties *= random.lognormal(0, _ESCAPE_NOISE, self.penalties.shape)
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
