"""Solving without a service: the same coordinator and kernels, on threads of this process."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from problems import collector
from problems import plugins as plugin_functions
from problems.errors import ProblemError
from service.config import Config
from service.intake import submission
from service.intake.calls import external_names
from service.jobs.coordinator import Coordinator, Kind, read_here
from service.jobs.job import Job
from service.results.explainer import Explainer
from service.storage.store import Json, Store
from workers.cluster.processors import processors

Watcher = Callable[[Json], None]

_REFRESH = 0.1  # seconds between calls of a watcher

# Callers learn of trouble from the answer. Without a handler, Python would also print it.
logging.getLogger("deepen").addHandler(logging.NullHandler())


def solve(
    problem: Any, options: Json, plugins: Sequence[str] = (), on_progress: Watcher | None = None
) -> Json:
    """Solve a problem, and return the ended job with each constraint's value.

    Ctrl-C cancels the job, which is then still returned.
    """
    return asyncio.run(_carry_out(Job, problem, options, plugins, on_progress))


def profile(
    problem: Any, options: Json, plugins: Sequence[str] = (), on_progress: Watcher | None = None
) -> Json:
    """Measure a profile of a problem, and return the ended profile."""
    from service.profiles import Profile

    return asyncio.run(_carry_out(Profile, problem, options, plugins, on_progress))


def check(problem: Any, plugins: Sequence[str] = ()) -> Json:
    """Read a problem without solving it, and return its description."""
    plugin_functions.load(plugins)
    return submission.check(submission.Submission(problem=problem), Config.for_one_user())


async def _carry_out(
    kind: Kind, problem: Any, options: Json, plugins: Sequence[str], watch: Watcher | None
) -> Json:
    with collector.sparse():
        from workers.pool.threads import ThreadPool

    plugin_functions.load(plugins)
    pool = ThreadPool(processors(), plugins)
    with contextlib.closing(Store()) as store:
        coordinator = Coordinator(Config.for_one_user(), store, pool, read_here, [kind])
        sent = submission.Submission(problem=problem, options=options)
        with _on_interrupt(signal.default_int_handler):  # reading does not yield to the loop
            task = coordinator.live[(await coordinator.submit(kind, sent))["id"]]
        if external := external_names(getattr(task, "functions", {})):
            hint = (
                "Give it to deepen.solve in `functions`, or have a client of a service evaluate it"
            )
            raise ProblemError(f"nothing here evaluates {external[0]}", "functions", hint=hint)
        lanes = task.options.workers or pool.count
        # A plug-in may only wait, so a job that counts calls gets a thread for every lane.
        pool.count = lanes if getattr(task.options, "counting", None) else min(pool.count, lanes)
        pool.only = task.options.algorithm
        coordinator.start(resume=False)
        try:
            await _follow(coordinator, kind, task.id, watch)
        finally:
            await coordinator.close()
            await pool.close()
        return await answer(coordinator, kind, task.id, sent)


async def answer(
    coordinator: Coordinator, kind: Kind, name: str, sent: submission.Submission
) -> Json:
    """Return the view of an ended task, with its incumbent explained in full."""
    view = coordinator.view(kind, name)
    if view.get("incumbent"):
        view["incumbent"] = await Explainer(coordinator).incumbent(name, sent)
    return view


async def _follow(coordinator: Coordinator, kind: Kind, name: str, watch: Watcher | None) -> None:
    """Wait for a task to end, and show its progress. Ctrl-C cancels it, and a second raises."""
    task, pool, interrupted = coordinator.live[name], coordinator.pool, threading.Event()

    def interrupt(*_: Any) -> None:
        if interrupted.is_set():
            raise KeyboardInterrupt
        interrupted.set()

    with _on_interrupt(interrupt):
        while not task.ended.is_set():
            if watch:
                watch(task.summary())
            if pool.trouble and not pool.warm:
                task.end("error", pool.trouble)
            elif interrupted.is_set():
                await coordinator.cancel(kind, name)
            await coordinator.wait(kind, name, _REFRESH if task.elapsed > _REFRESH else 0.02)


@contextlib.contextmanager
def _on_interrupt(handler: Callable[..., Any]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
