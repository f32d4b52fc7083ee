"""A generated problem, together with what is known of its answer."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from benchmarks.claims.arithmetic import Point, precise, rounded

Arithmetic = Callable[[str, Point], Any]
# Only this many of the candidates that look best in doubles are evaluated precisely.
SHORTLIST = 12


@dataclass(frozen=True)
class Variable:
    name: str
    lower: float = -math.inf
    upper: float = math.inf
    type: str = "continuous"
    step: float | None = None
    values: tuple[float, ...] | None = None
    size: int | None = None

    @property
    def continuous(self) -> bool:
        return self.type == "continuous" and not self.step and not self.values

    def declaration(self) -> dict[str, Any]:
        absent = (None, math.inf, -math.inf, "continuous")
        given = {key: value for key, value in vars(self).items() if value not in absent}
        return given | ({"values": list(self.values)} if self.values else {})

    def choices(self) -> Sequence[Any]:
        """Return every value that a discrete variable can take."""
        if self.size:
            return [list(order) for order in itertools.permutations(range(self.size))]
        if self.step:
            count = int((self.upper - self.lower) / self.step)
            return [self.lower + index * self.step for index in range(count + 1)]
        return self.values or range(int(self.lower), int(self.upper) + 1)

    def admits(self, value: Any) -> bool:
        if self.size or self.step or self.values:
            return value in self.choices()
        return self.lower <= value <= self.upper and (self.continuous or value % 1 == 0)


@dataclass(frozen=True)
class Row:
    """The constraint `lower <= body <= upper`. A turned row has its number on the left."""

    body: str
    lower: float = -math.inf
    upper: float = math.inf
    turned: bool = False

    @property
    def is_range(self) -> bool:
        return -math.inf < self.lower < self.upper < math.inf

    def text(self) -> str:
        if self.is_range:
            return f"{self.lower!r} <= {self.body} <= {self.upper!r}"
        if self.lower == self.upper:
            sign, mirror, side = "==", "==", self.lower
        elif self.upper < math.inf:
            sign, mirror, side = "<=", ">=", self.upper
        else:
            sign, mirror, side = ">=", "<=", self.lower
        return f"{side!r} {mirror} {self.body}" if self.turned else f"{self.body} {sign} {side!r}"

    def mentions(self, variable: Variable) -> bool:
        return re.search(rf"\b{variable.name}\b", self.body) is not None

    def miss(self, point: Point, arithmetic: Arithmetic = precise) -> Any:
        """Return how far the point misses the row, which is infinite where that is undefined."""
        value = arithmetic(self.body, point)
        if value is None:
            return math.inf
        if self.lower <= value <= self.upper:
            return 0
        return abs(value - type(value)(self.lower if value < self.lower else self.upper))


@dataclass(frozen=True)
class Price:
    """The valid rates at which the least cost changes as a row's bounds rise together."""

    least: float
    most: float
    # A dual may lie outside by 1% of itself and by this much more.
    allowance: float = 0.0


@dataclass
class Case:
    """A cost to minimise. With `maximize`, the document maximises the negative of that cost."""

    variables: list[Variable]
    cost: str
    rows: list[Row] = field(default_factory=list)
    # These points may refute a claim. Each is evaluated first, so a wrong one does no harm.
    candidates: list[Point] = field(default_factory=list)
    # This decides exactly whether some rows can hold together, when each is widened by a slack.
    can_hold: Callable[[Sequence[Row], float], bool] | None = None
    # The cost is known to have a lower limit, even with the rows widened by the tolerance.
    bounded: bool = True
    # This gives the true prices of the rows at a point, or none where they are not known.
    prices: Callable[[Point], list[Price]] | None = None
    # The model is continuous and has no narrow features, so a local solve can be judged.
    smooth: bool = False
    maximize: bool = False
    options: dict[str, Any] = field(default_factory=dict)

    def document(self) -> dict[str, Any]:
        goal = {"maximize": f"-({self.cost})"} if self.maximize else {"minimize": self.cost}
        return {
            "variables": [variable.declaration() for variable in self.variables],
            **goal,
            "constraints": {f"r{index}": row.text() for index, row in enumerate(self.rows)},
        }

    def admits(self, point: Point) -> bool:
        return all(variable.admits(point[variable.name]) for variable in self.variables)

    def meets(self, point: Point, rows: Iterable[Row], slack: float = 0.0) -> bool:
        """Return whether the point is within the bounds, and misses no row by over the slack."""
        return all(row.miss(point) <= slack for row in rows) and self.admits(point)

    def best(self) -> tuple[Fraction, Point] | None:
        """Return the cost and the place of the best candidate that meets the rows exactly."""
        costs = [(rounded(self.cost, point), point) for point in self.candidates]
        ranked = sorted((pair for pair in costs if pair[0] is not None), key=lambda p: p[0] or 0.0)
        feasible = (point for _, point in ranked if self.meets(point, self.rows))
        found = [(precise(self.cost, p), p) for p in itertools.islice(feasible, SHORTLIST)]
        known = [(cost, point) for cost, point in found if cost is not None]
        return min(known, key=lambda pair: pair[0], default=None)


def lattice(variables: Sequence[Variable]) -> list[Point]:
    """Return every point of some discrete variables."""
    names = [variable.name for variable in variables]
    combinations = itertools.product(*(variable.choices() for variable in variables))
    return [dict(zip(names, values, strict=True)) for values in combinations]


def enumerated(variables: list[Variable], cost: str, rows: list[Row]) -> Case:
    """Return a discrete problem whose truth comes from trying every point."""
    points = lattice(variables)

    def can_hold(some: Sequence[Row], slack: float) -> bool:
        return any(all(row.miss(point) <= slack for row in some) for point in points)

    nearly = [p for p in points if all(row.miss(p, rounded) <= 1e-3 for row in rows)]
    return Case(variables, cost, rows, nearly, can_hold)
