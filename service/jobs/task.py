"""What jobs, batches and profiles share: their states from queued to ended, a clock, and saving."""

from __future__ import annotations

import asyncio
import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Sequence
from typing import Any, ClassVar, Generic, TypeVar

from problems.errors import Infeasible, ProblemError
from service.errors import StoreError
from service.intake.options import SearchOptions
from service.storage.store import Json, Store, StoredTask
from workers.compiling import PARTS
from workers.pool.allocation import Allocation
from workers.runtime.messages import RunFailed

log = logging.getLogger("deepen.job")

T = TypeVar("T")
OptionsT = TypeVar("OptionsT", bound=SearchOptions)

_MOST_WARNINGS = 20
_GRACE = 1.0  # seconds that halted runs get to hand in their best points
# These options grow with the problem, so they are in a task's view and not in its summary.
LARGE_OPTIONS = ("start", "data")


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
        self._saved = summary
        self._unsaved = ""  # why the last save failed, if it did
        self._limit = self.own_time_limit or math.inf
        self._spent: float = summary["progress"]["elapsed"]
        self._since: float | None = None  # when the clock last started; None while it is stopped
        self._timed = False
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

    def hold_clock(self, held: bool) -> None:
        """Pause the clock of a running task if `held` is true, and otherwise resume it."""
        if self._timed and held != (self._since is None):
            self._spent, self._since = self.elapsed, None if held else time.monotonic()

    @property
    def time_left(self) -> float:
        return max(self._limit - self.elapsed, 0.0)

    def warn(self, message: str) -> None:
        if message not in self.warnings and len(self.warnings) < _MOST_WARNINGS:
            self.warnings.append(message)
            log.warning("%s=%s %r", self.kind, self.id, message)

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
        own = self.describe()
        progress = {"elapsed": self.elapsed, "probes": self.probes, **own.get("progress", {})}
        return {
            **{key: own[key] for key in own.keys() & {"status"}},  # so that `status` comes first
            **self._saved,
            "state": self.state,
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
        self._saved, self._unsaved = summary, ""
        self.written()
        if self.stop_reason:
            self.ended.set()
        self.changed.set()
        self.changed = asyncio.Event()
        return True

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

    async def execute(self, allocation: Allocation, longest: float) -> None:
        """Run the task to its end. `longest` is the time limit of a task that has none.

        If this coroutine is cancelled, the task is left unfinished, to continue after a restart.
        """
        self.state, self._since, self._timed = "running", time.monotonic(), True
        self._limit = self.own_time_limit or longest
        allocation.on_loss = self.warn
        self.save()
        work = asyncio.create_task(self.work(allocation))
        work.add_done_callback(lambda _: self._stop.set())
        try:
            await self._supervise(work)
        finally:
            work.cancel()
            await asyncio.wait([work])
            self._spent, self._since, self._timed = self.elapsed, None, False
        try:
            reason = None if work.cancelled() else work.result()
            if reason not in ("target", "unbounded") or self.stopping == "cancelled":
                reason = self.stopping or reason
            if reason == "time_limit" and allocation.crashes > 1 and not self.probes:
                raise RunFailed(
                    f"its runs crashed {allocation.crashes} workers, and none came back"
                )
            self.end(reason or "cancelled")
        except Exception as error:
            self.fail(error)

    async def _supervise(self, work: asyncio.Task[str]) -> None:
        """Wait until `work` ends, the time runs out or the task is cancelled; then halt `work`."""
        while self.time_left and not self._stop.is_set():
            try:
                async with asyncio.timeout(
                    min(self.time_left + (0.001 if self._since else 0.1), 3600)
                ):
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
        elif isinstance(error, RunFailed | ProblemError | StoreError):
            self.end("error", str(error))
        else:
            log.error("%s=%s met a fault", self.kind, self.id, exc_info=error)
            self.end("error", f"internal error: {type(error).__name__}: {error}")

    def end(self, reason: str, error: str | None = None) -> None:
        self.state, self.stop_reason, self.error = state_after(reason), reason, error
        self.save()
        cause = f" {error!r}" if error else ""
        log.info("%s=%s ended after %.3f s: %s%s", self.kind, self.id, self.elapsed, reason, cause)


AnyTask = ManagedTask[Any]
