"""Interval arithmetic, as machine code: enclosures of a function's values wherever it is defined.

Ends are rounded outwards, so an enclosure holds both the exact value and the value that floating
point gives. An end may come out as NaN, which means that no bound is known.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from math import inf, pi
from typing import TYPE_CHECKING

from problems.expressions.rounding import (
    LIBRARY_ERROR,
    UNDERFLOW,
    above,
    absolute,
    add_down,
    add_up,
    below,
    divide_down,
    divide_up,
    multiply_down,
    multiply_up,
)

if TYPE_CHECKING:
    from problems.expressions.emit import Real

Interval = tuple["Real", "Real"]
Ends = tuple["Real | float", "Real | float"]  # an interval whose ends may be plain constants
Enclosure = Callable[[Interval], Interval]
EVERYTHING = (-inf, inf)
NOT_NEGATIVE = (0.0, inf)
PI_ABOVE = pi * (1 + LIBRARY_ERROR)
# Less than pi. Within so short an interval, a sine, cosine or tangent passes zero at most once.
SHORT_ARC = 3.0


def lesser(a: Real, b: Real | float) -> Real:
    return a.pick("<", b, a, b)


def greater(a: Real, b: Real | float) -> Real:
    return a.pick(">", b, a, b)


def holds(a: Real, test: str, b: Real | float) -> Real:
    """Emit the comparison `a <test> b`, and return a value that is 1 if it is true and 0 if not.

    Callers multiply such values for `and`, and add them for `or`.
    """
    return a.pick(test, b, 1.0, 0.0)


def _where(condition: Real, yes: Ends, no: Ends) -> Interval:
    return condition.pick("!=", 0.0, yes[0], no[0]), condition.pick("!=", 0.0, yes[1], no[1])


def clipped(a: Interval, ends: tuple[float, float]) -> Interval:
    low, high = (end.pick("<", ends[0], ends[0], end.pick(">", ends[1], ends[1], end)) for end in a)
    return low, high


def negated(a: Interval) -> Interval:
    return -a[1], -a[0]


def stepping(function: str | Callable[[Real], Real]) -> Enclosure:
    """Return the enclosure of a non-decreasing function that is computed without error."""
    if isinstance(function, str):
        return lambda a: (a[0].call(function), a[1].call(function))
    return lambda a: (function(a[0]), function(a[1]))


def rising(
    name: str, domain: tuple[float, float] = EVERYTHING, values: tuple[float, float] = EVERYTHING
) -> Enclosure:
    """Return the enclosure of an increasing C library function whose range is `values`."""

    def enclosure(a: Interval) -> Interval:
        low, high = stepping(name)(clipped(a, domain))
        return clipped((below(low), above(high)), values)

    return enclosure


def falling(name: str, domain: tuple[float, float], values: tuple[float, float]) -> Enclosure:
    """Return the enclosure of a decreasing C library function whose range is `values`."""
    return lambda a: rising(name, domain, values)((a[1], a[0]))


def positive(enclosure: Enclosure) -> Enclosure:
    """Return `enclosure` with its upper end kept above zero.

    This is for a function that is positive everywhere, but may underflow to zero.
    """

    def raised(a: Interval) -> Interval:
        low, high = enclosure(a)
        return low, high.pick("<", UNDERFLOW, UNDERFLOW, high)

    return raised


def shifted(a: Interval, down: float, up: float) -> Interval:
    return add_down(a[0], a[0].constant(down)), add_up(a[1], a[1].constant(up))


def magnitude(a: Interval) -> Interval:
    """Return the interval of the absolute value."""
    return greater(greater(a[0], -a[1]), 0.0), greater(-a[0], a[1])


def multiply(a: Interval, b: Interval) -> Interval:
    corners = [(x, y) for x in a for y in b]
    return (
        functools.reduce(lesser, [multiply_down(x, y) for x, y in corners]),
        functools.reduce(greater, [multiply_up(x, y) for x, y in corners]),
    )


def square(a: Interval) -> Interval:
    low, high = magnitude(a)
    return multiply_down(low, low), multiply_up(high, high)


def cube(a: Interval) -> Interval:
    def lowest(x: Real) -> Real:
        return multiply_down(x.pick("<", 0.0, multiply_up(x, x), multiply_down(x, x)), x)

    return lowest(a[0]), -lowest(-a[1])


def divide(a: Interval, b: Interval) -> Interval:
    negative = holds(b[1], "<=", 0.0)
    a, b = _where(negative, negated(a), a), _where(negative, negated(b), b)
    least, most = absolute(b[0]), b[1]  # a zero must have no sign, to give the right infinity
    ends = (
        divide_down(a[0], a[0].pick("<", 0.0, least, most)),
        divide_up(a[1], a[1].pick(">", 0.0, least, most)),
    )
    return _where(holds(b[0], ">=", 0.0) * holds(most, ">", 0.0), ends, EVERYTHING)


def floor_divide(a: Interval, b: Interval) -> Interval:
    low, high = divide(a, b)
    return below(low).call("llvm.floor.f64"), above(high).call("llvm.floor.f64")


exponential = positive(rising("exp", values=NOT_NEGATIVE))
logarithm = rising("log", NOT_NEGATIVE)


def root(a: Interval) -> Interval:
    a = clipped(a, NOT_NEGATIVE)
    low, high = stepping("llvm.sqrt.f64")(a)
    return (
        multiply_up(low, low).pick("<=", a[0], low, below(low)),
        multiply_down(high, high).pick(">=", a[1], high, above(high)),
    )


def _power_of_size(size: Interval, exponent: Interval) -> Interval:
    """Enclose a power of a non-negative base. Its extremes are at the corners of the box."""
    corners = [absolute(x).call("pow", y) for x in size for y in exponent]
    high = above(functools.reduce(greater, corners))
    return below(functools.reduce(lesser, corners)), greater(high, UNDERFLOW)


def parity(exponent: Interval) -> Real:
    """Return 0 for an even exponent, 1 for an odd one, 2 if it varies, and else a fraction."""
    rest = absolute(exponent[0].call("fmod", 2.0))
    return exponent[0].pick("==", exponent[1], rest, 2.0)


def power(base: Interval, exponent: Interval) -> Interval:
    kind, sizes = parity(exponent), magnitude(base)
    signed_base = holds(base[0], "<", 0.0) * holds(kind, "==", kind.call("llvm.floor.f64"))
    low, high = _power_of_size(_where(signed_base, sizes, clipped(base, NOT_NEGATIVE)), exponent)
    # An odd power rises on both sides of zero if it is positive.
    at_ends = [end.call("pow", exponent[0]) for end in base]
    across = below(at_ends[0]) - UNDERFLOW, above(at_ends[1]) + UNDERFLOW
    odd = _where(holds(exponent[0], ">", 0.0), across, EVERYTHING)
    odd = _where(holds(base[1], "<", 0.0), (-high, -low), odd)
    odd = _where(holds(base[1], "==", 0.0) * holds(exponent[0], ">", 0.0), (-high, 0.0), odd)
    either_sign = _where(holds(kind, "==", 1.0), odd, (-high, high))
    return _where(signed_base * holds(kind, "!=", 0.0), either_sign, (low, high))


def hypotenuse(a: Interval, b: Interval) -> Interval:
    a, b = magnitude(a), magnitude(b)
    return below(a[0].call("hypot", b[0])), above(a[1].call("hypot", b[1]))


def log_of_sum(a: Interval, b: Interval) -> Interval:
    """Enclose log(exp(a) + exp(b)), which is the larger operand plus a small correction."""
    larger = greater(a[0], b[0]), greater(a[1], b[1])
    behind = add_down(lesser(a[0], b[0]), -larger[0]), add_up(lesser(a[1], b[1]), -larger[1])
    low, high = rising("log1p")(exponential(behind))
    return add_down(larger[0], low), add_up(larger[1], high)


def hyperbolic_cosine(a: Interval) -> Interval:
    return rising("cosh", values=(1.0, inf))(magnitude(a))


def wave(name: str, slope: Callable[[Real], Real]) -> Enclosure:
    """Return the enclosure of the sine or the cosine.

    Each half of an interval that is shorter than a period has at most one crest or trough, and
    the sign of the slope changes there.
    """

    def enclosure(a: Interval) -> Interval:
        points = a[0], 0.5 * a[0] + 0.5 * a[1], a[1]
        values, slopes = [x.call(name) for x in points], [slope(x) for x in points]
        low, high = functools.reduce(lesser, values), functools.reduce(greater, values)
        for before, after in zip(slopes, slopes[1:], strict=False):
            low = before.pick("<", 0.0, after.pick(">=", 0.0, -1.0, low), low)
            high = before.pick(">", 0.0, after.pick("<=", 0.0, 1.0, high), high)
        short = holds(points[1] - a[0], "<", SHORT_ARC) * holds(a[1] - points[1], "<", SHORT_ARC)
        return _where(short, clipped((below(low), above(high)), (-1.0, 1.0)), (-1.0, 1.0))

    return enclosure


def tangent(a: Interval) -> Interval:
    no_pole = holds(a[1] - a[0], "<", SHORT_ARC) * holds(
        a[0].call("cos") * a[1].call("cos"), ">", 0.0
    )
    return _where(no_pole, rising("tan")(a), EVERYTHING)


def angle(y: Interval, x: Interval) -> Interval:
    """Enclose `atan2`. It is extreme at a corner, unless the box meets the cut along negative x."""
    corners = [b.call("atan2", a) for b in y for a in x]
    ends = below(functools.reduce(lesser, corners)), above(functools.reduce(greater, corners))
    on_cut = _holds_zero(y) * holds(x[0], "<=", 0.0)
    return _where(on_cut, (-PI_ABOVE, PI_ABOVE), (ends[0] - UNDERFLOW, ends[1] + UNDERFLOW))


def remainder(
    function: Callable[[Real, Real], Real], signed_as_divisor: bool
) -> Callable[[Interval, Interval], Interval]:
    """Return the enclosure of a remainder, which has the sign of its divisor or of its dividend."""

    def enclosure(a: Interval, b: Interval) -> Interval:
        largest, sign = magnitude(b)[1], b if signed_as_divisor else a
        anywhere = sign[0].pick("<", 0.0, -largest, 0.0), sign[1].pick(">", 0.0, largest, 0.0)
        # Over less than half a period, a remainder that wraps round ends lower than it began.
        first, last = function(a[0], b[0]), function(a[1], b[0])
        short = holds(b[0], "==", b[1]) * holds(a[1] - a[0], "<", 0.5 * largest)
        return _where(short * holds(first, "<=", last), (first, last), anywhere)

    return enclosure


def less(a: Interval, b: Interval) -> Interval:
    return holds(a[1], "<", b[0]), holds(a[0], "<", b[1])


def at_most(a: Interval, b: Interval) -> Interval:
    return holds(a[1], "<=", b[0]), holds(a[0], "<=", b[1])


def equal(a: Interval, b: Interval) -> Interval:
    (surely, possibly), (surely_reversed, possibly_reversed) = at_most(a, b), at_most(b, a)
    return surely * surely_reversed, possibly * possibly_reversed


def unequal(a: Interval, b: Interval) -> Interval:
    low, high = equal(a, b)
    return 1.0 - high, 1.0 - low


def index(position: Interval, length: Interval) -> Interval:
    last = add_up(length[1], length[1].constant(-1.0))
    from_start = position[0], lesser(position[1], last)
    return _where(holds(position[0], ">=", 0.0), from_start, (0.0, last))


# The functions below go from a result back to its operands.


def _holds_zero(a: Interval) -> Real:
    return holds(a[0], "<=", 0.0) * holds(a[1], ">=", 0.0)


def factor(product: Interval, other: Interval) -> Interval:
    """Return the interval of one factor, given those of the product and the other factor."""
    return _where(_holds_zero(product) * _holds_zero(other), EVERYTHING, divide(product, other))


def signed(size: Interval, a: Interval) -> Interval:
    """Return an interval for the values in `a` whose absolute value lies in `size`."""
    return a[0].pick(">", -size[0], size[0], -size[1]), a[1].pick("<", size[0], -size[0], size[1])


def base_of(result: Interval, base: Interval, exponent: Interval) -> Interval:
    """Return an interval for the base of a power. It is unbounded if the exponent varies."""
    kind, one = parity(exponent), exponent[0].constant(1.0)
    odd = holds(kind, "==", 1.0)
    sizes = _where(odd, magnitude(result), clipped(result, NOT_NEGATIVE))
    roots = _power_of_size(sizes, (divide_down(one, exponent[0]), divide_up(one, exponent[0])))
    with_sign = _where(holds(result[1], "<=", 0.0), negated(roots), signed(roots, base))
    with_sign = _where(holds(result[0], ">=", 0.0), roots, with_sign)
    ends = _where(odd, with_sign, _where(holds(kind, "==", 0.0), signed(roots, base), roots))
    return _where(holds(kind, "==", 2.0) + holds(exponent[0], "==", 0.0), EVERYTHING, ends)


def antilogarithm(base: float) -> Enclosure:
    """Return the enclosure of `base ** a`."""

    def enclosure(a: Interval) -> Interval:
        fixed = a[0].constant(base)
        return below(fixed.call("pow", a[0])), greater(above(fixed.call("pow", a[1])), UNDERFLOW)

    return enclosure


def extreme_operands(result: Interval, a: Interval, b: Interval) -> tuple[Interval, Interval]:
    """Return intervals for the operands of a maximum, given the interval of its result.

    If one operand is too low to be the result, the other operand must be the result.
    """
    return (
        (b[1].pick("<", result[0], result[0], -inf), result[1]),
        (a[1].pick("<", result[0], result[0], -inf), result[1]),
    )


def least_operands(result: Interval, a: Interval, b: Interval) -> tuple[Interval, Interval]:
    """Return intervals for the operands of a minimum, given the interval of its result."""
    first, second = extreme_operands(negated(result), negated(a), negated(b))
    return negated(first), negated(second)


def ordered_operands(truth: Interval, a: Interval, b: Interval) -> tuple[Interval, Interval]:
    """Return the bounds on `a` and on `b` that follow from the truth of `a < b` or `a <= b`.

    The results are not intersected with `a` and `b`. They are unbounded if the truth is unknown.
    """
    true, false = holds(truth[0], ">", 0.0), holds(truth[1], "<", 1.0)
    return (
        _where(true, (-inf, b[1]), _where(false, (b[0], inf), EVERYTHING)),
        _where(true, (a[0], inf), _where(false, (-inf, a[1]), EVERYTHING)),
    )


def equal_operands(are_equal: Real, a: Interval, b: Interval) -> tuple[Interval, Interval]:
    return _where(are_equal, b, EVERYTHING), _where(are_equal, a, EVERYTHING)


def position_of(result: Interval, position: Interval, length: Interval) -> tuple[Interval]:
    """Return an interval for the position operand of `index`, given the interval of its result."""
    return (_where(holds(position[0], ">=", 0.0), result, (-length[1], result[1])),)
