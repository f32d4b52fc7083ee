"""A brute force in NumPy, which lists every feasible schedule whose times lie on a grid."""

from __future__ import annotations

import ast
import itertools
import re
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from benchmarks.claims.case import Row
from benchmarks.small_schedules.rows import Resource

# A table has a column for each variable, and a line for each point.
Table = dict[str, Any]
# Times that differ by less than this are equal, since a double does not hold 0.1 exactly.
ROUNDING = 1e-9
FUNCTIONS = {
    "max": lambda *members: reduce(np.maximum, members),
    "abs": np.abs,
    "where": np.where,
    "take": np.take,
}


class _ForArrays(ast.NodeTransformer):
    """Replaces conditions and indices by the NumPy functions that apply them to whole columns."""

    def visit_IfExp(self, node: ast.IfExp) -> ast.AST:
        return self._call("where", node.test, node.body, node.orelse)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        return self._call("take", node.value, node.slice)

    def _call(self, name: str, *arguments: ast.expr) -> ast.AST:
        return ast.Call(ast.Name(name), [self.visit(each) for each in arguments], [])


def column(text: str, table: Table) -> Any:
    """Return the value of an expression at each point of the table."""
    if not _size(table):
        return np.zeros(0)
    values = eval(ast.unparse(_ForArrays().visit(ast.parse(text))), FUNCTIONS | table)
    return np.broadcast_to(values, _size(table))


def _size(table: Table) -> int:
    return len(next(iter(table.values()), [0]))


def _known(text: str, table: Table) -> bool:
    return set(re.findall(r"\b[a-z]+\d+\b", text)) <= table.keys()


def _fits(resource: Resource, table: Table) -> Any:
    """Return where the resource can carry those of its tasks whose variables are in the table."""
    known = [task for task in resource.tasks if _known(" ".join(task), table)]
    tasks = [[column(text, table) for text in task] for task in known]
    fits, capacity = np.ones(_size(table), bool), column(resource.capacity or "1", table)
    for time, _, _ in tasks:
        now = time + ROUNDING
        load = sum(use * ((start <= now) & (now < start + span)) for start, span, use in tasks)
        fits &= load <= capacity + ROUNDING
    # A later task can come between two others, so the set-ups wait until all tasks are known.
    if resource.setup and len(known) == len(resource.tasks):
        for i, j in itertools.permutations(range(len(tasks)), 2):
            (first, length, _), (second, other, _) = tasks[i], tasks[j]
            between = sum((first < start) & (start < second) & (n > 0) for start, n, _ in tasks)
            follows = (length > 0) & (other > 0) & (first < second) & (between == 0)
            fits &= ~follows | (first + length + resource.setup[i][j] <= second + ROUNDING)
    return fits


def _holds(row: Row, table: Table) -> Any:
    if isinstance(row, Resource):
        return _fits(row, table)
    if not _known(row.body, table):
        return np.ones(_size(table), bool)
    values = column(row.body, table)
    return (row.lower - ROUNDING <= values) & (values <= row.upper + ROUNDING)


def feasible_points(values: Mapping[str, Sequence[float] | str], rows: Sequence[Row]) -> Table:
    """Return all points that meet the rows.

    Each variable has either a list of values, or a formula in the variables before it. Its name is
    some letters and a number. A variable in a capacity must come first.
    """
    table: Table = {}
    for name, options in values.items():
        if isinstance(options, str):
            table[name] = column(options, table)
        else:
            added = np.tile(options, _size(table))
            table = {key: np.repeat(old, len(options)) for key, old in table.items()}
            table[name] = added
        for row in rows:
            if re.search(rf"\b{name}\b", row.text()):
                kept = _holds(row, table)
                table = {key: old[kept] for key, old in table.items()}
    for row in rows:
        kept = _holds(row, table)
        table = {key: old[kept] for key, old in table.items()}
    return table
