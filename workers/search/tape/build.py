"""Builds tapes, and their boxes, from expression graphs."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from problems import plugins
from problems.expressions.codes import CALL, CONST, LOOKUP, SUM
from problems.expressions.extension import Extension
from problems.expressions.graph import Graph, IndexArray, offsets
from problems.expressions.nodes import beneath
from problems.interrupts import checkpoint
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
    computed = beneath(graph, np.append(rows.node, objective))
    computed[:size] = False
    constants = np.flatnonzero(computed & (graph.code == CONST))
    computed[constants] = False
    operations = np.flatnonzero(computed)
    sources = np.concatenate([constants, operations])
    leaves, count = size + len(constants), size + len(sources)
    tape_index = np.arange(len(graph), dtype=np.uint32)
    tape_index[sources] = np.arange(size, count)
    code, counts = graph.code[operations], np.diff(graph.first)
    edges = np.repeat(computed, counts)
    counts, weight = counts[operations], graph.weight[edges]
    weight[np.repeat(code != SUM, counts)] = math.nan
    values, detail = np.zeros(count), np.zeros(count, np.int64)
    values[size:leaves] = graph.datum[constants]
    lookups, calls = np.flatnonzero(code == LOOKUP), np.flatnonzero(code == CALL)
    detail[leaves + lookups] = graph.table_first[graph.datum[operations[lookups]].astype(int)]
    detail[leaves + calls] = [
        plugins.address(*graph.calls[int(call)]) for call in graph.datum[operations[calls]]
    ]
    return Tape(
        calls=len(calls) > 0,
        effort=3 * len(operations) + len(weight) + 20,
        sources=sources,
        variables=size,
        operations=leaves,
        code=np.concatenate([np.full(leaves, -1, np.int8), code.view(np.int8)]),
        first=np.concatenate([np.zeros(leaves, np.int32), offsets(counts)]),
        operand=tape_index[graph.operand[edges]],
        weight=weight,
        detail=detail,
        tables=graph.entries,
        values=values,
        answers=np.full(count if len(calls) else 0, math.nan),
        objective=tape_index[objective],
        rows=tape_index[rows.node],
        lower=rows.lower.copy(),
        upper=rows.upper.copy(),
        control=Control(0),
    )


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
    return Tape(
        effort=3 * np.count_nonzero(code >= 0) + len(graph.weight) + 20,
        variables=size,
        operations=size,
        code=code,
        first=np.asarray(graph.first, np.int32).view(np.uint32),
        operand=np.asarray(graph.operand, np.int32).view(np.uint32),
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
    low, high = (np.append(ends[: model.size], ends[tape.sources]) for ends in enclosures(model))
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
