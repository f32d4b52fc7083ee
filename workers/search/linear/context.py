"""The data from which the linear rows of each node are built."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from problems.jit.kernels import Floats, Ints

Flags = NDArray[np.bool_]


class Nonconvex(Enum):
    """How a linear program approximates a function where its tangents are not valid bounds.

    An example is the bound from above on a convex function, or either bound on a product.
    """

    ENVELOPE = auto()  # secants and McCormick's rows, which are looser in a wider box
    TANGENT = auto()  # the first-order expansion at the first point
    OMITTED = auto()  # nonlinear nodes keep only their intervals, and are left out of the cost


class LinearisationContext(NamedTuple):
    """The operator, the interval and the sampled values of each node of a tape."""

    code: Ints
    low: Floats
    high: Floats
    integer: Flags  # whether the node is an integer variable
    at: Floats  # at[i, node] is the node's value at point i
    nonconvex: Nonconvex

    @property
    def fixed(self) -> Flags:
        return self.low == self.high

    def sign(self, nodes: Ints) -> Floats:
        """Return 1 for a node that is never negative, -1 if never positive, and otherwise 0.

        A node that is fixed at zero gets 0.
        """
        return 1.0 * (self.low[nodes] >= 0) - (self.high[nodes] <= 0)
