"""What each operator code of the .nl format means."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

from problems.errors import ProblemError
from problems.expressions.terms import Builder, Scalar, Term, balanced

Rule = Callable[[Builder, Sequence[Scalar]], Scalar]

LISTED = 0  # used as an arity when the file gives the number of operands
PIECEWISE = 64
_LARGEST_EXPONENT = 709.0
STRING_OPERATORS = {61: "numberof on strings", 65: "an if with string values"}


def _plain(op: str) -> Rule:
    return lambda builder, operands: builder.apply(op, *operands)


def _exchanged(op: str) -> Rule:
    return lambda builder, operands: builder.apply(op, operands[1], operands[0])


def _truncate(builder: Builder, operands: Sequence[Scalar]) -> Scalar:
    """Return the first operand truncated to the number of decimals that the second gives.

    The value is rounded to the nearest, then moved one unit towards zero if the rounding overshot.
    So 0.29 stays 0.29 at two decimals, although 0.29 * 100 is below 29.
    """
    value, decimals = operands[0], builder.apply("trunc", operands[1])
    if decimals == 0:
        return builder.apply("trunc", value)
    nearest = builder.apply("round_to", value, decimals)
    unit = builder.apply("pow", 10.0, builder.negate(decimals))
    back = builder.subtract(nearest, builder.multiply(builder.apply("sign", value), unit))
    overshoots = builder.apply("lt", builder.apply("abs", value), builder.apply("abs", nearest))
    return builder.select(overshoots, builder.apply("round_to", back, decimals), nearest)


def _precision(builder: Builder, operands: Sequence[Scalar]) -> Scalar:
    """Return the first operand rounded to the number of significant digits that the second gives.

    As in AMPL's library, 0 digits leave the value unchanged, and a negative count means 1 digit.
    """
    value, digits = operands[0], builder.apply("trunc", operands[1])
    size = builder.apply("abs", value)
    exponent = builder.apply("floor", builder.apply("log10", size))
    # Just below a power of ten, the logarithm rounds up to an integer.
    too_high = builder.apply("lt", size, builder.apply("pow", 10.0, exponent))
    decimals = builder.add((builder.apply("max", digits, 1), too_high, exponent, 1), (1, 1, -1, -1))
    rounded = builder.apply("round_to", value, decimals)
    return builder.select(builder.both(digits, value), rounded, value)


def _logic(conjunction: bool) -> Rule:
    def rule(builder: Builder, operands: Sequence[Scalar]) -> Scalar:
        truths = [builder.truth(operand) for operand in operands]
        return balanced(builder.both if conjunction else builder.either, truths)

    return rule


def _all_different(builder: Builder, operands: Sequence[Scalar]) -> Scalar:
    builder.spend(10 * len(operands) ** 2)
    equal = [builder.apply("eq", a, b) for a, b in itertools.combinations(operands, 2)]
    # The equal pairs are counted, so that fewer of them give a smaller violation.
    return builder.apply("le", builder.add(equal), 0)


def _logistic(builder: Builder, operands: Sequence[Scalar]) -> Scalar:
    # The form with tanh would lose every digit below -37. Beyond this limit, exp would overflow.
    exponent = builder.apply("min", builder.negate(operands[0]), _LARGEST_EXPONENT)
    return builder.apply("div", 1.0, builder.add((1.0, builder.apply("exp", exponent))))


def _signed_power(builder: Builder, operands: Sequence[Scalar]) -> Scalar:
    power = builder.apply("pow", builder.apply("abs", operands[0]), operands[1])
    return builder.multiply(builder.apply("sign", operands[0]), power)


def _piecewise(builder: Builder, operands: Sequence[Scalar]) -> Scalar:
    """Return a piecewise-linear function of the last operand. The function is 0 at 0.

    The other operands are slopes and breakpoints, which alternate.
    """
    *constants, argument = operands
    numbers = [constant for constant in constants if not isinstance(constant, Term)]
    if len(numbers) < len(constants):
        raise ProblemError("a piecewise-linear term needs constant slopes and breakpoints")
    slopes, breakpoints = numbers[::2], numbers[1::2]
    terms = [builder.multiply(slopes[0], argument)]
    for (before, after), point in zip(itertools.pairwise(slopes), breakpoints, strict=True):
        beyond = builder.subtract(builder.apply("max", argument, point), max(point, 0))
        terms.append(builder.multiply(after - before, beyond))
    return builder.add(terms)


_OF_ONE = {
    13: "floor", 14: "ceil", 15: "abs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin",
    42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan",
    50: "asinh", 51: "asin", 52: "acosh", 53: "acos", 77: "square",
}  # fmt: skip
_OF_TWO = {
    3: "div", 4: "fmod", 5: "pow", 22: "lt", 23: "le", 24: "eq", 30: "ne", 48: "atan2",
    57: "round_to", 62: "le", 66: "eq", 68: "lt", 69: "ne", 76: "pow", 78: "pow",
}  # fmt: skip
PLAIN = _OF_ONE | _OF_TWO
EXCHANGED = {28: "le", 29: "lt", 63: "le", 67: "lt"}

OPCODES: dict[int, tuple[int, Rule]] = {
    **{code: (1, _plain(op)) for code, op in _OF_ONE.items()},
    **{code: (2, _plain(op)) for code, op in _OF_TWO.items()},
    **{code: (2, _exchanged(op)) for code, op in EXCHANGED.items()},
    0: (2, lambda builder, args: builder.add(args)),
    1: (2, lambda builder, args: builder.subtract(*args)),
    2: (2, lambda builder, args: builder.multiply(*args)),
    6: (2, lambda builder, args: builder.apply("max", builder.subtract(*args), 0)),
    11: (LISTED, lambda builder, args: builder.reduce("min", args)),
    12: (LISTED, lambda builder, args: builder.reduce("max", args)),
    16: (1, lambda builder, args: builder.negate(args[0])),
    20: (2, _logic(conjunction=False)),
    21: (2, _logic(conjunction=True)),
    34: (1, lambda builder, args: builder.opposite(args[0])),
    35: (3, lambda builder, args: builder.select(*args)),
    54: (LISTED, lambda builder, args: builder.add(args)),
    55: (2, lambda builder, args: builder.apply("trunc", builder.apply("div", *args))),
    56: (2, _precision),
    58: (2, _truncate),
    59: (LISTED, lambda builder, args: builder.add([builder.truth(operand) for operand in args])),
    60: (
        LISTED,
        lambda builder, args: builder.add(
            [builder.apply("eq", args[0], operand) for operand in args[1:]]
        ),
    ),
    PIECEWISE: (LISTED, _piecewise),
    70: (LISTED, _logic(conjunction=True)),
    71: (LISTED, _logic(conjunction=False)),
    72: (
        3,
        lambda builder, args: builder.select(
            args[0], builder.truth(args[1]), builder.truth(args[2])
        ),
    ),
    73: (
        2,
        lambda builder, args: builder.select(
            args[0], builder.truth(args[1]), builder.opposite(args[1])
        ),
    ),
    74: (LISTED, _all_different),
    75: (LISTED, lambda builder, args: builder.opposite(_all_different(builder, args))),
    79: (1, _logistic),
    80: (2, _signed_power),
}
