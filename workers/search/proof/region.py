"""The region of the search space that a proof is working on, and the bounds on its cost."""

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

_PASSES = 12  # the most passes of interval propagation in one contraction
_MOST_SLICES = 200  # the most runs of the simplex method that one long solve is spread over
_LEAST_GAIN = 0.02  # a round of cuts must close this share of the gap to be followed by another
_RELAXATION_EFFORT_BY_EDGE = 200  # the effort that is charged for making a relaxation
_CONTRACTION_EFFORT = 30_000  # the effort that is charged for one contraction
_PASS_EFFORT_BY_SIZE = 100  # and for each node and edge in each of its passes
_ROUNDING_MARGIN = 1e-9  # widens the room below the cutoff by far more than its rounding error


class Part(NamedTuple):
    """A subregion, with an interval for each node. No point in it costs less than `bound`."""

    bound: float
    age: int  # breaks ties, in favour of the newest
    low: Floats
    high: Floats
    at: Floats  # the solution of this part's relaxation, or of its parent's


class Region:
    """The current intervals of all nodes, with the linear relaxation that bounds the cost there.

    Only points that cost less than `cutoff` are considered. The cutoff may be lowered at any time.
    """

    def __init__(self, form: ProofForm) -> None:
        self.form, self.intervals = form, NodeIntervals(form.model)
        self.cutoff = inf
        self.accuracy = 0.0  # a loss in the bound that is too small to spend work on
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
        """Make a relaxation that is valid for the current region and for any region within it."""
        self._spent = self.effort + _RELAXATION_EFFORT_BY_EDGE * len(self.form.model.graph.operand)
        self._relaxation = LinearRelaxation(self.form, self.intervals, near, sides)

    @property
    def least_cost(self) -> float:
        """Return the lower bound on the cost that the intervals alone give."""
        return float(self.intervals.low[self.form.model.objective])

    def part(self, bound: float, at: Floats, age: int = 0) -> Part:
        """Return a copy of all nodes' current intervals, as a subregion for branch and bound."""
        return Part(bound, age, self.intervals.low.copy(), self.intervals.high.copy(), at)

    def enter(self, part: Part) -> bool:
        """Make a saved subregion the current one, and narrow its intervals by propagation.

        Return False if that shows that no point in it costs less than the cutoff.
        """
        self.intervals.low[:], self.intervals.high[:] = part.low, part.high
        return self.contract()

    def contract(self) -> bool:
        """Narrow the intervals, and return False if no point costs less than the cutoff."""
        intervals, objective = self.intervals, self.form.model.objective
        intervals.high[objective] = min(intervals.high[objective], self.cutoff)
        if (intervals.low > intervals.high).any():
            return False
        self._spent += _CONTRACTION_EFFORT + _PASS_EFFORT_BY_SIZE * propagate(
            intervals, _PASSES
        ) * (len(intervals.low) + len(intervals.graph.operand))
        return (
            not intervals.empty
            and intervals.low[objective] < self.cutoff
            and self._permutations_fit()
        )

    def _permutations_fit(self) -> bool:
        """Return False if some range must hold more members of a permutation than it has values."""
        low, high = self.intervals.low, self.intervals.high
        for members in self.form.problem.variables.permutations:
            ends = low[members], high[members]
            inside = (ends[0] >= ends[0][:, None]) & (ends[1] <= ends[1][:, None])
            if (inside.sum(axis=1) > ends[1] - ends[0] + 1).any():
                return False
        return True

    def bound(self, at: Floats, rounds: int, best: Floats | None = None) -> Solved:
        """Return the relaxation's bound, after adding rounds of cuts while they raise it."""
        steps = self.bound_in_steps(at, rounds, best)
        while True:
            try:
                next(steps)
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]

    def bound_in_steps(
        self, at: Floats, rounds: int, best: Floats | None = None, manner: int = ACROSS
    ) -> Generator[None, None, Solved]:
        """Solve the relaxation with up to `rounds` rounds of cuts. Return its bound and solution.

        This is a generator that yields between solves, so that the caller can pause it. The first
        tangents are taken at the points `at` and `best`.
        """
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
        """Return the bound from tangents near the point `best`, and yield during a long solve.

        The given share of the functions get a tangent on each side of the point. The other
        functions get one tangent, at the point.
        """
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
        """Limit each column to how far it can leave its bound before the cost passes the cutoff."""
        if found.rise is None or found.fall is None or not -inf < found.bound < self.cutoff < inf:
            return
        low, high = self.intervals.low, self.intervals.high
        room, columns = (1 + _ROUNDING_MARGIN) * (self.cutoff - found.bound), ~self.relaxation.bare
        rising, falling = columns & (found.rise > 0), columns & (found.fall > 0)
        highest = np.nextafter(low + room / found.rise, inf)
        lowest = np.nextafter(high - room / found.fall, -inf)
        np.fmin(high, highest, out=high, where=rising)
        np.fmax(low, lowest, out=low, where=falling)
