"""One barrier of a schedule: every lane makes the same rounds, and the first to reach Q wins."""

from __future__ import annotations

import asyncio
import dataclasses
import functools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from scheduler.schedules import Round
from service.store import Json
from workers.crew import Crew, Errand
from workers.orders import Found, Rank, Report, Result, Stop
from workers.search.contract import Run


class Audience(Protocol):
    def show(self, found: Found) -> None:
        """A point has come in before the barrier."""

    def bar(self) -> Rank | None: ...

    def fit(self, run: Run) -> Run: ...


class Leg(NamedTuple):
    """One lane's part in one round."""

    lane: int
    worker: str | None
    probes: int
    started: float | None  # by the monotonic clock
    seconds: float
    end: str | None
    result: Result | None = None  # None until it has come in


class Race:
    """In a `deterministic` race the winner is the lane that needs the fewest probes, not the least
    time. Its siblings go on to that count, and whatever they have found by then is dropped.
    """

    def __init__(
        self, rounds: Sequence[Round], audience: Audience, tolerance: float, deterministic: bool
    ) -> None:
        self.rounds = rounds
        self.started = time.monotonic()
        self.interrupted = False
        self.fit: Callable[[Run], Run] = audience.fit
        self._audience = audience
        self._tolerance = tolerance
        self._deterministic = deterministic
        self._errands: list[Errand] = []
        self._results: dict[int, list[Result]] = {}
        self._winner: tuple[int, int, int] | None = None  # round's index, probes, lane
        self._over: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def run(self, crew: Crew, lanes: Sequence[Sequence[Run]], repeat: bool) -> None:
        for runs in lanes:
            self.add_lane(crew, runs, repeat)
        await self._over

    def add_lane(self, crew: Crew, runs: Sequence[Run], repeat: bool) -> None:
        errand = crew.send(Errand(runs, self, repeat))
        errand.done.add_done_callback(functools.partial(self._arrive, self.lanes))
        self._errands.append(errand)

    @property
    def lanes(self) -> int:
        return len(self._errands)

    @property
    def remaining(self) -> int:
        """The probes that its slowest run has yet to make, unless it is ending or is a batch."""
        if self.interrupted or self._winner or len(self.rounds) > 1:
            return 0
        going = [errand for errand in self._errands if not errand.done.done()]
        return max((errand.runs[0].probes - errand.probes for errand in going), default=0)

    def interrupt(self) -> None:
        self.interrupted = True
        for errand in self._errands:
            errand.halt()

    @property
    def complete(self) -> bool:
        return len(self._results) == len(self._errands)

    @property
    def probes(self) -> int:
        """So far. A batch is short, and some of its rounds may not count, so it reports none."""
        return sum(leg.probes for leg in self.legs(0)) if len(self.rounds) == 1 else 0

    def see(self, errand: Errand, glimpse: Report) -> Rank | None:
        self._show(glimpse.found)
        return self._audience.bar()

    def _show(self, found: Found | None) -> None:
        if found is None or self._over.done():
            return
        # What falls short of Q is sure to be matched by a point that counts. Other points may not.
        falls_short = found.point.rank(self._tolerance) > (0.0, self.rounds[0].quality)
        if not self._deterministic or (falls_short and len(self.rounds) == 1):
            self._audience.show(found)

    def _arrive(self, lane: int, done: asyncio.Future[list[Result]]) -> None:
        if self._over.done():
            return
        if error := done.exception():
            self._over.set_exception(error)
            return
        results = self._results[lane] = done.result()
        if results and results[-1].reached:
            self._claim((len(results) - 1, results[-1].probes, lane))
        if self.complete:
            self._over.set_result(None)
        elif points := [result.found for result in results if result.found]:
            self._show(min(points, key=lambda found: found.point.rank(self._tolerance)))

    def _claim(self, claim: tuple[int, int, int]) -> None:
        if self._winner is None or claim < self._winner:
            self._winner = index, probes, _ = claim
            # One probe more, so that a lane that would tie gets to say so.
            stop = Stop(index, probes + 1 if self._deterministic else 0)
            for errand in self._errands:
                errand.halt(stop)

    def counted(self) -> Iterator[tuple[Round, list[Leg]]]:
        """The rounds that took place. Lanes may have gone on past the one that was won."""
        made = max(map(len, self._results.values()), default=0)
        for index in range(self._winner[0] + 1 if self._winner else max(made, 1)):
            yield self.rounds[index], self.legs(index)

    def points(self) -> Iterator[Found]:
        """Every point handed in, whether or not its run counts."""
        return (r.found for results in self._results.values() for r in results if r.found)

    def legs(self, index: int) -> list[Leg]:
        return [self._leg(lane, index) for lane in range(len(self._errands))]

    def _leg(self, lane: int, index: int) -> Leg:
        errand, results = self._errands[lane], self._results.get(lane)
        if results is None:
            seconds = time.monotonic() - errand.started if errand.started else 0.0
            end = "stopped" if self.interrupted else None
            return Leg(lane, errand.worker, errand.probes, errand.started, seconds, end)
        result = results[index] if index < len(results) else Result(0, False, 0.0, halted=True)
        started = errand.started and errand.started + sum(r.seconds for r in results[:index])
        winner = self._winner if self._winner and self._winner[0] == index else None
        leg = Leg(lane, errand.worker, result.probes, started, result.seconds, None, result)
        if winner and self._deterministic and lane != winner[2]:
            end = "cancelled" if result.halted or result.probes >= winner[1] else "exhausted"
            bare = dataclasses.replace(result, found=None, memory=None)
            return leg._replace(probes=min(result.probes, winner[1]), end=end, result=bare)
        if not result.halted:
            return leg._replace(end="reached" if result.reached else "exhausted")
        if errand.preempted:
            return leg._replace(end="preempted")
        return leg._replace(end="cancelled" if winner else "stopped")


def round_record(round_: Round, legs: list[Leg], sense: float, began: float, zero: float) -> Json:
    """For `/rounds`. `zero` is the job's start by the monotonic clock."""
    starts = [leg.started for leg in legs if leg.started is not None]
    return {
        "round": round_.number,
        "run_probes": round_.probes,
        "quality_target": in_user_sense(round_.quality, sense),
        "started": min(starts, default=began) - zero,
        "lanes": [
            {
                "lane": leg.lane,
                "worker": leg.worker,
                "probes": leg.probes,
                "started": None if leg.started is None else leg.started - zero,
                "seconds": leg.seconds,
                "end": leg.end,
            }
            for leg in legs
        ],
    }


def in_user_sense(cost: float, sense: float) -> float | None:
    return sense * cost + 0.0 if abs(cost) < float("inf") else None
