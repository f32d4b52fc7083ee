"""Finds in a cost the form: the sum of flow[a, b] * distance[p[a], p[b]] and of own[a, p[a]].

Terms are told apart by their structure, and each structure is tabulated once. So a table, a
formula of coordinates and a mixture of both are all found.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from problems.expressions.codes import CALL, CONST, LOOKUP, SELECT, SUM
from problems.expressions.graph import Flags, Places
from problems.expressions.nodes import above
from problems.interrupts import checkpoint
from problems.jit.kernels import Floats, Ints, Matrix
from problems.presolve.model import SearchModel
from workers.search.tape.elementwise import operate_each

_LARGEST = 3000  # members, whose tables take 72 MB each
_MOST_NODES, _DEEPEST = 2_000_000, 60
_MOST_STRUCTURES = 8  # of terms in two members; a table and its transpose are two


class Pairs(NamedTuple):
    members: Places
    flow: Matrix  # with a zero diagonal
    distance: Matrix  # the same
    own: Matrix
    barred: Matrix  # true where a row on one member forbids it that value
    single_rows: int  # how many such rows there are


class _Other(Exception):
    """The cost does not have this form."""


def pairs_of(model: SearchModel, members: Places, tolerance: float) -> Pairs | None:
    if not 3 < len(members) <= _LARGEST or len(model.graph) > _MOST_NODES:
        return None
    try:
        return _Finder(model, members).pairs(tolerance)
    except _Other:
        return None


def same(a: Matrix, b: Matrix) -> bool:
    """But for rounding."""
    return np.array_equal(a, b) or np.allclose(a, b, 1e-12, 0)


class _Finder:
    def __init__(self, model: SearchModel, members: Places) -> None:
        self._model, self._graph, self._members = model, model.graph, members
        self._place = dict(zip(members.tolist(), range(len(members)), strict=True))
        self._places = np.full(len(self._graph), -1)  # the same, for many nodes at once
        self._places[members] = np.arange(len(members))
        self._values = model.lower[members[0]] + np.arange(len(members))
        self._tables: dict[tuple[object, ...], Floats] = {}
        self._supports: dict[int, frozenset[int]] = {}

    def pairs(self, tolerance: float) -> Pairs:
        n, graph = len(self._members), self._graph
        marked = np.zeros(len(graph), bool)
        marked[self._members] = True
        involved = above(graph, marked)
        flows: dict[tuple[object, ...], Matrix] = {}
        own = np.zeros((n, n))
        terms, weights = self._terms(involved)
        while len(terms):
            structure = self._term(int(terms[0]))[1]
            places = np.full((2, len(terms)), -1)
            alike = self._matching(structure, terms, np.arange(len(terms)), places)
            first, second = places[:, alike]
            if second[0] < 0:
                np.add.at(own, first, weights[alike, None] * self._table(structure)[:, 0])
            else:
                if len(flows) == _MOST_STRUCTURES:
                    raise _Other
                ordered = first < second
                alike, flows[structure] = alike[ordered], np.zeros((n, n))
                np.add.at(flows[structure], (first[ordered], second[ordered]), weights[alike])
            terms, weights = np.delete(terms, alike), np.delete(weights, alike)
        flow, distance = self._united(flows)
        if not np.isfinite(own).all():
            raise _Other
        return Pairs(self._members, flow, distance, own, *self._barred(involved, tolerance))

    def _terms(self, involved: Flags) -> tuple[Ints, Floats]:
        """Those of the cost that depend on a member, with their weights."""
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

    def _matching(self, structure: tuple[Any, ...], nodes: Ints, among: Ints, places: Ints) -> Ints:
        """Those of `among` whose nodes have the structure. Their members go into `places`."""
        graph = self._graph
        if len(structure) == 1:
            own, known = self._places[nodes], places[int(structure[0] == "second")]
            fits = (own >= 0) & ((known[among] < 0) | (known[among] == own))
            known[among[fits]] = own[fits]
            return among[fits]
        code, datum, weights, *parts = structure
        first, data = graph.first[nodes].astype(np.int64), graph.datum[nodes]
        fits = (graph.code[nodes] == code) & (graph.first[nodes + 1] - first == len(parts))
        fits &= np.isnan(data) if np.isnan(datum) else data == datum
        for k, part in enumerate(parts):
            fits[fits] = graph.weight[first[fits] + k] == weights[k]
            matching = self._matching(part, graph.operand[first[fits] + k], among[fits], places)
            fits[fits] = np.isin(among[fits], matching, kind="table")
        return among[fits]

    def _united(self, flows: dict[tuple[object, ...], Matrix]) -> tuple[Matrix, Matrix]:
        """All the tables must be the first, or its transpose."""
        n = len(self._members)
        tables = [np.where(np.eye(n, dtype=bool), 0.0, self._table(key)) for key in flows]
        total, distance = np.zeros((n, n)), tables[0] if tables else np.zeros((n, n))
        for flow, table in zip(flows.values(), tables, strict=True):
            if same(table, distance) and np.isfinite(table).all():
                total += flow
            elif same(table.T, distance) and np.isfinite(table).all():
                total += flow.T
            else:
                raise _Other
        return total, distance

    def _barred(self, involved: Flags, tolerance: float) -> tuple[Matrix, int]:
        rows, n = self._model.rows, len(self._members)
        barred, count = np.zeros((n, n)), 0
        for row in np.flatnonzero(involved[rows.node])[: 4 * n]:
            try:
                places, structure = self._term(int(rows.node[row]))
            except _Other:
                continue
            if len(places) == 1:
                value = self._table(structure)[:, 0]
                miss = np.maximum(rows.lower[row] - value, value - rows.upper[row])
                barred[places[0], ~(miss <= tolerance)] = 1.0
                count += 1
        return barred, count

    def _edges(self, node: int) -> tuple[list[int], list[float]]:
        edges = slice(self._graph.first[node], self._graph.first[node + 1])
        return self._graph.operand[edges].tolist(), self._graph.weight[edges].tolist()

    def _term(self, node: int) -> tuple[tuple[int, ...], tuple[object, ...]]:
        """The one or two places that it depends on, and its structure."""
        places = tuple(sorted(self._support(node, 0)))
        return places, self._structure(node, places, [_DEEPEST * 10])

    def _support(self, node: int, depth: int) -> frozenset[int]:
        if node not in self._supports:
            foreign = node < self._model.size and node not in self._place
            if foreign or depth > _DEEPEST or self._graph.code[node] == CALL:
                raise _Other
            found = frozenset([self._place[node]] if node in self._place else ())
            for operand in self._edges(node)[0]:
                if len(found := found | self._support(operand, depth + 1)) > 2:
                    raise _Other
            self._supports[node] = found
        return self._supports[node]

    def _structure(self, node: int, places: tuple[int, ...], room: list[int]) -> tuple[object, ...]:
        """With "first" or "second" for each variable. `room` counts down the nodes."""
        room[0] -= 1
        if room[0] < 0:
            raise _Other
        if node in self._place:
            return (("first", "second")[places.index(self._place[node])],)
        operands, weights = self._edges(node)
        parts = (self._structure(operand, places, room) for operand in operands)
        return int(self._graph.code[node]), float(self._graph.datum[node]), (*weights,), *parts

    def _table(self, structure: tuple[object, ...]) -> Floats:
        """Its value for each value of the first variable, and of the second, if it has one."""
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
            return np.where(np.isnan(values[0]), np.nan, np.where(values[0] != 0, *values[1:]))
        if code == LOOKUP:
            table = self._graph.tables[int(datum)]
            inside = (values[0] >= 0) & (values[0] < len(table))
            return np.where(inside, table[np.where(inside, values[0], 0).astype(int)], np.nan)
        return operate_each(code, values[0], values[-1])
