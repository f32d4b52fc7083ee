"""Coefficient tightening (Savelsbergh 1994): a big M becomes as small as the bounds allow."""

from __future__ import annotations

import dataclasses

import numpy as np

from problems.expressions.codes import SUM
from problems.expressions.extension import Extension
from problems.expressions.graph import Terms
from problems.presolve.bounds import enclosed
from problems.presolve.model import RowTable, SearchModel
from problems.presolve.rewrite import rewrite

_WORTHWHILE = 0.999  # a coefficient is changed only if it falls below this fraction of itself


def tighten_coefficients(model: SearchModel) -> SearchModel:
    """Return a model with the same feasible integer points, but fewer fractional points.

    Take a row `sum <= side`, and let the excess be the most by which the sum can exceed the side.
    If an integer term has a coefficient larger than the excess, one step away from its worst bound
    already satisfies the row. The coefficient is then reduced to the excess, and the side is moved
    to match.
    """
    rows = model.rows
    chosen = np.flatnonzero(np.isfinite(rows.lower) != np.isfinite(rows.upper))
    if not model.integer.any() or not len(chosen):
        return model
    sign = np.where(np.isfinite(rows.upper[chosen]), 1.0, -1.0)
    side = np.minimum(rows.upper[chosen], -rows.lower[chosen])
    intervals, terms = enclosed(model), model.graph.terms(rows.node[chosen])
    lows, highs = intervals.low, intervals.high
    owner, weight = terms.owner, terms.weight * sign[terms.owner]
    worst = np.where(weight > 0, highs[terms.node], np.where(weight < 0, lows[terms.node], 0.0))
    integer = np.zeros(len(model.graph), bool)
    integer[: model.size] = model.integer
    integer |= (intervals.integer > 0) & (model.graph.code == SUM)  # such as the 1 - y of M*(1 - y)
    with np.errstate(all="ignore"):
        # Subtract the side from the largest terms first, since they often cancel exactly.
        most = weight * worst
        large = abs(most) > 0.5 * abs(side)[owner]
        large_part, small_part = (
            np.bincount(owner, np.where(part, most, 0.0), len(chosen)) for part in (large, ~large)
        )
        excess = (large_part - side) + small_part
        cut = (
            integer[terms.node] & (excess[owner] > 0) & (excess[owner] < _WORTHWHILE * abs(weight))
        )
        if not cut.any():
            return model
        weight[cut] = np.sign(weight[cut]) * excess[owner[cut]]
        moved = np.bincount(owner[cut], most[cut], len(chosen))
        side = (side - moved) + np.bincount(owner[cut], (weight * worst)[cut], len(chosen))
    changed = np.bincount(owner[cut], minlength=len(chosen)) > 0
    own, numbers = changed[owner], np.cumsum(changed) - 1
    extension = Extension(model.graph)
    new_terms = Terms(numbers[owner[own]], terms.node[own], (weight * sign[owner])[own])
    rows = RowTable.of(rows.node.copy(), rows.lower, rows.upper, rows.origin)
    rows.node[chosen[changed]] = extension.sums(new_terms, int(changed.sum()))
    rows.upper[chosen[changed & (sign > 0)]] = side[changed & (sign > 0)]
    rows.lower[chosen[changed & (sign < 0)]] = -side[changed & (sign < 0)]
    nothing = np.zeros(0, np.int32)
    return rewrite(dataclasses.replace(model, graph=extension.graph(), rows=rows), nothing, nothing)
