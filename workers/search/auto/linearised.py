"""Chooses the integers with a linear approximation, and the rest with the local solver."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from problems.jit.kernels import Floats
from workers.search.auto.context import RunContext
from workers.search.auto.workspace import PROBE_EFFORT
from workers.search.linear import highs
from workers.search.linear.context import Nonconvex

_MOST_POLISHED = 3  # this many of a program's best solutions are polished, to limit the work
_BUILD_EFFORT = 1_500_000  # the fixed effort of building a program
_BUILD_BY_NODE = 100  # building also takes as much effort as this many evaluations of the model


def linear_solutions(
    context: RunContext,
    points: Sequence[Floats],
    bounds: tuple[Floats, Floats],
    nonconvex: Nonconvex,
    goal: highs.HighsGoal,
    probes: float,
) -> highs.HighsResult:
    """Solve the linear approximation around `points` with HiGHS, and return the result.

    The first point is the one to improve on. The `bounds` are narrowed in place.
    """
    local, approximation = context.local, context.workspace.approximation
    if not local.narrow(*bounds):
        return highs.HighsResult([], True, 0)
    program = approximation.program(points, nonconvex)
    local.spend(_BUILD_EFFORT + _BUILD_BY_NODE * local.tape.effort)
    if not len(program.kept) or not len(program.row_lower):
        return highs.HighsResult([], True, 0)
    repeatable, effort = context.workspace.settings.repeatable, probes * PROBE_EFFORT
    result = highs.solve(program, effort, goal, context.seed(), context.control, repeatable)
    local.spend(result.effort)
    return result


def solve_linearised(
    context: RunContext,
    points: Sequence[Floats],
    bounds: tuple[Floats, Floats],
    nonconvex: Nonconvex,
    goal: highs.HighsGoal,
    probes: float,
) -> highs.HighsResult:
    """Solve the linear approximation around `points` with HiGHS, and polish its best solutions.

    Return the result from HiGHS. To polish is to make a local solve with the integers fixed. A
    solution is skipped if this call has already tried its integer values. Unless the goal is
    `FIND`, those of the first point count as tried.
    """
    local = context.local
    result = linear_solutions(context, points, bounds, nonconvex, goal, probes)
    known = [] if goal == highs.HighsGoal.FIND else [points[0]]
    tried = {np.rint(x[local.integers]).astype(int).tobytes() for x in known}
    end = context.control.probes + int(probes)
    for solution in reversed(result.solutions[-_MOST_POLISHED:]):
        x = solution[: len(local.lower)]
        key = np.rint(x[local.integers]).astype(int).tobytes()
        if key not in tried and not context.control.must_stop(end):
            tried.add(key)
            context.polish(x)
    return result
