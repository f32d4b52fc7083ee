"""Drives the cooperative schedule, in which each lane starts its next run as soon as it is free."""

from __future__ import annotations

import math

from scheduler.asynchronous import AsynchronousSchedule, Turn
from scheduler.schedules import Round
from service.jobs.cooperation import Cooperation
from service.jobs.drivers.scheduled import ScheduleDriver
from service.jobs.round import LaneResult
from service.jobs.solution_pool import SolutionPool
from workers.pool.allocation import Allocation
from workers.search.contract import UNLIMITED, Run


class CooperativeDriver(ScheduleDriver):
    """The driver of a cooperative job. It is the `CooperationHost` of the lanes that it runs."""

    async def _advance(self, allocation: Allocation) -> None:
        host, options = self._host, self._options
        schedule = AsynchronousSchedule(host.schedule, host.checkpoint.state)
        solution_pool = SolutionPool(host.incumbent, options.tolerance, options.algorithm == "auto")
        self._running = Cooperation(schedule, self, allocation, solution_pool, self._repeats_runs)
        try:
            await self._running.run()
        finally:
            self._running = None

    def probes_in(self, seconds: float) -> float:
        return seconds / (self._host.checkpoint.probe_seconds or math.inf)

    def wanted_lanes(self, workers: int) -> int:
        if self._host.reason_to_stop():
            return 0
        # From a similar problem's solution, one run often ends the job. Others would only slow it.
        is_warm = self._options.start_duals is not None and not self._host.probes
        return 1 if is_warm else self._lanes(workers)

    def run_for(self, turn: Turn, lanes: int) -> Run:
        host, limit = self._host, int(min(turn.limit, UNLIMITED))
        host.keep(host.incumbent.found)
        host.show_round(turn.round, self._running.lanes + 1 if self._running else 1)
        round_ = turn.round._replace(probes=min(turn.round.probes, limit))
        return self._make_run(round_, turn.lane, lanes, limit)

    def count(self, outcome: LaneResult) -> None:
        self._host.probes += outcome.probes
        self._host.take(outcome)
        self._host.save_improvement()

    def close_round(self, round_: Round, outcomes: list[LaneResult], began: float) -> None:
        host = self._host
        # This schedule may have skipped short runs, so the checkpoint must first catch up.
        host.checkpoint.state = host.schedule.deepened(host.checkpoint.state, round_.probes)
        host.close_round(round_, outcomes, began)
