"""Every operator of one or two operands: its value, machine code, derivatives and interval.

NaN means undefined. It spreads through every operator, and stands wherever Python would raise,
but for overflow: that gives an infinity, as in NumPy, which a later operator may make finite again.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from math import inf, nan, pi
from typing import TYPE_CHECKING, Any

from problems.expressions import decimals, intervals
from problems.expressions.intervals import Ends, greater, lesser, rising, within

if TYPE_CHECKING:
    from problems.expressions.emit import Real


@dataclass(frozen=True)
class Operator:
    arity: int
    value: Callable[..., float]  # plain Python; may raise
    code: Callable[..., Real]
    interval: Callable[..., Ends]  # machine code too, like all that follow
    # From (a, result): (f', f''). From (a, b, result): (fa, fb, faa, fab, fbb).
    # At a kink, those of the active piece. None for a step function.
    slopes: Callable[..., tuple[Real | float, ...]] | None = None
    total: bool = False  # defined, short of overflow, for all operands
    # From the intervals of the result and of the operands: where each operand must then lie.
    inverse: Callable[..., tuple[Ends, ...]] | None = None
    rising: bool = False  # never falls when an operand grows
    overflow: Callable[..., float] = lambda *operands: operands[0]  # where `value` raises that

    def apply(self, *operands: float) -> float:
        if any(map(math.isnan, operands)):
            return nan
        try:
            result = float(self.value(*operands))
        except OverflowError:
            return self.overflow(*operands)
        except (ArithmeticError, ValueError):
            return nan
        return result


def _library(
    name: str,
    interval: Callable[..., Ends],
    slopes: Callable[..., tuple[Real | float, ...]],
    total: bool = False,
    **more: Any,
) -> Operator:
    """A function that `math` and the C library both have under this name."""

    def code(a: Real) -> Real:
        if name.startswith("log"):
            return a.pick(">", 0.0, a.call(name), nan)
        return a.call(name).finite() if name == "atanh" else a.call(name)

    return Operator(1, getattr(math, name), code, interval, slopes, total, **more)


def _logarithm(name: str, base: float) -> Operator:
    unit = 1 / math.log(base)
    interval = rising(name, (0.0, inf))
    return _library(
        name,
        interval,
        lambda a, r: (unit / a, -unit / (a * a)),
        inverse=lambda r, a: (intervals.exponential(intervals.scale(r, 1 / unit)),),
        rising=True,
    )


def _rounding(value: Callable[[float], int], intrinsic: str) -> Operator:
    name = f"llvm.{intrinsic}.f64"
    return Operator(1, value, lambda a: a.call(name), rising(name), total=True)


def _comparison(value: Callable[[float, float], bool], test: str) -> Operator:
    return Operator(
        2, value, lambda a, b: a.pick(test, b, 1.0, 0.0).needing(a, b), within(0, 1), total=True
    )


def _extreme(value: Callable[[float, float], float], test: str) -> Operator:
    end = lesser if value is min else greater
    return Operator(
        2,
        value,
        lambda a, b: a.pick(test, b, a, b).needing(a, b),
        lambda a, b: (end(a[0], b[0]), end(a[1], b[1])),
        lambda a, b, r: (a.pick(test, b, 1.0, 0.0), a.pick(test, b, 0.0, 1.0), 0.0, 0.0, 0.0),
        total=True,
        inverse=lambda r, a, b: ((r[0], inf) if value is min else (-inf, r[1]),) * 2,
        rising=True,
    )


def _sqrt(a: Real) -> Real:
    return a.call("llvm.sqrt.f64")


def _arc_slopes(a: Real, radicand: Real, sign: float, bend: float) -> tuple[Real, Real]:
    slope = sign / _sqrt(radicand)
    return slope, bend * a * slope / radicand


def _rational_slopes(a: Real, sign: float) -> tuple[Real, Real]:
    slope = 1 / (1 + sign * a * a)
    return slope, -2 * sign * a * slope * slope


def _erf_slopes(a: Real, r: Real) -> tuple[Real, Real]:
    slope = 2 / math.sqrt(pi) * (-a * a).call("exp")
    return slope, -2 * a * slope


def _power(a: Real, b: Real) -> Real:
    power = a.call("pow", b)
    return a.pick("==", 0.0, power.finite(), power).needing(a, b)


def _power_slopes(a: Real, b: Real, r: Real) -> tuple[Real, ...]:
    log = a.pick(">", 0.0, a, 1.0).call("log")
    base = a.pick("==", 0.0, 1e-12, a)  # the slope at zero may be infinite: take one beside it
    lowered = a.pick("==", 0.0, base.call("pow", b), r) / base
    return (
        b * lowered,
        r * log,
        b * (b - 1) * lowered / base,
        lowered * (1 + b * log),
        r * log * log,
    )


def _hypot(a: Real, b: Real) -> Real:
    return _sqrt(a * a + b * b)


def _hypot_slopes(a: Real, b: Real, r: Real) -> tuple[Real, ...]:
    inverse = 1 / (r + 1e-12)
    u, v = a * inverse, b * inverse
    return u, v, (1 - u * u) * inverse, -u * v * inverse, (1 - v * v) * inverse


def _atan2_slopes(a: Real, b: Real, r: Real) -> tuple[Real, ...]:
    inverse = 1 / (a * a + b * b)
    u, v = a * inverse, b * inverse
    return v, -u, -2 * u * v, u * u - v * v, 2 * u * v


def _modulo(a: Real, b: Real) -> Real:
    rest = a.call("fmod", b)
    return (rest * b.pick("<", 0.0, -1.0, 1.0)).pick("<", 0.0, rest + b, rest).finite()


def _index(position: float, length: float) -> float:
    return position % length if position % 1 == 0 and -length <= position < length else nan


def _index_code(position: Real, length: Real) -> Real:
    wrapped = position.pick("<", 0.0, position + length, position)
    whole = position.pick("==", position.call("llvm.floor.f64"), wrapped, nan)
    return whole.pick(">=", 0.0, whole.pick("<", length, whole, nan), nan)


def _sign(a: float) -> int:
    return (a > 0) - (a < 0)


def _sign_code(a: Real) -> Real:
    return a.pick(">", 0.0, 1.0, a.pick("<", 0.0, -1.0, a))


OPERATORS: dict[str, Operator] = {
    "mul": Operator(
        2, operator.mul, operator.mul, intervals.multiply, lambda a, b, r: (b, a, 0, 1, 0), True,
        lambda r, a, b: (intervals.factor(r, b), intervals.factor(r, a)),
    ),
    "square": Operator(
        1, lambda a: a * a, lambda a: a * a, intervals.square,
        lambda a, r: (2 * a, 2), True, lambda r, a: (intervals.signed(intervals.root(r), a),),
    ),
    "cube": Operator(
        1, lambda a: a * a * a, lambda a: a * a * a, rising(lambda a: a * a * a),
        lambda a, r: (3 * a * a, 6 * a), True, lambda r, a: (rising("cbrt")(r),), rising=True,
    ),
    "div": Operator(
        2, operator.truediv, lambda a, b: b.pick("!=", 0.0, a / b, nan), intervals.divide,
        lambda a, b, r: (1 / b, -r / b, 0, -1 / (b * b), 2 * r / (b * b)),
        inverse=lambda r, a, b: (intervals.multiply(r, b), intervals.factor(a, r)),
    ),
    "pow": Operator(
        2, math.pow, _power, intervals.power, _power_slopes,
        overflow=lambda a, b: -inf if a < 0 and b % 2 == 1 else inf,
        inverse=lambda r, a, b: (intervals.base_of(r, a, b), b),
    ),
    "mod": Operator(
        2, operator.mod, _modulo, intervals.remainder, lambda a, b, r: (1, (r - a) / b, 0, 0, 0)
    ),
    "fmod": Operator(
        2, math.fmod, lambda a, b: a.call("fmod", b), intervals.remainder,
        lambda a, b, r: (1, (r - a) / b, 0, 0, 0),
    ),
    "floordiv": Operator(
        2, operator.floordiv,
        lambda a, b: ((a - _modulo(a, b)) / b).call("llvm.rint.f64").finite(), within(-inf, inf),
    ),
    "min": _extreme(min, "<="),
    "max": _extreme(max, ">="),
    "abs": Operator(
        1, abs, lambda a: a.call("llvm.fabs.f64"), intervals.magnitude,
        lambda a, r: (a.pick("<", 0.0, -1.0, 1.0), 0), True, lambda r, a: (intervals.signed(r, a),),
    ),
    "hypot": Operator(
        2, math.hypot, _hypot, intervals.hypotenuse,
        _hypot_slopes, True, lambda r, a, b: ((-r[1], r[1]),) * 2,
    ),
    "atan2": Operator(
        2, math.atan2, lambda a, b: a.call("atan2", b), within(-pi, pi), _atan2_slopes, True
    ),
    "sqrt": Operator(
        1, math.sqrt, _sqrt, intervals.root,
        lambda a, r: (0.5 / (r + 1e-12), -0.25 / ((r + 1e-12) * (a + 1e-24))),
        inverse=lambda r, a: (intervals.square(r),), rising=True,
    ),
    "exp": _library(
        "exp", intervals.exponential, lambda a, r: (r, r), overflow=lambda a: inf,
        inverse=lambda r, a: (intervals.logarithm(r),), rising=True,
    ),
    "log": _logarithm("log", math.e),
    "log2": _logarithm("log2", 2),
    "log10": _logarithm("log10", 10),
    "sin": _library("sin", within(-1, 1), lambda a, r: (a.call("cos"), -r), True),
    "cos": _library("cos", within(-1, 1), lambda a, r: (-a.call("sin"), -r), True),
    "tan": _library("tan", within(-inf, inf), lambda a, r: (1 + r * r, 2 * r * (1 + r * r)), True),
    "asin": _library(
        "asin", rising("asin", (-1, 1)), lambda a, r: _arc_slopes(a, 1 - a * a, 1, 1)
    ),
    "acos": _library("acos", within(0, pi), lambda a, r: _arc_slopes(a, 1 - a * a, -1, 1)),
    "atan": _library("atan", rising("atan"), lambda a, r: _rational_slopes(a, 1), True),
    "sinh": _library(
        "sinh", rising("sinh"), lambda a, r: (a.call("cosh"), r), overflow=lambda a: a * inf
    ),
    "cosh": _library(
        "cosh", within(1, inf), lambda a, r: (a.call("sinh"), r), overflow=lambda a: inf
    ),
    "tanh": _library(
        "tanh", rising("tanh"), lambda a, r: (1 - r * r, -2 * r * (1 - r * r)), True
    ),
    "asinh": _library(
        "asinh", rising("asinh"), lambda a, r: _arc_slopes(a, a * a + 1, 1, -1), True
    ),
    "acosh": _library("acosh", within(0, inf), lambda a, r: _arc_slopes(a, a * a - 1, 1, -1)),
    "atanh": _library("atanh", rising("atanh", (-1, 1)), lambda a, r: _rational_slopes(a, -1)),
    "erf": _library("erf", rising("erf"), _erf_slopes, True),
    "erfc": _library(
        "erfc", lambda a: rising("erfc")(a)[::-1],
        lambda a, r: tuple(-slope for slope in _erf_slopes(a, r)), True,
    ),
    "expm1": _library(
        "expm1", rising("expm1"), lambda a, r: (a.call("exp"),) * 2, overflow=lambda a: inf,
        rising=True,
    ),
    "log1p": Operator(
        1, math.log1p, lambda a: a.pick(">", -1.0, a.call("log1p"), nan),
        rising("log1p", (-1.0, inf)), lambda a, r: (1 / (1 + a), -1 / ((1 + a) * (1 + a))),
        rising=True,
    ),
    "floor": _rounding(math.floor, "floor"),
    "ceil": _rounding(math.ceil, "ceil"),
    "round": _rounding(round, "rint"),  # half to even
    "trunc": _rounding(math.trunc, "trunc"),
    "sign": Operator(1, _sign, _sign_code, rising(_sign_code), total=True),
    "lt": _comparison(operator.lt, "<"),
    "le": _comparison(operator.le, "<="),
    "eq": _comparison(operator.eq, "=="),
    "ne": _comparison(operator.ne, "!="),
    # A position in a list of that length, as in Python: whole, and from the end if negative.
    "index": Operator(2, _index, _index_code, lambda a, b: (0.0, b[1] - 1)),
    "round_to": Operator(2, decimals.value, decimals.code, decimals.interval, total=True),
}  # fmt: skip
