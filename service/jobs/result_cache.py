"""What the service keeps in memory for each job, so that it can explain the job's point quickly."""

from __future__ import annotations

import asyncio
import collections
from dataclasses import dataclass, field
from typing import NamedTuple

# The limits on what is kept for all jobs that have ended.
_MOST_ENDED_JOBS = 100
_MOST_ENDED_BYTES = 128 * 2**20


class Answer(NamedTuple):
    """A job's best point with its definitions, constraints and duals, as JSON for clients."""

    number: int  # counts the job's answers from 1, in the order in which they were begun
    version: object  # identifies the incumbent, or is None if its explanation failed
    body: bytes


@dataclass
class CachedResult:
    """What is kept in memory to report one job's best point: its model and the latest response.

    Hold `lock` while you make a new response.
    """

    model: bytes | None = None  # the pickled `KeptModel`, from the reading of the job's problem
    answer: Answer | None = None  # the latest
    answers_begun: int = 0
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)

    @property
    def size(self) -> int:
        return len(self.model or b"") + (len(self.answer.body) if self.answer else 0)


class ResultCache:
    """An in-memory cache that lets the service report each job's best point quickly.

    For each job it holds the pickled model, which is needed to compute the definitions, constraints
    and duals at a point, and the latest JSON response. Every unfinished job has an entry. Ended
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

    def trim(self) -> None:
        """Drop the least recently used entries of ended jobs, until the rest are within the limits.

        The newest entry stays whatever its size, and so does every entry that is in use.
        """
        size = sum(entry.size for entry in self._ended.values())
        for job, entry in list(self._ended.items())[:-1]:
            if len(self._ended) <= _MOST_ENDED_JOBS and size <= _MOST_ENDED_BYTES:
                return
            if not entry.lock.locked():
                size -= self._ended.pop(job).size
