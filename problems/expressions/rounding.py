"""Sums, products and quotients that are rounded downwards or upwards, as machine code.

Each is computed in the usual way, and then its exact rounding error says whether to step to the
next float (Ogita, Rump and Oishi 2005). A result that is exact therefore stays as it is.
"""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from problems.expressions.emit import Real

Number = TypeVar("Number", "Real", "NDArray[np.float64]")

EPSILON = sys.float_info.epsilon  # twice the largest relative error of one rounding
# Adding this fraction of a float to that float gives the next float (Rump and others 2009).
_TO_NEIGHBOUR = 2.0**-53 * (1 + 2.0**-52)
# Below this size a result may have underflowed, and its rounding error cannot be computed.
UNDERFLOW = 1e-280
# The relative error that is allowed to a function of the C library: at least 16 units in the last
# place. The GNU, Apple and Microsoft libraries stay within a few.
LIBRARY_ERROR = 2.0**-48


def absolute(a: Real) -> Real:
    return a.call("llvm.fabs.f64")


def _lowered(a: Real, share: float) -> Real:
    """Return `a - share * abs(a)`. Plus infinity is first replaced by the largest float."""
    a = a.pick(">", sys.float_info.max, sys.float_info.max, a)
    return a - absolute(a) * share


def sum_error(a: Number, b: Number) -> Number:
    """Return the exact sum minus the rounded sum."""
    total = a + b
    part = total - a
    return (a - (total - part)) + (b - part)


def product_error(a: Real, b: Real) -> Real:
    """Return the exact product minus the rounded product."""
    return a.call("llvm.fma.f64", b, -(a * b))


def add_down(a: Real, b: Real) -> Real:
    return sum_error(a, b).pick(">=", 0.0, a + b, _lowered(a + b, _TO_NEIGHBOUR))


def multiply_down(a: Real, b: Real) -> Real:
    """Return `a * b`, rounded down.

    Zero times infinity is zero here, because infinity stands for any large number.
    """
    product = a * b
    usual = product_error(a, b).pick(">=", 0.0, product, _lowered(product, _TO_NEIGHBOUR))
    result = absolute(product).pick("<", UNDERFLOW, _after_underflow(a, b), usual)
    return a.pick("==", 0.0, 0.0, b.pick("==", 0.0, 0.0, result))


def divide_down(a: Real, b: Real) -> Real:
    """Return `a / b`, rounded down. The result is zero if `a` is zero or `b` is infinite."""
    quotient = a / b
    remainder = (-quotient).call("llvm.fma.f64", b, a) * b.pick("<", 0.0, -1.0, 1.0)
    lowered = _lowered(quotient, _TO_NEIGHBOUR)
    usual = absolute(a).pick("<", UNDERFLOW, lowered, remainder.pick(">=", 0.0, quotient, lowered))
    result = absolute(quotient).pick("<", UNDERFLOW, _after_underflow(a, b), usual)
    return a.pick("==", 0.0, 0.0, absolute(b).pick(">", sys.float_info.max, 0.0, result))


def _after_underflow(a: Real, b: Real) -> Real:
    """Return a lower bound on a product or quotient of `a` and `b` that may have underflowed."""
    same_sign = a.pick(">", 0.0, b, -b)
    return same_sign.pick(">", 0.0, 0.0, -UNDERFLOW)


def add_up(a: Real, b: Real) -> Real:
    return -add_down(-a, -b)


def multiply_up(a: Real, b: Real) -> Real:
    return -multiply_down(-a, b)


def divide_up(a: Real, b: Real) -> Real:
    return -divide_down(-a, b)


def below(a: Real) -> Real:
    """Return a lower bound on the exact value of a C library function that returned `a`."""
    if_tiny = a.pick("<", 0.0, -2 * UNDERFLOW, 0.0)
    return absolute(a).pick("<", UNDERFLOW, if_tiny, _lowered(a, LIBRARY_ERROR))


def above(a: Real) -> Real:
    """Return an upper bound on the exact value of a C library function that returned `a`."""
    return -below(-a)
