"""Diving (Bonami and Gonçalves 2012): fix some fractional variables, and relax again."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from problems.jit.kernels import Floats, Ints
from workers.search.branch_and_bound.relaxation import ContinuousRelaxation
from workers.search.interior_point.descent import LocalSolution
from workers.search.interior_point.status import Status

_MOST_SETBACKS = 12
_ROOT_PATIENCE = 2  # on a large model, where all that follows hangs on the first solve
_LEAST_SHARE_IF_LARGE = 0.1  # or the dive would take hundreds of solves
_NEGLIGIBLE = 0.01  # a fraction that even an upward rounding drops


@dataclass
class Dive:
    """A dive that can be left at any moment, and taken up again."""

    x: Floats
    lower: Floats
    upper: Floats
    share: float  # of the fractional variables, to fix at once
    noise: float  # added to their fractions, so that no two dives are alike
    upward: bool  # round up the largest fractions, rather than the most decided to the nearest
    hasty: bool = False  # try rounding them all at once, for a first point
    found: LocalSolution | None = None
    root: Floats | None = None  # the first relaxation's point
    setbacks: int = 0
    probes: int = 0  # that it has taken

    @classmethod
    def drawn(cls, x: Floats, lower: Floats, upper: Floats, random: np.random.Generator) -> Dive:
        share, noise = random.choice([0.1, 0.3, 0.5]), random.choice([0.02, 0.15, 0.4])
        return cls(x, lower.copy(), upper.copy(), float(share), float(noise), random.random() < 0.5)

    def go_on(
        self,
        relaxation: ContinuousRelaxation,
        random: np.random.Generator,
        until: int,
        cutoff: float,
    ) -> bool:
        """Until the run's count is `until`. True once the dive is over, or past the cutoff."""
        control, large = relaxation.local.control, relaxation.local.large
        if self.found is None:
            patience = _ROOT_PATIENCE if large else 1
            found = relaxation.solve(self.x, self.lower, self.upper, patience=patience)
            if control.due() or found is None:
                return not control.due()
            self.found, self.root = found, found.x
        while not control.due(until) and self.setbacks <= _MOST_SETBACKS:
            if self.found.status == Status.CONVERGED and self.found.cost > cutoff:
                return True
            x, open_ = relaxation.fractional(self.found)
            if not len(open_):
                relaxation.finish(x)
                return not control.due()
            if self.hasty:
                self.hasty = False
                self._round_all(relaxation, self.found._replace(x=x), open_)
            elif not self._deepen(relaxation, self.found._replace(x=x), open_, random):
                return not control.due()
        return self.setbacks > _MOST_SETBACKS

    def _round_all(
        self, relaxation: ContinuousRelaxation, parent: LocalSolution, open_: Ints
    ) -> None:
        x, integers = parent.x, relaxation.local.integers
        order = np.append(open_[np.argsort(-(x[open_] % 1))], np.setdiff1d(integers, open_))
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
        open_: Ints,
        random: np.random.Generator,
    ) -> bool:
        """After a failure, fix fewer; in the end only one, and that the other way."""
        x, wanted = parent.x, parent.x.copy()
        fraction = x[open_] % 1
        if self.upward:
            order = open_[
                np.argsort(-fraction * np.exp(self.noise * random.standard_normal(len(open_))))
            ]
            wanted[open_], count = np.ceil(x[open_]) - 0.01, math.ceil(self.share * fraction.sum())
        else:
            fraction = fraction + self.noise * random.standard_normal(len(open_))
            order, count = (
                open_[np.argsort(-abs(fraction - 0.5))],
                math.ceil(self.share * len(open_)),
            )
            wanted[open_] = np.floor(x[open_]) + np.clip(fraction, 0.01, 0.99)
        sizes = sorted({count, math.ceil(count / 4) if count > 8 else 1, 1}, reverse=True)
        for size in (*sizes, 0):
            lower, upper, j = self.lower.copy(), self.upper.copy(), order[0]
            if size == 0:
                wanted[j] = math.floor(x[j]) + 1 - wanted[j] % 1
            found = None
            if relaxation.fix(lower, upper, order[: max(size, 1)], wanted):
                found = relaxation.solve(parent, lower, upper)
            if relaxation.local.control.due():
                return False
            if found:
                self.lower, self.upper, self.found = lower, upper, found
                return True
            self.share = max(0.5 * self.share, _LEAST_SHARE_IF_LARGE * relaxation.local.large)
            self.setbacks += 1
        return False
