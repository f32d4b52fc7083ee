"""Runs rounds up to one barrier. All lanes make the same rounds, and the first to reach Q wins."""

from __future__ import annotations

import asyncio
import dataclasses
import functools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from scheduler.schedules import Round
from service.storage.store import Json
from workers.pool.allocation import Allocation, Assignment
from workers.runtime.messages import Found, Rank, RunResult, Stop, WorkerReport
from workers.search.contract import Run


class RoundObserver(Protocol):
    """What a round in progress needs from whoever runs it."""

    def show(self, found: Found) -> None:
        """Take in a point that a run has reported before the barrier."""

    def cutoff(self) -> Rank | None:
        """Return the rank that a point must beat to be worth reporting, or None for any point.

        A rank is the pair (violation, cost), and lower is better.
        """

    def fit(self, run: Run) -> Run:
        """Return the run, shortened if it no longer fits in the time that is left."""


class LaneResult(NamedTuple):
    """One lane's part in one round."""

    lane: int
    worker: str | None
    probes: int
    started: float | None  # by the monotonic clock
    seconds: float
    end: str | None
    result: RunResult | None = None  # None until the run's result has arrived


class ParallelRound:
    """One round, or a batch of short rounds, that runs on all lanes at once.

    With `deterministic`, the winner is the lane that needs the fewest probes, not the least time.
    The other lanes continue to that count of probes, and the points that they find are dropped.
    """

    def __init__(
        self,
        rounds: Sequence[Round],
        observer: RoundObserver,
        tolerance: float,
        deterministic: bool,
    ) -> None:
        self.rounds = rounds
        self.started = time.monotonic()
        self.interrupted = False
        self.fit: Callable[[Run], Run] = observer.fit
        self._observer = observer
        self._tolerance = tolerance
        self._deterministic = deterministic
        self._assignments: list[Assignment] = []
        self._results: dict[int, list[RunResult]] = {}
        self._winner: tuple[int, int, int] | None = None  # round's index, probes, lane
        self._over: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def run(
        self, allocation: Allocation, lanes: Sequence[Sequence[Run]], repeat: bool
    ) -> None:
        """Send each lane's runs to a worker, and wait until all lanes have returned."""
        for runs in lanes:
            self.add_lane(allocation, runs, repeat)
        await self._over

    def add_lane(self, allocation: Allocation, runs: Sequence[Run], repeat: bool) -> None:
        assignment = allocation.send(Assignment(runs, self, repeat))
        assignment.done.add_done_callback(functools.partial(self._arrive, self.lanes))
        self._assignments.append(assignment)

    @property
    def lanes(self) -> int:
        return len(self._assignments)

    @property
    def remaining(self) -> int:
        """Return the probes that the slowest run has yet to make.

        Return 0 if the round is already ending, or if this is a batch of rounds.
        """
        if self.interrupted or self._winner or len(self.rounds) > 1:
            return 0
        going = [assignment for assignment in self._assignments if not assignment.done.done()]
        return max(
            (assignment.runs[0].probes - assignment.probes for assignment in going), default=0
        )

    def interrupt(self) -> None:
        self.interrupted = True
        for assignment in self._assignments:
            assignment.halt()

    @property
    def complete(self) -> bool:
        return len(self._results) == len(self._assignments)

    @property
    def probes(self) -> int:
        """Return the probes made so far.

        A batch returns 0, because it is short and some of its rounds may not count.
        """
        return (
            sum(outcome.probes for outcome in self.lane_results(0)) if len(self.rounds) == 1 else 0
        )

    def on_progress(self, assignment: Assignment, progress: WorkerReport) -> Rank | None:
        """Take in a run's progress report, and return the rank that a new point must beat.

        A rank is the pair (violation, cost), and lower is better.
        """
        self._show(progress.found)
        return self._observer.cutoff()

    def open_rounds(self) -> list[tuple[Round, list[LaneResult], float]]:
        return [(self.rounds[0], self.lane_results(0), self.started)]

    def _show(self, found: Found | None) -> None:
        if found is None or self._over.done():
            return
        # A deterministic job may show only points that its final answer will match or beat. That is
        # certain for a point that falls short of Q, but not for other points.
        falls_short = found.point.rank(self._tolerance) > (0.0, self.rounds[0].quality)
        if not self._deterministic or (falls_short and len(self.rounds) == 1):
            self._observer.show(found)

    def _arrive(self, lane: int, done: asyncio.Future[list[RunResult]]) -> None:
        if self._over.done():
            return
        if error := done.exception():
            self._over.set_exception(error)
            return
        results = self._results[lane] = done.result()
        if results and results[-1].reached:
            self._claim((len(results) - 1, results[-1].probes, lane))
        elif results and results[-1].settled and not self._deterministic:
            self.interrupt()
        if self.complete:
            self._over.set_result(None)
        elif points := [result.found for result in results if result.found]:
            self._show(min(points, key=lambda found: found.point.rank(self._tolerance)))

    def _claim(self, claim: tuple[int, int, int]) -> None:
        """Make a lane that reached the quality target the winner, unless another reached it sooner.

        `claim` is the index of the round in the batch, the probes that the run needed, and the
        lane. The lowest claim wins. Each new winner stops the other runs.
        """
        if self._winner is None or claim < self._winner:
            self._winner = index, probes, _ = claim
            # Allow one more probe, so that a lane that ties with the winner can report it.
            stop = Stop(index, probes + 1 if self._deterministic else 0)
            for assignment in self._assignments:
                assignment.halt(stop)

    def counted(self) -> Iterator[tuple[Round, list[LaneResult]]]:
        """Yield each round that counts, with its lanes' results.

        Lanes may have continued past the round that was won. Those later rounds are left out.
        """
        made = max(map(len, self._results.values()), default=0)
        for index in range(self._winner[0] + 1 if self._winner else max(made, 1)):
            yield self.rounds[index], self.lane_results(index)

    def points(self) -> Iterator[Found]:
        """Return every point that a run handed in, whether or not that run counts."""
        return (r.found for results in self._results.values() for r in results if r.found)

    def lane_results(self, index: int) -> list[LaneResult]:
        return [self._lane_result(lane, index) for lane in range(len(self._assignments))]

    def _lane_result(self, lane: int, index: int) -> LaneResult:
        assignment, results = self._assignments[lane], self._results.get(lane)
        if results is None:
            seconds = time.monotonic() - assignment.started if assignment.started else 0.0
            end = "stopped" if self.interrupted else None
            return LaneResult(
                lane, assignment.worker, assignment.probes, assignment.started, seconds, end
            )
        result = results[index] if index < len(results) else RunResult(0, False, 0.0, halted=True)
        started = assignment.started and assignment.started + sum(
            r.seconds for r in results[:index]
        )
        winner = self._winner if self._winner and self._winner[0] == index else None
        outcome = LaneResult(
            lane, assignment.worker, result.probes, started, result.seconds, None, result
        )
        if winner and self._deterministic and lane != winner[2]:
            end = "cancelled" if result.halted or result.probes >= winner[1] else "exhausted"
            bare = dataclasses.replace(result, found=None, memory=None, others=(), proof=None)
            return outcome._replace(probes=min(result.probes, winner[1]), end=end, result=bare)
        if not result.halted:
            return outcome._replace(end="reached" if result.reached else "exhausted")
        if assignment.preempted:
            return outcome._replace(end="preempted")
        return outcome._replace(end="cancelled" if winner else "stopped")


def round_record(
    round_: Round, lane_results: list[LaneResult], sense: float, began: float, zero: float
) -> Json:
    """Return a round as `/rounds` shows it. `zero` is the job's start by the monotonic clock."""
    starts = [outcome.started for outcome in lane_results if outcome.started is not None]
    return {
        "round": round_.number,
        "run_probes": round_.probes,
        "quality_target": in_user_sense(round_.quality, sense),
        "started": min(starts, default=began) - zero,
        "lanes": [
            {
                "lane": outcome.lane,
                "worker": outcome.worker,
                "probes": outcome.probes,
                "started": None if outcome.started is None else outcome.started - zero,
                "seconds": outcome.seconds,
                "end": outcome.end,
            }
            for outcome in lane_results
        ],
    }


def in_user_sense(cost: float, sense: float) -> float | None:
    """Return a cost as a value of the user's objective, or None if it is not finite."""
    return sense * cost + 0.0 if abs(cost) < float("inf") else None
