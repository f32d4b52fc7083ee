"""`jobs`, `show`, `log`, `cancel` and `workers`: the commands that look at a service."""

from __future__ import annotations

import contextlib
from argparse import Namespace
from collections.abc import Iterator
from contextlib import AbstractContextManager
from itertools import islice

from deepen import text
from deepen.batches import Batch
from deepen.client import Client
from deepen.errors import DeepenError
from deepen.progress import ProgressDisplay
from deepen.results import Job, Profile, Task
from service.cli import backends, output
from service.cli.status import CommandError, Exit

_FILTERS = "state", "status", "name", "search", "since", "owner"


def jobs(arguments: Namespace) -> int:
    with _connected(arguments) as client:
        others = client.profiles if arguments.profiles else client.batches
        listing = others if arguments.profiles or arguments.batches else client.jobs
        filters = {name: getattr(arguments, name) for name in _FILTERS}
        found: Iterator[Task] = listing(**filters, tag=dict(arguments.tag or ()))
        tasks = list(islice(found, arguments.limit))
    if arguments.json:
        output.print_json(tasks)
    else:
        heads = ("id", "status", "created", "state", "time", "result", "name")
        rows = [heads, *map(_row, tasks)]
        if len({task.owner for task in tasks}) > 1:
            owners = ["owner", *(task.owner or "-" for task in tasks)]
            rows = [(row[0], owner, *row[1:]) for row, owner in zip(rows, owners, strict=True)]
        output.print_lines(text.table(rows))
    return Exit.OK


def show(arguments: Namespace) -> int:
    with _connected(arguments) as client:
        task = _find(client, arguments.id)
        if arguments.wait:
            with ProgressDisplay() as progress:
                task = client.wait(task, watch=progress)
        if arguments.csv and not isinstance(task, Batch):
            raise CommandError("--csv prints the results of a batch")
        _print(client, task, arguments.json, arguments.all, arguments.csv)
    return output.status_of(task) if arguments.wait else Exit.OK


def log(arguments: Namespace) -> int:
    with _connected(arguments) as client:
        if not isinstance(job := _find(client, arguments.id), Job):
            raise CommandError("only a job has a log. For a batch or a profile, use `deepen show`")
        lines = client.log(job).splitlines()
    output.print_json(lines) if arguments.json else output.print_lines(map(text.plain, lines))
    return Exit.OK


def cancel(arguments: Namespace) -> int:
    with _connected(arguments) as client:
        task = client.cancel(_find(client, arguments.id))
        _print(client, client.wait(task), arguments.json)
    return Exit.OK


def workers(arguments: Namespace) -> int:
    with _connected(arguments) as client:
        pool = client.workers() if arguments.count is None else client.scale(*arguments.count)
    if arguments.json:
        output.print_json(pool)
        return Exit.OK
    rows = [(w.id, w.node or "-", w.pid or "-", w.state, w.job or "-") for w in pool.workers]
    demand = ", from {} to {} on demand".format(*pool.range) if pool.range else ""
    print(text.counted(pool.count, "worker") + demand)
    output.print_lines(text.table([("id", "node", "pid", "state", "job"), *rows]))
    return Exit.OK


def _connected(arguments: Namespace) -> AbstractContextManager[Client]:
    return backends.Remote(arguments.url, arguments.token).connected()


def _find(client: Client, identifier: str) -> Task:
    """Return the job, batch or profile with this id."""
    try:
        return client.job(identifier)
    except DeepenError as no_job:
        for fetch in (client.batch, client.profile) if no_job.status == 404 else ():
            with contextlib.suppress(DeepenError):
                return fetch(identifier)
        raise


def _print(client: Client, task: Task, as_json: bool, *more: bool) -> None:
    output.print_task(client.explained(task) if isinstance(task, Job) else task, as_json, *more)


def _row(task: Task) -> tuple[str, ...]:
    result, status = "-", task.status if isinstance(task, Job) else "-"
    if isinstance(task, Profile):
        result = f"target {text.number(task.options['target'])}"
    elif isinstance(task, Batch):
        result = f"{task.progress.finished:,} of {task.scenarios:,}"
    elif isinstance(task, Job) and task.incumbent:
        result = text.number(task.incumbent.objective) if task.feasible else "not feasible"
    created = output.local_time(task.created)
    spent = text.duration(task.progress.elapsed)
    state = task.state + (f", place {task.queue_position}" if task.queue_position else "")
    return task.id, status, created, state, spent, result, task.name
