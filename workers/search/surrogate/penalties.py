"""Keeps penalty values out of the models. A function may return 1e30, say, where it cannot work.

Beside such a value, a model loses every digit of the ordinary values. So a point that a penalty
makes worse is avoided like a point at which the call has failed.
"""

from __future__ import annotations

import numpy as np

from problems.expressions.graph import Flags
from problems.jit.kernels import Floats

LEAST_PENALTY = 1e9  # smaller values are never penalties: the models' logarithms cope with them
_SURELY_A_PENALTY = 1e300  # a value this large stands for infinity
# A value that occurs twice is a penalty if it is this many times every ordinary value.
_GAP_IF_REPEATED = 1e6
_GAP = 1e15  # the same for a value that occurs once. This is about where a float's digits end
# A function as steep as exp(x) leaves wide gaps too, but between all of its values. So a single
# value is a penalty only if the ordinary values are this many, and lie close together.
_FEWEST_ORDINARY = 3
_ORDINARY_SPREAD = 1e6  # the most that the largest ordinary value may be, over their median


def penalties_among(values: Floats) -> Flags:
    """Return a mask of the values of one output that seem to be penalties.

    A penalty is a huge value, such as 1e30, that a function returns where it cannot work. It says
    nothing about the function's shape.
    """
    sizes = np.nan_to_num(abs(values))
    ordered = np.sort(sizes)
    below, above = ordered[:-1], ordered[1:]
    for index in np.flatnonzero((above >= LEAST_PENALTY) & (above > _GAP_IF_REPEATED * below)):
        ordinary, vast = ordered[: index + 1], ordered[index + 1 :]
        is_constant = len(vast) > 1 and vast[0] == vast[1]
        stands_apart = (
            vast[0] > _GAP * ordinary[-1]
            and len(ordinary) >= _FEWEST_ORDINARY
            and ordinary[-1] < _ORDINARY_SPREAD * np.median(ordinary)
        )
        # Zero has no size to compare with: beside it, any value would seem vast.
        if vast[0] >= _SURELY_A_PENALTY or (ordinary[-1] > 0 and (is_constant or stands_apart)):
            return sizes >= vast[0]
    return np.zeros(len(values), bool)


def shrink_penalties(values: Floats, penalties: Flags) -> Floats:
    """Return the values with each penalty shrunk to twice the size of the largest other value."""
    size = 2 * np.nan_to_num(abs(values[~penalties])).max() or 1.0
    return np.where(penalties, np.copysign(size, values), values)
