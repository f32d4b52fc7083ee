"""Integers chosen by a linear approximation, and the rest by the local solver."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from problems.jit.kernels import Floats
from workers.search.auto.context import RunContext
from workers.search.auto.workspace import PROBE_EFFORT
from workers.search.linear import highs
from workers.search.linear.context import Nonconvex

_MOST_POLISHED = 3  # of a program's solutions, the best first
_BUILD_EFFORT, _BUILD_BY_NODE = 1_500_000, 100


def linear_solutions(
    context: RunContext,
    points: Sequence[Floats],
    bounds: tuple[Floats, Floats],
    nonconvex: Nonconvex,
    task: highs.HighsGoal,
    probes: float,
) -> highs.HighsResult:
    """Solve the approximation around the points, of which the first is the one to improve on."""
    local, approximation = context.local, context.workspace.approximation
    if not local.narrow(*bounds):
        return highs.HighsResult([], True, 0)
    program = approximation.program(points, nonconvex)
    local.spend(_BUILD_EFFORT + _BUILD_BY_NODE * local.tape.effort)
    if not len(program.kept) or not len(program.row_lower):
        return highs.HighsResult([], True, 0)
    repeatable, effort = context.workspace.settings.repeatable, probes * PROBE_EFFORT
    result = highs.solve(program, effort, task, context.seed(), context.control, repeatable)
    local.spend(result.effort)
    return result


def solve_linearised(
    context: RunContext,
    points: Sequence[Floats],
    bounds: tuple[Floats, Floats],
    nonconvex: Nonconvex,
    task: highs.HighsGoal,
    probes: float,
) -> highs.HighsResult:
    """As `linear_solutions`, and polish the best of those that have new values for the integers."""
    local = context.local
    result = linear_solutions(context, points, bounds, nonconvex, task, probes)
    known = [] if task == highs.HighsGoal.FIND else [points[0]]
    tried = {np.rint(x[local.integers]).astype(int).tobytes() for x in known}
    end = context.control.probes + int(probes)
    for solution in reversed(result.solutions[-_MOST_POLISHED:]):
        x = solution[: len(local.lower)]
        key = np.rint(x[local.integers]).astype(int).tobytes()
        if key not in tried and not context.control.due(end):
            tried.add(key)
            context.polish(x)
    return result
