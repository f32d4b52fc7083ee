"""On which intervals a function is convex or concave, as machine code.

Each function returns 1 if the operator is convex on the whole interval, -1 if it is concave there,
and 0 if neither is known. The interval has been cut to the operator's domain.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from problems.expressions.intervals import SHORT_ARC, Interval, holds, parity, tangent

if TYPE_CHECKING:
    from problems.expressions.emit import Real


def convex(a: Interval) -> float:
    return 1.0


def concave(a: Interval) -> float:
    return -1.0


def convex_above_zero(a: Interval) -> Real:
    """Return the curvature on `a` of a function that is convex above zero and concave below zero.

    The result is 1 if convex, -1 if concave, and 0 if the interval has points on both sides of 0.
    """
    return a[0].pick(">=", 0.0, 1.0, a[1].pick("<=", 0.0, -1.0, 0.0))


def concave_above_zero(a: Interval) -> Real:
    return -convex_above_zero(a)


def wave(name: str) -> Callable[[Interval], Real]:
    """Return the curvature rule for the sine or the cosine, which are convex where negative."""

    def curvature(a: Interval) -> Real:
        first, last = a[0].call(name), a[1].call(name)
        negative = holds(first, "<=", 0.0) * holds(last, "<=", 0.0)
        positive = holds(first, ">=", 0.0) * holds(last, ">=", 0.0)
        return holds(a[1] - a[0], "<", SHORT_ARC) * (negative - positive)

    return curvature


def of_tangent(a: Interval) -> Real:
    return convex_above_zero(tangent(a))


def of_quotient(a: Interval, b: Interval) -> tuple[float, Real]:
    """Return the curvature of `a / b` in `a` and in `b`.

    The first is 0: the quotient is linear in `a`, so no tangents are needed there.
    """
    return 0.0, convex_above_zero(a) * convex_above_zero(b)


def of_power(base: Interval, exponent: Interval) -> tuple[Real, Real]:
    """Return the curvature of a power in its base and in its exponent, on these intervals.

    Each is 1 if convex, -1 if concave, and 0 if neither is known.
    """
    power, kind = exponent[0], parity(exponent)
    above_zero = 1.0 - 2 * holds(power, ">", 0.0) * holds(power, "<", 1.0)
    if_even = power.pick(">", 0.0, 1.0, holds(base[1], "<=", 0.0))
    otherwise = kind.pick("==", 0.0, if_even, kind.pick("==", 1.0, convex_above_zero(base), 0.0))
    return base[0].pick(">=", 0.0, above_zero, otherwise), holds(base[0], ">", 0.0)
