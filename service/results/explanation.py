"""Explains a point in the user's terms: definitions, the sides of constraints, and duals.

This needs numba and may take seconds, so the service does it in a child process: see `readers`.
"""

from __future__ import annotations

import math
import pickle
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from deepen.files import File
from problems import plugins
from problems.expressions.graph import Floats, Shapes
from problems.formats.files import decode_file
from problems.formats.language.source_map import SourceMap
from problems.formats.reading import read_problem, read_start
from problems.limits import Limits
from service.config import Config
from service.intake.calls import call_of
from service.intake.kept_model import KeptModel, keep_model
from service.intake.names import VariableNames, layout_of, named_rows
from service.intake.sources import decoded_source
from service.results.structure import details_of_rows, resources_at
from service.storage.store import Json
from workers.search.calls import packed

_KEYS = ("left", "right", "dual")


class Explanation(NamedTuple):
    """The values at one point of a problem's definitions, and of its constraints' parts."""

    definitions: dict[str, Any]
    rows: list[tuple[float | None, ...]]  # for each row: its left side, right side and dual
    reduced_costs: list[float | None] | None = None  # for each variable, if the point has duals
    details: Mapping[int, str] = {}  # the lists or tasks at fault in violated rows, by row
    resources: Sequence[Json] = ()


def explain(
    model: bytes, x: Floats, values: Floats, with_duals: bool, calls: list[Json], tolerance: float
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

    nodes = source_map.node_values(x, look_up)
    found, of_bounds = None, None
    with np.errstate(all="ignore"):
        sides = source_map.sides(nodes, values, kept.lower, kept.upper)
        if with_duals and problem:
            from workers.search.sensitivity.duals import duals
            from workers.search.sensitivity.reduced_costs import reduced_costs

            at_point = node_values(problem.graph, x)
            found = duals(problem, at_point) if len(values) else np.zeros(0)
            of_bounds = _listed(reduced_costs(problem, at_point, found) + 0.0)
            if problem.soft:
                found[problem.soft.row] = math.nan
        row_duals = sides.sign * (math.nan if found is None else found) + 0.0
        columns = np.array([sides.left, sides.right, row_duals])
        rows = list(zip(*_listed(columns), strict=True))
        explanation = Explanation(source_map.defined(nodes, x), rows, of_bounds)
        if not kept.structured:
            return explanation
        at = kept.structured, node_values(kept.structured.graph, x, look_up), tolerance
        return explanation._replace(details=details_of_rows(*at), resources=resources_at(*at))


def described(
    layout: str, x: Floats, values: Floats, explanation: Explanation | None, tolerance: float
) -> Json:
    """Return the fields of an incumbent that tell of its point, as clients see them."""
    rows, names = named_rows(layout, values.tolist()), VariableNames(layout)
    sides = explanation.rows if explanation else [(None,) * len(_KEYS)] * len(rows)
    for row, more in zip(rows, sides, strict=True):
        row.update(zip(_KEYS, more, strict=True))
    for index, detail in explanation.details.items() if explanation else ():
        rows[index]["detail"] = detail
    parts = {
        "x": names.named(x.tolist()),
        **names.labels,
        **names.left_out(x),
        "definitions": explanation.definitions if explanation else {},
        "constraints": rows,
    }
    if soft := [row for row in rows if "penalty" in row]:
        parts["broken"] = [
            {"name": r["name"], "violation": r["violation"], "cost": r["violation"] * r["penalty"]}
            for r in soft
            if r["violation"] * max(r["penalty"], 1.0) > tolerance
        ]
    if explanation and explanation.reduced_costs:
        parts["reduced_costs"] = names.grouped(explanation.reduced_costs)
    if explanation and explanation.resources:
        parts["resources"] = explanation.resources
    return parts


def explain_scenario(source: Any, options: Json, best: Json, limits: Limits) -> Json:
    """Return the same as `described` for the incumbent `best` of a scenario.

    `source` is the batch's problem. `options` are the batch's, with the scenario's whole `data`.
    """
    from problems.evaluation.check import check

    source_map = SourceMap()
    problem = read_problem(decoded_source(source), limits, source_map, options["data"])
    x = np.array(read_start(problem, best["x"]), float)
    values, with_duals = check(problem, x).values, best["feasible"] and not options["derived"]
    model, tolerance = keep_model(problem, source_map), options["tolerance"]
    explanation = explain(model, x, values, with_duals, [], tolerance)
    return described(layout_of(problem), x, values, explanation, tolerance)


def explain_given_scenario(source: Any, options: Json, best: Json) -> Json:
    """Return the same as `explain_scenario`, for a problem that may still be an undecoded file."""
    limits = Config.for_one_user().limits
    if isinstance(source, File):
        source = decode_file(*source, limits=limits)
    return explain_scenario(source, options, best, limits)


def _listed(numbers: Floats) -> Any:
    """Return an array as lists, with None for each number that is not finite."""
    return np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()
