"""The duals of a feasible point. Each dual is checked, and is NaN if it cannot be determined.

The check is that the multipliers balance the cost of every variable, to within a share of that
variable's own terms. So a small dual is not lost beside a large cost. The problem is split into
parts that do not affect each other near the point. Where the check fails, the point is not a local
optimum of that part, and only the rows of that part have no dual.
"""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np

from problems.evaluation.check import node_values
from problems.expressions.graph import Flags, IndexArray
from problems.expressions.nodes import dependents
from problems.jit.kernels import Floats
from problems.model import Problem
from workers.search.sensitivity.expansion import (
    STEEP,
    DirectionalExpansion,
    join_parts,
    pass_weights_down,
)
from workers.search.sensitivity.program import DualSolution, LocalProgram

_SECONDS = 5.0  # the time limit for one series of linear programs
_MOST_ROUNDS = 60  # the most linear programs in that series
_UNBALANCED = 1e-3  # the share of a variable's cost terms that the multipliers may leave over
_ACCURACY = 0.01  # how far the point may be from the optimum, as a share of the expansion's box
_ROUNDING = 1e-11  # the rounding error of the objective's slope, as a share of its terms' sizes
_NOISE = 1e-10  # the rounding error of a part's multipliers, as a share of its largest term
# A solve may leave a variable this far from its bound, as a share of the largest variable.
_SLIGHT = 1e-6
# The largest cost that HiGHS is given. A part's smallest cost is scaled to 1, if this limit allows.
_LARGEST_COST = 1e7
# An infinite slope is replaced by each of these multiples of a secant's slope in turn. A dual that
# differs between the two is infinite.
_LOW_STEEPNESS = 100.0
_HIGH_STEEPNESS = 1600.0
# A row is degenerate if its slope changes by more than this share between the point and its side.
_DEGENERATE = 0.01
_NORM_TOLERANCE = 1e-4  # of a norm's size: a smaller underestimate is not worth another tangent


class _Prices(NamedTuple):
    """The duals at a point, and what their check has shown."""

    duals: Floats  # for each row, the change of the minimised cost per unit of its side
    stationary: bool  # whether the check holds in every part of the problem
    steep: bool  # whether some slope is infinite
    # The nodes' values at a nearby point that may be stationary.
    nearby_values: Floats | None = None


def duals(problem: Problem, values: Floats) -> Floats:
    """Return, for each constraint, the objective's change per unit by which its sides rise.

    `values` are the nodes' values at a feasible point. The discrete variables are held fixed.
    """
    if problem.graph.calls:
        return np.full(len(problem.constraints), np.nan)
    found = _prices(problem, values, _LOW_STEEPNESS, hold_steps=True)
    if found.nearby_values is not None:
        values = found.nearby_values
        found = _prices(problem, values, _LOW_STEEPNESS, hold_steps=True)
    if found.steep:
        other = _prices(problem, values, _HIGH_STEEPNESS, hold_steps=True).duals
        found.duals[~np.isclose(found.duals, other, rtol=_UNBALANCED, atol=0)] = np.nan
    return problem.sense * found.duals


def is_stationary(problem: Problem, values: Floats) -> bool:
    """Return whether no small move improves the point, to first order and across any kink."""
    return _prices(problem, values, _HIGH_STEEPNESS, hold_steps=False).stationary


@np.errstate(all="ignore")
def _prices(problem: Problem, values: Floats, steepness: float, hold_steps: bool) -> _Prices:
    """Return the duals from the problem's linearisation at a point, and whether it is stationary.

    A dual is NaN if it cannot be determined, as when the multipliers fail to balance the
    objective's gradient. With `hold_steps`, no discontinuous operator, such as a comparison or
    `floor`, may change its value.
    """
    rows, graph, count = problem.constraints, problem.graph, len(problem.variables)
    expansion, found = DirectionalExpansion(problem, values, steepness), np.zeros(len(rows))
    slack = np.minimum(values[rows.node] - rows.lower, rows.upper - values[rows.node])
    binding = np.flatnonzero(
        (slack <= (expansion.size + expansion.second_order)[rows.node])
        & (expansion.varies[rows.node] > 0)
    )
    live, linked = np.zeros((2, len(graph)), np.uint8)
    linked[rows.node[binding]], part = 1, np.arange(len(graph), dtype=np.int32)
    join_parts(expansion, problem.objective, live, linked, part)
    solution = None
    if np.isfinite(expansion.size[live > 0]).all():
        program = LocalProgram(problem, expansion, binding, live > 0, hold_steps)
        parts = np.append(
            part, [part[terms[0][0]] if terms else 0 for terms in program.crossings]
        ).astype(int)
        solution = _solved(
            program, _cost_scales(program, parts, _explained_residuals(problem, expansion, found))
        )
    if solution is None:
        return _Prices(found + np.nan, False, False)
    found[binding] = solution.duals
    failed = np.zeros(len(graph), bool)
    explained = _explained_residuals(problem, expansion, found)
    unbalanced = _unbalanced(problem, program, solution, values, explained, parts)
    failed[parts[unbalanced]] = True
    failed = failed[part] & (np.arange(len(graph)) < count)
    # Where a row only touches its side, as x**2 <= 0 does, the dual depends on the tolerance.
    touches = (
        abs(slack) * expansion.second_order[rows.node]
        > _DEGENERATE * expansion.size[rows.node] ** 2
    )
    found[dependents(graph, failed)[rows.node] | (touches & (found != 0))] = np.nan
    nearby_values = _on_bounds(
        problem, expansion, binding, (solution.residual * unbalanced)[:count]
    )
    return _Prices(
        found, not failed.any(), bool((expansion.kind[live > 0] == STEEP).any()), nearby_values
    )


def _on_bounds(
    problem: Problem, expansion: DirectionalExpansion, binding: IndexArray, costs: Floats
) -> Floats | None:
    """Return the nodes' values with each variable on the bound that its cost pushes it to.

    Among flows of a million, a solve may leave a flow at 0.001 that belongs at zero. Returns None
    unless the moves are slight, both compared with the other variables and for each binding row.
    """
    variables, x, rows = problem.variables, expansion.values[: len(costs)], problem.constraints
    moved = np.where(costs > 0, variables.lower, np.where(costs < 0, variables.upper, x))
    moved = np.where(abs(moved - x) <= _SLIGHT * abs(x).max(initial=0.0), moved, x)
    if (moved == x).all():
        return None
    values = node_values(problem.graph, moved)
    nodes = np.append(rows.node[binding], problem.objective)
    holds = (rows.lower <= values[rows.node]) & (values[rows.node] <= rows.upper)
    holds[binding] = True
    slight = abs(values - expansion.values)[nodes] <= _ACCURACY * expansion.size[nodes]
    return values if holds.all() and slight.all() else None


def _explained_residuals(
    problem: Problem, expansion: DirectionalExpansion, duals: Floats
) -> Floats:
    """Return, for each node, how large a reduced cost can be due to numerical error alone.

    The error comes from rounding, and from the point being slightly away from the exact optimum.
    """
    weight, weight_change = np.zeros((2, len(problem.graph)))
    np.add.at(weight, problem.constraints.node, abs(duals))
    weight[problem.objective] += 1.0
    pass_weights_down(expansion, weight, weight_change)
    return np.nan_to_num((_ACCURACY * weight_change + _ROUNDING * weight) * expansion.size)


def _cost_scales(program: LocalProgram, parts: IndexArray, explained: Floats) -> Floats:
    """Return a factor for each column's cost, to bring the costs into a range that suits HiGHS.

    `parts` labels the independent subproblems. All columns of one subproblem get the same factor.
    """
    costs = abs(program.cost)
    real = costs > np.append(explained, np.zeros(len(costs) - len(explained)))
    largest, smallest = np.zeros(len(explained)), np.full(len(explained), np.inf)
    np.maximum.at(largest, parts, costs)
    np.minimum.at(smallest, parts[real], costs[real])
    scale = 1 / np.clip(smallest, largest / _LARGEST_COST, largest)
    return np.where(largest > 0, scale, 1.0)[parts]


def _solved(program: LocalProgram, scale: Floats) -> DualSolution | None:
    """Return the program's solution, or None if it has none within the limits.

    The program is corrected and solved again for as long as it gains by overestimating a concave
    kink or by underestimating a norm.
    """
    end, first = time.monotonic() + _SECONDS, len(program.size) - len(program.crossings)
    solution = None
    for _ in range(_MOST_ROUNDS):
        if (seconds := end - time.monotonic()) <= 0 or not (
            solution := program.solve(scale, seconds)
        ):
            break
        gains = solution.residual < -_UNBALANCED * solution.term_sizes
        concave = [n for n in np.flatnonzero(gains[first:]).tolist() if n not in program.sides]
        program.sides.update(dict.fromkeys(concave, -1.0))
        rows = len(program.extra)
        for node, members in program.norms:
            steps = np.array([weight * solution.steps[member] for member, weight in members])
            if (length := np.linalg.norm(steps)) > solution.steps[
                node
            ] + _NORM_TOLERANCE * program.size[node]:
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
    explained: Floats,
    parts: IndexArray,
) -> Flags:
    """Return which columns have a cost that neither a multiplier nor a bound accounts for."""
    variables, residual = problem.variables, solution.residual.copy()
    count, x = len(variables), values[: len(variables)]
    distance = np.where(residual[:count] > 0, x - variables.lower, variables.upper - x)
    residual[:count][distance <= program.size[:count]] = 0.0
    allowed = _UNBALANCED * solution.term_sizes
    allowed[: len(explained)] += explained
    # A column without a cost only passes multipliers on. If all of them are as small as rounding
    # noise, they should be zero, and the column's residual is ignored.
    largest = np.zeros(len(explained))
    np.maximum.at(largest, parts, solution.term_sizes)
    noise = _NOISE * largest[parts]
    allowed += noise * ((program.cost == 0) & (solution.largest_term <= noise))
    return ~(abs(residual) <= allowed)
