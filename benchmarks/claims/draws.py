"""The random choices that the families share."""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Sequence
from typing import TypeVar

from benchmarks.claims.arithmetic import Point, defined, double_above
from benchmarks.claims.case import Row, Variable

T = TypeVar("T")


class Draws(random.Random):
    def among(self, *options: T) -> T:
        return self.choice(options)

    def often(self, share: float) -> bool:
        return self.random() < share

    def either_sign(self) -> int:
        return self.among(-1, 1)

    def decimal(self, low: float, high: float) -> float:
        """Return a number with two decimals, which a double seldom holds exactly."""
        return round(self.uniform(low, high), 2)

    def decade(self, low: int, high: int) -> float:
        """Return a power of ten whose exponent lies in the range."""
        return float(f"1e{self.randint(low, high)}")

    def point(self, variables: Sequence[Variable]) -> Point:
        """Return a point within the bounds, which often lies on some of them."""
        return {variable.name: self._value(variable) for variable in variables}

    def _value(self, variable: Variable) -> float:
        if not variable.continuous:
            return self.choice(variable.choices())
        reach = self.decade(0, 6)
        low = variable.lower if variable.lower > -math.inf else min(variable.upper, 0) - reach
        high = variable.upper if variable.upper < math.inf else max(low, 0) + reach
        return float(self.among(low, high) if self.often(0.3) else self.uniform(low, high))

    def row_through(self, body: str, point: Point, room: float = 0.0) -> Row:
        """Return an inequality on the body, which the point meets with this much room."""
        value, turned = defined(body, point), self.often(0.3)
        if self.often(0.5):
            return Row(body, upper=double_above(value) + room, turned=turned)
        return Row(body, lower=-double_above(-value) - room, turned=turned)


def weighted(weights: Iterable[float], terms: Iterable[str]) -> str:
    """Return the text of a weighted sum. It leaves out zero weights, unless all are zero."""
    pairs = list(zip(weights, terms, strict=True))
    kept = [pair for pair in pairs if pair[0]] or pairs[:1]
    return " + ".join(f"{weight!r}*{term}" for weight, term in kept)
