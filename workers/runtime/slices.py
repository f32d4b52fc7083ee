"""Plain data about solves that a worker steers by itself, in slices of a fraction of a second.

A scenario of a batch is such a solve, and so is each part of a problem with several objectives.
Between two slices a solve's whole state is with the service, so any worker can make the next.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from problems.errors import Infeasible
from problems.expressions.graph import Floats
from problems.limits import Limits
from scheduler.goals import Goal, Ranks, unit_of
from scheduler.schedules import Schedule, ScheduleState
from scheduler.stall import Stall
from workers.runtime.claims import Claims
from workers.runtime.messages import Found, RunResult
from workers.search.contract import Run, Settings


class BatchPayload(NamedTuple):
    """What a worker needs for a batch. It reads the problem anew with each scenario's data."""

    source: Any  # the problem as submitted
    data: dict[str, Any]  # the batch's own option, which comes before each scenario's data
    limits: Limits
    settings: Settings
    start: dict[str, Any]
    derived: Any  # the option of that name


class SolveRules(NamedTuple):
    """How one solve is scheduled, and when it ends."""

    schedule: Schedule  # its target is that of the first rank
    repeats: int  # the rounds at each run length
    seed: int
    seconds: float = math.inf
    probes: float = math.inf
    stop_on_stall: bool = False
    # A rank that has a feasible point ends after this many probes, once its run has ended.
    effort: float = math.inf


@dataclass
class RankState:
    """How far the search has come on the objective that it is improving now."""

    began_at: tuple[float, int] = 0.0, 0  # the solve's seconds and probes
    start: Floats | None = None  # the best point when the rank began, in place of the user's start
    place: ScheduleState = field(default_factory=ScheduleState)
    claims: Claims = field(default_factory=Claims)
    stall: Stall = field(default_factory=Stall)
    memory: bytes | None = None
    idle: int = 0  # rounds in a row in which the run had nothing to try
    converged: bool | None = None  # whether the algorithm `local` converged, once it has run
    reason: str = ""  # why the rank has ended, if a later rank has begun


@dataclass
class SolveState:
    """All that a solve has found and spent. `reason` is set once it has ended."""

    found: Found | None = None  # the best point, checked on the problem as submitted
    found_at: tuple[float, int] = 0.0, 0  # the solve's seconds and probes
    seconds: float = 0.0
    probes: int = 0
    rank: RankState = field(default_factory=RankState)
    levels: tuple[float, ...] = ()  # the best cost of each rank that has ended, except the last
    ended: tuple[RankState, ...] = ()  # the last states of those ranks
    steps: tuple[float, ...] = ()  # each objective's usual change, as `usual_steps` gives it
    reason: str | None = None
    error: str | Infeasible | None = None
    names: tuple[str, ...] = ()  # a scenario's rows in conflict, or its variables that run away
    warnings: tuple[str, ...] = ()

    def copy(self) -> SolveState:
        """Return a state that can be changed without changing this one."""
        twin, rank = copy.copy(self), copy.copy(self.rank)
        twin.rank, rank.claims, rank.stall = rank, copy.copy(rank.claims), copy.copy(rank.stall)
        return twin

    @property
    def first_claims(self) -> Claims:
        """What is proved about the objective of the first rank."""
        return (self.ended or (self.rank,))[0].claims

    def status(self, goal: Goal, gap: float, tolerance: float) -> str:
        """Return what is known of the answer, as a job's `status` says it."""
        if self.reason in ("infeasible", "unbounded"):
            return self.reason
        if self.found is None or self.found.point.violation > tolerance:
            return "unknown"
        ranks = (*self.ended, self.rank)
        if len(ranks) < goal.count:
            return "feasible"
        if all(each.claims.is_optimal(gap) for each in ranks):
            return "optimal"
        return "locally_optimal" if all(each.converged for each in ranks) else "feasible"

    def next_rank(self, level: float, reason: str) -> None:
        """End the present rank with this best cost, and begin the next at the best point."""
        assert self.found
        self.rank.memory, self.rank.start, self.rank.reason = None, None, reason
        self.levels, self.ended = (*self.levels, level), (*self.ended, self.rank)
        self.rank = RankState((self.seconds, self.probes), self.found.point.x)

    def units(self, goal: Goal) -> list[float]:
        """Return the unit in which the tolerance applies to the limit of each ended rank."""
        order = goal.order if isinstance(goal, Ranks) else ()
        pairs = zip(self.levels, order, strict=False)
        return [unit_of(level, self.steps[index] if self.steps else 0.0) for level, index in pairs]

    def offer(self, found: Found, goal: Goal, tolerance: float) -> None:
        """Keep a checked point if it is better for the goal.

        A point that clearly improves an earlier rank lowers that rank's level, and the later ranks
        begin again from that point.
        """
        slacks = [tolerance * unit for unit in self.units(goal)] if self.levels else []
        if self.found is None or max(found.point.violation, self.found.point.violation) > tolerance:
            is_better = not self.found or found.point.violation < self.found.point.violation
        elif not goal.admits(found.costs, self.levels, slacks):
            is_better = False
        elif isinstance(goal, Ranks) and (lower := goal.lowered(found.costs, self.levels, slacks)):
            self.levels, self.ended, is_better = lower, self.ended[: len(lower)], True
            self.rank = RankState((self.seconds, self.probes), found.point.x)
        else:
            rank = len(self.levels)
            is_better = goal.cost(found.costs, rank) < goal.cost(self.found.costs, rank)
        if is_better:
            self.found, self.found_at = found, (self.seconds, self.probes)


class Slice(NamedTuple):
    """The request to continue one solve for a short while."""

    key: int  # tells the job's solves apart, so that a worker can keep the last one prepared
    data: bytes | None  # for a scenario, its data as JSON
    goal: Goal
    rules: SolveRules
    state: SolveState
    lane: int = 0  # any other lane than 0 only helps to find points, and ends nothing


@dataclass(frozen=True)
class SliceRun(Run):
    """Slices that travel in one message. The worker makes them in order, for about `seconds`."""

    slices: tuple[Slice, ...] = ()
    seconds: float = 0.0


@dataclass(frozen=True)
class SliceResult(RunResult):
    """The new state of each slice that was begun. Only the last solve may not have ended."""

    states: tuple[SolveState, ...] = ()
