"""What a document says beside its problem: definitions, and both sides of each comparison.

A search has no use for them, so they are kept only by a reading that is to explain a point.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from problems.expressions.graph import Floats, Graph
from problems.expressions.terms import Term
from problems.formats.language.array import Array


class _Comparison(NamedTuple):
    row: int  # the first of as many as the sides have members
    left: Array
    right: Array
    sign: float  # as in `Sides`


class Sides(NamedTuple):
    left: Floats
    right: Floats
    sign: Floats  # by how much a row's bound moves when 1 is added to its right side


class SourceMap:
    def __init__(self) -> None:
        self.graph: Graph | None = None  # with the nodes that the problem has no use for
        self.definitions: dict[str, Any] = {}
        self._comparisons: list[_Comparison] = []

    def compare(
        self, row: int, symbol: str, *sides: Array | Term | float, in_branch: bool = False
    ) -> None:
        """Note the two sides of a comparison as they were written."""
        left, right = map(_as_array, sides)
        exchanged = symbol in (">", ">=")
        if in_branch and symbol != "==":  # its row is always "lesser side - greater side <= 0"
            opposed = exchanged
        else:
            opposed = right.nodes is not None and (exchanged or left.nodes is None)
        self._comparisons.append(_Comparison(row, left, right, -1.0 if opposed else 1.0))

    def sides(self, nodes: Floats, values: Floats, lower: Floats, upper: Floats) -> Sides:
        """A row that is no comparison of two sides has its value, and the nearer of its bounds."""
        nearer = np.where(abs(values - lower) <= abs(values - upper), lower, upper)
        sides = Sides(values.copy(), nearer, np.ones(len(values)))
        for row, left, right, sign in self._comparisons:
            rows = slice(row, row + left.size)
            sides.left[rows], sides.right[rows] = (
                _numbers(s, nodes).ravel() for s in (left, right)
            )
            sides.sign[rows] = sign
        return sides

    def defined(self, nodes: Floats) -> dict[str, Any]:
        return {name: _plain(value, nodes) for name, value in self.definitions.items()}


def _as_array(side: Array | Term | float) -> Array:
    if isinstance(side, Term):
        return Array(np.array([side.weight]), np.array([side.node]))
    return side if isinstance(side, Array) else Array(np.array([side], float))


def _numbers(array: Array, nodes: Floats) -> Floats:
    return array.numbers * (1.0 if array.nodes is None else nodes[array.nodes]) + 0.0


def _plain(value: Any, nodes: Floats) -> Any:
    """None stands for what is undefined, and for a list whose members depend on the point."""
    if isinstance(value, list | range):
        return [_plain(member, nodes) for member in value]
    if isinstance(value, Array):
        numbers = _numbers(value, nodes)
        return np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()
    if isinstance(value, Term):
        value = value.weight * float(nodes[value.node]) + 0.0
    return value if isinstance(value, int | float) and math.isfinite(value) else None
