"""Tells whether two arrays whose lengths vary are always equally long."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np


class Length:
    """The length of an array, as a function of one number that depends on variables.

    That number is the sum of the unknowns, each of which is usually the size of a list. `unknowns`
    says how often each occurs in the sum. `table[n]` is the array's length where the sum is n.
    """

    def __init__(self, unknowns: Counter[Hashable], table: Any) -> None:
        is_fixed = (table == table[0]).all()
        self.unknowns: Counter[Hashable] = Counter() if is_fixed else unknowns
        self.table = table[:1] if is_fixed else table

    @classmethod
    def fixed(cls, count: int) -> Length:
        """Return the length of an array that always has `count` members."""
        return cls(Counter(), np.array([count]))

    @property
    def least(self) -> int:
        """The smallest value that the length can take."""
        return int(self.table.min())

    def sliced(self, part: slice) -> Length:
        """Return the length of a slice, whose ends and step are integers or None."""
        table, step = self.table, part.step or 1
        low, high = (0, table) if step > 0 else (-1, table - 1)

        def position(end: int | None, default: Any) -> Any:
            return default if end is None else np.clip(end + table * (end < 0), low, high)

        start = position(part.start, low if step > 0 else high)
        stop = position(part.stop, high if step > 0 else low)
        return Length(self.unknowns, np.maximum(-((start - stop) // step), 0))

    def check_equal(self, other: Length) -> None:
        """Raise ValueError unless the two lengths are equal at every point."""
        if self.unknowns != other.unknowns:
            raise ValueError(
                "these arrays are not always equally long. Combine an array that comes from a list "
                "only with single numbers, and with arrays that come from the same list. For data "
                "by item write d[r], and for data by position d[np.arange(r.size, like=r)]"
            )
        if len(differing := np.flatnonzero(self.table != other.table)):
            at = differing[0]
            raise ValueError(
                f"these arrays are not always equally long: one has {self.table[at]} members where "
                f"the other has {other.table[at]}. Slice the longer one, as in a[1:]. "
                "Remember that a list may be empty"
            )


def total_length(parts: Sequence[Length]) -> Length:
    """Return the length of several arrays that are laid end to end."""
    varying = [part for part in parts if part.unknowns] or parts[:1]
    if all(part.unknowns == varying[0].unknowns for part in varying):
        return Length(varying[0].unknowns, sum(part.table for part in parts))
    unknowns: Counter[Hashable] = Counter()
    for part in varying:
        extra = part.table - part.least
        if np.array_equal(extra, np.arange(len(extra))):
            unknowns += part.unknowns
        else:  # the part's own length becomes a new unknown
            unknowns[frozenset(part.unknowns.items()), extra.tobytes()] += 1
    least, most = sum(part.least for part in parts), sum(part.table.max() for part in parts)
    return Length(unknowns, np.arange(least, most + 1))
