"""`solve`, `profile` and `check`: the commands that take a problem."""

from __future__ import annotations

import logging
from argparse import Namespace
from collections.abc import Callable, Iterable
from typing import Any

from deepen import text
from deepen.files import File
from deepen.progress import ProgressDisplay
from deepen.results import Task
from deepen.summary import warning_line
from service.cli import backends, output, report, sources
from service.cli.options import JOB_OPTIONS, PROFILE_OPTIONS
from service.cli.status import CommandError, Exit


def solve(arguments: Namespace) -> int:
    backend, source = _backend(arguments), sources.problem(arguments.problem)
    options = _given(arguments, JOB_OPTIONS)
    if start := _resumed(arguments) | sources.assignments(arguments.start):
        options["start"] = start
    if arguments.data:
        options["data"] = sources.data(arguments.data)
    if arguments.log_steps:
        _log_steps(arguments)
    if arguments.scenarios is not None:
        return _solve_many(arguments, source, options)
    if arguments.csv:
        raise CommandError("--csv prints the results of --scenarios")
    if arguments.detach:
        return _detach(arguments, lambda client: client.submit(source, **options), source)
    with ProgressDisplay(arguments.quiet or arguments.log_steps) as progress:
        job = backend.solve(source, options, progress)
    output.print_task(job, arguments.json, arguments.all)
    return output.status_of(job)


def _solve_many(arguments: Namespace, source: sources.Source, options: dict[str, Any]) -> int:
    table = sources.scenarios(arguments.scenarios)
    if arguments.detach:
        return _detach(arguments, lambda c: c.submit_batch(source, table, **options), source)
    with ProgressDisplay(arguments.quiet or arguments.log_steps) as progress:
        batch = _backend(arguments).solve_many(source, table, options, progress)
    output.print_task(batch, arguments.json, arguments.all, arguments.csv)
    return output.status_of(batch)


def profile(arguments: Namespace) -> int:
    backend, source = _backend(arguments), sources.problem(arguments.problem)
    options = _given(arguments, PROFILE_OPTIONS)
    if arguments.detach:
        return _detach(arguments, lambda client: client.submit_profile(source, **options), source)
    with ProgressDisplay(arguments.quiet) as progress:
        measured = backend.profile(source, options, progress)
    output.print_task(measured, arguments.json)
    return output.status_of(measured)


def check(arguments: Namespace) -> int:
    found = _backend(arguments).check(sources.problem(arguments.problem))
    if arguments.json:
        output.print_json(found)
        output.print_warnings(found.warnings)
        return Exit.OK
    print(f"{text.plain(found.name)}: a valid problem, to {found.sense}")
    if found.lists:
        lists, items = text.counted(found.lists, "list"), text.counted(found.items, "item")
        print(f"  {lists} that can hold {items}")
    if found.variables or not found.lists:
        variables = text.counted(found.variables, "other variable" if found.lists else "variable")
        print(f"  {variables}, {found.discrete:,} of them discrete")
    if found.resources:
        print(f"  {text.counted(found.resources, 'resource')} with tasks to schedule")
    print(f"  {text.counted(found.constraints, 'constraint')}, {found.equalities:,} with ==")
    print(f"  {text.counted(found.nodes, 'node')} in its expression graph")
    if found.bound is not None:
        side = "above" if found.sense == "maximize" else "below"
        print(f"  by its bounds alone, no objective is {side} {text.number(found.bound)}")
    if found.conflict is not None:
        print("  by its bounds alone, no point is feasible")
        output.print_lines(report.section("Conflict", [(name,) for name in found.conflict], None))
    for warning in found.warnings:
        print(warning_line(warning))
    return Exit.OK


def _log_steps(arguments: Namespace) -> None:
    if arguments.url:
        raise CommandError("--log-steps shows a solve on this machine: leave out --url")
    log = logging.getLogger("deepen.local")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.DEBUG)


def _backend(arguments: Namespace) -> backends.Backend:
    return backends.choose(arguments.url, arguments.token, arguments.plugin)


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    return given | ({"tags": dict(arguments.tag)} if arguments.tag else {})


def _resumed(arguments: Namespace) -> dict[str, Any]:
    """Return the point that --resume names, or an empty dict without that flag."""
    if arguments.resume is None:
        return {}
    earlier = sources.problem(arguments.resume)
    if isinstance(earlier, File):
        return sources.saved_point(earlier)
    if not arguments.url:
        raise CommandError(f"--resume {earlier}: there is no such file, and a job's id needs --url")
    with backends.Remote(arguments.url, arguments.token).connected() as client:
        incumbent = client.job(earlier).incumbent
    if incumbent is None:
        raise CommandError(f"job {earlier} has no point to go on from")
    return incumbent.x


def _detach(arguments: Namespace, submit: Callable[[Any], Task], source: sources.Source) -> int:
    if not arguments.url:
        raise CommandError("--detach leaves the work to a service: name one with --url")
    with backends.Remote(arguments.url, arguments.token).connected(source) as client:
        task = submit(client)
    if arguments.json:
        output.print_json(task)
    else:
        print(task.id)
    output.print_warnings(task.warnings)
    return Exit.OK
