"""The truth of a mixed-integer linear program: an exact simplex solve for each discrete choice."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from benchmarks.claims import simplex
from benchmarks.claims.arithmetic import Point
from benchmarks.claims.case import Case, Price, Row, Variable, lattice
from benchmarks.claims.draws import weighted

# To measure a price, a row is moved by this share of its terms. That is more than their rounding.
NUDGE = Fraction(1, 10**9)
# A dual may be off by this share of the largest price that one cost alone could give its row.
PRICE_ALLOWANCE = 0.002
# Beside a discrete value that is larger than this, rounding decides which rows are tight.
LARGEST_PRICED = 1e6


def one_sided_rates(
    costs: Sequence[float],
    rows: Sequence[simplex.Limit],
    bounds: Sequence[simplex.Limit],
    held: Sequence[float] = (),
) -> list[Price]:
    """Return how fast the least cost changes as each row moves down and up, if there is one.

    `held` is the size of each row's discrete terms, which add to its rounding error.
    """
    base = simplex.minimize(costs, [*rows, *bounds])
    if base is None or not base.bounded:
        return []

    def rate(index: int, sign: int) -> float:
        weights, *sides = rows[index]
        terms = sum(abs(Fraction(w) * x) for w, x in zip(weights, base.x, strict=True))
        move = sign * NUDGE * ((terms + Fraction(held[index] if held else 0)) or 1)
        lower, upper = (Fraction(side) + move if math.isfinite(side) else side for side in sides)
        others = [*rows[:index], *rows[index + 1 :], *bounds]
        found = simplex.minimize(costs, [(weights, lower, upper), *others])
        return float((found.cost - base.cost) / move) if found else sign * math.inf

    return [Price(rate(index, -1), rate(index, 1)) for index in range(len(rows))]


@dataclass
class Program:
    variables: list[Variable]
    costs: Sequence[float]
    rows: list[Row] = field(default_factory=list)
    weights: dict[Row, Sequence[float]] = field(default_factory=dict)

    def add(
        self,
        weights: Sequence[float],
        lower: float = -math.inf,
        upper: float = math.inf,
        turned: bool = False,
    ) -> None:
        if any(weights):
            self.rows.append(Row(self._text(weights), lower, upper, turned))
            self.weights[self.rows[-1]] = weights

    def _text(self, weights: Sequence[float]) -> str:
        return weighted(weights, (variable.name for variable in self.variables))

    def _continuous_part(self) -> tuple[list[int], list[float], list[simplex.Limit]]:
        """Return the places, the costs and the bounds of the continuous variables."""
        real = [index for index, variable in enumerate(self.variables) if variable.continuous]
        bounds: list[simplex.Limit] = [
            ([index == other for other in real], variable.lower, variable.upper)
            for index, variable in enumerate(self.variables)
            if variable.continuous
        ]
        return real, [self.costs[index] for index in real], bounds

    def solutions(self, rows: Sequence[Row], slack: float = 0.0) -> Iterator[tuple[Point, bool]]:
        """Yield the best point of each feasible discrete choice, and whether it is bounded."""
        real, costs, bounds = self._continuous_part()
        for choice in lattice([v for v in self.variables if not v.continuous]):
            limits = bounds + [self._limit(row, choice, real, Fraction(slack)) for row in rows]
            if found := simplex.minimize(costs, limits):
                names = (self.variables[index].name for index in real)
                yield {**choice, **dict(zip(names, found.x, strict=True))}, found.bounded

    def prices(self, point: Point) -> list[Price]:
        """Return the prices of the rows, with the discrete variables held at the point."""
        real, costs, bounds = self._continuous_part()
        choice = {v.name: point[v.name] for v in self.variables if not v.continuous}
        if any(abs(value) > LARGEST_PRICED for value in choice.values()):
            return []
        limits = [self._limit(row, choice, real, Fraction(0)) for row in self.rows]
        values = [0.0 if v.continuous else float(choice[v.name]) for v in self.variables]
        held = [
            sum(abs(w * x) for w, x in zip(self.weights[row], values, strict=True))
            for row in self.rows
        ]
        rates, prices = one_sided_rates(costs, limits, bounds, held), []
        for rate, (weights, *_) in zip(rates, limits, strict=False):
            ratios = (abs(cost / w) for cost, w in zip(costs, weights, strict=True) if w)
            prices.append(replace(rate, allowance=PRICE_ALLOWANCE * float(max(ratios, default=0))))
        return prices

    def _limit(self, row: Row, choice: Point, real: list[int], slack: Fraction) -> simplex.Limit:
        weights = self.weights[row]
        pairs = zip(weights, self.variables, strict=True)
        fixed = sum(Fraction(w) * Fraction(choice[v.name]) for w, v in pairs if v.name in choice)
        lower = Fraction(row.lower) - fixed - slack if row.lower > -math.inf else row.lower
        upper = Fraction(row.upper) - fixed + slack if row.upper < math.inf else row.upper
        return [weights[index] for index in real], lower, upper

    def case(self) -> Case:
        found = list(self.solutions(self.rows))
        return Case(
            self.variables,
            self._text(self.costs),
            list(self.rows),
            [point for point, _ in found],
            can_hold=lambda rows, slack: any(self.solutions(rows, slack)),
            bounded=bool(found) and all(bounded for _, bounded in found),
            prices=self.prices,
        )
