"""Keeps penalties out of the models. A function often returns 1e30, say, where it cannot work.

Beside such a value, a model loses every digit of the ordinary ones. So a point that a penalty makes
worse is avoided like one at which the call has failed.
"""

from __future__ import annotations

import numpy as np

from problems.expressions.graph import Flags
from problems.jit.kernels import Floats

LEAST_PENALTY = 1e9  # the models' logarithms cope with smaller ones
_SURELY_A_PENALTY = 1e300  # it stands for infinity
# How many times larger than every ordinary value a penalty is: if the same value has come twice,
# and if it has not. The second is about where a float's digits end.
_GAP_IF_REPEATED, _GAP = 1e6, 1e15
# A function as steep as exp(x) leaves wide gaps too, but between all of its values.
_FEWEST_ORDINARY, _ORDINARY_SPREAD = 3, 1e6


def penalties_among(values: Floats) -> Flags:
    """Return which values of one output are penalties, and say nothing of its shape."""
    sizes = np.nan_to_num(abs(values))
    ordered = np.sort(sizes)
    below, above = ordered[:-1], ordered[1:]
    for place in np.flatnonzero((above >= LEAST_PENALTY) & (above > _GAP_IF_REPEATED * below)):
        ordinary, vast = ordered[: place + 1], ordered[place + 1 :]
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


def tamed(values: Floats, penalties: Flags) -> Floats:
    """Return the values with each penalty replaced by one just beyond the ordinary ones."""
    size = 2 * np.nan_to_num(abs(values[~penalties])).max() or 1.0
    return np.where(penalties, np.copysign(size, values), values)
