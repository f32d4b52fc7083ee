"""Applies an operator to arrays, exactly as a tape computes it."""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats, kernel
from workers.search.tape.operate import operate


def operate_each(code: int, a: Floats, b: Floats) -> Floats:
    """Return the operator's values on `a` and `b`, broadcast. A unary operator ignores `b`."""
    a, b = (np.array(array, float, order="C") for array in np.broadcast_arrays(a, b))
    _operate_each(code, a.ravel(), b.ravel())
    return a


@kernel
def _operate_each(code: int, a: Floats, b: Floats) -> None:
    for i in range(len(a)):
        a[i] = operate(code, a[i], b[i])
