"""Assigns to the items of an array of expressions. Nodes never change, so a new node is made."""

from __future__ import annotations

from typing import Any

import numpy as np

from deepen.modelling.alignment import in_order_of, labels_in
from deepen.modelling.indexing import example_subscript, rearranged, reshaped, without_labels
from deepen.modelling.nodes import DTYPES, ArrayNode, Term, as_node, dense, kind_of, varies
from deepen.modelling.operands import Operand, container_of, operand, subscript
from deepen.modelling.selecting import positions_located

_WIDTHS = {bool: 0, int: 1, float: 2}


class SingleAssignments:
    """An array with some members replaced one by one, as a loop does.

    The node of the whole array is made only when it is needed. Otherwise a loop over n members
    would write n copies of the array into the document.
    """

    def __init__(self, array: ArrayNode) -> None:
        self.array = array
        self._members: dict[int, Term] = {}  # by flat position

    def position(self, key: Any) -> int | None:
        """Return the flat position of a key that has one integer for each axis, or else None."""
        parts, shape = key if isinstance(key, tuple) else (key,), self.array.shape
        integers = all(type(part) is int or isinstance(part, np.integer) for part in parts)
        if not integers or len(parts) != len(shape):
            return None
        position = 0
        for part, length in zip(parts, shape, strict=True):
            if not -length <= part < length:
                raise IndexError(f"index {part} is outside an axis of length {length}")
            position = position * length + int(part) % length
        return position

    def member(self, position: int) -> ArrayNode | None:
        """Return the member that was assigned at a flat position, or None if there is none."""
        term = self._members.get(position)
        return None if term is None else as_node(term, self.array.kind)

    def assign(self, position: int, value: Any) -> None:
        term = dense(operand(value).term)
        if np.prod(getattr(term, "shape", ())) != 1:
            raise ValueError(f"one member cannot take an array of shape {term.shape}")
        _check_fits(self.array, term)
        self._members[position] = reshaped(term, ())

    def node(self) -> ArrayNode:
        def replace(positions: list[Any]) -> Any:
            result = positions[0].copy()
            result.flat[list(self._members)] = positions[1:]
            return result

        return _like(self.array, rearranged(replace, [self.array, *self._members.values()]))


def assigned(array: Operand, key: Any, value: Any, accessor: str | None = None) -> ArrayNode:
    """Return the node of the array after `array[key] = value`.

    For a Series or a DataFrame, `accessor` may be "loc" or "iloc".
    """
    term, parts = array.term, key if isinstance(key, tuple) else (key,)
    if any(isinstance(part, Operand) and varies(part.term) for part in parts):
        raise TypeError("which members are assigned cannot depend on variables: use np.where")
    if labels_in(array):
        is_pair = len(labels_in(array)) == len(parts) == 2 and labels_in(array)[1].nlevels == 1
        places = positions_located(array, key, accessor or ("loc" if is_pair else None))
        container = container_of(places)
        by_position = accessor == "iloc" or (not accessor and isinstance(key, slice))  # as pandas
        given = in_order_of(container.labels if container and not by_position else (), value)
        if by_position and labels_in(given):
            given = Operand(without_labels(given.term))
    elif array.container:
        raise TypeError(f"assign to an array, not to a {array.container.name}: use .to_numpy()")
    else:
        plain = tuple(example_subscript(subscript(part)) for part in parts)
        places, given = np.arange(np.prod(term.shape)).reshape(term.shape)[plain], operand(value)
    _check_fits(term, given.term)

    def replace(positions: list[Any]) -> Any:
        result, sources = positions[0].copy(), np.empty(np.shape(places), int)
        sources[...] = positions[1]  # NumPy broadcasts the value, or raises its own error
        result.flat[np.ravel(places)] = sources.ravel()
        return result

    return _like(term, rearranged(replace, [term, dense(given.term)]))


def _check_fits(array: ArrayNode, value: Term) -> None:
    """Raise TypeError if NumPy would round the value in order to store it in the array."""
    if _WIDTHS[DTYPES[kind_of(value)]] > _WIDTHS[DTYPES[array.kind]]:
        raise TypeError(
            f"this array holds {array.kind.value}, so NumPy would round the value that you "
            "assign. Start from an array of real numbers, such as 1.0 * x"
        )


def _like(array: ArrayNode, result: ArrayNode) -> ArrayNode:
    """Return the result with the array's type, and with its axes paired with the array's."""
    for own, other in zip(array.axes, result.axes, strict=True):
        own.pair_with(other)
    return as_node(result, array.kind)
