"""Finds, for each node, whether the cost or a row may want it smaller, or may want it larger."""

from __future__ import annotations

import math
from collections.abc import Iterable

from problems.expressions.graph import Graph
from problems.expressions.operators import OPERATORS
from problems.model import Variables
from problems.presolve.submitted import ranges

# Bits that say in which directions something in the problem may want a node to move.
DOWN, UP = 1, 2
EITHER = DOWN | UP


def wish_of(weight: float) -> int:
    """Return the direction in which a cost wants a node that has this weight in it."""
    return DOWN if weight > 0 else UP


def wishes(graph: Graph, variables: Variables, roots: Iterable[tuple[int, int]]) -> list[int]:
    """Return the directions that are wanted of each node, given those of some `roots`."""
    low, high = (side.tolist() for side in ranges(graph, variables))
    wanted = [0] * len(graph)
    for node, wish in roots:
        wanted[node] |= wish

    def sign(node: int) -> int:
        return 1 if low[node] >= 0 else -1 if high[node] <= 0 else 0

    for node in reversed(range(len(graph))):
        op, args, data = graph.nodes[node]
        for arg in _risky_operands(op, args, low, high):  # a move either way may be needed
            wanted[arg] = EITHER
        if not (wish := wanted[node]):
            continue
        slopes = [0] * len(args)  # the sign of the node's slope in each operand, or 0 if unknown
        if op == "sum":
            slopes = [1 if weight >= 0 else -1 for weight in data]
        elif op == "select":
            slopes[1:] = [1] * (len(args) - 1)
        elif op == "mul":
            slopes = [sign(args[1]), sign(args[0])]
        elif op == "div":
            slopes = [sign(args[1]), -sign(args[0]) * abs(sign(args[1]))]
        elif op in ("square", "abs"):
            slopes = [sign(args[0])]
        elif op == "pow" and low[args[0]] >= 0:
            slopes[0] = sign(args[1])
        elif op in ("lt", "le"):
            slopes = [-1, 1]
        elif op in ("floor", "ceil", "round") or (op in OPERATORS and OPERATORS[op].rising):
            slopes = [1] * len(args)
        for arg, slope in zip(args, slopes, strict=True):
            is_opposed = slope < 0 and wish != EITHER
            wanted[arg] |= EITHER - wish if is_opposed else wish if slope else EITHER
    return wanted


def _risky_operands(
    op: str, args: tuple[int, ...], low: list[float], high: list[float]
) -> tuple[int, ...]:
    """Return the operands that can make an operator undefined, given each node's range."""
    if op not in OPERATORS or (operator := OPERATORS[op]).total:
        return ()
    first, last = args[0], args[-1]
    if op == "div":
        return () if low[last] > 0 or high[last] < 0 else (last,)
    if op == "pow":
        is_natural = low[last] == high[last] >= 0 and low[last] % 1 == 0
        is_safe = is_natural or low[first] > 0 or (low[first] == 0 and low[last] > 0)
    else:  # a rising operator is defined on an interval
        ends = zip((low[first], high[first]), operator.domain, strict=True)
        is_safe = (
            operator.rising
            and len(args) == 1
            and all(
                end == limit if math.isinf(end) else math.isfinite(operator.apply(end))
                for end, limit in ends
            )
        )
    return () if is_safe else args
