"""The two places where a command's work is done: in this process, or on a service."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, Protocol

from deepen.answers import Task
from deepen.batches import Batch
from deepen.errors import DeepenError, DeepenWarning
from deepen.files import File
from deepen.history import History
from deepen.results import Description, Job, Profile
from problems.errors import ProblemError
from service.cli import kernels, output, sources
from service.cli.sources import Source
from service.cli.status import CommandError, Exit

if TYPE_CHECKING:
    from deepen.client import Client

Options = dict[str, Any]
Watcher = Callable[[Task], None]

_BAD_INPUT = (400, 404, 413, 415, 422)


class Backend(Protocol):
    """A place where commands do their work. Its methods raise `CommandError`.

    Ctrl-C ends a search, whose result is still returned.
    """

    def solve(self, source: Source, options: Options, watch: Watcher) -> Job: ...
    def solve_many(
        self, source: Source, table: bytes, options: Options, watch: Watcher
    ) -> Batch: ...
    def profile(self, source: Source, options: Options, watch: Watcher) -> Profile: ...
    def check(self, source: Source) -> Description: ...


def choose(url: str | None, token: str | None, plugins: Sequence[str] | None = None) -> Backend:
    """Return the backend for the service at `url`, or the local backend if there is no URL."""
    if not url:
        listed = os.environ.get("DEEPEN_PLUGIN", "").split(",")
        return LocalBackend(plugins or [name.strip() for name in listed if name.strip()])
    if plugins:
        hint = "give --plugin to `deepen serve`, or solve here with --url ''"
        raise CommandError(f"code is never sent to a service: {hint}")
    return Remote(url, token)


class LocalBackend:
    """The backend that works in this process."""

    def __init__(self, plugins: Sequence[str]) -> None:
        self._plugins = tuple(plugins)

    def solve(self, source: Source, options: Options, watch: Watcher) -> Job:
        from service import local

        return self._search(local.solve, Job, source, options, watch)

    def solve_many(self, source: Source, table: bytes, options: Options, watch: Watcher) -> Batch:
        from service import local

        return self._search(local.solve_many, Batch, source, options | {"scenarios": table}, watch)

    def profile(self, source: Source, options: Options, watch: Watcher) -> Profile:
        from service import local

        return self._search(local.profile, Profile, source, options, watch)

    def check(self, source: Source) -> Description:
        from service import local

        with self._opened(source) as problem:
            return Description.model_validate(local.check(problem, self._plugins, kernels.announce))

    def _search(
        self,
        search: Callable[..., Any],
        kind: Any,
        source: Source,
        options: Options,
        watch: Watcher,
    ) -> Any:
        def show(task: dict[str, Any]) -> None:
            watch(kind.model_validate(task))

        with self._opened(source) as problem:
            answer = search(problem, options, self._plugins, show, kernels.announce)
        records = {f"_{key}": answer.pop(key) for key in answer.keys() & {"front", "results"}}
        task = kind.model_validate(answer)
        for name, listed in records.items():
            setattr(task, name, History(listed))
        return task

    @contextmanager
    def _opened(self, source: Source) -> Iterator[Any]:
        """Yield the problem in the form that `service.local` takes, and convert its errors."""
        from service.config import StartError
        from service.intake.submission import Files

        try:
            with output.diverted() if self._plugins else nullcontext():
                if isinstance(source, File):
                    yield Files(source.content, source.name, source.col, source.row)
                else:
                    yield source
        except ProblemError as error:
            excerpt = sources.excerpt(source, error.field, error.position, str(error))
            raise CommandError(str(error), Exit.BAD_INPUT, excerpt) from None
        except StartError as error:  # an environment variable sets a limit that is not valid
            raise CommandError(str(error)) from None


class Remote:
    """The backend that sends the work to a service."""

    def __init__(self, url: str | None, token: str | None) -> None:
        self._url, self._token = url, token

    def solve(self, source: Source, options: Options, watch: Watcher) -> Job:
        with self.connected(source) as client:
            job = _wait_or_cancel(client, client.submit(source, **options), watch)
            return client.explained(job)

    def solve_many(self, source: Source, table: bytes, options: Options, watch: Watcher) -> Batch:
        with self.connected(source) as client:
            return _wait_or_cancel(client, client.submit_batch(source, table, **options), watch)

    def profile(self, source: Source, options: Options, watch: Watcher) -> Profile:
        with self.connected(source) as client:
            return _wait_or_cancel(client, client.submit_profile(source, **options), watch)

    def check(self, source: Source) -> Description:
        with self.connected(source) as client:
            return client.check(source)

    @contextmanager
    def connected(self, source: Source = "") -> Iterator[Client]:
        """Yield a client, and convert its errors to `CommandError`, with an excerpt of `source`."""
        from deepen.client import Client

        try:
            # A command prints a job's warnings in its own form.
            silence = warnings.catch_warnings(action="ignore", category=DeepenWarning)
            with silence, Client(self._url, self._token) as client:
                yield client
        except DeepenError as error:
            status = Exit.BAD_INPUT if error.status in _BAD_INPUT else Exit.FAILED
            hint = " (give it with --token or DEEPEN_TOKEN)" if error.status == 401 else ""
            excerpt = sources.excerpt(source, error.field, error.position, str(error))
            raise CommandError(f"{error}{hint}", status, excerpt) from None


def _wait_or_cancel(client: Client, task: Any, watch: Watcher) -> Any:
    """Wait for a task to end, and return it. Ctrl-C cancels the task first."""
    try:
        watch(task)
        return client.wait(task, watch=watch)
    except KeyboardInterrupt:
        return client.wait(client.cancel(task))
