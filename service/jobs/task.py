"""What jobs and profiles share: a life from queued to ended, a clock, and saving."""

from __future__ import annotations

import asyncio
import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable
from typing import Any, ClassVar, Generic, TypeVar

from problems.errors import Infeasible, ProblemError
from service.errors import StoreError
from service.intake.options import SearchOptions
from service.storage.store import Json, Store, StoredTask
from workers.pool.allocation import Allocation
from workers.runtime.messages import RunFailed

log = logging.getLogger("deepen.job")

T = TypeVar("T")
OptionsT = TypeVar("OptionsT", bound=SearchOptions)

_MOST_WARNINGS = 20
_GRACE = 1.0  # seconds that halted runs get to hand in their best points
_STATES = {"cancelled": "cancelled", "error": "failed"}


class ManagedTask(ABC, Generic[OptionsT]):
    """Belongs to the event loop. A client is shown only what has been saved, and live progress."""

    kind: ClassVar[str]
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
        self.sense = -1.0 if summary["sense"] == "maximize" else 1.0
        self.state: str = summary["state"]
        self.stop_reason: str | None = None
        self.error: str | None = None
        self.warnings: list[str] = list(summary["warnings"])
        self.probes: int = (entry.checkpoint or {}).get("probes", 0)
        self.stopping: str | None = None  # the reason, once it has been told to end
        self.ended = asyncio.Event()  # and saved
        self.changed = asyncio.Event()  # set, and replaced by a new one, at each save
        self._saved = summary
        self._unsaved = ""
        self._limit = options.time_limit or math.inf
        self._spent: float = summary["progress"]["elapsed"]
        self._since: float | None = None  # while its clock runs
        self._timed = False
        self._stop = asyncio.Event()

    @abstractmethod
    async def work(self, allocation: Allocation) -> str:
        """Do the task, and return its stop reason."""

    @abstractmethod
    def describe(self) -> Json:
        """This kind's fields of the answer. Its `progress` adds to the common one."""

    @abstractmethod
    def snapshot(self) -> Json:
        """What `restore` needs to go on after a restart."""

    @abstractmethod
    def restore(self, saved: Json) -> None: ...

    def interrupt(self) -> bool:
        """Make `work` return soon, and say so; or return False, and `work` is cancelled."""
        return False

    def write(self) -> None:
        """Add to the transaction of `save`."""

    def written(self) -> None:
        """That transaction has been committed."""

    @property
    def wanted_workers(self) -> int | None:
        return self.options.workers

    @property
    def elapsed(self) -> float:
        return self._spent + (0.0 if self._since is None else time.monotonic() - self._since)

    def hold_clock(self, held: bool) -> None:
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
        """The answer, without the parts that grow with the problem."""
        if self._unsaved:
            warning = f"{self._unsaved}. Newer results are held back until they can be saved"
            return {**self._saved, "warnings": [*self._saved["warnings"], warning]}
        return self._compose()

    def view(self) -> Json:
        summary = self.summary()
        return {**summary, "options": {**summary["options"], "start": self.options.start}}

    @classmethod
    def completed(cls, summary: Json) -> Json:
        """Return a stored summary with the fields that an earlier release did not store."""
        return summary

    @classmethod
    def recall(cls, store: Store, entry: StoredTask) -> Json:
        """The `view` of one that has ended."""
        return {**cls.completed(entry.summary), "options": store.options(entry.number)}

    def _compose(self) -> Json:
        own = self.describe()
        progress = {"elapsed": self.elapsed, "probes": self.probes, **own.get("progress", {})}
        return {
            **{key: own[key] for key in own.keys() & {"status"}},  # so that it comes first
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
        """Returns False if the store refuses; the next call tries again with all that is due."""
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
        """Its value; or None, and it is given up, as soon as this task is cancelled."""
        work, stop = asyncio.ensure_future(preparation), asyncio.create_task(self._stop.wait())
        try:
            await asyncio.wait([work, stop], return_when=asyncio.FIRST_COMPLETED)
            return work.result() if work.done() else None
        finally:
            work.cancel()
            stop.cancel()

    async def execute(self, allocation: Allocation, longest: float) -> None:
        """Run it to its end. If this is cancelled, it stays as it is, to go on after a restart."""
        self.state, self._since, self._timed = "running", time.monotonic(), True
        self._limit = self.options.time_limit or longest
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
        if isinstance(error, Infeasible):
            self.end("infeasible", str(error))
        elif isinstance(error, RunFailed | ProblemError | StoreError):
            self.end("error", str(error))
        else:
            log.error("%s=%s met a fault", self.kind, self.id, exc_info=error)
            self.end("error", f"internal error: {type(error).__name__}: {error}")

    def end(self, reason: str, error: str | None = None) -> None:
        self.state, self.stop_reason, self.error = _STATES.get(reason, "finished"), reason, error
        self.save()
        cause = f" {error!r}" if error else ""
        log.info("%s=%s ended after %.3f s: %s%s", self.kind, self.id, self.elapsed, reason, cause)


AnyTask = ManagedTask[Any]
