"""Spatial branch and bound (Smith and Pantelides 1999): the open parts, and how one is divided."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from math import inf

import numpy as np

from problems.expressions.codes import CALL, LOOKUP, SELECT
from problems.expressions.nodes import above, beneath
from problems.jit.kernels import Floats
from workers.search.proof.region import Part, Region

_MOST_NUMBERS = 20_000_000  # in the open parts
_CUT_ROUNDS = 4
_WHOLE = 1e-6  # a value this near to an integer counts as one
_NARROWEST = 1e-9  # of its values: an interval that is not divided further
_EXACT = 1e-6  # a point that misses no node's function by more is all but one of the model


class Tree:
    """`offer` is given points that are worth a local solve."""

    def __init__(self, region: Region, root: Part, offer: Callable[[Floats], None]) -> None:
        self.root, self._region, self._offer = root, region, offer
        self._open = [root]
        self._stuck = inf  # the least bound of the parts that cannot be divided
        self._divided = 0
        model, graph = region.form.model, region.form.model.graph
        self._integers, self._counts = np.flatnonzero(model.integer), np.diff(graph.first)
        self._curved = (region.relaxation.cuts.sides > 0) & (graph.code != CALL)
        self._branches = (graph.first[:-1][graph.code == SELECT][:, None] + [1, 2]).ravel()
        # A rounded function of integers has edges that only the integers themselves can settle.
        continuous = np.append(~model.integer, np.zeros(len(graph) - model.size, bool))
        rounded = (region.intervals.under_step > 0) & (region.intervals.whole == 0)
        self._of_integers = rounded & ~above(graph, continuous)
        self._lookups = np.flatnonzero(graph.code == LOOKUP)

    @property
    def bound(self) -> float:
        return min(self._open[0].bound if self._open else inf, self._stuck)

    @property
    def can_grow(self) -> bool:
        return 0 < 3 * len(self._open) * len(self.root.low) < _MOST_NUMBERS

    def grow(self) -> None:
        """Bound the open part with the least bound, and divide it."""
        region, root, part = self._region, self.root, self._open[0]
        part = part._replace(
            low=np.maximum(part.low, root.low), high=np.minimum(part.high, root.high)
        )
        children = self._children(part) if part.bound < region.cutoff and region.enter(part) else []
        heapq.heappop(self._open)
        for child in children:
            heapq.heappush(self._open, child)

    def _children(self, part: Part) -> list[Part]:
        region, intervals = self._region, self._region.intervals
        found = region.bound(part.at, _CUT_ROUNDS)
        if (bound := max(part.bound, found.bound)) >= region.cutoff or not region.contract():
            return []
        at = np.clip(part.at if found.x is None else found.x, intervals.low, intervals.high)
        node, cut, exact = self._choose(at)
        self._divided += 1
        if exact or self._divided.bit_count() == 1:
            self._offer(at)
        if node < 0:
            self._stuck = min(self._stuck, max(bound, region.least_cost))
            return []
        upper, lower = (region.part(bound, at, -2 * self._divided - side) for side in range(2))
        if intervals.whole[node]:
            cut = min(np.floor(cut), intervals.high[node] - 1)
        upper.low[node], lower.high[node] = cut + intervals.whole[node], cut
        return [upper, lower]

    def _choose(self, at: Floats) -> tuple[int, float, bool]:
        """Return the node to divide or -1, where to cut it, and whether the point is exact."""
        region, graph, root = self._region, self._region.form.model.graph, self.root
        low, high, relaxation = region.intervals.low, region.intervals.high, region.relaxation
        off = abs(at[self._integers] - np.rint(at[self._integers]))
        if off.max(initial=0.0) > _WHOLE:
            node = int(self._integers[off.argmax()])
            return node, at[node], False
        if (node := self._repeated_member(at)) >= 0:
            return node, np.rint(at[node]), False
        relaxation.measure(at)
        units, width = relaxation.units, high - low
        error = relaxation.cuts.error / (units + 1e-3 * abs(at))
        error[self._lookups] = (low < high)[self._lookups]
        edges = np.repeat(self._curved & (region.intervals.needed > 0), self._counts)
        edges[self._branches] = False
        blame = np.bincount(
            graph.operand[edges], np.repeat(error + 1e-12, self._counts)[edges], len(at)
        )
        share = np.where(
            root.high - root.low < inf,
            np.nan_to_num(width / (root.high - root.low), nan=1.0),
            np.minimum(width / (units + abs(at)), 1),
        )
        divisible = width > _NARROWEST * np.maximum(abs(at), 1e-3 * units)
        divisible |= (region.intervals.whole > 0) & (width > 0) & (abs(at) < 2.0**52)
        scores = blame * share * divisible
        node, exact = int(scores.argmax()), bool(error.max() < _EXACT)
        if scores[node] > 0 and self._of_integers[node]:
            below = self._integers[beneath(graph, np.array([node]))[self._integers]]
            if (open_ := below[divisible[below]]).size:
                node = int(open_[width[open_].argmax()])
        if scores[node] > 0:
            return node, _cut_between(low[node], high[node], at[node], units[node]), exact
        # A big M may leak through a tiny fraction, and the edge of a domain needs exact operands.
        if (open_ := self._integers[divisible[self._integers]]).size:
            node = int(self._integers[off.argmax()])
            node = node if off.any() and divisible[node] else int(open_[width[open_].argmin()])
            return node, at[node], exact
        return -1, 0.0, exact

    def _repeated_member(self, at: Floats) -> int:
        """Return an open member of a permutation that has the same value as another, or -1."""
        intervals = self._region.intervals
        for members in self._region.form.problem.variables.permutations:
            values = np.rint(at[members])
            repeated = (values == values[:, None]).sum(axis=1) > 1
            if (open_ := repeated & (intervals.low[members] < intervals.high[members])).any():
                return int(members[open_.argmax()])
        return -1


def _cut_between(low: float, high: float, at: float, unit: float) -> float:
    if low < 0 < high and min(-low, high) > 0.1 * min(high - low, unit):
        return 0.0  # where signs and curvatures change
    if high - low < 1e8 * unit:
        return float(0.5 * at + 0.25 * (low + high))
    near, sign = (low, 1.0) if abs(low) < abs(high) else (high, -1.0)
    return float(near + sign * min(max(2 * abs(at - near), unit + abs(near)), (high - low) / 2))
