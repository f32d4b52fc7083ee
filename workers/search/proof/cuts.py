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

FROM_BELOW, FROM_ABOVE = 1, 2  # the sides from which a node is held; a set of bits
# Where tangents are taken: across the interval, at the point alone, or closely on both sides of it.
ACROSS, AT_POINT, AROUND_POINT = range(3)

_STEPS = among("floor", "ceil", "round", "trunc")
_MIN, _MAX, _ABS, _LOGADDEXP = (CODES[name] for name in ("min", "max", "abs", "logaddexp"))
_FLOOR, _CEIL, _SQUARE = CODES["floor"], CODES["ceil"], CODES["square"]
_STEEPEST = 1e9  # a row with a larger ratio of coefficients would only upset the LP solver
_VIOLATED = 1e-10  # of a row's size: the least violation that is worth another row
_CLOSE = 1e-3  # of its size: how far from the point the tangents around it are
_MOST_CHORDS = 1e6  # over a wider range of integers, chords gain nothing on tangents
_MOST_ROWS = 12  # for one node


class Cuts(Struct):
    """Each row says that its three terms add up to at least its level."""

    column: Int32s
    weight: Floats
    level: Floats
    count: int
    sides: Bytes  # for each node, from which sides it gets rows
    unit: Floats  # for each node, the size of its values
    at: Floats  # a point: a value for each node
    manner: int  # ACROSS, AT_POINT or AROUND_POINT. With AT_POINT, only violated rows are kept
    share: (
        float  # of the functions that get tangents AROUND_POINT. The others get one, at the point
    )
    error: Floats  # by how much each node misses its function at that point
    curve: Curve  # the function in hand
    perspective_nodes: Int32s  # three for each: see `Perspective`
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
    c: Cuts, nodes: tuple[int, int, int], weights: tuple[float, float, float], level: float
) -> None:
    """Add a row. Its first weight is 1 or -1."""
    total, unit = 0.0, c.unit[nodes[0]]
    for k in range(3):
        if not abs(weights[k]) * c.unit[nodes[k]] < _STEEPEST * unit:
            return
        total += weights[k] * c.at[nodes[k]]
        c.column[3 * c.count + k], c.weight[3 * c.count + k] = nodes[k], weights[k]
    met = total >= level - _VIOLATED * (unit + abs(level))
    if abs(level) < _STEEPEST**2 * unit and not (c.manner == AT_POINT and met):
        c.level[c.count] = level
        c.count += 1


@kernel
def relax(c: Cuts, r: NodeIntervals) -> None:
    """Write the rows for the region that `r` describes. They replace those of the last call."""
    graph, c.count = r.graph, 0
    for node in range(len(r.low)):
        code, first, last = signed(graph.code[node]), graph.first[node], graph.first[node + 1]
        c.error[node] = 0.0
        if not c.sides[node] or not r.needed[node]:
            continue
        a, b, start = signed(graph.operand[first]), signed(graph.operand[last - 1]), c.count
        value = operate(code, c.at[a], c.at[b]) if CALL < code < CONST else math.nan
        if code == SELECT:
            yes = signed(graph.operand[first + 1])
            value = c.at[yes if c.at[a] else b]
            if r.low[a] > 0 or r.high[a] < 0 or r.low[a] == r.high[a]:
                _difference(c, node, b if r.low[a] == r.high[a] == 0 else yes, 0.0, 0.0)
        elif code > CALL:
            _operator_rows(c, r, node, code, a, b)
        if is_rounded(r, node) and code != SELECT:
            size = max(-r.low[node], r.high[node])
            divisor = max(-r.low[b], r.high[b]) if code == DIV else 0.0  # its rows are a product's
            _allow_for_rounding(c, start, size * max(1.0, 4 * divisor))
        if r.low[node] < r.high[node]:
            c.error[node] = abs(value - c.at[node]) if abs(value) < inf else c.unit[node]
    for place in range(len(c.perspective_code)):
        _perspective(c, place)


@inline
def _operator_rows(c: Cuts, r: NodeIntervals, node: int, code: int, a: int, b: int) -> None:
    unary = r.graph.first[node + 1] - r.graph.first[node] == 1
    if code == MUL or (code == DIV and r.low[a] < r.high[a]):
        _product(c, r, node if code == MUL else a, a if code == MUL else node, b)
    elif code in (_MIN, _MAX):
        for own, other in ((a, b), (b, a)):
            behind, ahead = add_down(r.low[other], -r.high[own]), add_up(r.high[other], -r.low[own])
            low, high = (0.0, max(ahead, 0.0)) if code == _MAX else (min(behind, 0.0), 0.0)
            _difference(c, node, own, low, high)
    elif _STEPS[code]:
        _difference(c, node, a, 0.0 if code == _CEIL else -1.0, 0.0 if code == _FLOOR else 1.0)
    elif unary or r.low[a] == r.high[a] or r.low[b] == r.high[b]:
        _curve(c, r, node, a, b)
    if code == _LOGADDEXP:  # its asymptotes, where tangents cannot be told from them
        for own in (a, b):
            _difference(c, node, own, 0.0, inf)


@inline
def _allow_for_rounding(c: Cuts, start: int, size: float) -> None:
    """Lower the latest rows by the most that floating point can move a value of this size."""
    if not size < inf:
        c.count = start
    for row in range(start, c.count):
        c.level[row] = add_down(c.level[row], -(LIBRARY_ERROR * size + UNDERFLOW))


@routine
def _difference(c: Cuts, node: int, other: int, low: float, high: float) -> None:
    """The node less the other lies between these two numbers."""
    _row(c, (node, other, other), (1.0, -1.0, 0.0), low)
    _row(c, (node, other, other), (-1.0, 1.0, 0.0), -high)


@routine
def _product(c: Cuts, r: NodeIntervals, w: int, a: int, b: int) -> None:
    for p, q, sign in (
        (r.low[a], r.low[b], 1.0), (r.high[a], r.high[b], 1.0),
        (r.low[a], r.high[b], -1.0), (r.high[a], r.low[b], -1.0),
    ):  # fmt: skip
        # With one factor fixed, the other's bounds do not matter.
        q = 0.0 if r.low[a] == r.high[a] else q
        p = 0.0 if r.low[b] == r.high[b] and r.low[a] < r.high[a] else p
        _row(c, (w, a, b), (sign, -sign * q, -sign * p), multiply_down(-sign * p, q))


@inline
def _curve(c: Cuts, r: NodeIntervals, node: int, a: int, b: int) -> None:
    """A function of one open operand: tangents on its convex side, and a secant on the other."""
    f, code = c.curve, signed(r.graph.code[node])
    f.code, f.second = code, a != b and r.low[a] == r.high[a]
    x = b if f.second else a
    f.fixed = r.low[a] if f.second else r.low[b]
    f.low, f.high = max(r.low[x], DOMAINS[code, 0]), min(r.high[x], DOMAINS[code, 1])
    if not f.low < f.high:
        return
    here, other = (f.low, f.high), (f.fixed, f.fixed)
    shape = curvature(code, other, here) if f.second else curvature(code, here, other)
    bent = shape[1] if f.second else shape[0]
    for side, sign in ((FROM_BELOW, 1.0), (FROM_ABOVE, -1.0)):
        f.sign = sign
        if not c.sides[node] & side:
            continue
        if code == _ABS and sign > 0:
            for slope in (1.0, -1.0):
                _row(c, (node, x, x), (1.0, slope, 0.0), 0.0)
        elif bent == sign:
            _tangents(c, node, x, r.whole[x] != 0)
        elif f.high - f.low < inf and (bent or shape[2] < inf):
            width = add_up(f.high, -f.low)
            slope = (value_and_slope(f, f.high)[0] - value_and_slope(f, f.low)[0]) / width
            # A function strays from its secant by at most its bend times width squared, over 8.
            strays = 0.0 if bent else 0.1251 * shape[2] * multiply_up(width, width)
            _row(c, (node, x, x), (sign, -slope, 0.0), add_down(below_ends(f, slope), -strays))


@inline
def _is_surrounded(c: Cuts, node: int) -> bool:
    """Multiples of the golden ratio spread the share evenly over any regular series of nodes."""
    return c.manner == AROUND_POINT and (node * 0.6180339887498949) % 1 < c.share


@inline
def _tangents(c: Cuts, node: int, x: int, whole: bool) -> None:
    f, unit = c.curve, c.unit[x]
    at, width = min(max(c.at[x], f.low), f.high), f.high - f.low
    reach = min(width, unit + abs(at))
    near = 0.05 * reach if c.manner == ACROSS else _CLOSE * min(width, _CLOSE * unit + abs(at))
    places = (
        at,
        at - near,
        at + near,
        f.low,
        f.high,
        0.5 * (f.low + f.high),
        at - reach,
        at + reach,
    )
    first, last = (1, 3) if _is_surrounded(c, node) else (0, 1)
    if c.manner == ACROSS:
        first, last = 0, 6 if width < inf else 8
    for k in range(first, last):
        place = min(max(places[k], f.low), f.high)
        if not abs(place) < inf:
            continue
        slope, level = value_and_slope(f, place)[1], -inf
        if not abs(slope) * unit < _STEEPEST * c.unit[node]:  # at the edge of its domain
            place += 1e-4 * reach * (1 if place - f.low < f.high - place else -1)
            slope = value_and_slope(f, place)[1]
        if whole and width < _MOST_CHORDS and abs(place) < 2.0**52:
            left = min(np.floor(place), f.high - 1)  # between two integers, a chord is tighter
            chord = value_and_slope(f, left + 1)[0] - value_and_slope(f, left)[0]
            level = below_at_integers(f, chord, left)
            slope = chord if level > -inf else slope
        if level == -inf and abs(slope) < inf:
            level = below_convex(f, slope, place)
        _row(c, (node, x, x), (f.sign, -slope, 0.0), level)


@inline
def _perspective(c: Cuts, place: int) -> None:
    nodes, f = c.perspective_nodes, c.curve
    value, argument = signed(nodes[3 * place]), signed(nodes[3 * place + 1])
    scale, reach = signed(nodes[3 * place + 2]), c.perspective_reach[place]
    f.code, f.second = signed(c.perspective_code[place]), False
    f.fixed, f.low, f.high = c.perspective_exponent[place], -inf if f.code == _SQUARE else 0.0, inf
    f.sign = 1.0 if f.fixed else -1.0  # a power is convex, and a root or a logarithm concave
    usual = min(c.unit[argument] / c.unit[scale], reach)
    ratio = c.at[argument] / max(c.at[scale], 0.0)
    most = min(reach, _STEEPEST**0.5 * usual if f.sign > 0 else 0.1 * _STEEPEST * usual)
    least = max(-most, f.low) if f.sign > 0 else 10 * usual / _STEEPEST
    at = min(max(ratio, least), most) if ratio == ratio else 0.0 if f.sign > 0 else usual
    near = _CLOSE * (abs(at) + _CLOSE * usual * (f.sign > 0)) if ratio == ratio else 0.5 * usual
    places = (at, at - near, at + near, 0.5 * at, 2 * at, usual, -usual)
    first, last = (1, 3) if _is_surrounded(c, value) else (0, 7) if c.manner == ACROSS else (0, 1)
    for k in range(first, last):
        if places[k] > f.low:
            slope = value_and_slope(f, places[k])[1]
            level = below_convex(f, slope, places[k])
            _row(c, (value, argument, scale), (f.sign, -slope, -level), 0.0)
