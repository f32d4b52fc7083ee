"""Small linear programs, solved in fractions by the simplex method with Bland's rule."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

Number = Fraction | float
# A limit is some weights, with a lower and an upper bound on their weighted sum.
Limit = tuple[Sequence[Number], Number, Number]
# An unbounded program is answered with the point that lies this far along a ray.
FAR = 10**60


@dataclass(frozen=True)
class Solution:
    x: list[Fraction]
    cost: Fraction
    bounded: bool


class _Dictionary:
    """Each row gives a basic variable as a constant, which is last, plus nonbasic multiples.

    The first `free` variables have no bounds, and all others are at least zero. The first row
    is the cost.
    """

    def __init__(self, rows: list[list[Fraction]], free: int) -> None:
        self.rows, self.free = rows, free
        self.nonbasic = list(range(free))
        self.basic = [-1, *range(free, free + len(rows) - 1)]

    def pivot(self, row: int, column: int) -> None:
        pivot = self.rows[row][column]
        solved = [-entry / pivot for entry in self.rows[row]]
        solved[column] = 1 / pivot
        for other in self.rows:
            if factor := other[column]:
                other[column] = Fraction(0)
                other[:] = [a + factor * b if b else a for a, b in zip(other, solved, strict=True)]
        self.rows[row] = solved
        self.basic[row], self.nonbasic[column] = self.nonbasic[column], self.basic[row]

    def signed_rows(self) -> list[int]:
        return [row for row, variable in enumerate(self.basic) if variable >= self.free]

    def columns_in_order(self) -> list[int]:
        return sorted(range(self.free), key=self.nonbasic.__getitem__)

    def make_feasible(self) -> bool:
        """Pivot by the least-index rule until no row is negative. Return whether that worked."""
        for column in range(self.free):
            if rows := [row for row in self.signed_rows() if self.rows[row][column]]:
                self.pivot(rows[0], column)
        while negative := [row for row in self.signed_rows() if self.rows[row][-1] < 0]:
            row = min(negative, key=self.basic.__getitem__)
            columns = [column for column in self.columns_in_order() if self.rows[row][column] > 0]
            if not columns:
                return False
            self.pivot(row, columns[0])
        return True

    def descend(self) -> int | None:
        """Pivot to an optimum and return None, or return the column of an endless descent."""
        while True:
            costs = self.rows[0]
            useful = (
                column
                for column in self.columns_in_order()
                if costs[column] < 0 or (costs[column] and self.nonbasic[column] < self.free)
            )
            if (column := next(useful, None)) is None:
                return None
            ratios = [
                (self.rows[row][-1] / -self.rows[row][column], self.basic[row], row)
                for row in self.signed_rows()
                if self.rows[row][column] < 0
            ]
            if not ratios:
                return column
            self.pivot(min(ratios)[2], column)


def minimize(costs: Sequence[Number], limits: Sequence[Limit]) -> Solution | None:
    """Return the exact solution, or None if the limits cannot hold together."""
    rows = [[*(Fraction(cost) for cost in costs), Fraction(0)]]
    for weights, lower, upper in limits:
        if lower > -math.inf:
            rows.append([*(Fraction(weight) for weight in weights), -Fraction(lower)])
        if upper < math.inf:
            rows.append([*(-Fraction(weight) for weight in weights), Fraction(upper)])
    table = _Dictionary(rows, len(costs))
    if not table.make_feasible():
        return None
    ray = table.descend()
    if ray is None:
        values = {v: row[-1] for v, row in zip(table.basic, rows, strict=True)}
    else:
        move = FAR if rows[0][ray] < 0 else -FAR
        values = {v: row[-1] + move * row[ray] for v, row in zip(table.basic, rows, strict=True)}
        values[table.nonbasic[ray]] = Fraction(move)
    x = [values.get(variable, Fraction(0)) for variable in range(len(costs))]
    return Solution(x, values[-1], ray is None)
