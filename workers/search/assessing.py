"""Judges how accurate a feasible point is, from the sizes of the problem's values there.

The size of a node is its change under a tiny relative move of all variables, divided by that
relative move. A row's miss is its violation.
"""

from __future__ import annotations

from math import inf

import numpy as np

from problems.expressions.codes import CALL, CONST, JUMPING, MUL, SELECT, SQUARE, SUM, VAR
from problems.expressions.dispatch import operate
from problems.expressions.graph import Graph
from problems.expressions.nodes import Nodes, dependencies, edge_taken, nodes_of
from problems.jit.kernels import Floats, inline, kernel, signed
from problems.model import Problem, Variables
from problems.presolve.submitted import rounding_slack
from workers.search.contract import LARGEST_SCALE, Assessment, RelativeMiss

_MOVE = 1e-8  # the relative move of each variable: about the accuracy of a local solve
_SMALLEST_MOVE = 1e-15  # the smallest relative move, which is about the rounding error
_DISCRETE_MOVE = 1e-14  # the relative move of a discrete variable, which stands for rounding alone
# A sum with a constant, such as a fit's residual, counts as zero only below this share of its
# terms. At a badly conditioned point, the move alone could otherwise excuse any residual.
_LARGEST_RESIDUAL = 1e-4
_SIZE_PER_BOUND = 10.0  # a variable's usual size is at most this many times any nonzero bound
# At this gap, a cost counts as optimal if it is within the move's effect of its bound.
_USUAL_GAP = 1e-5
_ROUNDING = 1e-12  # the rounding error of the cost, as a share of its size
# Violating a row by a share r of its size can lower the cost by this factor times sqrt(r), as a
# share of the cost's size. The square root allows for rows that are tangent to each other.
_GAIN_FACTOR = 10.0
_LOW_COST = -10.0  # only a cost this low can be a sign of an unbounded model
_POLE_CHANGE = 0.01  # the point is near a pole if the move changes the cost by this share
_FAR_OUT = 1e9  # few bounded models have a variable this large
_HUGE_COST = 1e15  # few bounded models have a cost this large in size
_LARGE_MISS = 0.01  # a row is reported if it is violated by this share of its own size
_MOST_REPORTED = 3  # such rows that are reported, the worst first
_HIDDEN_MISS = 1e-13  # the largest violation that rounding can hide, as a share of the row's size
_NOISE = 1e-14  # a violation below this share of the row's size is only rounding error


def assess(problem: Problem, values: Floats, start: Floats | None = None) -> Assessment:
    """Return an `Assessment` of how far the cost at a feasible point can be trusted.

    `values` holds the value of every node at the point. `start` is the starting point, if any. A
    tiny nonzero value in it suggests that the variable has a small unit.
    """
    variables, rows, graph = problem.variables, problem.constraints, problem.graph
    with np.errstate(all="ignore"):
        own_size, reach = abs(values[: len(variables)]), _usual_sizes(variables, start)
        usual = np.maximum(own_size, reach)
        moves, relative_move = _MOVE * usual, _MOVE
        sizes = changes(graph, values, moves, relative_move)
        sizes /= _MOVE
        size, cost = float(sizes[problem.objective]), abs(float(values[problem.objective]))
        misses = np.maximum(rows.lower - values[rows.node], values[rows.node] - rows.upper)
        # A row that seems to hold may be missed by its rounding error.
        hidden = _HIDDEN_MISS * bool((misses > -_HIDDEN_MISS * sizes[rows.node]).any())
        missed = np.flatnonzero(misses > 0)
        nodes, misses = rows.node[missed], misses[missed]
        sides = np.clip(values[nodes], rows.lower[missed], rows.upper[missed])
        share = np.minimum(misses / sizes[nodes], 1.0).max(initial=hidden)
        allowance = max(size, cost) * (_ROUNDING + _GAIN_FACTOR * share**0.5)
        # Proofs allow only for violations within the rounding slack. A larger one may carry the
        # point over a discontinuity, where the cost can be lower by any amount.
        if (misses > rounding_slack(sides)).any() and _has_jumps(problem):
            allowance = inf
        own = _own_sizes(graph, values, nodes, sides, sizes[nodes])
        reported = np.flatnonzero((misses > _LARGE_MISS * own) & (misses > _NOISE * sizes[nodes]))
        reported = reported[np.argsort(-(misses / own)[reported])][:_MOST_REPORTED]
        if cost < LARGEST_SCALE and (share := _share_of_data(problem, values, usual)) < 1:
            relative_move = max(share * _MOVE, _SMALLEST_MOVE)
            moves = np.maximum(relative_move * own_size, share * _MOVE * reach)
            size = float(changes(graph, values, moves, relative_move)[problem.objective]) / _MOVE
    # A cost that is smaller than the move's effect cannot be told from zero.
    effect = size * _MOVE
    is_zero = cost <= effect
    if is_zero:  # confirm it without the discrete variables' moves and the steepest slopes
        moves = np.where(variables.discrete, _DISCRETE_MOVE * usual, moves)
        strict = changes(graph, values, moves, relative_move, _LARGEST_RESIDUAL)
        is_zero = cost <= strict[problem.objective]
    return Assessment(
        min(effect / _USUAL_GAP, LARGEST_SCALE) if is_zero else 0.0,
        float(allowance),
        _is_extreme(problem, values, effect),
        tuple(RelativeMiss(int(missed[i]), float(misses[i]), float(own[i])) for i in reported),
    )


def _usual_sizes(variables: Variables, start: Floats | None) -> Floats:
    """Return the size that each variable is taken to have where its value is near zero.

    The size is 1, unless a tiny bound or start value suggests a smaller unit.
    """
    ends = abs(np.array([variables.lower, variables.upper]))
    reach = np.minimum(
        ends.max(axis=0), np.where(ends > 0, _SIZE_PER_BOUND * ends, 1.0).min(axis=0)
    )
    if start is not None:
        reach = np.where((start != 0) & (abs(start) < _MOVE**0.5), abs(start), reach)
    return np.minimum(reach, 1.0)  # type: ignore[no-any-return]


def _share_of_data(problem: Problem, values: Floats, usual: Floats) -> float:
    """Return the ratio of the objective's constants to the effect of variables of `usual` size.

    A ratio below 1 shows that the usual sizes are too large. For example, in a fit to currents of
    nanoamperes, the residuals' constants are all tiny beside the effect of an amplitude of 1.
    """
    graph = problem.graph
    effects = changes(graph, values, _MOVE * usual, 0.0) / _MOVE
    sums = np.flatnonzero(dependencies(graph, np.array([problem.objective])) & (graph.code == SUM))
    owner, terms, weights = graph.terms(sums)
    constants = np.bincount(
        owner, weights * values[terms] * (graph.code[terms] == CONST), len(sums)
    )
    informative = (constants != 0) & (effects[sums] > 0)
    if not informative.any():
        return 1.0
    return float(abs(constants[informative]).sum() / effects[sums[informative]].sum())


def _is_extreme(problem: Problem, values: Floats, effect: float) -> bool:
    """Return whether the point has a very low cost, and lies near a pole or very far out."""
    variables, cost = problem.variables, problem.sense * values[problem.objective]
    if cost > _LOW_COST:
        return False
    x = values[: len(variables)]
    furthest = abs(x[np.isinf(np.where(x > 0, variables.upper, variables.lower))]).max(initial=0.0)
    return bool(
        effect > -_POLE_CHANGE * cost or furthest > (1.0 if cost < -_HUGE_COST else _FAR_OUT)
    )


def _has_jumps(problem: Problem) -> bool:
    code = problem.graph.code
    jumping = JUMPING[code] | (code == SELECT) | (code == CALL)
    return bool(problem.variables.discrete.any() or jumping.any())


def _own_sizes(
    graph: Graph, values: Floats, nodes: np.ndarray, sides: Floats, sizes: Floats
) -> Floats:
    """Return the size of each row in `nodes`, against which its violation is judged.

    A row with a nonzero constant or limit is as large as its largest term or limit. In any other
    row all terms may be near zero, so its size is at least a share of how far it can vary
    (`sizes`).
    """
    owner, terms, weights = graph.terms(nodes)
    parts, largest = abs(weights * values[terms]), abs(sides)
    constant = (sides != 0) | (
        np.bincount(owner, parts * (graph.code[terms] == CONST), len(nodes)) > 0
    )
    np.maximum.at(largest, owner, parts)
    return np.where(constant, largest, np.maximum(largest, _LARGE_MISS * sizes))


def changes(
    graph: Graph, values: Floats, moves: Floats, share: float, limit: float = inf
) -> Floats:
    """Return the most by which each node can change, if no discontinuity is crossed.

    Each variable moves by its entry of `moves`, and each operation has the relative error `share`.
    A sum that has a constant changes by at most `limit` times the total size of its terms.
    """
    change = np.zeros(len(graph))
    change[: len(moves)] = moves
    _spread(nodes_of(graph), values, change, share, limit)
    return change


@kernel
def _spread(graph: Nodes, values: Floats, change: Floats, share: float, limit: float) -> None:
    """Propagate the variables' entries of `change` forward to all other nodes."""
    for node in range(len(values)):
        code, first, last = signed(graph.code[node]), graph.first[node], graph.first[node + 1]
        if code == VAR:
            continue
        total = share * abs(values[node])
        if code == SUM:
            total, terms, has_constant = 0.0, 0.0, False
            for edge in range(first, last):
                term, weight = graph.operand[edge], abs(graph.weight[edge])
                total += weight * change[term]
                terms += weight * abs(values[term])
                has_constant |= graph.code[term] == CONST and values[term] != 0
            if has_constant:
                total = min(total, limit * terms)
        elif code == SELECT:
            total = change[graph.operand[edge_taken(first, last, values[graph.operand[first]])]]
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
    """Return the largest finite change of an operation when its operands move either way."""
    most = 0.0
    for sign in (1.0, -1.0):
        difference = abs(operate(code, a + sign * move_a, b + sign * move_b) - value)
        most = difference if most < difference < inf else most
    return most
