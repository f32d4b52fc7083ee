"""A graph in the form that kernels use, and passes that follow the dependencies of nodes."""

from __future__ import annotations

import dataclasses
from weakref import WeakKeyDictionary

import numpy as np

from problems.expressions.codes import (
    ALWAYS_INTEGER,
    CONST,
    DIV,
    JUMPING,
    KEEPS_INTEGER,
    LOOKUP,
    MUL,
    PARTIAL,
    RESTRICTED,
    SELECT,
    SUM,
    VAR,
)
from problems.expressions.compounds import Compound
from problems.expressions.graph import Flags, Graph, IndexArray
from problems.jit.kernels import Bytes, Floats, Int32s, inline, kernel, signed
from problems.jit.structs import Struct


class Nodes(Struct):
    """The arrays of a `Graph`, as a struct that kernels can read."""

    code: Bytes
    first: Int32s
    operand: Int32s
    weight: Floats
    datum: Floats
    entries: Floats
    table_first: Int32s

    def __init__(self, graph: Graph) -> None:
        super().__init__(**{name: getattr(graph, name) for name in Nodes.__annotations__})


_views: WeakKeyDictionary[Graph, Nodes] = WeakKeyDictionary()


def nodes_of(graph: Graph) -> Nodes:
    """Return the graph's `Nodes` struct.

    The struct is cached, because for a small graph creating it takes longer than a kernel's pass.
    """
    if (view := _views.get(graph)) is None:
        view = _views[graph] = Nodes(graph)
    return view


@inline
def edge_taken(first: int, last: int, condition: float) -> int:
    """Return the edge to the branch that a select takes, given the range of the select's edges.

    This is `branch_taken` for kernels. A condition that is NaN takes the first branch.
    """
    steps = np.ceil(abs(condition))
    within = steps < signed(last) - signed(first) - 2
    return signed(last) - 1 - signed(steps) if within else signed(first) + 1


@inline
def edges_taken(first: int, last: int, low: float, high: float) -> tuple[int, int]:
    """Return the first and the last edge that a select can take for a condition in [low, high]."""
    furthest, nearest = max(-low, high), max(low, -high, 0.0)
    return edge_taken(first, last, furthest), edge_taken(first, last, nearest)


def branch_edges(graph: Graph) -> Flags:
    """Return, for each edge, whether it leads from a select to one of its branches."""
    selects = graph.code == SELECT
    edges = np.repeat(selects, np.diff(graph.first))
    edges[graph.first[:-1][selects]] = False
    return edges


def dependencies(graph: Graph, roots: IndexArray) -> Flags:
    """Return, for each node, whether it is one of `roots` or some root depends on it."""
    marks = np.zeros(len(graph), np.uint8)
    marks[roots] = 1
    _spread(nodes_of(graph), marks, False)
    return marks.view(bool)


def dependents(graph: Graph, marked: Flags) -> Flags:
    """Return, for each node, whether it is marked or depends on a marked node."""
    marks = marked.astype(np.uint8)
    _spread(nodes_of(graph), marks, True)
    return marks.view(bool)


def subgraph(graph: Graph, kept: Flags) -> tuple[Graph, IndexArray]:
    """Return the graph of the `kept` nodes, and the new index of each kept node.

    The operands of a kept node must be kept too.
    """
    # The arrays have room for every edge, but pages that are never written take no memory.
    size, edges = np.count_nonzero(kept), len(graph.operand)
    room = dataclasses.replace(
        graph,
        code=np.empty(size, np.uint8),
        first=np.zeros(size + 1, np.int32),
        operand=np.empty(edges, np.int32),
        weight=np.empty(edges),
        datum=np.empty(size),
    )
    indices = np.zeros(len(graph), np.int32)
    _copy_kept(nodes_of(graph), kept.view(np.uint8), Nodes(room), indices)
    used = slice(room.first[-1])
    if 2 * used.stop < edges:  # a small part should not hold on to the address space of the whole
        operand, weight = room.operand[used].copy(), room.weight[used].copy()
    else:
        operand, weight = room.operand[used], room.weight[used]
    compounds: tuple[Compound, ...] = ()
    if graph.compounds:  # only those that are still called are kept
        nodes = room.compound_nodes
        compounds = tuple(map(room.compound_at, nodes.tolist()))
        room.datum[nodes] = -1 - np.arange(len(nodes))
    return dataclasses.replace(room, operand=operand, weight=weight, compounds=compounds), indices


@kernel
def _copy_kept(old: Nodes, kept: Bytes, new: Nodes, indices: Int32s) -> None:
    size, edges = 0, 0
    for node in range(len(kept)):
        if kept[node]:
            for edge in range(old.first[node], old.first[node + 1]):
                new.operand[edges], new.weight[edges] = indices[old.operand[edge]], old.weight[edge]
                edges += 1
            indices[node], new.code[size], new.first[size + 1] = size, old.code[node], edges
            new.datum[size] = old.datum[node]
            size += 1


def may_be_undefined(graph: Graph) -> Flags:
    """Return, for each node, whether it may be undefined at some point."""
    marks = np.zeros(len(graph), np.uint8)
    _mark_failing(nodes_of(graph), marks)
    return dependents(graph, marks.view(bool))


@inline
def may_fail(graph: Nodes, node: int) -> bool:
    """Return whether a node may be undefined although its operands are defined."""
    if graph.code[node] == DIV:
        divisor = graph.operand[graph.first[node] + 1]
        return bool(graph.code[divisor] != CONST or graph.datum[divisor] == 0)
    return bool(PARTIAL[graph.code[node]] or not np.isfinite(graph.datum[node]))


@kernel
def _mark_failing(graph: Nodes, marks: Bytes) -> None:
    for node in range(len(marks)):
        marks[node] = may_fail(graph, node)


def nonlinear(graph: Graph) -> Flags:
    """Return, for each node, whether its own operation is nonlinear.

    Variables, constants, sums, and multiplication or division by a finite nonzero constant are
    linear.
    """
    marks = (graph.code != SUM) & (graph.code < CONST)
    nodes = np.flatnonzero((graph.code == MUL) | (graph.code == DIV))
    first, second = (graph.argument(nodes, position) for position in range(2))
    constant = (graph.code == CONST) & np.isfinite(graph.datum) & (graph.datum != 0)
    marks[nodes] = ~(constant[second] | (constant[first] & (graph.code[nodes] == MUL)))
    return marks


def under_steps(graph: Graph, discrete: Flags, ignored: IndexArray | None = None) -> Flags:
    """Return, for each node, whether its rounding can decide a jump, or what is defined.

    Such a node is said to be "under a step". Its value is defined as the floating-point result, in
    the order of operations that was written: `floor(49 / 49)` is 1, but `floor(49 * (1 / 49))` is
    0. The same holds for an operand that depends only on discrete variables and whose operator has
    a restricted domain: at the edge of that domain, the variables have no other value close by.

    `discrete` has a flag for each variable. The `ignored` nodes do not count as steps.
    """
    steps = JUMPING[graph.code] | (graph.code == SELECT)
    if ignored is not None:
        steps[ignored] = False
    marks = np.zeros(len(graph), np.uint8)
    if steps.any():
        edges = np.repeat(steps, np.diff(graph.first)) & ~branch_edges(graph)
        marks[graph.operand[edges]] = 1
    if discrete.any() and (restricted := RESTRICTED[graph.code]).any():
        continuous = graph.code == VAR
        continuous[continuous] = ~discrete[graph.datum[continuous].astype(int)]
        edges = np.repeat(restricted, np.diff(graph.first))
        edges[graph.first[:-1][graph.code == DIV]] = False  # a numerator has no restricted domain
        operands = graph.operand[edges]
        marks[operands[~dependents(graph, continuous)[operands]]] = 1
    if marks.any():
        _spread(nodes_of(graph), marks, False)
    return marks.view(bool)


def integer_tables(graph: Graph) -> Flags:
    """Return, for each table, whether all its entries are integers."""
    is_whole = np.isfinite(graph.entries) & (np.floor(graph.entries) == graph.entries)
    return np.logical_and.reduceat(is_whole, graph.table_first[:-1])


@inline
def gives_integer(graph: Nodes, node: int, integer: Bytes, integer_table: Bytes) -> bool:
    """Return whether a node, which must not be a variable, always has an integer value.

    `integer` holds the answers for the node's operands, and `integer_table` those for the tables.
    """
    code, first = graph.code[node], graph.first[node]
    if code == CONST:
        return bool(np.floor(graph.datum[node]) == graph.datum[node])
    if code == LOOKUP:
        return bool(integer_table[int(graph.datum[node])])
    if not (KEEPS_INTEGER[code] or code == SELECT):
        return bool(ALWAYS_INTEGER[code])
    for edge in range(first + (code == SELECT), graph.first[node + 1]):
        if not integer[graph.operand[edge]] or np.floor(graph.weight[edge]) != graph.weight[edge]:
            return False
    return True


@kernel
def _spread(graph: Nodes, marks: Bytes, upwards: bool) -> None:
    """Spread marks from operands to their users if `upwards`, and otherwise the other way."""
    if upwards:
        for node in range(len(marks)):
            for edge in range(graph.first[node], graph.first[node + 1]):
                marks[node] |= marks[graph.operand[edge]]
    else:
        for node in range(len(marks) - 1, -1, -1):
            for edge in range(graph.first[node], graph.first[node + 1]):
                marks[graph.operand[edge]] |= marks[node]
