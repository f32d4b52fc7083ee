"""The synchronous schedules of Chen (2001). With one lane they are the sequential ones.

A schedule holds settings only; its whole state is a `Place`. A driver repeats: `plan` a round,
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


class Place(NamedTuple):
    rounds: int = 0  # made so far
    step: int = 0  # rounds since the ladder last began
    fruitless: int = 0  # how many of those, at the end, found nothing better
    best: float = math.inf  # the best feasible cost
    level: float = math.inf  # the anytime schedule's Q
    stride: float = 0.0  # and its c


class Schedule(ABC):
    target: float

    @abstractmethod
    def plan(self, place: Place) -> Round: ...

    def advance(self, place: Place, best: float) -> Place:
        """The place after a round, given the best feasible cost so far."""
        fruitless = 0 if best < place.best else place.fruitless + 1
        best = min(best, place.best)
        return Place(place.rounds + 1, place.step + 1, fruitless, best, place.level, place.stride)

    def solved(self, place: Place) -> bool:
        return place.best < math.inf and place.best <= self.target

    def stalled(self, place: Place) -> bool:
        return False


@dataclass(frozen=True)
class Fixed(Schedule):
    """The synchronous ICS schedule (Figure 3.5b)."""

    probes: int
    target: float = -math.inf

    def plan(self, place: Place) -> Round:
        return Round(place.rounds + 1, self.probes, self.target)


@dataclass(frozen=True)
class Deepening(Schedule):
    """Parallel SSA_ID (Figure 3.7)."""

    ladder: Ladder
    target: float = -math.inf

    def plan(self, place: Place) -> Round:
        return Round(place.rounds + 1, self.ladder.length(place.step), self.target)

    def stalled(self, place: Place) -> bool:
        """Figure 4.5, line 6, which is asked each time that N has grown."""
        ladder = self.ladder
        if place.step == 0 or place.step % ladder.repeats:
            return False
        return ladder.length(place.step) > ladder.most or (
            place.fruitless >= _FRUITLESS_DEEPENINGS * ladder.repeats
            and ladder.depth(place.step) > _LEAST_DEEPENINGS
            and place.best < math.inf
        )


@dataclass(frozen=True)
class Anytime(Deepening):
    """Parallel SSA_AT-ID (Figure 5.3): SSA_ID at each of a falling series of levels."""

    def plan(self, place: Place) -> Round:
        quality = max(place.level, self.target)
        return Round(place.rounds + 1, self.ladder.length(place.step), quality)

    def advance(self, place: Place, best: float) -> Place:
        place = super().advance(place, best)
        if place.best == math.inf or place.best > place.level:
            return place
        # Eq. 5.4, with two departures: c takes the size of Q0, which may be negative, and the
        # step is from the incumbent, which may be well past the level that was asked for.
        stride = place.stride or max(0.1 * abs(place.best), 0.1)
        level = min(place.best - stride, math.nextafter(place.best, -math.inf))
        return Place(place.rounds, 0, 0, place.best, level, stride)
