"""Detects an unbounded problem, by following a path of feasible points to very large values."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

import numpy as np

from problems.evaluation.check import node_values
from problems.expressions.nodes import dependents, nonlinear
from problems.interrupts import checkpoint
from problems.jit.kernels import Floats
from problems.model import Problem
from workers.search.assessing import changes

_STEP = 1024.0  # the factor from one point to the next. A power of two adds no rounding error
_END = 1e300  # the size at which the path ends
_FAR_ENOUGH = 1e100  # from this size on, the path may also end where its values overflow
_VAST = 1e150  # a cost beyond this is about to overflow
_ROUNDING = 2e-15  # the relative error that is assumed in each value along the path
_NOISE = 1e-12  # an entry of a ray below this share of its largest entry is taken as zero
_STEADY = 0.9  # each fall of the cost must be at least this share of the fall before it
_STEADY_OVERALL = 0.99  # the last fall must be at least this share of the first


def is_unbounded_along(problem: Problem, tolerance: float, path: Callable[[float], Floats]) -> bool:
    """Return whether `path(1)`, `path(1024)` and so on are feasible and the cost keeps falling.

    Each point must pass the ordinary check. Only a linear row may be violated by the rounding error
    of its own terms, which shows that it does not change along the path. Each fall must be larger
    than rounding can explain: far out, `(x + 1)**2 - x**2 - 2*x` seems to fall, but it is a
    constant.
    """
    graph, rows = problem.graph, problem.constraints
    linear = ~dependents(graph, nonlinear(graph))[rows.node]
    costs, factor, size = list[float](), 1.0, 0.0
    while size < _END / _STEP and factor < _END:
        checkpoint()
        x = path(factor)
        values = node_values(graph, x)
        if not np.isfinite(x).all() or np.isnan(values[[*rows.node, *problem.required]]).any():
            return size > _FAR_ENOUGH and _falls_steadily(costs)
        errors = changes(graph, values, _ROUNDING * abs(x), _ROUNDING)
        room, own = tolerance + linear * errors[rows.node], values[rows.node]
        if not ((own >= rows.lower - room) & (own <= rows.upper + room)).all():
            return False
        cost = problem.sense * float(values[problem.objective])
        # The first cost may be so large that the path ends there. It then counts as a fall from 0.
        before = costs[-1] if costs else 0.0 if cost < -_VAST else inf
        if before - cost <= errors[problem.objective]:
            return False
        costs.append(cost)
        if len(costs) > 1 and not _falls_steadily(costs[-3:], overall=False):
            return False
        factor, size = _STEP * factor, abs(x).max()
    return size > _FAR_ENOUGH and _falls_steadily(costs)


def _falls_steadily(costs: list[float], overall: bool = True) -> bool:
    """Return whether the costs fall without slowing down, or fall until they overflow.

    Costs that follow an overflow downwards, or a cost that is about to overflow, are ignored.
    """
    while len(costs) > 1 and not costs[-1] > -inf and not costs[-2] > -_VAST:
        costs = costs[:-1]
    if len(costs) == 1 or costs[-1] == -inf:
        return not costs[-1] > -_VAST
    falls = -np.diff(costs)
    least = _STEADY_OVERALL if overall else _STEADY
    return bool(falls[0] > 0 and falls[-1] >= least * falls[0])


def unbounded_variables_along(
    problem: Problem, tolerance: float, x: Floats, ray: Floats
) -> tuple[int, ...]:
    """Return the variables that move along a ray from the feasible point x.

    The result is empty unless the cost falls without limit along the ray.
    """
    variables, largest = problem.variables, abs(ray).max()
    ray = np.where(abs(ray) > _NOISE * largest, ray / largest, 0.0) * max(abs(x).max(), 1.0)

    def path(factor: float) -> Floats:
        return np.clip(x + (factor - 1) * ray, variables.lower, variables.upper)

    return (
        tuple(np.flatnonzero(ray).tolist()) if is_unbounded_along(problem, tolerance, path) else ()
    )
