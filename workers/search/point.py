"""A point of a problem. Kernels depend on this file, so any change here recompiles them all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

UNLIMITED = 2**62  # probes


@dataclass(frozen=True)
class Point:
    """A point of the problem as submitted, at which the objective and all rows are defined."""

    x: NDArray[np.float64]
    cost: float
    violation: float  # the largest, in the user's own units

    def rank(self, tolerance: float) -> tuple[float, float]:
        """Return a sort key: feasible points come first, by cost, then the others by violation."""
        return (0.0 if self.violation <= tolerance else self.violation), self.cost
