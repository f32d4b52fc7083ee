"""Copies a model with some nodes replaced, and simplifies the copy."""

from __future__ import annotations

import dataclasses

import numpy as np

from problems.expressions.codes import VAR
from problems.expressions.extension import Extension
from problems.expressions.graph import Floats, Graph, IndexArray
from problems.expressions.nodes import under_steps
from problems.expressions.rounding import sum_error
from problems.interrupts import checkpoint
from problems.presolve.bounds import enclosed
from problems.presolve.flatten import Rules, flatten
from problems.presolve.model import RowTable, SearchModel


def rewrite(
    model: SearchModel, replaced: IndexArray, replacements: IndexArray, exact: bool = False
) -> SearchModel:
    """Return a simplified model in which node `replacements[k]` replaces node `replaced[k]`.

    Both are nodes of the model's graph, and the replacements must not form a cycle. A variable is
    removed if none of its nodes remains. With `exact`, no weight or constant is rounded, and a side
    is rounded only outwards.
    """
    checkpoint()
    old, count = model.graph, len(model.rows)
    replacement = np.full(len(old), -1, np.int32)
    replacement[replaced] = replacements
    stays = np.zeros(model.size, bool)
    stays[old.datum[(old.code == VAR) & (replacement < 0)].astype(int)] = True
    kept, roots = np.flatnonzero(stays), np.concatenate([model.roots, model.outputs])
    literal = under_steps(old, model.integer, ignored=replaced)
    huge = enclosed(model).huge.view(bool) if literal.any() else literal
    rules = Rules(model.integer, literal, huge, exact)
    graph, nodes, offsets = flatten(old, replacement, kept, roots, range(1, 1 + count), rules)
    rows, offsets = model.rows, offsets[1 : 1 + count]
    if exact:
        lower, upper = _add_down(rows.lower, -offsets), -_add_down(-rows.upper, offsets)
    else:
        lower, upper = rows.lower - offsets, rows.upper - offsets
    rows = RowTable(nodes[1 : 1 + count], lower, upper, rows.origin)
    graph, rows = _merged(graph, rows)
    checkpoint()
    return SearchModel(
        graph, model.lower[kept], model.upper[kept], model.integer[kept], int(nodes[0]), rows,
        nodes[1 + count :], model.sources[kept], model.definitions,
    )  # fmt: skip


def _add_down(a: Floats, b: Floats) -> Floats:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(sum_error(a, b) >= 0, a + b, np.nextafter(a + b, -np.inf))


def _merged(graph: Graph, rows: RowTable) -> tuple[Graph, RowTable]:
    """Return the graph and the rows, with rows on the same node merged into the first.

    A merged row has the tightest of the sides.
    """
    twins = np.flatnonzero(np.bincount(rows.node)[rows.node] > 1)
    if not len(twins):
        return graph, rows
    nodes, indices = np.unique(rows.node[twins], return_index=True)
    heads = twins[indices]

    def tightest(looseness: np.ndarray) -> IndexArray:
        order = twins[np.lexsort((looseness[twins], rows.node[twins]))]
        return order[np.searchsorted(rows.node[order], nodes)]

    floor, ceiling = tightest(-rows.lower), tightest(rows.upper)
    agree = rows.lower[floor] <= rows.upper[ceiling]
    merged = RowTable.of(rows.node, rows.lower, rows.upper, rows.origin)
    merged.lower[heads[agree]] = rows.lower[floor[agree]]
    merged.upper[heads[agree]] = rows.upper[ceiling[agree]]
    kept = np.ones(len(rows), bool)
    kept[twins] = False
    kept[heads[agree]] = kept[floor[~agree]] = True
    if agree.all():
        return graph, merged[kept]
    # Two rows that contradict each other both stay, on separate nodes, for an infeasibility proof.
    extension = Extension(graph)
    others = dataclasses.replace(rows[ceiling[~agree]], node=extension.sum([nodes[~agree]], [1.0]))
    return extension.graph(), merged[kept] + others
