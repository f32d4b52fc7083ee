"""Picks and rearranges the members of an array, as NumPy does."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from deepen.modelling.axes import Axis
from deepen.modelling.nodes import (
    ATOM,
    LOGIC,
    MOVE,
    ArrayNode,
    Builtin,
    Form,
    Kind,
    Shape,
    Term,
    as_node,
    common_kind,
    is_logical,
    kind_of,
    pin,
    shape_of,
    unchanged,
    value_of,
    varies,
)
from deepen.modelling.operations import call_form

# An int, a slice, None, an Ellipsis, an array of integers or truth values, or an ArrayNode.
Subscript = Any

_SIMPLE = frozenset((int, slice))
_OPERAND = np.zeros(0, int)  # marks the place in a key of a subscript that is given later


def indexed(array: ArrayNode, key: Sequence[Subscript]) -> ArrayNode:
    """Return `array[key]`."""
    if 0 < len(key) <= len(array.shape) and _SIMPLE.issuperset(map(type, key)):
        return _sliced(array, key)
    examples = tuple(map(example_subscript, key))
    shape = np.shape(np.broadcast_to(0, array.shape)[examples])  # raises what NumPy raises
    parts = _written_out(array, key, examples)
    if sum(part is None for part in parts) > sum(part is None for part in key):
        wider = np.shape(np.broadcast_to(0, array.shape)[tuple(map(example_subscript, parts))])
        return reshaped(_picked(array, parts, wider, None), shape)
    return _picked(array, parts, shape, _kept_axes(array, parts, shape))


def _sliced(array: ArrayNode, key: Sequence[int | slice]) -> ArrayNode:
    """Return `array[key]` for integers and slices. A model built in loops does this very often."""
    shape, axes = array.shape[len(key) :], array.axes[len(key) :]
    for at in range(len(key) - 1, -1, -1):
        part, length = key[at], array.shape[at]
        if isinstance(part, slice):
            kept = range(length)[part]
            shape, axes = (len(kept), *shape), (_sliced_axis(array.axes[at], length, kept), *axes)
        elif not -length <= part < length:
            raise IndexError(f"index {part} is outside an axis of length {length}")
    form = (ATOM, f"[{', '.join(map(subscript_text, key))}]")
    return _moved(array, form, operator.itemgetter(tuple(key)), shape, axes)


def _sliced_axis(axis: Axis, length: int, kept: range) -> Axis:
    """Return the axis of a slice. A slice that keeps over half, in order, keeps the labels."""
    return axis if kept.step > 0 and 2 * len(kept) > length else Axis(len(kept))


def example_subscript(part: Subscript) -> Any:
    """Return a subscript of plain data that picks as many members as this one."""
    if not isinstance(part, ArrayNode):
        return part
    if not part.varies:
        return value_of(part)
    if part.logical or part.kind is Kind.TRUTH:
        raise TypeError("a condition on variables cannot pick members: write np.where(c, x, 0)")
    if part.kind is Kind.CONTINUOUS:
        raise IndexError("a continuous variable cannot be an index: use m.integer, or np.floor(x)")
    return np.zeros(part.shape, int)


def _written_out(
    array: ArrayNode, key: Sequence[Subscript], examples: Sequence[Any]
) -> list[Subscript]:
    """Return the key with each mask as the positions that it picks, and `...` as slices."""
    masks = [np.asarray(example).dtype == bool for example in examples]
    counts = [
        np.ndim(example) if mask else int(example is not None and example is not ...)
        for example, mask in zip(examples, masks, strict=True)
    ]
    parts: list[Subscript] = []
    for part, example, mask in zip(key, examples, masks, strict=True):
        if part is ...:
            # Even if `...` stands for no axis, it separates the index arrays before and after it.
            # A new axis has the same effect, and the caller removes that axis again.
            spare = len(array.shape) - sum(counts)
            parts += [slice(None)] * spare or [None] * any(map(_is_operand, key))
        elif not mask:
            parts.append(part)
        elif not np.ndim(example):
            raise IndexError("True or False cannot be an index: write x[None] to add an axis")
        else:
            if isinstance(part, ArrayNode):
                pin(part, "as a mask")
                used = sum(each is not None for each in parts)
                for axis, own in zip(array.axes[used:], part.axes, strict=False):
                    axis.pair_with(own)
            parts += np.nonzero(example)
    return parts


def _kept_axes(array: ArrayNode, parts: list[Subscript], shape: Shape) -> tuple[Axis, ...]:
    """Return the `Axis` objects of `array[parts]`, whose shape is `shape`.

    An axis that is kept whole, or sliced to over half its length in order, stays the same object
    and so keeps its pandas labels. Every other axis is new.
    """
    axes: list[Axis] = []
    remaining = zip(array.axes, array.shape, strict=True)
    for part in parts:
        axis, length = (Axis(1), 1) if part is None else next(remaining)
        if part is None or isinstance(part, slice):
            axes.append(_sliced_axis(axis, length, range(length)[part or slice(None)]))
    axes += [axis for axis, _ in remaining]
    # NumPy puts the axes of index arrays where those stand, or first if they stand apart.
    picking = [at for at, part in enumerate(parts) if _is_operand(part) or type(part) is int]
    first = picking[0] if picking and picking[-1] - picking[0] < len(picking) else 0
    axes[first:first] = map(Axis, shape[first : first + len(shape) - len(axes)])
    return tuple(axes)


def _picked(
    array: ArrayNode, parts: Sequence[Subscript], shape: Shape, axes: tuple[Axis, ...] | None
) -> ArrayNode:
    """Return the node that indexes `array` by `parts`, which hold no mask and no `...`."""
    if not parts:
        return array
    form: list[str | int] = [ATOM, "["]
    for part in parts:
        form += [LOGIC if _is_operand(part) else subscript_text(part), ", "]
    form[-1] = "]"

    placeholders = [_OPERAND if _is_operand(part) else part for part in parts]
    compute = functools.partial(members_at, placeholders)
    operands, kind = (array, *filter(_is_operand, parts)), array.kind
    return ArrayNode(
        MOVE, tuple(form), operands, compute, shape, kind, logical=array.logical, axes=axes
    )


def members_at(parts: Sequence[Subscript], values: Any, *subscripts: Any) -> Any:
    """Return the indexed values, with NaN (undefined) where an index is outside the array."""
    key, given = list(parts), iter(subscripts)
    for axis, at in enumerate(at for at, part in enumerate(parts) if part is not None):
        if _is_operand(parts[at]):
            indices, length = next(given), values.shape[axis]
            inside = (indices % 1 == 0) & (-length <= indices) & (indices < length)
            if not np.all(inside):
                values = np.insert(np.asarray(values, float), length, np.nan, axis)
            key[at] = np.where(inside, indices % max(length, 1), length).astype(int)
    return values[tuple(key)]


def _is_operand(part: Subscript) -> bool:
    """Return whether a subscript is an array or a node, and so an operand of the index node."""
    return isinstance(part, (ArrayNode, np.ndarray))


def subscript_text(part: int | slice | None) -> str:
    """Return the text of a subscript in a document."""
    if not isinstance(part, slice):
        return str(part)
    ends = (part.start, part.stop, part.step)[: 2 if part.step is None else 3]
    return ":".join("" if end is None else str(int(operator.index(end))) for end in ends)


def transposed(array: ArrayNode) -> ArrayNode:
    if len(array.shape) < 2:
        return array
    return _moved(array, (ATOM, ".T"), np.transpose, array.shape[::-1], array.axes[::-1])


def without_labels(array: ArrayNode) -> ArrayNode:
    """Return the same members on new axes, which are paired with no pandas labels."""
    return _moved(array, (ATOM,), unchanged, array.shape, None)


def copied(array: ArrayNode) -> ArrayNode:
    """Return a new node with the same members on the same axes."""
    return _moved(array, (ATOM,), unchanged, array.shape, array.axes)


def reshaped(array: Term, shape: Shape) -> Term:
    if shape_of(array) == shape:
        return array
    if not isinstance(array, ArrayNode):
        return np.reshape(array, shape) if shape else array.item()
    axes = None
    if [n for n in shape if n != 1] == [n for n in array.shape if n != 1]:
        long = (axis for axis, n in zip(array.axes, array.shape, strict=True) if n != 1)
        axes = tuple(Axis(1) if n == 1 else next(long) for n in shape)
    form = call_form(Builtin("reshape"), 1, f", {[*map(int, shape)]}")
    return _moved(array, form, operator.methodcaller("reshape", shape), shape, axes)


def _moved(
    array: ArrayNode,
    form: Form,
    move: Callable[[Any], Any],
    shape: Shape,
    axes: tuple[Axis, ...] | None,
) -> ArrayNode:
    """Return a node that only picks or rearranges the array's members, as `move` does."""
    return ArrayNode(
        MOVE, form, (array,), move, shape, array.kind, logical=array.logical, axes=axes
    )


def broadcast_to(array: Term, shape: Shape) -> Term:
    if not isinstance(array, ArrayNode):
        return np.broadcast_to(array, shape) if shape else array
    if array.shape == shape:
        return array
    return rearranged(lambda indices: np.broadcast_to(indices[0], shape), [array])


def rearranged(how: Callable[[list[Any]], Any], operands: Sequence[Term]) -> ArrayNode:
    """Return the node for `how(operands)`, where `how` only picks or rearranges members.

    `how` is run on arrays of positions, which shows where each member goes.
    """
    shapes = list(map(shape_of, operands))
    starts = list(itertools.accumulate(map(math.prod, shapes), initial=0))
    indices = np.arange(starts[-1])
    own = zip(itertools.pairwise(starts), shapes, strict=True)
    chosen = np.asarray(how([indices[a:b].reshape(shape) for (a, b), shape in own]), int)
    source = as_node(operands[0]) if len(operands) == 1 else _joined(operands)
    if np.array_equal(chosen.ravel(), indices):
        result = reshaped(source, chosen.shape)
    else:
        result = indexed(reshaped(source, indices.shape), [chosen if chosen.ndim else int(chosen)])
    if any(isinstance(operand, ArrayNode) and operand.shape for operand in operands):
        _pair_intact_axes(result, chosen, operands, starts)
    return result


def _pair_intact_axes(
    result: ArrayNode, chosen: Any, operands: Sequence[Term], starts: list[int]
) -> None:
    """Pair each axis of an operand with the axis of the result along which it now runs, if any."""
    first_use = np.full(starts[-1] + 1, -1)
    first_use[chosen.ravel()[::-1]] = np.arange(chosen.size)[::-1]
    for operand, start in zip(operands, starts, strict=False):
        if not isinstance(operand, ArrayNode) or not operand.shape or first_use[start] < 0:
            continue
        corner = np.unravel_index(first_use[start], chosen.shape)
        for own, along in itertools.product(range(len(operand.shape)), range(chosen.ndim)):
            length, stride = operand.shape[own], math.prod(operand.shape[own + 1 :])
            if length == chosen.shape[along] > 1:
                line = chosen[(*corner[:along], slice(None), *corner[along + 1 :])]
                if np.array_equal(line, start + stride * np.arange(length)):
                    result.axes[along].pair_with(operand.axes[own])


def _joined(operands: Sequence[Term]) -> ArrayNode:
    """Return the members of all operands, flattened and laid end to end."""
    sizes = [math.prod(shape_of(operand)) for operand in operands]
    parts = tuple(
        reshaped(operand, (size,)) if shape_of(operand) else operand
        for operand, size in zip(operands, sizes, strict=True)
    )
    name = Builtin("concatenate" if any(map(shape_of, parts)) else "array")
    form = (name, "([", *call_form("", len(parts), "]")[2:])
    logical = any(map(is_logical, parts)) and all(
        is_logical(part) or (kind_of(part) is Kind.TRUTH and not varies(part)) for part in parts
    )
    shape, kind = (sum(sizes),), common_kind(parts)
    return ArrayNode("join", form, parts, _end_to_end, shape, kind, logical=logical)


def _end_to_end(*values: Any) -> Any:
    return np.hstack(values)
