"""Sorting for kernels, which may not allocate memory."""

from __future__ import annotations

from problems.jit.kernels import Floats, Int32s, routine

_GAP_RATIO = 2.25  # between two gaps of Shell's method (Tokuda 1992)


@routine
def sort_by(keys: Floats, order: Int32s, count: int) -> None:
    """Sort the first `count` indices in `order` by their keys, and equal keys by their indices."""
    gap = count
    while gap > 1:
        gap = max(int(gap / _GAP_RATIO), 1) | 1
        for place in range(gap, count):
            index = order[place]
            key = keys[index]
            while place >= gap:
                other = order[place - gap]
                if keys[other] < key or (keys[other] == key and other < index):
                    break
                order[place] = other
                place -= gap
            order[place] = index
