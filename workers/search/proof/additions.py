"""Nodes, variables and rows that are added to a model so that a proof can see its convexity."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from functools import cached_property
from math import inf

import numpy as np

from problems.expressions.draft import GraphDraft
from problems.expressions.graph import Node
from problems.presolve.bounds import narrowed
from problems.presolve.model import RowTable, SearchModel
from problems.presolve.propagation import NodeIntervals
from problems.presolve.rewrite import rewrite


class Additions:
    """A model with pending additions and replacements, which `result` applies.

    Every feasible point of the model must extend to a feasible point of the result, at the same
    cost. Nothing is folded or rounded. The result's `outputs` are the model's outputs, followed by
    the `marked` nodes.
    """

    def __init__(self, model: SearchModel) -> None:
        self.model = model
        self.marked: list[int] = []
        self.unknown_factors: list[int] = []  # the variables that stand for rounding errors
        self._bounds: list[tuple[float, float]] = []
        self._rows: list[tuple[int, float, float]] = []
        self._replaced: dict[int, int] = {}

    @cached_property
    def intervals(self) -> NodeIntervals:
        return narrowed(NodeIntervals(self.model))

    @cached_property
    def usable(self) -> np.ndarray:
        """Return which nodes are defined at every feasible point and have their exact values."""
        return (self.intervals.needed > 0) & ~self.rounded

    @cached_property
    def rounded(self) -> np.ndarray:
        """Return which nodes stand for their floating-point result and not for their exact value.

        These are the non-integer operations whose rounding can decide a jump, as inside `floor` or
        a comparison, or decide whether an operator is defined.
        """
        inner = np.diff(self.model.graph.first) > 0
        return inner & (self.intervals.under_step > 0) & (self.intervals.integer == 0)

    @cached_property
    def _draft(self) -> GraphDraft:
        return GraphDraft.of(self.model.graph)

    def __getitem__(self, node: int) -> Node:
        """Return the node with this index, or a placeholder if its floating-point rounding matters.

        The placeholder's operator is "rounded". It matches no pattern, so that identities of exact
        arithmetic are not applied to the node.
        """
        is_rounded = node < len(self.rounded) and self.rounded[node]
        return Node("rounded") if is_rounded else self._draft.nodes[node]

    def constant(self, value: float) -> int:
        return self._draft.constant(value)

    def apply(self, operator: str, *operands: int) -> int:
        return self._draft.add(Node(operator, operands))

    def sum(self, terms: Iterable[tuple[int, float]]) -> int:
        nodes, weights = zip(*terms, strict=True)
        return self._draft.add(Node("sum", nodes, tuple(map(float, weights))))

    def variable(self, lower: float = -inf, upper: float = inf) -> int:
        self._bounds.append((lower, upper))
        return self._draft.variable(self.model.size + len(self._bounds) - 1)

    def unknown_factor(self, lower: float, upper: float) -> int:
        """Add a variable that stands for a rounding error in this range, and return its node."""
        self.unknown_factors.append(self.model.size + len(self._bounds))
        return self.variable(lower, upper)

    def require(self, node: int, lower: float, upper: float) -> None:
        """Add the row `lower <= node <= upper`."""
        self._rows.append((node, lower, upper))

    def replace(self, node: int, equal: int) -> None:
        """Replace a node, in the result, by another node that has the same value."""
        self._replaced[node] = equal

    def result(self) -> SearchModel:
        """Return the model with all additions and replacements applied."""
        model, count = self.model, len(self._bounds)
        if not (self._rows or self._replaced or self.marked):
            return model
        lower, upper = np.reshape(self._bounds, (count, 2)).T
        extended = dataclasses.replace(
            model,
            graph=self._draft.graph(),
            lower=np.append(model.lower, lower),
            upper=np.append(model.upper, upper),
            integer=np.append(model.integer, np.zeros(count, bool)),
            rows=model.rows + RowTable.of(*np.reshape(self._rows, (len(self._rows), 3)).T),
            outputs=np.append(model.outputs, np.array(self.marked, int)),
            sources=np.append(model.sources, np.full(count, -1)),
        )
        replaced, equals = np.array(list(self._replaced.items()), int).reshape(-1, 2).T
        return rewrite(extended, replaced, equals, exact=True)
