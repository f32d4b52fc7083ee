"""Runs one task on a `LocalEngine` in this process, as the command line does without a URL."""

from __future__ import annotations

import asyncio
import signal
import threading
from collections.abc import Callable, Sequence
from typing import Any

from deepen.interrupts import on_interrupt
from problems import plugins as plugin_functions
from problems.errors import ProblemError
from service.batches.batch import Batch
from service.config import Config
from service.intake import submission
from service.intake.calls import external_names
from service.jobs.coordinator import Kind
from service.jobs.job import Job
from service.jobs.task import AnyTask
from service.local_engine import LocalEngine
from service.storage.store import Json
from workers import compiling

Watcher = Callable[[Json], None]

_PAUSE = 0.02  # the fewest seconds between calls of a watcher, which redraws a terminal


def solve(
    problem: Any,
    options: Json,
    plugins: Sequence[str] = (),
    on_progress: Watcher | None = None,
    tell: compiling.Tell = str,
) -> Json:
    """Solve a problem, and return the ended job with each constraint's value.

    Ctrl-C cancels the job, which is then still returned. `tell` is given a line of progress
    whenever kernels must be compiled.
    """
    return asyncio.run(_carry_out(Job, problem, options, plugins, on_progress, tell))


def solve_many(
    problem: Any,
    options: Json,
    plugins: Sequence[str] = (),
    on_progress: Watcher | None = None,
    tell: compiling.Tell = str,
) -> Json:
    """Solve the scenarios in `options`, and return the ended batch with all its `results`."""
    return asyncio.run(_carry_out(Batch, problem, options, plugins, on_progress, tell))


def profile(
    problem: Any,
    options: Json,
    plugins: Sequence[str] = (),
    on_progress: Watcher | None = None,
    tell: compiling.Tell = str,
) -> Json:
    """Measure a profile of a problem, and return the ended profile."""
    from service.profiles import Profile

    return asyncio.run(_carry_out(Profile, problem, options, plugins, on_progress, tell))


def check(problem: Any, plugins: Sequence[str] = (), tell: compiling.Tell = str) -> Json:
    """Read a problem without solving it, and return its description."""
    plugin_functions.load(plugins)
    compiling.ensure(["presolve"], tell)
    return submission.check(submission.Submission(problem=problem), Config.for_one_user())


async def _carry_out(
    kind: Kind,
    problem: Any,
    options: Json,
    plugins: Sequence[str],
    watch: Watcher | None,
    tell: compiling.Tell,
) -> Json:
    sent = submission.Submission(problem=problem, options=options)
    engine = LocalEngine(plugins, tell, for_batches=kind is Batch)
    try:
        with on_interrupt(signal.default_int_handler):  # reading does not yield to the loop
            task = await engine.submit(kind, sent)
        if external := external_names(getattr(task, "functions", {})):
            hint = (
                "Give it to deepen.solve in `functions`, or have a client of a service evaluate it"
            )
            raise ProblemError(f"nothing here evaluates {external[0]}", "functions", hint=hint)
        await _follow(engine, task, watch)
        answer = await engine.answer(task)
        if answer["options"].get("front"):
            answer["front"] = engine.front(task)
        return answer | ({"results": engine.results(task)} if kind is Batch else {})
    finally:
        await engine.close()


async def _follow(engine: LocalEngine, task: AnyTask, watch: Watcher | None) -> None:
    """Wait for a task to end, and show its progress. Ctrl-C cancels it, and a second raises."""
    interrupted = threading.Event()

    def interrupt(*_: Any) -> None:
        if interrupted.is_set():
            raise KeyboardInterrupt
        interrupted.set()

    with on_interrupt(interrupt):
        await engine.follow(
            task, lambda: watch and watch(task.summary()), interrupted.is_set, _PAUSE
        )
