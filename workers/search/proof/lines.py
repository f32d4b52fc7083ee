"""Straight lines that stay on one side of a function of one variable.

A line's slope is only a guess. Its height is then worked out from enclosures of the function's
values and from its convexity, with outward rounding, so it holds whatever the slope is.
"""

from __future__ import annotations

from math import inf

import numpy as np

from problems.expressions.codes import CODES, POW
from problems.expressions.dispatch import (
    Pair,
    add_down,
    add_up,
    divide_up,
    image,
    multiply_down,
    multiply_up,
    operate,
)
from problems.jit.kernels import inline, routine
from problems.jit.structs import Struct
from workers.search.tape.operate import slopes

_SQRT = CODES["sqrt"]
# A tangent is first checked at this distance from its point, as a share of that point's size.
_FIRST_REACH = 2e-7
_REACH_GROWTH = 6.0  # the factor on that distance each time that the check fails
_MOST_REACHES = 48  # after this many failed checks, the tangent is given up


class Curve(Struct):
    """An operator as a function of one operand, on an interval, times a sign."""

    code: int
    second: bool  # whether the operand that varies is the second
    fixed: float  # the value of the other operand
    low: float
    high: float
    sign: float


@routine
def value_and_slope(f: Curve, x: float) -> Pair:
    """Return the function's value and slope at x, without control of rounding."""
    a, b = (f.fixed, x) if f.second else (x, f.fixed)
    value = operate(f.code, a, b)
    slope = slopes(f.code, a, b, value)[1 if f.second else 0]
    if f.code == _SQRT or (f.code == POW and not f.second and x == 0):
        # `slopes` limits these slopes near 0 for the local solver, so compute the true slope.
        slope = 0.5 / value if f.code == _SQRT else f.fixed * operate(f.code, x, f.fixed - 1)
    return f.sign * value, f.sign * slope


@routine
def _height(f: Curve, slope: float, x: float) -> Pair:
    """Return an enclosure of `f(x) - slope * x`."""
    here, other = (x, x), (f.fixed, f.fixed)
    low, high = image(f.code, other, here) if f.second else image(f.code, here, other)
    low, high = (low, high) if f.sign > 0 else (-high, -low)
    return add_down(low, multiply_down(-slope, x)), add_up(high, multiply_up(-slope, x))


@routine
def below_convex(f: Curve, slope: float, point: float) -> float:
    """Return a level with `f(x) >= level + slope*x` on the whole interval. It may be -inf.

    The function must be convex, and its slope near `point` should be about `slope`. Outside two
    points, a convex function lies above the line through them. So its heights at three points bound
    it everywhere.
    """
    reach = _FIRST_REACH * (abs(point) if point else min(f.high - f.low, 1.0))
    for _ in range(_MOST_REACHES):
        middle = min(max(point, f.low + reach), f.high - reach)
        if not f.high - f.low > 2 * reach:
            middle = 0.5 * f.low + 0.5 * f.high
        left, right = max(middle - reach, f.low), min(middle + reach, f.high)
        first, centre = _height(f, slope, left), _height(f, slope, middle)
        last = _height(f, slope, right)
        closed_left = left == f.low or first[0] >= centre[1]
        closed_right = right == f.high or last[0] >= centre[1]
        if closed_left and closed_right and left < middle < right:
            before, after = add_up(middle, -left), add_up(right, -middle)
            rise = max(
                _extrapolated_fall(first[1], centre[0], after, add_down(middle, -left)),
                _extrapolated_fall(last[1], centre[0], before, add_down(right, -middle)),
            )
            return add_down(centre[0], -rise) if first[1] + last[1] < inf else -inf
        reach *= _REACH_GROWTH
    return -inf


@inline
def _extrapolated_fall(outer: float, centre: float, onwards: float, back: float) -> float:
    """Return how far the line from an outer point through the centre falls beyond the centre.

    `outer` and `centre` are heights that lie `back` apart. The line is followed for the distance
    `onwards`, and the result is rounded upwards.
    """
    return divide_up(multiply_up(max(add_up(outer, -centre), 0.0), onwards), back)


@routine
def below_at_integers(f: Curve, slope: float, point: float) -> float:
    """Return a level with `f(x) >= level + slope*x` at all integers in the interval, or -inf.

    The function must be convex. `slope` should be the slope of the chord from the integer `point`
    to the next integer.
    """
    first, second = _height(f, slope, point), _height(f, slope, point + 1)
    closed_left = point <= f.low or _height(f, slope, point - 1)[0] >= first[1]
    closed_right = point + 1 >= f.high or _height(f, slope, point + 2)[0] >= second[1]
    known = first[0] + second[0] > -inf
    return min(first[0], second[0]) if closed_left and closed_right and known else -inf


@routine
def below_ends(f: Curve, slope: float) -> float:
    """Return a level with `f(x) >= level + slope*x` at both ends of the interval, or -inf.

    For a concave function, the level then holds on the whole interval.
    """
    first, last = _height(f, slope, f.low)[0], _height(f, slope, f.high)[0]
    return min(first, last) if np.isfinite(first + last) else -inf
