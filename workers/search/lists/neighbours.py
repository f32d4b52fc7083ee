"""Learns which items are near each other, from what the model charges for placing them together.

The cost of the lists [a, b, a] and [b, a, b], less that of [a, a, a] and [b, b, b], leaves only
what depends on the pair. Pairs are compared within the leaves of a few random trees, and then among
the neighbours' neighbours (Dong, Charikar and Li 2011), so the work grows about as the items do.
"""

from __future__ import annotations

import math

import numpy as np

from problems.interrupts import checkpoint
from problems.jit.kernels import Floats, Int32s, Ints, inline, kernel, routine, signed
from problems.jit.structs import Struct
from workers.search.lists.arrangement import Arrangement, output_with

_LEAF = 400  # all pairs among up to this many items are compared
_TREES = 2
_SECOND_HAND = 16  # each item also tries this many neighbours of each of this many neighbours


class Nearness(Struct):
    """The nearest items that have been found so far."""

    state: Arrangement
    gauge: int  # the list on which the pairs are measured
    output: int
    alone: Floats  # for each item a, the output of [a, a, a]
    count: int
    neighbours: Int32s  # `count` for each item, the nearest first
    distances: Floats
    marks: Ints


@inline
def _output(nearness: Nearness, outer: int, inner: int) -> float:
    state = nearness.state
    state.middle[0], state.middle[1], state.middle[2] = outer, inner, outer
    return output_with(state, nearness.gauge, 3, nearness.output)


@routine
def _distance(nearness: Nearness, a: int, b: int) -> float:
    distance = (
        _output(nearness, a, b) + _output(nearness, b, a) - nearness.alone[a] - nearness.alone[b]
    )
    return distance if abs(distance) < math.inf else 1e300


@routine
def _offer(nearness: Nearness, item: int, other: int, distance: float) -> None:
    """Make `other` one of an item's neighbours, if it is near enough and is not one yet."""
    own = slice(item * nearness.count, (item + 1) * nearness.count)
    neighbours, distances, rank = (
        nearness.neighbours[own],
        nearness.distances[own],
        nearness.count - 1,
    )
    if distance >= distances[rank]:
        return
    for known in neighbours:
        if known == other:
            return
    while rank and distance < distances[rank - 1]:
        neighbours[rank], distances[rank] = neighbours[rank - 1], distances[rank - 1]
        rank -= 1
    neighbours[rank], distances[rank] = other, distance


@inline
def _compare(nearness: Nearness, a: int, b: int) -> None:
    distance = _distance(nearness, a, b)
    _offer(nearness, a, b, distance)
    _offer(nearness, b, a, distance)


@kernel
def _measure_alone(nearness: Nearness, items: Int32s) -> None:
    for item in items:
        value = _output(nearness, item, item)
        nearness.alone[item] = (
            value if abs(value) < math.inf else 0.0
        )  # as with an infinite diagonal


@kernel
def _sides(nearness: Nearness, items: Int32s, first: int, second: int, sides: Floats) -> None:
    """Write for each item how much nearer it is to the item `second` than to `first`."""
    for index in range(len(items)):
        item = signed(items[index])
        sides[index] = _distance(nearness, item, first) - _distance(nearness, item, second)


@kernel
def _compare_all(nearness: Nearness, items: Int32s) -> None:
    for i in range(len(items)):
        for j in range(i):
            _compare(nearness, signed(items[i]), signed(items[j]))


@kernel
def _compare_second_hand(nearness: Nearness, items: Int32s) -> None:
    count, marks = nearness.count, nearness.marks
    for item in items:
        own = nearness.neighbours[item * count : (item + 1) * count]
        marks[item] = item
        for known in own:
            marks[known] = item
        for near in own[:: max(count // _SECOND_HAND, 1)]:
            for other in nearness.neighbours[
                near * count : near * count + min(_SECOND_HAND, count)
            ]:
                if marks[other] != item:
                    marks[other] = item
                    _compare(nearness, signed(item), signed(other))


def learn(
    state: Arrangement, items: Int32s, gauge: int, output: int, neighbours: np.ndarray
) -> None:
    """Write the nearest of `items` into the row of `neighbours` for each, as one output measures.

    A row must hold its own item at first, which stays where there are too few others.
    """
    nearness = Nearness(
        state=state,
        gauge=gauge,
        output=output,
        alone=np.zeros(len(neighbours)),
        count=neighbours.shape[1],
        neighbours=neighbours.ravel(),
        distances=np.full(neighbours.size, np.inf),
        marks=np.full(len(neighbours), -1),
    )
    _measure_alone(nearness, items)
    random = np.random.default_rng(0)
    waiting = [random.permutation(items) for _ in range(_TREES if len(items) > _LEAF else 1)]
    while waiting:
        checkpoint()
        if len(part := waiting.pop()) <= _LEAF:
            _compare_all(nearness, part)
            continue
        (first, second), sides = random.choice(part, 2, replace=False).tolist(), np.zeros(len(part))
        _sides(nearness, part, first, second, sides)
        waiting += np.array_split(part[np.argsort(sides, kind="stable")], 2)
    if len(items) > _LEAF:
        _compare_second_hand(nearness, items)
