"""Turns the `start` option, which gives values by name, into one value for each variable."""

from __future__ import annotations

from typing import Any

import numpy as np

from problems.errors import ProblemError
from problems.expressions.graph import Floats
from problems.formats.reading import read_start
from problems.model import Problem

_LARGEST = 1e290  # a larger value could overflow when the steps of a grid are counted
_ROUNDING = 1e-9  # relative; a start value that moves by less is only rounded, and gets no warning


def start_point(problem: Problem, given: dict[str, Any]) -> tuple[Floats | None, list[str]]:
    """Return the start point, or None if no variable has a start value, and any warnings.

    A value in `given` overrides the problem's own start value. Each value is moved to the nearest
    allowed one, and a variable without a value gets NaN.
    """
    variables = problem.variables
    requested = np.array(read_start(problem, given) if given else [None], float)
    if len(too_large := np.flatnonzero(abs(requested) >= _LARGEST)):
        raise ProblemError("must be a finite number", f"start.{variables.names[too_large[0]]}")
    with np.errstate(all="ignore"):
        point = variables.nearest(np.where(np.isnan(requested), variables.start, requested))
    warnings = []
    if len(
        moved := np.flatnonzero(abs(point - requested) > _ROUNDING * np.maximum(abs(requested), 1))
    ):
        first = f"{variables.names[moved[0]]} cannot be {requested[moved[0]]:g}"
        more = f", nor can {len(moved) - 1} more be as given" if len(moved) > 1 else ""
        warnings.append(f"start: {first}{more}; the nearest allowed value is used")
    return (None if np.isnan(point).all() else point), warnings
