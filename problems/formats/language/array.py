"""The values that have a shape: arrays, and the sparse matrices that multiply them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from problems.expressions.graph import Floats, IndexArray
from problems.expressions.terms import Term

Shape = tuple[int, ...]
MOST_AXES = 16


@dataclass(frozen=True, eq=False, slots=True)
class Array:
    """An array of numbers or of terms. With `nodes`, each member is the term `number * node`."""

    numbers: NDArray[Any]
    nodes: IndexArray | None = None
    truths: bool = False  # it was written as truth values, which NumPy sets apart from 1 and 0

    @property
    def shape(self) -> Shape:
        return self.numbers.shape

    @property
    def size(self) -> int:
        return self.numbers.size

    def rearranged(self, how: Callable[[Any], Any]) -> Array:
        """Return the array with its members moved by `how`, such as `np.transpose` or indexing."""
        nodes = None if self.nodes is None else np.asarray(how(self.nodes))
        return Array(np.asarray(how(self.numbers)), nodes, self.truths)

    def reshaped(self, *shape: int) -> Array:
        return self.rearranged(lambda members: members.reshape(shape))

    def value(self) -> Any:
        """Return the array itself or, if it has no axes, its single number or term."""
        if self.shape:
            return self
        return self.numbers.item() if self.nodes is None else self.scalars()[0]

    def scalars(self) -> list[Any]:
        """Return all members as a flat list of numbers or terms."""
        numbers = self.numbers.ravel().tolist()
        if self.nodes is None:
            return numbers
        return list(map(Term, self.nodes.ravel().tolist(), numbers))

    def rows(self) -> list[Any]:
        """Return the members along the first axis: scalars for a vector, and otherwise arrays."""
        if len(self.shape) == 1:
            return self.scalars()
        nodes = [None] * len(self.numbers) if self.nodes is None else self.nodes
        return list(map(Array, self.numbers, nodes, [self.truths] * len(nodes)))


@dataclass(frozen=True, eq=False, slots=True)
class Sparse:
    """A constant sparse matrix in coordinate form. Entries at the same position are added."""

    numbers: Floats
    rows: IndexArray
    columns: IndexArray
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrix: NDArray[Any]) -> Sparse:
        rows, columns = np.nonzero(matrix)
        return cls(matrix[rows, columns], rows, columns, (len(matrix), matrix.shape[1]))

    def transposed(self) -> Sparse:
        return Sparse(self.numbers, self.columns, self.rows, self.shape[::-1])


SHAPED = (Array, Sparse)


def as_truths(value: Any) -> Any:
    """Return an array of ones and zeros marked as truth values, and anything else as it is."""
    return Array(value.numbers, value.nodes, True) if isinstance(value, Array) else value
