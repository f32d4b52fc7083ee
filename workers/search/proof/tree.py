"""Spatial branch and bound (Smith and Pantelides 1999): the open parts, and how to branch."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from math import inf

import numpy as np

from problems.expressions.codes import CALL, LOOKUP
from problems.expressions.nodes import branch_edges, dependencies, dependents
from problems.jit.kernels import Floats
from workers.search.proof.region import Part, Region

_MOST_NUMBERS = 20_000_000  # limits memory: the most floats that the open parts may hold
_CUT_ROUNDS = 4  # for each part: far fewer than at the root, since branching tightens too
_INTEGRALITY = 1e-6  # a value this near to an integer counts as an integer
_NARROWEST = 1e-9  # an interval narrower than this share of its values is not divided
_EXACT = 1e-6  # a point at which no node's scaled error is larger is nearly a point of the model
_ERROR_BY_VALUE = 1e-3  # a node's error is measured in its unit plus this share of its value
_LEAST_ERROR = 1e-12  # lets the operands of a node without error be divided as a last resort
_SMALLEST_VALUE = 1e-3  # of a node's unit: a smaller value counts as this much for `_NARROWEST`
_EXACT_INTEGERS = 2.0**52  # below this size, floats hold neighbouring integers exactly
_ZERO_MARGIN = 0.1  # an interval is cut at zero only if that leaves this share on each side
_WIDEST_BISECTED = 1e8  # in units: a wider interval is cut near its end that is closer to zero


class Tree:
    """A best-first branch-and-bound tree over the parts of a region.

    The callback `offer` receives points that are worth a local solve.
    """

    def __init__(self, region: Region, root: Part, offer: Callable[[Floats], None]) -> None:
        self.root, self._region, self._offer = root, region, offer
        self._open = [root]
        self._stuck = inf  # the least bound of the parts that cannot be divided
        self._divided = 0
        model, graph = region.form.model, region.form.model.graph
        self._integers, self._counts = np.flatnonzero(model.integer), np.diff(graph.first)
        self._curved = (region.relaxation.cuts.sides > 0) & (graph.code != CALL)
        self._branches = branch_edges(graph)
        # Near a step, the floating-point value of a function of integers is known only once those
        # integers are fixed. So they are divided in place of the function.
        continuous = np.append(~model.integer, np.zeros(len(graph) - model.size, bool))
        rounded = (region.intervals.under_step > 0) & (region.intervals.integer == 0)
        self._of_integers = rounded & ~dependents(graph, continuous)
        self._lookups = np.flatnonzero(graph.code == LOOKUP)

    @property
    def bound(self) -> float:
        """Return the least lower bound on the cost among the subregions not yet ruled out."""
        return min(self._open[0].bound if self._open else inf, self._stuck)

    @property
    def can_grow(self) -> bool:
        """Return whether unexplored subregions remain, and those are within the memory limit."""
        return 0 < 3 * len(self._open) * len(self.root.low) < _MOST_NUMBERS

    def grow(self) -> None:
        """Take the unexplored subregion with the least bound, solve its relaxation, and branch."""
        region, root, part = self._region, self.root, self._open[0]
        part = part._replace(
            low=np.maximum(part.low, root.low), high=np.minimum(part.high, root.high)
        )
        children = self._children(part) if part.bound < region.cutoff and region.enter(part) else []
        heapq.heappop(self._open)
        for child in children:
            heapq.heappush(self._open, child)

    def _children(self, part: Part) -> list[Part]:
        """Bound a subregion by its relaxation, and return the two halves that branching gives.

        The list is empty if the subregion is ruled out or cannot be divided.
        """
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
        if intervals.integer[node]:
            cut = min(np.floor(cut), intervals.high[node] - 1)
        upper.low[node], lower.high[node] = cut + intervals.integer[node], cut
        return [upper, lower]

    def _choose(self, at: Floats) -> tuple[int, float, bool]:
        """Return the node to branch on (or -1), the value to split at, and whether `at` is exact.

        `at` is the relaxation's solution. It is exact if its integers are integral and each
        nonlinear node nearly equals its operator's result. A fractional integer is chosen first,
        then a repeated member of a permutation. Otherwise the operands of nonlinear nodes are
        scored by those nodes' errors and by their own width.
        """
        region, graph, root = self._region, self._region.form.model.graph, self.root
        low, high, relaxation = region.intervals.low, region.intervals.high, region.relaxation
        off = abs(at[self._integers] - np.rint(at[self._integers]))
        if off.max(initial=0.0) > _INTEGRALITY:
            node = int(self._integers[off.argmax()])
            return node, at[node], False
        if (node := self._repeated_member(at)) >= 0:
            return node, np.rint(at[node]), False
        relaxation.measure(at)
        units, width = relaxation.units, high - low
        error = relaxation.cuts.error / (units + _ERROR_BY_VALUE * abs(at))
        error[self._lookups] = (low < high)[self._lookups]
        edges = np.repeat(self._curved & (region.intervals.needed > 0), self._counts)
        edges[self._branches] = False
        operand_error = np.bincount(
            graph.operand[edges], np.repeat(error + _LEAST_ERROR, self._counts)[edges], len(at)
        )
        share = np.where(
            root.high - root.low < inf,
            np.nan_to_num(width / (root.high - root.low), nan=1.0),
            np.minimum(width / (units + abs(at)), 1),
        )
        divisible = width > _NARROWEST * np.maximum(abs(at), _SMALLEST_VALUE * units)
        divisible |= (region.intervals.integer > 0) & (width > 0) & (abs(at) < _EXACT_INTEGERS)
        scores = operand_error * share * divisible
        node, exact = int(scores.argmax()), bool(error.max() < _EXACT)
        if scores[node] > 0 and self._of_integers[node]:
            below = self._integers[dependencies(graph, np.array([node]))[self._integers]]
            if (open_ := below[divisible[below]]).size:
                node = int(open_[width[open_].argmax()])
        if scores[node] > 0:
            return node, _cut_between(low[node], high[node], at[node], units[node]), exact
        # Branch on an integer that is not yet fixed. A big M can turn a tiny fraction into a large
        # error, and the edge of a domain needs exact operands.
        if (open_ := self._integers[divisible[self._integers]]).size:
            node = int(self._integers[off.argmax()])
            node = node if off.any() and divisible[node] else int(open_[width[open_].argmin()])
            return node, at[node], exact
        return -1, 0.0, exact

    def _repeated_member(self, at: Floats) -> int:
        """Return an unfixed member of a permutation with the same value as another, or -1."""
        intervals = self._region.intervals
        for members in self._region.form.problem.variables.permutations:
            values = np.rint(at[members])
            repeated = (values == values[:, None]).sum(axis=1) > 1
            if (open_ := repeated & (intervals.low[members] < intervals.high[members])).any():
                return int(members[open_.argmax()])
        return -1


def _cut_between(low: float, high: float, at: float, unit: float) -> float:
    """Return where to divide an interval that holds the relaxation's value `at`."""
    if low < 0 < high and min(-low, high) > _ZERO_MARGIN * min(high - low, unit):
        return 0.0  # where signs and curvatures change
    if high - low < _WIDEST_BISECTED * unit:
        return float(0.5 * at + 0.25 * (low + high))
    near, sign = (low, 1.0) if abs(low) < abs(high) else (high, -1.0)
    return float(near + sign * min(max(2 * abs(at - near), unit + abs(near)), (high - low) / 2))
