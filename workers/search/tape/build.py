"""Builds tapes, and their boxes, from expression graphs."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from problems import plugins
from problems.expressions.codes import CALL, CONST, LOOKUP
from problems.expressions.extension import Extension
from problems.expressions.graph import Graph, IndexArray
from problems.expressions.nodes import Nodes, dependencies, nodes_of
from problems.interrupts import checkpoint
from problems.jit.kernels import Indices, Int32s, kernel
from problems.presolve.bounds import enclosures
from problems.presolve.model import RowTable, SearchModel
from workers.search.control import Control
from workers.search.tape.box import Box
from workers.search.tape.tape import Tape


def tape_of(model: SearchModel) -> Tape:
    """Return a tape for the model's objective and rows."""
    return build_tape(model.graph, model.size, model.objective, model.rows)


def tape_of_nodes(graph: Graph, size: int, nodes: Sequence[int] | IndexArray) -> Tape:
    """Return a tape whose rows are these nodes, so that `row_values` evaluates them."""
    if len(nodes):
        return build_tape(graph, size, int(nodes[0]), RowTable.of(nodes))
    extension = Extension(graph)
    (zero,) = extension.constants(np.zeros(1))
    return build_tape(extension.graph(), size, int(zero), RowTable.of(nodes))


def build_tape(graph: Graph, size: int, objective: int, rows: RowTable) -> Tape:
    """Return a tape of the nodes that the objective and the rows depend on.

    The first `size` nodes of the graph must be its variables.
    """
    checkpoint()
    computed = dependencies(graph, np.append(rows.node, objective))
    computed[:size] = False
    constants = np.flatnonzero(computed & (graph.code == CONST))
    computed[constants] = False
    sources = np.concatenate([constants, np.flatnonzero(computed)], dtype=np.int32)
    leaves, count = size + len(constants), size + len(sources)
    edges = int(np.diff(graph.first).sum(where=computed))
    # A call stores its arguments in the weights, so a tape with calls cannot share them.
    shares_weights = edges == len(graph.weight) and not graph.calls
    # If every node keeps its index, the tape's edges are the graph's own.
    shares_edges = shares_weights and count == len(graph) and _is_unmoved(sources, size)
    first, operand = (
        _edges_of(graph)
        if shares_edges
        else (np.zeros(count + 1, np.uint32), np.empty(edges, np.uint32))
    )
    tape = Tape(
        effort=3 * (count - leaves) + edges + 20,
        sources=sources,
        variables=size,
        operations=leaves,
        code=np.full(count, -1, np.int8),
        first=first,
        operand=operand,
        weight=graph.weight if shares_weights else np.empty(edges),
        detail=np.zeros(count, np.int64),
        tables=graph.entries,
        values=np.zeros(count),
        lower=rows.lower.copy(),
        upper=rows.upper.copy(),
        control=Control(0),
    )
    tape_index = np.zeros(len(graph), np.uint32)
    _copy_nodes(nodes_of(graph), tape, tape_index, shares_weights, shares_edges)
    tape.objective, tape.rows = tape_index[objective], tape_index[rows.node]
    calls = np.flatnonzero(tape.code == CALL)
    tape.detail[calls] = [
        plugins.address(*graph.calls[int(call)]) for call in graph.datum[sources[calls - size]]
    ]
    tape.calls, tape.answers = len(calls) > 0, np.full(count if len(calls) else 0, math.nan)
    return tape


def _is_unmoved(sources: Int32s, size: int) -> bool:
    """Return whether these nodes are the ones that follow the `size` variables, in their order."""
    return not len(sources) or (
        sources[-1] == size + len(sources) - 1 and bool((sources[1:] > sources[:-1]).all())
    )


def _edges_of(graph: Graph) -> tuple[Indices, Indices]:
    """Return the graph's `first` and `operand` as a tape needs them, without a copy if possible."""
    return np.asarray(graph.first, np.int32).view(np.uint32), np.asarray(
        graph.operand, np.int32
    ).view(np.uint32)


@kernel
def _copy_nodes(
    graph: Nodes, tape: Tape, tape_index: Indices, shares_weights: bool, shares_edges: bool
) -> None:
    """Copy the graph's nodes that `tape.sources` lists into the tape.

    `tape_index` receives the index in the tape of each variable and each copied node.
    """
    edges = 0
    for j in range(tape.variables):
        tape_index[j] = j
    for node in range(tape.variables, len(tape.code)):
        source = tape.sources[node - tape.variables]
        code, tape_index[source] = graph.code[source], node
        if code == CONST:
            tape.values[node] = graph.datum[source]
            continue
        if code == LOOKUP:
            tape.detail[node] = graph.table_first[int(graph.datum[source])]
        tape.code[node] = code
        if shares_edges:
            continue
        for edge in range(graph.first[source], graph.first[source + 1]):
            tape.operand[edges] = tape_index[graph.operand[edge]]
            if not shares_weights:
                tape.weight[edges] = math.nan if code == CALL else graph.weight[edge]
            edges += 1
        tape.first[node + 1] = edges


def tape_in_place(graph: Graph, size: int, objective: int, rows: RowTable) -> Tape:
    """Return a tape that shares the graph's arrays, and keeps all its nodes in their order.

    The tape may be used only with `evaluate`.
    """
    if graph.calls:  # a call stores its arguments in the weights, so they cannot be shared
        return build_tape(graph, size, objective, rows)
    code, lookups = graph.code.astype(np.int8), np.flatnonzero(graph.code == LOOKUP)
    code[:size] = code[graph.code == CONST] = -1
    detail = np.zeros(len(graph), np.int64)
    detail[lookups] = graph.table_first[graph.datum[lookups].astype(int)]
    first, operand = _edges_of(graph)
    return Tape(
        effort=3 * np.count_nonzero(code >= 0) + len(graph.weight) + 20,
        variables=size,
        operations=size,
        code=code,
        first=first,
        operand=operand,
        weight=graph.weight,
        detail=detail,
        tables=graph.entries,
        values=graph.datum.copy(),
        objective=objective,
        rows=rows.node,
        lower=rows.lower,
        upper=rows.upper,
    )


def box_of(model: SearchModel, tape: Tape, tolerance: float) -> Box:
    """Return a box for the model's tape, with each node's interval under the model's bounds."""
    checkpoint()
    low, high = enclosures(model)
    if len(low) != len(tape.code) or not _is_unmoved(tape.sources, model.size):
        nodes = np.concatenate([np.arange(model.size, dtype=np.int32), tape.sources])
        low, high = low[nodes], high[nodes]
    return Box(
        tape=tape,
        integer=model.integer,
        low=low.copy(),
        high=high.copy(),
        widest_low=low,
        widest_high=high,
        narrowed=np.zeros(len(low), np.uint8),
        tolerance=tolerance,
    )
