"""Diving (Bonami and Gonçalves 2012): fix some fractional variables, and relax again."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from problems.jit.kernels import Floats, Ints
from workers.search.branch_and_bound.relaxation import ContinuousRelaxation
from workers.search.interior_point.descent import LocalSolution
from workers.search.interior_point.status import Status

_MOST_SETBACKS = 12  # a dive gives up after more failed attempts than this
_ROOT_PATIENCE = 2  # multiplies the steps of a large model's first solve, on which all else depends
_LEAST_SHARE_IF_LARGE = 0.1  # with a smaller share, a large model would need hundreds of solves
_NEGLIGIBLE = 0.01  # even an upward rounding rounds a smaller fraction down
_SHARES = 0.1, 0.3, 0.5  # each dive draws one of these as its `share`, so that dives differ
_NOISES = 0.02, 0.15, 0.4  # and one of these as its `noise`
_UPWARD_CHANCE = 0.5  # the chance that a dive rounds upwards
# A wanted value keeps a fraction between these two, which shows its second-best integer.
_LEAST_FRACTION = 0.01
_MOST_FRACTION = 0.99
# After a failure to fix more than `_FEW` variables, their number is divided by `_RETRY_DIVISOR`.
_FEW = 8
_RETRY_DIVISOR = 4


@dataclass
class Dive:
    """The state of a dive, which can be paused at any moment and continued later."""

    x: Floats
    lower: Floats
    upper: Floats
    share: float  # the share of the fractional variables that one step fixes
    noise: float  # the size of the noise on their fractions, so that no two dives are alike
    upward: bool  # round the largest fractions up, instead of the least fractional to the nearest
    round_all_first: bool = (
        False  # first try to round all variables at once, for an early feasible point
    )
    found: LocalSolution | None = None  # the solution of the latest relaxation
    root: Floats | None = None  # the solution of the first relaxation
    setbacks: int = 0  # the number of failed attempts to fix variables
    probes: int = 0  # the work so far

    @classmethod
    def drawn(cls, x: Floats, lower: Floats, upper: Floats, random: np.random.Generator) -> Dive:
        """Return a new dive from x within these bounds, with random settings."""
        share, noise = random.choice(_SHARES), random.choice(_NOISES)
        upward = random.random() < _UPWARD_CHANCE
        return cls(x, lower.copy(), upper.copy(), float(share), float(noise), upward)

    def advance(
        self,
        relaxation: ContinuousRelaxation,
        random: np.random.Generator,
        until: int,
        cutoff: float,
    ) -> bool:
        """Continue until the run has made `until` probes, and return whether the dive is over.

        A dive is over when it reaches integer values, fails, or has a cost above the cutoff.
        """
        control, large = relaxation.local.control, relaxation.local.large
        if self.found is None:
            patience = _ROOT_PATIENCE if large else 1
            found = relaxation.solve(self.x, self.lower, self.upper, patience=patience)
            if control.must_stop() or found is None:
                return not control.must_stop()
            self.found, self.root = found, found.x
        while not control.must_stop(until) and self.setbacks <= _MOST_SETBACKS:
            if self.found.status == Status.CONVERGED and self.found.cost > cutoff:
                return True
            x, fractional = relaxation.fractional(self.found)
            if not len(fractional):
                relaxation.finish(x)
                return not control.must_stop()
            if self.round_all_first:
                self.round_all_first = False
                self._round_all(relaxation, self.found._replace(x=x), fractional)
            elif not self._deepen(relaxation, self.found._replace(x=x), fractional, random):
                return not control.must_stop()
        return self.setbacks > _MOST_SETBACKS

    def _round_all(
        self, relaxation: ContinuousRelaxation, parent: LocalSolution, fractional: Ints
    ) -> None:
        """Try for a feasible point by rounding all integers at once: to the nearest, then up."""
        x, integers = parent.x, relaxation.local.integers
        order = np.append(
            fractional[np.argsort(-(x[fractional] % 1))], np.setdiff1d(integers, fractional)
        )
        for wanted in (x, np.ceil(x - _NEGLIGIBLE)):
            lower, upper = self.lower.copy(), self.upper.copy()
            if relaxation.fix(lower, upper, order, wanted):
                found = relaxation.solve(parent, lower, upper)
                if found and relaxation.finish(found.x) < math.inf:
                    return

    def _deepen(
        self,
        relaxation: ContinuousRelaxation,
        parent: LocalSolution,
        fractional: Ints,
        random: np.random.Generator,
    ) -> bool:
        """Fix some fractional variables, solve again, and return whether that succeeded.

        After a failure, fewer variables are fixed. The last attempt fixes one variable, and rounds
        it the other way.
        """
        x, wanted = parent.x, parent.x.copy()
        fraction = x[fractional] % 1
        if self.upward:
            order = fractional[
                np.argsort(-fraction * np.exp(self.noise * random.standard_normal(len(fractional))))
            ]
            wanted[fractional] = np.ceil(x[fractional]) - _LEAST_FRACTION
            count = math.ceil(self.share * fraction.sum())
        else:
            fraction = fraction + self.noise * random.standard_normal(len(fractional))
            order, count = (
                fractional[np.argsort(-abs(fraction - 0.5))],
                math.ceil(self.share * len(fractional)),
            )
            wanted[fractional] = np.floor(x[fractional]) + np.clip(
                fraction, _LEAST_FRACTION, _MOST_FRACTION
            )
        fewer = math.ceil(count / _RETRY_DIVISOR) if count > _FEW else 1
        sizes = sorted({count, fewer, 1}, reverse=True)
        for size in (*sizes, 0):
            lower, upper, j = self.lower.copy(), self.upper.copy(), order[0]
            if size == 0:
                wanted[j] = math.floor(x[j]) + 1 - wanted[j] % 1
            found = None
            if relaxation.fix(lower, upper, order[: max(size, 1)], wanted):
                found = relaxation.solve(parent, lower, upper)
            if relaxation.local.control.must_stop():
                return False
            if found:
                self.lower, self.upper, self.found = lower, upper, found
                return True
            self.share = max(0.5 * self.share, _LEAST_SHARE_IF_LARGE * relaxation.local.large)
            self.setbacks += 1
        return False
