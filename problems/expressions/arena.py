"""Lets a kernel build a graph. As in a `GraphDraft`, equal nodes are stored only once.

To make a node, call `push` for each operand, and then call `close`. To fold an operation on
constants, use `folded`.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from problems.expressions.codes import CONST, CUBE, SQUARE, VAR
from problems.expressions.dispatch import operate
from problems.expressions.graph import Graph
from problems.expressions.nodes import Nodes
from problems.jit.kernels import Int32s, inline, routine, signed
from problems.jit.staggering import staggered
from problems.jit.structs import Struct

_MIXER = 0x2545F4914F6CDD1D  # the multiplier of xorshift64*
_LONGEST_LIST = 6  # comparing a node with more nodes than this costs more than a miss in the cache


class Arena(Struct):
    """Preallocated storage in which a kernel builds a graph, since kernels cannot allocate.

    Once `full` is set, the nodes are invalid, and the caller must start again with a larger arena.

    To be found again, a node joins a short list that belongs to its anchor: its newest operand that
    is not a constant. Only if that list is full does the node enter the hash table. In a large
    graph the lists are much faster, because nodes that are made together are close in memory.
    """

    nodes: Nodes
    size: int
    edges: int  # the number of edges, including those of the unfinished node
    # Each entry of these three arrays holds a node plus 1, or 0 for no node.
    head: Int32s  # for each anchor, the first node of its list
    following: Int32s  # for each node in a list, the next one
    slots: Int32s  # a hash table with linear probing
    full: bool

    def __init__(self, variables: int, nodes: int, edges: int, like: Graph | None = None) -> None:
        """Allocate room for the variables, for `nodes` more nodes and for `edges` edges.

        The new graph shares the tables and calls of `like`.
        """
        room = variables + nodes + 1
        self._room = graph = Graph(
            np.zeros(room, np.uint8),
            staggered(room + 1, np.int32),
            np.empty(edges, np.int32),
            np.empty(edges),
            np.zeros(room),
            like.entries if like else np.zeros(0),
            like.table_first if like else np.zeros(1, np.int32),
            like.calls if like else (),
        )
        graph.code[:variables], graph.datum[:variables] = VAR, np.arange(variables)
        slots = np.zeros(1 << (nodes + nodes // 3 + 2).bit_length(), np.int32)
        super().__init__(nodes=Nodes(graph), size=variables, slots=slots)
        self.head, self.following = staggered(room, np.int32), staggered(room, np.int32)

    def graph(self) -> Graph:
        """Return the graph that has been built.

        Its arrays are views, not copies, since the unused part of each array takes no memory.
        """
        room, size = self._room, self.size
        return dataclasses.replace(
            room,
            code=room.code[:size],
            first=room.first[: size + 1],
            operand=room.operand[: self.edges],
            weight=room.weight[: self.edges],
            datum=room.datum[:size],
        )


@inline
def _bits(value: float) -> int:
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@inline
def push(arena: Arena, operand: int, weight: float) -> None:
    """Add an operand to the node that is being built."""
    if arena.edges == len(arena.nodes.operand):
        arena.full = True
    else:
        arena.nodes.operand[arena.edges], arena.nodes.weight[arena.edges] = operand, weight
        arena.edges += 1


@routine
def _close(arena: Arena, code: int, datum: float) -> int:
    nodes, anchor = arena.nodes, -1
    for operand in nodes.operand[nodes.first[arena.size] : arena.edges]:
        if operand > anchor and nodes.code[operand] != CONST:
            anchor = signed(operand)
    if anchor < 0:
        return _close_by_hash(arena, code, datum)
    twin = signed(arena.head[anchor]) - 1
    for _ in range(_LONGEST_LIST):
        if twin < 0:
            node = _append(arena, code, datum)
            if not arena.full:
                arena.following[node], arena.head[anchor] = arena.head[anchor], node + 1
            return node
        if _is_twin(arena, twin, code, datum):
            arena.edges = nodes.first[arena.size]
            return twin
        twin = signed(arena.following[twin]) - 1
    return _close_by_hash(arena, code, datum)


@inline
def _close_by_hash(arena: Arena, code: int, datum: float) -> int:
    """Finish the node that is being built, and return it or an equal older node.

    The older node is looked up in the hash table, and a new node is entered there.
    """
    nodes, mask = arena.nodes, len(arena.slots) - 1
    key = (_bits(datum) ^ code) * _MIXER
    for edge in range(nodes.first[arena.size], arena.edges):
        key = (key ^ (key >> 32) ^ nodes.operand[edge] ^ _bits(nodes.weight[edge])) * _MIXER
    slot = (((key ^ (key >> 32)) * _MIXER) >> 32) & mask
    while arena.slots[slot]:
        twin = signed(arena.slots[slot]) - 1
        if _is_twin(arena, twin, code, datum):
            arena.edges = nodes.first[arena.size]
            return twin
        slot = (slot + 1) & mask
    node = _append(arena, code, datum)
    if not arena.full:
        arena.slots[slot] = node + 1
    return node


@inline
def _is_twin(arena: Arena, twin: int, code: int, datum: float) -> bool:
    """Return whether the finished node `twin` equals the node that is being built."""
    nodes = arena.nodes
    first, start = signed(nodes.first[arena.size]), signed(nodes.first[twin])
    count = arena.edges - first
    if nodes.code[twin] != code or nodes.first[twin + 1] - start != count:
        return False
    for position in range(count):
        own, other = first + position, start + position
        same_weight = _bits(nodes.weight[own]) == _bits(nodes.weight[other])
        if nodes.operand[own] != nodes.operand[other] or not same_weight:
            return False
    return _bits(nodes.datum[twin]) == _bits(datum)


@inline
def _append(arena: Arena, code: int, datum: float) -> int:
    """Store the node that is being built, and return it. If there is no room, set `full`."""
    nodes, node = arena.nodes, arena.size
    if node + 1 == len(nodes.code):
        arena.full, arena.edges = True, nodes.first[node]
        return 0
    nodes.code[node], nodes.first[node + 1] = code, arena.edges
    if _bits(datum):  # most data are zero, and a page that is never written takes no memory
        nodes.datum[node] = datum
    arena.size = node + 1
    return node


@inline
def close(arena: Arena, code: int, datum: float) -> int:
    """Finish the node whose operands have been pushed, and return it or an equal older node."""
    # Numba would compile a routine again for each literal that it is given.
    return _close(arena, signed(code), datum)


@routine
def constant(arena: Arena, value: float) -> int:
    return _close(arena, signed(CONST), value + 0.0 if value == value else math.nan)


@routine
def unary(arena: Arena, code: int, a: int) -> int:
    """Return the node for an operator of one operand. A constant operand is not folded."""
    push(arena, a, 1.0)
    return _close(arena, code, 0.0)


@routine
def binary(arena: Arena, code: int, a: int, b: int) -> int:
    """Return the node for an operator of two operands. Constant operands are not folded."""
    push(arena, a, 1.0)
    return unary(arena, code, b)


@routine
def folded(code: int, a: float, b: float) -> float:
    """Return the value of an operator on constants, as `Operator.apply` does."""
    return operate(code, a, b)


@inline
def is_small_power(exponent: float) -> bool:
    return exponent in (1.0, 2.0, 3.0, 4.0, 6.0)


@routine
def small_power(arena: Arena, base: int, exponent: float) -> int:
    """Return a node for `base ** exponent`, built from squares and cubes."""
    if exponent in (3.0, 6.0):
        base, exponent = unary(arena, signed(CUBE), base), exponent / 3
    while exponent > 1:
        base, exponent = unary(arena, signed(SQUARE), base), exponent / 2
    return base
