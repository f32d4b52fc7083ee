"""Branch and bound on the continuous relaxation, with pseudo-costs (Bénichou and others 1971)."""

from __future__ import annotations

import copy
import heapq
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from problems.jit.kernels import Floats, Ints
from workers.search.branch_and_bound.relaxation import ContinuousRelaxation
from workers.search.interior_point.descent import LocalSolution
from workers.search.interior_point.status import Status

Branch = tuple[int, float, float]  # a variable and its new bounds
_MOST_NODES = 4000  # limits the open nodes, since they are stored with the lane's state
_SAME_COST = 1e-4  # a plunge ends at an integer point whose cost is this near its relaxation's
_UNFINISHED_MARGIN = 0.01  # the cost of an unfinished solve may still fall by this share
_LEAST_GAIN = 1e-5  # a smaller relative gain is not worth searching for
_LEAST_COST_SCALE = 1e-3  # for a cost nearer to zero, differences are relative to this
_LEAST_DISTANCE = 0.05  # a shorter branch counts as this long, or its pseudo-cost could be huge
_PRIOR_COUNT = 0.3  # each pseudo-cost begins with this many observations of the mean of all
_TINY = 1e-9  # keeps that mean positive, and defined before the first observation
_LEAST_ESTIMATE = 1e-6  # this share of the mean is added to estimates, so their product is not 0
_BACKTRACK_CHANCE = 0.9  # without a cutoff, the chance that the newest node is taken next
_SCORE_NOISE = 0.3  # the relative noise on the branching scores, so that trees differ
_ESTIMATE_WEIGHT = 0.2  # a node's estimate includes this share of the cost of all its roundings
_UP_THRESHOLDS = 0.2, 0.6  # a plunge goes up if the fraction is above a draw from this range
_EXACTLY_INTEGER = 1e-9  # a value this near an integer is never branched on


class TreeNode(NamedTuple):
    """An open node of a tree. The node with the lowest estimate is searched first."""

    estimate: float = -math.inf  # an estimate of the best cost in the node's subtree
    age: int = 0  # the number of nodes that were visited before this node was made
    bound: float = -math.inf  # the cost of its parent's relaxation
    path: tuple[Branch, ...] = ()  # the branches from the root to the node
    distance: float = 0.0  # how far the last branch moves its variable; negative for down


@dataclass
class Frontier:
    """The open nodes of one tree, as a heap, and the point from which their solves start.

    `subtree` restricts the search to one subtree. It holds the direction of the branch at each of
    the first depths, with True for up.
    """

    start: Floats
    nodes: list[TreeNode] = field(default_factory=lambda: [TreeNode()])
    visited: int = 0
    subtree: tuple[bool, ...] = ()


class PseudoCosts:
    """The observed rise in cost per unit of distance, for rounding each variable down or up."""

    def __init__(self, size: int) -> None:
        self.total, self.count = np.zeros((2, size)), np.zeros((2, size))
        self.indices = np.arange(size)

    def of(self, sources: Ints, size: int) -> PseudoCosts:
        """Return a view of the same records, indexed by the variables of a subproblem.

        Variables that the subproblem added share the record of variable 0.
        """
        view = copy.copy(self)
        view.indices = np.append(sources, np.zeros(size - len(sources), np.int64))
        return view

    def record(self, j: int, distance: float, rise: float) -> None:
        """Record that moving variable j by `distance` raised the cost by `rise`."""
        up, j = int(distance > 0), self.indices[j]
        self.total[up, j] += max(rise, 0.0) / max(abs(distance), _LEAST_DISTANCE)
        self.count[up, j] += 1

    def estimates(self, variables: Ints, fractions: Floats) -> tuple[Floats, Floats]:
        """Return the expected rises in cost for rounding these variables down, and up."""
        variables = self.indices[variables]
        usual = (self.total.sum() + _TINY) / (self.count.sum() + _TINY)
        totals = self.total[:, variables] + _PRIOR_COUNT * usual
        down, up = totals / (self.count[:, variables] + _PRIOR_COUNT)
        least = _LEAST_ESTIMATE * usual
        return down * fractions + least, up * (1 - fractions) + least


class Brancher:
    """Searches the open nodes of a tree by solving their relaxations."""

    def __init__(
        self,
        relaxation: ContinuousRelaxation,
        pseudo_costs: PseudoCosts,
        random: np.random.Generator,
    ) -> None:
        self._relaxation, self.local = relaxation, relaxation.local
        self._pseudo_costs, self._random = pseudo_costs, random

    def search(
        self, frontier: Frontier, lower: Floats, upper: Floats, cutoff: float, until: int
    ) -> None:
        """Plunge from one promising node after another, until the run has made `until` probes."""
        while frontier.nodes and not self.local.control.must_stop(until):
            node, low, high = heapq.heappop(frontier.nodes), lower.copy(), upper.copy()
            cutoff = self._plunge(frontier, node, low, high, cutoff, until)
            if cutoff == math.inf and frontier.nodes and self._random.random() < _BACKTRACK_CHANCE:
                _deepest_first(frontier.nodes)

    def _plunge(
        self,
        frontier: Frontier,
        node: TreeNode,
        low: Floats,
        high: Floats,
        cutoff: float,
        until: int,
    ) -> float:
        """Follow one child after another down from a node, and keep the other children open.

        Return the cutoff, which is lower if a better point was found.
        """
        start: Floats | LocalSolution = frontier.start
        steps = node.path
        while node.bound < cutoff:
            if self.local.control.must_stop(until):
                heapq.heappush(frontier.nodes, node._replace(estimate=-math.inf))
                break
            for j, a, b in steps:
                low[j], high[j] = max(low[j], a), min(high[j], b)
            frontier.visited += 1
            found = self._relaxation.solve(start, low, high, cutoff)
            if self.local.control.must_stop():  # the solve was cut short, so the node stays open
                continue
            if node.path and (found or cutoff < math.inf):
                rise = (found.cost if found else cutoff) - node.bound
                self._pseudo_costs.record(node.path[-1][0], node.distance, rise)
            if not found:
                break
            if not node.path:
                frontier.start = found.x
            x, fractional = self._relaxation.fractional(found)
            if not len(fractional):
                cost = self._relaxation.finish(x)
                cutoff = min(cutoff, cutoff_below(cost))
                x, fractional = found.x, self._inexact_integers(found, low, high)
                margin = _SAME_COST * max(abs(found.cost), _LEAST_COST_SCALE)
                if cost <= found.cost + margin or not len(fractional):
                    break
            if subtree := frontier.subtree[len(node.path) :]:
                node = _forced_child(found, x, fractional, node.path, subtree[0])
            else:
                node, other = self._children(found, x, fractional, node.path, frontier.visited)
                if len(frontier.nodes) < _MOST_NODES:
                    heapq.heappush(frontier.nodes, other)
            start, steps = found._replace(x=x), node.path[-1:]
        return cutoff

    def _children(
        self, found: LocalSolution, x: Floats, fractional: Ints, path: tuple[Branch, ...], age: int
    ) -> tuple[TreeNode, TreeNode]:
        """Branch on the variable whose two sides are likely to cost most, and return the children.

        The child with which the plunge continues comes first.
        """
        fractions, random = x[fractional] % 1, self._random
        down, up = self._pseudo_costs.estimates(fractional, fractions)
        at = int(np.argmax(down * up * (1 + _SCORE_NOISE * random.random(len(fractional)))))
        j, fraction = int(fractional[at]), float(fractions[at])
        floor = math.floor(x[j])
        bound = found.cost - (
            0 if found.status == Status.CONVERGED else _UNFINISHED_MARGIN * abs(found.cost)
        )
        rest = found.cost + _ESTIMATE_WEIGHT * float(np.minimum(down, up).sum())
        lower = TreeNode(rest + down[at], age, bound, (*path, (j, -math.inf, floor)), -fraction)
        upper = TreeNode(rest + up[at], age, bound, (*path, (j, floor + 1, math.inf)), 1 - fraction)
        return (upper, lower) if fraction > random.uniform(*_UP_THRESHOLDS) else (lower, upper)

    def _inexact_integers(self, found: LocalSolution, lower: Floats, upper: Floats) -> Ints:
        """Return the unfixed integers that are furthest from an exact integer value, if any is.

        A tiny fraction of a binary with a huge coefficient can be what made a point cheap.
        """
        free = self.local.integers[lower[self.local.integers] < upper[self.local.integers]]
        off = abs(found.x[free] - np.rint(found.x[free]))
        return free[(off == off.max()) & (off > _EXACTLY_INTEGER)] if len(free) else free


def _forced_child(
    found: LocalSolution, x: Floats, fractional: Ints, path: tuple[Branch, ...], up: bool
) -> TreeNode:
    """Return the child in the given direction, for a branch on the most fractional variable.

    The choice uses no random number, so that all lanes divide the tree in the same way.
    """
    j = int(fractional[np.argmin(abs(x[fractional] % 1 - 0.5).round(2))])
    branch = (j, math.floor(x[j]) + 1, math.inf) if up else (j, -math.inf, math.floor(x[j]))
    return TreeNode(bound=found.cost, path=(*path, branch), distance=up - x[j] % 1)


def cutoff_below(cost: float) -> float:
    """Return the value that a point must beat to count as an improvement on `cost`."""
    return cost - _LEAST_GAIN * max(abs(cost), _LEAST_COST_SCALE) if cost < math.inf else cost


def _deepest_first(nodes: list[TreeNode]) -> None:
    """Move the newest node to the front, so that the search backtracks and stays deep."""
    at = max(range(len(nodes)), key=lambda i: nodes[i].age)
    nodes[at] = nodes[at]._replace(estimate=-math.inf)
    heapq.heapify(nodes)
