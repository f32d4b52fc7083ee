"""Adds nodes to a graph in batches. Nothing is folded or merged: `rewrite` does that later."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from problems.expressions.codes import CODES, CONST, LOOKUP, SUM, VAR
from problems.expressions.graph import Floats, Graph, IndexArray, Terms, offsets


class Batches(ABC):
    """A base class whose methods each add a batch of nodes and return the new indices.

    The existing nodes keep their indices.
    """

    def constants(self, values: Floats) -> IndexArray:
        return self._add(CONST, np.zeros(len(values), np.int32), (), (), values)

    def variables(self, numbers: IndexArray) -> IndexArray:
        return self._add(VAR, np.zeros(len(numbers), np.int32), (), (), numbers)

    def apply(self, op: str, *args: IndexArray) -> IndexArray:
        return self._regular(CODES[op], args, (1.0,) * len(args), 0)

    def sum(self, terms: Sequence[IndexArray], weights: Sequence[Floats | float]) -> IndexArray:
        """Add sums of equal length. `terms[k]` and `weights[k]` give term k of every sum."""
        return self._regular(SUM, terms, weights, 0)

    def sums(self, terms: Terms, count: int) -> IndexArray:
        """Add `count` sums of any lengths. The terms must be sorted by `terms.owner`."""
        return self._add(SUM, np.bincount(terms.owner, minlength=count), *terms[1:], 0)

    def _regular(
        self, code: int, args: Sequence[IndexArray], weights: Any, datum: Any
    ) -> IndexArray:
        """Add nodes that all have the same code and the same number of operands."""
        shape = len(args[0]), len(args)
        operand, weight = np.empty(shape, np.int32), np.empty(shape)
        for position, (arg, factor) in enumerate(zip(args, weights, strict=True)):
            operand[:, position], weight[:, position] = arg, factor
        return self._add(code, np.full(*shape), operand.ravel(), weight.ravel(), datum)

    @abstractmethod
    def _add(
        self, code: int, counts: IndexArray, operand: Any, weight: Any, datum: Any
    ) -> IndexArray: ...


class Extension(Batches):
    """New nodes on top of an existing graph, which is itself left unchanged."""

    def __init__(self, graph: Graph) -> None:
        self._base, self._size = graph, len(graph)
        self._batches: list[tuple[Any, ...]] = []
        self._tables: list[Sequence[float]] = []

    def lookups(
        self, tables: Sequence[Sequence[float]], which: IndexArray, at: IndexArray
    ) -> IndexArray:
        """Add `tables`, and return for each i a look-up in `tables[which[i]]` at node `at[i]`."""
        known = len(self._base.table_first) - 1 + len(self._tables)
        self._tables += tables
        return self._regular(LOOKUP, (at,), (1.0,), known + which)

    def reduce(self, op: str, owner: IndexArray, nodes: IndexArray) -> IndexArray:
        """Combine each group of nodes with the operator `op`, and return one node for each group.

        `owner[i]` is the group of `nodes[i]`, and must be sorted. The nodes are combined in a
        balanced tree, so that a change to one of them affects few others.
        """
        while (joins := owner[:-1] == owner[1:]).any():
            left = (np.arange(len(owner)) - np.searchsorted(owner, owner)) % 2 == 0
            pairs = np.flatnonzero(left[:-1] & joins)
            nodes = nodes.copy()
            nodes[pairs] = self.apply(op, nodes[pairs], nodes[pairs + 1])
            owner, nodes = owner[left], nodes[left]
        return nodes

    def graph(self) -> Graph:
        """Return a graph with the original nodes followed by the new nodes."""
        base = self._base
        if not self._batches:
            return base
        code, counts, operand, weight, datum = zip(*self._batches, strict=True)
        lengths = np.array([len(table) for table in self._tables], np.int32)
        return dataclasses.replace(
            base,
            code=np.concatenate([base.code, *code]),
            first=_continued(base.first, np.concatenate(counts)),
            operand=np.concatenate([base.operand, *operand]),
            weight=np.concatenate([base.weight, *weight]),
            datum=np.concatenate([base.datum, *datum]),
            entries=np.concatenate([base.entries, *self._tables]),
            table_first=_continued(base.table_first, lengths),
        )

    def _add(
        self, code: int, counts: IndexArray, operand: Any, weight: Any, datum: Any
    ) -> IndexArray:
        if count := len(counts):
            edges = np.asarray(operand, np.int32), np.asarray(weight, float)
            codes, data = np.full(count, code, np.uint8), np.full(count, datum, float)
            self._batches.append((codes, counts, *edges, data))
        self._size += count
        return np.arange(self._size - count, self._size, dtype=np.int32)


def _continued(first: IndexArray, counts: IndexArray) -> IndexArray:
    return np.concatenate([first, first[-1] + offsets(counts)[1:]])
