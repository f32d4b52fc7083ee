"""How far a point is from a proven bound. The service and the searches both judge it here.

All values are costs. `scale` is the point's `Assessment.scale`: where the cost and the bound are
both smaller than that, the gap is a share of it.
"""

from __future__ import annotations

import math


def relative_gap(bound: float, cost: float, scale: float) -> float:
    """Return the distance as a share of the larger of the two sizes."""
    return (cost - bound) / max(abs(bound), abs(cost), scale) if cost > bound else 0.0


def is_within(gap: float, bound: float, cost: float, scale: float) -> bool:
    """Whether the cost is above the bound by at most this share of the bound's size."""
    finite = math.isfinite(bound) and math.isfinite(cost)
    return finite and cost - bound <= gap * max(abs(bound), scale)


def ends_job(gap: float, bound: float, cost: float, scale: float, target: float) -> bool:
    """A gap of zero never ends a job, and a target that may yet be reached keeps it going."""
    return gap > 0 and is_within(gap, bound, cost, scale) and not bound <= target < cost


def cutoff_for(gap: float, cost: float, scale: float) -> float:
    """Return a bound that the cost is safely within the gap of."""
    return cost - 0.9 * gap * max(abs(cost) / (1 + gap), scale)
