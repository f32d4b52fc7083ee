"""A mixed-integer linear program, gathered a batch of rows at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from problems.jit.kernels import Floats, Ints
from workers.search.linear.context import Flags

_LARGEST = 1e9  # a row with a larger coefficient is left out, since it would swamp the tolerances


class Program(NamedTuple):
    """A mixed-integer linear program to minimise, in the form that HiGHS takes.

    Fixed columns have been removed. `kept` lists the original indices of the remaining columns, and
    `values` holds the value of each removed column at its original index.
    """

    kept: Ints
    values: Floats
    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: Ints
    row_lower: Floats
    row_upper: Floats
    start: Ints  # the matrix, by rows
    column: Ints
    coefficient: Floats
    near: Floats  # each column's value at the point that the program was made around

    def expand(self, solution: Floats) -> Floats:
        """Return a solution with the fixed columns put back."""
        values = self.values.copy()
        values[self.kept] = solution
        return values


class ProgramDraft:
    """A program whose columns are known, and whose rows are still being added."""

    def __init__(self, lower: Floats, upper: Floats, integer: Flags, cost: Floats) -> None:
        self.lower, self.upper, self.integer, self.cost = lower, upper, integer, cost
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._sides: list[tuple[Floats, Floats]] = []
        self._rows = 0

    def sparse_rows(
        self, row: Ints, column: Ints, coefficient: Floats, lower: Floats, upper: Floats
    ) -> None:
        """Add rows, given as matrix entries. `row` numbers the new rows from 0."""
        self._entries.append((self._rows + row, column, coefficient))
        self._sides.append((lower, upper))
        self._rows += len(lower)

    def rows(
        self,
        terms: Sequence[tuple[Ints, Floats | float]],
        lower: Floats | float,
        upper: Floats | float,
    ) -> None:
        """Add rows that all have the same number of terms.

        Each term holds a column and a coefficient for every row. A row is left out if it has a huge
        or undefined coefficient, if either limit is undefined, or if both limits are huge or
        infinite.
        """
        count = len(terms[0][0])
        if not count:
            return
        columns = np.stack([column for column, _ in terms], 1)
        weights, sides = np.empty(columns.shape), np.empty((2, count))
        for place, (_, weight) in enumerate(terms):
            weights[:, place] = weight
        sides[0], sides[1] = lower, upper
        sound = (abs(weights) < _LARGEST).all(1) & (abs(sides).min(0) < _LARGEST**2)
        row = np.repeat(np.arange(sound.sum()), len(terms))
        self.sparse_rows(row, columns[sound].ravel(), weights[sound].ravel(), *sides[:, sound])

    def program(self, near: Floats) -> Program:
        """Return the program, without fixed columns and the rows that have no other column."""
        row, column, coefficient = map(np.concatenate, zip(*self._entries, strict=True))
        row_lower, row_upper = map(np.concatenate, zip(*self._sides, strict=True))
        free = self.lower < self.upper
        values, live = np.where(free, 0.0, self.lower), free[column] & (coefficient != 0)
        shift = np.bincount(row, coefficient * values[column], self._rows)
        # A sum may hold a node twice, and HiGHS wants each entry once.
        keys, at = np.unique(row[live] * len(free) + column[live], return_inverse=True)
        coefficient = np.bincount(at, coefficient[live], len(keys)).astype(float)
        row, column = np.divmod(keys, len(free))
        lengths = np.bincount(row, minlength=self._rows)
        used, kept = lengths > 0, np.flatnonzero(free)
        return Program(
            kept, values, self.cost[kept], float(self.cost @ values),
            self.lower[kept], self.upper[kept], self.integer[kept].astype(np.int64),
            (row_lower - shift)[used], (row_upper - shift)[used],
            np.append(0, np.cumsum(lengths[used])), (np.cumsum(free) - 1)[column], coefficient,
            near[kept],
        )  # fmt: skip
