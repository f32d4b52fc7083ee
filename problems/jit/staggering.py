"""Allocates large arrays so that a kernel can walk through many of them side by side."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

_LARGE = 50_000  # entries; smaller arrays come from the heap, at offsets that already differ
_STRIDE = 13 * 64  # bytes: an odd number of cache lines, so that the offsets visit every cache set
_OFFSETS = 64  # the number of sets in a usual first-level cache
_turns = itertools.count()


def staggered(size: int, dtype: Any, fill: float = 0) -> np.ndarray:
    """Return an array of `size` entries equal to `fill`, which starts at its own offset in a page.

    The system starts every large block at the same offset. Equal indices of a dozen such arrays
    would then compete for one set of the processor's cache, which can triple a kernel's time.
    """
    skipped = 0
    if size >= _LARGE:
        skipped = next(_turns) % _OFFSETS * _STRIDE // np.dtype(dtype).itemsize
    array = np.zeros(size + skipped, dtype)[skipped:]
    if fill:
        array.fill(fill)
    return array
