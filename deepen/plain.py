"""Converts Python's and NumPy's values to plain JSON data."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any

from deepen.labels import check_same_order, labels_of

_MOST_LABELS = 32  # different indexes that are kept; each new one is compared with them all


def plain(value: Any) -> Any:
    """Return the value as numbers, text, lists and dicts, or raise if that would change it."""
    return _plain(value, [])


def start_for(problem: Any, start: Any) -> Any:
    """Return the option `start` as values by name. It may be an earlier job's `Incumbent`."""
    if hasattr(problem, "start_values"):
        return problem.start_values(start)
    return getattr(start, "x", start) if not isinstance(start, Mapping) else start


def _plain(value: Any, seen: list[Any]) -> Any:
    """Return the value as plain data, and collect its pandas labels in `seen`.

    Labels are not sent, so all data that shares labels must list them in the same order.
    """
    if value is None or isinstance(value, str | int):
        return value
    if hasattr(value, "to_numpy"):
        _check_labels(value, seen)
        value = value.to_numpy()
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars, known without importing NumPy
        if _is_finite_array(value):
            return value.tolist()
        if type(listed := value.tolist()) is not type(value):  # a long double stays what it is
            return _plain(listed, seen)
    if isinstance(value, Mapping):
        return {str(key): _plain(item, seen) for key, item in value.items()}
    if isinstance(value, list | tuple | range | set | frozenset):
        return [_plain(item, seen) for item in value]
    is_complex = isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real)
    if isinstance(value, numbers.Number) and hasattr(value, "__float__") and not is_complex:
        number = float(value)
        return number if math.isfinite(number) else str(number)  # JSON has no infinity
    raise TypeError(f"a {type(value).__name__} cannot be sent: use numbers, text, lists and dicts")


def _is_finite_array(value: Any) -> bool:
    """Return whether the value is an array of finite numbers.

    Raise an error for dates, durations and masked members, which `tolist` would silently change.
    """
    if not hasattr(value, "dtype"):
        return False
    if value.dtype.kind in "mM":
        raise TypeError("dates and durations cannot be sent: divide them by a unit of time")
    if hasattr(value, "mask") and value.mask.any():
        raise ValueError("masked members cannot be sent: fill them in, or leave them out")
    numeric = value.dtype.kind in "iuf" and value.dtype.itemsize <= 8
    return bool(numeric and value.ndim and (abs(value) < math.inf).all())


def _check_labels(value: Any, seen: list[Any]) -> None:
    """Raise ValueError if the order of the value's labels conflicts with any in `seen`."""
    for labels in labels_of(value):
        if not any(labels.equals(known) for known in seen):
            for known in seen:
                check_same_order(known, labels)
            seen += [labels] if len(seen) < _MOST_LABELS else []
