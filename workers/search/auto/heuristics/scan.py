"""Searches closely around the user's start, along one variable at a time."""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats
from workers.search.auto.context import RunContext
from workers.search.tape.tape import evaluate

_FEW = 9  # the points that test a line for a ridge, and also the most lines that are tested
_MANY = 400  # the points that search a line with a ridge
_RADII = -2.5, -0.3  # the range of log10 of a line's radius, relative to the variable's size
_OF_CHAIN = 0.4  # the share of lines that pass through the chain's point
_CALL_EFFORT = 3000  # the effort of the Python code around one evaluation
_POLISH_MU = 1e-6  # a small barrier parameter, so that the polish stays in a narrow valley


def scan(context: RunContext) -> None:
    """Find a variable along which the cost has a local maximum, sample it densely, and polish.

    Only variables with a start value from the user are tried, mostly near that value. A local solve
    sees only the valley that it begins in, and a random point of a wide range is seldom near the
    start. So neither finds a narrow valley close by, as when a frequency is fitted.
    """
    workspace, random = context.workspace, context.random
    start = workspace.start_point(np.nan)
    for j in random.permutation(np.flatnonzero(~np.isnan(start)))[:_FEW]:
        x, low, high = _line(context, start, j)
        _, costs = _along(context, x, j, np.linspace(low, high, _FEW))
        if ((costs[1:-1] > costs[:-2]) & (costs[1:-1] > costs[2:])).any():
            values = random.uniform(low, high, _MANY)
            violations, costs = _along(context, x, j, values)
            x[j] = values[np.lexsort((costs, violations))[0]]
            x = workspace.sampler.fit(x)
            context.settle(x, _POLISH_MU)
            context.judge(x)
            return


def _line(context: RunContext, start: Floats, j: int) -> tuple[Floats, float, float]:
    """Return a point, and the ends of the interval over which to vary its variable j.

    The interval usually lies around the user's start value. Sometimes it is the variable's whole
    range, since a phase angle that is stuck at one end may belong at the other.
    """
    workspace, random, chain = context.workspace, context.random, context.lane.chain
    lower, upper = workspace.model.lower[j], workspace.model.upper[j]
    if chain and random.random() < _OF_CHAIN:
        x = chain.x.copy()
        if upper - lower < np.inf:
            return x, lower, upper
    else:
        x = np.where(np.isnan(start), chain.x if chain else workspace.sampler.centre(), start)
    radius = min(abs(start[j]) or 1.0, upper - lower) * 10 ** random.uniform(*_RADII)
    return x, max(start[j] - radius, lower), min(start[j] + radius, upper)


def _along(context: RunContext, x: Floats, j: int, values: Floats) -> tuple[Floats, Floats]:
    """Return the violation and the cost for each value of x[j], which is changed in place.

    A violation below the tolerance is raised to the tolerance, so that feasible points tie.
    """
    local, (violations, costs) = context.local, np.full((2, len(values)), np.inf)
    for place, value in enumerate(np.rint(values) if local.model.integer[j] else values):
        if context.control.must_stop():
            break
        x[j] = value
        violations[place] = max(evaluate(local.tape, local.extend(x)), local.tolerance)
        costs[place] = local.tape.values[local.tape.objective]
        local.spend(local.tape.effort + _CALL_EFFORT)
    return violations, costs
