"""Reads the declaration of a variable of the type `lists`, and a start value for it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from problems.errors import ProblemError
from problems.expressions.compounds import LEFT_OUT, ListVariable
from problems.formats.document.fields import is_sequence, kind_of, number
from problems.limits import Limits

_EXAMPLE = 'Write "size": 3, "lower": 1, "upper": 20 for three lists that share the items 1 to 20.'
_LARGEST_ITEM = 10**9  # so that an item, and the difference of two, fits into 32 bits


def list_variable(
    name: str, first: int, given: Mapping[str, Any], field: str, limits: Limits
) -> ListVariable:
    """Return the variable that a declaration describes. `first` is its first index in a point."""
    for key in sorted({"shape", "step", "values", "labels"} & given.keys()):
        raise ProblemError(f"the type 'lists' takes no '{key}'", f"{field}.{key}", hint=_EXAMPLE)
    size, lower, upper = (_whole(given, key, field) for key in ("size", "lower", "upper"))
    if size < 1:
        raise ProblemError(f"a size is a whole number from 1 up, not {size}", f"{field}.size")
    if lower > upper:
        raise ProblemError(f"there is no item from {lower} to {upper}", field, hint=_EXAMPLE)
    if max(size, upper - lower + 1) > limits.variables:
        raise limits.exceeded("variables", "there are too many lists or items", field)
    if not isinstance(optional := given.get("optional", False), bool):
        raise ProblemError(
            f"expected true or false, found {kind_of(optional)}", f"{field}.optional"
        )
    return ListVariable(name, first, lower, upper - lower + 1, size, optional)


def _whole(given: Mapping[str, Any], key: str, field: str) -> int:
    if key not in given:
        raise ProblemError(f"the type 'lists' needs '{key}'", field, hint=_EXAMPLE)
    if isinstance(given[key], bool):
        raise ProblemError(
            "expected a number, found true or false", f"{field}.{key}", hint=_EXAMPLE
        )
    value = number(given[key], f"{field}.{key}")
    if value % 1 or abs(value) > _LARGEST_ITEM:
        reason = f"must be a whole number of at most {_LARGEST_ITEM:,} in size, not {value:g}"
        raise ProblemError(reason, f"{field}.{key}", hint=_EXAMPLE)
    return int(value)


def as_item_numbers(lists: ListVariable, given: Mapping[str, Any], field: str) -> dict[str, Any]:
    """Return the declaration rewritten as one integer for each item, as `ListVariable` encodes."""
    bounds = {"lower": LEFT_OUT if lists.optional else 0.0, "upper": lists.size * lists.items - 1.0}
    declared = {"type": "integer", "size": lists.items, **bounds}
    if "start" in given:
        declared["start"] = item_numbers(lists, given["start"], f"{field}.start")
    return declared


def item_numbers(lists: ListVariable, value: Any, field: str) -> list[float | None]:
    """Return each item's number in a start point, or None for a required item that is not given.

    `value` may leave out items, and lists at the end.
    """
    if not is_sequence(value) or not all(map(is_sequence, value)):
        hint = "Write a list of items for each list, as in [[1, 2], [], [3]]."
        raise ProblemError(f"expected a list of lists, found {kind_of(value)}", field, hint=hint)
    if len(value) > lists.size:
        raise ProblemError(f"{len(value):,} lists are given for a size of {lists.size:,}", field)
    seen: set[float] = set()
    held = [[number(item, f"{field}[{k}]") for item in items] for k, items in enumerate(value)]
    for k, items in enumerate(held):
        for item in items:
            if item % 1 or not 0 <= item - lists.lower < lists.items:
                last = lists.lower + lists.items - 1
                hint = f"The items are the integers from {lists.lower} to {last}."
                raise ProblemError(f"{item:g} is not an item", f"{field}[{k}]", hint=hint)
            if item in seen:
                raise ProblemError(f"the item {item:g} is given twice", f"{field}[{k}]")
            seen.add(item)
    numbers = lists.encode([[int(item) for item in items] for items in held]).tolist()
    return [None if math.isnan(each) else each for each in numbers]
