"""Linear rows that hold throughout a region, for each nonlinear node (McCormick 1976).

Each row's level is rounded so that the row holds in exact arithmetic.
"""

from __future__ import annotations

import math
from math import inf

import numpy as np

from problems.expressions.codes import CALL, CODES, CONST, DIV, DOMAINS, MUL, SELECT, among
from problems.expressions.dispatch import (
    add_down,
    add_up,
    curvature,
    multiply_down,
    multiply_up,
    operate,
)
from problems.expressions.nodes import edge_taken, edges_taken
from problems.expressions.rounding import LIBRARY_ERROR, UNDERFLOW
from problems.jit.kernels import Bytes, Floats, Int32s, inline, kernel, routine, signed
from problems.jit.structs import Struct
from problems.presolve.propagation import NodeIntervals, is_rounded
from workers.search.proof.composites import Perspective
from workers.search.proof.lines import (
    Curve,
    below_at_integers,
    below_convex,
    below_ends,
    value_and_slope,
)

FROM_BELOW, FROM_ABOVE = 1, 2  # The sides from which rows bound a node, as a set of bits.
# Where tangents are taken: across the interval, at the point alone, or closely on both sides of it.
ACROSS, AT_POINT, AROUND_POINT = range(3)

_STEPS = among("floor", "ceil", "round", "trunc")
_MIN, _MAX, _ABS, _LOGADDEXP = (CODES[name] for name in ("min", "max", "abs", "logaddexp"))
_FLOOR, _CEIL, _SQUARE = CODES["floor"], CODES["ceil"], CODES["square"]
_STEEPEST = 1e9  # a row with a larger ratio of coefficients would be too ill-conditioned
_VIOLATED = 1e-10  # of a row's size: the least violation that is worth another row
_CLOSE = 1e-3  # the relative distance from the point of the tangents AROUND_POINT
_MOST_CHORDS = 1e6  # over a wider range of integers, chords are no tighter than tangents
_MOST_ROWS = 12  # the room for one node's rows
# a quotient's rows are a product's, so its error is scaled by this times the divisor
_DIVISOR_ALLOWANCE = 4
_SECANT_ERROR = 0.1251  # 1/8, with room for rounding: see `_curve`
_GOLDEN_FRACTION = 0.6180339887498949  # the fractional part of the golden ratio
_ACROSS_SPACING = 0.05  # of the reach: how far from the point the nearest tangents ACROSS are
_EDGE_INSET = 1e-4  # of the reach: how far a tangent that is too steep is moved inwards
_EXACT_INTEGERS = 2.0**52  # below this size, floats hold neighbouring integers exactly
# a concave perspective's tangents stay this far inside `_STEEPEST` at large ratios
_RATIO_SHARE = 0.1  # of `_STEEPEST`: the largest ratio for a concave perspective's tangent
_RATIO_FACTOR = 10  # over `_STEEPEST`: the smallest such ratio. Both keep its row within that limit


class Cuts(Struct):
    """The linear inequalities that relax the nonlinear nodes, and the settings for making them.

    `relax` writes them. Each says that a weighted sum of three nodes is at least its `level`.
    """

    column: Int32s
    weight: Floats
    level: Floats
    count: int
    sides: Bytes  # for each node, from which sides it gets rows
    unit: Floats  # for each node, the size of its values
    at: Floats  # a point: a value for each node
    manner: int  # ACROSS, AT_POINT or AROUND_POINT. With AT_POINT, only violated rows are kept
    # The share of the functions that get tangents AROUND_POINT. The others get one, at the point.
    share: float
    error: Floats  # how far each node's value at that point is from its operator's result
    curve: Curve  # working space for the function that is being relaxed
    perspective_nodes: Int32s  # the value, argument and scale of each `Perspective`
    perspective_code: Int32s
    perspective_exponent: Floats
    perspective_reach: Floats

    def __init__(self, sides: Bytes, unit: Floats, perspectives: list[Perspective]) -> None:
        room = _MOST_ROWS * (np.count_nonzero(sides) + len(perspectives))
        table = np.array(perspectives).reshape(-1, len(Perspective._fields))
        super().__init__(
            column=np.empty(3 * room, np.int32), weight=np.empty(3 * room), level=np.empty(room),
            sides=sides, unit=unit, at=np.zeros(len(sides)), error=np.zeros(len(sides)),
            curve=Curve(), perspective_nodes=table[:, :3].ravel(), perspective_code=table[:, 3],
            perspective_exponent=table[:, 4], perspective_reach=table[:, 5],
        )  # fmt: skip


@routine
def _row(
    cuts: Cuts, nodes: tuple[int, int, int], weights: tuple[float, float, float], level: float
) -> None:
    """Add the row `weights . nodes >= level`, whose first weight must be 1 or -1.

    The row is skipped if it is badly scaled. In the mode `AT_POINT`, which keeps only violated
    rows, it is also skipped if the point `cuts.at` satisfies it.
    """
    total, unit = 0.0, cuts.unit[nodes[0]]
    for k in range(3):
        if not abs(weights[k]) * cuts.unit[nodes[k]] < _STEEPEST * unit:
            return
        total += weights[k] * cuts.at[nodes[k]]
        cuts.column[3 * cuts.count + k], cuts.weight[3 * cuts.count + k] = nodes[k], weights[k]
    met = total >= level - _VIOLATED * (unit + abs(level))
    if abs(level) < _STEEPEST**2 * unit and not (cuts.manner == AT_POINT and met):
        cuts.level[cuts.count] = level
        cuts.count += 1


@kernel
def relax(cuts: Cuts, intervals: NodeIntervals) -> None:
    """Write the rows for the region that `intervals` describes, in place of the previous rows."""
    graph, cuts.count = intervals.graph, 0
    for node in range(len(intervals.low)):
        code, first, last = signed(graph.code[node]), graph.first[node], graph.first[node + 1]
        cuts.error[node] = 0.0
        if not cuts.sides[node] or not intervals.needed[node]:
            continue
        a, b, start = signed(graph.operand[first]), signed(graph.operand[last - 1]), cuts.count
        value = operate(code, cuts.at[a], cuts.at[b]) if CALL < code < CONST else math.nan
        if code == SELECT:
            value = cuts.at[graph.operand[edge_taken(first, last, cuts.at[a])]]
            begin, end = edges_taken(first, last, intervals.low[a], intervals.high[a])
            if begin == end:
                _difference(cuts, node, signed(graph.operand[begin]), 0.0, 0.0)
        elif code > CALL:
            _operator_rows(cuts, intervals, node, code, a, b)
        if is_rounded(intervals, node) and code != SELECT:
            size = max(-intervals.low[node], intervals.high[node])
            # a quotient is relaxed as a product
            divisor = max(-intervals.low[b], intervals.high[b]) if code == DIV else 0.0
            _allow_for_rounding(cuts, start, size * max(1.0, _DIVISOR_ALLOWANCE * divisor))
        if intervals.low[node] < intervals.high[node]:
            cuts.error[node] = abs(value - cuts.at[node]) if abs(value) < inf else cuts.unit[node]
    for index in range(len(cuts.perspective_code)):
        _perspective(cuts, index)


@routine
def _operator_rows(
    cuts: Cuts, intervals: NodeIntervals, node: int, code: int, a: int, b: int
) -> None:
    """Add the rows for a node with the operands a and b, which are the same if it has only one."""
    unary = intervals.graph.first[node + 1] - intervals.graph.first[node] == 1
    if code == MUL or (code == DIV and intervals.low[a] < intervals.high[a]):
        _product(cuts, intervals, node if code == MUL else a, a if code == MUL else node, b)
    elif code in (_MIN, _MAX):
        for own, other in ((a, b), (b, a)):
            behind, ahead = (
                add_down(intervals.low[other], -intervals.high[own]),
                add_up(intervals.high[other], -intervals.low[own]),
            )
            low, high = (0.0, max(ahead, 0.0)) if code == _MAX else (min(behind, 0.0), 0.0)
            _difference(cuts, node, own, low, high)
    elif _STEPS[code]:
        _difference(cuts, node, a, 0.0 if code == _CEIL else -1.0, 0.0 if code == _FLOOR else 1.0)
    elif unary or intervals.low[a] == intervals.high[a] or intervals.low[b] == intervals.high[b]:
        _curve(cuts, intervals, node, a, b)
    # Add the asymptotes too: far out, rounding cannot tell a tangent from them.
    if code == _LOGADDEXP:
        for own in (a, b):
            _difference(cuts, node, own, 0.0, inf)


@inline
def _allow_for_rounding(cuts: Cuts, start: int, size: float) -> None:
    """Lower the rows from `start` on by the largest rounding error of a value of this size.

    If the size is infinite, those rows are removed.
    """
    if not size < inf:
        cuts.count = start
    for row in range(start, cuts.count):
        cuts.level[row] = add_down(cuts.level[row], -(LIBRARY_ERROR * size + UNDERFLOW))


@routine
def _difference(cuts: Cuts, node: int, other: int, low: float, high: float) -> None:
    """Add the rows `low <= node - other <= high`."""
    _row(cuts, (node, other, other), (1.0, -1.0, 0.0), low)
    _row(cuts, (node, other, other), (-1.0, 1.0, 0.0), -high)


@routine
def _product(cuts: Cuts, intervals: NodeIntervals, product: int, a: int, b: int) -> None:
    """Add McCormick's four rows for `product = a * b`."""
    for p, q, sign in (
        (intervals.low[a], intervals.low[b], 1.0), (intervals.high[a], intervals.high[b], 1.0),
        (intervals.low[a], intervals.high[b], -1.0), (intervals.high[a], intervals.low[b], -1.0),
    ):  # fmt: skip
        # With one factor fixed, the other's bounds do not matter.
        q = 0.0 if intervals.low[a] == intervals.high[a] else q
        p = (
            0.0
            if intervals.low[b] == intervals.high[b] and intervals.low[a] < intervals.high[a]
            else p
        )
        _row(cuts, (product, a, b), (sign, -sign * q, -sign * p), multiply_down(-sign * p, q))


@routine
def _curve(cuts: Cuts, intervals: NodeIntervals, node: int, a: int, b: int) -> None:
    """Add rows for a function of one unfixed operand.

    The function gets tangents on its convex side, and a secant on the other side.
    """
    f, code = cuts.curve, signed(intervals.graph.code[node])
    f.code, f.second = code, a != b and intervals.low[a] == intervals.high[a]
    x = b if f.second else a
    f.fixed = intervals.low[a] if f.second else intervals.low[b]
    f.low, f.high = (
        max(intervals.low[x], DOMAINS[code, 0]),
        min(intervals.high[x], DOMAINS[code, 1]),
    )
    if not f.low < f.high:
        return
    here, other = (f.low, f.high), (f.fixed, f.fixed)
    shape = curvature(code, other, here) if f.second else curvature(code, here, other)
    convexity = shape[1] if f.second else shape[0]
    for side, sign in ((FROM_BELOW, 1.0), (FROM_ABOVE, -1.0)):
        f.sign = sign
        if not cuts.sides[node] & side:
            continue
        if code == _ABS and sign > 0:
            for slope in (1.0, -1.0):
                _row(cuts, (node, x, x), (1.0, slope, 0.0), 0.0)
        elif convexity == sign:
            _tangents(cuts, node, x, intervals.integer[x] != 0)
        elif f.high - f.low < inf and (convexity or shape[2] < inf):
            width = add_up(f.high, -f.low)
            slope = (value_and_slope(f, f.high)[0] - value_and_slope(f, f.low)[0]) / width
            # A function is within (largest second derivative) * width**2 / 8 of its secant.
            deviation = 0.0 if convexity else _SECANT_ERROR * shape[2] * multiply_up(width, width)
            _row(
                cuts, (node, x, x), (sign, -slope, 0.0), add_down(below_ends(f, slope), -deviation)
            )


@inline
def _is_surrounded(cuts: Cuts, node: int) -> bool:
    """Return whether the node gets two tangents, one on each side of the point `cuts.at`.

    In the mode `AROUND_POINT`, the fraction `cuts.share` of the nodes do. Multiples of the golden
    ratio spread that fraction evenly over any regular series of nodes.
    """
    return cuts.manner == AROUND_POINT and (node * _GOLDEN_FRACTION) % 1 < cuts.share


@routine
def _tangents(cuts: Cuts, node: int, x: int, is_integer: bool) -> None:
    """Add tangents of `cuts.curve` for the node, whose operand is x. An integer x gets chords."""
    f, unit = cuts.curve, cuts.unit[x]
    at, width = min(max(cuts.at[x], f.low), f.high), f.high - f.low
    reach = min(width, unit + abs(at))
    near = (
        _ACROSS_SPACING * reach
        if cuts.manner == ACROSS
        else _CLOSE * min(width, _CLOSE * unit + abs(at))
    )
    points = (
        at,
        at - near,
        at + near,
        f.low,
        f.high,
        0.5 * (f.low + f.high),
        at - reach,
        at + reach,
    )
    first, last = (1, 3) if _is_surrounded(cuts, node) else (0, 1)
    if cuts.manner == ACROSS:
        first, last = 0, 6 if width < inf else 8
    for k in range(first, last):
        point = min(max(points[k], f.low), f.high)
        if not abs(point) < inf:
            continue
        slope, level = value_and_slope(f, point)[1], -inf
        if not abs(slope) * unit < _STEEPEST * cuts.unit[node]:  # at the edge of its domain
            point += _EDGE_INSET * reach * (1 if point - f.low < f.high - point else -1)
            slope = value_and_slope(f, point)[1]
        if is_integer and width < _MOST_CHORDS and abs(point) < _EXACT_INTEGERS:
            left = min(np.floor(point), f.high - 1)  # between two integers, a chord is tighter
            chord = value_and_slope(f, left + 1)[0] - value_and_slope(f, left)[0]
            level = below_at_integers(f, chord, left)
            slope = chord if level > -inf else slope
        if level == -inf and abs(slope) < inf:
            level = below_convex(f, slope, point)
        _row(cuts, (node, x, x), (f.sign, -slope, 0.0), level)


@routine
def _perspective(cuts: Cuts, index: int) -> None:
    """Add tangent planes for the perspective function with this index."""
    nodes, f = cuts.perspective_nodes, cuts.curve
    value, argument = signed(nodes[3 * index]), signed(nodes[3 * index + 1])
    scale, reach = signed(nodes[3 * index + 2]), cuts.perspective_reach[index]
    f.code, f.second = signed(cuts.perspective_code[index]), False
    f.fixed, f.low, f.high = (
        cuts.perspective_exponent[index],
        -inf if f.code == _SQUARE else 0.0,
        inf,
    )
    f.sign = 1.0 if f.fixed else -1.0  # a power is convex, and a root or a logarithm concave
    usual = min(cuts.unit[argument] / cuts.unit[scale], reach)
    ratio = cuts.at[argument] / max(cuts.at[scale], 0.0)
    most = min(reach, _STEEPEST**0.5 * usual if f.sign > 0 else _RATIO_SHARE * _STEEPEST * usual)
    least = max(-most, f.low) if f.sign > 0 else _RATIO_FACTOR * usual / _STEEPEST
    at = min(max(ratio, least), most) if ratio == ratio else 0.0 if f.sign > 0 else usual
    near = _CLOSE * (abs(at) + _CLOSE * usual * (f.sign > 0)) if ratio == ratio else 0.5 * usual
    points = (at, at - near, at + near, 0.5 * at, 2 * at, usual, -usual)
    first, last = (
        (1, 3) if _is_surrounded(cuts, value) else (0, 7) if cuts.manner == ACROSS else (0, 1)
    )
    for k in range(first, last):
        if points[k] > f.low:
            slope = value_and_slope(f, points[k])[1]
            level = below_convex(f, slope, points[k])
            _row(cuts, (value, argument, scale), (f.sign, -slope, -level), 0.0)
