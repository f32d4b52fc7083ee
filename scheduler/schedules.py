"""The synchronous schedules of Chen (2001). With one lane they are the sequential schedules.

A schedule holds only settings, and a `ScheduleState` holds everything that changes. A driver
repeats three steps: it calls `plan` for a round, makes one run on each lane, and calls `advance`.
Every objective is a cost, so less is better.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from scheduler.ladder import Ladder

_LEAST_DEEPENINGS = 5  # the run length must grow more often than this before a lack of gain counts
_FRUITLESS_DEEPENINGS = 2  # this many run lengths in a row without a gain are then a stall


class Round(NamedTuple):
    """The plan of one round: the length and the quality target of each of its runs."""

    number: int  # from 1
    probes: int  # N
    quality: float  # Q: a run ends once it has a feasible point of at most this cost


class ScheduleState(NamedTuple):
    """How far a job has come in its schedule."""

    rounds: int = 0  # the number of rounds made so far
    step: int = 0  # rounds since the ladder last began
    fruitless: int = 0  # how many of the latest of those rounds in a row found nothing better
    best: float = math.inf  # the best feasible cost
    level: float = math.inf  # the anytime schedule's quality target, Q
    stride: float = 0.0  # the amount c by which the anytime schedule lowers Q


class Schedule(ABC):
    """A rule that gives each round its run length N, in probes, and its quality target Q.

    A round is one run on each parallel lane. A run ends early once it has a feasible point whose
    cost is at most Q.
    """

    target: float

    @abstractmethod
    def plan(self, state: ScheduleState) -> Round:
        """Return the next round."""

    def advance(self, state: ScheduleState, best: float) -> ScheduleState:
        """Return the state after one more round, given the best feasible cost so far."""
        fruitless = 0 if best < state.best else state.fruitless + 1
        best = min(best, state.best)
        return ScheduleState(
            state.rounds + 1, state.step + 1, fruitless, best, state.level, state.stride
        )

    def deepened(self, state: ScheduleState, probes: float) -> ScheduleState:
        """Return a state whose runs have at least `probes` probes, unless the length is fixed."""
        return state

    def solved(self, state: ScheduleState) -> bool:
        """Return whether a feasible point has reached the job's target."""
        return state.best < math.inf and state.best <= self.target

    def stalled(self, state: ScheduleState) -> bool:
        """Return whether the search should stop because longer runs are unlikely to help.

        By default a schedule has no such stopping rule, and this returns False.
        """
        return False


@dataclass(frozen=True)
class Fixed(Schedule):
    """The synchronous ICS schedule, in which every run has the same length (Figure 3.5b)."""

    probes: int
    target: float = -math.inf

    def plan(self, state: ScheduleState) -> Round:
        return Round(state.rounds + 1, self.probes, self.target)


@dataclass(frozen=True)
class Deepening(Schedule):
    """Iterative deepening, in which runs grow along a ladder: parallel SSA_ID (Figure 3.7)."""

    ladder: Ladder
    target: float = -math.inf

    def plan(self, state: ScheduleState) -> Round:
        return Round(state.rounds + 1, self.ladder.length(state.step), self.target)

    def deepened(self, state: ScheduleState, probes: float) -> ScheduleState:
        return state._replace(step=self.ladder.step_for(probes, state.step))

    def stalled(self, state: ScheduleState) -> bool:
        """Return whether iterative deepening should give up (Chen 2001, Figure 4.5, line 6).

        It should if the next run would be longer than the limit `ladder.most`. It also should if a
        feasible point is known, the run length has grown more than five times, and no round at the
        last two lengths improved the best cost. The rule is tested only when all the rounds of one
        length have been made. At other times this returns False.
        """
        ladder = self.ladder
        if state.step == 0 or state.step % ladder.repeats:
            return False
        return ladder.length(state.step) > ladder.most or (
            state.fruitless >= _FRUITLESS_DEEPENINGS * ladder.repeats
            and ladder.depth(state.step) > _LEAST_DEEPENINGS
            and state.best < math.inf
        )


@dataclass(frozen=True)
class Anytime(Deepening):
    """Iterative deepening to ever lower quality targets: parallel SSA_AT-ID (Figure 5.3)."""

    def plan(self, state: ScheduleState) -> Round:
        quality = max(state.level, self.target)
        return Round(state.rounds + 1, self.ladder.length(state.step), quality)

    def advance(self, state: ScheduleState, best: float) -> ScheduleState:
        state = super().advance(state, best)
        if state.best == math.inf or state.best > state.level:
            return state
        # Eq. 5.4, with two departures: c takes the size of Q0, which may be negative, and the
        # step is from the incumbent, which may be well past the level that was asked for.
        stride = state.stride or max(0.1 * abs(state.best), 0.1)
        level = min(state.best - stride, math.nextafter(state.best, -math.inf))
        return ScheduleState(state.rounds, 0, 0, state.best, level, stride)
