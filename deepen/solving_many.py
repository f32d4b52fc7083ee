"""`deepen.solve_many`: one call from a problem and its scenarios to an answer for each."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from deepen import engine
from deepen.batches import Batch, Record, plain_scenarios
from deepen.errors import DeepenError, warn
from deepen.history import History
from deepen.interrupts import keyboard_interrupts
from deepen.labels import labels_of
from deepen.plain import plain, with_plain_inputs
from deepen.progress import ProgressDisplay
from deepen.results import constraints_in
from deepen.solving import local_plugins, stall_unless_limited

if TYPE_CHECKING:
    from deepen.sending import Problem

# A function that returns the batch's latest state or a notice, and a function that cancels it.
_Running = tuple[Callable[[], Batch | str], Callable[[], object]]


def solve_many(
    problem: Problem,
    scenarios: Any,
    *,
    url: str | None = None,
    token: str | None = None,
    progress: bool | None = None,
    plugins: Iterable[str | os.PathLike[str]] = (),
    **options: Any,
) -> Batch:
    """Solve a problem once for each scenario, and return the batch: a sequence of ended jobs.

    A scenario with bad data fails alone. Ctrl-C ends the batch early, with the results so far.

    Args:
        problem: A `Model` or a document with parameters, or the path or bytes of such a document.
        scenarios: A list with a dict of new values for each scenario, a DataFrame with a row for
            each, or the path of a CSV file.
        url: The address of a service to solve on. By default, this machine's cores are used.
        token: The access token of that service.
        progress: Whether to show progress. By default it is shown in a terminal or a notebook.
        plugins: Names or paths of modules with functions marked by `deepen.function`.
        **options: The options of each scenario's solve, such as `time_limit`. If no limit is given,
            each stops once its search has stalled.
    """
    stall_unless_limited(options)
    modules, given = local_plugins(plugins, url), plain_scenarios(scenarios)
    opened = (
        _on_service(problem, given, options, url, token)
        if url
        else _in_engine(problem, given, options, modules)
    )
    with (
        keyboard_interrupts(),
        opened as (latest, cancel),
        ProgressDisplay.for_python(progress) as shown,
    ):
        batch, interruptible = None, True
        while not (batch and batch.done):
            try:
                if isinstance(update := latest(), str):
                    shown.notice(update)
                else:
                    shown(batch := update)
            except KeyboardInterrupt:
                if not interruptible or not (batch or url):  # a problem that is still being read
                    raise
                interruptible = False
                cancel()
    batch.results()  # so that the results outlast the service
    batch._solved, batch._index = constraints_in(problem), next(iter(labels_of(scenarios)), None)
    if failed := batch.counts.get("failed"):
        first = next(each for each in batch.results() if each["state"] == "failed")
        count = f"{failed:,} of {batch.scenarios:,} scenarios failed"
        warn(f"{count}. The first is number {first['index']}: {first['error']}")
    return batch


@contextlib.contextmanager
def _in_engine(
    problem: Any, scenarios: Any, options: dict[str, Any], plugins: tuple[str, ...]
) -> Iterator[_Running]:
    options.pop("idempotency_key", None)
    options = plain(with_plain_inputs(problem, options, scenarios)) | {"scenarios": scenarios}
    source = engine.source_of(problem)

    def explain(result: Record, own: Record) -> Record:
        return engine.ask(
            "explain", source, own, result["incumbent"], plugins=plugins, kind="batch"
        )

    def latest() -> Batch | str:
        kind, *details = process.receive()
        if kind == "notice":
            return str(details[0])
        batch = Batch.model_validate(details[0])
        if kind == "ended":
            batch._results, batch._explain = History(details[1]), explain
            for warning in batch.warnings:
                warn(warning)
        return batch

    with engine.borrowed(plugins, "batch") as process:
        process.begin(source, options)
        yield latest, process.cancel


@contextlib.contextmanager
def _on_service(
    problem: Any, scenarios: Any, options: dict[str, Any], url: str, token: str | None
) -> Iterator[_Running]:
    from deepen.client import Client

    with Client(url, token) as client:
        batch = client.submit_batch(problem, scenarios, **options)
        try:
            yield lambda: client.next_view(batch), lambda: client.cancel(batch)
        except BaseException:
            with contextlib.suppress(DeepenError):
                client.cancel(batch)
            raise
