"""Bounds on the variables during a discrete search, narrowed by interval reasoning on a tape."""

from __future__ import annotations

import math

import numpy as np

from problems.jit.kernels import Bytes, Floats, Ints, inline, kernel, routine, signed
from problems.jit.structs import Struct
from workers.search.tape.operate import CALL, DIV, MUL, RISING, SQUARE, SUM, operate
from workers.search.tape.tape import Tape, compute

_HUGE = 1e11  # a larger term counts as infinite, since the other terms would be lost in rounding
_PASSES = 12  # limits one narrowing, since bounds can go on shrinking by small amounts
_ROW_ROUNDING = 1e-13  # the relative rounding error that is allowed for in a row's bounds
_INTEGER_TOLERANCE = 1e-6  # keeps a rounding error from cutting off an integer value
_FIXED = 1e-11  # relative: a continuous variable with an interval this narrow is fixed
_LEAST_GAIN = 0.05  # a continuous bound must move by this share of the width to be worth a pass
_LARGEST_SCALE = 1e3  # caps the size of bound that stands in for the width of an infinite interval


class Box(Struct):
    """An interval for every node of a tape."""

    tape: Tape
    integer: Ints  # whether each variable is an integer
    low: Floats  # each node's current interval; the variables come first
    high: Floats
    widest_low: Floats  # each node's interval under the model's own bounds
    widest_high: Floats
    narrowed: Bytes  # whether a node's interval has been tightened since `enclose` computed it
    tolerance: float
    passes: int  # the number of calls of `enclose` so far


@kernel
def narrow(box: Box, lower: Floats, upper: Floats) -> bool:
    """Tighten these bounds in place. Return False if they are proved to hold no feasible point."""
    tape = box.tape
    for j in range(tape.variables):
        box.low[j], box.high[j] = lower[j], upper[j]
    for _ in range(_PASSES):
        enclose(box)
        for row in range(len(tape.rows)):
            node = signed(tape.rows[row])
            slack = box.tolerance + _ROW_ROUNDING * min(abs(tape.lower[row]), abs(tape.upper[row]))
            if box.low[node] > tape.upper[row] + slack or box.high[node] < tape.lower[row] - slack:
                return False
            _require(box, node, tape.lower[row], tape.upper[row])
        for node in range(len(box.low) - 1, tape.operations - 1, -1):
            if box.narrowed[node]:
                _descend(box, node)
        progress = False
        for j in range(tape.variables):
            if box.low[j] > lower[j] or box.high[j] < upper[j]:
                progress = True
                lower[j], upper[j] = box.low[j], box.high[j]
        if not progress:
            break
    return True


@inline
def _times(a: float, b: float) -> float:
    """Return a * b, where zero times infinity is zero."""
    return a * b if a != 0 and b != 0 else 0.0


@routine
def _product(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """Return the product of the intervals [a, b] and [c, d]."""
    p, q, r, s = _times(a, c), _times(a, d), _times(b, c), _times(b, d)
    return min(p, q, r, s), max(p, q, r, s)


@kernel
def enclose(box: Box) -> None:
    """Compute every operation's interval from the intervals of the variables."""
    tape, lows, highs = box.tape, box.low, box.high
    box.passes += 1
    for node in range(tape.operations, len(lows)):
        code, first, last = tape.code[node], tape.first[node], tape.first[node + 1]
        low, high = -math.inf, math.inf
        if code == SUM:
            low = high = 0.0
            for edge in range(first, last):
                term, weight = tape.operand[edge], tape.weight[edge]
                low += weight * (lows[term] if weight > 0 else highs[term])
                high += weight * (highs[term] if weight > 0 else lows[term])
        elif code != CALL:
            a, b = tape.operand[first], tape.operand[last - 1]
            if code == MUL:
                low, high = _product(lows[a], highs[a], lows[b], highs[b])
            elif code == SQUARE:
                low, high = max(lows[a], -highs[a], 0.0) ** 2, max(-lows[a], highs[a]) ** 2
            elif code == DIV and lows[b] > 0:
                low, high = _product(lows[a], highs[a], 1 / highs[b], 1 / lows[b])
            elif RISING[code]:
                low, high = operate(code, lows[a], lows[b]), operate(code, highs[a], highs[b])
            else:
                fixed = True
                for edge in range(first, last):
                    term = tape.operand[edge]
                    fixed &= lows[term] == highs[term]
                    tape.values[term] = lows[term] if fixed else tape.values[term]
                if fixed:
                    low = high = compute(tape, node)
        lows[node] = low if low > box.widest_low[node] else box.widest_low[node]
        highs[node] = high if high < box.widest_high[node] else box.widest_high[node]
        box.narrowed[node] = 0


@routine
def _require(box: Box, node: int, low: float, high: float) -> None:
    """Intersect a node's interval with [low, high].

    If the intersection is empty, the interval shrinks to its nearest end. The next pass then finds
    the row that cannot be satisfied.
    """
    lowest, highest = box.low[node], box.high[node]
    if not lowest < highest:
        return
    gain = 0.0
    if node < box.tape.variables:
        if box.integer[node]:
            low, high = np.ceil(low - _INTEGER_TOLERANCE), np.floor(high + _INTEGER_TOLERANCE)
        else:
            gain = _LEAST_GAIN * min(highest - lowest, _HUGE)
            if low > highest - _FIXED * min(1 + abs(highest), _HUGE):
                low = highest
            elif high < lowest + _FIXED * min(1 + abs(lowest), _HUGE):
                high = lowest
            if highest - lowest == math.inf:
                gain = _LEAST_GAIN * (1 + min(abs(lowest), abs(highest), _LARGEST_SCALE))
    if low > lowest + gain and abs(low) < _HUGE:
        box.low[node], box.narrowed[node] = min(low, highest), 1
    if high < highest - gain and abs(high) < _HUGE:
        box.high[node], box.narrowed[node] = max(high, box.low[node]), 1


@routine
def _descend(box: Box, node: int) -> None:
    """Tighten the intervals of a node's operands, given the node's own interval."""
    tape, lows, highs = box.tape, box.low, box.high
    code, first, last = tape.code[node], tape.first[node], tape.first[node + 1]
    low, high = lows[node], highs[node]
    if code == SQUARE:
        root = math.sqrt(max(high, 0.0))
        _require(box, signed(tape.operand[first]), -root, root)
    elif code == MUL:
        for side in range(2):
            own, other = signed(tape.operand[first + side]), tape.operand[first + 1 - side]
            if lows[other] > 0 or highs[other] < 0:
                a, b = _product(low, high, 1 / highs[other], 1 / lows[other])
                _require(box, own, a, b)
            elif lows[other] == 0 and low > 0:
                _require(box, own, low / highs[other], math.inf)
    elif code == SUM:
        least, most, no_least, no_most = 0.0, 0.0, 0, 0
        for edge in range(first, last):
            a, b = _term(box, edge)
            least, no_least = (least + a, no_least) if a > -_HUGE else (least, no_least + 1)
            most, no_most = (most + b, no_most) if b < _HUGE else (most, no_most + 1)
        for edge in range(first, last):
            a, b = _term(box, edge)
            top = high - least + (a if a > -_HUGE else 0.0)
            bottom = low - most + (b if b < _HUGE else 0.0)
            top = top if no_least == (not a > -_HUGE) else math.inf
            bottom = bottom if no_most == (not b < _HUGE) else -math.inf
            weight = tape.weight[edge]
            if weight != 0 and (top < b or bottom > a):
                top, bottom = top / weight, bottom / weight
                a, b = (bottom, top) if weight > 0 else (top, bottom)
                _require(box, signed(tape.operand[edge]), a, b)


@inline
def _term(box: Box, edge: int) -> tuple[float, float]:
    """Return the interval of one weighted term of a sum."""
    term, weight = box.tape.operand[edge], box.tape.weight[edge]
    a, b = _times(weight, box.low[term]), _times(weight, box.high[term])
    return min(a, b), max(a, b)
