"""A job or a batch as text."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

from deepen import text
from deepen.batches import Batch
from deepen.results import Constraint, Job
from deepen.summary import effort, members, quality, remarks, shown_value, variables, verdict

_MOST_ROWS = 40
_MOST_COLUMNS = 8  # in a table of scenarios or of a front's points
_TIGHT = 1e-6  # a constraint is tight if its slack is at most this share of its bound


def job_lines(job: Job, everything: bool = False) -> Iterator[str]:
    """Yield the lines of a job's report. With `everything`, list all variables and constraints."""
    yield verdict(job)
    yield effort(job)
    yield from quality(job)
    yield from remarks(job)
    most = None if everything else _MOST_ROWS
    yield from section("Conflict", [(name,) for name in job.conflict or ()], most)
    if job.incumbent is None:
        return
    if job.front_size:
        yield from _front_lines(job, most)
        return
    values = [(name, shown_value(value)) for name, value in variables(job.incumbent)]
    yield from section("Variables", values, most)
    labels, definitions = job.incumbent.labels, job.incumbent.definitions.items()
    defined = (pair for key, v in definitions for pair in members(key, v, labels.get(key, ())))
    yield from section("Definitions", [(name, text.number(v)) for name, v in defined], most)
    tolerance = job.options["tolerance"]
    broken = [(r.name, f"by {r.violation:.6g}", f"cost {r.cost:.6g}") for r in job.incumbent.broken]
    yield from section("Broken soft rules", broken, most)
    rows = job.incumbent.constraints
    held = [row for row in rows if _violation(row) <= tolerance]
    tight = [(*_relation(row), _dual(row)) for row in held if _is_tight(row, tolerance)]
    by_how_much = [(*_relation(row), f"by {_violation(row):.3g}") for row in _violated(job)]
    yield from section("Violated constraints", by_how_much, most)
    yield from section("Tight constraints", tight, most)
    if everything:
        slack = [_relation(row) for row in held if not _is_tight(row, tolerance)]
        yield from section("Other constraints", slack, most)


def _front_lines(job: Job, most: int | None) -> Iterator[str]:
    """Yield a table of the front's points, with their objectives and their first variables."""
    labels, rows = job.incumbent.labels if job.incumbent else {}, []
    for point in job.front():
        pairs = (p for name, v in point.x.items() for p in members(name, v, labels.get(name, ())))
        shown = dict(itertools.islice(pairs, most and _MOST_COLUMNS - len(job.goals)))
        rows.append([shown_value(v, 7) for v in (*(point.objectives or ()), *shown.values())])
    heads = [*(goal.name for goal in job.goals), *shown]
    yield from section("Front", [heads, *rows], most and most + 1)


def batch_lines(batch: Batch, everything: bool = False) -> Iterator[str]:
    """Yield the lines of a batch's report: a table of its first scenarios, and their errors."""
    yield str(batch)
    yield from remarks(batch)
    columns, rows = batch.table()
    most = None if everything else _MOST_ROWS
    heads = columns[: columns.index("bound")][: most and _MOST_COLUMNS]
    cells = [
        ["-" if (v := row.get(h)) is None else shown_value(v, 7) for h in heads] for row in rows
    ]
    yield from section("Results", [heads, *cells], most and most + 1)
    for title, column in (("Errors", "error"), ("Warnings", "warnings")):
        yield from section(title, [(r["scenario"], r[column]) for r in rows if r[column]], most)


def section(title: str, rows: Sequence[Sequence[str]], most: int | None) -> Iterator[str]:
    """Yield a titled table of at most `most` rows, or nothing if there are no rows."""
    if rows:
        yield f"\n{title}"
        yield from text.table(rows[:most], indent="  ")
    if most is not None and len(rows) > most:
        yield f"  ... and {len(rows) - most:,} more; --all or --json gives every one"


def _violated(job: Job) -> list[Constraint]:
    """Return the constraints that are violated beyond the tolerance, worst first."""
    rows = job.incumbent.constraints if job.incumbent else []
    beyond = (row for row in rows if _violation(row) > job.options["tolerance"])
    return sorted((row for row in beyond if row.penalty is None), key=_violation, reverse=True)


def _dual(row: Constraint) -> str:
    return f"dual {text.number(row.dual, 6)}" if row.dual else ""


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
