"""A problem's layout: its names and shapes, which are all the service needs to show a point."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from pydantic_core import to_json

from problems import collector
from problems.expressions.compounds import ListVariable
from problems.expressions.graph import Floats
from problems.model import Block, Problem, Singles, nested
from service.storage.database import decoded

# This separates a layout's two parts. No name can contain it, since quotes in names are escaped.
_CONSTRAINTS = ', "constraints": '
_AT_ONCE = 5000  # the number of a list's items that are encoded together


def layout_of(problem: Problem) -> str:
    """Return the problem's layout, as it is stored.

    The layout is JSON with the lists `blocks`, `integers` and `constraints`, in this order. A block
    is a name, the index of its first variable, its size and, for an array, its shape. A constraint
    is a name, a lower bound, an upper bound and, if it is soft, its penalty. If the problem has
    labels or choices, the objects `labels` and `choices` come before `constraints`, by name. So
    does `lists`, which has the other fields of each `ListVariable`.
    """
    blocks = problem.blocks
    with collector.paused():
        declared = (
            zip(blocks.names, itertools.count(), itertools.repeat(None))
            if isinstance(blocks, Singles)
            else map(_described, blocks)
        )
        integers = np.flatnonzero(problem.variables.kind).tolist()
        parts = [_json_list(part) for part in (declared, integers, _described_rows(problem))]
    choices = (
        {} if isinstance(blocks, Singles) else {b.name: b.choices for b in blocks if b.choices}
    )
    lists = {
        each.name: (each.first, each.lower, each.items, each.size, each.optional)
        for each in problem.variables.list_variables
    }
    optional = {"labels": problem.labels, "choices": choices, "lists": lists}
    more = "".join(f', "{key}": {to_json(part).decode()}' for key, part in optional.items() if part)
    return f'{{"blocks": {parts[0]}, "integers": {parts[1]}{more}{_CONSTRAINTS}{parts[2]}}}'


def _json_list(items: Iterable[Any]) -> str:
    """Return the items as a JSON list. Only a few of them are held as objects at any time."""
    remaining, pieces = iter(items), []
    while some := list(itertools.islice(remaining, _AT_ONCE)):
        pieces.append(to_json(some)[1:-1].decode())
    return f"[{','.join(pieces)}]"


def _described_rows(problem: Problem) -> Iterable[tuple[Any, ...]]:
    """Return the name and the bounds of each row, followed by its penalty if it is soft."""
    bounds = (map(float, side) for side in problem.written_bounds())
    rows = zip(problem.constraints.names, *bounds, strict=True)
    if not (soft := problem.soft):
        return rows
    penalties = dict(zip(soft.row.tolist(), soft.penalty.tolist(), strict=True))
    return ((*row, penalties[i]) if i in penalties else row for i, row in enumerate(rows))


def _described(block: Block) -> tuple[Any, ...]:
    return (block.name, block.first, block.size, *([block.shape] if block.shape else []))


class VariableNames:
    """The names of a problem's variables.

    Only this part of the layout is parsed, since it is needed far more often than the constraints.
    """

    @collector.paused()
    def __init__(self, layout: str) -> None:
        parts = decoded(layout.partition(_CONSTRAINTS)[0] + "}")
        blocks = parts["blocks"]
        self._names = [block[0] for block in blocks]
        self.integers = np.array(parts["integers"], int)
        self._labels, self._choices = parts.get("labels", {}), parts.get("choices", {})
        self.lists = [ListVariable(name, *own) for name, own in parts.get("lists", {}).items()]
        plain = not self._choices and all(block[2] is None for block in blocks)
        self._blocks = [] if plain else blocks

    @property
    def labels(self) -> dict[str, Any]:
        """The field `labels` that goes with a point, or no field if the problem has no labels."""
        return {"labels": self._labels} if self._labels else {}

    def named(self, x: list[float]) -> dict[str, Any]:
        """Return the values `x` by variable name, as nested lists, integers and choices' names."""
        values: list[Any] = list(x)
        for index in self.integers.tolist():
            values[index] = round(values[index])
        for name, first, size, *_ in self._blocks if self._choices else ():
            if names := self._choices.get(name):
                members = slice(first, first + (size or 1))
                values[members] = [names[position] for position in values[members]]
        return self.grouped(values) | {v.name: v.decode(values[v.members]) for v in self.lists}

    def left_out(self, x: Floats) -> dict[str, Any]:
        """Return the field `left_out` of the point `x`, or no field if no item is optional."""
        items = {
            each.name: (np.flatnonzero(x[each.members] < 0) + each.lower).tolist()
            for each in self.lists
            if each.optional
        }
        return {"left_out": items} if items else {}

    def grouped(self, values: list[Any]) -> dict[str, Any]:
        """Return one value for each variable by the variables' names, with arrays nested."""
        if not self._blocks:
            # Reading a problem may add unnamed variables at the end.
            return dict(zip(self._names, values, strict=False))
        return {
            name: values[first] if size is None else nested(values[first : first + size], *shape)
            for name, first, size, *shape in self._blocks
        }

    def of(self, indices: Iterable[int]) -> list[str]:
        """Return the names of the variables with these indices, such as `flow[2,3]`."""
        if not self._blocks:
            return [self._names[index] for index in indices if index < len(self._names)]
        firsts, names = [block[1] for block in self._blocks], []
        for index in indices:
            name, first, size, *shape = self._blocks[bisect.bisect_right(firsts, index) - 1]
            at = np.unravel_index(index - first, shape[0] if shape else size or 1)
            axes = self._labels.get(name) or [range(size or 1)] * len(at)
            place = ",".join(str(axis[k]) for axis, k in zip(axes, at, strict=True))
            names.append(name if size is None else f"{name}[{place}]")
        return names


@collector.paused()
def _rows(layout: str) -> list[Any]:
    return decoded(layout.partition(_CONSTRAINTS)[2].removesuffix("}"))


def row_names(layout: str, indices: Iterable[int]) -> list[str]:
    rows = _rows(layout)
    return [rows[index][0] for index in indices]


def most_violated(layout: str, values: Floats, count: int) -> list[tuple[int, str, float]]:
    """Return the index, name and violation of the `count` most violated hard rows, worst first."""
    rows = _rows(layout)
    lower, upper = (np.array([row[side] for row in rows], float) for side in (1, 2))
    beyond = np.maximum(lower - values, values - upper)
    beyond[[len(row) > 3 for row in rows]] = 0.0
    worst = np.argsort(-beyond, kind="stable")[:count].tolist()
    return [(row, rows[row][0], float(beyond[row])) for row in worst]


@collector.paused()
def named_rows(layout: str, values: list[float]) -> list[dict[str, Any]]:
    """Return each constraint's name, value, bounds and violation, as clients see them.

    A soft row also has its `penalty`.
    """
    return [
        {
            "name": name,
            "value": value,
            "lower": lower if math.isfinite(lower) else None,
            "upper": upper if math.isfinite(upper) else None,
            "violation": max(lower - value, value - upper, 0.0),
        }
        | ({"penalty": penalty[0]} if penalty else {})
        for (name, lower, upper, *penalty), value in zip(_rows(layout), values, strict=True)
    ]
