"""Encodes what is stored of a task. A large answer is made in a reader, once for all clients."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path

from service.encoding import to_json
from service.errors import not_found
from service.jobs.coordinator import Coordinator, Kind
from service.jobs.incumbent import stored_solutions
from service.jobs.solver_log import log_text
from service.jobs.stored_front import stored_front
from service.storage.store import Store, StoredTask

Build = Callable[[Store, StoredTask], bytes]

LARGE = 20_000  # numbers; encoding more would hold up other requests for several milliseconds
_MOST_SOLUTIONS = 10
_NUMBERS_BY_LINE = 50  # a line of a log takes as long to make as this many numbers


class SharedAnswers:
    """The answers about a coordinator's tasks, as bytes."""

    def __init__(self, coordinator: Coordinator) -> None:
        self._coordinator, self._store = coordinator, coordinator.store

    async def view(self, kind: Kind, identifier: str) -> bytes:
        """Return the task's view. That of a large task is as it was last saved."""
        task = self._coordinator.find_live(kind, identifier)
        number = task.number if task else self._coordinator.entry(kind, identifier).number
        if (task and task.state == "queued") or self._store.view_size(number) <= LARGE:
            return to_json(self._coordinator.view(kind, identifier))
        return await self._shared(self._coordinator.entry(kind, identifier), _view, kind)

    async def solutions(self, job: StoredTask) -> bytes:
        return await self._made(
            job, _solutions, _MOST_SOLUTIONS * self._store.variables(job.number)
        )

    async def front(self, job: StoredTask) -> bytes:
        size = (job.summary["front_size"] or 0) * self._store.variables(job.number)
        return await self._made(job, _front, size)

    async def log(self, job: StoredTask) -> bytes:
        improvements = (job.summary["incumbent"] or {}).get("number", 0)
        return await self._made(job, log_text, _NUMBERS_BY_LINE * improvements)

    async def _made(self, job: StoredTask, build: Build, size: int) -> bytes:
        return build(self._store, job) if size <= LARGE else await self._shared(job, build)

    async def _shared(self, entry: StoredTask, build: Callable[..., bytes], *more: Kind) -> bytes:
        coordinator, identifier = self._coordinator, entry.summary["id"]
        given = functools.partial(build, *more), self._store.folder, entry.kind, identifier

        def version() -> object:
            latest = coordinator.entry(coordinator.kinds[entry.kind], identifier)
            return latest.summary, self._store.log_length(entry.number)

        async def make() -> tuple[bytes, bool]:
            return await coordinator.read(_from_folder, *given), True

        return await coordinator.results.answer(entry.number, build.__name__, version, make)


def _from_folder(build: Build, folder: Path, kind: str, identifier: str) -> bytes:
    """Build an answer in a reader, which opens the service's store for itself."""
    with contextlib.closing(Store(folder, read_only=True)) as store:
        if (entry := store.find(kind, identifier)) is None:
            raise not_found(kind, identifier)
        return build(store, entry)


def _view(kind: Kind, store: Store, entry: StoredTask) -> bytes:
    return to_json(kind.recall(store, entry))


def _solutions(store: Store, entry: StoredTask) -> bytes:
    return to_json({"solutions": stored_solutions(store, entry)})


def _front(store: Store, entry: StoredTask) -> bytes:
    return to_json(stored_front(store, entry))
