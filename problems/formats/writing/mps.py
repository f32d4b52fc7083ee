"""Writes a linear or quadratic problem as an MPS file in free format."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

from problems.errors import ProblemError
from problems.formats.programs.mps_fields import HEADINGS
from problems.formats.writing.algebraic import Algebraic, Column, Sum, distinct_names
from problems.model import Problem
from problems.spelling import quoted

Products = dict[tuple[int, int], float]  # the weight of each pair of columns, the lower one first
_KEYWORDS = {*HEADINGS, "NAME", "MARKER", "RANGE", "BOUND", "MAX", "MIN"}


def mps_text(problem: Problem) -> str:
    """Return the text of an MPS file. Raise `ProblemError` if the problem is not quadratic."""
    return "".join(f"{line}\n" for line in _lines(Algebraic(problem)))


def _lines(model: Algebraic) -> Iterator[str]:
    rows = [row for row in model.rows if row.lower > -math.inf or row.upper < math.inf]
    *row_names, objective = _safe_names([*(row.name for row in rows), "objective"])
    names, columns = [objective, *row_names], _safe_names([c.name for c in model.columns])
    sums = [_expanded(model, model.objective, "the objective")]
    sums += (_expanded(model, row.terms, f"the constraint {quoted(row.name)}") for row in rows)
    yield f"NAME {distinct_names([model.name])[0]}"
    yield from ("OBJSENSE", "    MAX") if model.maximize else ()
    yield from ("ROWS", f" N  {objective}")
    for name, row in zip(row_names, rows, strict=True):
        yield f" {'E' if row.lower == row.upper else 'L' if row.upper < math.inf else 'G'}  {name}"
    yield "COLUMNS"
    entries: dict[int, list[str]] = defaultdict(list)
    for name, (terms, _) in zip(names, sums, strict=True):
        for column, weight in terms.linear.items():
            entries[column] += [f"{name}  {weight!r}"] if weight else []
    for index, name in enumerate(columns):
        lines = [f"    {name}  {entry}" for entry in entries[index] or [f"{objective}  0"]]
        markers = [f"    MARKER  'MARKER'  '{word}'" for word in ("INTORG", "INTEND")]
        yield from (markers[0], *lines, markers[1]) if model.columns[index].integer else lines
    yield "RHS"
    sides = [0.0, *(row.upper if row.upper < math.inf else row.lower for row in rows)]
    for name, side, (terms, _) in zip(names, sides, sums, strict=True):
        yield from [f"    RHS  {name}  {side - terms.constant!r}"] if side != terms.constant else ()
    widths = {name: row.upper - row.lower for name, row in zip(row_names, rows, strict=True)}
    if ranges := [f"    RANGE  {name}  {w!r}" for name, w in widths.items() if 0 < w < math.inf]:
        yield from ("RANGES", *ranges)
    yield "BOUNDS"
    for name, declared in zip(columns, model.columns, strict=True):
        yield from _bounds(name, declared)
    for name, (_, products) in zip(names, sums, strict=True):
        yield from _matrix(name if name != objective else None, products, columns)
    yield "ENDATA"


def _safe_names(names: list[str]) -> list[str]:
    """Return distinct names, none of which another solver could take for one of the keywords."""
    return distinct_names([name + "_" * (name.upper() in _KEYWORDS) for name in names])


def _expanded(model: Algebraic, terms: Sum, subject: str) -> tuple[Sum, Products]:
    """Return the linear part of a sum, and its products of two columns."""
    constant, linear = terms.constant, defaultdict(float, terms.linear)
    products: Products = defaultdict(float)
    for node, weight in terms.nonlinear.items():
        op, args, _ = model.nodes[node]
        a, b = (model.sum_at(arg) for arg in (args[0], args[-1])) if args else (terms, terms)
        if op not in ("mul", "square") or a.nonlinear or b.nonlinear:
            reason = f"MPS holds only linear and quadratic terms, and {subject} has others"
            raise ProblemError(reason, hint="Write a .nl file instead.")
        constant += weight * a.constant * b.constant
        for own, other in ((a, b), (b, a)):
            for column, factor in own.linear.items():
                linear[column] += weight * factor * other.constant
        for i, first in a.linear.items():
            for j, second in b.linear.items():
                products[min(i, j), max(i, j)] += weight * first * second
    return Sum(constant, linear, {}), {pair: w for pair, w in products.items() if w}


def _bounds(name: str, column: Column) -> Iterator[str]:
    """Yield the lines for a column's bounds. Both are given, since solvers' defaults differ."""
    lower, upper = float(column.lower), float(column.upper)
    if lower == upper:
        yield f" FX BOUND  {name}  {lower!r}"
    elif lower == -upper == -math.inf:
        yield f" FR BOUND  {name}"
    else:
        yield f" MI BOUND  {name}" if math.isinf(lower) else f" LO BOUND  {name}  {lower!r}"
        yield f" PL BOUND  {name}" if math.isinf(upper) else f" UP BOUND  {name}  {upper!r}"


def _matrix(row: str | None, products: Products, columns: list[str]) -> Iterator[str]:
    """Yield the section for the products in a row, or in the objective if `row` is None."""
    if products:
        yield "QUADOBJ" if row is None else f"QCMATRIX {row}"
    entries = {}
    for (i, j), weight in products.items():
        if row is None:  # one triangle of Q, in x'Qx / 2
            entries[i, j] = weight * (2 if i == j else 1)
        else:  # all of Q, in x'Qx
            entries[i, j] = entries[j, i] = weight * (1 if i == j else 0.5)
    for (i, j), value in sorted(entries.items()):
        yield f"    {columns[i]}  {columns[j]}  {value!r}"
