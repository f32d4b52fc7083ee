"""`jobs`, `show`, `cancel` and `workers`: the commands that look at a service."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from contextlib import AbstractContextManager
from datetime import datetime
from itertools import islice

from deepen import text
from deepen.client import Client
from deepen.errors import DeepenError
from deepen.progress import ProgressDisplay
from deepen.results import Job, Profile
from service.cli import backends, output
from service.cli.status import Exit


def jobs(arguments: Namespace) -> int:
    with _connected(arguments) as client:
        listing = client.profiles if arguments.profiles else client.jobs
        found: Iterator[Job | Profile] = listing(arguments.state)
        tasks = list(islice(found, arguments.limit))
    if arguments.json:
        output.print_json(tasks)
    else:
        heads = ("id", "status", "created", "state", "time", "result", "name")
        output.print_lines(text.table([heads, *map(_row, tasks)]))
    return Exit.OK


def show(arguments: Namespace) -> int:
    with _connected(arguments) as client:
        task = _find(client, arguments.id)
        if arguments.wait:
            with ProgressDisplay() as progress:
                task = client.wait(task, watch=progress)
        _print(client, task, arguments.json, arguments.all)
    return output.status_of(task) if arguments.wait else Exit.OK


def cancel(arguments: Namespace) -> int:
    with _connected(arguments) as client:
        task = client.cancel(_find(client, arguments.id))
        _print(client, client.wait(task), arguments.json)
    return Exit.OK


def workers(arguments: Namespace) -> int:
    with _connected(arguments) as client:
        pool = client.workers() if arguments.count is None else client.scale(arguments.count)
    if arguments.json:
        output.print_json(pool)
        return Exit.OK
    rows = [(w.id, w.node or "-", w.pid or "-", w.state, w.job or "-") for w in pool.workers]
    print(text.counted(pool.count, "worker"))
    output.print_lines(text.table([("id", "node", "pid", "state", "job"), *rows]))
    return Exit.OK


def _connected(arguments: Namespace) -> AbstractContextManager[Client]:
    return backends.Remote(arguments.url, arguments.token).connected()


def _find(client: Client, identifier: str) -> Job | Profile:
    try:
        return client.job(identifier)
    except DeepenError as no_job:
        if no_job.status != 404:
            raise
        try:
            return client.profile(identifier)
        except DeepenError:
            raise no_job from None


def _print(client: Client, task: Job | Profile, as_json: bool, everything: bool = False) -> None:
    whole = client.explained(task) if isinstance(task, Job) else task
    output.print_task(whole, as_json, everything)


def _row(task: Job | Profile) -> tuple[str, ...]:
    result, status = "-", task.status if isinstance(task, Job) else "-"
    if isinstance(task, Profile):
        result = f"target {text.number(task.options['target'])}"
    elif task.incumbent:
        result = text.number(task.incumbent.objective) if task.feasible else "not feasible"
    created = datetime.fromisoformat(task.created).astimezone().strftime("%Y-%m-%d %H:%M:%S")
    spent = text.duration(task.progress.elapsed)
    return task.id, status, created, task.state, spent, result, task.name
