"""The engine behind every solve without a service: a coordinator with workers on this machine.

`service.local` drives it for the command line, and `service.embedded` for `deepen.solve`.
"""

from __future__ import annotations

import asyncio
import contextlib
import functools
import logging
import math
from collections.abc import Callable, Sequence

from problems import collector, plugins
from service.batches.records import stored_results
from service.config import Config
from service.intake.names import VariableNames
from service.intake.submission import Submission
from service.jobs.coordinator import Coordinator, Kind, read_here
from service.jobs.stored_front import stored_front
from service.jobs.task import AnyTask
from service.results.explainer import Explainer
from service.storage.store import Json, Store
from workers import compiling
from workers.pool.processes import ProcessPool
from workers.processors import processors
from workers.search.contract import PUBLISHED, Algorithm

_FEWEST_PROCESSES = 4  # for a batch of fewer scenarios, which the spare workers join
_REFRESH = 0.1  # the most seconds between two calls of a watcher

# Callers learn of trouble from the answer. Without a handler, Python would also print it.
logging.getLogger("deepen").addHandler(logging.NullHandler())


class LocalEngine:
    """Carries out tasks, one after another. Only one event loop may use it.

    It keeps its store in memory, and starts with one worker thread for each processor. For a job
    that counts calls, it adds threads until every lane has one. An engine for batches has worker
    processes in place of threads, and only as many as its batches can use.
    """

    def __init__(
        self, modules: Sequence[str], tell: compiling.Tell = str, for_batches: bool = False
    ) -> None:
        """`modules` are the plug-ins, which `submit` loads. Raise `StartError` for a bad limit.

        `tell` is given a line of progress whenever kernels must be compiled.
        """
        config = Config.for_one_user()
        with collector.sparse():  # this loads numba
            from workers.pool.threads import ThreadPool

        self.store = Store()
        self._modules, self._started = modules, False
        self._size = 0 if for_batches else processors()  # the usual number of workers
        self._pool = (ProcessPool if for_batches else ThreadPool)(self._size, modules)
        self.coordinator = Coordinator(config, self.store, self._pool, read_here, [])
        self.coordinator.runner.on_compiling = self._tell = functools.cache(tell)  # each line once

    def load_plugins(self) -> None:
        """Load the plug-ins unless a task has run already, and forget their remembered values."""
        if not self._started:
            plugins.load(self._modules)
        plugins.forget_values()

    async def submit(self, kind: Kind, sent: Submission) -> AnyTask:
        """Read a problem and return its queued task, or raise `ProblemError`."""
        self.load_plugins()
        self._choose_kernels(
            sent.options.get("algorithm") if isinstance(sent.options, dict) else None
        )
        task = self.coordinator.live[(await self.coordinator.submit(kind, sent))["id"]]
        if getattr(task.options, "counting", None):
            # A plug-in may only wait, so a job that counts calls gets a thread for every lane.
            self._pool.scale(max(task.wanted_workers or 0, self._pool.count))
        elif scenarios := task.summary().get("scenarios"):
            useful = min(max(scenarios, _FEWEST_PROCESSES), task.wanted_workers or math.inf)
            self._size = max(self._size, int(min(processors(), useful)))
            self._pool.scale(self._size)
        return task

    def _choose_kernels(self, algorithm: object) -> None:
        """Have the workers load only the kernels of this algorithm, given as a user wrote it.

        Workers that loaded other kernels are replaced. A task stays in the queue until a worker is
        warm, so loading never counts against its time limit.
        """
        # The published searches share one set of kernels, and the other algorithms share another.
        needed: Algorithm = "csa" if str(algorithm).strip().lower() in PUBLISHED else "auto"
        if needed != self._pool.only:
            compiling.ensure(compiling.first_parts(needed), self._tell)
            self._pool.only = needed
            self._pool.scale(0)
            self._pool.scale(self._size)

    async def follow(
        self,
        task: AnyTask,
        watch: Callable[[], object],
        is_cancelled: Callable[[], bool],
        pause: float = 0.0,
    ) -> None:
        """Run a task until it ends, and cancel it once `is_cancelled()` is true.

        `watch` is called after each change and at regular times, at least `pause` seconds apart.
        """
        if not self._started:
            self._started = True
            self.coordinator.start(resume=False)
        while not task.ended.is_set():
            changed = task.changed
            watch()
            if self._pool.trouble and not self._pool.warm:
                task.end("error", self._pool.trouble)
            elif is_cancelled():
                await self.coordinator.cancel(type(task), task.id)
            if pause:
                await self.coordinator.wait(type(task), task.id, pause)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_REFRESH):
                    await changed.wait()

    async def answer(self, task: AnyTask) -> Json:
        """Return the view of an ended task, with its incumbent explained in full."""
        view = self.coordinator.view(type(task), task.id)
        if view.get("incumbent"):
            view["incumbent"] = await Explainer(self.coordinator).incumbent(task.id)
        return view

    def results(self, batch: AnyTask) -> list[Json]:
        """Return the result of each scenario of an ended batch, with its point's labels."""
        entry = self.coordinator.entry(type(batch), batch.id)
        names = VariableNames(self.store.layout(batch.number))
        results = stored_results(self.store, entry, names, 0, entry.summary["scenarios"])
        for result in results:
            (result["incumbent"] or {}).update(names.labels)
        return results

    def front(self, job: AnyTask) -> list[Json]:
        """Return the points of an ended job's front, or none if it asked for no front."""
        entry = self.coordinator.entry(type(job), job.id)
        return stored_front(self.store, entry)["front"] if entry.summary["front_size"] else []

    async def forget(self, task: AnyTask) -> None:
        """Delete an ended task, and end any extra threads that it had."""
        self._pool.scale(self._size)
        await self.coordinator.delete(type(task), task.id)

    async def close(self) -> None:
        with contextlib.closing(self.store):
            await self.coordinator.close()
            await self._pool.close()
