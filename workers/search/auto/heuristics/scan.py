"""A close look around the user's start, along one variable at a time."""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats
from workers.search.auto.context import RunContext
from workers.search.tape.tape import evaluate

_POINTS = 200  # on one line
_CALL_EFFORT = 3000  # of the Python around one evaluation
_RADII = -3.0, -0.3  # powers of ten, of the variable's size


def scan(context: RunContext) -> None:
    """Try many values near a variable's start, and polish the best.

    A local solve sees only the valley that it begins in, and a random point of a wide range is
    seldom near the start. So neither finds a narrow valley close by, as of a fitted frequency.
    """
    workspace, random, chain = context.workspace, context.random, context.lane.chain
    start = workspace.start_point(np.nan)
    given = np.flatnonzero(~np.isnan(start))
    j = random.choice(given)
    others = chain.x if chain else workspace.sampler.centre()
    x = np.where(np.isnan(start) | (random.random() < 0.3), others, start)
    size = min(abs(start[j]) or 1.0, workspace.sampler.width[j])
    offsets = size * 10 ** random.uniform(*_RADII) * random.uniform(-1, 1, _POINTS)
    values = np.clip(start[j] + offsets, workspace.model.lower[j], workspace.model.upper[j])
    values = np.unique(np.rint(values) if workspace.model.integer[j] else values)
    x[j] = min(values, key=lambda value: _rank(context, x, j, value))
    context.settle(x, 1e-6)
    context.judge(x)


def _rank(context: RunContext, x: Floats, j: int, value: float) -> tuple[float, float]:
    local, x[j] = context.local, value
    if context.control.due():
        return np.inf, np.inf
    violation = evaluate(local.tape, local.extend(x))
    local.spend(local.tape.effort + _CALL_EFFORT)
    return max(violation, local.tolerance), float(local.tape.values[local.tape.objective])
