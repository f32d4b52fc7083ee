"""The synchronous schedules of Chen (2001). With one lane they are the sequential ones.

A schedule holds settings only; a `ScheduleState` has the rest. A driver repeats: `plan` a round,
make one run of it on each lane, `advance`. Every objective is a cost, so less is better.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from scheduler.ladder import Ladder

_LEAST_DEEPENINGS = 5
_FRUITLESS_DEEPENINGS = 2


class Round(NamedTuple):
    number: int  # from 1
    probes: int  # N
    quality: float  # Q: a run ends once it has a feasible point of at most this cost


class ScheduleState(NamedTuple):
    rounds: int = 0  # made so far
    step: int = 0  # rounds since the ladder last began
    fruitless: int = 0  # how many of those, at the end, found nothing better
    best: float = math.inf  # the best feasible cost
    level: float = math.inf  # the anytime schedule's Q
    stride: float = 0.0  # and its c


class Schedule(ABC):
    target: float

    @abstractmethod
    def plan(self, state: ScheduleState) -> Round: ...

    def advance(self, state: ScheduleState, best: float) -> ScheduleState:
        """The state after a round, given the best feasible cost so far."""
        fruitless = 0 if best < state.best else state.fruitless + 1
        best = min(best, state.best)
        return ScheduleState(
            state.rounds + 1, state.step + 1, fruitless, best, state.level, state.stride
        )

    def climb(self, state: ScheduleState, probes: float) -> ScheduleState:
        """The state from which runs have at least so many probes, if their length is free."""
        return state

    def solved(self, state: ScheduleState) -> bool:
        return state.best < math.inf and state.best <= self.target

    def stalled(self, state: ScheduleState) -> bool:
        return False


@dataclass(frozen=True)
class Fixed(Schedule):
    """The synchronous ICS schedule (Figure 3.5b)."""

    probes: int
    target: float = -math.inf

    def plan(self, state: ScheduleState) -> Round:
        return Round(state.rounds + 1, self.probes, self.target)


@dataclass(frozen=True)
class Deepening(Schedule):
    """Parallel SSA_ID (Figure 3.7)."""

    ladder: Ladder
    target: float = -math.inf

    def plan(self, state: ScheduleState) -> Round:
        return Round(state.rounds + 1, self.ladder.length(state.step), self.target)

    def climb(self, state: ScheduleState, probes: float) -> ScheduleState:
        return state._replace(step=self.ladder.step_for(probes, state.step))

    def stalled(self, state: ScheduleState) -> bool:
        """Figure 4.5, line 6, which is asked each time that N has grown."""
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
    """Parallel SSA_AT-ID (Figure 5.3): SSA_ID at each of a falling series of levels."""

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
