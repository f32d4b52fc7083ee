"""Rewrites the conditions given to `Model.add` so that each comparison is written directly.

A document gives a row two sides, and a dual with the correct sign, only where the comparison itself
is written as the constraint. So no comparison may stay hidden behind a name or an index.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from deepen.modelling.indexing import broadcast_to
from deepen.modelling.nodes import (
    LOGIC,
    MOVE,
    UNNAMED_CONDITIONS,
    ArrayNode,
    Kind,
    Term,
    as_node,
    shape_of,
)
from deepen.modelling.operations import MIRRORED, infix

_DEEPEST_CHOICE = 20  # levels of nested np.where that are rewritten; the rest is a single row


def rows_of(conditions: Sequence[ArrayNode]) -> list[ArrayNode]:
    """Return one constraint for each condition, or for each of the parts that & has joined."""
    rows, waiting = [], list(conditions)[::-1]
    sides: dict[int, tuple[Term, ...]] = {}
    while waiting:
        condition = waiting.pop()
        if condition.op == "and":
            waiting += condition.operands[1::-1]
        else:
            rows.append(_exposed(condition, sides, 0))
    return rows


def _exposed(condition: ArrayNode, sides: dict[int, tuple[Term, ...]], depth: int) -> ArrayNode:
    """Return an equivalent condition in which comparisons are not behind a name or an index.

    Each such comparison is a new node, which no other expression shares. A condition that cannot be
    rewritten is returned as it is. `sides` caches the broadcast sides of each comparison, by its
    id.
    """
    moves, inner = [], condition
    while inner.op in (MOVE, "name") and isinstance(inner.operands[0], ArrayNode):
        moves += [inner] if inner.op == MOVE else []
        inner = inner.operands[0]
    if inner.op in MIRRORED:
        if not moves:
            return infix(inner.op, *inner.operands)
        if id(inner) not in sides:
            sides[id(inner)] = tuple(
                side if inner.shape and not shape_of(side) else broadcast_to(side, inner.shape)
                for side in inner.operands
            )
        left, right = (
            _after(moves, side) if shape_of(side) == inner.shape else side
            for side in sides[id(inner)]
        )
        return infix(inner.op, left, right)
    if inner.op in UNNAMED_CONDITIONS and not condition.shape:
        return copy.copy(inner)
    if moves or inner.shape:
        return condition
    if inner.op == "all" and inner.operands[0].op in MIRRORED:
        return _with_operands(inner, _exposed(inner.operands[0], sides, depth))
    if inner.op == "where" and depth < _DEEPEST_CHOICE:
        test, *branches = inner.operands
        yes, no = (_exposed(as_node(branch), sides, depth + 1) for branch in branches)
        form = ("(", LOGIC + 1, " if ", LOGIC + 1, " else ", LOGIC + 1, ")")
        return ArrayNode("if", form, (yes, test, no), _choose, (), Kind.TRUTH, logical=True)
    return condition


def _after(moves: list[ArrayNode], side: Term) -> Term:
    """Return one side of a comparison, indexed and reshaped as the comparison's result was.

    `moves` are the nodes that indexed or reshaped the result, outermost first. For example, this
    gives `a[0]` for the side `a` of `(a <= b)[0]`.
    """
    for move in reversed(moves):
        others = move.operands[1:]
        if isinstance(side, ArrayNode) or any(isinstance(other, ArrayNode) for other in others):
            side = _with_operands(move, side, *others)
        else:
            side = move.compute(np.asarray(side), *others)
            side = side if shape_of(side) else float(side)
    return side


def _with_operands(node: ArrayNode, *operands: Term) -> ArrayNode:
    return ArrayNode(node.op, node.form, operands, node.compute, node.shape, Kind.REAL)


def _choose(yes: Term, test: Term, no: Term) -> Term:
    return yes if test else no
