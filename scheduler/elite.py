"""A small pool of good points that differ from each other."""

from __future__ import annotations

from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")

SIZE = 10
# Points count as alike if each variable differs by at most this fraction of its size. Such points
# lie in one basin, or on the way down into it.
_APART = 0.01
# A variable near zero in both points may also differ by this fraction of the largest variable.
_FLOOR = 1e-3


class Member(NamedTuple, Generic[T]):
    """A point in the pool, with its cost and the caller's own record of it (`item`)."""

    cost: float
    x: NDArray[np.float64]
    number: int  # in the order of arrival, from 1
    item: T


class Elite(Generic[T]):
    """A pool of the best points found. Among points that are alike, only the best is kept."""

    def __init__(self, integers: NDArray[np.intp]) -> None:
        self.members: list[Member[T]] = []  # best first
        self.arrivals = 0
        self._integers = integers

    def offer(self, cost: float, x: NDArray[np.float64], item: T) -> bool:
        """Add the point if it belongs in the pool, and return whether it was added."""
        members = self.members
        if len(members) == SIZE and cost >= members[-1].cost:
            return False
        alike = {member.number for member in members if self.alike(member.x, x)}
        if any(member.cost <= cost for member in members if member.number in alike):
            return False
        self.arrivals += 1
        kept = [member for member in members if member.number not in alike]
        kept.append(Member(cost, x, self.arrivals, item))
        self.members = sorted(kept, key=lambda member: member.cost)[:SIZE]
        return True

    def alike(self, a: NDArray[np.float64], b: NDArray[np.float64]) -> bool:
        """Return whether two points have equal integer variables and nearly equal other ones."""
        if a is b:
            return True
        if (a[self._integers] != b[self._integers]).any():
            return False
        size = np.maximum(abs(a), abs(b))
        floor = _FLOOR * min(max(size.max(initial=0.0), _FLOOR), 1 / _FLOOR)
        return bool((abs(a - b) <= _APART * size + floor).all())
