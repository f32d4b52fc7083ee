"""The client of a Deepen service."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Protocol, Self, TypeVar, overload, runtime_checkable
from urllib.parse import quote

from deepen import files
from deepen.errors import DeepenError, warn
from deepen.history import History
from deepen.results import Description, Improvement, Incumbent, Job, Pool, Profile, Task
from deepen.simulators.evaluators import Functions
from deepen.simulators.remote import RemoteCalls
from deepen.simulators.request import Simulators, records_of
from deepen.transport import Patience, Transport, encode

DEFAULT_URL = "http://127.0.0.1:8000"
LONGEST_HOLD = 20.0  # seconds; proxies cut requests that are silent for much longer
REFRESH = 0.2  # seconds between calls of a watcher
PAGE = 100
_RECORDS = (("history", "improvements"), ("solutions", "solutions"), ("calls", "calls"))
_ENOUGH = object()  # a watcher returns it to end the wait


@runtime_checkable
class Modelled(Protocol):
    """A `Model`, which is named so here that a client loads no NumPy."""

    def document(self) -> dict[str, Any]: ...


Problem = Modelled | Mapping[str, Any] | str | os.PathLike[str] | bytes | files.File
Watcher = Callable[[Any], object]
TaskT = TypeVar("TaskT", bound=Task)


class Client:
    """Talks to one service. Threads may share it. A job may be given as a `Job` or by its id.

    `url` and `token` default to DEEPEN_URL and DEEPEN_TOKEN. `timeout` is how many seconds a
    silent or restarting service is waited for; it puts no limit on a job.
    Each warning of a job is issued once, as a `DeepenWarning`, when the client first sees it.
    """

    def __init__(
        self, url: str | None = None, token: str | None = None, timeout: float = 60.0
    ) -> None:
        self._connect = functools.partial(
            Transport,
            url or os.environ.get("DEEPEN_URL") or DEFAULT_URL,
            token or os.environ.get("DEEPEN_TOKEN"),
            timeout,
        )
        self._transport = self._connect()
        self._call = self._transport.call
        self._timeout = timeout
        self._warned: set[tuple[str, str]] = set()
        self.url = self._transport.url

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.close()

    def submit(
        self, problem: Problem, *, idempotency_key: str | None = None, **options: Any
    ) -> Job:
        """Start a job on a model, a document, a file or a catalogue name; return at once.

        `start` may be `{name: value}`, an `Incumbent`, or an earlier job to go on from.
        """
        if options.get("start") is not None:
            options["start"] = self._start(options["start"])
        if options.get("calls") is not None:
            options["calls"] = records_of(options["calls"])
        headers = {"Idempotency-Key": idempotency_key} if idempotency_key else {}
        return self._seen(Job.model_validate(self._send("/v1/jobs", problem, options, headers)))

    def solve(self, problem: Problem, **options: Any) -> Job:
        """Submit a problem, and return the ended job with its constraints and definitions.

        Ctrl-C cancels the job, which keeps its incumbent.
        """
        job = self.submit(problem, **options)
        try:
            if isinstance(problem, Modelled) and job.functions.keys() & getattr(
                problem, "functions", ()
            ):
                job = self.evaluate(job, problem, job.options["workers"] or 1)
            else:
                job = self.wait(job)
        except KeyboardInterrupt:
            self.cancel(job)
            raise
        return self.explained(job)

    def job(self, job: Job | str) -> Job:
        """The job as it is now."""
        return self._seen(Job.model_validate(self._call("GET", _path(job))))

    def jobs(self, state: str | None = None) -> Iterator[Job]:
        """Every job, newest first. Their incumbents come without `x`."""
        return map(Job.model_validate, self._pages("jobs", state))

    @overload
    def wait(
        self, task: Job | str, timeout: float | None = None, *, watch: Watcher | None = None
    ) -> Job: ...
    @overload
    def wait(
        self, task: Profile, timeout: float | None = None, *, watch: Watcher | None = None
    ) -> Profile: ...
    def wait(
        self,
        task: Job | Profile | str,
        timeout: float | None = None,
        *,
        watch: Watcher | None = None,
    ) -> Job | Profile:
        """A job or profile once it has ended, or as it is after `timeout` seconds.

        `watch` is called with it as it is, several times a second until then.
        """
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        patience = Patience(self._timeout)
        while True:
            hold = min(max(deadline - time.monotonic(), 0.0), REFRESH if watch else LONGEST_HOLD)
            try:
                answer = self._call("GET", _path(task), hold=hold, params={"wait": f"{hold:.3f}"})
            except DeepenError as error:
                if time.monotonic() >= deadline:
                    raise
                patience.bear(error)
                continue
            patience.answered()
            latest = self._seen(_same_kind(task, answer))
            if latest.done or time.monotonic() >= deadline:
                return latest
            if watch and watch(latest) is _ENOUGH:
                return latest

    def next_view(self, job: Job, hold: bool = True) -> Job:
        """The job in a moment, or as soon as it ends. Like `wait`, it outlasts a restart."""
        with contextlib.suppress(DeepenError):
            if not hold:
                return self.job(job)
        return self.wait(job, watch=lambda _: _ENOUGH)

    def evaluate(self, job: Job | str, functions: Modelled | Functions, workers: int = 1) -> Job:
        """Evaluate these functions, or a model's, for a job until it ends. Others may do so too."""
        job = self.job(job)
        simulators = Simulators(
            functions, None if isinstance(functions, Modelled) else functions, None
        )
        source = self.call_source(job, simulators.functions.keys() & job.functions)
        if (evaluators := simulators.evaluators(job, source, workers, all_=False)) is None:
            theirs = [name for name, own in job.functions.items() if own["external"]]
            raise DeepenError(f"job {job.id} needs none of these functions, but {theirs}")
        with evaluators.running():
            while not (job := self.next_view(job, hold=not evaluators.inline)).done:
                evaluators.turn()
        return job

    def call_source(self, job: Job, names: Iterable[str]) -> RemoteCalls:
        return RemoteCalls(self._transport, _path(job), names, self._timeout)

    def improvements(self, job: Job | str, after: int = 0) -> Iterator[Improvement]:
        """Each improvement past number `after`, once and in order, live until the job ends."""
        patience = Patience(self._timeout)
        while True:
            try:
                for kind, data in self._transport.events(f"{_path(job)}/events", after):
                    patience.answered()
                    if kind in ("progress", "end"):
                        self._seen(Job.model_validate(data))
                    if kind == "end":
                        return
                    if kind == "improvement":
                        after = data["number"]
                        yield Improvement.model_validate(data)
                raise DeepenError(f"{self.url} closed the stream before the job ended")
            except DeepenError as error:
                patience.bear(error)

    def incumbent(self, job: Job | str) -> Incumbent | None:
        """The best point so far, with definitions, constraints and duals; None without one."""
        if self.job(job).incumbent is None:
            return None
        return Incumbent.model_validate(self._call("GET", f"{_path(job)}/incumbent"))

    def problem(self, job: Job | str) -> dict[str, Any]:
        """The job's problem, in a form that `submit` takes."""
        return self._call("GET", f"{_path(job)}/problem")

    @overload
    def cancel(self, task: Job | str) -> Job: ...
    @overload
    def cancel(self, task: Profile) -> Profile: ...
    def cancel(self, task: Job | Profile | str) -> Job | Profile:
        """Stop a job or profile, and keep what it has found."""
        return self._seen(_same_kind(task, self._call("POST", f"{_path(task)}/cancel")))

    def delete(self, task: Job | Profile | str) -> None:
        """Remove a job or profile for good."""
        self._call("DELETE", _path(task))

    def check(self, problem: Problem) -> Description:
        """Read a problem without solving it; a bad one raises `DeepenError`."""
        found = Description.model_validate(self._send("/v1/problems/check", problem, {}, {}))
        for warning in found.warnings:
            warn(warning)
        return found

    def catalogue(self) -> dict[str, str]:
        """The description of each built-in problem, by name."""
        problems = self._call("GET", "/v1/problems")["problems"]
        return {problem["name"]: problem["description"] for problem in problems}

    def workers(self) -> Pool:
        return Pool.model_validate(self._call("GET", "/v1/workers"))

    def scale(self, count: int) -> Pool:
        """Ask for `count` workers; running jobs follow."""
        return Pool.model_validate(self._call("PUT", "/v1/workers", {"count": count}))

    def submit_profile(self, problem: Problem, target: float, **options: Any) -> Profile:
        """Start measuring how soon 1 to 1,024 workers would reach `target`."""
        options["target"] = target
        return self._seen(Profile.model_validate(self._send("/v1/profiles", problem, options, {})))

    def profile(self, profile: Profile | str) -> Profile:
        """The profile as it is now."""
        return self._seen(Profile.model_validate(self._call("GET", _path(profile, "profiles"))))

    def profiles(self, state: str | None = None) -> Iterator[Profile]:
        """Every profile, newest first."""
        return map(Profile.model_validate, self._pages("profiles", state))

    def explained(self, job: Job) -> Job:
        """Return the job with all that `incumbent` tells of its point. It outlasts a restart."""
        patience = Patience(self._timeout)
        while job.incumbent:
            try:
                return job.model_copy(update={"incumbent": self.incumbent(job)})
            except DeepenError as error:
                patience.bear(error)
        return job

    def _records(self, identifier: str, route: str, key: str) -> list[dict[str, Any]]:
        """On a connection of its own, since a job may outlast its client."""
        records: list[dict[str, Any]] = []
        with contextlib.closing(self._connect()) as transport:
            page: Any = {"next": 0}
            while page.get("next") is not None:
                path = f"{_path(identifier)}/{route}"
                page = transport.call("GET", path, params={"after": page["next"]})
                records += page[key]
        return records

    def _seen(self, task: TaskT) -> TaskT:
        if isinstance(task, Job):
            task._history, task._solutions, task._calls = (
                History(functools.partial(self._records, task.id, *part)) for part in _RECORDS
            )
        for warning in task.warnings:
            if (task.id, warning) not in self._warned:
                self._warned.add((task.id, warning))
                warn(warning)
        return task

    def _send(
        self, path: str, problem: Problem, options: dict[str, Any], headers: dict[str, str]
    ) -> Any:
        file = files.file_of(problem)
        problem = problem.document() if isinstance(problem, Modelled) else problem
        if file is None:
            return self._call("POST", path, {"problem": problem, **options}, headers=headers)
        # The service decodes the file, so that it means the same here as anywhere else.
        form = {"options": encode(options).decode()}
        contents = {"file": file.content, "col": file.col, "row": file.row}
        parts = {part: (file.name, data) for part, data in contents.items() if data is not None}
        return self._call("POST", f"{path}/upload", data=form, files=parts, headers=headers)

    def _start(self, start: Any) -> Any:
        if isinstance(start, Job | str):
            job = self.job(start)
            if job.incumbent is None:
                raise DeepenError(f"job {job.id} has no point to go on from", field="start")
            start = job.incumbent
        return start.x if isinstance(start, Incumbent) else start

    def _pages(self, kind: str, state: str | None) -> Iterator[Any]:
        query = {"state": state} if state else {}
        while True:
            page = self._call("GET", f"/v1/{kind}", params={"limit": PAGE, **query})
            yield from page[kind]
            if page["next"] is None:
                return
            query["cursor"] = page["next"]


def _path(task: Task | str, kind: str = "jobs") -> str:
    identifier = task if isinstance(task, str) else task.id
    kind = "profiles" if isinstance(task, Profile) else kind
    if not identifier.strip("."):  # these would name the list, or its parent
        raise DeepenError(f"{identifier!r} is not an id", status=404)
    return f"/v1/{kind}/{quote(identifier, safe='')}"


def _same_kind(task: Task | str, answer: Any) -> Job | Profile:
    return (Profile if isinstance(task, Profile) else Job).model_validate(answer)
