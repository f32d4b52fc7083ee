"""The duals of a feasible point. Each is checked, and one that cannot be had is NaN.

The check is that the multipliers balance the cost of every variable, each to a share of its own
terms. So a small price is not lost beside a large cost. Where the check fails, the point is no
local optimum of that part of the problem, and only the rows of that part have no dual.
"""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np

from problems.evaluation.check import node_values
from problems.expressions.graph import Flags, Places
from problems.expressions.nodes import above
from problems.jit.kernels import Floats
from problems.model import Problem
from workers.search.sensitivity.expansion import (
    STEEP,
    DirectionalExpansion,
    join_parts,
    pass_weights_down,
)
from workers.search.sensitivity.program import DualSolution, LocalProgram

_SECONDS, _MOST_ROUNDS = 5.0, 60  # for the linear programs of one point
_UNBALANCED = 1e-3  # of the terms of a variable's cost: what the multipliers may leave over
_ACCURACY = 0.01  # of the box: how far from the optimum the point may be
_ROUNDING = 1e-11  # of the terms of the objective's slope, before they cancel
_NOISE = 1e-10  # of the largest term in a part: the rounding error of its multipliers
_SLIGHT = 1e-6  # of the largest variable: a distance to a bound that a solve may leave
_LARGEST_COST = 1e7  # for HiGHS. A part's smallest cost is scaled to 1, if that allows
_STEEPNESS = 100.0, 1600.0  # a dual that differs between these two is infinite
_DEGENERATE = 0.01  # the share by which a row's slope may change between the point and its side


class _Prices(NamedTuple):
    duals: Floats  # for each row, of the cost
    stationary: bool  # everywhere
    steep: bool  # some slope is infinite
    nearly: Floats | None = None  # the nodes' values at a point beside it that may be stationary


def duals(problem: Problem, values: Floats) -> Floats:
    """For each constraint, return the objective's change for each unit by which its sides rise.

    `values` are those of the nodes at a feasible point. The discrete variables are held still.
    """
    if problem.graph.calls:
        return np.full(len(problem.constraints), np.nan)
    found = _prices(problem, values, _STEEPNESS[0], hold_steps=True)
    if found.nearly is not None:
        values = found.nearly
        found = _prices(problem, values, _STEEPNESS[0], hold_steps=True)
    if found.steep:
        other = _prices(problem, values, _STEEPNESS[1], hold_steps=True).duals
        found.duals[~np.isclose(found.duals, other, rtol=_UNBALANCED, atol=0)] = np.nan
    return problem.sense * found.duals


def is_stationary(problem: Problem, values: Floats) -> bool:
    """Whether no small move improves the point, to first order and across any kink."""
    return _prices(problem, values, _STEEPNESS[1], hold_steps=False).stationary


@np.errstate(all="ignore")
def _prices(problem: Problem, values: Floats, steepness: float, hold_steps: bool) -> _Prices:
    rows, graph, count = problem.constraints, problem.graph, len(problem.variables)
    e, found = DirectionalExpansion(problem, values, steepness), np.zeros(len(rows))
    slack = np.minimum(values[rows.node] - rows.lower, rows.upper - values[rows.node])
    binding = np.flatnonzero((slack <= (e.size + e.curve)[rows.node]) & (e.varies[rows.node] > 0))
    live, linked = np.zeros((2, len(graph)), np.uint8)
    linked[rows.node[binding]], part = 1, np.arange(len(graph), dtype=np.int32)
    join_parts(e, problem.objective, live, linked, part)
    solution = None
    if np.isfinite(e.size[live > 0]).all():
        program = LocalProgram(problem, e, binding, live > 0, hold_steps)
        parts = np.append(
            part, [part[terms[0][0]] if terms else 0 for terms in program.crossings]
        ).astype(int)
        solution = _solved(program, _cost_scales(program, parts, _room(problem, e, found)))
    if solution is None:
        return _Prices(found + np.nan, False, False)
    found[binding] = solution.duals
    failed = np.zeros(len(graph), bool)
    room = _room(problem, e, found)
    unbalanced = _unbalanced(problem, program, solution, values, room, parts)
    failed[parts[unbalanced]] = True
    failed = failed[part] & (np.arange(len(graph)) < count)
    # Where a row only touches its side, as x**2 <= 0 does, the dual depends on the tolerance.
    touches = abs(slack) * e.curve[rows.node] > _DEGENERATE * e.size[rows.node] ** 2
    found[above(graph, failed)[rows.node] | (touches & (found != 0))] = np.nan
    nearly = _on_bounds(problem, e, binding, (solution.residual * unbalanced)[:count])
    return _Prices(found, not failed.any(), bool((e.kind[live > 0] == STEEP).any()), nearly)


def _on_bounds(
    problem: Problem, e: DirectionalExpansion, binding: Places, costs: Floats
) -> Floats | None:
    """Return the nodes' values with each variable on the bound that its cost pushes it to.

    Among flows of a million, a solve may leave one at 0.001 that belongs at zero. Returns None
    unless the moves are that slight, both beside the other variables and for each row that binds.
    """
    variables, x, rows = problem.variables, e.values[: len(costs)], problem.constraints
    moved = np.where(costs > 0, variables.lower, np.where(costs < 0, variables.upper, x))
    moved = np.where(abs(moved - x) <= _SLIGHT * abs(x).max(initial=0.0), moved, x)
    if (moved == x).all():
        return None
    values = node_values(problem.graph, moved)
    nodes = np.append(rows.node[binding], problem.objective)
    holds = (rows.lower <= values[rows.node]) & (values[rows.node] <= rows.upper)
    holds[binding] = True
    slight = abs(values - e.values)[nodes] <= _ACCURACY * e.size[nodes]
    return values if holds.all() and slight.all() else None


def _room(problem: Problem, e: DirectionalExpansion, duals: Floats) -> Floats:
    """Return the cost of each node that the point's own inaccuracy and rounding can explain."""
    weight, wobble = np.zeros((2, len(problem.graph)))
    np.add.at(weight, problem.constraints.node, abs(duals))
    weight[problem.objective] += 1.0
    pass_weights_down(e, weight, wobble)
    return np.nan_to_num((_ACCURACY * wobble + _ROUNDING * weight) * e.size)


def _cost_scales(program: LocalProgram, parts: Places, room: Floats) -> Floats:
    """Return a factor for each column's cost, which brings its part's costs into HiGHS's range."""
    costs = abs(program.cost)
    real = costs > np.append(room, np.zeros(len(costs) - len(room)))
    largest, smallest = np.zeros(len(room)), np.full(len(room), np.inf)
    np.maximum.at(largest, parts, costs)
    np.minimum.at(smallest, parts[real], costs[real])
    scale = 1 / np.clip(smallest, largest / _LARGEST_COST, largest)
    return np.where(largest > 0, scale, 1.0)[parts]


def _solved(program: LocalProgram, scale: Floats) -> DualSolution | None:
    """Solve again for as long as the program gains by misreading a kink or a norm."""
    end, first = time.monotonic() + _SECONDS, len(program.size) - len(program.crossings)
    solution = None
    for _ in range(_MOST_ROUNDS):
        if (seconds := end - time.monotonic()) <= 0 or not (
            solution := program.solve(scale, seconds)
        ):
            break
        gains = solution.residual < -_UNBALANCED * solution.balanced
        concave = [n for n in np.flatnonzero(gains[first:]).tolist() if n not in program.sides]
        program.sides.update(dict.fromkeys(concave, -1.0))
        rows = len(program.extra)
        for node, members in program.norms:
            steps = np.array([weight * solution.steps[member] for member, weight in members])
            if (length := np.linalg.norm(steps)) > solution.steps[node] + 1e-4 * program.size[node]:
                weights = -steps / length * [weight for _, weight in members]
                tangent = zip((member for member, _ in members), weights.tolist(), strict=True)
                program.extra.append(([(node, 1.0), *tangent], 0.0, np.inf))
        if not concave and rows == len(program.extra):
            break
    return solution


def _unbalanced(
    problem: Problem,
    program: LocalProgram,
    solution: DualSolution,
    values: Floats,
    room: Floats,
    parts: Places,
) -> Flags:
    """For each column, whether it has a cost that neither a multiplier nor a bound accounts for."""
    variables, residual = problem.variables, solution.residual.copy()
    count, x = len(variables), values[: len(variables)]
    distance = np.where(residual[:count] > 0, x - variables.lower, variables.upper - x)
    residual[:count][distance <= program.size[:count]] = 0.0
    allowed = _UNBALANCED * solution.balanced
    allowed[: len(room)] += room
    # A column without a cost only passes multipliers on, and one that should be zero is some noise.
    largest = np.zeros(len(room))
    np.maximum.at(largest, parts, solution.balanced)
    noise = _NOISE * largest[parts]
    allowed += noise * ((program.cost == 0) & (solution.strongest <= noise))
    return ~(abs(residual) <= allowed)
