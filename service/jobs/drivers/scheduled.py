"""What the two drivers that follow a schedule share: their loop, and the making of runs."""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod

from scheduler.batches import Allowance
from scheduler.schedules import Round
from scheduler.seeds import run_seed
from service.jobs import pilots
from service.jobs.cooperation import Cooperation
from service.jobs.drivers.protocol import DriverHost, OpenRound
from service.jobs.round import ParallelRound
from workers.pool.allocation import Allocation
from workers.runtime.messages import Found, Rank
from workers.search.contract import Run

_OVERRUN = 1.05  # a run may be this many times as long as the time left, before it is shortened


class ScheduleDriver(ABC):
    """A `Driver` that turns the rounds of the job's schedule into runs.

    A subclass decides when each run starts. The driver is also the `RoundObserver` of those runs.
    """

    def __init__(self, host: DriverHost) -> None:
        self._host, self._options = host, host.options
        self._running: ParallelRound | Cooperation | None = None  # the runs in progress

    @abstractmethod
    async def _advance(self, allocation: Allocation) -> None:
        """Run one or more rounds, and hand their results to the job."""

    async def run(self, allocation: Allocation) -> str:
        while (reason := self._host.reason_to_stop()) is None:
            await allocation.wait()
            await self._measure_speed(allocation)
            await self._advance(allocation)
        return reason

    def interrupt(self) -> bool:
        if self._running:
            self._running.interrupt()
        return self._running is not None

    @property
    def reached_target(self) -> bool:
        return self._host.schedule.solved(self._host.checkpoint.state)

    @property
    def out_of_probes(self) -> bool:
        return self.probes_left <= 0

    @property
    def running_probes(self) -> int:
        return self._running.probes if self._running else 0

    @property
    def calls(self) -> None:
        return None

    def open_rounds(self) -> list[OpenRound]:
        return self._running.open_rounds() if self._running else []

    def show(self, found: Found) -> None:
        self._host.show(found)

    def cutoff(self) -> Rank | None:
        return self._host.incumbent.rank

    def fit(self, run: Run) -> Run:
        """Return the run, shortened if it no longer fits in the time that is left.

        This can happen to a run that has waited for a worker, or that is being repeated.
        """
        probe_seconds = self._host.checkpoint.probe_seconds
        room = Allowance(self._seconds_left, probe_seconds=probe_seconds).longest
        fits = run.probes <= _OVERRUN * room
        probes = run.probes if fits else int(room) + 1
        return dataclasses.replace(run, probes=probes, seconds_left=self._seconds_left)

    @property
    def probes_left(self) -> float:
        return (self._options.max_probes or math.inf) - self._host.probes

    @property
    def _seconds_left(self) -> float:
        """Return the time that runs must be shortened to fit in.

        This is infinite for a deterministic job with `max_probes`, whose run lengths must not
        depend on the clock.
        """
        options = self._options
        return math.inf if options.deterministic and options.max_probes else self._host.time_left

    @property
    def _repeats_runs(self) -> bool:
        """Return whether a run that loses its worker to another job is repeated.

        It is repeated if the user set the number of lanes. Otherwise its lane is dropped.
        """
        return self._options.workers is not None

    def _lanes(self, workers: int) -> int:
        return self._options.workers or max(workers, 1)

    async def _measure_speed(self, allocation: Allocation) -> None:
        """Time a few throw-away runs, if the very first run may be too long for the time left."""
        host, checkpoint = self._host, self._host.checkpoint
        if checkpoint.probe_seconds or not self._options.published:
            return
        planned = min(host.schedule.plan(checkpoint.state).probes, self.probes_left)
        await pilots.time_runs(
            allocation, checkpoint, host.variables, planned, lambda: self._seconds_left
        )

    def _make_run(self, round_: Round, lane: int, lanes: int, limit: int) -> Run:
        """Return a lane's run in a round. A run of `auto` may go on for up to `limit` probes."""
        options, checkpoint = self._options, self._host.checkpoint
        assert options.seed is not None
        auto = not options.published
        # `auto` continues from the incumbent. A published algorithm does not, so lane 0 returns to
        # the user's start every k rounds.
        again = not auto and options.start is not None and (round_.number - 1) % options.k == 0
        return Run(
            seed=run_seed(options.seed, round_.number, lane),
            probes=round_.probes,
            quality=round_.quality,
            limit=limit if auto else round_.probes,
            lane=lane,
            lanes=lanes,
            from_start=lane == 0 and (round_.number == 1 or again),
            incumbent=checkpoint.best.point if checkpoint.best else None,
            memory=checkpoint.memories.get(lane),
            proves=not checkpoint.claims.refuted,
            seconds_left=self._seconds_left,
        )
