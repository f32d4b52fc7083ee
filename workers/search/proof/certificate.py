"""The check of a linear program's multipliers (Neumaier and Shcherbina 2004).

For any multipliers y, `cost.x = y.(A x) + (cost - y A).x`. Each term on the right has a least value
within the rows' sides and the columns' bounds. The sum of those values, rounded downwards, is a
bound that does not depend on the solver which found y. With a zero cost, a bound above zero shows
that the program has no feasible point: y is then a Farkas ray.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import numpy as np

from problems.expressions.dispatch import add_down, add_up, multiply_down, multiply_up
from problems.jit.kernels import Floats, Ints, kernel


class LinearRows(NamedTuple):
    """Sparse linear rows: the entries, sorted by row, and the two sides of each row."""

    row: Ints
    column: Ints
    weight: Floats
    lower: Floats
    upper: Floats

    def followed_by(self, other: LinearRows) -> LinearRows:
        shifted = other._replace(row=other.row + len(self.lower))
        return LinearRows._make(map(np.concatenate, zip(self, shifted, strict=True)))

    def first(self, count: int) -> LinearRows:
        """Return the first `count` rows."""
        end = np.searchsorted(self.row, count)
        entries = self.row[:end], self.column[:end], self.weight[:end]
        return LinearRows(*entries, self.lower[:count], self.upper[:count])

    def selected(self, kept: np.ndarray) -> LinearRows:
        """Return the rows that the mask `kept` marks, renumbered."""
        entries, numbers = kept[self.row], np.cumsum(kept) - 1
        row, column, weight = numbers[self.row[entries]], self.column[entries], self.weight[entries]
        return LinearRows(row, column, weight, self.lower[kept], self.upper[kept])


class Multipliers(NamedTuple):
    """Enclosures of the rows' multipliers, and of the reduced costs that follow from them."""

    row_low: Floats
    row_high: Floats
    reduced_low: Floats
    reduced_high: Floats

    @classmethod
    def of(cls, rows: LinearRows, cost: Floats, y: Floats) -> Multipliers:
        """Return the multipliers y with enclosures of their reduced costs.

        A multiplier is taken as zero if it is not finite, or if its sign needs an infinite side.
        """
        y, low, high = y.copy(), cost.copy(), cost.copy()
        _reduce(*rows, y, low, high)
        return cls(y, y, low, high)

    def bound(self, rows: LinearRows, low: Floats, high: Floats) -> float:
        """Return a proved lower bound on the cost, for columns between `low` and `high`."""
        of_rows = _least(self.row_low, self.row_high, rows.lower, rows.upper, 0.0)
        bound = _least(self.reduced_low, self.reduced_high, low, high, of_rows)
        return bound if bound == bound else -inf


@kernel
def _reduce(
    row: Ints,
    column: Ints,
    weight: Floats,
    lower: Floats,
    upper: Floats,
    y: Floats,
    low: Floats,
    high: Floats,
) -> None:
    """Subtract `y A` from the cost intervals [low, high] in place, to enclose the reduced costs.

    The results are rounded outwards. First each multiplier in `y` is set to zero if it is not
    finite, or if its sign refers to an infinite bound of its row.
    """
    for i in range(len(y)):
        if not (0 < y[i] < inf and lower[i] > -inf) and not (-inf < y[i] < 0 and upper[i] < inf):
            y[i] = 0.0
    for entry in range(len(row)):
        j, multiplier = column[entry], y[row[entry]]
        if multiplier:
            low[j] = add_down(low[j], multiply_down(-multiplier, weight[entry]))
            high[j] = add_up(high[j], multiply_up(-multiplier, weight[entry]))


@kernel
def _least(first_low: Floats, first_high: Floats, low: Floats, high: Floats, total: float) -> float:
    """Return the total plus the least product of each pair of intervals, rounded downwards."""
    for i in range(len(low)):
        if first_low[i] or first_high[i]:
            least = inf
            for first in (first_low[i], first_high[i]):
                least = min(least, multiply_down(first, low[i]), multiply_down(first, high[i]))
            total = add_down(total, least if first_low[i] <= first_high[i] else -inf)
    return total
