"""Converts Python's and NumPy's values to plain JSON data."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Mapping
from typing import Any

from deepen.errors import DeepenError
from deepen.labels import check_same_order, label_texts, labels_of

_MOST_LABELS = 32  # different indexes that are kept; each new one is compared with them all


def plain(value: Any) -> Any:
    """Return the value as numbers, text, lists and dicts, or raise if that would change it."""
    return _plain(value, [])


def is_model(problem: Any) -> bool:
    """Return whether a problem is a `Model`. This does not import NumPy."""
    return hasattr(problem, "written")


def with_plain_inputs(
    problem: Any, options: dict[str, Any], scenarios: Any = None
) -> dict[str, Any]:
    """Return the options with `start` and `data` as plain values by name.

    `start` may be an earlier job or its `Incumbent`, whose duals are then passed on to a new job
    too. `scenarios` are those of a batch.
    """
    options = dict(options)
    if (start := options.get("start")) is not None:
        if (start := getattr(start, "incumbent", start)) is None:
            raise DeepenError("that job has no point to go on from", field="start")
        rows = getattr(start, "constraints", None) if scenarios is None else None
        if rows and any(row.dual is not None for row in rows):
            options.setdefault("start_duals", {row.name: row.dual for row in rows if row.dual})
        values = start if isinstance(start, Mapping) else getattr(start, "x", start)
        options["start"] = problem.start_values(start) if is_model(problem) else values
    if options.get("data") is not None:
        options["data"] = plain_data(options["data"])
    if is_model(problem):
        given = [options.get("data"), *(scenarios if isinstance(scenarios, list) else ())]
        problem.check_data({key for data in given if isinstance(data, dict) for key in data})
    return options


def plain_data(data: Any) -> Any:
    """Return the option `data` as plain data, with pandas labels as the keys of dicts."""
    if labels_of(data):
        data = data.to_dict("series") if len(data.axes) == 2 else data.to_dict()
    if not isinstance(data, Mapping):
        return plain(data)
    return {str(name): _by_label(str(name), value) for name, value in data.items()}


def _by_label(name: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        if "pandas" not in sys.modules or all(isinstance(key, str | int) for key in value):
            return {str(key): _by_label(name, member) for key, member in value.items()}
        value = sys.modules["pandas"].Series(value)  # so that dates and tuples become labels
    if not (labels := labels_of(value)):
        return plain(value)
    for index in labels:
        if index.has_duplicates:
            label = index[index.duplicated()].tolist()[0]
            raise ValueError(f"in the data for {name}, the label {label!r} occurs twice")
    members, (rows, *columns) = plain(value.to_numpy()), map(label_texts, labels)
    if columns:
        members = [dict(zip(columns[0], row, strict=True)) for row in members]
    return dict(zip(rows, members, strict=True))


def _plain(value: Any, seen: list[Any]) -> Any:
    """Return the value as plain data, and collect its pandas labels in `seen`.

    Labels are not sent, so all data that shares labels must list them in the same order.
    """
    if (
        value is None
        or (type(value) is float and math.isfinite(value))
        or isinstance(value, str | int)
    ):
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
