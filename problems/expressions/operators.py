"""The operators of one or two operands, with their values, derivatives, intervals and convexity.

NaN means undefined. An operator gives NaN if an operand is NaN, and wherever Python would raise.
Overflow is the exception: as in NumPy it gives an infinity, which a later operator may make finite
again.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from math import inf, nan, pi
from typing import TYPE_CHECKING, Any, Literal

from problems.expressions import curvature, decimals, intervals
from problems.expressions.intervals import (
    EVERYTHING,
    NOT_NEGATIVE,
    PI_ABOVE,
    Ends,
    Interval,
    falling,
    greater,
    holds,
    lesser,
    rising,
    stepping,
)
from problems.expressions.rounding import absolute

if TYPE_CHECKING:
    from problems.expressions.emit import Real

_UNIT = (-1.0, 1.0)


@dataclass(frozen=True)
class Operator:
    """The definition of one operator.

    `value` and `overflow` compute in Python, and the other functions emit machine code. Proofs rely
    on `interval`, `inverse`, `domain`, `curvature`, `greatest_second_derivative` and `integer`, so
    these fields must be correct without exception. Proofs do not rely on `slopes`.
    """

    arity: int
    value: Callable[..., float]  # plain Python; may raise
    code: Callable[..., Real]
    # The interval of the result, from the intervals of the operands.
    interval: Callable[..., Ends]
    # The derivatives. It maps (a, result) to (f', f''), or (a, b, result) to (fa, fb, faa, fab,
    # fbb). At a kink, they are the derivatives of the active piece. None for a step function.
    slopes: Callable[..., tuple[Real | float, ...]] | None = None
    total: bool = False  # whether it is defined for all operands, apart from overflow
    # Maps the intervals of the result and of the operands to an implied interval for each operand.
    inverse: Callable[..., tuple[Ends, ...]] | None = None
    domain: tuple[float, float] = EVERYTHING  # it is undefined if its operand lies outside
    # Whether it is convex, as in the module `curvature`. With two operands, it gives one answer
    # for each while the other is fixed.
    curvature: Callable[..., Any] | None = None
    # Maps the operand's interval to an upper bound on the absolute value of the second derivative.
    greatest_second_derivative: Callable[[Interval], Real | float] | None = None
    # "always" if the result is always an integer; "kept" if it is one for integer operands.
    integer: Literal["always", "kept"] | None = None
    jumps: bool = False  # whether it is discontinuous although it has `slopes`
    rising: bool = False  # whether it is non-decreasing in every operand
    # Gives the result where `value` raises OverflowError.
    overflow: Callable[..., float] = lambda *operands: operands[0]

    def apply(self, *operands: float) -> float:
        """Return the operator's value on plain numbers, or NaN where it is undefined."""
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
    slopes: Callable[..., tuple[Real | float, ...]],
    interval: Callable[..., Ends] | None = None,
    domain: tuple[float, float] = EVERYTHING,
    poles: bool = False,
    **more: Any,
) -> Operator:
    """Return the operator for a function that `math` and the C library both have under `name`.

    The function must be increasing unless `interval` is given. With `poles`, it is undefined at the
    finite ends of its domain, where the C library gives an infinity.
    """

    def code(a: Real) -> Real:
        value = a.call(name)
        if poles and domain[1] < inf:
            value = a.pick("<", domain[1], value, nan)
        return a.pick(">", domain[0], value, nan) if poles else value

    enclosure = interval or rising(name, domain)
    return Operator(1, getattr(math, name), code, enclosure, slopes, domain=domain, **more)


def _logarithm(name: str, base: float, inverse: intervals.Enclosure) -> Operator:
    unit = 1 / math.log(base)
    return _library(
        name, lambda a, r: (unit / a, -unit / (a * a)), domain=NOT_NEGATIVE, poles=True,
        inverse=lambda r, a: (inverse(r),), curvature=curvature.concave, rising=True,
    )  # fmt: skip


def _wave(name: str, slope: Callable[[Real], Real]) -> Operator:
    return _library(
        name, lambda a, r: (slope(a), -r), intervals.wave(name, slope), total=True,
        curvature=curvature.wave(name), greatest_second_derivative=lambda a: 1.0,
    )  # fmt: skip


def _sigmoid(name: str, slopes: Callable[..., Any], limit: float, **more: Any) -> Operator:
    """Return the operator for an increasing function that is steepest at zero.

    The function's absolute value is at most `limit`.
    """
    return _library(
        name, slopes, rising(name, values=(-limit, limit)), total=True,
        curvature=curvature.concave_above_zero, greatest_second_derivative=lambda a: 1.0, **more,
    )  # fmt: skip


def _rounding(value: Callable[[float], int], intrinsic: str, down: float, up: float) -> Operator:
    """Return an operator that rounds to an integer.

    Its operand always lies between `result + down` and `result + up`.
    """
    name = f"llvm.{intrinsic}.f64"
    return Operator(
        1, value, lambda a: a.call(name), stepping(name), total=True, integer="always",
        inverse=lambda r, a: (intervals.shifted(r, down, up),),
    )  # fmt: skip


def _comparison(
    value: Callable[[float, float], bool],
    test: str,
    interval: Callable[..., Ends],
    inverse: Callable[..., tuple[Ends, ...]],
) -> Operator:
    return Operator(
        2, value, lambda a, b: a.pick(test, b, 1.0, 0.0).needing(a, b), interval, total=True,
        inverse=inverse, integer="always",
    )  # fmt: skip


def _extreme(value: Callable[[float, float], float], test: str) -> Operator:
    end = lesser if value is min else greater
    return Operator(
        2,
        value,
        lambda a, b: a.pick(test, b, a, b).needing(a, b),
        lambda a, b: (end(a[0], b[0]), end(a[1], b[1])),
        lambda a, b, r: (a.pick(test, b, 1.0, 0.0), a.pick(test, b, 0.0, 1.0), 0.0, 0.0, 0.0),
        total=True,
        inverse=intervals.least_operands if value is min else intervals.extreme_operands,
        curvature=lambda a, b: (-1.0 if value is min else 1.0,) * 2,
        integer="kept",
        rising=True,
    )


def _remainder(value: Callable[[float, float], float], code: Callable[..., Real]) -> Operator:
    return Operator(
        2, value, code, intervals.remainder(code, signed_as_divisor=value is operator.mod),
        lambda a, b, r: (1, (r - a) / b, 0, 0, 0), integer="kept", jumps=True,
    )  # fmt: skip


def _sqrt(a: Real) -> Real:
    return a.call("llvm.sqrt.f64")


def _arc_slopes(a: Real, radicand: Real, sign: float, second_sign: float) -> tuple[Real, Real]:
    slope = sign / _sqrt(radicand)
    return slope, second_sign * a * slope / radicand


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
    base = a.pick("==", 0.0, 1e-12, a)  # the slope at zero may be infinite, so use a nearby point
    lowered = a.pick("==", 0.0, base.call("pow", b), r) / base
    return (
        b * lowered,
        r * log,
        b * (b - 1) * lowered / base,
        lowered * (1 + b * log),
        r * log * log,
    )


def _hypot(a: Real, b: Real) -> Real:
    """Return `sqrt(a*a + b*b)`, faster than the C library's `hypot`.

    Both operands are scaled first if a square would overflow or underflow.
    """
    size, step = greater(absolute(a), absolute(b)), 2.0**600
    scale = size.pick(">", 1e150, 1 / step, size.pick("<", 1e-150, step, 1.0))
    a, b = a * scale, b * scale
    return _sqrt(a * a + b * b) * size.pick(">", 1e150, step, size.pick("<", 1e-150, 1 / step, 1.0))


def _hypot_slopes(a: Real, b: Real, r: Real) -> tuple[Real, ...]:
    inverse = 1 / (r + 1e-12)
    u, v = a * inverse, b * inverse
    return u, v, (1 - u * u) * inverse, -u * v * inverse, (1 - v * v) * inverse


def _atan2_slopes(a: Real, b: Real, r: Real) -> tuple[Real, ...]:
    inverse = 1 / (a * a + b * b)
    u, v = a * inverse, b * inverse
    return v, -u, -2 * u * v, u * u - v * v, 2 * u * v


def _log_of_sum_value(a: float, b: float) -> float:
    """Return log(exp(a) + exp(b)), in a way that cannot overflow."""
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


def _log_of_sum(a: Real, b: Real) -> Real:
    return greater(a, b) + (-absolute(a - b)).call("exp").call("log1p")


def _log_of_sum_slopes(a: Real, b: Real, r: Real) -> tuple[Real, ...]:
    first, second = 1 / (1 + (b - a).call("exp")), 1 / (1 + (a - b).call("exp"))
    return first, second, first * second, -first * second, first * second


def _modulo(a: Real, b: Real) -> Real:
    rest = a.call("fmod", b)
    return (rest * b.pick("<", 0.0, -1.0, 1.0)).pick("<", 0.0, rest + b, rest).finite()


def _index(position: float, length: float) -> float:
    return position % length if position % 1 == 0 and -length <= position < length else nan


def _index_code(position: Real, length: Real) -> Real:
    wrapped = position.pick("<", 0.0, position + length, position)
    integer = position.pick("==", position.call("llvm.floor.f64"), wrapped, nan)
    return integer.pick(">=", 0.0, integer.pick("<", length, integer, nan), nan)


def _sign(a: float) -> int:
    return (a > 0) - (a < 0)


def _sign_code(a: Real) -> Real:
    return a.pick(">", 0.0, 1.0, a.pick("<", 0.0, -1.0, a))


OPERATORS: dict[str, Operator] = {
    "mul": Operator(
        2, operator.mul, operator.mul, intervals.multiply, lambda a, b, r: (b, a, 0, 1, 0),
        total=True, integer="kept",
        inverse=lambda r, a, b: (intervals.factor(r, b), intervals.factor(r, a)),
    ),
    "square": Operator(
        1, lambda a: a * a, lambda a: a * a, intervals.square, lambda a, r: (2 * a, 2),
        total=True, integer="kept", curvature=curvature.convex,
        inverse=lambda r, a: (intervals.signed(intervals.root(r), a),),
    ),
    "cube": Operator(
        1, lambda a: a * a * a, lambda a: a * a * a, intervals.cube,
        lambda a, r: (3 * a * a, 6 * a), total=True, integer="kept", rising=True,
        inverse=lambda r, a: (rising("cbrt")(r),), curvature=curvature.convex_above_zero,
        greatest_second_derivative=lambda a: 6 * intervals.magnitude(a)[1],
    ),
    "div": Operator(
        2, operator.truediv, lambda a, b: b.pick("!=", 0.0, a / b, nan), intervals.divide,
        lambda a, b, r: (1 / b, -r / b, 0, -1 / (b * b), 2 * r / (b * b)),
        inverse=lambda r, a, b: (intervals.multiply(r, b), intervals.factor(a, r)),
        curvature=curvature.of_quotient,
    ),
    "pow": Operator(
        2, math.pow, _power, intervals.power, _power_slopes,
        overflow=lambda a, b: -inf if a < 0 and b % 2 == 1 else inf,
        inverse=lambda r, a, b: (intervals.base_of(r, a, b),), curvature=curvature.of_power,
    ),
    "mod": _remainder(operator.mod, _modulo),
    "fmod": _remainder(math.fmod, lambda a, b: a.call("fmod", b)),
    "floordiv": Operator(
        2, operator.floordiv,
        lambda a, b: ((a - _modulo(a, b)) / b).call("llvm.rint.f64").finite(),
        intervals.floor_divide, integer="always",
    ),
    "min": _extreme(min, "<="),
    "max": _extreme(max, ">="),
    "abs": Operator(
        1, abs, absolute, intervals.magnitude, lambda a, r: (a.pick("<", 0.0, -1.0, 1.0), 0),
        total=True, integer="kept", inverse=lambda r, a: (intervals.signed(r, a),),
        curvature=curvature.convex,
    ),
    "hypot": Operator(
        2, math.hypot, _hypot, intervals.hypotenuse, _hypot_slopes, total=True,
        inverse=lambda r, a, b: ((-r[1], r[1]),) * 2, curvature=lambda a, b: (1.0, 1.0),
    ),
    # Adding 0 turns -0.0 into 0.0, since no other operator distinguishes the two.
    "atan2": Operator(
        2, lambda a, b: math.atan2(a + 0.0, b + 0.0), lambda a, b: (a + 0.0).call("atan2", b + 0.0),
        intervals.angle, _atan2_slopes, total=True, jumps=True,
    ),
    "sqrt": Operator(
        1, math.sqrt, _sqrt, intervals.root,
        lambda a, r: (0.5 / (r + 1e-12), -0.25 / ((r + 1e-12) * (a + 1e-24))),
        inverse=lambda r, a: (intervals.square(r),), domain=NOT_NEGATIVE,
        curvature=curvature.concave, rising=True,
    ),
    "cbrt": _library(
        "cbrt", lambda a, r: (1 / (3 * r * r + 1e-12), -2 * r / (9 * a * a + 1e-36)), total=True,
        inverse=lambda r, a: (intervals.cube(r),), curvature=curvature.concave_above_zero,
        rising=True,
    ),
    "exp": _library(
        "exp", lambda a, r: (r, r), intervals.exponential, overflow=lambda a: inf,
        inverse=lambda r, a: (intervals.logarithm(r),), curvature=curvature.convex, rising=True,
    ),
    "expm1": _library(
        "expm1", lambda a, r: (a.call("exp"),) * 2, rising("expm1", values=(-1.0, inf)),
        overflow=lambda a: inf, inverse=lambda r, a: (rising("log1p", (-1.0, inf))(r),),
        curvature=curvature.convex, rising=True,
    ),
    "log": _logarithm("log", math.e, intervals.exponential),
    "log2": _logarithm("log2", 2, intervals.antilogarithm(2)),
    "log10": _logarithm("log10", 10, intervals.antilogarithm(10)),
    "log1p": _library(
        "log1p", lambda a, r: (1 / (1 + a), -1 / ((1 + a) * (1 + a))), domain=(-1.0, inf),
        poles=True, inverse=lambda r, a: (rising("expm1")(r),), curvature=curvature.concave,
        rising=True,
    ),
    "logaddexp": Operator(
        2, _log_of_sum_value, _log_of_sum, intervals.log_of_sum, _log_of_sum_slopes, total=True,
        inverse=lambda r, a, b: ((-inf, r[1]),) * 2, curvature=lambda a, b: (1.0, 1.0),
        rising=True,
    ),
    "sin": _wave("sin", lambda a: a.call("cos")),
    "cos": _wave("cos", lambda a: -a.call("sin")),
    "tan": _library(
        "tan", lambda a, r: (1 + r * r, 2 * r * (1 + r * r)), intervals.tangent, total=True,
        curvature=curvature.of_tangent,
    ),
    "asin": _library(
        "asin", lambda a, r: _arc_slopes(a, 1 - a * a, 1, 1), domain=_UNIT,
        curvature=curvature.convex_above_zero,
    ),
    "acos": _library(
        "acos", lambda a, r: _arc_slopes(a, 1 - a * a, -1, 1),
        falling("acos", _UNIT, NOT_NEGATIVE), domain=_UNIT, curvature=curvature.concave_above_zero,
    ),
    "atan": _sigmoid("atan", lambda a, r: _rational_slopes(a, 1), PI_ABOVE / 2),
    "sinh": _library(
        "sinh", lambda a, r: (a.call("cosh"), r), overflow=lambda a: a * inf,
        inverse=lambda r, a: (rising("asinh")(r),), curvature=curvature.convex_above_zero,
    ),
    "cosh": _library(
        "cosh", lambda a, r: (a.call("sinh"), r), intervals.hyperbolic_cosine,
        overflow=lambda a: inf, curvature=curvature.convex,
        inverse=lambda r, a: (intervals.signed(rising("acosh", (1.0, inf))(r), a),),
    ),
    "tanh": _sigmoid("tanh", lambda a, r: (1 - r * r, -2 * r * (1 - r * r)), 1.0),
    "asinh": _sigmoid("asinh", lambda a, r: _arc_slopes(a, a * a + 1, 1, -1), inf),
    "acosh": _library(
        "acosh", lambda a, r: _arc_slopes(a, a * a - 1, 1, -1), domain=(1.0, inf),
        curvature=curvature.concave,
    ),
    "atanh": _library(
        "atanh", lambda a, r: _rational_slopes(a, -1), domain=_UNIT, poles=True,
        curvature=curvature.convex_above_zero,
    ),
    "erf": _sigmoid("erf", _erf_slopes, 1.0),
    "erfc": _library(
        "erfc", lambda a, r: tuple(-slope for slope in _erf_slopes(a, r)),
        intervals.positive(falling("erfc", EVERYTHING, (0.0, 2.0))), total=True,
        curvature=curvature.convex_above_zero, greatest_second_derivative=lambda a: 1.0,
    ),
    "floor": _rounding(math.floor, "floor", 0.0, 1.0),
    "ceil": _rounding(math.ceil, "ceil", -1.0, 0.0),
    "round": _rounding(round, "rint", -0.5, 0.5),  # half to even
    "trunc": _rounding(math.trunc, "trunc", -1.0, 1.0),
    "sign": Operator(
        1, _sign, _sign_code, stepping(_sign_code), total=True, integer="always",
        inverse=lambda r, a: ((r[0].pick(">=", 0.0, 0.0, -inf), r[1].pick("<=", 0.0, 0.0, inf)),),
    ),
    "lt": _comparison(operator.lt, "<", intervals.less, intervals.ordered_operands),
    "le": _comparison(operator.le, "<=", intervals.at_most, intervals.ordered_operands),
    "eq": _comparison(
        operator.eq, "==", intervals.equal,
        lambda r, a, b: intervals.equal_operands(holds(r[0], ">", 0.0), a, b),
    ),
    "ne": _comparison(
        operator.ne, "!=", intervals.unequal,
        lambda r, a, b: intervals.equal_operands(holds(r[1], "<", 1.0), a, b),
    ),
    # index(position, length) is a list index as in Python: an integer, from the end if negative.
    "index": Operator(
        2, _index, _index_code, intervals.index, inverse=intervals.position_of, integer="always"
    ),
    "round_to": Operator(2, decimals.value, decimals.code, decimals.interval, total=True),
}  # fmt: skip
