"""Picks members of an array by label, where a label may be the value of a choice variable."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from deepen.modelling.alignment import labels_in
from deepen.modelling.indexing import Subscript, indexed, rearranged
from deepen.modelling.nodes import choices_of, shape_of, varies
from deepen.modelling.operands import Operand, contained, container_of, pandas_container


def holds_choice(key: Any) -> bool:
    """Return whether an index, which may be a tuple, has a choice variable among its parts."""
    parts = key if isinstance(key, tuple) else (key,)
    return any(isinstance(part, Operand) and choices_of(part.term) for part in parts)


def by_brackets(array: Operand, key: Any) -> Operand | None:
    """Return `array[key]` if the key consists of labels or choices, and otherwise None.

    As in pandas, a single key picks a column of a table. A pair picks a row and a column.
    """
    labels, keys = labels_in(array), getattr(array.term, "keys", ())
    if not labels and keys and (isinstance(key, str) or holds_choice(key)):
        return _by_choices(array, [keys], key)
    if not labels and holds_choice(key):
        raise IndexError(
            "a choice picks by name, and this array has no labels. Index a parameter that was "
            "made from a Series, a DataFrame or a dict"
        )
    if not labels or not (array.term.labelled or holds_choice(key)):
        return None
    if len(labels) == 2 and not (isinstance(key, tuple) and labels[1].nlevels == 1):
        return located(array, (slice(None), key)) if _is_label(key) or holds_choice(key) else None
    is_pair = isinstance(key, tuple) and not any(map(_is_position, key))
    return located(array, key) if is_pair or _is_label(key) or holds_choice(key) else None


def _is_label(key: Any) -> bool:
    return not isinstance(key, Operand | slice | list | tuple | range) and np.ndim(key) == 0


def _is_position(part: Any) -> bool:
    """Return whether a part of an index can only be meant by position, as in NumPy."""
    varying = isinstance(part, Operand) and not choices_of(part.term)
    return part is None or part is ... or varying


def located(array: Operand, key: Any, accessor: str = "loc") -> Operand:
    """Return `array.loc[key]`, or `array.iloc[key]`, as pandas means it."""
    labels, parts = labels_in(array), key if isinstance(key, tuple) else (key,)
    if accessor == "loc" and holds_choice(key):
        return _by_choices(array, labels, key)
    if any(isinstance(part, Operand) and varies(part.term) for part in parts):
        raise IndexError(
            "a label cannot depend on a variable, unless that is a choice. "
            "To pick by position, write x.to_numpy()[k]"
        )
    single = len(parts) == len(labels) and all(map(_is_label, parts))
    if single and accessor == "loc" and labels[0].nlevels == 1:  # which loops do very often
        places = [_place(index, part) for index, part in zip(labels, parts, strict=True)]
        if all(type(place) is int for place in places):
            return Operand(indexed(array.term, places))
    positions = positions_located(array, key, accessor)
    picked = rearranged(lambda _: np.asarray(positions), [array.term])
    return contained(picked, container_of(positions))


def positions_located(array: Operand, key: Any, accessor: str | None) -> Any:
    """Return the flat positions that a key picks, in the Series or DataFrame that pandas returns.

    `accessor` is "loc", "iloc", or None for plain brackets.
    """
    assert array.container
    shape = shape_of(array.term)
    table = array.container.wrap(np.arange(np.prod(shape, dtype=int)).reshape(shape))
    positions = (getattr(table, accessor) if accessor else table)[key]
    if np.asarray(positions).dtype.kind != "i":  # pandas puts NaN wherever such a mask is false
        raise IndexError("a DataFrame cannot be indexed by a mask: write np.where(mask, x, 0)")
    return positions


def _place(labels: Any, label: Any) -> Any:
    """Return where a label is in a pandas Index or among a dict's keys, or raise KeyError."""
    try:
        return labels.index(label) if isinstance(labels, tuple) else labels.get_loc(label)
    except (KeyError, ValueError, TypeError):
        listed = ", ".join(map(repr, list(labels[:4]))) + ", ..." * (len(labels) > 4)
        raise KeyError(f"the label {label!r} is missing from [{listed}]") from None


def _single_place(labels: Any, label: Any) -> int:
    if not isinstance(place := _place(labels, label), int | np.integer):
        raise ValueError(f"the label {label!r} occurs twice, so it cannot be matched")
    return int(place)


def _by_choices(array: Operand, labels: Sequence[Any], key: Any) -> Operand:
    """Return the members that a key picks, which has a choice, a label or `:` for each axis."""
    parts = list(key) if isinstance(key, tuple) else [key]
    if len(parts) > len(labels):
        raise IndexError(f"{len(parts)} labels are too many for the shape {shape_of(array.term)}")
    parts += [slice(None)] * (len(labels) - len(parts))
    term, subscripts, kept, choices = array.term, list[Subscript](), [], []
    for axis, (index, part) in enumerate(zip(labels, parts, strict=True)):
        if holds_choice(part):
            places = [_single_place(index, name) for name in choices_of(part.term)]
            term = indexed(term, [*[slice(None)] * axis, np.array(places)])
            subscripts.append(part.term)
            choices.append(part)
        elif isinstance(part, slice) and part == slice(None):
            subscripts.append(part)
            kept.append(index)
        elif _is_label(part):
            subscripts.append(_single_place(index, part))
        else:
            raise IndexError("beside a choice, an index takes one label, another choice or ':'")
    arrays = [choice for choice in choices if shape_of(choice.term)]
    picked = indexed(term, subscripts)
    if not arrays:
        return contained(picked, pandas_container(kept) if kept else None)
    if len(arrays) == 2 and not _same_labels(*map(labels_in, arrays)):
        raise ValueError("two arrays of choices in one index must have the same labels in order")
    own = labels_in(arrays[0])
    if not kept:
        return contained(picked, arrays[0].container)
    if len(own) != 1:
        return Operand(picked)
    ordered = [*kept, *own] if isinstance(parts[0], slice) else [*own, *kept]
    return contained(picked, pandas_container(ordered))


def _same_labels(first: Sequence[Any], second: Sequence[Any]) -> bool:
    return all(a.equals(b) for a, b in zip(first[::-1], second[::-1], strict=False))
