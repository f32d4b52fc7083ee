"""The operators on arrays of plain numbers, with the same last digits as on single numbers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from problems.expressions.graph import Floats
from problems.expressions.operators import OPERATORS, Operator

# Temporary arrays are made in blocks of this many members, which fit into a processor's cache.
BLOCK = 2**15


def _power(base: Floats, exponent: Floats) -> Floats:
    """Return the C library's `pow`, except that an undefined operand gives an undefined result.

    `np.power` has its own code on some processors, and its last digits differ.
    """
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.float_power(base, exponent))


# The operators for which NumPy gives the same result as Python, to the last bit.
_UFUNCS: dict[str, Callable[..., Any]] = {
    "mul": np.multiply, "div": np.divide, "mod": np.mod, "floordiv": np.floor_divide,
    "lt": np.less, "le": np.less_equal, "eq": np.equal, "ne": np.not_equal,
    "min": np.minimum, "max": np.maximum, "abs": np.abs, "sqrt": np.sqrt, "square": np.square,
    "floor": np.floor, "ceil": np.ceil, "trunc": np.trunc, "round": np.rint, "sign": np.sign,
    "pow": _power,
}  # fmt: skip
# The operators that are quick for all operands. A remainder is slow if the quotient is huge.
QUICK_OPERATORS = _UFUNCS.keys() - {"mod", "floordiv"}


def computed(op: str, operands: Sequence[NDArray[Any]]) -> Floats:
    """Return the operator's value for each member of the operands, which have one shape.

    A member that is undefined is not finite.
    """
    if op in _UFUNCS:
        return np.asarray(_UFUNCS[op](*(np.asarray(each, float) for each in operands)), float)
    result = np.empty(operands[0].size)
    for start in range(0, len(result), BLOCK):
        block = slice(start, start + BLOCK)
        result[block] = _in_python(OPERATORS[op], [each.flat[block] for each in operands])
    return result.reshape(operands[0].shape)


def _in_python(operator: Operator, operands: Sequence[NDArray[Any]]) -> Floats:
    """Return the operator's values on vectors, computed one by one with Python's own function."""
    lists = [each.tolist() for each in operands]
    if not np.isnan(operands).any():
        try:
            return np.fromiter(map(operator.value, *lists), float)
        except (ArithmeticError, ValueError):
            pass  # the slower `apply` says what each member is where the function raises
    return np.fromiter(map(operator.apply, *lists), float)


def equal_pairs(numbers: NDArray[Any]) -> float:
    """Return how many pairs of members of a vector are equal."""
    counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)[1]
    return float((counts * (counts - 1) // 2).sum())
