"""Records a document's definitions, and both sides of each comparison as they were written.

A search does not need them, but the explanation of a point does. Recording them adds no node to
the graph, so a document gives the same problem with a source map as without one.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from problems import plugins
from problems.expressions.codes import VAR
from problems.expressions.graph import Flags, Floats, Graph, IndexArray
from problems.expressions.terms import Scalar, Term
from problems.formats.language.array import Array
from problems.formats.language.columns import Column, Weighted
from problems.formats.language.listings import Listing

_NO_NODE = -1  # in place of the node of a side that is a plain number


class _Comparisons(NamedTuple):
    """Comparisons of two sides, with one entry for each row. A side is a weight times a node."""

    row: IndexArray
    weight: Floats  # the first axis is the side: left, and then right
    node: IndexArray  # of the same shape as `weight`
    opposed: Flags  # whether the row's bound falls when its right side rises
    # Whether only one side has variables, and the row's value is the value of that side.
    direct: Flags


class Sides(NamedTuple):
    """The values of the left and the right side of each row at one point."""

    left: Floats
    right: Floats
    sign: Floats  # by how much a row's bound moves when 1 is added to its right side


class SourceMap:
    """The definitions and comparisons of a document, as nodes of its expression graph.

    The reader records the comparisons as it meets them, and then calls `finish`.
    """

    def __init__(self) -> None:
        # Only the nodes that `sides` and `defined` need. The problem itself may not use them.
        self.graph: Graph | None = None
        self.definitions: dict[str, Any] = {}
        self._kept: Flags = np.zeros(0, bool)  # which of the reader's nodes are in `graph`
        self._comparisons: list[_Comparisons] = []
        # Until `finish`: single comparisons, by their symbol and whether they are in a branch.
        self._singles: dict[tuple[str, bool], list[tuple[float, ...]]] = {}
        # Until `finish`: comparisons whose `row` is still the index of a constraint.
        self._patterns: list[_Comparisons] = []
        self._first_rows: list[int] = []  # of each constraint

    def begin_constraint(self, row: int) -> None:
        """Record that the rows of the document's next constraint start at `row`."""
        self._first_rows.append(row)

    def compare(
        self, row: int, symbol: str, left: Scalar, right: Scalar, in_branch: bool = False
    ) -> None:
        """Record the two sides of the comparison that gives one row."""
        single = (row, *_weight_and_node(left), *_weight_and_node(right))
        self._singles.setdefault((symbol, in_branch), []).append(single)

    def compare_arrays(self, row: int, symbol: str, sides: Iterable[Array]) -> None:
        """Record a comparison of two arrays that broadcast together. Its rows start at `row`."""
        parts = [(side.numbers, _NO_NODE if side.nodes is None else side.nodes) for side in sides]
        table = [part.ravel() for part in np.broadcast_arrays(*parts[0], *parts[1])]
        self._comparisons.append(_comparisons(row + np.arange(len(table[0])), symbol, *table))

    def compare_family(self, row: int, symbols: Sequence[str], sides: Sequence[Column]) -> None:
        """Record both sides of a comparison in a loop, given their values in all iterations.

        Its constraints start at index `row`. A chain such as `a <= x <= b` is not recorded.
        """
        if len(symbols) == 1:
            self.compare_arrays(row, symbols[0], map(_as_array, sides))

    def compare_pattern(
        self, constraints: Iterable[int], symbols: Sequence[str], sides: Sequence[Column]
    ) -> None:
        """Record both sides of several constraints that differ only in their numbers and names.

        `constraints` holds their indices in the document. A chain such as `a <= x <= b` is not
        recorded.
        """
        if len(symbols) == 1:
            self.compare_family(0, symbols, sides)
            self._patterns.append(self._comparisons.pop()._replace(row=np.array([*constraints])))

    def finish(self, graph: Graph, definitions: dict[str, Any]) -> None:
        """Take the definitions' values, and keep the part of the reader's graph that is needed."""
        from problems.expressions.nodes import dependencies, subgraph  # the service loads no numba

        parts, first_rows = self._comparisons, np.array(self._first_rows, np.int32)
        parts += [part._replace(row=first_rows[part.row]) for part in self._patterns]
        for (symbol, in_branch), singles in self._singles.items():
            rows, *table = np.array(singles, float).T
            parts.append(_comparisons(rows, symbol, *table, in_branch=in_branch))
        self._singles, self._patterns, self._first_rows = {}, [], []
        roots = list(_nodes_in(definitions.values()))
        if parts:
            joined = _Comparisons(*(np.concatenate(f, axis=-1) for f in zip(*parts, strict=True)))
            if np.isinf(graph.datum).any():  # the reader goes on to rewrite rows with such data
                joined.direct[:] = False
            self._comparisons = [joined]
            roots.append(joined.node[(joined.node != _NO_NODE) & ~joined.direct])
        self._kept = dependencies(graph, np.concatenate(roots))
        self.graph, self.definitions = subgraph(graph, self._kept)[0], definitions

    def sides(self, nodes: Floats, values: Floats, lower: Floats, upper: Floats) -> Sides:
        """Return both sides of each row, given the values of `graph`'s nodes and of the rows.

        For a row that is not a comparison of two sides, the left side is the row's value and the
        right side is its nearer bound.
        """
        nearer = np.where(abs(values - lower) <= abs(values - upper), lower, upper)
        sides = Sides(values.copy(), nearer, np.ones(len(values)))
        for row, weight, node, opposed, direct in self._comparisons:
            computed = weight * self._by_original_index(nodes)[node]
            written = np.where(direct & (node != _NO_NODE), values[row], computed)
            sides.left[row], sides.right[row] = written + 0.0
            sides.sign[row[opposed]] = -1.0
        return sides

    def node_values(self, x: Floats, call: Any = plugins.call, position: int = 0) -> Floats:
        """Return the values of `graph`'s nodes at `x`. `call` evaluates the user's functions.

        The nodes of each `Listing` have the values of its member at `position`.
        """
        from problems.evaluation.check import node_values  # the service loads no numba

        if self.graph is None:
            return np.zeros(0)
        if self.graph.list_variables:
            placeholders = self.graph.datum[self.graph.code == VAR].max(initial=0) + 1 - len(x)
            x = np.append(x, [position] * max(int(placeholders), 0))
        return node_values(self.graph, x, call)

    def defined(self, nodes: Floats, x: Floats | None = None) -> dict[str, Any]:
        """Return the value of each definition by name, given the values of `graph`'s nodes.

        The point `x` is needed only for definitions that are lists whose length varies.
        """
        places = np.cumsum(self._kept) - 1 if self.graph and self.graph.list_variables else None

        @functools.cache
        def listed(position: int) -> _Renumbered:
            assert x is not None and places is not None
            return _Renumbered(self.node_values(x, position=position), places)

        first = self._by_original_index(nodes)
        return {name: _plain(value, first, listed) for name, value in self.definitions.items()}

    def _by_original_index(self, nodes: Floats) -> Floats:
        """Return the values of the kept nodes at their indices in the full graph that was read.

        `nodes` holds the values of the smaller `self.graph`. All other positions hold 1. That
        includes an extra last one, so that the index -1, which marks a plain number, gives a factor
        of 1.
        """
        values = np.ones(len(self._kept) + 1)
        values[:-1][self._kept] = nodes
        return values


class _Renumbered(NamedTuple):
    """The values of the kept nodes, to be indexed by the reader's numbers of those nodes."""

    values: Floats
    places: IndexArray

    def __getitem__(self, nodes: Any) -> Any:
        return self.values[self.places[nodes]]


def _comparisons(row: Any, symbol: str, *table: Any, in_branch: bool = False) -> _Comparisons:
    """Return a record of both sides of several comparisons that use one operator, `symbol`.

    `table` is four arrays: the left weights, left nodes, right weights and right nodes.
    """
    weight, node = np.array(table[::2], float), np.array(table[1::2], np.int32)
    left_varies, right_varies = node != _NO_NODE
    exchanged = symbol in (">", ">=")
    if in_branch and symbol != "==":  # its row is always "lesser side - greater side <= 0"
        opposed = np.full(len(row), exchanged)
    else:
        opposed = right_varies & (exchanged | ~left_varies)
    direct = (left_varies != right_varies) & ~np.isnan(weight).any(axis=0)
    direct &= not in_branch and symbol != "!="
    return _Comparisons(row.astype(np.int32), weight, node, opposed, direct)


def _weight_and_node(side: Scalar) -> tuple[float, int]:
    return (side.weight, side.node) if isinstance(side, Term) else (side, _NO_NODE)


def _as_array(column: Column) -> Array:
    return Array(column.weight, column.node) if isinstance(column, Weighted) else Array(column)


def _nodes_in(values: Iterable[Any]) -> Iterator[IndexArray]:
    """Yield one or more arrays, which together hold the graph nodes that occur in `values`.

    Terms, arrays and nested lists are searched.
    """
    waiting, of_terms = list(values), []
    seen = set()  # a list may hold one list many times
    while waiting:
        value = waiting.pop()
        if isinstance(value, Term):
            of_terms.append(value.node)
        elif isinstance(value, Array) and value.nodes is not None:
            yield value.nodes.ravel()
        elif isinstance(value, Listing):
            waiting += [value.length, value.member]
        elif isinstance(value, list) and id(value) not in seen:
            seen.add(id(value))
            waiting += value
    yield np.array(of_terms, np.int32)


def _plain(value: Any, nodes: Any, listed: Callable[[int], Any]) -> Any:
    """Return a value as plain numbers and lists, given the values of the reader's `nodes`.

    `listed` gives the nodes' values for each position in a `Listing`. None stands for an undefined
    number, and for a list whose members are chosen by variables.
    """
    if isinstance(value, list | range):
        return [_plain(member, nodes, listed) for member in value]
    if isinstance(value, Listing):
        if (length := _plain(value.length, nodes, listed)) is None:
            return None
        return [_plain(value.member, listed(place), listed) for place in range(int(length))]
    if isinstance(value, Array):
        numbers = value.numbers * (1.0 if value.nodes is None else nodes[value.nodes]) + 0.0
        return np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()
    if isinstance(value, Term):
        value = value.weight * float(nodes[value.node]) + 0.0
    return value if isinstance(value, int | float) and math.isfinite(value) else None
