"""Recognises a cost that is a quadratic assignment over a permutation p.

Such a cost is the sum of flow[a, b] * distance[p[a], p[b]] over pairs of positions, plus the sum of
own[a, p[a]] over positions. The permutation's variables are called its members.

Terms are grouped by the structure of their expressions, and each structure is tabulated once. So
distances are recognised whether they come from a table, a formula of coordinates, or both.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from problems.expressions.codes import CALL, CONST, LOOKUP, SELECT, SUM
from problems.expressions.graph import Flags, IndexArray
from problems.expressions.nodes import dependents
from problems.interrupts import checkpoint
from problems.jit.kernels import Floats, Ints, Matrix
from problems.presolve.model import SearchModel
from workers.search.tape.elementwise import operate_each

_LARGEST = 3000  # members, whose tables take 72 MB each
_MOST_NODES = 2_000_000  # a larger graph is not examined, to limit the set-up time
_DEEPEST = 60  # levels in a term, which limits the recursion
_MOST_TERM_NODES = _DEEPEST * 10  # nodes in a term, counting a shared node each time it is used
_TOO_FEW = 3  # a permutation of at most this many members needs no annealer of its own
_ROWS_PER_MEMBER = 4  # limits the rows that are examined for forbidden values
_ROUNDING = 1e-12  # the relative difference within which two tables count as equal
_MOST_STRUCTURES = 8  # kinds of term in two members; a table and its transpose count as two


class Pairs(NamedTuple):
    """A permutation's cost in the form of a quadratic assignment."""

    members: IndexArray
    flow: Matrix  # with a zero diagonal
    distance: Matrix  # with a zero diagonal
    own: Matrix  # own[a, v] is the cost of value v at position a, whatever the other values are
    barred: Matrix  # 1 where a row that depends on one member alone forbids it that value
    single_rows: int  # how many such rows there are


class _NotQuadraticAssignment(Exception):
    """The cost, or a term, does not have the form of a quadratic assignment."""


def pairs_of(model: SearchModel, members: IndexArray, tolerance: float) -> Pairs | None:
    """Return the cost of the permutation `members` as a quadratic assignment.

    Return None if the cost has another form, or the permutation is too small or too large.
    """
    if not _TOO_FEW < len(members) <= _LARGEST or len(model.graph) > _MOST_NODES:
        return None
    try:
        return _Finder(model, members).pairs(tolerance)
    except _NotQuadraticAssignment:
        return None


def same(a: Matrix, b: Matrix) -> bool:
    """Return whether two matrices are equal, apart from rounding."""
    return np.array_equal(a, b) or np.allclose(a, b, _ROUNDING, 0)


class _Finder:
    """Extracts the `Pairs` of one permutation from the expression graph."""

    def __init__(self, model: SearchModel, members: IndexArray) -> None:
        self._model, self._graph, self._members = model, model.graph, members
        self._position = dict(zip(members.tolist(), range(len(members)), strict=True))
        self._positions = np.full(len(self._graph), -1)  # the same, for many nodes at once
        self._positions[members] = np.arange(len(members))
        self._values = model.lower[members[0]] + np.arange(len(members))
        self._tables: dict[tuple[object, ...], Floats] = {}
        self._supports: dict[int, frozenset[int]] = {}

    def pairs(self, tolerance: float) -> Pairs:
        n, graph = len(self._members), self._graph
        marked = np.zeros(len(graph), bool)
        marked[self._members] = True
        involved = dependents(graph, marked)
        flows: dict[tuple[object, ...], Matrix] = {}
        own = np.zeros((n, n))
        terms, weights = self._terms(involved)
        while len(terms):
            structure = self._term(int(terms[0]))[1]
            positions = np.full((2, len(terms)), -1)
            alike = self._matching(structure, terms, np.arange(len(terms)), positions)
            first, second = positions[:, alike]
            if second[0] < 0:
                np.add.at(own, first, weights[alike, None] * self._table(structure)[:, 0])
            else:
                if len(flows) == _MOST_STRUCTURES:
                    raise _NotQuadraticAssignment
                ordered = first < second
                alike, flows[structure] = alike[ordered], np.zeros((n, n))
                np.add.at(flows[structure], (first[ordered], second[ordered]), weights[alike])
            terms, weights = np.delete(terms, alike), np.delete(weights, alike)
        flow, distance = self._combined(flows)
        if not np.isfinite(own).all():
            raise _NotQuadraticAssignment
        return Pairs(self._members, flow, distance, own, *self._barred(involved, tolerance))

    def _terms(self, involved: Flags) -> tuple[Ints, Floats]:
        """Return the cost's additive terms that depend on the permutation, and their weights."""
        graph, found = self._graph, []
        waiting = [(np.array([self._model.objective]), np.ones(1))]
        while waiting:
            nodes, weights = waiting.pop()
            sums = graph.code[nodes] == SUM
            found.append((nodes[involved[nodes] & ~sums], weights[involved[nodes] & ~sums]))
            for k in np.flatnonzero(involved[nodes] & sums):
                edges = slice(graph.first[nodes[k]], graph.first[nodes[k] + 1])
                waiting.append((graph.operand[edges], weights[k] * graph.weight[edges]))
        terms, factors = zip(*found, strict=True)
        return np.concatenate(terms), np.concatenate(factors)

    def _matching(
        self, structure: tuple[Any, ...], nodes: Ints, among: Ints, positions: Ints
    ) -> Ints:
        """Return the indices in `among` whose `nodes` match the expression pattern `structure`.

        The pattern is a nested tuple, in which "first" and "second" stand for variables of the
        permutation. Their positions in each term are written to the two rows of `positions`.
        """
        graph = self._graph
        if len(structure) == 1:
            own, known = self._positions[nodes], positions[int(structure[0] == "second")]
            fits = (own >= 0) & ((known[among] < 0) | (known[among] == own))
            known[among[fits]] = own[fits]
            return among[fits]
        code, datum, weights, *parts = structure
        first, data = graph.first[nodes].astype(np.int64), graph.datum[nodes]
        fits = (graph.code[nodes] == code) & (graph.first[nodes + 1] - first == len(parts))
        fits &= np.isnan(data) if np.isnan(datum) else data == datum
        for k, part in enumerate(parts):
            fits[fits] = graph.weight[first[fits] + k] == weights[k]
            matching = self._matching(part, graph.operand[first[fits] + k], among[fits], positions)
            fits[fits] = np.isin(among[fits], matching, kind="table")
        return among[fits]

    def _combined(self, flows: dict[tuple[object, ...], Matrix]) -> tuple[Matrix, Matrix]:
        """Return one flow matrix and one distance matrix for all the terms in two variables.

        `flows` maps each expression pattern to its flow matrix, and the pattern's table of values
        gives its distances. Raises `_NotQuadraticAssignment` unless each table is finite and equals
        the first table or its transpose, apart from the diagonal.
        """
        n = len(self._members)
        tables = [np.where(np.eye(n, dtype=bool), 0.0, self._table(key)) for key in flows]
        total, distance = np.zeros((n, n)), tables[0] if tables else np.zeros((n, n))
        for flow, table in zip(flows.values(), tables, strict=True):
            if same(table, distance) and np.isfinite(table).all():
                total += flow
            elif same(table.T, distance) and np.isfinite(table).all():
                total += flow.T
            else:
                raise _NotQuadraticAssignment
        return total, distance

    def _barred(self, involved: Flags, tolerance: float) -> tuple[Matrix, int]:
        """Return a 0/1 matrix of the (position, value) pairs that constraints forbid, and a count.

        Only constraints on a single variable of the permutation are used, and the count is their
        number.
        """
        rows, n = self._model.rows, len(self._members)
        barred, count = np.zeros((n, n)), 0
        for row in np.flatnonzero(involved[rows.node])[: _ROWS_PER_MEMBER * n]:
            try:
                positions, structure = self._term(int(rows.node[row]))
            except _NotQuadraticAssignment:
                continue
            if len(positions) == 1:
                value = self._table(structure)[:, 0]
                miss = np.maximum(rows.lower[row] - value, value - rows.upper[row])
                barred[positions[0], ~(miss <= tolerance)] = 1.0
                count += 1
        return barred, count

    def _edges(self, node: int) -> tuple[list[int], list[float]]:
        edges = slice(self._graph.first[node], self._graph.first[node + 1])
        return self._graph.operand[edges].tolist(), self._graph.weight[edges].tolist()

    def _term(self, node: int) -> tuple[tuple[int, ...], tuple[object, ...]]:
        """Return the permutation positions that a node depends on, and its expression pattern.

        There are at most two positions. The pattern is a nested tuple, in which "first" and
        "second" stand for their variables.
        """
        positions = tuple(sorted(self._support(node, 0)))
        return positions, self._structure(node, positions, [_MOST_TERM_NODES])

    def _support(self, node: int, depth: int) -> frozenset[int]:
        """Return the positions of the permutation's variables on which a node depends.

        Raises `_NotQuadraticAssignment` if there are more than two, or if the expression is too
        deep, calls a plug-in, or uses a variable outside the permutation.
        """
        if node not in self._supports:
            foreign = node < self._model.size and node not in self._position
            if foreign or depth > _DEEPEST or self._graph.code[node] == CALL:
                raise _NotQuadraticAssignment
            found = frozenset([self._position[node]] if node in self._position else ())
            for operand in self._edges(node)[0]:
                if len(found := found | self._support(operand, depth + 1)) > 2:
                    raise _NotQuadraticAssignment
            self._supports[node] = found
        return self._supports[node]

    def _structure(
        self, node: int, positions: tuple[int, ...], nodes_left: list[int]
    ) -> tuple[object, ...]:
        """Return a node's expression as nested tuples, with placeholders for its variables.

        "first" and "second" stand for the permutation's variables at `positions`. `nodes_left`
        holds one number, which counts down the nodes that may still be visited.
        """
        nodes_left[0] -= 1
        if nodes_left[0] < 0:
            raise _NotQuadraticAssignment
        if node in self._position:
            return (("first", "second")[positions.index(self._position[node])],)
        operands, weights = self._edges(node)
        parts = (self._structure(operand, positions, nodes_left) for operand in operands)
        return int(self._graph.code[node]), float(self._graph.datum[node]), (*weights,), *parts

    def _table(self, structure: tuple[object, ...]) -> Floats:
        """Return the values of an expression pattern in up to two variables of the permutation.

        There is a row for each value of the first variable, and a column for each value of any
        second.
        """
        if structure not in self._tables:
            checkpoint()
            self._tables[structure] = self._computed(structure)
        return self._tables[structure]

    def _computed(self, structure: tuple[Any, ...]) -> Floats:
        if len(structure) == 1:
            return self._values[:, None] if structure[0] == "first" else self._values[None, :]
        code, datum, weights, *parts = structure
        values = [self._computed(part) for part in parts]
        if code == CONST:
            return np.full((1, 1), datum)
        if code == SUM:
            return np.asarray(sum(w * value for w, value in zip(weights, values, strict=True)))
        if code == SELECT:
            condition, *branches = values
            steps = [np.ceil(abs(condition)) == k for k in range(len(branches) - 1)]
            taken = np.select(steps, branches[:0:-1], branches[0])
            return np.where(np.isnan(condition), np.nan, taken)
        if code == LOOKUP:
            table = self._graph.tables[int(datum)]
            inside = (values[0] >= 0) & (values[0] < len(table))
            return np.where(inside, table[np.where(inside, values[0], 0).astype(int)], np.nan)
        return operate_each(code, values[0], values[-1])
