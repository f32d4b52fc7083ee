"""A point in the user's own terms. The problem is read again for it, so see `readers`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from problems import plugins
from problems.expressions.graph import Floats, Shapes
from problems.formats.language.source_map import SourceMap
from problems.formats.reading import read_problem
from service.config import Config
from service.intake.calls import call_of
from service.intake.submission import Submission, source_of
from service.storage.store import Json
from workers.search.calls import packed

_MOST_NODES = 300_000  # for duals, whose linear program has a column for each


class Explanation(NamedTuple):
    definitions: dict[str, Any]
    rows: list[tuple[float | None, ...]]  # left, right and dual


def explain(
    sent: Submission | bytes, x: Floats, with_duals: bool, calls: list[Json], config: Config
) -> Explanation:
    """`sent` is the submission, or the problem as stored. Where a job has `calls`, none is made."""
    from problems.evaluation.check import node_values  # the service's own process loads no numba

    source_map = SourceMap()
    problem = read_problem(source_of(sent, config), config.limits, source_map)
    paid = {call.key: call.outputs for call in map(call_of, calls)}

    def look_up(name: str, shapes: Shapes, arguments: Sequence[float]) -> float:
        function, output = plugins.split(name)
        if not calls and function not in problem.external:
            return plugins.call(name, shapes, arguments)
        outputs = paid.get((function, shapes, packed(arguments)))
        return outputs[output] if outputs else math.nan

    own, rows = node_values(problem.graph, x, look_up), problem.constraints
    nodes, found = node_values(source_map.graph, x, look_up) if source_map.graph else own, None
    with np.errstate(all="ignore"):
        sides = source_map.sides(nodes, own[rows.node], rows.lower, rows.upper)
        if with_duals and len(rows) and len(problem.graph) <= _MOST_NODES:
            from workers.search.sensitivity.duals import duals

            found = duals(problem, own)
        prices = sides.sign * (math.nan if found is None else found) + 0.0
        columns = np.array([sides.left, sides.right, prices])
        listed = np.where(np.isfinite(columns), columns, np.array(None)).tolist()
        return Explanation(source_map.defined(nodes), list(zip(*listed, strict=True)))
