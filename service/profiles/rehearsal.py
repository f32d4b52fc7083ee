"""Times what a job spends besides its runs, by going through a job's first steps."""

from __future__ import annotations

import asyncio
import math
import time

from scheduler.batches import BATCH_SECONDS, Allowance, next_rounds
from scheduler.schedules import Fixed, Round, ScheduleState
from scheduler.seeds import run_seed
from service.jobs.round import ParallelRound
from service.profiles.meter import Lap
from workers.pool.allocation import Allocation
from workers.runtime.messages import Found, Rank
from workers.search.contract import Run

# The longest run in a rehearsal; beside longer runs, the overhead hardly matters.
LONGEST_SECONDS = 0.04
_RACES = 3  # the most laps in which a rehearsal tries to reach the target


async def idle_round(allocation: Allocation, lanes: int, afresh: bool = False) -> float:
    """Return the seconds that a round takes when its runs have nothing to do.

    With `afresh`, the workers compile the problem again, and that time is included.
    """
    began = time.perf_counter()
    assignments = (allocation.run([Run(0, 1, limit=1)], afresh) for _ in range(lanes))
    results = await asyncio.gather(*assignments)
    return time.perf_counter() - began - max(result.seconds for (result,) in results)


class Rehearsal:
    """A timed imitation of a job's first rounds.

    It tracks the best point as a job does, because workers send a message for each point that beats
    the cutoff, and those messages take time.
    """

    def __init__(self, schedule: Fixed, tolerance: float, seed: int) -> None:
        self._schedule, self._tolerance, self._seed = schedule, tolerance, seed
        self._cutoff: Rank | None = None

    async def hold(
        self, allocation: Allocation, lanes: int, probe_seconds: float, batched: bool
    ) -> list[Lap]:
        """Run the set-up and first rounds of a trial job, and return the timing of each step.

        With `batched`, short rounds after the first are sent together.
        """
        laps = [Lap("setup", await idle_round(allocation, lanes, afresh=True))]
        state, left = ScheduleState(), Allowance(probe_seconds=probe_seconds)
        while len(laps) <= _RACES and laps[-1].kind != "ending":
            rounds = next_rounds(self._schedule, state, left, batch=batched and len(laps) > 1)
            laps.append(await self._time_rounds(allocation, lanes, rounds))
            for _ in rounds:
                state = self._schedule.advance(state, math.inf)
        # A job with the best run length meets few barriers, and they follow long runs, whose own
        # time is uncertain. Deepening meets many barriers. So time one more round, of short runs
        # that have no target to reach.
        probes = min(self._schedule.probes, math.ceil(BATCH_SECONDS / probe_seconds))
        return [*laps, await self._time_rounds(allocation, lanes, [Fixed(probes).plan(state)])]

    async def _time_rounds(self, allocation: Allocation, lanes: int, rounds: list[Round]) -> Lap:
        began = time.perf_counter()
        runs = [
            [
                Run(run_seed(self._seed, r.number, lane), r.probes, r.quality, r.probes, lane)
                for r in rounds
            ]
            for lane in range(lanes)
        ]
        parallel = ParallelRound(rounds, self, self._tolerance, deterministic=False)
        await parallel.run(allocation, runs, repeat=True)
        lap = _lap(parallel, time.perf_counter() - began)
        for found in parallel.points():
            self.show(found)
        return lap

    def show(self, found: Found) -> None:
        rank = found.point.rank(self._tolerance)
        self._cutoff = min(rank, self._cutoff or rank)

    def cutoff(self) -> Rank | None:
        return self._cutoff

    def fit(self, run: Run) -> Run:
        return run


def _lap(parallel: ParallelRound, seconds: float) -> Lap:
    """Return the timing record of a finished round or batch, with the work that it waited for.

    Its kind is "ending" if a run reached the target, and otherwise "barrier".
    """
    *lost, last = (lane_results for _, lane_results in parallel.counted())
    probes = sum(max(outcome.probes for outcome in lane_results) for lane_results in lost)
    if winners := [outcome.probes for outcome in last if outcome.end == "reached"]:
        return Lap("ending", seconds, len(lost) + 1, probes + min(winners))
    return Lap("barrier", seconds, len(lost) + 1, probes + max(outcome.probes for outcome in last))
