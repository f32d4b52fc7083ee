"""Summarises a job in a few lines, for the command line and for `print`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from itertools import islice
from typing import Any

from deepen import text
from deepen.answers import JobState, Task
from deepen.list_tables import ListTable, shortened

_PRINTED_VARIABLES = 10  # the most variables that a summary lists
_PRINTED_LISTS = 30  # the most lists of each variable that a summary shows
_NAMED_RULES = 3  # the most broken rules that a summary names, the most costly first
_SHOWN = 12  # the most members of each variable that a notebook shows
_REASONS = {
    "target": "reached its target",
    "time_limit": "reached its time limit",
    "probe_limit": "reached its probe limit",
    "call_limit": "reached its call limit",
    "stalled": "stalled",
    "cancelled": "was cancelled",
    "infeasible": "ended when the problem was proved infeasible",
    "unbounded": "found the problem unbounded",
    "error": "failed",
}


def brief(job: JobState) -> Iterator[str]:
    """Yield the lines that `print(job)` shows."""
    yield verdict(job)
    yield effort(job)
    yield from quality(job)
    yield from remarks(job)
    for table in list_tables(job):
        yield from table.lines(_PRINTED_LISTS, " in job.x")
    values = list(variables(job))
    shown = values[:_PRINTED_VARIABLES]
    yield from text.table(((name, shown_value(value)) for name, value in shown), indent="  ")
    if len(shown) < len(values):
        yield f"  ... and {len(values) - len(shown):,} more in job.x"


def html(job: JobState) -> str:
    """Return the job's summary as HTML, for a notebook."""
    lines = (effort(job), *quality(job), *remarks(job))
    parts = [f"<p><b>{escape(verdict(job))}</b></p>", *(f"<p>{escape(x)}</p>" for x in lines)]
    parts += [table.html(_PRINTED_LISTS, " in job.x") for table in list_tables(job)]
    point = [(name, value) for name, value in (job.x or {}).items() if name not in job.lists]
    labels = job.incumbent.labels if job.incumbent else {}
    for name, value in point[:_PRINTED_VARIABLES]:
        own = labels.get(name, ())
        items = [
            f"{label.removeprefix(name) + ' ' if own else ''}{shown_value(item, 6)}"
            for label, item in islice(members(name, value, own), _SHOWN + 1)
        ]
        shown = escape(text.plain(", ".join(items[:_SHOWN]))) + ", ..." * (len(items) > _SHOWN)
        parts.append(f"<div><code>{escape(text.plain(name))}</code> = {shown}</div>")
    if point[_PRINTED_VARIABLES:]:
        parts.append(f"<div>... and {len(point) - _PRINTED_VARIABLES:,} more in job.x</div>")
    return "".join(parts)


def verdict(job: JobState) -> str:
    """Return one line, which begins with the job's status."""
    lead, best = f"{job.status}: {text.plain(job.name)}", job.incumbent
    if job.status == "infeasible":
        return f"{lead}, no feasible point exists"
    if job.status == "unbounded":
        return f"{lead}, the objective improves without limit"
    if best is None:
        return f"{lead}, no feasible point found{'' if job.done else ' yet'}"
    objective = ", ".join(_objectives(job, job.objectives or ()))
    if job.front_size:
        whole = "the whole" if job.status == "optimal" else "a"
        return f"{lead}, {whole} front of {text.counted(job.front_size, 'point')}"
    if best.feasible:
        return f"{lead}, {objective}, found after {text.duration(best.elapsed)}"
    return f"{lead}, no feasible point found; least violation {best.max_violation:.3g}, {objective}"


def _objectives(job: JobState, values: Sequence[float]) -> list[str]:
    """Return each objective's name with its value."""
    names = [text.plain(goal.name) for goal in job.goals] or ["objective"]
    return [f"{name} {text.number(value)}" for name, value in zip(names, values, strict=True)]


def point_lines(job: JobState, point: Mapping[str, Any]) -> list[str]:
    """Return lines with the objectives and the first few values of one point of a front."""
    shown = islice(named_values(job, point["x"]), _PRINTED_VARIABLES)
    values = (text.plain(f"{name} = {shown_value(value, 6)}") for name, value in shown)
    return [*_objectives(job, point["objectives"]), *values]


def effort(task: Task) -> str:
    """Return a sentence on why the search ended, or on its state, and on the work it has done."""
    ending = _REASONS.get(task.stop_reason or "", f"is {task.state}")
    if task.stop_reason == "target" and task.options.get("target") is None:
        is_front = task.options.get("front")
        ending = "proved that no point is missing" if is_front else "met its proven bound"
    if getattr(task, "status", None) == "locally_optimal":
        ending = "converged to a local optimum"
    calls = getattr(task.progress, "calls", None)
    work = (
        f"{text.count(task.progress.probes)} probes"
        if calls is None
        else text.counted(calls, "call")
    )
    spent = f"{text.duration(task.progress.elapsed)}, {work}"
    return f"The search {ending} ({spent}, seed {task.options['seed']})."


def quality(job: JobState) -> Iterator[str]:
    """Yield sentences on broken soft rules, the proven bound and the gap, and a missed target."""
    if broken := job.incumbent.broken if job.incumbent else []:
        worst = sorted(broken, key=lambda rule: -rule.cost)[:_NAMED_RULES]
        listed = ", ".join(f"{text.plain(r.name)} by {text.number(r.violation, 6)}" for r in worst)
        total, more = text.number(sum(r.cost for r in broken)), ", ..." * (len(worst) < len(broken))
        count = text.counted(len(broken), "broken rule")
        yield f"The objective includes a penalty of {total} for {count}: {listed}{more}."
    if job.bound is not None:
        side = "above" if job.sense == "maximize" else "below"
        gap = "" if job.gap is None else f" (gap {float(f'{100 * job.gap:.2g}'):g}%)"
        subject = text.plain(job.goals[0].name) if job.goals else "objective"
        yield f"No {subject} is {side} {text.number(job.bound)}{gap}."
    target, best = job.options.get("target"), job.incumbent
    if target is None or not job.done:
        return
    missed = f"The target {text.number(target)} was missed"
    if best is None or not best.feasible:
        yield f"{missed}."
    elif (gap := (best.objective - target) * (-1 if job.sense == "maximize" else 1)) > 0:
        yield f"{missed} by {text.number(gap, 3)}."


def remarks(task: Task) -> Iterator[str]:
    """Yield a line for the task's error, if it has one, and for each warning."""
    if task.error:
        yield text.plain(task.error)
    if task.waiting:
        yield f"It is number {task.queue_position} in the queue: {text.plain(task.waiting)}."
    yield from map(warning_line, task.warnings)


def warning_line(warning: str) -> str:
    return f"Warning: {text.plain(warning)}"


def shown_value(
    value: float | str | list[Any] | None, digits: int = 10, everything: bool = False
) -> str:
    """Return the text for a value, which is a number, the name of a choice, or a list.

    A long list is shortened, unless `everything` is true.
    """
    if isinstance(value, list):
        return shortened(value, None, digits) if everything else shortened(value, digits=digits)
    return value if isinstance(value, str) else text.number(value, digits)


def list_tables(job: JobState, everything: bool = False) -> list[ListTable]:
    """Return a table for each of the incumbent's variables of the type `lists`."""
    best = job.incumbent
    return [ListTable(name, best, everything) for name in job.lists if best and name in best.x]


def variables(job: JobState) -> Iterator[tuple[str, Any]]:
    """Yield the name and the value of each scalar variable of the incumbent. Lists are left out."""
    return named_values(job, {key: v for key, v in (job.x or {}).items() if key not in job.lists})


def named_values(job: JobState, x: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the name and the value of each scalar variable, and of each list, of a job's point."""
    labels = job.incumbent.labels if job.incumbent else {}
    for name, value in x.items():
        if name in job.lists:
            yield from ((f"{name}[{k}]", items) for k, items in enumerate(value))
        else:
            yield from members(name, value, labels.get(name, ()))


def members(
    name: str, value: Any, labels: Sequence[Sequence[str]] = (), place: tuple[str, ...] = ()
) -> Iterator[tuple[str, Any]]:
    """Yield each value in a nested list with its name, such as `x[1,2]` or `flow[Oslo,May]`."""
    if isinstance(value, list):
        for i, item in enumerate(value):
            label = labels[0][i] if labels else str(i)
            yield from members(name, item, labels[1:], (*place, label))
    else:
        yield f"{name}[{','.join(place)}]" if place else name, value
