"""Refutes a local optimum, with a straight feasible path along which the cost only falls."""

from __future__ import annotations

from fractions import Fraction

from benchmarks.claims.arithmetic import Point, precise, rounded
from benchmarks.claims.case import Case

# The path is sampled at these shares of its length, most densely at its start.
SHARES = [Fraction(1, 2**k) for k in range(24, 4, -1)] + [Fraction(k, 16) for k in range(1, 17)]
# A local solver has tolerances, so only a gain above this share of the cost, or of 1, counts.
GAIN = 1e-3
# No variable moves by over this many times its size, or 1. A longer path may be nearly level.
REACH = 10
# Paths are tried towards this many of the candidates.
PATHS = 20


def descent(case: Case, start: Point) -> Point | None:
    """Return the end of such a path from the start to a clearly better point, if one is found."""
    if (first := rounded(case.cost, start)) is None:
        return None
    goal = first - GAIN * max(abs(first), 1)
    near = (_within_reach(start, point) for point in case.candidates)
    better = (p for p in near if (cost := rounded(case.cost, p)) is not None and cost < goal)
    ends = [point for point in better if case.meets(point, case.rows)]
    return next((end for end in ends[:PATHS] if _falls(case, start, end)), None)


def _between(start: Point, end: Point, share: Fraction) -> Point:
    return {n: (1 - share) * Fraction(x) + share * Fraction(end[n]) for n, x in start.items()}


def _within_reach(start: Point, end: Point) -> Point:
    length = max(abs(end[name] - x) / (REACH * max(abs(x), 1)) for name, x in start.items())
    return _between(start, end, 1 / Fraction(length)) if length > 1 else end


def _falls(case: Case, start: Point, end: Point) -> bool:
    last, slack = precise(case.cost, start), max((row.miss(start) for row in case.rows), default=0)
    for share in SHARES:
        point = _between(start, end, share)
        cost = precise(case.cost, point)
        if cost is None or last is None or cost > last or not case.meets(point, case.rows, slack):
            return False
        last = cost
    return True
