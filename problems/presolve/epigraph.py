"""Writes a piecewise linear problem as a linear program, where that is exact.

A `max` or an `abs` that the problem only prefers smaller becomes a new variable that is at least
each of its pieces, and likewise a `min` that it only prefers larger. Soft constraints, minimax
objectives and sums of absolute errors are of this form.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from problems.expressions.codes import VAR, among
from problems.expressions.extension import Extension
from problems.expressions.graph import Graph, IndexArray
from problems.expressions.nodes import dependencies, nonlinear, subgraph
from problems.model import Constraints, Numbered, Problem, Variables
from problems.presolve.pushes import find_kinks

_KINKS, _MINIMUM = among("max", "min", "abs"), among("min")


def linear_form(problem: Problem) -> Problem | None:
    """Return an equivalent linear problem, or None if there is none.

    The result's first variables are the problem's own. No number is rounded on the way.
    """
    curved, rows = nonlinear(problem.graph), problem.constraints
    if not curved.any():
        return problem
    if not _KINKS[problem.graph.code[curved]].all():
        return None
    bounded = np.flatnonzero(np.isfinite(rows.lower) | np.isfinite(rows.upper))
    nodes, lower, upper = rows.node[bounded], rows.lower[bounded], rows.upper[bounded]
    extension = Extension(problem.graph)
    cost = extension.sum([np.array([problem.objective])], [problem.sense])
    used, (owner, piece, sign) = find_kinks(extension.graph(), np.append(cost, nodes), lower, upper)
    replaced, variable = np.unique(owner, return_inverse=True)
    curved[replaced] = False
    if (curved & used[:-1]).any():
        return None
    size = len(problem.variables)
    graph, moved, variables = with_variables_for(problem.graph, problem.variables, replaced)
    extension, is_minimum = Extension(graph), _MINIMUM[problem.graph.code[owner]]
    excess = extension.sum([moved[piece], size + variable], [sign, -1.0])
    nodes = np.append(moved[nodes], excess)
    graph, objective = extension.graph(), moved[problem.objective]
    kept = dependencies(graph, np.append(nodes, objective))
    kept[: size + len(replaced)] = True
    graph, indices = subgraph(graph, kept)
    rows = Constraints(
        Numbered("c", len(nodes)),
        indices[nodes],
        np.append(lower, np.where(is_minimum, 0.0, -np.inf)),
        np.append(upper, np.where(is_minimum, np.inf, 0.0)),
    )
    return Problem("", graph, variables, (), int(indices[objective]), problem.maximize, rows)


def with_variables_for(
    graph: Graph, variables: Variables, nodes: IndexArray
) -> tuple[Graph, IndexArray, Variables]:
    """Add a continuous variable without bounds for each of `nodes`, to take that node's place.

    Return the new graph, the node that stands there for each old node, and all the variables.
    """
    size, count, moved = len(variables), len(nodes), np.arange(len(graph), dtype=np.int32)
    moved[size:] += count
    moved[nodes] = size + np.arange(count)
    graph = dataclasses.replace(
        graph,
        code=np.insert(graph.code, size, np.full(count, VAR)),
        first=np.insert(graph.first, size, np.zeros(count, np.int32)),
        operand=moved[graph.operand],
        datum=np.insert(graph.datum, size, size + np.arange(count)),
    )
    return graph, moved, _with_free_variables(variables, count)


def _with_free_variables(variables: Variables, count: int) -> Variables:
    """Return the variables, followed by `count` continuous ones without bounds."""
    fills = {
        "lower": -np.inf,
        "upper": np.inf,
        "kind": 0,
        "step": 0,
        "start": np.nan,
        "listing": -1,
    }
    longer: dict[str, Any] = {
        name: np.pad(getattr(variables, name), (0, count), constant_values=fill)
        for name, fill in fills.items()
    }
    return dataclasses.replace(variables, names=Numbered("x", len(variables) + count), **longer)
