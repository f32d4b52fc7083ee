"""A counting sort, which takes linear time where NumPy's stable sort does not."""

from __future__ import annotations

from typing import Any

import numpy as np

from problems.jit.kernels import Int32s, kernel


def grouped(keys: Any, count: int) -> tuple[Int32s, Int32s]:
    """Group the indices of `keys` by key, and return `(starts, order)`.

    Every key must be below `count`. The indices at which key k occurs are `order[starts[k]:starts[k
    + 1]]`.
    """
    starts, order = np.zeros(count + 2, np.int32), np.empty(len(keys), np.int32)
    _sort(np.require(keys, np.int32, ["C", "W"]), starts, order)
    return starts[:-1], order


@kernel
def _sort(keys: Int32s, starts: Int32s, order: Int32s) -> None:
    for key in keys:
        starts[key + 2] += 1
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    for index in range(len(keys)):
        order[starts[keys[index] + 1]] = index
        starts[keys[index] + 1] += 1
