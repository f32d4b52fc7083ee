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
_MOST_NODES = 4000  # that are kept open; they travel with the lane after every run
_SAME_COST = 1e-4  # relative: a whole point as near as this to its relaxation ends the plunge
_UNFINISHED_MARGIN = 0.01  # relative: by how much an unfinished solve's cost may yet fall
_LEAST_GAIN = 1e-5  # relative


class TreeNode(NamedTuple):
    estimate: float = -math.inf  # of the best cost beneath it
    age: int = 0  # nodes visited before it was made
    bound: float = -math.inf  # its parent's cost
    way: tuple[Branch, ...] = ()
    distance: float = 0.0  # by which the last branch moves its variable


@dataclass
class Frontier:
    """The open nodes of one tree. `turns` keeps it to one subtree: up or down at each depth."""

    start: Floats
    nodes: list[TreeNode] = field(default_factory=lambda: [TreeNode()])
    visited: int = 0
    turns: tuple[bool, ...] = ()


class PseudoCosts:
    """What rounding each variable down and up has cost, for a unit of distance."""

    def __init__(self, size: int) -> None:
        self.total, self.count = np.zeros((2, size)), np.zeros((2, size))
        self.places = np.arange(size)

    def of(self, sources: Ints, size: int) -> PseudoCosts:
        """The same records, for a subproblem. Variables that it added share the first one's."""
        view = copy.copy(self)
        view.places = np.append(sources, np.zeros(size - len(sources), np.int64))
        return view

    def record(self, j: int, distance: float, rise: float) -> None:
        up, j = int(distance > 0), self.places[j]
        self.total[up, j] += max(rise, 0.0) / max(abs(distance), 0.05)
        self.count[up, j] += 1

    def estimates(self, variables: Ints, fractions: Floats) -> tuple[Floats, Floats]:
        variables = self.places[variables]
        usual = (self.total.sum() + 1e-9) / (self.count.sum() + 1e-9)
        down, up = (self.total[:, variables] + 0.3 * usual) / (self.count[:, variables] + 0.3)
        return down * fractions + 1e-6 * usual, up * (1 - fractions) + 1e-6 * usual


class Brancher:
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
        """Plunge from one promising node after another, until the run's count is `until`."""
        while frontier.nodes and not self.local.control.due(until):
            node, low, high = heapq.heappop(frontier.nodes), lower.copy(), upper.copy()
            cutoff = self._plunge(frontier, node, low, high, cutoff, until)
            if cutoff == math.inf and frontier.nodes and self._random.random() < 0.9:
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
        """Returns the cutoff, which is lower if a better point was found."""
        start: Floats | LocalSolution = frontier.start
        steps = node.way
        while node.bound < cutoff:
            if self.local.control.due(until):
                heapq.heappush(frontier.nodes, node._replace(estimate=-math.inf))
                break
            for j, a, b in steps:
                low[j], high[j] = max(low[j], a), min(high[j], b)
            frontier.visited += 1
            found = self._relaxation.solve(start, low, high, cutoff)
            if self.local.control.due():  # the solve was cut short, so the node stays open
                continue
            if node.way and (found or cutoff < math.inf):
                rise = (found.cost if found else cutoff) - node.bound
                self._pseudo_costs.record(node.way[-1][0], node.distance, rise)
            if not found:
                break
            if not node.way:
                frontier.start = found.x
            x, open_ = self._relaxation.fractional(found)
            if not len(open_):
                cost = self._relaxation.finish(x)
                cutoff = min(cutoff, cutoff_below(cost))
                x, open_ = found.x, self._barely_whole(found, low, high)
                if cost <= found.cost + _SAME_COST * max(abs(found.cost), 1e-3) or not len(open_):
                    break
            if turns := frontier.turns[len(node.way) :]:
                node = _turned(found, x, open_, node.way, turns[0])
            else:
                node, other = self._children(found, x, open_, node.way, frontier.visited)
                if len(frontier.nodes) < _MOST_NODES:
                    heapq.heappush(frontier.nodes, other)
            start, steps = found._replace(x=x), node.way[-1:]
        return cutoff

    def _children(
        self, found: LocalSolution, x: Floats, open_: Ints, way: tuple[Branch, ...], age: int
    ) -> tuple[TreeNode, TreeNode]:
        """Branch where both sides are likely to cost most. The child to go on with comes first."""
        fractions, random = x[open_] % 1, self._random
        down, up = self._pseudo_costs.estimates(open_, fractions)
        at = int(np.argmax(down * up * (1 + 0.3 * random.random(len(open_)))))
        j, fraction = int(open_[at]), float(fractions[at])
        floor = math.floor(x[j])
        bound = found.cost - (
            0 if found.status == Status.CONVERGED else _UNFINISHED_MARGIN * abs(found.cost)
        )
        rest = found.cost + 0.2 * float(np.minimum(down, up).sum())
        lower = TreeNode(rest + down[at], age, bound, (*way, (j, -math.inf, floor)), -fraction)
        upper = TreeNode(rest + up[at], age, bound, (*way, (j, floor + 1, math.inf)), 1 - fraction)
        return (upper, lower) if fraction > random.uniform(0.2, 0.6) else (lower, upper)

    def _barely_whole(self, found: LocalSolution, lower: Floats, upper: Floats) -> Ints:
        """A tiny fraction of a binary with a huge coefficient can be what made a point cheap."""
        free = self.local.integers[lower[self.local.integers] < upper[self.local.integers]]
        off = abs(found.x[free] - np.rint(found.x[free]))
        return free[(off == off.max()) & (off > 1e-9)] if len(free) else free


def _turned(
    found: LocalSolution, x: Floats, open_: Ints, way: tuple[Branch, ...], up: bool
) -> TreeNode:
    """One child, on the most fractional variable, which every lane then chooses alike."""
    j = int(open_[np.argmin(abs(x[open_] % 1 - 0.5).round(2))])
    branch = (j, math.floor(x[j]) + 1, math.inf) if up else (j, -math.inf, math.floor(x[j]))
    return TreeNode(bound=found.cost, way=(*way, branch), distance=up - x[j] % 1)


def cutoff_below(cost: float) -> float:
    """What a point must beat to be worth looking for."""
    return cost - _LEAST_GAIN * max(abs(cost), 1e-3) if cost < math.inf else cost


def _deepest_first(nodes: list[TreeNode]) -> None:
    """Until a first point is found, backtrack rather than begin again near the root."""
    at = max(range(len(nodes)), key=lambda i: nodes[i].age)
    nodes[at] = nodes[at]._replace(estimate=-math.inf)
    heapq.heapify(nodes)
