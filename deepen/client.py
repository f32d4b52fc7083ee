"""The client of a Deepen service."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self, TypeVar, overload
from urllib.parse import quote

from deepen.batches import Batch, plain_scenarios
from deepen.errors import DeepenError, warn
from deepen.filters import query_of
from deepen.history import History
from deepen.interrupts import keyboard_interrupts
from deepen.plain import with_plain_inputs
from deepen.results import (
    Description,
    Improvement,
    Incumbent,
    Job,
    Pool,
    Profile,
    Task,
    User,
    constraints_in,
)
from deepen.sending import Modelled, Problem, send_problem
from deepen.simulators.evaluators import Functions
from deepen.simulators.remote import RemoteCalls
from deepen.simulators.request import Simulators, records_of
from deepen.transport import RetryTimer, Transport

DEFAULT_URL = "http://127.0.0.1:8000"
LONGEST_HOLD = 20.0  # seconds; proxies cut requests that are silent for much longer
REFRESH = 0.2  # seconds between calls of a watcher
PAGE = 100
_RECORDS = (
    ("history", "improvements"), ("solutions", "solutions"), ("calls", "calls"), ("front", "front"),
)  # fmt: skip
_STOP_WAITING = object()  # a watcher returns this value to end the wait


Watcher = Callable[[Any], object]
TaskT = TypeVar("TaskT", bound=Task)


class Client:
    """A connection to one Deepen service. Several threads may share it.

    Wherever a method takes a job, it takes a `Job` or the job's id. Each warning of a job is issued
    once, as a `DeepenWarning`, when the client first sees it.

    Args:
        url: The service's address. The default is DEEPEN_URL, or else http://127.0.0.1:8000.
        token: The service's access token. The default is DEEPEN_TOKEN.
        timeout: The seconds to wait for a silent or restarting service. It does not limit a job.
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
        self._send = functools.partial(send_problem, self._transport)
        self._timeout = timeout
        self._warned: set[tuple[str, str]] = set()
        self.url = self._transport.url

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the client's connections. Its jobs keep running."""
        self._transport.close()

    def submit(
        self, problem: Problem, *, idempotency_key: str | None = None, **options: Any
    ) -> Job:
        """Start a job, and return it without waiting for it to end.

        Args:
            problem: A `Model`, a document, a file's path or bytes, or a name from the catalogue.
            idempotency_key: A key that makes the request safe to repeat. While the job exists, the
                same request with the same key returns that job again.
            **options: The job's options, such as `time_limit`. The option `start` may be `{name:
                value}`, an `Incumbent`, or an earlier job whose best point is used.
        """
        options = with_plain_inputs(problem, self._with_start(options))
        if options.get("calls") is not None:
            options["calls"] = records_of(options["calls"])
        headers = {"Idempotency-Key": idempotency_key} if idempotency_key else {}
        return self._seen(Job.model_validate(self._send("/v1/jobs", problem, options, headers)))

    def submit_batch(
        self,
        problem: Problem,
        scenarios: Any,
        *,
        idempotency_key: str | None = None,
        **options: Any,
    ) -> Batch:
        """Start solving a problem for each scenario, and return the batch without waiting.

        Args:
            problem: A problem with parameters, in any form that `submit` takes.
            scenarios: A list with a dict of new values for each scenario, a DataFrame with a row
                for each, or the path or the bytes of a CSV file.
            idempotency_key: As for `submit`.
            **options: The options of each scenario's solve, such as `time_limit`.
        """
        scenarios = plain_scenarios(scenarios)
        options = with_plain_inputs(problem, self._with_start(options), scenarios)
        headers = {"Idempotency-Key": idempotency_key} if idempotency_key else {}
        answer = self._send("/v1/batches", problem, options | {"scenarios": scenarios}, headers)
        return self._seen(Batch.model_validate(answer))

    def batch(self, batch: Batch | str) -> Batch:
        """Fetch and return the current state of a batch.

        Args:
            batch: The batch, or its id.
        """
        return self._seen(Batch.model_validate(self._call("GET", _path(batch, "batches"))))

    def batches(self, state: str | None = None, **filters: Any) -> Iterator[Batch]:
        """Return an iterator over the batches, newest first.

        Args:
            state: If given, only batches in this state are listed.
            **filters: As for `jobs`.
        """
        listed = self._pages("batches", query_of(state, **filters))
        return (self._linked(Batch.model_validate(batch)) for batch in listed)

    def solve(self, problem: Problem, **options: Any) -> Job:
        """Solve a problem, and return the ended job with its constraints and definitions.

        A model's own functions are evaluated on this machine. Ctrl-C cancels the job, which keeps
        its incumbent.

        Args:
            problem: A `Model`, a document, a file's path or bytes, or a name from the catalogue.
            **options: The job's options, as for `submit`.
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
        job = self.explained(job)
        job._solved = constraints_in(problem)
        return job

    def job(self, job: Job | str) -> Job:
        """Fetch and return the current state of a job.

        Args:
            job: The job, or its id.
        """
        return self._seen(Job.model_validate(self._call("GET", _path(job))))

    def jobs(self, state: str | None = None, **filters: Any) -> Iterator[Job]:
        """Return an iterator over the jobs, newest first. Their incumbents have an empty `x`.

        Args:
            state: If given, only jobs in this state are listed, such as "running".
            **filters: What else a listed job must have: its whole `name`, a part of its name in
                `search`, its `status`, its `owner`, a `tag` as "site=north" or several `tags` as a
                dict, and the earliest time of its submission in `since`.
        """
        listed = self._pages("jobs", query_of(state, **filters))
        return (self._linked(Job.model_validate(job)) for job in listed)

    def log(self, job: Job | str) -> str:
        """Return a job's log so far: its size, its presolve, its improvements and its end.

        Args:
            job: The job, or its id.
        """
        return str(self._call("GET", f"{_path(job)}/log", text=True))

    @overload
    def wait(
        self, task: Job | str, timeout: float | None = None, *, watch: Watcher | None = None
    ) -> Job: ...
    @overload
    def wait(
        self, task: TaskT, timeout: float | None = None, *, watch: Watcher | None = None
    ) -> TaskT: ...
    def wait(
        self,
        task: Task | str,
        timeout: float | None = None,
        *,
        watch: Watcher | None = None,
    ) -> Task:
        """Wait for a job, a batch or a profile to end, and return it.

        Args:
            task: The job, its id, the batch or the profile.
            timeout: The most seconds to wait. After that, the task is returned even if it has not
                ended.
            watch: A function that is called with the task's current state several times a second.
        """
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        retries = RetryTimer(self._timeout)
        while True:
            hold = min(max(deadline - time.monotonic(), 0.0), REFRESH if watch else LONGEST_HOLD)
            with keyboard_interrupts():
                try:
                    query = {"wait": f"{hold:.3f}"}
                    answer = self._transport.call_once("GET", _path(task), hold=hold, params=query)
                except DeepenError as error:
                    retries.pause_or_raise(error, deadline)
                    continue
            retries.answered()
            latest = self._seen(_same_kind(task, answer))
            if latest.done or time.monotonic() >= deadline:
                return latest
            if watch and watch(latest) is _STOP_WAITING:
                return latest

    def next_view(self, job: TaskT, hold: bool = True) -> TaskT:
        """Return the job's state after a short wait, or as soon as the job ends.

        Like `wait`, this method keeps trying while the service restarts.

        Args:
            job: The job, or a batch.
            hold: If false, the state is fetched without the short wait.
        """
        with contextlib.suppress(DeepenError):
            if not hold:
                return self.wait(job, 0)
        return self.wait(job, watch=lambda _: _STOP_WAITING)

    def evaluate(self, job: Job | str, functions: Modelled | Functions, workers: int = 1) -> Job:
        """Evaluate functions for a job until the job ends, and return the ended job.

        Other clients may evaluate for the same job at the same time.

        Args:
            job: The job, or its id.
            functions: A mapping from names to functions, or a `Model` that calls the functions.
            workers: The number of calls to make at once.
        """
        job = self.job(job)
        simulators = Simulators(
            functions, None if isinstance(functions, Modelled) else functions, None
        )
        source = self.call_source(job, simulators.functions.keys() & job.functions)
        if (evaluators := simulators.evaluators(job, source, workers, alone=False)) is None:
            theirs = [name for name, own in job.functions.items() if own["external"]]
            raise DeepenError(f"job {job.id} needs none of these functions. It needs {theirs}")
        with keyboard_interrupts(), evaluators.running():
            while not (job := self.next_view(job, hold=not evaluators.inline)).done:
                evaluators.turn()
        return job

    def call_source(self, job: Job, names: Iterable[str]) -> RemoteCalls:
        """Return an object through which an evaluator claims and answers a job's calls.

        Args:
            job: The job.
            names: The functions whose calls are claimed.
        """
        return RemoteCalls(self._transport, _path(job), names, self._timeout)

    def improvements(self, job: Job | str, after: int = 0) -> Iterator[Improvement]:
        """Yield each improvement of a job as it happens, once and in order, until the job ends.

        Args:
            job: The job, or its id.
            after: Only improvements with a higher number than this are yielded.
        """
        retries = RetryTimer(self._timeout)
        while True:
            try:
                for kind, data in self._transport.events(f"{_path(job)}/events", after):
                    retries.answered()
                    if kind in ("progress", "end"):
                        self._seen(Job.model_validate(data))
                    if kind == "end":
                        return
                    if kind == "improvement":
                        after = data["number"]
                        yield Improvement.model_validate(data)
                raise DeepenError(f"{self.url} closed the stream before the job ended")
            except DeepenError as error:
                retries.pause_or_raise(error)

    def incumbent(self, job: Job | str) -> Incumbent | None:
        """Return a job's best point, with definitions, constraints and duals, or None if none.

        Args:
            job: The job, or its id.
        """
        if self.job(job).incumbent is None:
            return None
        return Incumbent.model_validate(self._call("GET", f"{_path(job)}/incumbent"))

    def problem(self, job: Job | str) -> dict[str, Any]:
        """Return a job's problem, in a form that `submit` takes.

        Args:
            job: The job, or its id.
        """
        return self._call("GET", f"{_path(job)}/problem")

    @overload
    def cancel(self, task: Job | str) -> Job: ...
    @overload
    def cancel(self, task: TaskT) -> TaskT: ...
    def cancel(self, task: Task | str) -> Task:
        """Stop a job, a batch or a profile, and return it. It keeps what it has found.

        Args:
            task: The job, its id, the batch or the profile.
        """
        return self._seen(_same_kind(task, self._call("POST", f"{_path(task)}/cancel")))

    def delete(self, task: Task | str) -> None:
        """Remove a job, a batch or a profile permanently.

        Args:
            task: The job, its id, the batch or the profile.
        """
        self._call("DELETE", _path(task))

    def check(self, problem: Problem) -> Description:
        """Return a description of a problem without solving it. Raise `DeepenError` if invalid.

        Args:
            problem: A problem in any form that `submit` takes.
        """
        found = Description.model_validate(self._send("/v1/problems/check", problem, {}, {}))
        for warning in found.warnings:
            warn(warning)
        return found

    def catalogue(self) -> dict[str, str]:
        """Return the description of each built-in problem, by name."""
        problems = self._call("GET", "/v1/problems")["problems"]
        return {problem["name"]: problem["description"] for problem in problems}

    def workers(self) -> Pool:
        """Return the service's pool of workers, with the state of each."""
        return Pool.model_validate(self._call("GET", "/v1/workers"))

    def scale(self, count: int, most: int | None = None) -> Pool:
        """Change the number of workers, and return the pool. Running jobs adapt to the change.

        Args:
            count: The number of workers to ask for.
            most: If given, the pool follows the demand, from `count` up to this many workers.
        """
        asked = {"count": count} | ({} if most is None else {"most": most})
        return Pool.model_validate(self._call("PUT", "/v1/workers", asked))

    def users(self) -> list[User]:
        """Return the service's users. Only an administrator may list or change them."""
        return [*map(User.model_validate, self._call("GET", "/v1/users")["users"])]

    def add_user(self, name: str, admin: bool = False) -> User:
        """Add a user, and return the user with a `token`, which cannot be fetched again.

        Args:
            name: The user's name.
            admin: Whether the user may see every job, manage users and scale the pool.
        """
        return User.model_validate(self._call("POST", "/v1/users", {"name": name, "admin": admin}))

    def renew_token(self, name: str) -> User:
        """Replace a user's token, and return the user with the new `token`.

        Args:
            name: The user's name.
        """
        return User.model_validate(self._call("POST", f"{_path(name, 'users')}/token"))

    def remove_user(self, name: str) -> None:
        """Remove a user. That user's jobs stay, and only administrators see them.

        Args:
            name: The user's name.
        """
        self._call("DELETE", _path(name, "users"))

    def submit_profile(self, problem: Problem, target: float, **options: Any) -> Profile:
        """Start measuring how soon 1 to 1,024 workers would reach a target. Return the profile.

        Args:
            problem: A problem in any form that `submit` takes.
            target: The objective that a run must reach to count as a success.
            **options: The profile's options, such as `time_limit`.
        """
        options = with_plain_inputs(problem, options, ()) | {"target": target}
        return self._seen(Profile.model_validate(self._send("/v1/profiles", problem, options, {})))

    def profile(self, profile: Profile | str) -> Profile:
        """Fetch and return the current state of a profile.

        Args:
            profile: The profile, or its id.
        """
        return self._seen(Profile.model_validate(self._call("GET", _path(profile, "profiles"))))

    def profiles(self, state: str | None = None, **filters: Any) -> Iterator[Profile]:
        """Return an iterator over the profiles, newest first.

        Args:
            state: If given, only profiles in this state are listed.
            **filters: As for `jobs`.
        """
        return map(Profile.model_validate, self._pages("profiles", query_of(state, **filters)))

    def explained(self, job: Job) -> Job:
        """Return the job with the definitions, constraints and duals of its incumbent filled in.

        Like `wait`, this method keeps trying while the service restarts.

        Args:
            job: The job. It is returned unchanged if it has no incumbent.
        """
        retries = RetryTimer(self._timeout)
        while job.incumbent:
            try:
                return job.model_copy(update={"incumbent": self.incumbent(job)})
            except DeepenError as error:
                retries.pause_or_raise(error)
        return job

    def _records(self, path: str, key: str) -> list[dict[str, Any]]:
        """Return all pages of one of the lists of a job or a batch.

        This opens a new connection, because a `Job` may be used after its client has been closed.
        """
        records: list[dict[str, Any]] = []
        with contextlib.closing(self._connect()) as transport:
            page: Any = {"next": 0}
            while page.get("next") is not None:
                page = transport.call("GET", path, params={"after": page["next"]})
                records += page[key]
                for record in page[key] if "labels" in page else ():
                    (record.get("incumbent") or {}).update(labels=page["labels"])
        return records

    def _explained_result(self, path: str, result: dict[str, Any], options: Any) -> dict[str, Any]:
        with contextlib.closing(self._connect()) as transport:
            return transport.call("GET", f"{path}/{result['index']}")["incumbent"]

    def _resources_of(self, path: str) -> list[dict[str, Any]]:
        with contextlib.closing(self._connect()) as transport:
            return transport.call("GET", f"{path}/incumbent").get("resources", [])

    def _linked(self, task: TaskT) -> TaskT:
        """Let the task fetch its records from the service, and return the task."""
        if isinstance(task, Job):
            task._history, task._solutions, task._calls, task._front = (
                History(functools.partial(self._records, f"{_path(task)}/{route}", key))
                for route, key in _RECORDS
            )
            if task.has_resources:
                task._resources = History(functools.partial(self._resources_of, _path(task)))
            if not task.functions:
                task._calls = History()
        elif isinstance(task, Batch):
            path = f"{_path(task)}/results"
            task._results = History(functools.partial(self._records, path, "results"), task.done)
            task._explain = functools.partial(self._explained_result, path)
        return task

    def _seen(self, task: TaskT) -> TaskT:
        """Issue the task's new warnings, let it fetch its records, and return the task."""
        self._linked(task)
        for warning in task.warnings:
            if (task.id, warning) not in self._warned:
                self._warned.add((task.id, warning))
                warn(warning)
        return task

    def _with_start(self, options: dict[str, Any]) -> dict[str, Any]:
        """Return the options with a job that is given as `start` brought up to date."""
        start = options.get("start")
        if not isinstance(start, str | Job) or (isinstance(start, Job) and start.done and start.x):
            return options
        if (job := self.job(start)).incumbent is None:
            raise DeepenError(f"job {job.id} has no point to go on from", field="start")
        return options | {"start": job}

    def _pages(self, kind: str, query: dict[str, Any]) -> Iterator[Any]:
        while True:
            page = self._call("GET", f"/v1/{kind}", params={"limit": PAGE, **query})
            yield from page[kind]
            if page["next"] is None:
                return
            query["cursor"] = page["next"]


def _path(task: Task | str, kind: str = "jobs") -> str:
    identifier = task if isinstance(task, str) else task.id
    kind = (
        "profiles" if isinstance(task, Profile) else "batches" if isinstance(task, Batch) else kind
    )
    if not identifier.strip("."):  # in a URL, "", "." and ".." name the list or its parent
        raise DeepenError(f"{identifier!r} is not an id", status=404)
    return f"/v1/{kind}/{quote(identifier, safe='')}"


def _same_kind(task: Task | str, answer: Any) -> Any:
    """Return the service's answer as the same class as `task`. An id stands for a job."""
    return (Job if isinstance(task, str) else type(task)).model_validate(answer)
