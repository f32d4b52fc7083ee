"""Finds the kinks that inequalities can replace.

The cost and the rows "push" a node down if they prefer it smaller, and up if they prefer it larger.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import numpy as np

from problems.expressions.codes import CODES, RISING, SUM
from problems.expressions.graph import Flags, Graph, IndexArray, Terms
from problems.expressions.nodes import Nodes, nodes_of
from problems.jit.kernels import Bytes, Floats, Int32s, inline, kernel, signed
from problems.jit.structs import Struct

# The directions in which a node is pushed, as a set of bits.
_DOWN = 1
_UP = 2
_EITHER = 3
_ABS, _MIN, _MAX = CODES["abs"], CODES["min"], CODES["max"]


class Kinks(NamedTuple):
    """The `max`, `min` and `abs` nodes that inequalities can replace, found by `find_kinks`."""

    used: Flags  # for each node, whether it is still needed after the envelopes are replaced
    pieces: Terms  # a piece's owner is the node of its envelope, and its weight is its sign


class _Walk(Struct):
    """The working state of `find_kinks`."""

    graph: Nodes
    push: Bytes
    used: Bytes
    seen: Int32s  # for each node, the last envelope whose search visited it
    stack: Int32s
    owner: Int32s
    piece: Int32s
    sign: Floats
    count: int


def find_kinks(graph: Graph, roots: IndexArray, lower: Floats, upper: Floats) -> Kinks:
    """Find the `max`, `min` and `abs` nodes that a variable and inequalities can replace.

    Such a node is called an envelope. It is a `max` or an `abs` that the cost and the rows only
    prefer smaller, or a `min` that they only prefer larger. Return the expressions that each one is
    the maximum or minimum of, and which nodes are still needed after the replacement.

    The first root is the cost. The other roots are rows with the bounds `lower` and `upper`.
    """
    push, used = np.zeros(len(graph), np.uint8), np.zeros(len(graph), np.uint8)
    push[roots[1:]] = _DOWN * (upper < inf) + _UP * (lower > -inf)
    push[roots[0]] |= _DOWN
    used[roots] = 1
    room = 6 * len(graph) + 100_000  # envelopes that share their pieces may need more
    walk = _Walk(
        graph=nodes_of(graph), push=push, used=used, seen=np.zeros(len(graph), np.int32),
        stack=np.empty(len(graph), np.int32), owner=np.empty(room, np.int32),
        piece=np.empty(room, np.int32), sign=np.empty(room),
    )  # fmt: skip
    _walk(walk)
    pieces = (column[: walk.count] for column in (walk.owner, walk.piece, walk.sign))
    return Kinks(used.view(bool), Terms._make(pieces))


@kernel
def _walk(walk: _Walk) -> None:
    """Work out, from the roots down, whether the model prefers each node smaller or larger.

    Record each `max` or `abs` that is only preferred smaller, and each `min` that is only preferred
    larger, because inequalities can replace them.
    """
    graph = walk.graph
    for node in range(len(walk.push) - 1, -1, -1):
        code, push = graph.code[node], signed(walk.push[node])
        kink = code == _MIN if push == _UP else push == _DOWN and code in (_MAX, _ABS)
        enveloped = kink and walk.used[node] and walk.count + 2 * node <= len(walk.piece)
        if enveloped:
            _gather(walk, node, _MIN if push == _UP else _MAX)
        for edge in range(graph.first[node], graph.first[node + 1]):
            passed = push
            if code != SUM and not RISING[code]:
                passed = _EITHER if push or walk.used[node] else 0
            elif not graph.weight[edge] > 0 and push in (_DOWN, _UP):
                passed = _EITHER - push
            walk.push[graph.operand[edge]] |= passed
            if not enveloped:
                walk.used[graph.operand[edge]] |= walk.used[node]


@inline
def _gather(walk: _Walk, envelope: int, joint: int) -> None:
    """Record the expressions that the node `envelope` is the maximum or the minimum of.

    `joint` is the code of `max` or of `min`. Nested nodes with that code are expanded, and in a
    maximum `abs(a)` gives both a and -a.
    """
    graph = walk.graph
    walk.stack[0], depth = envelope, 1
    while depth:
        depth -= 1
        node = walk.stack[depth]
        if graph.code[node] == joint:
            for edge in range(graph.first[node], graph.first[node + 1]):
                if walk.seen[graph.operand[edge]] != envelope:
                    walk.stack[depth], walk.seen[graph.operand[edge]] = (
                        graph.operand[edge],
                        envelope,
                    )
                    depth += 1
            continue
        both = graph.code[node] == _ABS and joint == _MAX
        piece = graph.operand[graph.first[node]] if both else node
        walk.used[piece] = 1
        for side in range(2 if both else 1):
            walk.owner[walk.count], walk.piece[walk.count], walk.sign[walk.count] = (
                envelope,
                piece,
                1 - 2 * side,
            )
            walk.count += 1
