"""Rows that leave room for rounding, and for the tolerance that a feasible point has used.

Rows may contradict each other by a hair: after presolve's rounding, or since a user's data are
rounded. Taken exactly they admit no point, which would prove any bound at all.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from problems.jit.kernels import Floats
from problems.presolve.bounds import enclosures
from problems.presolve.model import Model

_ROUNDING = 1e-12  # of a row's side, or of 1


def admitting(model: Model, point: Floats) -> Model:
    """The model with rows that the point meets. It calls none of the model's functions."""
    rows = model.rows
    low, high = enclosures(dataclasses.replace(model, lower=point, upper=point))
    lower = rows.lower - _room(rows.lower, rows.lower - high[rows.node])
    upper = rows.upper + _room(rows.upper, low[rows.node] - rows.upper)
    return dataclasses.replace(model, rows=dataclasses.replace(rows, lower=lower, upper=upper))


def _room(side: Floats, miss: Floats) -> Floats:
    return np.fmax(miss, 0.0) + _ROUNDING * np.maximum(abs(side), 1.0)
