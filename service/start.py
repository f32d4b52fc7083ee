"""The `start` option: from names to one value for each variable."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterator
from typing import Any

from problems.errors import ProblemError
from problems.model import Problem


def start_point(
    problem: Problem, given: dict[str, Any]
) -> tuple[tuple[float, ...] | None, list[str]]:
    """The problem's own start values under those given, with NaN for the rest; and warnings."""
    variables = problem.variables
    point = [math.nan if v.start is None else v.nearest(v.start) for v in variables]
    moved = []
    for index, value in _entries(problem, given):
        point[index] = variables[index].nearest(value)
        if not math.isclose(point[index], value, rel_tol=1e-9, abs_tol=1e-9):
            moved.append(f"{variables[index].name} cannot be {value:g}")
    more = f", nor can {len(moved) - 1} more be as given" if len(moved) > 1 else ""
    warnings = [f"start: {moved[0]}{more}; the nearest allowed value is used"] if moved else []
    return (None if all(map(math.isnan, point)) else tuple(point)), warnings


def _entries(problem: Problem, given: dict[str, Any]) -> Iterator[tuple[int, float]]:
    if not given:
        return
    places = {variable.name: (index, 1) for index, variable in enumerate(problem.variables)}
    places.update((block.name, (block.first, block.size or 1)) for block in problem.blocks)
    for name, values in given.items():
        field = f"start.{name[:100]}"
        if name not in places:
            close = difflib.get_close_matches(name[:100], [b.name for b in problem.blocks[:2000]], 1)
            hint = f"Did you mean '{close[0]}'?" if close else ""
            raise ProblemError("there is no such variable", field, hint=hint)
        first, size = places[name]
        if not isinstance(values, list | tuple):
            values = [values] * size
        if len(values) != size:
            hint = "Write null for a value that is to be left open"
            raise ProblemError(f"has {len(values)} values for {size} variables", field, hint=hint)
        for index, value in enumerate(values, first):
            if value is not None:
                yield index, _finite(value, field)


def _finite(value: Any, field: str) -> float:
    try:
        if abs(number := float(value)) < 1e300:
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise ProblemError("must be a finite number, or a list of them", field)
