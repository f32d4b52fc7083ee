"""What jobs, batches and profiles share: their states from queued to ended, a clock, and saving."""

from __future__ import annotations

import asyncio
import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from datetime import UTC, datetime
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from deepen import text
from problems.errors import Infeasible, ProblemError
from service.errors import Refusal, StoreError
from service.intake.options import SearchOptions
from service.storage.store import Json, Store, StoredTask
from service.storage.summaries import timestamp
from workers.compiling import PARTS
from workers.pool.allocation import Allocation
from workers.runtime.messages import RunFailed

log = logging.getLogger("deepen.job")

T = TypeVar("T")
OptionsT = TypeVar("OptionsT", bound=SearchOptions)

# Calls a function that reads a problem, in this process or in a reader, and returns its value.
Read = Callable[..., Awaitable[Any]]

_MOST_WARNINGS = 20
_MOST_NOTES = 1000  # lines that a task adds to its log between two starts of the service
_SHORTEST_NAP = 0.02  # seconds between looks at a clock that is stopped just short of its limit
_GRACE = 1.0  # seconds that halted runs get to hand in their best points
# These options grow with the problem, so they are in a task's view and not in its summary.
LARGE_OPTIONS = ("start", "data")


class Wait(NamedTuple):
    """Why a task has no worker, and its place, from 1, among its owner's tasks that have none."""

    reason: str | None = None
    position: int | None = None


def state_after(reason: str) -> str:
    """Return the state of a task that has ended for this reason."""
    return {"cancelled": "cancelled", "error": "failed"}.get(reason, "finished")


class ManagedTask(ABC, Generic[OptionsT]):
    """A job, a batch or a profile that the coordinator runs. Only the event loop may use it.

    A client is shown only results that have been saved, and live progress.
    """

    kind: ClassVar[str]
    plural: ClassVar[str]
    Options: ClassVar[type[SearchOptions]]
    stop_reasons: ClassVar[tuple[str, ...]] = (
        "time_limit", "probe_limit", "cancelled", "infeasible", "error",
    )  # fmt: skip

    def __init__(self, store: Store, entry: StoredTask, options: OptionsT, variables: int) -> None:
        summary = entry.summary
        self.store = store
        self.number = entry.number
        self.owner = entry.owner
        self.id: str = summary["id"]
        self.options = options
        self.variables = variables
        # The parts of the kernels that it needs. That is not stored, so a resumed task needs all.
        self.kernels: Sequence[str] = tuple(PARTS)
        self.sense = -1.0 if summary["sense"] == "maximize" else 1.0
        self.state: str = summary["state"]
        self.stop_reason: str | None = None
        self.error: str | None = None
        self.warnings: list[str] = list(summary["warnings"])
        self.probes: int = (entry.checkpoint or {}).get("probes", 0)
        self.stopping: str | None = None  # the reason, once it has been told to end
        self.ended = asyncio.Event()  # set once the task has ended and its end is saved
        self.changed = asyncio.Event()  # set, and replaced by a new one, at each save
        self.preparing = ""  # what delays it between its turn and its first worker
        self.explain_wait: Callable[[Any], Wait] = lambda task: Wait()
        self._times: Json = {"started": summary["started"], "ended": None}
        self._notes: list[tuple[float | None, str]] = []  # lines of its log that are not saved yet
        self._notes_left = _MOST_NOTES
        self._noted_wait: str | None = None
        self._saved = summary
        self._unsaved = ""  # why the last save failed, if it did
        self._limit = self.own_time_limit or math.inf
        self._spent: float = summary["progress"]["elapsed"]
        self._since: float | None = None  # when the clock last started; None while it is stopped
        self._stop = asyncio.Event()

    @abstractmethod
    async def work(self, allocation: Allocation) -> str:
        """Do the task, and return its stop reason."""

    @abstractmethod
    def describe(self) -> Json:
        """Return the fields of the answer that are specific to this kind of task.

        The entries under `progress` are added to the common progress fields.
        """

    @abstractmethod
    def snapshot(self) -> Json:
        """Return the state that `restore` needs to continue the task after a restart."""

    @abstractmethod
    def restore(self, saved: Json) -> None:
        """Continue from a state that `snapshot` returned."""

    def interrupt(self) -> bool:
        """Ask `work` to return soon, and return whether it will. If not, `work` is cancelled."""
        return False

    @property
    def has_last_results(self) -> bool:
        """Return whether results have come in that `work` has not taken into account."""
        return False

    async def take_last_results(self, read: Read, payload: bytes) -> None:
        """Take those results into account, without a worker."""

    def write(self) -> None:
        """Write this kind of task's own data, within the transaction of `save`."""

    def written(self) -> None:
        """Record that the transaction of `save` has been committed."""

    @property
    def wanted_workers(self) -> int | None:
        return self.options.workers

    @property
    def own_time_limit(self) -> float | None:
        return self.options.time_limit

    @property
    def elapsed(self) -> float:
        return self._spent + (0.0 if self._since is None else time.monotonic() - self._since)

    @property
    def has_workers(self) -> bool:
        return self._since is not None

    def _run_clock(self, has_workers: bool) -> None:
        """Start or stop the clock, which runs only while the task has a worker."""
        if has_workers and self._noted_wait:
            self.note("It has workers again.")
            self._noted_wait = None
        if has_workers != self.has_workers:
            self._spent, self._since = self.elapsed, time.monotonic() if has_workers else None

    @property
    def wait(self) -> Wait:
        is_waiting = not (self.has_workers or self.stopping or self.stop_reason)
        return self.explain_wait(self) if is_waiting else Wait()

    @property
    def time_left(self) -> float:
        return max(self._limit - self.elapsed, 0.0)

    def warn(self, message: str) -> None:
        if message not in self.warnings and len(self.warnings) < _MOST_WARNINGS:
            self.warnings.append(message)
            log.warning("%s=%s %r", self.kind, self.id, message)

    def note(self, line: str) -> None:
        """Add a line to the task's log."""
        if self._notes_left:
            self._notes_left -= 1
            self._notes.append((self.elapsed, line))

    def tick(self) -> None:
        """Save a task that has started, and note in its log why it waits, if it does."""
        reason = self.wait.reason if self.state == "running" and not self.preparing else None
        if reason and reason != self._noted_wait:
            self.note(f"It has no worker: {reason}.")
            self._noted_wait = reason
        self.save()

    def relabelled(self, labels: Json) -> None:
        """Record that a new name or new tags have been stored."""
        self._saved = self._saved | labels

    def summary(self) -> Json:
        """Return the task's answer, without the parts that grow with the problem."""
        if self._unsaved:
            warning = f"{self._unsaved}. Newer results are held back until they can be saved"
            return {**self._saved, "warnings": [*self._saved["warnings"], warning]}
        return self._compose()

    def view(self) -> Json:
        """Return the task's whole answer, as a client sees it."""
        summary = self.summary()
        large = {name: getattr(self.options, name) for name in LARGE_OPTIONS}
        return {**summary, "options": {**summary["options"], **large}}

    @classmethod
    def completed(cls, summary: Json) -> Json:
        """Return a stored summary with the fields that an earlier release did not store."""
        return summary

    @classmethod
    def recall(cls, store: Store, entry: StoredTask) -> Json:
        """Return the `view` of a task that has ended, read from the store."""
        return {**cls.completed(entry.summary), "options": store.options(entry.number)}

    def _compose(self) -> Json:
        own, wait = self.describe(), self.wait
        progress = {"elapsed": self.elapsed, "probes": self.probes, **own.get("progress", {})}
        return {
            **{key: own[key] for key in own.keys() & {"status"}},  # so that `status` comes first
            **self._saved,
            **self._times,
            "state": self.state,
            "waiting": wait.reason,
            "queue_position": wait.position,
            "stop_reason": self.stop_reason,
            "error": self.error,
            "warnings": list(self.warnings),
            **own,
            "progress": progress,
        }

    def first_record(self) -> None:
        """Write a new task, within the transaction that adds it."""
        self._saved = self._record()

    def _record(self) -> Json:
        summary = self._compose()
        checkpoint = None if self.stop_reason else {"probes": self.probes, "own": self.snapshot()}
        self.store.update(self.number, summary, checkpoint)
        if self._notes:
            self.store.add_log_lines(self.number, self._notes)
        if self.stop_reason and self.options.notify:
            self.store.notices.add(self.number, self.kind, self.options.notify, summary)
        self.write()
        return summary

    def save(self) -> bool:
        """Save the task, and return False if the store fails.

        After a failure, the next call writes everything that is still unsaved.
        """
        if self.ended.is_set():
            return True
        try:
            with self.store.transaction():
                summary = self._record()
        except StoreError as error:
            if not self._unsaved:
                log.error("%s=%s cannot be saved: %s", self.kind, self.id, error)
            self._unsaved = str(error)
            return False
        self._saved, self._unsaved, self._notes = summary, "", []
        self.written()
        if self.stop_reason:
            self.ended.set()
        self.changed.set()
        self.changed = asyncio.Event()
        return True

    def abandon(self) -> None:
        """Release whoever waits for a task that was deleted before its end could be saved."""
        self.ended.set()
        self.changed.set()

    def cancel(self) -> None:
        self.stopping = self.stopping or "cancelled"
        self._stop.set()

    async def unless_cancelled(self, preparation: Awaitable[T]) -> T | None:
        """Await `preparation` and return its value.

        If this task is cancelled first, cancel the preparation and return None.
        """
        work, stop = asyncio.ensure_future(preparation), asyncio.create_task(self._stop.wait())
        try:
            await asyncio.wait([work, stop], return_when=asyncio.FIRST_COMPLETED)
            return work.result() if work.done() else None
        finally:
            work.cancel()
            stop.cancel()

    async def execute(self, allocation: Allocation, longest: float) -> str:
        """Do the task's work, and return its stop reason.

        `longest` is the time limit of a task that has none. If this coroutine is cancelled, the
        task is left unfinished, to continue after a restart.
        """
        if self.state == "queued":
            self._times["started"] = timestamp(now := datetime.now(UTC))
            queued = text.duration(
                max((now - datetime.fromisoformat(self._saved["created"])).total_seconds(), 0)
            )
            self.note(
                f"After {queued} in the queue, the algorithm {self.options.algorithm} starts."
            )
        self.state, self._limit = "running", self.own_time_limit or longest
        allocation.on_loss = self.warn
        allocation.on_resize = lambda: self._run_clock(allocation.size > 0)
        allocation.on_resize()
        self.save()
        work = asyncio.create_task(self.work(allocation))
        work.add_done_callback(lambda _: self._stop.set())
        try:
            await self._supervise(work)
        finally:
            work.cancel()
            await asyncio.wait([work])
            allocation.on_resize = lambda: None
            self._run_clock(False)
        reason = None if work.cancelled() else work.result()
        if reason not in ("target", "unbounded") or self.stopping == "cancelled":
            reason = self.stopping or reason
        if reason == "time_limit" and allocation.crashes > 1 and not self.probes:
            raise RunFailed(f"its runs crashed {allocation.crashes} workers, and none came back")
        return reason or "cancelled"

    async def _supervise(self, work: asyncio.Task[str]) -> None:
        """Wait until `work` ends, the time runs out or the task is cancelled; then halt `work`."""
        while self.time_left and not self._stop.is_set():
            nap = max(self.time_left + 0.001, 0.0 if self.has_workers else _SHORTEST_NAP)
            try:
                async with asyncio.timeout(min(nap, 3600)):
                    await self._stop.wait()
            except TimeoutError:
                continue
        if not work.done():
            self.stopping = self.stopping or "time_limit"
            if self.interrupt():
                await asyncio.wait([work], timeout=_GRACE)

    def fail(self, error: Exception) -> None:
        """End the task because of an exception, with the stop reason that suits the exception."""
        if isinstance(error, Infeasible):
            self.end("infeasible", str(error))
        elif isinstance(error, RunFailed | ProblemError | StoreError | Refusal):
            self.end("error", str(error))
        else:
            log.error("%s=%s met a fault", self.kind, self.id, exc_info=error)
            self.end("error", f"internal error: {type(error).__name__}: {error}")

    def end(self, reason: str, error: str | None = None) -> None:
        self.state, self.stop_reason, self.error = state_after(reason), reason, error
        self._times["ended"] = timestamp()
        self.save()
        cause = f" {error!r}" if error else ""
        log.info("%s=%s ended after %.3f s: %s%s", self.kind, self.id, self.elapsed, reason, cause)


AnyTask = ManagedTask[Any]
