"""The kinds of episode that a run of `auto` is made of. Each ends in a polish and a check."""

from __future__ import annotations

import math

import numpy as np

from workers.search.auto import interior
from workers.search.auto.lane import Lane
from workers.search.auto.parts import PROBE_EFFORT, Parts
from workers.search.auto.referee import Candidate
from workers.search.auto.related import related
from workers.search.auto.tree import Brancher, Frontier, History, below
from workers.search.contract import Run
from workers.search.control import Control
from workers.search.jit import Floats, Ints

_PYTHON_EFFORT = 40_000  # around a check, or the choice of a point


class Episodes:
    """For one run. After an episode, `found` is its best point."""

    def __init__(self, parts: Parts, lane: Lane, run: Run, control: Control) -> None:
        self.parts, self.lane, self.run, self.control = parts, lane, run, control
        self.random = np.random.default_rng(run.seed)
        self.found: Candidate | None = None
        self.best: Candidate | None = None  # the job's, as far as this run knows
        parts.referee.begin(control)
        self.local = parts.local
        if self.local:
            self.local.begin(control)

    @property
    def reached(self) -> bool:
        best = self.parts.referee.best
        return best is not None and best.rank(self.parts.settings.tolerance) <= (
            0,
            self.run.quality,
        )

    def judge(self, x: Floats) -> Candidate:
        referee = self.parts.referee
        found = referee.judge(x)
        self.control.probes += (
            1 if referee.calls else (referee.effort + _PYTHON_EFFORT) // PROBE_EFFORT
        )
        if found.violation < math.inf and (self.found is None or found.rank < self.found.rank):
            self.found = found
        return found

    def polish(self, x: Floats, mu: float) -> float:
        """From a point of the smooth form. Returns the cost, which is infinite unless feasible."""
        assert self.local
        solution = self.local.polish(x, mu)
        if solution is None or solution.status == interior.UNDEFINED:
            return math.inf
        found = self.judge(solution.x[: self.local.own])
        if solution.status == interior.UNFINISHED and solution.violation < 1e-3 and mu > 1e-7:
            return min(self.polish(solution.x, 1e-7), math.inf if found.violation else found.cost)
        return math.inf if found.violation else found.cost

    def settle(self, x: Floats, mu: float) -> None:
        """Make the best of a point of the model."""
        if self.local and len(self.local.integers) < len(self.local.lower) and np.isfinite(x).all():
            self.polish(self.local.extend(x), mu)

    def start(self, x: Floats | None = None) -> None:
        """A local solve, or a dive, from the given point or a random one."""
        mu = 10 ** self.random.uniform(-4, 0) if x is None else 0.01
        x = self.parts.sampler.draw(self.random) if x is None else x
        self.judge(x)
        if self.local and self.branches():
            self._brancher().dive(
                self.local.extend(x), self.local.lower, self.local.upper, math.inf, self.random
            )
        else:
            self.settle(x, mu)

    def anneal(self) -> None:
        """CSA from a random point, for longer each time."""
        self._cool(self.parts.sampler.draw(self.random), 1.0, self._length("anneal", 1.25))

    def reheat(self) -> None:
        """CSA from the chain's point, from part of the way up the temperatures."""
        assert self.lane.chain
        length = self._length("reheat", 1.05) * 10 ** self.random.uniform(-1, 0)
        self._cool(self.lane.chain.x, self.random.uniform(0.2, 0.9), length)

    def hop(self) -> None:
        """A local solve from a shaken copy of the chain's point."""
        assert self.lane.chain and self.local
        n = self.parts.model.size
        group = self._related(np.arange(n), 1 + int(max(n / 2, 2) ** self.random.random()))
        x = self.parts.sampler.shake(self.lane.chain.x, self.random, group)
        if self.branches():
            x = np.where(self.parts.sampler.integer, self.lane.chain.x, x)
        self.settle(x, 10 ** self.random.uniform(-5, -1))

    def branch(self) -> None:
        """Go on with the lane's tree, or plant a new one."""
        assert self.local
        lane, local = self.lane, self.local
        if lane.frontier is None or not lane.frontier.nodes:
            first = lane.frontier is None and self.run.lane == 0
            x = self.parts.sampler.centre() if first else self.parts.sampler.draw(self.random)
            lane.frontier = Frontier(local.extend(x))
        cutoff = _to_beat(self.best)
        until = self.control.probes + max(self._left() // 4, 20_000)
        self._brancher().search(
            lane.frontier, local.lower, local.upper, cutoff, self._history(), self.random, until
        )
        lane.relaxation = lane.frontier.start

    def neighbourhood(self) -> None:
        """Branch and bound on a few integers, with the others as they are at the chain's point."""
        assert self.lane.chain and self.local
        lane, local, random = self.lane, self.local, self.random
        x, integers = local.extend(lane.chain.x), local.integers
        free = self._choose_free(
            x, min(len(integers), max(2, round(lane.freedom * random.uniform(0.6, 1.4))))
        )
        lower, upper = local.lower.copy(), local.upper.copy()
        fixed = np.setdiff1d(integers, free, assume_unique=True)
        lower[fixed] = upper[fixed] = np.clip(np.rint(x[fixed]), lower[fixed], upper[fixed])
        cutoff, forced = _to_beat(lane.chain), len(free) and random.random() < 0.4
        if forced:  # one must change, so that the chain can cross plateaus and low ridges
            raised = free[x[free] > lower[free]]
            j = random.choice(raised if len(raised) and random.random() < 0.6 else free)
            if x[j] >= upper[j] or (x[j] > lower[j] and random.random() < 0.5):
                upper[j] = max(x[j] - 1, lower[j])
            else:
                lower[j] = x[j] + 1
            cutoff += 0.02 * abs(cutoff)
        frontier, brancher, began = Frontier(x), self._brancher(), self.control.probes
        most = 30 + lane.episodes["neighbourhood"] // 4
        while (
            frontier.nodes
            and frontier.visited < most
            and self.control.probes < self.control.stop[0]
        ):
            cutoff = min(cutoff, _to_beat(self.found))
            brancher.search(
                frontier,
                lower,
                upper,
                cutoff,
                self._history(),
                random,
                self.control.probes + 10_000,
            )
            if self.control.probes - began > max(self.run.probes, 500_000):
                break
        lane.freedom = min(max(lane.freedom * (0.8 if frontier.nodes else 1.08), 3), len(integers))

    def _choose_free(self, x: Floats, count: int) -> Ints:
        assert self.local
        integers, kind = self.local.integers, self.random.random()
        if kind < 0.45:
            return self._related(integers, count)
        if (
            kind < 0.65
        ):  # neighbours in the order of declaration, which models tend to give a meaning
            starts = self.random.integers(len(integers), size=(self.random.integers(1, 4), 1))
            return integers[
                np.unique((starts + np.arange(-(-count // len(starts)))) % len(integers))
            ]
        keys = self.random.random(len(integers))
        if kind < 0.9 and self.lane.relaxation is not None:  # where the relaxation disagrees
            keys /= 0.02 + abs(x - self.lane.relaxation)[integers]
        return integers[np.argsort(keys)[:count]]

    def _related(self, among: Ints, count: int) -> Ints:
        assert self.local
        wanted = np.zeros(len(self.local.lower), np.int64)
        wanted[among] = 1
        self.local.spend(_PYTHON_EFFORT + self.local.tape.effort)
        return related(self.parts.links, wanted, min(count, len(among)), self._seed())

    def branches(self) -> bool:
        return bool(
            self.local and self.local.relaxable and "tree" not in self.parts.settings.without
        )

    def _brancher(self) -> Brancher:
        assert self.local
        return Brancher(self.local, self.parts.links, lambda x: self.polish(x, 1e-3))

    def _history(self) -> History:
        assert self.local
        self.lane.history = self.lane.history or History(len(self.local.lower))
        return self.lane.history

    def _left(self) -> int:
        return self.run.probes - self.control.probes

    def _seed(self) -> int:
        return int(self.random.integers(2**62))

    def _length(self, kind: str, growth: float) -> float:
        """No longer than the run has left, unless that is too short to be of use."""
        size = self.parts.annealer.size
        least = 20 * size if self.parts.referee.calls else 2000 + 100 * size
        wanted = 2 * least * growth ** min(self.lane.episodes[kind], 300)
        return max(least, min(wanted * self.random.uniform(0.3, 1), self._left()))

    def _cool(self, x: Floats, heat: float, probes: float) -> None:
        def show(point: Floats) -> bool:
            self.judge(point)
            return self.reached

        annealer, climate = self.parts.annealer, self.lane.climate
        points = annealer.cool(x, int(probes), heat, climate, self._seed(), self.control, show)
        self.control.probes += (
            0 if self.parts.referee.calls else 10 * _PYTHON_EFFORT // PROBE_EFFORT
        )
        for point in points:
            self.judge(point)
            self.settle(point, 10 ** self.random.uniform(-6, -3))


def _to_beat(point: Candidate | None) -> float:
    return math.inf if point is None or point.violation else below(point.cost)
