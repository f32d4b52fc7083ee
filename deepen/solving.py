"""`deepen.solve`: one call from a problem to its answer."""

from __future__ import annotations

import contextlib
import os
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, Protocol

from deepen import engine
from deepen.errors import DeepenError, warn
from deepen.interrupts import keyboard_interrupts
from deepen.plain import plain, with_plain_inputs
from deepen.simulators.evaluators import Evaluators, Functions, Record, Source
from deepen.simulators.request import Simulators

if TYPE_CHECKING:
    from deepen.client import Client
    from deepen.results import Job
    from deepen.sending import Problem

_REFRESH = 0.2  # the most seconds that one wait for a call from the engine lasts


class _Search(Protocol):
    """A running job, either in a local engine or on a service."""

    def latest(self, wait: bool) -> Job | str | None:
        """Return the job's latest state, or a notice for the user.

        Without `wait`, return None if there is no update.
        """

    def source(self, names: Iterable[str]) -> Source:
        """Return the source of the job's calls to the functions with these names."""

    def cancel(self) -> None:
        """Ask the job to stop."""


def solve(
    problem: Problem,
    *,
    url: str | None = None,
    token: str | None = None,
    callback: Callable[[Job], object] | None = None,
    progress: bool | None = None,
    plugins: Iterable[str | os.PathLike[str]] = (),
    functions: Functions | None = None,
    calls_file: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Job:
    """Solve a problem, and return the ended job.

    Ctrl-C ends the search early, and the job keeps its best point. While the problem is still being
    read, there is no job yet, so the KeyboardInterrupt reaches the caller.

    Args:
        problem: A `Model`, a document, a file's path or bytes, or a name from the catalogue.
        url: The address of a service to solve on. By default, this machine's cores are used.
        token: The access token of that service.
        callback: A function that gets the job whenever its point has improved. It ends the job by
            returning True.
        progress: Whether to show progress. By default it is shown in a terminal or a notebook.
        plugins: Names or paths of modules with functions marked by `deepen.function`. They cannot
            be used together with `url`.
        functions: The functions that a document declares, by name. A `Model` already holds its own.
            They are evaluated on this machine, `workers` at a time.
        calls_file: A file that keeps every call of those functions, for a later solve to reuse.
        **options: The job's options, such as `time_limit`, `target`, `data` and `start`. If no
            limit is given, the job stops once the search has stalled.
    """
    simulators = Simulators(problem, functions, calls_file)
    return run_job(problem, options, simulators, url, token, callback, progress, plugins)


def run_job(
    problem: Problem,
    options: dict[str, Any],
    simulators: Simulators,
    url: str | None = None,
    token: str | None = None,
    callback: Callable[[Job], object] | None = None,
    progress: bool | None = None,
    plugins: Iterable[str | os.PathLike[str]] = (),
    interruptible: bool = True,
) -> Job:
    """Run a job locally or on the service at `url`, and return the ended job.

    If `interruptible`, the first Ctrl-C cancels the job, which is then returned. Otherwise the
    KeyboardInterrupt reaches the caller.
    """
    from deepen.results import constraints_in

    stall_unless_limited(options)
    simulators.extend(options)
    modules = local_plugins(plugins, url)
    opened = (
        _on_service(problem, options, url, token) if url else _in_engine(problem, options, modules)
    )
    solved = constraints_in(problem)
    with keyboard_interrupts(), opened as search:
        job = _follow_to_end(search, simulators, not url, callback, progress, interruptible)
    job._solved = solved
    return job


def local_plugins(plugins: Iterable[str | os.PathLike[str]], url: str | None) -> tuple[str, ...]:
    """Return the names or paths of plug-ins as text, after checking that the solve is local."""
    modules = tuple(os.fspath(module) for module in plugins)
    if url and modules:
        raise DeepenError("code is never sent to a service: give --plugin to `deepen serve`")
    return modules


def stall_unless_limited(options: dict[str, Any]) -> None:
    """Turn on `stop_on_stall` by default if the options set no limit on time or work."""
    limits = "time_limit", "max_probes", "max_calls", "probes"
    if all(options.get(limit) is None for limit in limits):
        options.setdefault("stop_on_stall", True)


def _follow_to_end(
    search: _Search,
    simulators: Simulators,
    alone: bool,
    callback: Callable[[Job], object] | None,
    progress: bool | None,
    interruptible: bool,
) -> Job:
    """Show progress, call the callback and evaluate calls until the job ends. Return the job.

    `alone` says that no other client evaluates calls for this job.
    """
    from deepen.progress import ProgressDisplay

    told, begun, cancelled = None, False, False
    dismissed = False  # the callback has ended the job, and is not called again
    evaluators: Evaluators | None = None
    with ProgressDisplay.for_python(progress) as shown, contextlib.ExitStack() as stack:
        while True:
            try:
                job = search.latest(wait=cancelled or not (evaluators and evaluators.inline))
                if isinstance(job, str):
                    shown.notice(job)
                elif job:
                    shown(job)
                    if (
                        callback
                        and not dismissed
                        and job.incumbent
                        and (job.incumbent.elapsed, job.objective) != told
                    ):
                        told = job.incumbent.elapsed, job.objective
                        if callback(job) is True:
                            cancelled = dismissed = True
                            search.cancel()
                    if job.done:
                        return job
                    if not begun:
                        begun, source = (
                            True,
                            search.source(simulators.functions.keys() & job.functions),
                        )
                        workers = job.options["workers"] or 1
                        if evaluators := simulators.evaluators(job, source, workers, alone):
                            stack.enter_context(evaluators.running())
                if evaluators and not cancelled and not (job and evaluators.inline):
                    evaluators.turn()
            except KeyboardInterrupt:
                if not interruptible or (alone and not begun):  # a problem that is still being read
                    raise
                interruptible, cancelled = False, True
                search.cancel()


@contextlib.contextmanager
def _in_engine(
    problem: Any, options: dict[str, Any], plugins: tuple[str, ...]
) -> Iterator[_Search]:
    """Start a job in a local engine, and yield its search."""
    with engine.borrowed(plugins) as process:
        options.pop("idempotency_key", None)
        source, given = engine.source_of(problem), plain(with_plain_inputs(problem, options))
        process.begin(source, given)
        yield _LocalSearch(process)


class _LocalSearch:
    """A job in a local engine. It is also the `Source` of that job's calls."""

    def __init__(self, process: engine.Engine) -> None:
        self._process, self._point = process, None
        self._warned: set[str] = set()
        self._ended: Job | None = None
        self._thread = threading.local()  # `waiting` is true while a thread's claim is unanswered

    def latest(self, wait: bool) -> Job | str | None:
        from deepen.history import History
        from deepen.results import Job

        if self._ended or not (message := self._process.receive(wait)):
            return self._ended
        kind, *details = message
        if kind == "notice":
            return str(details[0])
        view = details[0]
        if view["incumbent"]:  # the engine sends each point only once
            self._point = view["incumbent"].setdefault("x", self._point)
        job = Job.model_validate(view)
        if kind == "ended":
            job._history, job._solutions, job._calls, job._front = map(History, details[1:])
            self._ended = job
        for warning in job.warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                warn(warning)
        return job

    def cancel(self) -> None:
        self._process.cancel()

    def source(self, names: Iterable[str]) -> Source:
        return self

    def claim(self) -> Record | None:
        if not getattr(self._thread, "waiting", False):
            self._thread.waiting = True
            self._process.send("claim")
        with contextlib.suppress(queue.Empty):
            kind, *details = self._process.calls.get(timeout=_REFRESH)
            self._thread.waiting = kind != "call"
            return next(iter(details), None)
        return None

    def holding(self, call: Record) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def answer(self, call: Record, answer: Record) -> None:
        self._process.send("answer", call["number"], answer)


@contextlib.contextmanager
def _on_service(
    problem: Any, options: dict[str, Any], url: str, token: str | None
) -> Iterator[_Search]:
    """Submit a job to a service, and yield its search. An exception cancels the job."""
    from deepen.client import Client

    with Client(url, token) as client:
        search = _RemoteSearch(client, client.submit(problem, **options))
        try:
            yield search
        except BaseException:
            with contextlib.suppress(DeepenError):
                search.cancel()
            raise


class _RemoteSearch:
    """A job on a service."""

    def __init__(self, client: Client, job: Job) -> None:
        self._client, self._job, self._due = client, job, True

    def latest(self, wait: bool) -> Job | None:
        if not wait:  # fetch the job only every other time, so that a call is made in between
            self._due = not self._due
            if not self._due:
                return None
        job = self._client.next_view(self._job, hold=wait)
        return self._client.explained(job) if job.done else job

    def source(self, names: Iterable[str]) -> Source:
        return self._client.call_source(self._job, names)

    def cancel(self) -> None:
        self._client.cancel(self._job)
