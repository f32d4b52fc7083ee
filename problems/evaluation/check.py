"""Checks a point on the problem as submitted. The check shares no model or tape with a search."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from problems import plugins
from problems.evaluation.compounds import Interpreter, compound_value, read_lists, table_entry
from problems.expressions.codes import CALL, CONST, LOOKUP, SELECT, SUM, VAR
from problems.expressions.dispatch import operate
from problems.expressions.draft import GraphDraft
from problems.expressions.graph import Graph, Shapes
from problems.expressions.nodes import Nodes, edge_taken, nodes_of
from problems.jit.kernels import Floats, inline, kernel, routine, signed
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
    interpreter = Interpreter(graph) if graph.compounds else _idle_interpreter()
    for lists in graph.list_variables:
        numbers = np.minimum(np.rint(point[lists.members]), lists.size * lists.items - 1)
        point[lists.members] = lists.nearest(numbers)
    node = _evaluate(nodes, interpreter, point, values, 0)
    while node < len(graph):
        arguments = values[graph.operands(node)]
        values[node] = call(*graph.calls[int(graph.datum[node])], arguments.tolist())
        node = _evaluate(nodes, interpreter, point, values, node + 1)
    return values


@functools.cache
def _idle_interpreter() -> Interpreter:
    """Return an interpreter for graphs without compounds. Nothing writes to it, so it is shared."""
    return Interpreter(GraphDraft().graph())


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
def _evaluate(graph: Nodes, interpreter: Interpreter, x: Floats, values: Floats, start: int) -> int:
    return evaluate_nodes(graph, interpreter, x, values, start)


@routine
def evaluate_nodes(
    graph: Nodes, interpreter: Interpreter, x: Floats, values: Floats, start: int
) -> int:
    """Compute the nodes from `start` up to the next call of a user's function.

    Return the index of that call, which Python must evaluate, or else the number of nodes.
    """
    read_lists(interpreter.store, x)
    for node in range(start, len(values)):
        if graph.code[node] == VAR:
            values[node] = x[int(graph.datum[node])]
        elif graph.code[node] == CALL and graph.datum[node] >= 0:
            return node
        else:
            values[node] = node_value(graph, interpreter, node, values)
    return len(values)


@inline
def node_value(graph: Nodes, interpreter: Interpreter, node: int, values: Floats) -> float:
    """Return the value of a node that is neither a variable nor a user's function."""
    code, first, last = signed(graph.code[node]), graph.first[node], graph.first[node + 1]
    if code == SUM:
        total = 0.0
        for edge in range(first, last):
            total += graph.weight[edge] * values[graph.operand[edge]]
        return total
    if code == CONST:
        return graph.datum[node]
    if code == CALL:
        return compound_value(interpreter, graph, node, values)
    a = values[graph.operand[first]]
    if a != a:
        return a
    if code == SELECT:
        return values[graph.operand[edge_taken(first, last, a)]]
    if code == LOOKUP:
        return table_entry(graph, int(graph.datum[node]), a)
    return operate(code, a, values[graph.operand[last - 1]])
