"""How far a point is from a proven bound. The service and the searches both judge it here.

All values are costs. `scale` is the point's `Assessment.scale`: where the cost and the bound are
both smaller than `scale` in size, the gap is relative to `scale`.
"""

from __future__ import annotations

import math

_CUTOFF_SHARE = 0.9  # a cutoff uses this share of the gap, to stay safely inside it


def relative_gap(bound: float, cost: float, scale: float) -> float:
    """Return `cost - bound` relative to the larger of their sizes, or 0 if it is not positive."""
    return (cost - bound) / max(abs(bound), abs(cost), scale) if cost > bound else 0.0


def is_within(gap: float, bound: float, cost: float, scale: float) -> bool:
    """Return whether the cost exceeds the bound by at most `gap` times the bound's size."""
    finite = math.isfinite(bound) and math.isfinite(cost)
    return finite and cost - bound <= gap * max(abs(bound), scale)


def ends_job(gap: float, bound: float, cost: float, scale: float, target: float) -> bool:
    """Return whether the cost is close enough to the bound for the job to end.

    A `gap` of zero never ends a job. The job also goes on while its `target` is not reached and the
    bound does not rule the target out.
    """
    return gap > 0 and is_within(gap, bound, cost, scale) and not bound <= target < cost


def cutoff_for(gap: float, cost: float, scale: float) -> float:
    """Return a value such that any bound at or above it puts the cost safely within the gap."""
    return cost - _CUTOFF_SHARE * gap * max(abs(cost) / (1 + gap), scale)
