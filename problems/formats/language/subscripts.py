"""Indexing an array, as in NumPy. Subscripts may depend on variables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from problems.errors import ProblemError
from problems.expressions.graph import IndexArray
from problems.formats.language.arithmetic import Arithmetic
from problems.formats.language.array import Array, Shape
from problems.formats.language.lists import Lists, Value, checked_index


class Subscripts:
    """The indexing of arrays, with a cache of the arrays that variables have indexed."""

    def __init__(self, arithmetic: Arithmetic, lists: Lists) -> None:
        self._arithmetic, self._lists = arithmetic, lists
        # Keyed by an array's id, and by whether its table may hold infinities. Each entry holds
        # the array, and its lookup tables or its terms.
        self._flat: dict[tuple[int, bool], tuple[Array, Any]] = {}

    def index(self, array: Array, subscripts: Sequence[Value | slice | None]) -> Value:
        """Return `array[subscripts]`. A subscript of None adds an axis."""
        places = [place for place, subscript in enumerate(subscripts) if subscript is not None]
        if len(places) > len(array.shape):
            raise ProblemError(
                f"{len(places)} subscripts are too many for the shape {array.shape}",
                hint="Give at most one for each axis.",
            )
        key, varying = list(subscripts), {}
        for axis, place in enumerate(places):
            length = array.shape[axis]
            if isinstance(key[place], int | float):
                key[place] = checked_index(subscripts[place], length)  # type: ignore[arg-type]
            elif not isinstance(key[place], slice):
                given = self._arithmetic.array(key[place])
                if given.truths and given.shape == array.shape[axis : axis + len(given.shape)]:
                    raise ProblemError(
                        "truth values cannot pick the members of an array",
                        hint="Write where(mask, x, 0), or list the positions. "
                        "To use truth values as the positions 0 and 1, write x[1*mask].",
                    )
                if given.nodes is not None and given.size:
                    varying[axis], given = given, Array(np.zeros(given.shape, int))
                key[place] = _checked_indices(given.numbers, length)
        self._arithmetic.costs.spend(self._result_lengths(array.shape, key, places))
        if not varying:
            picked = array.rearranged(lambda members: members[tuple(key)])
            return self._arithmetic.costs.refundable(picked, source=array).value()
        return self._looked_up(array, key, places, varying).value()

    def _result_lengths(self, shape: Shape, key: list[Any], places: list[int]) -> Shape:
        """Return the lengths of the result's axes, in no particular order."""
        lists = [Array(part) for part in key if isinstance(part, np.ndarray)]
        picked = self._arithmetic.broadcast(lists)[0].shape if lists else ()
        parts = zip((key[place] for place in places), shape, strict=False)
        sliced = (len(range(length)[part]) for part, length in parts if isinstance(part, slice))
        return (*picked, *sliced, *shape[len(places) :], *[1] * (len(key) - len(places)))

    def _looked_up(
        self, array: Array, key: list[Any], places: list[int], varying: dict[int, Array]
    ) -> Array:
        """Return `array[key]`, where the subscripts of the axes in `varying` depend on variables.

        Each member is looked up by its position in the flattened array.
        """
        graph, shape = self._arithmetic.builder.graph, array.shape
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        fixed = np.asarray(sum(_along(shape, a, key) * stride for a, stride in enumerate(strides)))
        if not fixed.size:
            return Array(np.zeros(fixed.shape))
        terms, weights = [], []
        for axis, subscript in varying.items():
            nodes = self._arithmetic.nodes(subscript).ravel()
            length = np.full(len(nodes), graph.constant(shape[axis]))
            own = key.copy()
            own[places[axis]] = np.arange(len(nodes)).reshape(subscript.shape)
            which = _along((*shape[:axis], len(nodes), *shape[axis + 1 :]), axis, own)
            terms.append(graph.nodes.apply("index", nodes, length)[np.ravel(which)])
            weights.append(float(strides[axis]))
        if fixed.any():
            terms.append(self._arithmetic.nodes(Array(fixed)).ravel())
            weights.append(1.0)
        positions = terms[0] if weights == [1.0] else graph.nodes.sum(terms, weights)
        return self._members_at(array, positions).reshaped(*fixed.shape)

    def _members_at(self, array: Array, positions: IndexArray) -> Array:
        """Return the members of the flattened array at `positions`, which are graph nodes."""
        key = id(array), self._lists.tables_take_infinity
        if key not in self._flat:
            self._arithmetic.costs.spend(array.shape)
            flat = self._tables(array.numbers.ravel()) if array.nodes is None else array.scalars()
            self._flat[key] = array, flat
        flat, ones = self._flat[key][1], np.ones(len(positions))
        if array.nodes is not None:
            chosen = Array(ones, positions).scalars()
            return self._arithmetic.array([self._lists.choose(flat, place) for place in chosen])
        look_up, (finite, infinite) = self._arithmetic.builder.graph.nodes.look_up, flat
        members = Array(ones, look_up(finite, positions))
        for infinity, table in infinite.items():
            members = self._arithmetic.where(
                Array(ones, look_up(table, positions)), infinity, members
            )
        return members

    def _tables(self, numbers: Any) -> tuple[int, dict[float, int]]:
        """Add lookup tables for an array that may hold infinities, and return their indices.

        The first table holds the numbers, with 0 in place of each infinity. The dict maps each
        infinity that occurs (inf or -inf) to a table that is 1 where it occurs and 0 elsewhere.
        In a loop over a list, the first table keeps its infinities, and the dict is empty.
        """
        table = self._arithmetic.builder.graph.table
        if self._lists.tables_take_infinity:
            return table(numbers.tolist()), {}
        infinities = np.unique(numbers[np.isinf(numbers)]).tolist()
        marks = {infinity: table((numbers == infinity).tolist()) for infinity in infinities}
        return table(np.where(np.isinf(numbers), 0, numbers).tolist()), marks


def _along(shape: Shape, axis: int, key: list[Any]) -> Any:
    """Return the index along `axis` of each member that `key` picks from an array of `shape`."""
    counts = np.arange(shape[axis]).reshape(-1, *[1] * (len(shape) - axis - 1))
    return np.broadcast_to(counts, shape)[tuple(key)]


def _checked_indices(numbers: Any, length: int) -> IndexArray:
    """Return constant subscripts as integers, after checking them against the axis's `length`."""
    with np.errstate(invalid="ignore"):
        wrong = (numbers < -length) | (numbers >= length) | (numbers % 1 != 0)
    if wrong.any():
        checked_index(numbers[wrong].flat[0].item(), length)
    return numbers.astype(np.int64)
