"""What the episodes of one run have in common: checking, polishing and drawing points."""

from __future__ import annotations

import math

import numpy as np

from workers.search.auto.discrete.tree import Brancher, History
from workers.search.auto.lane import Lane
from workers.search.auto.parts import PROBE_EFFORT, Parts
from workers.search.auto.polish import interior
from workers.search.auto.polish.local import Local
from workers.search.auto.referee import Candidate
from workers.search.auto.tapes.related import related
from workers.search.contract import Run
from workers.search.control import Control
from workers.search.jit import Floats, Ints

PYTHON_EFFORT = 40_000  # around a check, or the choice of a point


class Bench:
    """After an episode, `found` is its best point."""

    def __init__(self, parts: Parts, lane: Lane, run: Run, control: Control) -> None:
        self.parts, self.lane, self.run, self.control = parts, lane, run, control
        self.random = np.random.default_rng(run.seed)
        self.found: Candidate | None = None
        self.best: Candidate | None = None  # the job's, as far as this run knows
        parts.referee.begin(control)
        if parts.local:
            parts.local.begin(control)

    @property
    def reached(self) -> bool:
        best, tolerance = self.parts.referee.best, self.parts.settings.tolerance
        return best is not None and best.rank(tolerance) <= (0, self.run.quality)

    @property
    def left(self) -> int:
        return self.run.probes - self.control.probes

    @property
    def chain(self) -> Candidate:
        assert self.lane.chain
        return self.lane.chain

    @property
    def local(self) -> Local:
        assert self.parts.local
        return self.parts.local

    @property
    def brancher(self) -> Brancher:
        self.lane.history = self.lane.history or History(len(self.local.lower))
        return Brancher(self.local, self.parts.links, self.lane.history, self.random, self.polish)

    def spend(self, effort: int) -> None:
        """With a plug-in, whose call may take any time, only evaluations count as probes."""
        self.control.probes += 1 if self.parts.referee.calls else effort // PROBE_EFFORT

    def seed(self) -> int:
        return int(self.random.integers(2**62))

    def judge(self, x: Floats) -> Candidate:
        found = self.parts.referee.judge(x)
        self.spend(self.parts.referee.effort + PYTHON_EFFORT)
        if found.violation < math.inf and (self.found is None or found.rank < self.found.rank):
            self.found = found
        return found

    def polish(self, x: Floats, mu: float = 1e-3) -> float:
        """From a point of the smooth form. Returns the cost, which is infinite unless feasible."""
        solution = self.local.polish(x, mu, self.judge)
        if solution is None or solution.status == interior.UNDEFINED:
            return math.inf
        found = self.judge(solution.x[: self.local.own])
        cost = math.inf if found.violation else found.cost
        if solution.status == interior.UNFINISHED and solution.violation < 1e-3 and mu > 1e-7:
            return min(cost, self.polish(solution.x, 1e-7))
        return cost

    def settle(self, x: Floats, mu: float) -> None:
        """Make the best of a point of the model, without changing its integers."""
        if self.parts.polishes and np.isfinite(x).all():
            self.polish(self.local.extend(x), mu)

    def related(self, among: Ints, count: int) -> Ints:
        links = self.parts.links
        wanted = np.zeros(links.tape.variables, np.int64)
        wanted[among] = 1
        self.spend(PYTHON_EFFORT + links.tape.effort)
        return related(links, wanted, min(count, len(among)), self.seed())

    def mate(self, chance: float) -> Floats | None:
        """A good point other than the chain's, with this chance."""
        mates = [mate for mate in self.lane.mates if mate.rank != self.chain.rank]
        if not mates or self.random.random() > chance or "crossover" in self.parts.settings.without:
            return None
        return mates[self.random.integers(len(mates))].x
