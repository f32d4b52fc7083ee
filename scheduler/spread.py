"""Chooses points of a Pareto front that are spread evenly over it, and include its ends."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_PASSES = 3  # of telling gaps from ordinary steps, which depends on the spacing and changes it


def evenly_spread(costs: Floats, count: int) -> list[int]:
    """Return the indices of at most `count` of these points, ordered by their costs.

    No point may dominate another. The best point of each objective is chosen first.
    """
    order = np.lexsort(costs.T[::-1])
    if len(costs) <= count:
        return order.tolist()
    scaled = (costs[order] - costs.min(axis=0)) / np.maximum(np.ptp(costs, axis=0), 1e-300)
    chosen = list(dict.fromkeys(scaled.argmin(axis=0).tolist()))
    if costs.shape[1] == 2 and count > 2:
        chosen = list(dict.fromkeys([*chosen, *_along_curve(scaled, count)]))
    return order[sorted(_with_farthest(scaled, chosen[:count], count))].tolist()


def _along_curve(points: Floats, count: int) -> list[int]:
    """Return points at equal distances along a sorted curve, with both ends of each part."""
    steps = abs(np.diff(points, axis=0)).sum(axis=1)
    is_gap = np.zeros(len(steps), bool)
    for _ in range(_PASSES):
        spacing = steps[~is_gap].sum() / max(count - 1 - is_gap.sum(), 1)
        is_gap = steps > spacing
    distance = np.append(0.0, np.cumsum(np.where(is_gap, 0.0, steps)))
    firsts = np.append(0, np.flatnonzero(is_gap) + 1)
    lasts = np.append(firsts[1:] - 1, len(points) - 1)
    # Each part gets its first point, and its share of the remaining points by its length.
    spare = max(count - len(firsts), 0)
    shares = np.diff(np.rint(spare * distance[lasts] / max(distance[-1], 1e-300)), prepend=0)
    chosen = []
    for first, last, share in zip(firsts, lasts, shares.astype(int), strict=True):
        own = distance[first : last + 1]
        places = np.interp(np.linspace(own[0], own[-1], share + 1), own, np.arange(len(own)))
        chosen += (first + np.rint(places).astype(int)).tolist()
    return chosen


def _with_farthest(points: Floats, chosen: list[int], count: int) -> list[int]:
    """Add the point that is farthest from all chosen points, until `count` are chosen."""
    nearest = np.full(len(points), np.inf)
    for place in range(count if len(chosen) < count else 0):
        if place == len(chosen):
            chosen.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, ((points - points[chosen[place]]) ** 2).sum(axis=1))
    return chosen
