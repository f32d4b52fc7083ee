"""Interval reasoning: tighter bounds, rows that always hold, and proofs of infeasibility."""

from __future__ import annotations

import dataclasses
from math import inf

import numpy as np

from problems.expressions import nodes
from problems.expressions.codes import SUM
from problems.expressions.graph import Flags, Floats
from problems.interrupts import checkpoint
from problems.presolve.model import RowTable, SearchModel
from problems.presolve.propagation import NodeIntervals, propagate

_NODE_VISITS = 600_000  # limits passes times nodes, but two passes are always allowed
_MOST_PASSES = 10
_ROUNDING = 1e-12  # a dropped row may be violated by this fraction of its side
_LARGEST_SIDE = 1e3  # caps the side in that rule, to keep the violation far below usual tolerances
# Presolve's arithmetic is rounded, so an interval's ends may cross by this relative amount.
_CROSSING = 1e-9
# A first bound larger than this many of the variable's units is useless, and would spoil scaling.
_HUGE = 1e10
_GAIN = 1e-3  # a new bound must cut off at least this fraction of the variable's range or size
_OUTWARD_ROUNDING = 2e-14  # the relative amount by which outward rounding may have moved a bound
# A bound below this fraction of the variable's unit is nonzero only because of underflow.
_VANISHING = 1e-90


class Conflict(Exception):
    """Raised when no point within the bounds satisfies the rows exactly."""


def enclosures(model: SearchModel) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds on each node's value, valid wherever it is defined."""
    intervals = enclosed(model)
    return intervals.low, intervals.high


def enclosed(model: SearchModel) -> NodeIntervals:
    """Return the intervals of all nodes, computed from the variables' bounds without the rows."""
    intervals = NodeIntervals(model, with_rows=False)
    propagate(intervals, 1)
    return intervals


def may_be_undefined(model: SearchModel) -> Flags:
    """Return, for each node of the model, whether it may be undefined at some point."""
    return nodes.may_be_undefined(model.graph)


def narrowed(intervals: NodeIntervals) -> NodeIntervals:
    """Propagate for as many passes as the size of the model allows, and return the intervals."""
    checkpoint()
    propagate(intervals, min(_MOST_PASSES, max(2, _NODE_VISITS // (1 + len(intervals.low)))))
    return intervals


def tighten(model: SearchModel) -> SearchModel:
    """Return the model with the tighter bounds that its rows imply, where they help a search.

    Raises `Conflict` if propagation shows that the rows cannot hold.
    """
    intervals = NodeIntervals(model)
    intervals.leniency = _CROSSING
    if narrowed(intervals).empty:
        raise Conflict
    units, alone = _units(model), _alone_in_a_row(model)
    with np.errstate(all="ignore"):
        low = _tidied(intervals.low[: model.size], model.lower, units)
        high = _tidied(intervals.high[: model.size], model.upper, units)
        meet = (high - low <= _OUTWARD_ROUNDING * abs(low)) & np.isfinite(low)
        low[meet] = high[meet] = np.clip(low, model.lower, model.upper)[meet]
        size = np.maximum(units, np.minimum(abs(low), abs(high)))
        gain = np.where(alone | meet, 0.0, _GAIN * np.minimum(model.upper - model.lower, size))
        lower = np.where(
            (low > model.lower + gain) & _is_moderate(low, model.lower, units), low, model.lower
        )
        upper = np.where(
            (high < model.upper - gain) & _is_moderate(high, model.upper, units), high, model.upper
        )
    return dataclasses.replace(model, lower=lower + 0.0, upper=upper + 0.0)


def _is_moderate(new: Floats, old: Floats, units: Floats) -> Flags:
    """Return, for each new bound, whether its magnitude is small enough to be useful."""
    return abs(new) < np.maximum(_HUGE * units, np.where(np.isfinite(old), abs(old), 0.0))


def _tidied(new: Floats, old: Floats, units: Floats) -> Floats:
    """Return the bounds `new`, with those within rounding error of a short decimal set to it.

    Propagation rounds outwards, so `10*x >= 1` gives slightly less than 0.1, and this restores 0.1.
    A bound that is negligible beside its variable's unit becomes 0. Bounds equal to `old` are kept.
    """
    tidy, moved = new.copy(), np.flatnonzero(new != old)
    ends = new[moved]
    scale = 10.0 ** np.clip(10 - np.floor(np.log10(abs(ends))), 0, 22)
    short = np.rint(ends * scale) / scale
    close = abs(short - ends) <= _OUTWARD_ROUNDING * abs(ends)
    tidy[moved] = np.where(close, short, np.where(abs(ends) < _VANISHING * units[moved], 0.0, ends))
    return tidy


def _alone_in_a_row(model: SearchModel) -> Flags:
    """Return, for each variable, whether some row has only this variable as its operand.

    A bound on the variable may be able to replace such a row.
    """
    graph, roots = model.graph, model.rows.node
    lone = roots[graph.first[roots + 1] - graph.first[roots] == 1]
    alone = np.zeros(len(graph), bool)
    alone[roots] = alone[graph.argument(lone, 0)] = True
    return alone[: model.size]


def _units(model: SearchModel) -> Floats:
    """Return a typical magnitude for each variable, which scales with the variable's unit.

    The magnitude is the smallest change that moves some sum in the rows by 1. For a variable in no
    such sum, it is the size of a bound. The cost and the outputs are ignored, since they have units
    of their own.
    """
    graph = model.graph
    sums = (graph.code == SUM) & nodes.dependencies(graph, model.rows.node)
    direct = np.repeat(sums, np.diff(graph.first)) & (graph.operand < model.size)
    largest = np.zeros(model.size)
    np.maximum.at(largest, graph.operand[direct], abs(graph.weight[direct]))
    sizes = abs(np.array([model.lower, model.upper]))
    sizes[sizes == 0] = inf
    size = sizes.min(axis=0)
    units = np.divide(1, largest, out=np.where(size < inf, size, 1.0), where=largest > 0)
    return np.where(model.integer, 1.0, units)


def drop_redundant(model: SearchModel) -> SearchModel:
    """Return the model without the rows, and the sides of rows, that its bounds imply."""
    rows, (lows, highs) = model.rows, enclosures(model)
    low, high = lows[rows.node], highs[rows.node]
    least = np.minimum(high - low, 1.0)  # stands for the size of a side that is zero
    below = low < rows.lower - _ROUNDING * np.clip(abs(rows.lower), least, _LARGEST_SIDE)
    beyond = high > rows.upper + _ROUNDING * np.clip(abs(rows.upper), least, _LARGEST_SIDE)
    needed = below | beyond
    equality = needed & (rows.lower == rows.upper)
    lower = np.where(below | equality, rows.lower, -inf)
    upper = np.where(beyond | equality, rows.upper, inf)
    kept = needed if needed.all() else needed | may_be_undefined(model)[rows.node]
    return dataclasses.replace(model, rows=RowTable(rows.node, lower, upper, rows.origin)[kept])
