"""What the service keeps in memory for each job, so that it can explain the job's point quickly."""

from __future__ import annotations

import asyncio
import collections
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

# The limits on what is kept for all jobs that have ended.
_MOST_ENDED_JOBS = 100
_MOST_ENDED_BYTES = 128 * 2**20


@dataclass
class _SharedAnswer:
    """The latest answer of one route for one task. Hold `lock` while you make a new one."""

    body: bytes = b""
    version: object = None  # identifies what `body` was made from, or is None if it is incomplete
    number: int = 0  # counts the answers from 1, in the order in which they were begun
    begun: int = 0
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)


@dataclass
class CachedResult:
    """What is kept in memory to report one job's results: its model and its latest answers."""

    model: bytes | None = None  # the pickled `KeptModel`, from the reading of the job's problem
    answers: dict[str, _SharedAnswer] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.model or b"") + sum(len(answer.body) for answer in self.answers.values())

    @property
    def is_in_use(self) -> bool:
        return any(answer.lock.locked() for answer in self.answers.values())


class ResultCache:
    """An in-memory cache that lets the service report each job's best point quickly.

    For each job it holds the pickled model, which is needed to compute the definitions, constraints
    and duals at a point, and the latest large answers. Every unfinished job has an entry. Ended
    jobs share a limit on entries and bytes, and the least recently used are dropped first. A job is
    identified by its number in the store.
    """

    def __init__(self) -> None:
        self._unfinished: dict[int, CachedResult] = {}
        self._ended: collections.OrderedDict[int, CachedResult] = collections.OrderedDict()

    def add(self, job: int, model: bytes | None = None) -> None:
        """Add an entry for a job that has not ended. The entry stays at least until `retire`."""
        self._unfinished[job] = CachedResult(model)

    def retire(self, job: int) -> None:
        """Record that a job has ended, so that its entry may be dropped to make room."""
        self._ended[job] = self._unfinished.pop(job)
        self.trim()

    def remove(self, job: int) -> None:
        """Drop the entry of a job that has ended and is being deleted."""
        self._ended.pop(job, None)

    def of(self, job: int) -> CachedResult:
        """Return a job's entry. An ended job whose entry is gone gets a new, empty entry."""
        if job in self._unfinished:
            return self._unfinished[job]
        self._ended.setdefault(job, CachedResult())
        self._ended.move_to_end(job)
        return self._ended[job]

    async def answer(
        self,
        job: int,
        route: str,
        version: Callable[[], object],
        make: Callable[[], Awaitable[tuple[bytes, bool]]],
    ) -> bytes:
        """Return an answer that all clients share for as long as `version()` stays the same.

        `make` returns a new answer, and whether it is complete. Only one is made at a time.
        """
        shared = self.of(job).answers.setdefault(route, _SharedAnswer())
        begun_earlier = shared.begun
        try:
            async with shared.lock:
                # An answer that was begun after this request came is new enough for the request.
                if shared.number <= begun_earlier and (current := version()) != shared.version:
                    shared.begun += 1
                    shared.body, is_complete = await make()
                    shared.number, shared.version = shared.begun, current if is_complete else None
                return shared.body
        finally:
            self.trim()

    def trim(self) -> None:
        """Drop the least recently used entries of ended jobs, until the rest are within the limits.

        The newest entry stays whatever its size, and so does every entry that is in use.
        """
        size = sum(entry.size for entry in self._ended.values())
        for job, entry in list(self._ended.items())[:-1]:
            if len(self._ended) <= _MOST_ENDED_JOBS and size <= _MOST_ENDED_BYTES:
                return
            if not entry.is_in_use:
                size -= self._ended.pop(job).size
