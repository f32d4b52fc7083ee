"""The functions of NumPy and scipy.special that work member by member, and `@`."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from deepen.modelling.nodes import (
    DTYPES,
    ArrayNode,
    Kind,
    Term,
    as_node,
    dense,
    kind_of,
    shape_of,
    value_of,
    varies,
)
from deepen.modelling.operations import (
    INFIXES,
    MIRRORED,
    compared,
    connected,
    infix,
    maximum,
    memberwise,
    minimum,
    negated,
    product,
    where,
)
from deepen.modelling.spans import may_be_nan, span_of

NO_PRODUCT_OF_TRUTHS = (
    "NumPy's product of two arrays of truth values is a truth value, not a count. "
    "To count, write (1 * a) @ b. For a truth value, write (1 * a) @ b > 0"
)
MODULUS = (
    "modulus"  # the `op` of the `hypot` node that stands for a complex number's absolute value
)
_SYMBOLS = {ufunc.__name__: symbol for symbol, (ufunc, _) in INFIXES.items()} | {
    "float_power": "**"
}
# The name in the document language of each function that the language has.
_NAMES = {
    **{name: name for name in (
        "sqrt", "square", "exp", "expm1", "log", "log1p", "log2", "log10", "sin", "cos", "tan",
        "sinh", "cosh", "tanh", "sign", "floor", "ceil", "trunc", "hypot", "fmod", "erf", "erfc",
        "cbrt", "logaddexp",
    )},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "absolute": "abs", "fabs": "abs", "rint": "round",
}  # fmt: skip


def apply(ufunc: np.ufunc, *operands: Term) -> ArrayNode:
    """Return the ufunc's result, or raise an error if a model cannot give what NumPy would."""
    if ufunc is np.matmul:
        return matrix_product(*operands)
    name, kind = _name_of(ufunc), _result_kind(ufunc, operands)
    operands = tuple(map(dense, operands))
    if getattr(operands[0], "op", None) == MODULUS and _squares(name, operands):
        # Without the root, the expression is smooth at zero, where a good fit ends.
        real, imaginary = cast(ArrayNode, operands[0]).operands
        return infix("+", infix("**", real, 2), infix("**", imaginary, 2))
    if name in _SYMBOLS:
        if name == "power" and kind is Kind.INTEGER:
            _check_integer_power(*operands)
        if (symbol := _SYMBOLS[name]) in MIRRORED:
            return compared(symbol, *operands)
        return infix(symbol, operands[0], operands[1], kind)
    if name in _NAMES:
        return memberwise(_NAMES[name], ufunc, *operands, kind=kind)
    return as_node(_FORMULAS[name](*operands), kind)


def _squares(name: str, operands: Sequence[Term]) -> bool:
    """Return whether the ufunc with this name squares its first operand."""
    return name == "square" or (name == "power" and np.isscalar(operands[1]) and operands[1] == 2)


def unknown(name: str) -> TypeError:
    """Return the error for a function that models do not support."""
    return TypeError(
        f"a model has no {name}. Write it with arithmetic and np.where, "
        "or wrap it in a function for m.call"
    )


def is_supported(ufunc: np.ufunc) -> bool:
    """Return whether this is a ufunc of NumPy or SciPy that a model has.

    The name alone is not enough, since another library's ufunc may have the same name and another
    meaning.
    """
    name, homes = ufunc.__name__, (np, sys.modules.get("scipy.special"))
    is_known = name in _SYMBOLS or name in _NAMES or name in _FORMULAS
    return is_known and any(getattr(home, name, None) is ufunc for home in homes)


@functools.cache
def _name_of(ufunc: np.ufunc) -> str:
    """Return the name of a supported ufunc, and raise TypeError for any other."""
    name = ufunc.__name__
    if is_supported(ufunc):
        return name
    raise unknown(f"np.{name}" if getattr(np, name, None) is ufunc else f"function {name}")


def _result_kind(ufunc: np.ufunc, operands: Sequence[Term]) -> Kind:
    kinds = tuple(map(kind_of, operands))
    if kind := _kind_in_numpy(ufunc, kinds):
        return kind
    if ufunc in (np.subtract, np.negative, np.positive) and not any(map(shape_of, operands)):
        return Kind.INTEGER  # Python's own truth values allow this
    if ufunc in (np.bitwise_and, np.bitwise_or, np.invert):
        raise TypeError(
            "&, | and ~ take conditions, not real numbers. Compare first, and put each "
            "comparison in brackets, as in (x > 0) & (y != 0)"
        )
    raise TypeError(
        f"np.{ufunc.__name__} does not take truth values, here as in NumPy. "
        "Multiply them by 1 first, as in 1 * (x > 0)"
    )


@functools.cache
def _kind_in_numpy(ufunc: np.ufunc, kinds: tuple[Kind, ...]) -> Kind | None:
    """Return the kind of NumPy's result, or None if NumPy does not take such operands."""
    try:
        with np.errstate(all="ignore"):
            kind = kind_of(ufunc(*(np.ones(1, DTYPES[kind]) for kind in kinds)))
    except TypeError:
        return None
    # NumPy's + on truth values is "or". In a model they count, so that sum(conditions) does.
    return Kind.INTEGER if ufunc is np.add and kind is Kind.TRUTH else kind


def _check_integer_power(base: Term, exponent: Term) -> None:
    is_array = shape_of(base) or shape_of(exponent)  # for single numbers, Python gives a fraction
    if is_array and not varies(exponent) and (value_of(exponent) < 0).any():
        raise ValueError(
            "integers have no negative integer powers, here as in NumPy. "
            "Write the exponent with a point, as in n ** -2.0"
        )


def matrix_product(left: Term, right: Term) -> ArrayNode:
    if kind_of(left) is kind_of(right) is Kind.TRUTH:
        raise TypeError(NO_PRODUCT_OF_TRUTHS)
    return product(left, right)


def _bitwise(word: str, a: Term, b: Term) -> ArrayNode:
    """Return `a & b` or `a | b` for values of 0 and 1, where they equal `and` and `or`."""
    for term in (a, b):
        low, high = span_of(term) if kind_of(term) is Kind.INTEGER else (0, 1)
        if low < 0 or high > 1:
            raise TypeError(
                "& and | work on the bits of integers, and a model has them only for 0 and 1. "
                "For a condition write (k != 0) & (n != 0), and for k & 1 write k % 2"
            )
    kinds = {kind_of(a), kind_of(b)}
    widest = next(kind for kind in (Kind.INTEGER, Kind.BINARY, Kind.TRUTH) if kind in kinds)
    return connected(word, a, b, widest)


def _invert(term: Term) -> ArrayNode:
    if kind_of(term) is Kind.INTEGER:
        raise TypeError(
            "~ takes conditions and binary variables. On other integers NumPy inverts their bits: "
            "write k == 0 for 'not', or -1 - k for the bits"
        )
    return infix("==", term, 0, kind_of(term))


def _reciprocal(x: Term) -> ArrayNode:
    if DTYPES[kind_of(x)] is not float:
        raise TypeError("np.reciprocal of integers is rounded to an integer: write 1 / k")
    return infix("/", 1, x)


def _skipping_nan(extreme: Callable[[Term, Term], ArrayNode], a: Term, b: Term) -> ArrayNode:
    """Return np.fmin or np.fmax of `a` and `b`, built by `extreme` as a plain minimum or maximum.

    Raise TypeError if an operand may be NaN, because NumPy would skip it and a model cannot.
    """
    if may_be_nan(a) or may_be_nan(b):
        raise TypeError(
            "np.fmin and np.fmax skip a value that is undefined, and a model cannot. Write "
            "np.minimum or np.maximum, and guard the value, as in np.where(x > 0, np.log(x), 0)"
        )
    return extreme(a, b)


def _xlogy(x: Term, y: Term) -> ArrayNode:
    return where(infix("==", x, 0), 0.0, infix("*", x, apply(np.log, y)))


_FORMULAS: dict[str, Callable[..., Any]] = {
    "negative": negated,
    **dict.fromkeys(("positive", "conjugate"), lambda x: x),
    "minimum": minimum,
    "maximum": maximum,
    "fmin": functools.partial(_skipping_nan, minimum),
    "fmax": functools.partial(_skipping_nan, maximum),
    "reciprocal": _reciprocal,
    "exp2": lambda x: infix("**", 2.0, x),
    "expit": lambda x: infix("/", 1, infix("+", 1, apply(np.exp, negated(x)))),
    "xlogy": _xlogy,
    "entr": lambda x: negated(_xlogy(x, x)),
    **dict.fromkeys(("deg2rad", "radians"), lambda x: infix("*", x, math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: infix("*", x, 180 / math.pi)),
    "logical_and": functools.partial(connected, "and"),
    "logical_or": functools.partial(connected, "or"),
    "logical_not": lambda x: infix("==", x, 0),
    "bitwise_and": functools.partial(_bitwise, "and"),
    "bitwise_or": functools.partial(_bitwise, "or"),
    "invert": _invert,
}
