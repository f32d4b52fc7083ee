"""Elementary functions of fractions, to sixty digits. They do not use the C library."""

from __future__ import annotations

import math
from collections.abc import Callable
from decimal import Context, Decimal
from fractions import Fraction

DIGITS = Context(prec=60)
# Beyond this, an exponential is far outside the range of doubles, and its fraction is very long.
LARGEST_EXPONENT = 2000
# A whole power up to this size is multiplied out exactly.
LARGEST_EXACT_POWER = 64
PI = Fraction("3.14159265358979323846264338327950288419716939937510582097494459230781640628620899")


def _decimal(x: Fraction) -> Decimal:
    return DIGITS.divide(x.numerator, x.denominator)


def exp(x: Fraction) -> Fraction:
    if x > LARGEST_EXPONENT:
        raise OverflowError
    return Fraction(DIGITS.exp(_decimal(max(x, Fraction(-LARGEST_EXPONENT)))))


def log(x: Fraction) -> Fraction:
    if x <= 0:
        raise ValueError("a logarithm needs a positive number")
    return Fraction(DIGITS.ln(_decimal(x)))


def sqrt(x: Fraction) -> Fraction:
    return Fraction(DIGITS.sqrt(_decimal(x)))


def power(base: Fraction, exponent: Fraction) -> Fraction:
    if exponent.denominator == 1 and abs(exponent) <= LARGEST_EXACT_POWER:
        return base ** int(exponent)
    if base == 0 and exponent > 0:
        return base
    return exp(exponent * log(base))


def sin(x: Fraction) -> Fraction:
    """Return the sine by Taylor's series, after taking out the whole turns."""
    angle = _decimal(x - 2 * PI * round(x / (2 * PI)))
    term, total, factor = angle, angle, DIGITS.multiply(angle, angle.copy_negate())
    for order in range(2, 70, 2):
        term = DIGITS.divide(DIGITS.multiply(term, factor), order * (order + 1))
        total = DIGITS.add(total, term)
    return Fraction(total)


def norm(members: list[Fraction], order: Fraction = Fraction(2)) -> Fraction:
    total = sum((power(abs(member), order) for member in members), Fraction(0))
    return sqrt(total) if order == 2 else power(total, 1 / order)


PRECISE: dict[str, Callable[..., Fraction]] = {
    "abs": abs,
    "min": min,
    "max": max,
    "exp": exp,
    "log": log,
    "sqrt": sqrt,
    "sin": sin,
    "norm": norm,
    "cos": lambda x: sin(x + PI / 2),
    "tan": lambda x: sin(x) / sin(x + PI / 2),
    "cosh": lambda x: (exp(x) + exp(-x)) / 2,
    "sinh": lambda x: (exp(x) - exp(-x)) / 2,
    "tanh": lambda x: 1 - 2 / (exp(2 * x) + 1),
    "log1p": lambda x: log(1 + x),
    "expm1": lambda x: exp(x) - 1,
    "cbrt": lambda x: power(abs(x), Fraction(1, 3)) * (1 if x > 0 else -1),
    "hypot": lambda x, y: sqrt(x * x + y * y),
    "logaddexp": lambda x, y: max(x, y) + log(1 + exp(-abs(x - y))),
}

ROUNDED: dict[str, Callable[..., float]] = {
    name: getattr(math, name)
    for name in [*PRECISE, "floor", "ceil", "trunc", "fmod"]
    if hasattr(math, name)
} | {
    "sign": lambda x: (x > 0) - (x < 0),
    "norm": lambda members, order=2: sum(abs(m) ** order for m in members) ** (1 / order),
    "logaddexp": lambda x, y: max(x, y) + math.log1p(math.exp(-abs(x - y))),
}
