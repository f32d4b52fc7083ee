"""Drives a schedule round by round. All lanes wait at a barrier until the round has ended."""

from __future__ import annotations

import functools
import math

from scheduler.batches import Allowance, next_rounds
from scheduler.schedules import Round
from service.jobs.drivers.scheduled import ScheduleDriver
from service.jobs.round import ParallelRound
from workers.pool.allocation import Allocation
from workers.search.contract import UNLIMITED

_SHORTEST_LATE_RUN = 0.5  # seconds that a round must have left, for a new worker to join it
_MOST_LATE_LANES = 256  # the most extra lanes in a round, so that its record stays small
# If a round of a batch gives one of these reasons to stop, the later rounds do not count.
_ENDS_A_BATCH = ("stalled", "target", "unbounded")


class BarrierDriver(ScheduleDriver):
    """A driver that waits for all lanes to end a round, or a batch of rounds, before the next.

    It runs every deterministic job, and every schedule other than `cooperative`.
    """

    _running: ParallelRound | None

    async def run(self, allocation: Allocation) -> str:
        if self._options.workers is None and self._options.max_probes is None:
            allocation.on_spare = functools.partial(self._add_late_lane, allocation)
        return await super().run(allocation)

    async def _advance(self, allocation: Allocation) -> None:
        host = self._host
        lanes = int(min(self._lanes(allocation.size), self.probes_left))
        left = self._allowance(lanes, allocation.size)
        rounds = next_rounds(host.schedule, host.checkpoint.state, left, self._options.published)
        await self._run_rounds(allocation, rounds, lanes)

    def _allowance(self, lanes: int, workers: int) -> Allowance:
        """Return the time and the probes that each lane may still use."""
        waves = math.ceil(lanes / max(workers, 1))
        probes = self.probes_left // lanes if self._options.max_probes else math.inf
        return Allowance(self._seconds_left / waves, probes, self._host.checkpoint.probe_seconds)

    async def _run_rounds(self, allocation: Allocation, rounds: list[Round], lanes: int) -> None:
        options = self._options
        limit = int(self.probes_left // lanes) if options.max_probes else UNLIMITED
        runs = [
            [self._make_run(round_, lane, lanes, limit) for round_ in rounds]
            for lane in range(lanes)
        ]
        parallel = self._running = ParallelRound(
            rounds, self, options.tolerance, options.deterministic
        )
        self._host.show_round(rounds[0], lanes)
        try:
            await parallel.run(allocation, runs, self._repeats_runs)
        finally:
            self._running = None
            if parallel.interrupted or parallel.complete:
                self._settle(parallel)

    def _add_late_lane(self, allocation: Allocation) -> None:
        """Give a worker that comes in the middle of a long round a run that ends with the round."""
        parallel, probe_seconds = self._running, self._host.checkpoint.probe_seconds
        if (
            parallel is None
            or probe_seconds is None
            or parallel.lanes >= allocation.size + _MOST_LATE_LANES
        ):
            return
        if (probes := parallel.remaining) * probe_seconds > _SHORTEST_LATE_RUN:
            round_, lane = parallel.rounds[0]._replace(probes=probes), parallel.lanes
            run = self._make_run(round_, lane, lane + 1, UNLIMITED)
            parallel.add_lane(allocation, [run], repeat=False)

    def _settle(self, parallel: ParallelRound) -> None:
        """Hand the rounds of a batch to the job in order, as if each had had its own barrier."""
        host, counted = self._host, list(parallel.counted())
        keeps_every_point = parallel.interrupted or not self._options.deterministic
        for round_, lane_results in counted:
            host.probes += sum(outcome.probes for outcome in lane_results)
            for outcome in lane_results:
                host.take(outcome)
            if round_ is counted[-1][0] and keeps_every_point:
                for found in (*parallel.points(), host.incumbent.found):
                    host.keep(found)
            host.close_round(round_, lane_results, parallel.started)
            host.show_round(round_, len(lane_results))
            if not parallel.interrupted and host.reason_to_stop() in _ENDS_A_BATCH:
                break
        host.save_improvement()
