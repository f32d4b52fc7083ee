"""What the size of a problem's values at a feasible point says about that point."""

from __future__ import annotations

from math import inf

import numpy as np

from problems.expressions.codes import CALL, CONST, JUMPING, MUL, SELECT, SQUARE, SUM, VAR
from problems.expressions.dispatch import operate
from problems.expressions.graph import Graph
from problems.expressions.nodes import Nodes, beneath, nodes_of
from problems.jit.kernels import Floats, inline, kernel, signed
from problems.model import Problem, Variables
from problems.presolve.submitted import rounding_slack
from workers.search.contract import LARGEST_SCALE, Assessment, RelativeMiss

_DIGITS = 1e-8  # the share of each variable by which it is moved: about what a local solve resolves
_LAST_DIGITS = 1e-15  # the least such share, which rounding alone amounts to
_LEEWAY = 10.0  # a variable is taken to be at most so many times the size of its bounds
_USUAL_GAP = 1e-5  # with this gap, a cost within that move's effect of its bound is optimal
_ROUNDING = 1e-12  # of a cost's size: what evaluating it in floating point can take off
# Missing a row by a share r of its size can gain this times the root of r, as a share of the cost's
# size. The root allows for rows that only touch each other.
_LEANING = 10.0
# A cost below the first number is beside a pole if so small a move changes it by the second share.
_DEEP, _VOLATILE = -10.0, 0.01
_FAR_OUT, _VAST = 1e9, 1e15  # a variable and a cost that few bounded models reach
_STRAINED, _MOST_STRAINED = 0.01, 3  # the share of its size that a row is missed by; rows to name
_UNSEEN = 1e-13  # of a row's size: the most by which rounding can hide a miss
_NOISE = 1e-14  # of a row's size: a miss that is only rounding


def assess(problem: Problem, values: Floats, start: Floats | None = None) -> Assessment:
    """`values` are those of the nodes at a feasible point."""
    variables, rows, graph = problem.variables, problem.constraints, problem.graph
    with np.errstate(all="ignore"):
        own_size, reach = abs(values[: len(variables)]), _usual_sizes(variables, start)
        usual = np.maximum(own_size, reach)
        sizes = changes(graph, values, _DIGITS * usual, _DIGITS) / _DIGITS
        size, cost = float(sizes[problem.objective]), abs(float(values[problem.objective]))
        misses = np.maximum(rows.lower - values[rows.node], values[rows.node] - rows.upper)
        # A row that seems to hold may be missed by its rounding error.
        unseen = _UNSEEN * bool((misses > -_UNSEEN * sizes[rows.node]).any())
        missed = np.flatnonzero(misses > 0)
        nodes, misses = rows.node[missed], misses[missed]
        sides = np.clip(values[nodes], rows.lower[missed], rows.upper[missed])
        share = np.minimum(misses / sizes[nodes], 1.0).max(initial=unseen)
        allowance = max(size, cost) * (_ROUNDING + _LEANING * share**0.5)
        # Beyond what every proof allows, the tolerance may carry a point over a jump.
        if (misses > rounding_slack(sides)).any() and _has_jumps(problem):
            allowance = inf
        own = _own_sizes(graph, values, nodes, sides, sizes[nodes])
        strained = np.flatnonzero((misses > _STRAINED * own) & (misses > _NOISE * sizes[nodes]))
        strained = strained[np.argsort(-(misses / own)[strained])][:_MOST_STRAINED]
        if cost < LARGEST_SCALE and (share := _share_of_data(problem, values, usual)) < 1:
            digits = max(share * _DIGITS, _LAST_DIGITS)
            moves = np.maximum(digits * own_size, share * _DIGITS * reach)
            size = float(changes(graph, values, moves, digits)[problem.objective]) / _DIGITS
    # A cost within that move's effect of zero cannot be told from zero.
    effect = size * _DIGITS
    return Assessment(
        min(effect / _USUAL_GAP, LARGEST_SCALE) if cost <= effect else 0.0,
        float(allowance),
        _is_extreme(problem, values, effect),
        tuple(RelativeMiss(int(missed[i]), float(misses[i]), float(own[i])) for i in strained),
    )


def _usual_sizes(variables: Variables, start: Floats | None) -> Floats:
    """Return the size that each variable is taken to have where its value is near zero.

    That is 1, unless a tiny bound or start tells of a smaller unit.
    """
    ends = abs(np.array([variables.lower, variables.upper]))
    reach = np.minimum(ends.max(axis=0), np.where(ends > 0, _LEEWAY * ends, 1.0).min(axis=0))
    if start is not None:
        reach = np.where((start != 0) & (abs(start) < _DIGITS**0.5), abs(start), reach)
    return np.minimum(reach, 1.0)  # type: ignore[no-any-return]


def _share_of_data(problem: Problem, values: Floats, usual: Floats) -> float:
    """Return by what factor the objective's data shows moves of these sizes to be too large.

    A fit to currents of nanoamperes has residuals whose constants are all tiny beside the effect of
    an amplitude of 1.
    """
    graph = problem.graph
    effects = changes(graph, values, _DIGITS * usual, 0.0) / _DIGITS
    sums = np.flatnonzero(beneath(graph, np.array([problem.objective])) & (graph.code == SUM))
    owner, terms, weights = graph.terms(sums)
    constants = np.bincount(
        owner, weights * values[terms] * (graph.code[terms] == CONST), len(sums)
    )
    telling = (constants != 0) & (effects[sums] > 0)
    if not telling.any():
        return 1.0
    return float(abs(constants[telling]).sum() / effects[sums[telling]].sum())


def _is_extreme(problem: Problem, values: Floats, effect: float) -> bool:
    variables, cost = problem.variables, problem.sense * values[problem.objective]
    if cost > _DEEP:
        return False
    x = values[: len(variables)]
    furthest = abs(x[np.isinf(np.where(x > 0, variables.upper, variables.lower))]).max(initial=0.0)
    return bool(effect > -_VOLATILE * cost or furthest > (1.0 if cost < -_VAST else _FAR_OUT))


def _has_jumps(problem: Problem) -> bool:
    code = problem.graph.code
    jumping = JUMPING[code] | (code == SELECT) | (code == CALL)
    return bool(problem.variables.discrete.any() or jumping.any())


def _own_sizes(
    graph: Graph, values: Floats, nodes: np.ndarray, sides: Floats, sizes: Floats
) -> Floats:
    """A row with a constant is as large as its largest term. Another is no smaller than a share
    of how far it can vary, since all of its terms may be near zero."""
    owner, terms, weights = graph.terms(nodes)
    parts, largest = abs(weights * values[terms]), abs(sides)
    constant = (sides != 0) | (
        np.bincount(owner, parts * (graph.code[terms] == CONST), len(nodes)) > 0
    )
    np.maximum.at(largest, owner, parts)
    return np.where(constant, largest, np.maximum(largest, _STRAINED * sizes))


def changes(graph: Graph, values: Floats, moves: Floats, share: float) -> Floats:
    """Return by how much each node can change, at most, while no step is crossed.

    Each variable moves by its entry of `moves`, and each operation errs by this share.
    """
    change = np.zeros(len(graph))
    change[: len(moves)] = moves
    _spread(nodes_of(graph), values, change, share)
    return change


@kernel
def _spread(graph: Nodes, values: Floats, change: Floats, share: float) -> None:
    for node in range(len(values)):
        code, first, last = signed(graph.code[node]), graph.first[node], graph.first[node + 1]
        if code == VAR:
            continue
        total = share * abs(values[node])
        if code == SUM:
            total = 0.0
            for edge in range(first, last):
                total += abs(graph.weight[edge]) * change[graph.operand[edge]]
        elif code == SELECT:
            total = change[graph.operand[first + (1 if values[graph.operand[first]] else 2)]]
        elif code == CALL:
            total = share * max(abs(values[node]), 1.0)
        elif code != CONST and not JUMPING[code]:
            a, b = graph.operand[first], graph.operand[last - 1]
            if code in (MUL, SQUARE):
                total += (abs(values[a]) + change[a]) * change[b] + abs(values[b]) * change[a]
            else:
                total += _effect(code, values[node], values[a], values[b], change[a], 0.0)
                if last - first > 1:
                    total += _effect(code, values[node], values[a], values[b], 0.0, change[b])
        change[node] = total if total < inf else 0.0  # as in a branch that is not taken


@inline
def _effect(code: int, value: float, a: float, b: float, move_a: float, move_b: float) -> float:
    most = 0.0
    for sign in (1.0, -1.0):
        difference = abs(operate(code, a + sign * move_a, b + sign * move_b) - value)
        most = difference if most < difference < inf else most
    return most
