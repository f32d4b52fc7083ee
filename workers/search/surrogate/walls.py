"""Where a function stops working, from the points at which it has worked and has failed."""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats, Matrix

Walls = tuple[Matrix, Floats]  # an offset times each row must be at most that row's level

_REACH = 4.0  # radii, for each root of the number of inputs
_MOST_WALLS = 8
_RIDGE, _NEWTON_STEPS = 1e-4, 30
_CAUTION = 0.5  # of the margin between the two kinds: how far a wall stands on the good side


def walls_between(good: Matrix, failed: Matrix) -> Walls | None:
    """Return planes that keep a step from the failed points.

    The points are offsets from a good centre, in radii of its trust region. One plane that parts
    the two kinds lets steps slide along the edge. If there is none, each failure gets its own.
    """
    reach = _REACH * good.shape[1] ** 0.5
    lengths = np.linalg.norm(failed, axis=1)
    near = [i for i in np.argsort(lengths) if 0 < lengths[i] < reach]
    if not near:
        return None
    failed, lengths = failed[near], lengths[near]
    while lengths[0] < reach:
        inside = good[np.linalg.norm(good, axis=1) < reach]
        if plane := _parting_plane(inside, failed[lengths < reach]):
            return plane
        reach *= 0.7
    normals = (failed / lengths[:, None] ** 2)[:_MOST_WALLS]
    return normals, np.full(len(normals), 0.5)


def _parting_plane(good: Matrix, failed: Matrix) -> Walls | None:
    """Logistic regression with a slight ridge, which tends to the plane of the widest margin."""
    points = np.vstack([good, failed])
    signs = np.repeat([-1.0, 1.0], [len(good), len(failed)])
    signed = signs[:, None] * np.column_stack([points, np.ones(len(points))])
    weights, ridge = np.zeros(signed.shape[1]), _RIDGE * np.eye(signed.shape[1])
    for _ in range(_NEWTON_STEPS):
        wrong = 0.5 - 0.5 * np.tanh(signed @ weights / 2)
        curvature = signed.T @ (signed * (wrong * (1 - wrong))[:, None]) + ridge
        weights += np.linalg.solve(curvature, wrong @ signed - ridge @ weights)
    if not (signed @ weights > 0).all():
        return None
    length = np.linalg.norm(weights[:-1])
    margin = (signed @ weights).min()
    return weights[None, :-1] / length, np.array([(-weights[-1] - _CAUTION * margin) / length])
