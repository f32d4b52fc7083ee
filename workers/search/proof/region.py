"""One region of the search space at a time, and what can be proved of the cost within it."""

from __future__ import annotations

from collections.abc import Generator
from math import inf
from typing import NamedTuple

import numpy as np

from problems.jit.kernels import Bytes, Floats
from problems.presolve.propagation import NodeIntervals, propagate
from workers.search.proof.cuts import ACROSS, AROUND_POINT
from workers.search.proof.form import ProofForm
from workers.search.proof.relaxation import LinearRelaxation
from workers.search.proof.simplex import Solved

_PASSES = 12  # of propagation
_MOST_SLICES = 200  # of one long solve
_LEAST_GAIN = 0.02  # of the gap, for a round of cuts to be followed by another


class Part(NamedTuple):
    """An interval for each node. No point in it costs less than `bound`."""

    bound: float
    age: int  # breaks ties, in favour of the newest
    low: Floats
    high: Floats
    at: Floats  # a point of its relaxation, or of its parent's


class Region:
    """Only points that cost less than `cutoff` count. It may be lowered at any time."""

    def __init__(self, form: ProofForm) -> None:
        self.form, self.intervals = form, NodeIntervals(form.model)
        self.cutoff = inf
        self.accuracy = 0.0  # a loss of the bound that is not worth any work to avoid
        self._relaxation: LinearRelaxation | None = None
        self._spent = 0.0

    @property
    def effort(self) -> float:
        return self._spent + (self._relaxation.effort if self._relaxation else 0.0)

    @property
    def relaxation(self) -> LinearRelaxation:
        assert self._relaxation
        return self._relaxation

    def relax(self, near: Floats | None, sides: Bytes | None = None) -> None:
        """Make a relaxation, for the present region and those within it."""
        self._spent = self.effort + 200 * len(self.form.model.graph.operand)
        self._relaxation = LinearRelaxation(self.form, self.intervals, near, sides)

    @property
    def least_cost(self) -> float:
        """By the intervals alone."""
        return float(self.intervals.low[self.form.model.objective])

    def part(self, bound: float, at: Floats, age: int = 0) -> Part:
        return Part(bound, age, self.intervals.low.copy(), self.intervals.high.copy(), at)

    def enter(self, part: Part) -> bool:
        """Make this the region, and contract it."""
        self.intervals.low[:], self.intervals.high[:] = part.low, part.high
        return self.contract()

    def contract(self) -> bool:
        """Narrow the intervals. Returns False if no point of the region counts."""
        r, goal = self.intervals, self.form.model.objective
        r.high[goal] = min(r.high[goal], self.cutoff)
        if (r.low > r.high).any():
            return False
        self._spent += 30_000 + 100 * propagate(r, _PASSES) * (len(r.low) + len(r.graph.operand))
        return not r.empty and r.low[goal] < self.cutoff and self._keep_permutations()

    def _keep_permutations(self) -> bool:
        """No range may have to hold more of a permutation's members than it has values."""
        low, high = self.intervals.low, self.intervals.high
        for members in self.form.problem.variables.permutations:
            ends = low[members], high[members]
            inside = (ends[0] >= ends[0][:, None]) & (ends[1] <= ends[1][:, None])
            if (inside.sum(axis=1) > ends[1] - ends[0] + 1).any():
                return False
        return True

    def bound(self, at: Floats, rounds: int, best: Floats | None = None) -> Solved:
        """Return the relaxation's bound, after rounds of cuts for as long as they raise it."""
        steps = self.bound_in_steps(at, rounds, best)
        while True:
            try:
                next(steps)
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]

    def bound_in_steps(
        self, at: Floats, rounds: int, best: Floats | None = None, manner: int = ACROSS
    ) -> Generator[None, None, Solved]:
        """As `bound`, with a pause after each solve. Tangents are taken at `at` and at `best`."""
        relaxation, bound = self.relaxation, self.least_cost
        relaxation.rebuild(at, manner)
        if best is not None:
            relaxation.add_cuts(best, manner)
        found = relaxation.least_cost(self.cutoff, self.accuracy)
        for _ in range(rounds):
            if found.x is None or found.bound >= self.cutoff:
                break
            yield
            if not found.unfinished and not relaxation.add_cuts(found.x):
                break
            before, found = found, relaxation.least_cost(self.cutoff, self.accuracy)
            bound = max(bound, before.bound)
            if found.x is None and found.bound < inf:
                found = before
                break
            gap = min(self.cutoff - before.bound, abs(before.bound))
            if found.bound - before.bound < _LEAST_GAIN * gap and not before.unfinished:
                break
        self._narrow_by_reduced_costs(found)
        return found._replace(bound=max(bound, found.bound))

    def bound_around(self, best: Floats, share: float) -> Generator[None, None, Solved]:
        """Return the bound from tangents at a point, and around it for this share of functions."""
        relaxation = self.relaxation
        relaxation.cuts.share = share
        relaxation.rebuild(best, AROUND_POINT)
        relaxation.pose_loosely()
        relaxation.start_on_tangents()
        for _ in range(_MOST_SLICES):
            relaxation.simplex.run()
            if not (found := relaxation.simplex.conclude(self.cutoff, self.accuracy)).unfinished:
                break
            yield
        return found

    def _narrow_by_reduced_costs(self, found: Solved) -> None:
        """A column can move only so far from its end before the cost passes the cutoff."""
        if found.rise is None or found.fall is None or not -inf < found.bound < self.cutoff < inf:
            return
        low, high = self.intervals.low, self.intervals.high
        room, columns = (1 + 1e-9) * (self.cutoff - found.bound), ~self.relaxation.bare
        rising, falling = columns & (found.rise > 0), columns & (found.fall > 0)
        highest = np.nextafter(low + room / found.rise, inf)
        lowest = np.nextafter(high - room / found.fall, -inf)
        np.fmin(high, highest, out=high, where=rising)
        np.fmax(low, lowest, out=low, where=falling)
