"""A profile: surveys independent runs on an allocation, and times them."""

from __future__ import annotations

import asyncio
import collections
import dataclasses
import math
import time

from scheduler.schedules import Fixed
from scheduler.seeds import run_seed
from scheduler.sizing.survey import Survey, Tally
from service.jobs.task import ManagedTask
from service.profiles.meter import Meter
from service.profiles.options import ProfileOptions
from service.profiles.rehearsal import LONGEST_SECONDS, Rehearsal, idle_round
from service.profiles.report import report
from service.storage.store import Json, Store, StoredTask
from workers.pool.allocation import Allocation
from workers.runtime.messages import RunResult
from workers.search.contract import UNLIMITED, Run

_BATCH_SECONDS = 0.1
_BATCH_RUNS = 256  # the most runs of one lane in a batch, which limits the size of a message
_BARRIERS = 5  # idle barriers that are timed for each report
_REPORT_SECONDS = (0.25, 1.0)  # between reports: at first, and later
_REHEARSALS = 60  # until this many rehearsals are made, they get the larger share of the time
_REHEARSAL_SHARES = (0.3, 0.05)  # the rehearsals' share of the time: at first, and afterwards
# Plan for only this share of the time left, since a batch that is cut short is wasted.
_MARGIN = 0.9


class Profile(ManagedTask[ProfileOptions]):
    """A task that measures how often runs of each length reach a target, and how long they take."""

    kind = "profile"
    plural = "profiles"
    Options = ProfileOptions
    stop_reasons = (*ManagedTask.stop_reasons, "measured")

    def __init__(
        self, store: Store, entry: StoredTask, options: ProfileOptions, variables: int
    ) -> None:
        super().__init__(store, entry, options, variables)
        assert options.n0
        self._survey = Survey(options.n0, options.rho)
        self._meter = Meter()
        self._batches = 0
        self._rehearsals = 0
        self._report: Json | None = entry.summary.get("report")
        self._checkpoint = self._dump()

    async def work(self, allocation: Allocation) -> str:
        await allocation.wait()
        # Each worker compiles the problem on its first assignment, which is not timed as a run.
        self._meter.setup = await idle_round(allocation, allocation.size)
        await self._time_barriers(allocation)
        due = 0.0
        rehearsal_due = self._meter.setup / _REHEARSAL_SHARES[0]
        try:
            while (reason := await self._measure_batch(allocation)) is None:
                if self.elapsed >= due:
                    self._report, self._checkpoint = await asyncio.to_thread(self._conclude)
                    await self._time_barriers(allocation)
                    soonest, latest = _REPORT_SECONDS
                    due = self.elapsed + min(max(self.elapsed, soonest), latest)
                if (began := self.elapsed) >= rehearsal_due:
                    await self._rehearse(allocation)
                    share = _REHEARSAL_SHARES[self._rehearsals >= _REHEARSALS]
                    rehearsal_due = began + (self.elapsed - began) / share
            return reason
        finally:
            self._report, self._checkpoint = self._conclude()

    async def _time_barriers(self, allocation: Allocation) -> None:
        began = self.elapsed
        for _ in range(_BARRIERS):
            own, lanes = time.thread_time(), max(allocation.size, 1)
            seconds = await idle_round(allocation, lanes)
            self._meter.add_barrier(lanes, seconds, time.thread_time() - own)
            if self.elapsed - began > _BATCH_SECONDS:
                return

    async def _rehearse(self, allocation: Allocation) -> None:
        """Time the first steps of a job with the run length that the report recommends.

        Rehearsals alternate between one worker and all workers.
        """
        options, costs, size = self.options, self._meter.costs(), allocation.size
        lanes = size if self._rehearsals % 2 else 1
        rows = [r for r in (self._report or {}).get("predictions", ()) if r["workers"] <= lanes]
        if not (rows and costs and costs.probe) or self.time_left < 1 + 2 * self._meter.setup:
            return
        length = min(rows[-1]["run_probes"]["value"], LONGEST_SECONDS / costs.probe + 1)
        schedule = Fixed(int(length), self.sense * options.target)
        self._rehearsals += 1
        rehearsal = Rehearsal(schedule, options.tolerance, self._rehearsals)
        laps = await rehearsal.hold(allocation, lanes, costs.probe, options.published)
        if allocation.size == size:  # otherwise a lane may have waited for a worker
            self._meter.add_laps(lanes, laps)

    async def _measure_batch(self, allocation: Allocation) -> str | None:
        """Make one batch of runs and return None, or return the stop reason if none is left."""
        await allocation.wait()
        lanes, costs = allocation.size, self._meter.costs()
        most_probes = self.options.max_probes
        probes = (most_probes - self.probes) // lanes if most_probes else UNLIMITED
        seconds = _MARGIN * self.time_left
        in_time = (seconds - costs.run) / costs.probe if costs and costs.probe else math.inf
        if (batch := self._survey.next_batch(lanes, min(probes, in_time))) is None:
            if self._survey.next_batch(lanes) is None:
                return "measured"
            return "probe_limit" if probes < in_time else "time_limit"
        length, count = batch
        room = min(_BATCH_SECONDS, seconds) / (costs.run + costs.probe * length) if costs else 1
        count = max(int(min(count, room, probes // length, _BATCH_RUNS)), 1)
        assignments = (self._runs(lane, length, count, probes // count) for lane in range(lanes))
        self._count(length, await asyncio.gather(*map(allocation.run, assignments)))
        return None

    def _runs(self, lane: int, length: int, count: int, limit: int) -> list[Run]:
        options = self.options
        assert options.seed is not None
        first = self._batches * _BATCH_RUNS
        seeds = (run_seed(options.seed, first + number, lane) for number in range(count))
        return [Run(seed, length, self.sense * options.target, limit, lane) for seed in seeds]

    def _count(self, length: int, lanes: list[list[RunResult]]) -> None:
        self._batches += 1
        for results in lanes:
            probes = sum(result.probes for result in results)
            self.probes += probes
            self._meter.add_runs(probes, len(results), sum(result.seconds for result in results))
            self._survey.record(length, ((result.probes, result.reached) for result in results))
            for warning in {warning for result in results for warning in result.warnings}:
                self.warn(warning)

    def _conclude(self) -> tuple[Json | None, Json]:
        """Return the report and the checkpoint for the measurements so far."""
        return report(self._survey, self._meter, self.options), self._dump()

    def _dump(self) -> Json:
        tallies = [
            {**vars(tally), "hits": _histogram(tally.hits)} for tally in self._survey.tallies
        ]
        meter = dataclasses.asdict(self._meter)
        return {"batches": self._batches, "tallies": tallies, "meter": meter}

    def describe(self) -> Json:
        return {"report": self._report}

    def snapshot(self) -> Json:
        return self._checkpoint

    def restore(self, saved: Json) -> None:
        self._batches, self._meter = saved["batches"], Meter(**saved["meter"])
        for tally in saved["tallies"]:
            hits = [probes for probes, count in tally["hits"] for _ in range(count)]
            self._survey.tallies.append(Tally(**{**tally, "hits": hits}))
        self._checkpoint = saved


def _histogram(hits: list[int]) -> list[tuple[int, int]]:
    """Return (probes, count) pairs for the successful runs.

    Probes are rounded down to eight binary digits, which keeps a checkpoint small however many runs
    succeed.
    """
    cuts = ((probes, max(probes.bit_length() - 8, 0)) for probes in hits)
    return list(collections.Counter(probes >> cut << cut for probes, cut in cuts).items())
