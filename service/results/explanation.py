"""Explains a point in the user's terms: definitions, the sides of constraints, and duals.

This reads the problem again, so the service does it in a child process: see `readers`.
"""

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

# A larger graph gets no duals, since their linear program has a column for each node.
_MOST_NODES = 300_000


class Explanation(NamedTuple):
    """The values at one point of a problem's definitions, and of its constraints' parts."""

    definitions: dict[str, Any]
    rows: list[tuple[float | None, ...]]  # for each row: its left side, right side and dual


def explain(
    sent: Submission | bytes, x: Floats, with_duals: bool, calls: list[Json], config: Config
) -> Explanation:
    """Return the explanation of the point `x`.

    `sent` is the submission, or the problem as stored. If the job has stored `calls`, the values of
    the user's functions are looked up in them, and no function is called again.
    """
    from problems.evaluation.check import node_values  # the service's own process loads no numba

    source_map = SourceMap()
    problem = read_problem(source_of(sent, config), config.limits, source_map)
    known_outputs = {call.key: call.outputs for call in map(call_of, calls)}

    def look_up(name: str, shapes: Shapes, arguments: Sequence[float]) -> float:
        function, output = plugins.split(name)
        if not calls and function not in problem.external:
            return plugins.call(name, shapes, arguments)
        outputs = known_outputs.get((function, shapes, packed(arguments)))
        return outputs[output] if outputs else math.nan

    own, rows = node_values(problem.graph, x, look_up), problem.constraints
    nodes, found = node_values(source_map.graph, x, look_up) if source_map.graph else own, None
    with np.errstate(all="ignore"):
        sides = source_map.sides(nodes, own[rows.node], rows.lower, rows.upper)
        if with_duals and len(rows) and len(problem.graph) <= _MOST_NODES:
            from workers.search.sensitivity.duals import duals

            found = duals(problem, own)
        row_duals = sides.sign * (math.nan if found is None else found) + 0.0
        columns = np.array([sides.left, sides.right, row_duals])
        listed = np.where(np.isfinite(columns), columns, np.array(None)).tolist()
        return Explanation(source_map.defined(nodes), list(zip(*listed, strict=True)))
