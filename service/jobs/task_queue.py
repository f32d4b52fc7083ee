"""The unfinished tasks of each user, in order: which start next, and why the others wait."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Iterator

from scheduler.shares import Demand, shares_by_user
from service.jobs.task import AnyTask, Wait
from workers.pool.dispatcher import Dispatcher

# A task that has started keeps its problem in memory while it waits. So a user may have only this
# many started tasks for each worker, however often a higher priority displaces them.
_STARTED_BY_WORKER = 8


def _order(task: AnyTask) -> tuple[int, int]:
    return -task.options.priority, task.number


def _demand(task: AnyTask) -> Demand:
    return Demand(task.options.priority, task.wanted_workers)


class TaskQueue:
    """Every task that has not ended, whether it has started or not."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._tasks: dict[int, list[AnyTask]] = {}  # by owner, in `_order`
        self._started: dict[int, set[AnyTask]] = {}  # by owner

    def __iter__(self) -> Iterator[AnyTask]:
        return itertools.chain.from_iterable(self._tasks.values())

    @property
    def users(self) -> list[int]:
        return list(self._tasks)

    def add(self, task: AnyTask) -> None:
        bisect.insort(self._tasks.setdefault(task.owner, []), task, key=_order)
        self._started.setdefault(task.owner, set())
        task.explain_wait = self._wait_of

    def mark_started(self, task: AnyTask) -> None:
        self._started[task.owner].add(task)

    def remove(self, task: AnyTask) -> None:
        del self._tasks[task.owner][self._index(task)]
        self._started[task.owner].discard(task)
        if not self._tasks[task.owner]:
            del self._tasks[task.owner], self._started[task.owner]

    def _index(self, task: AnyTask) -> int:
        return bisect.bisect_left(self._tasks.get(task.owner, ()), _order(task), key=_order)

    def unstarted(self, user: int) -> int:
        return len(self._tasks.get(user, ())) - len(self._started.get(user, ()))

    def has_vacancy(self, user: int) -> bool:
        """Return whether one more task of this user could expect to start at once."""
        return len(self._tasks.get(user, ())) < self._dispatcher.available

    def due(self) -> list[AnyTask]:
        """Return the tasks that have not started, and that should have a worker now.

        Workers that are still finishing the runs of an ended task do not count.
        """
        workers = self._dispatcher.available
        lines = [self._tasks[u][:workers] for u in self._dispatcher.turns.ordered(self._tasks)]
        shares = shares_by_user(workers, [[*map(_demand, line)] for line in lines])
        return [
            task
            for task, share in zip(itertools.chain(*lines), itertools.chain(*shares), strict=True)
            if share
            and task not in (started := self._started[task.owner])
            and len(started) < _STARTED_BY_WORKER * workers
        ]

    def _wait_of(self, task: AnyTask) -> Wait:
        """Return why a task has no worker, and its place among its owner's tasks that have none."""
        working = [other for other in self._started.get(task.owner, ()) if other.has_workers]
        place = 1 + self._index(task) - sum(_order(other) < _order(task) for other in working)
        pool = self._dispatcher.pool
        if task.preparing:
            return Wait(task.preparing, place)
        if not pool.warm:
            empty = "the service has no workers, until an administrator adds some"
            return Wait(
                pool.trouble or ("the workers are starting" if pool.count else empty), place
            )
        if working or len(self._tasks) == 1:
            return Wait("the workers are busy with earlier jobs, or jobs of higher priority", place)
        return Wait("it is the turn of other users", place)
