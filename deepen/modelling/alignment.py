"""Matches pandas data with labelled variables by label.

An expression is labelled if it depends on a variable that was declared with a pandas index. Its
partners in an operation are then put in its order. Variables without labels take data by position,
which `axes` and `libraries` check.
"""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from deepen.labels import label_texts, shown
from deepen.modelling.indexing import indexed
from deepen.modelling.nodes import is_labelled
from deepen.modelling.operands import Operand, contained, operand, pandas_container


def labels_in(given: Operand) -> tuple[Any, ...]:
    """Return the pandas Index of each axis of an operand, or () if it has none."""
    return given.container.labels if given.container else ()


def indexes_of(shape: Any) -> tuple[Any, ...]:
    """Return the pandas indexes that were given in place of a shape, or () for an ordinary shape.

    In a pair, a length beside an index stands for the labels 0, 1, 2 and so on.
    """
    pandas = sys.modules.get("pandas")
    parts = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    if pandas is None or not any(isinstance(part, pandas.Index) for part in parts):
        if pandas and isinstance(shape, pandas.DataFrame):
            raise ValueError("in place of a shape, give a table's labels: (t.index, t.columns)")
        return ()
    if len(parts) > 2:
        raise ValueError(
            "a variable takes one index or a pair of them. For more, combine some into one, "
            "with pd.MultiIndex.from_product"
        )
    indexes = tuple(
        part
        if isinstance(part, pandas.Index)
        else pandas.Index(range(part) if isinstance(part, int | np.integer) else part)
        for part in parts
    )
    for index in indexes:
        texts = label_texts(index)
        if not texts or any(index.get_level_values(k).hasnans for k in range(index.nlevels)):
            raise ValueError(
                f"the labels {shown(index)} of a variable are empty, or one is missing"
            )
        repeated = index.duplicated() | pandas.Index(texts).duplicated()
        if repeated.any():
            raise ValueError(f"the label {index[repeated].tolist()[0]!r} is in the index twice")
    return indexes


def series_of(value: Any) -> Any:
    """Return a dict as a pandas Series, and any other value unchanged."""
    if not isinstance(value, Mapping):
        return value
    import pandas

    return pandas.Series(value)


def reordered(given: Operand, axis: int, labels: Any) -> Operand:
    """Return the operand with one axis in the order of `labels`, which must be the same labels."""
    assert given.container
    own = list(given.container.labels)
    if own[axis].equals(labels):
        return given
    key = [slice(None)] * (axis % len(own)) + [_positions(own[axis], labels)]
    own[axis] = labels
    container = dataclasses.replace(pandas_container(own), total=given.container.total)
    return contained(indexed(given.term, key), container)


def _positions(own: Any, wanted: Any) -> Any:
    """Return where each of the `wanted` labels is in `own`. Raise ValueError if they differ."""
    for index in (own, wanted):
        if index.has_duplicates:
            label = index[index.duplicated()].tolist()[0]
            raise ValueError(f"the label {label!r} occurs twice, so it cannot be matched")
    place = {label: position for position, label in enumerate(own.tolist())}
    found = [place.pop(label, -1) for label in wanted.tolist()]
    if -1 in found:
        label = wanted.tolist()[found.index(-1)]
        raise ValueError(
            f"the label {label!r} is missing from {shown(own)}, which is matched with "
            f"{shown(wanted)}. Add it, or write .to_numpy() to match by position. A Series is "
            "matched with a table's columns: for its rows write x.mul(data, axis=0) and the like"
        )
    if place:
        raise ValueError(
            f"the label {next(iter(place))!r} is missing from {shown(wanted)}, which is matched "
            f"with {shown(own)}. To leave it out, select the others first, as in data.loc[x.index]"
        )
    return np.array(found)


def aligned(operands: Sequence[Operand]) -> list[Operand]:
    """Return the operands of an elementwise operation, in the order of the first labelled one.

    As in pandas, a Series is matched with the columns of a DataFrame.
    """
    result = list(operands)
    if not any(is_labelled(each.term) for each in result):
        return result
    for axis in (-1, -2):
        holders = [at for at, each in enumerate(result) if len(labels_in(each)) >= -axis]
        holders.sort(key=lambda at: not is_labelled(result[at].term))
        for at in holders[1:]:
            result[at] = reordered(result[at], axis, labels_in(result[holders[0]])[axis])
    return result


def aligned_factors(left: Operand, right: Operand) -> list[Operand]:
    """Return the two factors of a matrix product, with the axes that are summed in one order."""
    if labels_in(left) and labels_in(right):
        if is_labelled(left.term):
            right = reordered(right, 0, labels_in(left)[-1])
        elif is_labelled(right.term):
            left = reordered(left, -1, labels_in(right)[0])
    return [left, right]


def in_order_of(labels: Sequence[Any], value: Any) -> Operand:
    """Return a value for the members of a labelled array, such as a bound, in that array's order.

    The value may be a dict. A Series is matched with a table's columns, unless its labels are those
    of the table's rows alone.
    """
    given = operand(series_of(value) if labels else value)
    own = labels_in(given)
    if not labels or not own:
        return given
    if len(own) > len(labels):
        raise ValueError("a DataFrame cannot be matched with one index: pick one of its columns")
    if len(own) < len(labels) and set(own[0]) == set(labels[0]) != set(labels[1]):
        return Operand(indexed(reordered(given, 0, labels[0]).term, [slice(None), None]))
    for axis in range(-len(own), 0):
        given = reordered(given, axis, labels[axis])
    return given
