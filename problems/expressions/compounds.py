"""The built-in functions of many values: a fold over lists, and the overload of a resource.

Each of them is one call node of the expression graph. Code that knows nothing about them can
therefore treat them as it treats a user's function, whose value may be anything.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from problems.expressions.codes import Node

LEFT_OUT = -1.0  # the value of an optional item that is in no list
# The maximum of no numbers is minus this, and their minimum is this. It is finite, because an
# infinite constant in a graph means infinite data, which the reader removes.
NO_EXTREME = 1e300


@dataclass(frozen=True)
class ListVariable:
    """A variable of the type `lists`: `size` lists that share the items from `lower` on.

    A point has one number for each item, from the index `first` on. That number is
    `list * items + place`, where the places in each list are 0, 1, 2 and so on, or it is
    `LEFT_OUT`. So each arrangement of the items is exactly one point.
    """

    name: str
    first: int
    lower: int
    items: int
    size: int
    optional: bool = False

    @property
    def members(self) -> slice:
        """The part of a point that belongs to this variable."""
        return slice(self.first, self.first + self.items)

    def encode(self, lists: Sequence[Sequence[int]]) -> NDArray[np.float64]:
        """Return the number of each item. It is NaN for a required item that is in no list."""
        numbers = np.full(self.items, LEFT_OUT if self.optional else np.nan)
        for index, held in enumerate(lists):
            numbers[np.array(held, int) - self.lower] = index * self.items + np.arange(len(held))
        return numbers

    def decode(self, numbers: Any) -> list[list[int]]:
        """Return the lists that the items' numbers stand for."""
        order, lists = self._in_order(np.asarray(numbers, float))
        ends = np.searchsorted(lists, np.arange(1, self.size))
        return [held.tolist() for held in np.split(order + self.lower, ends)]

    def nearest(self, numbers: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return these integers with the places in each list renumbered from 0. NaN stays NaN."""
        order, lists = self._in_order(numbers)
        result = numbers.copy()
        result[order] = lists * self.items + np.arange(len(order)) - np.searchsorted(lists, lists)
        return result

    def _in_order(self, numbers: NDArray[np.float64]) -> tuple[Any, Any]:
        """Return the indices of the items that are in a list, in order, and the list of each."""
        held = np.flatnonzero(numbers >= 0)
        order = held[np.argsort(numbers[held], kind="stable")]
        return order, np.minimum(numbers[order] // self.items, self.size - 1).astype(int)


OneList = tuple[ListVariable, int]  # a variable, and the index of one of its lists


@dataclass(frozen=True)
class Fold:
    """A small program that computes one number from lists, and from the operands of its node.

    Each step is a `Node` whose arguments are earlier steps, and the last step is the result. A step
    is a constant, a sum, an operator, a look-up, a select with two branches, or one of these:

    op       args                            data
    input                                    the index of an operand
    pick     position                        (first, count): chooses among so many operands
    length                                   the index in `lists` of the list that it measures
    item     position                        the index in `lists` of the list that it reads
    state    its first value                 a number that a loop carries from turn to turn
    loop     the number of turns             begins a loop; its value counts the turns from 0
    repeat   loop, state, its next value...  ends that loop, and updates all its states at once
    final    state                           the state's value after its loop
    """

    steps: tuple[Node, ...]
    lists: tuple[OneList, ...]
    integer: bool = False  # whether the result is always an integer
    total: bool = False  # whether the result is defined wherever the operands are


@dataclass(frozen=True)
class Resource:
    """The amount by which tasks overload a machine or a resource. It is 0 if they do not.

    The amount is the excess of the load over the capacity, summed over time, plus any set-up time
    that is missing. The node's operands are the tasks' starts, their lengths, their uses and the
    capacity. The set-up times follow row by row, if they depend on variables.
    """

    name: str  # of the constraint
    task_names: tuple[str, ...]
    is_machine: bool  # true for `no_overlap`, in which every use and the capacity are 1
    setup_table: int | None = None  # the graph's table of constant set-up times, row by row
    integer = False
    total = True

    def split(self, operands: Any) -> tuple[Any, Any, Any, Any, Any]:
        """Return the starts, lengths, uses, capacity and set-up times among the operands."""
        n = len(self.task_names)
        parts = operands[:n], operands[n : 2 * n], operands[2 * n : 3 * n]
        return *parts, operands[3 * n], operands[3 * n + 1 :]


Compound = Fold | Resource
