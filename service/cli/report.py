"""A job or a batch as text."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

from deepen import text
from deepen.batches import Batch
from deepen.list_tables import SHOWN_ITEMS, has_list_for_each, shortened
from deepen.results import Constraint, Incumbent, Job
from deepen.summary import (
    effort,
    list_tables,
    members,
    named_values,
    quality,
    remarks,
    shown_value,
    variables,
    verdict,
)

_MOST_ROWS = 40
_MOST_COLUMNS = 8  # in a table of scenarios or of a front's points
_WHERE = "; --all or --json gives every one"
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
    tables = list_tables(job, everything)
    for table in tables:
        yield "\nLists"
        yield from table.lines(most, _WHERE)
    values = [(name, shown_value(value)) for name, value in variables(job)]
    yield from section("Variables", values, most)
    in_tables = {name for table in tables for name in table.figures}
    names = [name for name in job.incumbent.definitions if name not in in_tables]
    defined = [
        row for name in names for row in _defined(job.incumbent, name, job.lists, everything)
    ]
    yield from section("Definitions", defined, most)
    tolerance = job.options["tolerance"]
    broken = [(r.name, f"by {r.violation:.6g}", f"cost {r.cost:.6g}") for r in job.incumbent.broken]
    yield from section("Broken soft rules", broken, most)
    rows = job.incumbent.constraints
    held = [row for row in rows if _violation(row) <= tolerance]
    tight = [(*_relation(row), _dual(row)) for row in held if _is_tight(row, tolerance)]
    by_how_much = [
        (*_relation(row), f"by {_violation(row):.3g}", row.detail or "") for row in _violated(job)
    ]
    yield from section("Violated constraints", by_how_much, most)
    yield from section("Tight constraints", tight, most)
    if everything:
        slack = [_relation(row) for row in held if not _is_tight(row, tolerance)]
        yield from section("Other constraints", slack, most)


def _defined(
    best: Incumbent, name: str, lists: Sequence[str], everything: bool
) -> list[tuple[str, str]]:
    """Return a definition's rows: one for each number, or one for each list if it follows lists."""
    value, labels = best.definitions[name], best.labels.get(name, ())
    if labels or not has_list_for_each(value, best.x, lists):
        return [(label, text.number(number)) for label, number in members(name, value, labels)]
    return [
        (f"{name}[{k}]", shortened(member, None if everything else SHOWN_ITEMS))
        for k, member in enumerate(value)
        if member != [] or everything
    ]


def _front_lines(job: Job, most: int | None) -> Iterator[str]:
    """Yield a table of the front's points, with their objectives and their first variables."""
    rows = []
    for point in job.front():
        pairs = named_values(job, point.x)
        shown = dict(itertools.islice(pairs, most and _MOST_COLUMNS - len(job.goals)))
        values = *(point.objectives or ()), *shown.values()
        rows.append([shown_value(value, 7, everything=most is None) for value in values])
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
        ["-" if (v := row.get(h)) is None else shown_value(v, 7, everything) for h in heads]
        for row in rows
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
        yield f"  ... and {len(rows) - most:,} more{_WHERE}"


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
