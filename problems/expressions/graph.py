"""The expression graph, stored in arrays. Importing this module does not load numba."""

from __future__ import annotations

import dataclasses
import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from problems.expressions.codes import CALL, CONST, NAMES, SUM
from problems.expressions.codes import Node as Node
from problems.expressions.compounds import Compound, ListVariable

Shapes = tuple[tuple[int, ...], ...]  # the shape of each argument of a call
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
IndexArray = NDArray[np.signedinteger[Any]]  # indices of nodes, edges, variables or rows


def branch_taken(condition: float, branches: int) -> int:
    """Return the index among a select's branches of the one that a defined condition takes."""
    steps = abs(condition)
    return branches - 1 - math.ceil(steps) if steps < branches - 1 else 0


class Terms(NamedTuple):
    """The terms of several weighted sums, stored one sum after another."""

    owner: IndexArray  # which of the sums each term is in
    node: IndexArray
    weight: Floats


@dataclass(frozen=True, eq=False)
class Graph:
    """An expression graph, in which each node comes after its operands.

    A node is identified by its index. The graph of a problem or a model begins with its variables.
    """

    code: NDArray[np.uint8]
    first: IndexArray  # a node's edges are first[node] to first[node + 1]
    operand: IndexArray  # the operand node of each edge
    weight: Floats  # the weight of each edge, which is 1 except in a sum
    # A constant's value, or the index of a variable, a table or a call. Compound k has -1 - k.
    datum: Floats
    entries: Floats  # the entries of all tables, concatenated
    table_first: IndexArray  # a table's entries are table_first[table] to table_first[table + 1]
    calls: tuple[tuple[str, Shapes], ...] = ()  # the user's functions
    compounds: tuple[Compound, ...] = ()  # a call node with the datum -1 - k calls compounds[k]
    list_variables: tuple[ListVariable, ...] = ()  # those that a fold may read

    def __len__(self) -> int:
        return len(self.code)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the graph without the weights that are 1 and the data that are 0.

        Most weights and data have those values, so this halves the size.
        """
        weighted, nonzero = self.weight != 1, self.datum != 0
        sparse = {
            "weight": (1.0, weighted, self.weight[weighted]),
            "datum": (0.0, nonzero, self.datum[nonzero]),
        }
        fields = (field.name for field in dataclasses.fields(self))
        return _unpacked, (
            {name: getattr(self, name) for name in fields if name not in sparse},
            sparse,
        )

    @property
    def tables(self) -> list[Floats]:
        return [self.entries[a:b] for a, b in itertools.pairwise(self.table_first.tolist())]

    @cached_property
    def nodes(self) -> list[Node]:
        """One object for each node, for code that translates a small graph."""
        first, operands, weights = self.first.tolist(), self.operand.tolist(), self.weight.tolist()
        nodes = []
        for node, (code, datum) in enumerate(
            zip(self.code.tolist(), self.datum.tolist(), strict=True)
        ):
            edges, op = slice(first[node], first[node + 1]), NAMES[code]
            data: Any = int(datum) if op in ("var", "lookup") else None
            if code == SUM:
                data = tuple(weights[edges])
            elif code == CONST:
                data = datum
            elif code == CALL:
                data = self.calls[int(datum)] if datum >= 0 else self.compounds[-1 - int(datum)]
            nodes.append(Node(op, tuple(operands[edges]), data))
        return nodes

    @property
    def compound_nodes(self) -> IndexArray:
        """The nodes that are folds or resources."""
        return np.flatnonzero((self.code == CALL) & (self.datum < 0))

    def compound_at(self, node: int) -> Compound:
        return self.compounds[-1 - int(self.datum[node])]

    def operands(self, node: int) -> IndexArray:
        return self.operand[self.first[node] : self.first[node + 1]]

    def argument(self, nodes: IndexArray, position: int) -> IndexArray:
        """Return operand number `position` of each of these nodes."""
        return self.operand[self.first[nodes] + position]

    def terms(self, nodes: IndexArray) -> Terms:
        """Return the terms of each of these nodes. A node that is not a sum is its own term."""
        is_sum = self.code[nodes] == SUM
        counts = np.where(is_sum, self.first[nodes + 1] - self.first[nodes], 1)
        owner, edges = spans(self.first[nodes], counts)
        terms, weights, real = nodes[owner], np.ones(len(owner)), is_sum[owner]
        terms[real], weights[real] = self.operand[edges[real]], self.weight[edges[real]]
        return Terms(owner, terms, weights)


def _unpacked(fields: dict[str, Any], sparse: dict[str, tuple[float, Flags, Floats]]) -> Graph:
    for name, (usual, unusual, values) in sparse.items():
        # Zeros that are never written take no memory.
        fields[name] = np.full(len(unusual), usual) if usual else np.zeros(len(unusual))
        fields[name][unusual] = values
    return Graph(**fields)


def offsets(counts: Any) -> IndexArray:
    """Return the start of each segment, and the total length, for consecutive segment lengths."""
    starts = np.zeros(len(counts) + 1, np.int32)
    np.cumsum(counts, out=starts[1:])
    return starts


def spans(starts: IndexArray, counts: IndexArray) -> tuple[IndexArray, IndexArray]:
    """Concatenate the ranges `starts[i]` to `starts[i] + counts[i]`, and return two arrays.

    The first holds the `i` of each element's range, and the second holds the elements.
    """
    owner = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    return owner, np.arange(len(owner), dtype=np.int32) + (starts - offsets(counts)[:-1])[owner]
