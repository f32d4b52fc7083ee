"""The first-order expansion of a problem at a point, within a small box around that point."""

from __future__ import annotations

from math import inf

import numpy as np

from problems.expressions.codes import CALL, CODES, CONST, FLAT, POW, SELECT, SUM
from problems.expressions.nodes import Nodes, nodes_of
from problems.jit.kernels import Bytes, Floats, Int32s, inline, kernel, signed
from problems.jit.structs import Struct
from problems.model import Problem
from workers.search.tape.operate import slopes

SMOOTH, KINK, SWITCH, NORM, STEEP, EDGE = range(
    6
)  # what a node is at the point: see `DirectionalExpansion`
_RADIUS = 1e-4  # of each variable's size: far above a solve's error, and far below a slack
_LEEWAY = 10.0  # a variable near zero is at most so many times the size that the data gives it
_NOISE = 1e-7  # a solve leaves no more of a zero, so a larger value tells of its variable's size
NEAR = 0.01  # of how far a node can move: the distance at which it counts as being at a kink
_ABS, _MIN, _MAX, _SQRT, _HYPOT = (CODES[name] for name in ("abs", "min", "max", "sqrt", "hypot"))
_LT, _LE, _EQ, _NE = (CODES[name] for name in ("lt", "le", "eq", "ne"))


class DirectionalExpansion(Struct):
    """A node's `kind` is one of these:

    SMOOTH  it follows its operands by its slopes
    KINK    an `abs`, `min` or `max` whose pieces meet here
    SWITCH  a choice between two branches that meet here, and that follow the same base
    NORM    a root of squares that are all zero here
    STEEP   another root of zero, whose slope is infinite
    EDGE    a comparison whose sides are equal here
    """

    graph: Nodes
    values: Floats
    steepness: float  # the slope of a STEEP node, in multiples of a secant's across the box
    slope: Floats  # of each edge
    bend: Floats  # of each edge: how much its slope can change within the box
    kind: Bytes
    varies: Bytes  # whether the node depends on a continuous variable, other than through a step
    size: Floats  # how far it can move, to first order
    curve: Floats  # how much further, to second order
    base: Int32s  # the lowest node that its change is a multiple of
    gain: Floats  # that multiple

    def __init__(self, problem: Problem, values: Floats, steepness: float) -> None:
        graph, variables, count = problem.graph, problem.variables, len(problem.graph)
        x, size = values[: len(variables)], np.zeros(count)
        least = 0.01 * np.minimum(variables.upper - variables.lower, 100.0)
        least = np.minimum(least, _LEEWAY * _sizes_by_data(problem, values))
        least = np.where(abs(x) > _NOISE, np.minimum(least, _LEEWAY**2 * abs(x)), least)
        fixed = variables.discrete | (variables.lower == variables.upper)
        size[: len(x)] = np.where(fixed, 0.0, _RADIUS * np.maximum(abs(x), least))
        slope, bend = np.zeros((2, len(graph.operand)))
        super().__init__(
            graph=nodes_of(graph), values=values, steepness=steepness, slope=slope, bend=bend,
            kind=np.zeros(count), varies=size > 0, size=size, curve=np.zeros(count),
            base=np.arange(count), gain=np.ones(count),
        )  # fmt: skip
        _expand(self)


def _sizes_by_data(problem: Problem, values: Floats) -> Floats:
    """Return the size at which each variable is as large as the sums with a constant that it is in.

    In `1e6*x - 3`, x is a few millionths whatever its bounds are. Without such a sum, the size is
    infinite.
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
def _expand(e: DirectionalExpansion) -> None:
    graph = e.graph
    for node in range(len(e.values)):
        code, first, last = signed(graph.code[node]), graph.first[node], graph.first[node + 1]
        if first == last or code == CALL or not abs(e.values[node]) < inf:
            continue
        a, b = graph.operand[first], graph.operand[last - 1]
        if code == SUM:
            for edge in range(first, last):
                e.slope[edge] = graph.weight[edge]
        elif code == SELECT:
            e.slope[first + (1 if e.values[a] else 2)] = 1.0
            e.kind[node] = SWITCH * _switches(e, node)
        elif code in (_LT, _LE, _EQ, _NE):
            e.kind[node] = EDGE * _meet(e, e.values[a], e.values[b], e.size[a] + e.size[b])
        elif not FLAT[code] and code < CONST:
            _differentiate(e, node, code)
        _add_up(e, node)


@inline
def _meet(e: DirectionalExpansion, a: float, b: float, reach: float) -> bool:
    return abs(a - b) < NEAR * reach


@inline
def _switches(e: DirectionalExpansion, node: int) -> bool:
    graph, first = e.graph, e.graph.first[node]
    test, yes, no = graph.operand[first], graph.operand[first + 1], graph.operand[first + 2]
    if e.kind[test] != EDGE or graph.code[test] not in (_LT, _LE):
        return False
    left, right = graph.operand[graph.first[test]], graph.operand[graph.first[test] + 1]
    base = e.base[left if e.size[left] else right]
    for part in (left, right, yes, no):
        if e.size[part] and e.base[part] != base:
            return False
    return _meet(e, e.values[yes], e.values[no], 2 * (e.size[yes] + e.size[no]))


@inline
def _differentiate(e: DirectionalExpansion, node: int, code: int) -> None:
    graph, first, last = e.graph, e.graph.first[node], e.graph.first[node + 1] - 1
    a, b = graph.operand[first], graph.operand[last]
    value, size_a, size_b = e.values[node], e.size[a], e.size[b] * (last > first)
    fa, fb, faa, fab, fbb = slopes(code, e.values[a], e.values[b], value)
    is_root = code == _SQRT or (code == POW and not size_b and 0 < e.values[b] < 1)
    if code in (_MIN, _MAX, _ABS):
        other = 0.0 if code == _ABS else e.values[b]
        e.kind[node] = KINK * _meet(e, e.values[a], other, size_a + size_b)
    elif code == _HYPOT and _meet(e, value, 0.0, size_a + size_b):
        e.kind[node], e.size[node] = NORM, size_a + size_b
        return
    elif is_root and e.values[a] < NEAR**2 * (size_a + e.curve[a]):
        power = 0.5 if code == _SQRT else e.values[b]
        if power == 0.5 and size_a < e.curve[a]:
            e.kind[node], e.size[node] = NORM, e.curve[a] ** 0.5
            return
        secant = (size_a + e.curve[a]) ** (power - 1)
        e.kind[node], fa, faa = STEEP, e.steepness * secant, 0.0
    e.slope[last], e.bend[last] = fb, _times(fab, size_a) + _times(fbb, size_b)
    e.slope[first], e.bend[first] = fa, _times(faa, size_a) + _times(fab, size_b)


@inline
def _times(derivative: float, size: float) -> float:
    return abs(derivative) * size if size else 0.0


@inline
def _add_up(e: DirectionalExpansion, node: int) -> None:
    graph, kind, base, gain = e.graph, e.kind[node], -1, 0.0
    first, code = graph.first[node], graph.code[node]
    for edge in range(first + (code == SELECT), graph.first[node + 1] * (not FLAT[code])):
        operand, slope = graph.operand[edge], e.slope[edge]
        if not e.varies[operand] or (code == SELECT and not slope and kind != SWITCH):
            e.slope[edge] = e.bend[edge] = 0.0
            continue
        e.varies[node] = 1
        e.size[node] += _times(1.0 if kind in (KINK, SWITCH) else slope, e.size[operand])
        e.curve[node] += _times(slope, e.curve[operand]) + 0.5 * e.bend[edge] * e.size[operand]
        if slope and e.size[operand]:
            own = signed(e.base[operand])
            base = own if base < 0 or base == own else node
            gain += slope * e.gain[operand]
    if kind in (SMOOTH, STEEP) and 0 <= base < node:
        e.base[node], e.gain[node] = base, gain


@kernel
def pass_weights_down(e: DirectionalExpansion, weight: Floats, wobble: Floats) -> None:
    """Add to each node the size of its weight in those above it, and how much that can change."""
    graph = e.graph
    for node in range(len(weight) - 1, -1, -1):
        for edge in range(
            graph.first[node], graph.first[node + 1] * (weight[node] + wobble[node] > 0)
        ):
            operand, slope = graph.operand[edge], abs(e.slope[edge])
            slope = 1.0 if e.kind[node] in (KINK, SWITCH) else slope
            weight[operand] += weight[node] * slope
            wobble[operand] += wobble[node] * slope + weight[node] * e.bend[edge]


@kernel
def pass_costs_down(e: DirectionalExpansion, cost: Floats) -> None:
    """Move the cost of each node that has slopes onto its operands."""
    graph = e.graph
    for node in range(len(cost) - 1, -1, -1):
        first, last = graph.first[node], graph.first[node + 1]
        if cost[node] and first < last and e.kind[node] in (SMOOTH, STEEP, EDGE):
            for edge in range(first, last):
                cost[graph.operand[edge]] += cost[node] * e.slope[edge]
            cost[node] = 0.0


@kernel
def join_parts(
    e: DirectionalExpansion, objective: int, live: Bytes, linked: Bytes, part: Int32s
) -> None:
    """Number the parts of the problem that do not affect each other near the point.

    `linked` begins with the rows that bind. Two nodes are in one part if such a row, or a nonlinear
    term of the objective, has both. `live` comes to mark every node that those depend on.
    """
    graph, live[objective] = e.graph, 1
    for node in range(len(part) - 1, -1, -1):
        live[node] |= linked[node]
        first, code = graph.first[node], graph.code[node]
        linked[node] |= live[node] and code != SUM
        for edge in range(first, graph.first[node + 1] * live[node]):
            operand = graph.operand[edge]
            is_branch = code == SELECT and edge > first and e.kind[node] != SWITCH
            if is_branch and (edge == first + 1) != (e.values[graph.operand[first]] != 0):
                continue  # it is not taken
            live[operand] = 1
            if linked[node] and e.varies[operand] and (e.varies[node] or e.kind[node] == EDGE):
                linked[operand], part[_head(part, operand)] = 1, _head(part, node)
    for node in range(len(part)):
        part[node] = _head(part, node)


@inline
def _head(part: Int32s, node: int) -> int:
    node = signed(node)
    while part[node] != node:
        part[node] = part[part[node]]
        node = signed(part[node])
    return node
