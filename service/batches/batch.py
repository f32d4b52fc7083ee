"""A batch: hands its scenarios to the workers, and stores each result as it ends."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterator, Sequence

from service.batches.records import result_record
from service.intake.names import VariableNames
from service.intake.options import BatchOptions
from service.jobs.solve_rules import ranks_for, rules_for, schedule_for, takes_helpers
from service.jobs.solves import Solve, SolveRunner
from service.jobs.task import ManagedTask
from service.storage.store import Json, Store, StoredTask
from workers.pool.allocation import Allocation

_READ_AT_ONCE = 512  # scenarios


class Batch(ManagedTask[BatchOptions]):
    """A task that solves one problem with the data of each of its scenarios.

    A scenario counts as finished once its result is stored. After a restart, those that were in
    progress begin again.
    """

    kind = "batch"
    plural = "batches"
    Options = BatchOptions
    stop_reasons = ("completed", "time_limit", "cancelled", "error")

    def __init__(
        self, store: Store, entry: StoredTask, options: BatchOptions, variables: int
    ) -> None:
        super().__init__(store, entry, options, variables)
        self._total: int = entry.summary["scenarios"]
        self._goals: list[Json] = entry.summary["goals"]
        has_lists = entry.summary.get("lists")  # which earlier releases did not store
        self._lists = VariableNames(store.layout(entry.number)).lists if has_lists else []
        schedule = schedule_for(options, self.sense, variables)
        self._rules, self._ranks = rules_for(options, schedule), ranks_for(self._goals, schedule)
        self._counts = collections.Counter[str](entry.summary.get("counts", {}))  # as stored
        self._unsaved_results: list[tuple[int, Json, bytes | None]] = []
        self._runner = SolveRunner(self, options.tolerance, takes_helpers(options))
        self._scenarios = self._unfinished_scenarios()

    @property
    def own_time_limit(self) -> float | None:
        """Return None, since the option `time_limit` is that of each scenario."""
        return None

    async def work(self, allocation: Allocation) -> str:
        await self._runner.run(allocation)
        return "completed"

    def interrupt(self) -> bool:
        return self._runner.interrupt(self.stopping or "cancelled")

    def _unfinished_scenarios(self) -> Iterator[tuple[int, bytes]]:
        """Yield the number and the data of each scenario that has no stored result, in order."""
        for first in range(0, self._total, _READ_AT_ONCE):
            last = min(first + _READ_AT_ONCE, self._total)
            finished = self.store.finished_scenarios(self.number, first, last)
            if len(finished) < last - first:
                for number, (_, data) in enumerate(self.store.scenarios(self.number, first, last)):
                    if first + number not in finished:
                        yield first + number, data

    def more_solves(self, count: int) -> list[Solve]:
        return [
            Solve(number, self._ranks, self._rules, data=data)
            for number, data in itertools.islice(self._scenarios, count)
        ]

    def take_progress(self, solves: Sequence[Solve], probes: int) -> None:
        self.probes += probes
        for solve in solves:
            if solve.state.reason:
                record = result_record(solve, self.options, self.sense, self._goals, self._lists)
                self._unsaved_results.append((solve.tag, *record))

    def _current_counts(self) -> collections.Counter[str]:
        """Return the finished scenarios by status, with those that the next save will store."""
        records = (record for _, record, _ in self._unsaved_results)
        return self._counts + collections.Counter(
            "failed" if record["state"] == "failed" else record["status"] for record in records
        )

    def summary(self) -> Json:
        """Return the batch's answer, which counts only the results that have been stored."""
        summary = super().summary()
        progress = {**summary["progress"], "finished": self._counts.total()}
        return {**summary, "counts": dict(self._counts), "progress": progress}

    def describe(self) -> Json:
        counts = self._current_counts()
        progress = {"finished": counts.total(), "lanes": self._runner.lanes}
        return {"counts": dict(counts), "progress": progress}

    def snapshot(self) -> Json:
        return {}

    def restore(self, saved: Json) -> None:
        """Restore nothing, since the stored results say which scenarios are left."""

    def write(self) -> None:
        self.store.add_results(self.number, self._unsaved_results)

    def written(self) -> None:
        self._counts, self._unsaved_results = self._current_counts(), []
