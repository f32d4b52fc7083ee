"""A graph that is built node by node, in which equal subexpressions are one node."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from problems.expressions.codes import CALL, CODES, CONST, LOOKUP, NAMES, SUM, VAR
from problems.expressions.compounds import Compound, ListVariable
from problems.expressions.extension import Batches
from problems.expressions.graph import (
    Floats,
    Graph,
    IndexArray,
    Node,
    Shapes,
    branch_taken,
    offsets,
)
from problems.expressions.operators import OPERATORS


class NodeList(Batches):
    """The arrays of a `Graph`, in a form to which nodes can be appended."""

    def __init__(self) -> None:
        self.code, self.datum = array("B"), array("d")
        self.first, self.operand, self.weight = array("i", [0]), array("i"), array("d")
        self.calls: list[tuple[str, Shapes]] = []
        self.compounds: list[Compound] = []

    def __len__(self) -> int:
        return len(self.code)

    def __getitem__(self, node: int) -> Node:
        code, edges = self.code[node], slice(self.first[node], self.first[node + 1])
        data: Any = self.datum[node] if code == CONST else None
        if code == SUM:
            data = tuple(self.weight[edges])
        elif code in (VAR, LOOKUP, CALL):
            data = int(self.datum[node])
            if code == CALL:
                data = self.calls[data] if data >= 0 else self.compounds[-1 - data]
        return Node(NAMES[code], tuple(self.operand[edges]), data)

    def append(self, node: Node) -> None:
        op, args, data = node
        if op == "call" and isinstance(data, Compound):
            self.compounds.append(data)
            data = -len(self.compounds)
        elif op == "call":
            self.calls += [] if data in self.calls else [data]
            data = self.calls.index(data)
        self.code.append(CODES[op])
        self.datum.append(0.0 if op == "sum" else data or 0.0)
        self.operand.extend(args)
        self.weight.extend(data if op == "sum" else (1.0,) * len(args))
        self.first.append(len(self.operand))

    def extend(
        self, code: Any, counts: IndexArray, operand: Any, weight: Any, datum: Any
    ) -> IndexArray:
        """Append a batch of nodes with `counts` operands each, and return their indices."""
        start, count = len(self), len(counts)
        for column, values in (
            (self.first, len(self.operand) + offsets(counts)[1:]),
            (self.code, np.broadcast_to(code, count)),
            (self.datum, np.broadcast_to(datum, count)),
            (self.operand, operand),
            (self.weight, weight),
        ):
            column.frombytes(np.ascontiguousarray(values, column.typecode).view(np.uint8).data)
        return np.arange(start, start + count, dtype=np.int32)

    _add = extend

    def look_up(self, table: int, positions: IndexArray) -> IndexArray:
        """Append a look-up in `table` for each node in `positions`, and return the new nodes."""
        return self._regular(LOOKUP, (positions,), (1.0,), table)


class GraphDraft:
    """A graph under construction, which folds constants and stores equal nodes only once.

    A node is identified by its index in `nodes`. Nodes that are copied by `of`, or added to `nodes`
    in batches, are not merged with equal nodes.
    """

    def __init__(self) -> None:
        self.nodes = NodeList()
        self.tables: list[tuple[float, ...]] = []
        self.list_variables: tuple[ListVariable, ...] = ()
        self._table_arrays: list[Floats] = []  # for the tables that have been converted so far
        self._indices: dict[Node, int] = {}
        self._table_indices: dict[tuple[float, ...], int] = {}

    @classmethod
    def of(cls, graph: Graph) -> GraphDraft:
        """Return a draft that starts with the nodes of `graph`, at the same indices."""
        draft = cls()
        draft.nodes.extend(
            graph.code, np.diff(graph.first), graph.operand, graph.weight, graph.datum
        )
        draft.nodes.calls, draft.tables = (
            list(graph.calls),
            [tuple(t.tolist()) for t in graph.tables],
        )
        draft.nodes.compounds, draft.list_variables = list(graph.compounds), graph.list_variables
        draft._table_indices = {table: index for index, table in enumerate(draft.tables)}
        return draft

    def __len__(self) -> int:
        return len(self.nodes.code)

    def add(self, node: Node) -> int:
        """Return the index of `node`, and append the node first if it is new."""
        size = len(self.nodes.code)
        index = self._indices.setdefault(node, size)
        if index == size:
            self.nodes.append(node)
        return index

    def constant(self, value: float) -> int:
        return self.add(Node("const", (), float(value) + 0.0))  # + 0.0 turns -0.0 into 0.0

    def variable(self, index: int) -> int:
        return self.add(Node("var", (), index))

    def value_of(self, node: int) -> float | None:
        """Return the node's value if it is a constant, and otherwise None."""
        return self.nodes.datum[node] if self.nodes.code[node] == CONST else None

    def apply(self, op: str, *args: int) -> int:
        values = [value for arg in args if (value := self.value_of(arg)) is not None]
        if len(values) == len(args) and not math.isinf(result := OPERATORS[op].apply(*values)):
            return self.constant(result)
        if op == "pow" and (exponent := self.value_of(args[1])) in (1, 2, 3, 4, 6):
            node = args[0]
            for step in SMALL_POWERS[exponent]:
                node = self.apply(step, node)
            return node
        return self.add(Node(op, args))

    def sum(self, terms: Sequence[int], weights: Sequence[float] | None = None) -> int:
        weights = (1.0,) * len(terms) if weights is None else tuple(map(float, weights))
        if all(self.nodes.code[term] == CONST for term in terms):
            pairs = zip(weights, terms, strict=True)
            return self.constant(sum(weight * self.nodes.datum[term] for weight, term in pairs))
        if weights == (1.0,):
            return terms[0]
        return self.add(Node("sum", tuple(terms), weights))

    def select(self, condition: int, *branches: int) -> int:
        known = self.value_of(condition)
        if known is None:
            return self.add(Node("select", (condition, *branches)))
        return condition if known != known else branches[branch_taken(known, len(branches))]

    def table(self, values: Iterable[float]) -> int:
        """Return the index of the table with these values, and add the table if it is new."""
        table = tuple(map(float, values))
        index = self._table_indices.setdefault(table, len(self.tables))
        if index == len(self.tables):
            self.tables.append(table)
        return index

    def table_arrays(self) -> list[Floats]:
        """Return each table as an array."""
        self._table_arrays += (np.array(t, float) for t in self.tables[len(self._table_arrays) :])
        return self._table_arrays

    def lookup(self, table: int, position: int) -> int:
        """Return a node for the entry of `table` at the node `position`.

        The caller must keep `position` in range, with the `index` operator.
        """
        known = self.value_of(position)
        if known is None:
            return self.add(Node("lookup", (position,), table))
        return position if known != known else self.constant(self.tables[table][int(known)])

    def call(self, name: str, shapes: Shapes, args: Sequence[int]) -> int:
        return self.add(Node("call", tuple(args), (name, shapes)))

    def graph(self, shared: bool = False) -> Graph:
        """Return the nodes so far as a graph.

        With `shared`, the graph uses the draft's own memory and not a copy. No node can be added to
        the draft for as long as such a graph exists.
        """
        nodes = self.nodes
        columns = nodes.code, nodes.first, nodes.operand, nodes.weight, nodes.datum
        code, first, operand, weight, datum = map(np.asarray if shared else np.array, columns)
        entries = np.concatenate([np.zeros(0), *self.table_arrays()])
        table_first = offsets(np.array([len(table) for table in self.tables], np.int32))
        called = tuple(nodes.calls), tuple(nodes.compounds), self.list_variables
        return Graph(code, first, operand, weight, datum, entries, table_first, *called)


SMALL_POWERS: dict[float | None, tuple[str, ...]] = {
    1: (),
    2: ("square",),
    3: ("cube",),
    4: ("square", "square"),
    6: ("cube", "square"),
}
