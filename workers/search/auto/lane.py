"""The state that a lane carries from run to run, and how it shares its work among heuristics."""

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

_ELITE_SIZE = 5  # the good points that a lane keeps, to combine with its own
# To cross a ridge, the chain may take a point that is worse than its record by up to this share.
_MOST_WORSE = 0.02
_WORSE_BIAS = 4  # this power of a uniform number scales that share, so it is usually far smaller
_SAME_COST = 1e-6  # a smaller relative difference is within the local solver's accuracy
_LEAST_COST_SCALE = 1e-3  # for a cost nearer to zero, the difference is relative to this
_LESS_VIOLATION = 0.99  # a violation must fall below this share of another to count as better
_PATIENCE = 40  # the chain moves only after at least this many episodes without a gain
_PATIENCE_GROWTH = 4  # the patience is multiplied by sqrt(1 + moves / this), to search ever deeper
_RETURN_EVERY = 3  # one in this many moves of the chain goes back to the job's best point


@dataclass
class Lane:
    """Everything that a lane, one of a job's parallel searches, keeps from run to run.

    `chain` is the lane's current point, from which the improvement heuristics start. It may also
    move to slightly worse points. When it stops improving, it jumps to the best point that a fresh
    start has found meanwhile, or to the job's best point.
    """

    chain: Candidate | None = None
    record: Candidate | None = None  # the chain's best point since it last moved
    fresh: Candidate | None = None  # the best point found apart from the chain; it may move there
    elite: list[Candidate] = field(default_factory=list)  # good points of other basins
    stalled: int = 0  # episodes from the chain's point since `record` last improved
    moves: int = 0  # how often the chain has stalled and moved
    starts: int = 0  # episodes of `start` that left no dive unfinished
    record_source: str = "start"  # the heuristic that last improved on `record`
    gained_at: int = 0  # the lane's probes when the job's best point last improved
    received: Candidate | None = None  # the last incumbent that the lane received
    shown: set[float] = field(default_factory=set)  # the costs of its points that the job knows
    # The whole job's rates, from `Rewards.reward_rates`.
    reward_rates: dict[str, float] = field(default_factory=dict)
    episodes: Counter[str] = field(default_factory=Counter)  # their number, by heuristic
    work: dict[str, float] = field(default_factory=dict)  # probes divided by weight, by heuristic
    rewards: Rewards = field(default_factory=Rewards)
    temperatures: Temperatures = field(default_factory=Temperatures)
    pseudo_costs: PseudoCosts | None = None
    frontier: Frontier | None = None
    dive: Dive | None = None
    pump: Pump | None = None
    least_violating: Floats | None = None  # the best point of the heuristic `satisfy`
    relaxation: Floats | None = None  # a solution of the continuous relaxation
    # The number of integers that a neighbourhood frees, for each search that uses neighbourhoods.
    neighbourhood_sizes: dict[str, float] = field(default_factory=dict)
    # The gains and the tries of each rule that selects the integers of a neighbourhood.
    rule_records: dict[str, list[float]] = field(default_factory=dict)

    @property
    def probes(self) -> int:
        return self.rewards.all_probes

    def recent_reward_rates(self) -> dict[str, float]:
        """Return how well each heuristic has paid in this job, discounted if the job has stalled.

        Each rate is multiplied by the square of the fraction of this lane's work that was done
        before the job's best point last improved.
        """
        kept = ((self.gained_at + 1) / (self.probes + 1)) ** 2
        return {kind: kept * part for kind, part in self.reward_rates.items()}

    def choose_among(self, parts: Mapping[str, float]) -> str:
        """Return the heuristic that is furthest below its wanted share of this lane's recent work.

        `parts` gives the wanted share of each heuristic that is assigned to the lane.
        """
        done = self.rewards.probes
        return min(parts, key=lambda kind: (done.get(kind, 0.0) + 1) / parts[kind])

    def choose(self, kinds: Iterable[str]) -> str:
        """Return the heuristic that is furthest below its share of the work. The first wins a tie.

        A heuristic that is new to the lane begins level with the one that is furthest behind.
        """
        level = min(self.work.values(), default=0.0)
        return min(kinds, key=lambda kind: self.work.setdefault(kind, level))

    def count(self, kind: str, probes: int, gain: float) -> None:
        """Record an episode of a heuristic, with its probes and its relative gain."""
        self.episodes[kind] += 1
        self.rewards.record(kind, probes, gain)
        self.gained_at = self.probes if gain else self.gained_at

    def charge(self, kind: str, probes: int, weight: float) -> None:
        """Add an episode's probes, divided by the heuristic's weight, to the heuristic's `work`.

        A heuristic that has recently improved the job's best point gets a larger weight, and so is
        chosen more often.
        """
        weight *= self.rewards.bonus(kind)
        self.work[kind] = self.work.get(kind, 0.0) + probes / weight

    def meet(self, found: Candidate) -> None:
        """Take in a point that was found independently of the lane's current point, `chain`.

        It becomes the current point if it beats `record`, the best point since the lane last
        restarted. If it is worse, it may be kept in `fresh` as the point for the next restart.
        """
        self.remember(found)
        if self.record is None or better(found, self.record):
            self.chain = self.record = found
            self.stalled = 0
        elif better(self.record, found) and (self.fresh is None or better(found, self.fresh)):
            self.fresh = found

    def follow(self, found: Candidate | None, draw: float) -> None:
        """Decide whether a heuristic's result replaces the current point, from which it started.

        A point that is no worse is accepted. So is a feasible point whose cost is only slightly
        above that of `record`, the best point since the lane last restarted. `draw` is a uniform
        random number, which sets how far above. Calls that do not improve on `record` are counted
        in `stalled`.
        """
        self.stalled += 1
        if found is None or self.chain is None or self.record is None:
            return
        if better(found, self.record):
            self.record, self.stalled = found, 0
        slack = _MOST_WORSE * draw**_WORSE_BIAS * abs(self.record.cost)
        if found.rank <= self.chain.rank or found.rank <= (0.0, self.record.cost + slack):
            self.chain = found

    def move_if_stalled(self, best: Candidate | None, size: int) -> None:
        """Restart from another point if the lane's current point has not improved for long.

        The new point is `fresh`, the best one found independently, or else the job's `best` point.
        A larger `size` allows more heuristic calls without a gain.
        """
        if self.stalled < (_PATIENCE + size) * math.sqrt(1 + self.moves / _PATIENCE_GROWTH):
            return
        self.moves += 1
        if self.record:
            self.remember(self.record)
        self.chain = self.record = (self.fresh if self.moves % _RETURN_EVERY else best) or best
        self.stalled, self.fresh = 0, None if self.moves % _RETURN_EVERY else self.fresh

    def remember(self, found: Candidate) -> None:
        """Add a point to `elite`, the lane's few best points, if it is good enough.

        It is skipped if a point of nearly the same cost or violation is already there.
        """
        if all(better(found, other) or better(other, found) for other in self.elite):
            self.elite = sorted([*self.elite, found], key=lambda other: other.rank)[:_ELITE_SIZE]


def feasible_cost(point: Candidate | None) -> float:
    """Return the point's cost, or infinity if the point is missing or infeasible."""
    return math.inf if point is None or point.violation else point.cost


def to_beat(point: Candidate | None) -> float:
    """Return the cutoff for a search that is to improve on this point."""
    return cutoff_below(feasible_cost(point))


def better(a: Candidate, b: Candidate) -> bool:
    """Return whether `a` is clearly better than `b`.

    If either has a violation, only the violations count, and that of `a` must be smaller by a fixed
    factor. Otherwise `a` must cost less by more than the local solver's accuracy.
    """
    if a.violation or b.violation:
        return a.violation < _LESS_VIOLATION * b.violation
    return a.cost < b.cost - _SAME_COST * max(abs(b.cost), _LEAST_COST_SCALE)
