"""Simple moves that keep a variable of the type `lists` valid, for the published algorithms.

The moves change the items' numbers in a point, which `ListVariable` defines. Each takes time in
proportion to the number of items, as does the evaluation that follows it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from problems.expressions.compounds import LEFT_OUT, ListVariable
from problems.jit.kernels import Bytes, Floats, Int32s, Ints, inline, routine
from problems.jit.rng import Random, below
from problems.jit.sorting import sort_by
from problems.jit.structs import Struct

# The last move is only for optional items.
_MOVE_BEFORE, _MOVE_TO_END, _SWAP, _REVERSE, _LEAVE_OUT = range(5)


class Arrangements(Struct):
    """The variables of the type `lists` in a problem."""

    group: Ints  # for each entry of a point, the variable that it belongs to, or -1
    # For each variable, as in `ListVariable`:
    first: Ints
    items: Ints
    size: Ints
    optional: Bytes
    order: Int32s  # room for sorting the items of one variable

    def __init__(self, variables: Sequence[ListVariable], entries: int) -> None:
        group = np.full(entries, -1)
        for number, each in enumerate(variables):
            group[each.members] = number
        super().__init__(
            group=group,
            first=[each.first for each in variables],
            items=[each.items for each in variables],
            size=[each.size for each in variables],
            optional=[each.optional for each in variables],
            order=np.zeros(max((each.items for each in variables), default=0)),
        )


@routine
def rearrange(lists: Arrangements, random: Random, x: Floats, j: int) -> None:
    """Change `x` by a random move of the item whose number is `x[j]`.

    An item that is in no list is taken in, or replaces another item.
    """
    group = lists.group[j]
    first, count = lists.first[group], lists.items[group]
    numbers, item = x[first : first + count], j - first
    other = (item + 1 + below(random, max(count - 1, 1))) % count
    move = below(random, _LEAVE_OUT + lists.optional[group])
    if move == _SWAP and numbers[item] != numbers[other]:
        numbers[item], numbers[other] = numbers[other], numbers[item]
    elif move == _REVERSE and min(numbers[item], numbers[other]) >= 0:
        if numbers[item] // count == numbers[other] // count:
            _reverse(numbers, numbers[item], numbers[other])
        else:
            _swap_tails(numbers, numbers[item], numbers[other])
    elif move == _LEAVE_OUT and numbers[item] >= 0:
        _take_out(numbers, item)
    else:
        _take_out(numbers, item)
        if move == _MOVE_TO_END or numbers[other] < 0:
            numbers[item] = _end_of(numbers, below(random, lists.size[group]))
        else:
            _put_in(numbers, item, numbers[other])


@inline
def _take_out(numbers: Floats, item: int) -> None:
    """Remove an item from its list, if it is in one, and close the gap."""
    if numbers[item] >= 0:
        _shift_tail(numbers, numbers[item], -1.0)
        numbers[item] = LEFT_OUT


@inline
def _put_in(numbers: Floats, item: int, number: float) -> None:
    """Put an item that is in no list before the item that has this number."""
    _shift_tail(numbers, number, 1.0)
    numbers[item] = number


@inline
def _shift_tail(numbers: Floats, start: float, shift: float) -> None:
    """Add `shift` to the numbers from `start` to the end of the same list."""
    limit = _limit(numbers, start)
    for item in range(len(numbers)):
        if start <= numbers[item] < limit:
            numbers[item] += shift


@inline
def _limit(numbers: Floats, number: float) -> float:
    """Return the first number of the list after the one to which `number` belongs."""
    return (number // len(numbers) + 1) * len(numbers)


@inline
def _end_of(numbers: Floats, index: int) -> float:
    """Return the number of the place after the last item of the list with this index."""
    start = end = index * len(numbers)
    for number in numbers:
        end += start <= number < start + len(numbers)
    return float(end)


@inline
def _reverse(numbers: Floats, one: float, other: float) -> None:
    """Reverse the part of a list between two numbers, both included."""
    low, high = min(one, other), max(one, other)
    for item in range(len(numbers)):
        if low <= numbers[item] <= high:
            numbers[item] = low + high - numbers[item]


@inline
def _swap_tails(numbers: Floats, one: float, other: float) -> None:
    """Exchange the ends of two lists, each from the given number on."""
    limit, other_limit = _limit(numbers, one), _limit(numbers, other)
    for item in range(len(numbers)):
        if one <= numbers[item] < limit:
            numbers[item] += other - one
        elif other <= numbers[item] < other_limit:
            numbers[item] += one - other


@routine
def repair_lists(lists: Arrangements, x: Floats) -> None:
    """Renumber the places in each list from 0, as `ListVariable.nearest` does.

    The items' numbers in `x` must already be integers within their bounds.
    """
    for group in range(len(lists.first)):
        first, count = lists.first[group], lists.items[group]
        numbers = x[first : first + count]
        for item in range(count):
            lists.order[item] = item
        sort_by(numbers, lists.order, count)
        free = 0.0  # the number after the last one that was given out
        for item in lists.order[:count]:
            if numbers[item] >= 0:
                numbers[item] = max(free, numbers[item] // count * count)
                free = numbers[item] + 1
