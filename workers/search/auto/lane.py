"""What one lane carries from run to run, and how it shares its work among kinds of episode."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from problems.jit.kernels import Floats
from scheduler.rewards import Rewards
from workers.search.annealing.anneal import Temperatures
from workers.search.auto.postsolver import Candidate
from workers.search.branch_and_bound.dive import Dive
from workers.search.branch_and_bound.pump import Pump
from workers.search.branch_and_bound.tree import Frontier, PseudoCosts, cutoff_below

_ELITE_SIZE = 5
_MOST_WORSE = 0.02  # relative: what a chain may give up to cross a ridge; mostly it is far less
_SAME_COST = 1e-6  # relative: within the local solver's accuracy
_PATIENCE = 40  # episodes near the chain's point without a gain, at the least


@dataclass
class Lane:
    """The chain is the point that the episodes of local search start from. It takes slightly
    worse points too, and when it stalls it moves to the best of the fresh starts since."""

    chain: Candidate | None = None
    record: Candidate | None = None  # the chain's best since it last moved
    fresh: Candidate | None = None
    elite: list[Candidate] = field(default_factory=list)  # good points of other valleys
    stalled: int = 0
    moves: int = 0
    starts: int = 0  # that it has seen to their end
    gainer: str = "start"  # the kind that found its record
    gained_at: int = 0  # its probes when the job last gained
    received: Candidate | None = None  # the last incumbent that it was told of
    shown: set[float] = field(default_factory=set)  # the costs of its points that the job knows
    # The whole job's rates, from `Rewards.reward_rates`.
    reward_rates: dict[str, float] = field(default_factory=dict)
    episodes: Counter[str] = field(default_factory=Counter)
    work: dict[str, float] = field(default_factory=dict)  # probes over weight, by kind
    rewards: Rewards = field(default_factory=Rewards)
    temperatures: Temperatures = field(default_factory=Temperatures)
    pseudo_costs: PseudoCosts | None = None
    frontier: Frontier | None = None
    dive: Dive | None = None
    pump: Pump | None = None
    least_violating: Floats | None = None  # the best point of the heuristic `satisfy`
    relaxation: Floats | None = None
    freedom: dict[str, float] = field(default_factory=dict)  # integers, by kind of neighbourhood
    ways: dict[str, list[float]] = field(default_factory=dict)  # of choosing one: gains, tries

    @property
    def probes(self) -> int:
        return self.rewards.all_probes

    def recent_reward_rates(self) -> dict[str, float]:
        """What has paid is forgotten while the job gains nothing."""
        kept = ((self.gained_at + 1) / (self.probes + 1)) ** 2
        return {kind: kept * part for kind, part in self.reward_rates.items()}

    def choose_among(self, parts: Mapping[str, float]) -> str:
        """The kind of a role that has lately had least of its part."""
        done = self.rewards.probes
        return min(parts, key=lambda kind: (done.get(kind, 0.0) + 1) / parts[kind])

    def choose(self, kinds: Iterable[str]) -> str:
        """The kind that is furthest behind its share. The first of equals.

        A kind that is new to the lane begins level with the last.
        """
        level = min(self.work.values(), default=0.0)
        return min(kinds, key=lambda kind: self.work.setdefault(kind, level))

    def count(self, kind: str, probes: int, gain: float) -> None:
        self.episodes[kind] += 1
        self.rewards.record(kind, probes, gain)
        self.gained_at = self.probes if gain else self.gained_at

    def charge(self, kind: str, probes: int, weight: float) -> None:
        """A kind that has lately improved the job's best point gets more of the work."""
        weight *= self.rewards.bonus(kind)
        self.work[kind] = self.work.get(kind, 0.0) + probes / weight

    def meet(self, found: Candidate) -> None:
        """A point that did not come from the chain."""
        self.remember(found)
        if self.record is None or better(found, self.record):
            self.chain = self.record = found
            self.stalled = 0
        elif better(self.record, found) and (self.fresh is None or better(found, self.fresh)):
            self.fresh = found

    def follow(self, found: Candidate | None, draw: float) -> None:
        """The result of an episode that began at the chain's point."""
        self.stalled += 1
        if found is None or self.chain is None or self.record is None:
            return
        if better(found, self.record):
            self.record, self.stalled = found, 0
        slack = _MOST_WORSE * draw**4 * abs(self.record.cost)
        if found.rank <= self.chain.rank or found.rank <= (0.0, self.record.cost + slack):
            self.chain = found

    def move_if_stalled(self, best: Candidate | None, size: int) -> None:
        if self.stalled < (_PATIENCE + size) * math.sqrt(1 + self.moves / 4):
            return
        self.moves += 1
        if self.record:
            self.remember(self.record)
        self.chain = self.record = (self.fresh if self.moves % 3 else best) or best
        self.stalled, self.fresh = 0, None if self.moves % 3 else self.fresh

    def remember(self, found: Candidate) -> None:
        if all(better(found, other) or better(other, found) for other in self.elite):
            self.elite = sorted([*self.elite, found], key=lambda other: other.rank)[:_ELITE_SIZE]


def feasible_cost(point: Candidate | None) -> float:
    return math.inf if point is None or point.violation else point.cost


def to_beat(point: Candidate | None) -> float:
    return cutoff_below(feasible_cost(point))


def better(a: Candidate, b: Candidate) -> bool:
    """By more than the local solver's accuracy."""
    if a.violation or b.violation:
        return a.violation < 0.99 * b.violation
    return a.cost < b.cost - _SAME_COST * max(abs(b.cost), 1e-3)
