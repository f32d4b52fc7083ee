"""Estimates where a function stops working, from the points at which it worked and failed.

A wall is a plane that keeps the next step on the side where the function works.
"""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats, Matrix

# Normals and levels. An offset is allowed if `normals @ offset <= levels`.
Walls = tuple[Matrix, Floats]

# Points further than this many radii, times the root of the number of inputs, are ignored.
_REACH = 4.0
_MOST_WALLS = 8  # only the nearest failures get walls, which keeps the subproblem small
_RIDGE = 1e-4  # keeps the regression's weights finite when the points can be separated
_NEWTON_STEPS = 30  # a fixed number, since the resulting plane is checked afterwards
_CAUTION = 0.5  # A wall is moved towards the good points by this share of the separating margin.
_REACH_SHRINK = 0.7  # if no plane separates the points, only nearer points are tried next


def walls_between(good: Matrix, failed: Matrix) -> Walls | None:
    """Return planes that keep a step away from the failed points, or None if none is near.

    The points are offsets from a good centre, in radii of its trust region. A single plane that
    separates the good points from the failed points lets steps slide along the edge. If there is no
    such plane, each of the nearest failed points gets a plane halfway to the centre.
    """
    reach = _REACH * good.shape[1] ** 0.5
    lengths = np.linalg.norm(failed, axis=1)
    near = [i for i in np.argsort(lengths) if 0 < lengths[i] < reach]
    if not near:
        return None
    failed, lengths = failed[near], lengths[near]
    while lengths[0] < reach:
        inside = good[np.linalg.norm(good, axis=1) < reach]
        if plane := _separating_plane(inside, failed[lengths < reach]):
            return plane
        reach *= _REACH_SHRINK
    normals = (failed / lengths[:, None] ** 2)[:_MOST_WALLS]
    return normals, np.full(len(normals), 0.5)


def _separating_plane(good: Matrix, failed: Matrix) -> Walls | None:
    """Return a plane that separates the good from the failed points, or None if none is found.

    The method is logistic regression with a slight ridge, which tends to the plane with the widest
    margin.
    """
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
