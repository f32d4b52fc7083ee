"""How arrays count against the limits on a problem's size.

Each member of a new array counts as one step of `Limits.expansion`, which bounds the memory that
all arrays hold together. When an array of plain numbers is freed, most of its steps are given back.
The steps that remain bound the time.
"""

from __future__ import annotations

import math
import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray

from problems.errors import ProblemError
from problems.expressions.terms import Builder
from problems.formats.language.array import MOST_AXES, Array, Shape

# How many plain numbers are processed in about the time of one step, which is one token of a loop.
ORDINARY_RATE = 8  # for an operation that copies, converts or checks its members
FAST_RATE = 64  # for one simple pass, such as a negation or the multiplications of `@`
_CALL_STEPS = 20  # the steps that any array counts, in addition to its members
_KEPT_STEPS = 256  # this many are never given back, since NumPy's calls take that long in any case


class ArrayCosts:
    """Charges the arrays that are made while a problem is read to the limit on its expansion.

    That limit bounds both the memory and the time that reading may take.
    """

    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self._refunds: list[int] = []  # the steps of arrays that were freed since the last `spend`

    def spend(self, shape: Shape) -> None:
        """Count an array of this shape against the limits. Call this before making the array."""
        limits = self._builder.limits
        if len(shape) > MOST_AXES:
            raise ProblemError(f"an array has at most {MOST_AXES} axes")
        if math.prod(max(length, 1) for length in shape) > limits.nodes:
            raise limits.exceeded("nodes", f"an array of shape {shape} has too many members")
        steps = math.prod(shape) + _CALL_STEPS
        while self._refunds:
            steps -= self._refunds.pop()
        self._builder.spend(steps)

    def spend_time(self, operations: int, rate: int = ORDINARY_RATE) -> None:
        """Count operations on plain numbers that need no lasting memory, before they are done."""
        self._builder.spend(operations // rate)

    def refundable(
        self, array: Array, rate: int = ORDINARY_RATE, source: Array | None = None
    ) -> Array:
        """Return the array, and arrange to refund most of its cost once its memory is freed.

        `spend` must have charged the array to the limit on work, at one step for each member. If it
        is only a view of `source`, it holds no memory of its own, and is refunded at once. A small
        array gets no refund, and neither does one that holds graph nodes.
        """
        if array.nodes is None and array.size > _KEPT_STEPS:
            owner = _owner(array.numbers)
            if source is not None and owner is _owner(source.numbers):
                self._refunds.append(array.size - _KEPT_STEPS)
            else:
                refund = array.size - max(array.size // rate, _KEPT_STEPS)
                weakref.finalize(owner, self._refunds.append, refund)
        return array


def _owner(numbers: NDArray[Any]) -> NDArray[Any]:
    """Return the array that owns the memory of `numbers`, and that lives as long as any view."""
    while isinstance(numbers.base, np.ndarray):
        numbers = numbers.base
    return numbers
