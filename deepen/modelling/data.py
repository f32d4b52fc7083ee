"""Turns a user's data into doubles, 64-bit integers or truth values, or says why it cannot."""

from __future__ import annotations

import decimal
import numbers
from typing import Any

import numpy as np

from deepen.modelling.nodes import Term

_MISSING = "the data holds NaN, None or NA. A value may be missing: fill it in"
_MASKED = (
    "the data has masked members, which a model cannot leave out. Pick the others, as in "
    "x[~data.mask] and data.compressed(), or fill them in with data.filled(0)"
)
_TIMES = (
    "a model computes with numbers, not with dates or durations. Divide by a unit, "
    'as in (t - start) / np.timedelta64(1, "h")'
)


class ComplexValue(TypeError):
    """The error for a complex value where only real numbers are allowed."""

    def __init__(self, subject: str = "this") -> None:
        super().__init__(
            f"{subject} takes only real numbers in a model, and the value is complex: "
            "take its abs(), .real or .imag"
        )


def as_numbers(value: Any) -> Term:
    """Return a copy of the data as a Python number, an array, or a sparse matrix in COO format."""
    if hasattr(value, "tocoo"):
        if value.ndim != 2:
            return as_numbers(value.toarray())
        matrix = value.tocoo(copy=True)
        matrix.data = as_numbers(matrix.data)
        return matrix
    check_unmasked(value)
    array = np.array(value)
    if array.dtype == object and value is not None:
        array = _of_objects(array)
    kind = array.dtype.kind
    if kind == "c":
        raise ComplexValue
    if kind not in "biuf":
        reason = f"a model computes with numbers, not with {value!r:.60}"
        raise TypeError({"m": _TIMES, "M": _TIMES}.get(kind, reason))
    if kind == "f" or (kind == "u" and array.max(initial=0) >= 2**63):
        array = array.astype(float, copy=False)
        if np.isnan(array).any():
            raise ValueError(_MISSING)
    elif kind != "b":
        array = array.astype(np.int64, copy=False)
    return array if array.ndim else array.item()


def check_unmasked(value: Any) -> None:
    """Raise ValueError if the value is an array with masked members."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(_MASKED)


def _of_objects(array: Any) -> Any:
    """Return an array of Python objects as integers or doubles, after checking their types.

    Without the check, NumPy would also convert text, and would drop the imaginary part of its own
    complex numbers.
    """
    types = set(map(type, array.flat))
    for own in types:
        if own is type(None) or own.__name__ in ("NAType", "NaTType", "MaskedConstant"):
            raise ValueError(_MISSING)
        if own is type(NotImplemented):  # what a sparse matrix's `multiply` makes of an expression
            raise TypeError("a sparse matrix cannot multiply by variables: write .toarray() * x")
        real = issubclass(own, numbers.Real | decimal.Decimal | np.bool_)
        if issubclass(own, complex | np.complexfloating):
            raise TypeError("complex data must be of a complex type: write data.astype(complex)")
        if not real or issubclass(own, np.timedelta64):
            raise TypeError(
                f"a model computes with numbers, not with a value of type {own.__name__}"
            )
    try:
        reals = array.astype(float)
    except OverflowError:
        raise ValueError("the data holds a number that is too large for a double") from None
    all_integers = all(issubclass(own, numbers.Integral | np.bool_) for own in types)
    return array.astype(np.int64) if all_integers and (abs(reals) < 2**63).all() else reals
