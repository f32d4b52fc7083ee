"""Rounding to a number of decimals, as Python and AMPL's library do it.

Both round the exact binary value, halves to even: 2.675 is stored a little low, and gives 2.67.
A fractional number of decimals is cut toward zero, as in AMPL.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from problems.expressions.intervals import Interval, greater, lesser, stepping

if TYPE_CHECKING:
    from problems.expressions.emit import Real

_FINER_THAN_A_FLOAT = 2.0**53  # from this scaled size on, rounding leaves the float unchanged


def value(number: float, decimals: float) -> float:
    return round(float(number), int(decimals))


def interval(number: Interval, decimals: Interval) -> Interval:
    fixed = stepping(lambda end: code(end, decimals[0]))(number)
    wide = lesser(2 * number[0], 0.0), greater(2 * number[1], 0.0)  # 5.1 may become 0, or 10
    low, high = (decimals[0].pick("==", decimals[1], fixed[end], wide[end]) for end in (0, 1))
    return low, high


def code(number: Real, decimals: Real) -> Real:
    """Emit the machine code that rounds `number`, and return the result.

    The result equals `value` for -22 to 22 decimals, where a power of ten is an exact float.
    Scaling by that power is rounded, and may give an exact half although the true product is not
    one. A fused multiply-add gives the exact error of the scaling (TwoProductFMA: Ogita, Rump and
    Oishi 2005), and the sign of that error decides which way to round.
    """
    scale = _power_of_ten(decimals.call("llvm.fabs.f64"))
    product, quotient = number * scale, number / scale
    units = decimals.pick("<", 0.0, quotient, product)
    error = decimals.pick(
        "<",
        0.0,
        (-quotient).call("llvm.fma.f64", scale, number),
        number.call("llvm.fma.f64", scale, -product),
    )
    even = units.call("llvm.rint.f64")
    at_half = error.pick(">", 0.0, units + 0.5, error.pick("<", 0.0, units - 0.5, even))
    integer = (units - even).call("llvm.fabs.f64").pick("==", 0.5, at_half, even)
    rounded = integer.pick(
        "==", 0.0, 0.0, decimals.pick("<", 0.0, integer * scale, integer / scale)
    )
    result = units.call("llvm.fabs.f64").pick("<", _FINER_THAN_A_FLOAT, rounded, number)
    return result.finite().needing(number, decimals.finite())


def _power_of_ten(exponent: Real) -> Real:
    """Return `10 ** exponent` by multiplication, since the C library's `pow` may be inexact."""
    power = exponent.constant(1.0)
    for step in (256, 128, 64, 32, 16, 8, 4, 2, 1):
        power = exponent.pick(">=", step, power * float(10**step), power)
        exponent = exponent.pick(">=", step, exponent - step, exponent)
    return power
