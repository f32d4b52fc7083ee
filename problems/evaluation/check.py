"""Checks a point on the problem as submitted. The check shares no model or tape with a search."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from problems import plugins
from problems.expressions.codes import CALL, CONST, LOOKUP, SELECT, SUM, VAR
from problems.expressions.dispatch import operate
from problems.expressions.graph import Graph, Shapes
from problems.expressions.nodes import Nodes, edge_taken, nodes_of
from problems.jit.kernels import Floats, kernel, signed
from problems.model import Problem

Caller = Callable[[str, Shapes, Sequence[float]], float]


@dataclass(frozen=True)
class Verdict:
    """The result of checking a point.

    If any value is undefined at the point, `objective` is NaN and `max_violation` is infinite.
    """

    objective: float  # as the user wrote it, not negated for `maximize`
    max_violation: float  # over the constraints and the variables' domains
    values: Floats  # the value of each constraint
    violations: Floats


def node_values(graph: Graph, x: Sequence[float] | Floats, call: Caller = plugins.call) -> Floats:
    """Return the value of every node at `x`. `call` evaluates the user's functions."""
    values, nodes, point = np.empty(len(graph)), nodes_of(graph), np.array(x, float)
    node = _evaluate(nodes, point, values, 0)
    while node < len(graph):
        arguments = values[graph.operand[graph.first[node] : graph.first[node + 1]]]
        values[node] = call(*graph.calls[int(graph.datum[node])], arguments.tolist())
        node = _evaluate(nodes, point, values, node + 1)
    return values


def check(problem: Problem, point: Sequence[float] | Floats) -> Verdict:
    """Evaluate the problem at a point, and return the objective and the violations."""
    x = np.asarray(point, float)
    if x.shape != (len(problem.variables),):
        raise ValueError(f"expected {len(problem.variables)} values, got {x.size}")
    return judged(problem, x, node_values(problem.graph, x))


def judged(problem: Problem, x: Floats, nodes: Floats) -> Verdict:
    """Return the verdict on `x`, given the values of all the problem's nodes at `x`."""
    rows = problem.constraints
    values = nodes[rows.node]
    defined = np.isfinite(values)
    with np.errstate(all="ignore"):
        beyond = np.maximum(np.maximum(rows.lower - values, values - rows.upper), 0.0)
        outside = abs(x - problem.variables.nearest(x))
    violations = np.where(defined, beyond, math.inf)
    others = nodes[[problem.objective, *problem.required]]
    if not (defined.all() and np.isfinite(others).all() and np.isfinite(x).all()):
        return Verdict(math.nan, math.inf, values, violations)
    worst = max(violations.max(initial=0.0), outside.max(initial=0.0))
    return Verdict(float(others[0]), float(worst), values, violations)


@kernel
def _evaluate(graph: Nodes, x: Floats, values: Floats, start: int) -> int:
    """Compute the nodes from `start` up to the next call node, which Python must evaluate.

    Return the index of that node, or the number of nodes if no call is left.
    """
    for node in range(start, len(values)):
        code, first, last = signed(graph.code[node]), graph.first[node], graph.first[node + 1]
        value = graph.datum[node]
        if code == CALL:
            return node
        if code == VAR:
            value = x[int(value)]
        elif code == SUM:
            value = 0.0
            for edge in range(first, last):
                value += graph.weight[edge] * values[graph.operand[edge]]
        elif code != CONST:
            a = values[graph.operand[first]]
            if a != a:
                value = a
            elif code == SELECT:
                value = values[graph.operand[edge_taken(first, last, a)]]
            elif code == LOOKUP:
                table = int(value)
                index = graph.table_first[table] + a
                inside = a >= 0 and index < graph.table_first[table + 1]
                value = graph.entries[int(index)] if inside else math.nan
            else:
                value = operate(code, a, values[graph.operand[last - 1]])
        values[node] = value
    return len(values)
