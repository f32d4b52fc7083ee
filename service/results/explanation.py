"""Explains a point in the user's terms: definitions, the sides of constraints, and duals.

This needs numba and may take seconds, so the service does it in a child process: see `readers`.
"""

from __future__ import annotations

import math
import pickle
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from problems import plugins
from problems.expressions.graph import Floats, Shapes
from service.intake.calls import call_of
from service.intake.kept_model import KeptModel
from service.storage.store import Json
from workers.search.calls import packed


class Explanation(NamedTuple):
    """The values at one point of a problem's definitions, and of its constraints' parts."""

    definitions: dict[str, Any]
    rows: list[tuple[float | None, ...]]  # for each row: its left side, right side and dual
    reduced_costs: list[float | None] | None = None  # for each variable, if the point has duals


def explain(
    model: bytes, x: Floats, values: Floats, with_duals: bool, calls: list[Json]
) -> Explanation:
    """Return the explanation of the point `x`, at which the constraints have these `values`.

    `model` is the problem's pickled `KeptModel`. If the job has stored `calls`, the values of
    the user's functions are looked up in them, and no function is called again.
    """
    from problems.evaluation.check import node_values  # the service's own process loads no numba

    kept: KeptModel = pickle.loads(model)
    source_map, problem = kept.source_map, kept.problem
    known_outputs = {call.key: call.outputs for call in map(call_of, calls)}

    def look_up(name: str, shapes: Shapes, arguments: Sequence[float]) -> float:
        function, output = plugins.split(name)
        if not calls and function not in kept.external:
            return plugins.call(name, shapes, arguments)
        outputs = known_outputs.get((function, shapes, packed(arguments)))
        return outputs[output] if outputs else math.nan

    nodes = node_values(source_map.graph, x, look_up) if source_map.graph else np.zeros(0)
    found, of_bounds = None, None
    with np.errstate(all="ignore"):
        sides = source_map.sides(nodes, values, kept.lower, kept.upper)
        if with_duals and problem:
            from workers.search.sensitivity.duals import duals
            from workers.search.sensitivity.reduced_costs import reduced_costs

            at_point = node_values(problem.graph, x)
            found = duals(problem, at_point) if len(values) else np.zeros(0)
            of_bounds = _listed(reduced_costs(problem, at_point, found) + 0.0)
        row_duals = sides.sign * (math.nan if found is None else found) + 0.0
        columns = np.array([sides.left, sides.right, row_duals])
        rows = list(zip(*_listed(columns), strict=True))
        return Explanation(source_map.defined(nodes), rows, of_bounds)


def _listed(numbers: Floats) -> Any:
    """Return an array as lists, with None for each number that is not finite."""
    return np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()
