"""What the rows for each kind of node are made from."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from problems.jit.kernels import Floats, Ints

Flags = NDArray[np.bool_]


class Nonconvex(Enum):
    """What stands for a side that is not convex."""

    ENVELOPE = auto()  # secants and McCormick's rows: it admits too much, the more so in a wide box
    TANGENT = auto()  # the first-order expansion at the first point
    OMITTED = auto()  # nonlinear nodes keep only their intervals, and are left out of the cost


class LinearisationContext(NamedTuple):
    """Each array has an entry for each node of the tape."""

    code: Ints
    low: Floats
    high: Floats
    whole: Flags  # it is an integer variable
    at: Floats  # its value at each of the points, which are the first axis
    nonconvex: Nonconvex

    @property
    def fixed(self) -> Flags:
        return self.low == self.high

    def sign(self, nodes: Ints) -> Floats:
        """0 where it can have either."""
        return 1.0 * (self.low[nodes] >= 0) - (self.high[nodes] <= 0)
