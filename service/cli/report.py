"""A job as text."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from deepen.results import Constraint, Incumbent, Job, Task
from service.cli import text

_MOST_ROWS = 40
_TIGHT = 1e-6  # of the bound's size: the slack under which a constraint counts as tight
_REASONS = {
    "target": "reached its target",
    "time_limit": "reached its time limit",
    "probe_limit": "reached its probe limit",
    "stalled": "stalled",
    "cancelled": "was cancelled",
    "infeasible": "was proved infeasible",
    "error": "failed",
}


def job_lines(job: Job, everything: bool = False) -> Iterator[str]:
    yield verdict(job)
    yield effort(job)
    yield from remarks(job)
    if job.incumbent is None:
        return
    most = None if everything else _MOST_ROWS
    values = [(name, text.number(value)) for name, value in variables(job.incumbent)]
    yield from section("Variables", values, most)
    tolerance = job.options["tolerance"]
    rows = job.incumbent.constraints
    held = [row for row in rows if _violation(row) <= tolerance]
    tight = [_relation(row) for row in held if _is_tight(row, tolerance)]
    by_how_much = [(*_relation(row), f"by {_violation(row):.3g}") for row in violated(job)]
    yield from section("Violated constraints", by_how_much, most)
    yield from section("Tight constraints", tight, most)
    if everything:
        slack = [_relation(row) for row in held if not _is_tight(row, tolerance)]
        yield from section("Other constraints", slack, most)


def verdict(job: Job) -> str:
    name, best = text.plain(job.name), job.incumbent
    if best is None:
        return f"{name}: no feasible point found{'' if job.done else ' yet'}"
    objective = f"objective {text.number(best.objective)}"
    if best.feasible:
        return f"{name}: feasible, {objective}, found after {text.duration(best.elapsed)}"
    return f"{name}: no feasible point found; least violation {best.max_violation:.3g}, {objective}"


def effort(task: Task) -> str:
    ending = _REASONS.get(task.stop_reason or "", f"is {task.state}")
    spent = f"{text.duration(task.progress.elapsed)}, {text.count(task.progress.probes)} probes"
    return f"The search {ending} ({spent}, seed {task.options['seed']})."


def remarks(task: Task) -> Iterator[str]:
    if task.error:
        yield text.plain(task.error)
    yield from (f"Warning: {text.plain(warning)}" for warning in task.warnings)


def section(title: str, rows: Sequence[Sequence[str]], most: int | None) -> Iterator[str]:
    if rows:
        yield f"\n{title}"
        yield from text.table(rows[:most], indent="  ")
    if most is not None and len(rows) > most:
        yield f"  ... and {len(rows) - most:,} more; --all or --json gives every one"


def variables(incumbent: Incumbent) -> Iterator[tuple[str, float]]:
    for name, value in incumbent.x.items():
        if isinstance(value, list):
            yield from ((f"{name}[{i}]", item) for i, item in enumerate(value))
        else:
            yield name, value


def violated(job: Job) -> list[Constraint]:
    """The worst first."""
    rows = job.incumbent.constraints if job.incumbent else []
    beyond = (row for row in rows if _violation(row) > job.options["tolerance"])
    return sorted(beyond, key=_violation, reverse=True)


def _violation(row: Constraint) -> float:
    return math.inf if row.violation is None else row.violation


def _is_tight(row: Constraint, tolerance: float) -> bool:
    return row.value is not None and any(
        abs(row.value - bound) <= max(tolerance, _TIGHT * abs(bound))
        for bound in (row.lower, row.upper)
        if bound is not None
    )


def _relation(row: Constraint) -> tuple[str, ...]:
    lower, upper = text.number(row.lower), text.number(row.upper)
    if row.lower is None:
        bounds = "free" if row.upper is None else f"<= {upper}"
    elif row.upper is None:
        bounds = f">= {lower}"
    else:
        bounds = f"== {lower}" if row.lower == row.upper else f"in [{lower}, {upper}]"
    return row.name, text.number(row.value), bounds
