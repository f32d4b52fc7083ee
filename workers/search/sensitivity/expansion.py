"""The first-order expansion of a problem at a point, within a small box around that point."""

from __future__ import annotations

from math import inf

import numpy as np

from problems.expressions.codes import CALL, CODES, CONST, FLAT, POW, SELECT, SUM
from problems.expressions.nodes import Nodes, edge_taken, nodes_of
from problems.jit.kernels import Bytes, Floats, Int32s, inline, kernel, signed
from problems.jit.structs import Struct
from problems.model import Problem
from workers.search.tape.operate import slopes

# How a node behaves at the point. `DirectionalExpansion` explains each kind.
SMOOTH, KINK, SWITCH, NORM, STEEP, EDGE = range(6)
# The box's radius, as a share of each variable's size. It is far above the error of a solve, and
# far below the slack of a row that does not bind.
_RADIUS = 1e-4
# A variable near zero is given at most this multiple of the size that the problem's data suggest.
_LEEWAY = 10.0
# A solve leaves at most this much in place of zero, so a larger value shows its variable's size.
_NOISE = 1e-7
NEAR = 0.01  # A node counts as being at a kink if it is within this share of how far it can move.
_ABS, _MIN, _MAX, _SQRT, _HYPOT = (CODES[name] for name in ("abs", "min", "max", "sqrt", "hypot"))
_LT, _LE, _EQ, _NE = (CODES[name] for name in ("lt", "le", "eq", "ne"))
_SIZE_BY_RANGE = 0.01  # a variable near zero takes this share of its range as its size
_WIDEST_RANGE = 100.0  # a wider range says nothing more about a variable's size


class DirectionalExpansion(Struct):
    """The slopes of every node at a point, and how far each node can move within a small box.

    A node's `kind` is one of these:

    SMOOTH  a node whose change is its slopes times its operands' changes
    KINK    an `abs`, `min` or `max` whose pieces meet at the point
    SWITCH  a choice between two branches that meet at the point, and that have the same `base`
    NORM    a root of a sum of squares that are all zero at the point
    STEEP   any other root of zero, whose slope is infinite
    EDGE    a comparison whose sides are equal at the point
    """

    graph: Nodes
    values: Floats
    steepness: float  # the slope of a STEEP node, in multiples of a secant's across the box
    slope: Floats  # for each edge of the graph, the node's derivative by that operand
    slope_change: Floats  # for each edge, how much its slope can change within the box
    kind: Bytes
    varies: Bytes  # whether the node depends on a continuous variable, other than through a step
    size: Floats  # how far the node can move within the box, to first order
    second_order: Floats  # how much further the node can move, to second order
    base: Int32s  # the lowest node whose change determines this node's change, as a multiple
    gain: Floats  # this node's change divided by the change of its base

    def __init__(self, problem: Problem, values: Floats, steepness: float) -> None:
        graph, variables, count = problem.graph, problem.variables, len(problem.graph)
        x, size = values[: len(variables)], np.zeros(count)
        least = _SIZE_BY_RANGE * np.minimum(variables.upper - variables.lower, _WIDEST_RANGE)
        least = np.minimum(least, _LEEWAY * _sizes_by_data(problem, values))
        least = np.where(abs(x) > _NOISE, np.minimum(least, _LEEWAY**2 * abs(x)), least)
        fixed = variables.discrete | (variables.lower == variables.upper)
        size[: len(x)] = np.where(fixed, 0.0, _RADIUS * np.maximum(abs(x), least))
        slope, slope_change = np.zeros((2, len(graph.operand)))
        super().__init__(
            graph=nodes_of(graph), values=values, steepness=steepness, slope=slope,
            slope_change=slope_change, kind=np.zeros(count), varies=size > 0, size=size,
            second_order=np.zeros(count), base=np.arange(count), gain=np.ones(count),
        )  # fmt: skip
        _expand(self)


def _sizes_by_data(problem: Problem, values: Floats) -> Floats:
    """Return the size that the problem's constants suggest for each variable, or infinity.

    At that size, the variable's term is as large as a whole sum that holds both the variable and a
    constant. In `1e6*x - 3`, x is a few millionths whatever its bounds are.
    """
    graph, sizes = problem.graph, np.zeros(len(problem.variables))
    sums = np.flatnonzero(graph.code == SUM)
    owner, terms, weights = graph.terms(sums)
    parts = np.nan_to_num(abs(weights * values[terms]))
    has_constant = np.bincount(owner, parts * (graph.code[terms] == CONST), len(sums)) > 0
    own = has_constant[owner] & (terms < len(sizes)) & (weights != 0)
    totals = np.bincount(owner, parts, len(sums))
    np.maximum.at(sizes, terms[own], totals[owner[own]] / abs(weights[own]))
    return np.where(sizes > 0, sizes, inf)


@kernel
def _expand(expansion: DirectionalExpansion) -> None:
    """Fill in the kind, the slopes and the sizes of every node, operands first."""
    graph = expansion.graph
    for node in range(len(expansion.values)):
        code, first, last = signed(graph.code[node]), graph.first[node], graph.first[node + 1]
        if first == last or code == CALL or not abs(expansion.values[node]) < inf:
            continue
        a, b = graph.operand[first], graph.operand[last - 1]
        if code == SUM:
            for edge in range(first, last):
                expansion.slope[edge] = graph.weight[edge]
        elif code == SELECT:
            expansion.slope[edge_taken(first, last, expansion.values[a])] = 1.0
            expansion.kind[node] = SWITCH * _switches(expansion, node)
        elif code in (_LT, _LE, _EQ, _NE):
            expansion.kind[node] = EDGE * _meet(
                expansion,
                expansion.values[a],
                expansion.values[b],
                expansion.size[a] + expansion.size[b],
            )
        elif not FLAT[code] and code < CONST:
            _differentiate(expansion, node, code)
        _add_up(expansion, node)


@inline
def _meet(expansion: DirectionalExpansion, a: float, b: float, reach: float) -> bool:
    """Return whether two values count as equal, if together they can move by `reach`."""
    return abs(a - b) < NEAR * reach


@inline
def _switches(expansion: DirectionalExpansion, node: int) -> bool:
    """Return whether a `select` node has a kink at the point, like that of a piecewise function.

    Its condition must be a `<` or `<=` with nearly equal operands, and its two branches must have
    nearly equal values. The changes of all four must be multiples of the change of one node.
    """
    graph, first = expansion.graph, expansion.graph.first[node]
    test, yes, no = graph.operand[first], graph.operand[first + 1], graph.operand[first + 2]
    two_way = graph.first[node + 1] - first == 3
    if not two_way or expansion.kind[test] != EDGE or graph.code[test] not in (_LT, _LE):
        return False
    left, right = graph.operand[graph.first[test]], graph.operand[graph.first[test] + 1]
    base = expansion.base[left if expansion.size[left] else right]
    for part in (left, right, yes, no):
        if expansion.size[part] and expansion.base[part] != base:
            return False
    return _meet(
        expansion,
        expansion.values[yes],
        expansion.values[no],
        2 * (expansion.size[yes] + expansion.size[no]),
    )


@inline
def _differentiate(expansion: DirectionalExpansion, node: int, code: int) -> None:
    """Store the derivatives of a node with one or two operands, and classify it at the point.

    Its `kind` records whether it is smooth, at a kink, a norm of zero, or infinitely steep.
    """
    graph, first, last = (
        expansion.graph,
        expansion.graph.first[node],
        expansion.graph.first[node + 1] - 1,
    )
    a, b = graph.operand[first], graph.operand[last]
    value, size_a, size_b = (
        expansion.values[node],
        expansion.size[a],
        expansion.size[b] * (last > first),
    )
    fa, fb, faa, fab, fbb = slopes(code, expansion.values[a], expansion.values[b], value)
    is_root = code == _SQRT or (code == POW and not size_b and 0 < expansion.values[b] < 1)
    if code in (_MIN, _MAX, _ABS):
        other = 0.0 if code == _ABS else expansion.values[b]
        expansion.kind[node] = KINK * _meet(expansion, expansion.values[a], other, size_a + size_b)
    elif code == _HYPOT and _meet(expansion, value, 0.0, size_a + size_b):
        expansion.kind[node], expansion.size[node] = NORM, size_a + size_b
        return
    elif is_root and expansion.values[a] < NEAR**2 * (size_a + expansion.second_order[a]):
        power = 0.5 if code == _SQRT else expansion.values[b]
        if power == 0.5 and size_a < expansion.second_order[a]:
            expansion.kind[node], expansion.size[node] = NORM, expansion.second_order[a] ** 0.5
            return
        secant = (size_a + expansion.second_order[a]) ** (power - 1)
        expansion.kind[node], fa, faa = STEEP, expansion.steepness * secant, 0.0
    expansion.slope[last], expansion.slope_change[last] = (
        fb,
        _times(fab, size_a) + _times(fbb, size_b),
    )
    expansion.slope[first], expansion.slope_change[first] = (
        fa,
        _times(faa, size_a) + _times(fab, size_b),
    )


@inline
def _times(derivative: float, size: float) -> float:
    """Return `abs(derivative) * size`, or 0 if `size` is zero, even for an infinite derivative."""
    return abs(derivative) * size if size else 0.0


@inline
def _add_up(expansion: DirectionalExpansion, node: int) -> None:
    """Compute from its operands how far a node can move when the variables move slightly.

    If the node's change is a multiple of the change of one earlier node, also record that node in
    `base` and the multiple in `gain`.
    """
    graph, kind, base, gain = expansion.graph, expansion.kind[node], -1, 0.0
    first, code = graph.first[node], graph.code[node]
    for edge in range(first + (code == SELECT), graph.first[node + 1] * (not FLAT[code])):
        operand, slope = graph.operand[edge], expansion.slope[edge]
        if not expansion.varies[operand] or (code == SELECT and not slope and kind != SWITCH):
            expansion.slope[edge] = expansion.slope_change[edge] = 0.0
            continue
        expansion.varies[node] = 1
        expansion.size[node] += _times(
            1.0 if kind in (KINK, SWITCH) else slope, expansion.size[operand]
        )
        expansion.second_order[node] += (
            _times(slope, expansion.second_order[operand])
            + 0.5 * expansion.slope_change[edge] * expansion.size[operand]
        )
        if slope and expansion.size[operand]:
            own = signed(expansion.base[operand])
            base = own if base < 0 or base == own else node
            gain += slope * expansion.gain[operand]
    if kind in (SMOOTH, STEEP) and 0 <= base < node:
        expansion.base[node], expansion.gain[node] = base, gain


@kernel
def pass_weights_down(
    expansion: DirectionalExpansion, weight: Floats, weight_change: Floats
) -> None:
    """Propagate the nodes' weights down to their operands, with the slopes' absolute values.

    This is reverse differentiation without cancellation. `weight_change` receives how much each
    weight can change within the box.
    """
    graph = expansion.graph
    for node in range(len(weight) - 1, -1, -1):
        for edge in range(
            graph.first[node], graph.first[node + 1] * (weight[node] + weight_change[node] > 0)
        ):
            operand, slope = graph.operand[edge], abs(expansion.slope[edge])
            slope = 1.0 if expansion.kind[node] in (KINK, SWITCH) else slope
            weight[operand] += weight[node] * slope
            weight_change[operand] += (
                weight_change[node] * slope + weight[node] * expansion.slope_change[edge]
            )


@kernel
def pass_costs_down(expansion: DirectionalExpansion, cost: Floats) -> None:
    """Move the cost of each node that has slopes onto its operands, by the chain rule."""
    graph = expansion.graph
    for node in range(len(cost) - 1, -1, -1):
        first, last = graph.first[node], graph.first[node + 1]
        if cost[node] and first < last and expansion.kind[node] in (SMOOTH, STEEP, EDGE):
            for edge in range(first, last):
                cost[graph.operand[edge]] += cost[node] * expansion.slope[edge]
            cost[node] = 0.0


@kernel
def join_parts(
    expansion: DirectionalExpansion, objective: int, live: Bytes, linked: Bytes, part: Int32s
) -> None:
    """Label in `part` the parts of the problem that do not affect each other near the point.

    On entry, `linked` marks the binding rows. Two nodes are in the same part if a binding row, or a
    nonlinear term of the objective, depends on both. On return, `live` marks every node that the
    objective or a binding row depends on.
    """
    graph, live[objective] = expansion.graph, 1
    for node in range(len(part) - 1, -1, -1):
        live[node] |= linked[node]
        first, last, code = graph.first[node], graph.first[node + 1], graph.code[node]
        linked[node] |= live[node] and code != SUM
        for edge in range(first, last * live[node]):
            operand = graph.operand[edge]
            is_branch = code == SELECT and edge > first and expansion.kind[node] != SWITCH
            condition = expansion.values[graph.operand[first]]
            if is_branch and edge != edge_taken(first, last, condition):
                continue  # this branch is not taken
            live[operand] = 1
            if (
                linked[node]
                and expansion.varies[operand]
                and (expansion.varies[node] or expansion.kind[node] == EDGE)
            ):
                linked[operand], part[_find_root(part, operand)] = 1, _find_root(part, node)
    for node in range(len(part)):
        part[node] = _find_root(part, node)


@inline
def _find_root(part: Int32s, node: int) -> int:
    """Return the representative of a node's part (union-find with path halving)."""
    node = signed(node)
    while part[node] != node:
        part[node] = part[part[node]]
        node = signed(part[node])
    return node
