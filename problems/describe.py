"""Reports the size and the class of a problem, without solving it."""

from __future__ import annotations

from typing import Any

import numpy as np

from problems.expressions.codes import CALL, CONST, DIV, FLAT, MUL, among
from problems.expressions.compounds import Resource
from problems.expressions.graph import Flags, Graph
from problems.model import KINDS, Problem
from problems.plugins import split

_NONSMOOTH = FLAT | among("abs", "min", "max", "hypot", "mod", "fmod", "select", "call")
_LINEAR = among("const", "var", "sum")


def describe(problem: Problem) -> dict[str, Any]:
    """Return a summary of the problem's variables, constraints and functions, ready for JSON.

    Lists and their items are counted by themselves, and not among the variables.
    """
    variables, rows, graph = problem.variables, problem.constraints, problem.graph
    nonlinear = _nonlinear_nodes(graph)
    real, integer, binary = (variables.kind == kind for kind in range(len(KINDS)))
    items = sum(each.items for each in variables.list_variables)
    return {
        "name": problem.name,
        "sense": "maximize" if problem.maximize else "minimize",
        "variables": len(variables) - items,
        "lists": sum(each.size for each in variables.list_variables),
        "items": items,
        "resources": resource_count(graph),
        "continuous": _count(real & ~variables.discrete),
        "integer": _count(integer) - items,
        "binary": _count(binary),
        "stepped": _count(real & (variables.step != 0)),
        "listed": _count(real & (variables.listing >= 0)),
        "unbounded": _count(np.isinf(variables.lower) | np.isinf(variables.upper)),
        "constraints": len(rows),
        "equalities": _count(rows.lower == rows.upper),
        "nonlinear_constraints": _count(nonlinear[rows.node]),
        "linear_objective": not nonlinear[problem.objective],
        "smooth": not _NONSMOOTH[graph.code].any(),
        "nodes": len(graph),
        "functions": function_names(graph),
        "warnings": list(problem.warnings),
    }


def function_names(graph: Graph) -> list[str]:
    """Return the sorted names of the user's functions that the graph calls."""
    calls = np.unique(graph.datum[(graph.code == CALL) & (graph.datum >= 0)]).astype(int)
    return sorted({split(graph.calls[call][0])[0] for call in calls})


def resource_count(graph: Graph) -> int:
    """Return the number of machines and other resources whose tasks the graph constrains."""
    nodes = graph.compound_nodes.tolist() if graph.compounds else ()
    return sum(isinstance(graph.compound_at(node), Resource) for node in nodes)


def _count(flags: Flags) -> int:
    return int(np.count_nonzero(flags))


def _nonlinear_nodes(graph: Graph) -> Flags:
    """Return, for each node, whether it is a nonlinear function of the variables."""
    from problems.expressions.nodes import dependents  # the service's own process loads no numba

    nonlinear = ~_LINEAR[graph.code]
    for code, position in ((MUL, 0), (MUL, 1), (DIV, 1)):
        nodes = np.flatnonzero(graph.code == code)
        nonlinear[nodes[graph.code[graph.argument(nodes, position)] == CONST]] = False
    return dependents(graph, nonlinear)
