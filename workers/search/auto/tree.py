"""Discrete decisions guided by the continuous relaxation: dives, and branch and bound.

A relaxation that is not convex bounds nothing, so pruning is a guess, and nothing is proved.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from workers.search.auto import interior
from workers.search.auto.incremental import Incremental
from workers.search.auto.local import Local, Solution
from workers.search.auto.rounding import WHOLE, fix_in_turn, round_freely
from workers.search.jit import Floats, Ints

Branch = tuple[int, float, float]  # a variable and its new bounds
# Its estimate, a tie-break, its parent's cost, the way to it, and how far the last step rounds.
Node = tuple[float, int, float, tuple[Branch, ...], float]
_MOST_NODES = 4000
_RELAXED = 1e-6  # the accuracy of a relaxation's cost


@dataclass
class Frontier:
    """The open nodes of one tree."""

    start: Floats
    nodes: list[Node] = field(default_factory=lambda: [(-math.inf, 0, -math.inf, (), 0.0)])
    visited: int = 0


class History:
    """What rounding each variable down and up has cost, for a unit of distance."""

    def __init__(self, size: int) -> None:
        self.total, self.count = np.zeros((2, size)), np.zeros((2, size))

    def record(self, j: int, distance: float, rise: float) -> None:
        up = int(distance > 0)
        self.total[up, j] += max(rise, 0.0) / max(abs(distance), 0.05)
        self.count[up, j] += 1

    def estimates(self, variables: Ints, fractions: Floats) -> tuple[Floats, Floats]:
        usual = (self.total.sum() + 1e-9) / (self.count.sum() + 1e-9)
        down, up = (self.total[:, variables] + 0.3 * usual) / (self.count[:, variables] + 0.3)
        return down * fractions + 1e-6 * usual, up * (1 - fractions) + 1e-6 * usual


class Brancher:
    """`finish` polishes a point whose integers are whole, and returns its cost if feasible."""

    def __init__(self, local: Local, live: Incremental, finish: Callable[[Floats], float]) -> None:
        self.local, self._finish = local, finish
        self._live = live
        self._spare = np.zeros(2 * len(local.lower))

    def relax(
        self, x: Floats, lower: Floats, upper: Floats, cutoff: float, mu: float = 0.01
    ) -> Solution | None:
        """Narrows the bounds in place. None if they seem to hold nothing below the cutoff."""
        local = self.local
        if not local.narrow(lower, upper):
            return None
        found = local.solve(x, lower, upper, mu, _RELAXED, cutoff)
        if found.status in (interior.CUT_OFF, interior.INFEASIBLE, interior.UNDEFINED):
            return None
        if found.status == interior.UNFINISHED:
            return found if found.violation < 1e-2 else None
        return found if found.cost < cutoff else None

    def fractional(self, found: Solution) -> tuple[Floats, Ints]:
        """The point with every harmless rounding made, and the integers that are left."""
        x, integers = found.x.copy(), self.local.integers
        self._live.effort = 0
        round_freely(self._live, x, integers, 1e-8 * abs(found.cost))
        self.local.spend(self._live.effort + self.local.tape.effort + 40_000)
        return x, integers[abs(x[integers] - np.rint(x[integers])) >= WHOLE]

    def fix(self, lower: Floats, upper: Floats, order: Ints, wanted: Floats) -> bool:
        local, passes = self.local, self.local.box.passes
        holds = fix_in_turn(local.box, lower, upper, order, wanted, self._spare)
        local.spend(4 * local.tape.effort * (local.box.passes - passes) + 3000)
        return holds

    def dive(
        self, x: Floats, lower: Floats, upper: Floats, cutoff: float, random: np.random.Generator
    ) -> None:
        """Fix a share of the fractional variables, the most decided first, and relax again."""
        lower, upper = lower.copy(), upper.copy()
        found = self.relax(x, lower, upper, cutoff)
        share, noise = random.choice([0.1, 0.3, 0.5]), random.choice([0.02, 0.15, 0.4])
        upward, setbacks = random.random() < 0.5, 0
        while found and not self._halted():
            x, open_ = self.fractional(found)
            if not len(open_):
                self._finish(x)
                return
            fraction = x[open_] % 1 + noise * random.standard_normal(len(open_))
            order = open_[np.argsort(-fraction if upward else -abs(fraction - 0.5))]
            wanted = x.copy()
            wanted[open_] = np.floor(x[open_]) + (np.clip(fraction, 0.01, 0.99))
            if upward:
                wanted[order[0]] = math.ceil(x[order[0]]) - 0.01
            count, found = math.ceil(share * len(order)), None
            for size, flip in ((count, False), (1, False), (1, True))[count == 1 :]:
                low, high, j = lower.copy(), upper.copy(), order[0]
                if flip:
                    wanted[j] = math.floor(x[j]) + 1 - wanted[j] % 1
                if self.fix(low, high, order[:size], wanted):
                    found = self.relax(x, low, high, cutoff)
                if found:
                    lower, upper = low, high
                    break
                share, setbacks = 0.5 * share, setbacks + 1
            if setbacks > 12:
                return

    def search(
        self,
        frontier: Frontier,
        lower: Floats,
        upper: Floats,
        cutoff: float,
        history: History,
        random: np.random.Generator,
        until: int,
    ) -> None:
        """Plunge from the most promising node, again and again, until the run's count is `until`."""
        control, nodes = self.local.control, frontier.nodes
        while nodes and control.probes < until and not self._halted():
            node: Node | None = heapq.heappop(nodes)
            x, low, high = frontier.start, lower.copy(), upper.copy()
            for j, a, b in node[3] if node else ():
                low[j], high[j] = max(low[j], a), min(high[j], b)
            while node and node[2] < cutoff:
                if control.probes >= until or self._halted():
                    heapq.heappush(nodes, (-math.inf, *node[1:]))
                    return
                _, _, before, way, distance = node
                frontier.visited += 1
                found = self.relax(x, low, high, cutoff)
                if way and (found or cutoff < math.inf):
                    history.record(way[-1][0], distance, (found.cost if found else cutoff) - before)
                if not found:
                    if cutoff == math.inf and nodes and random.random() < 0.9:
                        _deepest_first(nodes)
                    break
                if not way:
                    frontier.start = found.x
                x, open_ = self.fractional(found)
                if not len(open_):
                    cost = self._finish(x)
                    cutoff = min(cutoff, below(cost))
                    open_ = (
                        self._barely_whole(found, low, high) if cost > above(found.cost) else open_
                    )
                    x = found.x
                    if not len(open_):
                        break
                node, other = _children(frontier, found, x, open_, way, history, random)
                if len(nodes) < _MOST_NODES:
                    heapq.heappush(nodes, other)
                j, a, b = node[3][-1]
                low[j], high[j] = max(low[j], a), min(high[j], b)

    def _barely_whole(self, found: Solution, lower: Floats, upper: Floats) -> Ints:
        """A tiny fraction of a binary with a huge coefficient can be what made a point cheap."""
        free = self.local.integers[lower[self.local.integers] < upper[self.local.integers]]
        off = abs(found.x[free] - np.rint(found.x[free]))
        return free[(off == off.max()) & (off > 1e-9)] if len(free) else free

    def _halted(self) -> bool:
        return bool(self.local.control.probes >= self.local.control.stop[0])


def below(cost: float) -> float:
    """What a point must beat to be worth looking for."""
    return cost - 1e-5 * max(abs(cost), 1e-3) if cost < math.inf else cost


def above(cost: float) -> float:
    return cost + 1e-4 * max(abs(cost), 1e-3)


def _deepest_first(nodes: list[Node]) -> None:
    """Until a first point is found, backtrack rather than begin again near the root."""
    at = max(range(len(nodes)), key=lambda i: nodes[i][1])
    nodes[at] = (-math.inf, *nodes[at][1:])
    heapq.heapify(nodes)


def _children(
    frontier: Frontier,
    found: Solution,
    x: Floats,
    open_: Ints,
    way: tuple[Branch, ...],
    history: History,
    random: np.random.Generator,
) -> tuple[Node, Node]:
    """Branch where both sides are likely to cost most. The child to go on with comes first."""
    fractions = x[open_] % 1
    down, up = history.estimates(open_, fractions)
    at = int(np.argmax(down * up * (1 + 0.3 * random.random(len(open_)))))
    j, fraction = int(open_[at]), float(fractions[at])
    floor = math.floor(x[j])
    bound = found.cost if found.status == interior.SETTLED else found.cost - 0.01 * abs(found.cost)
    rest = found.cost + 0.2 * float(np.minimum(down, up).sum())
    lower = (rest + down[at], frontier.visited, bound, (*way, (j, -math.inf, floor)), -fraction)
    upper = (rest + up[at], frontier.visited, bound, (*way, (j, floor + 1, math.inf)), 1 - fraction)
    return (upper, lower) if fraction > random.uniform(0.2, 0.6) else (lower, upper)
