"""Records a document's definitions, and both sides of each comparison as they were written.

A search does not need them, so they are recorded only when a document is read to explain a point.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from problems.expressions.graph import Floats, Graph
from problems.expressions.terms import Term
from problems.formats.language.array import Array


class _Comparison(NamedTuple):
    """The two sides of a comparison, and the rows that were made from it."""

    row: int  # the first row; there is one row for each member of the sides
    left: Array
    right: Array
    sign: float  # as in `Sides`


class Sides(NamedTuple):
    """The values of the left and the right side of each row at one point."""

    left: Floats
    right: Floats
    sign: Floats  # by how much a row's bound moves when 1 is added to its right side


class SourceMap:
    """The definitions and comparisons of a document, as nodes of its expression graph."""

    def __init__(self) -> None:
        self.graph: Graph | None = None  # includes the nodes that the problem itself does not use
        self.definitions: dict[str, Any] = {}
        self._comparisons: list[_Comparison] = []

    def compare(
        self, row: int, symbol: str, *sides: Array | Term | float, in_branch: bool = False
    ) -> None:
        """Record the two sides of a comparison as they were written. Its rows start at `row`."""
        left, right = map(_as_array, sides)
        exchanged = symbol in (">", ">=")
        if in_branch and symbol != "==":  # its row is always "lesser side - greater side <= 0"
            opposed = exchanged
        else:
            opposed = right.nodes is not None and (exchanged or left.nodes is None)
        self._comparisons.append(_Comparison(row, left, right, -1.0 if opposed else 1.0))

    def sides(self, nodes: Floats, values: Floats, lower: Floats, upper: Floats) -> Sides:
        """Return both sides of each row, given the values of all `nodes` and the rows' `values`.

        For a row that is not a comparison of two sides, the left side is the row's value and the
        right side is its nearer bound.
        """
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
        """Return the value of each definition by name, given the values of all `nodes`."""
        return {name: _plain(value, nodes) for name, value in self.definitions.items()}


def _as_array(side: Array | Term | float) -> Array:
    if isinstance(side, Term):
        return Array(np.array([side.weight]), np.array([side.node]))
    return side if isinstance(side, Array) else Array(np.array([side], float))


def _numbers(array: Array, nodes: Floats) -> Floats:
    return array.numbers * (1.0 if array.nodes is None else nodes[array.nodes]) + 0.0


def _plain(value: Any, nodes: Floats) -> Any:
    """Return a value as plain numbers and lists, given the values of all `nodes`.

    None stands for an undefined number, and for a list whose members are chosen by variables.
    """
    if isinstance(value, list | range):
        return [_plain(member, nodes) for member in value]
    if isinstance(value, Array):
        numbers = _numbers(value, nodes)
        return np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()
    if isinstance(value, Term):
        value = value.weight * float(nodes[value.node]) + 0.0
    return value if isinstance(value, int | float) and math.isfinite(value) else None
