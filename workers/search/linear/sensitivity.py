"""The duals of a point: those of the problem's linearisation, within a small box around it.

That program has a column for each node. It needs no guess at which constraints bind, and its
optimum tells whether the point is stationary at all (Fletcher and Sainz de la Maza 1989).
"""

from __future__ import annotations

from math import inf

import highspy
import numpy as np

from problems.expressions.codes import CALL, CODES, CONST, LOOKUP, SELECT, SUM
from problems.expressions.nodes import Nodes, nodes_of
from problems.jit.kernels import Floats, kernel, signed
from problems.model import Problem
from workers.search.linear import gate
from workers.search.linear.program import Draft, Program
from workers.search.tape.operate import slopes

_RADIUS = 1e-4  # of each variable's size: far above a solve's error, and far below a slack
_STATIONARY = 2e-3  # of what the box could gain, were no term to cancel another
_SECONDS = 5.0
_OPTIONS: dict[str, bool | float] = {
    "output_flag": False, "threads": 1, "time_limit": _SECONDS, "small_matrix_value": 1e-12,
    "dual_feasibility_tolerance": 1e-10,
}  # fmt: skip
_ABS, _MIN, _MAX = (CODES[name] for name in ("abs", "min", "max"))


def duals(problem: Problem, values: Floats) -> Floats | None:
    """For each constraint, the objective's change for each unit by which its bounds rise.

    `values` are those of the nodes at a feasible point. None unless that is a local optimum for
    its discrete variables.
    """
    graph, variables, rows = problem.graph, problem.variables, problem.constraints
    if graph.calls:
        return None
    x, size, slope = values[: len(variables)], np.zeros(len(graph)), np.zeros(len(graph.operand))
    least = 0.01 * np.minimum(variables.upper - variables.lower, 100.0)
    size[: len(x)] = np.where(variables.discrete, 0.0, _RADIUS * np.maximum(abs(x), least))
    _linearise(nodes_of(graph), values, slope, size)
    if not (scale := size[problem.objective]) or not len(rows):
        return np.zeros(len(rows))
    if not np.isfinite(size).all():
        return None
    unit = np.where(size > 0, size, 1.0)
    lower, upper = (np.where(size > 0, end, 0.0) for end in (-inf, inf))
    lower[: len(x)] = np.maximum(variables.lower - x, -size[: len(x)]) / unit[: len(x)]
    upper[: len(x)] = np.minimum(variables.upper - x, size[: len(x)]) / unit[: len(x)]
    cost = np.zeros(len(graph))
    cost[problem.objective] = problem.sense
    draft = Draft(lower, upper, np.zeros(len(graph), bool), cost)
    moving = np.flatnonzero(size[rows.node])
    at, ones = rows.node[moving], np.ones(len(moving))
    below, above = ((side[moving] - values[at]) / unit[at] for side in (rows.lower, rows.upper))
    shift = np.clip(0.0, below, above)  # a row that is missed by a little binds where it is
    draft.sparse_rows(np.arange(len(at)), at, ones, below - shift, above - shift)
    _tie_nodes(draft, problem, values, slope, size)
    if (solved := _solve(draft.program(cost))) is None:
        return None
    noise = _RADIUS * 1e-5 * max(abs(values[problem.objective]), 1e-3)
    if -solved[0] * scale > _STATIONARY * scale + noise:
        return None
    found, y = np.zeros(len(rows)), solved[1][: len(at)]
    found[moving] = np.where(abs(y) > 1e-9, problem.sense * y * scale / unit[at], 0.0)
    return found


def _tie_nodes(draft: Draft, problem: Problem, values: Floats, slope: Floats, size: Floats) -> None:
    """Each node follows its operands. At a kink it lies beyond both of its pieces."""
    graph = problem.graph
    inner = np.flatnonzero((size > 0) & (np.diff(graph.first) > 0))
    bent = inner[np.isin(graph.code[inner], (_ABS, _MIN, _MAX))]
    a, b = graph.operand[graph.first[bent]], graph.operand[graph.first[bent + 1] - 1]
    other = np.where(graph.code[bent] == _ABS, -1.0, 1.0)
    near = abs(values[a] - other * values[b]) < 0.1 * size[bent]
    bent, side = bent[near], np.where(graph.code[bent[near]] == _MIN, -1.0, 1.0)
    for piece, sign in ((a[near], 1.0), (b[near], other[near])):
        gap = side * (sign * values[piece] - values[bent]) / size[bent]
        draft.rows([(bent, side), (piece, -side * sign * size[piece] / size[bent])], gap, inf)
    smooth, row = np.setdiff1d(inner, bent), np.full(len(graph), -1)
    row[smooth] = own = np.arange(len(smooth))
    owner = np.repeat(np.arange(len(graph)), np.diff(graph.first))
    edges = np.flatnonzero((row[owner] >= 0) & (size[graph.operand] > 0))
    owner, operand, zeros = owner[edges], graph.operand[edges], np.zeros(len(smooth))
    weights = np.append(slope[edges] * size[operand] / size[owner], zeros - 1)
    draft.sparse_rows(np.append(row[owner], own), np.append(operand, smooth), weights, zeros, zeros)


def _solve(program: Program) -> tuple[float, Floats] | None:
    highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    highs.addVars(len(program.cost), program.lower, program.upper)
    highs.changeColsCost(
        len(program.cost), np.arange(len(program.cost), dtype=np.int32), program.cost
    )
    highs.addRows(
        len(program.row_lower), program.row_lower, program.row_upper, len(program.column),
        program.start[:-1].astype(np.int32), program.column.astype(np.int32), program.coefficient,
    )  # fmt: skip
    gate.run(highs)
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    return highs.getInfo().objective_function_value, np.array(highs.getSolution().row_dual)


@kernel
def _linearise(graph: Nodes, values: Floats, slope: Floats, size: Floats) -> None:
    """Each edge's slope, and how far each node can move while the variables keep to their sizes."""
    for node in range(len(values)):
        code, first, last = signed(graph.code[node]), graph.first[node], graph.first[node + 1]
        if code == SUM:
            for edge in range(first, last):
                slope[edge] = graph.weight[edge]
        elif code == SELECT:
            slope[first + (1 if values[graph.operand[first]] else 2)] = 1.0
        elif CALL < code < CONST and code != LOOKUP:
            a, b = values[graph.operand[first]], values[graph.operand[last - 1]]
            found = slopes(code, a, b, values[node])
            slope[last - 1] = found[1]
            slope[first] = found[0]
        for edge in range(first, last):
            moves = size[graph.operand[edge]]
            if moves:
                kinked = code in (_MIN, _MAX)
                size[node] += moves * (1.0 if kinked else abs(slope[edge]))
        if not abs(values[node]) < inf or size[node] != size[node]:  # in a branch that is not taken
            size[node] = 0.0
