"""Tests whether a model is convex by the composition rules (Grant, Boyd and Ye 2006).

Minimising the cost and satisfying the rows push each node down, or up, or both ways. The model is
convex if every node is convex where it is pushed down, and concave where it is pushed up. The
answer only chooses how the proof is attempted: the proof itself is checked like any other.
"""

from __future__ import annotations

from math import inf

import numpy as np

from problems.expressions.codes import CALL, CODES, CONST, DIV, MUL, RISING, SUM
from problems.expressions.dispatch import curvature, operate
from problems.jit.kernels import Bytes, Int8s, inline, kernel, signed
from problems.presolve.propagation import NodeIntervals
from workers.search.proof.cuts import FROM_ABOVE, FROM_BELOW
from workers.search.proof.form import ProofForm
from workers.search.tape.operate import slopes

_BOTH = FROM_BELOW | FROM_ABOVE
_MIN, _MAX = CODES["min"], CODES["max"]
_FAR = 1e6  # replaces an infinite end of an interval when a slope is evaluated there
_NOT_CONVEX = 2  # a code beside the curvatures 1 and -1: neither convex nor concave
_UNUSED = 3  # another such code: the node gets no rows


def convex_sides(form: ProofForm, intervals: NodeIntervals) -> Bytes | None:
    """Return, for each node, whether a relaxation must bound it from below, from above, or both.

    Each answer is a set of the bits `FROM_BELOW` and `FROM_ABOVE`. Return None if the composition
    rules do not show that the model is convex, or if an integer variable is not fixed.
    """
    model, rows = form.model, form.model.rows
    if (model.integer & (model.lower < model.upper)).any():
        return None
    sides, kinds = np.zeros(len(model.graph), np.uint8), np.where(form.relaxed, 0, _UNUSED)
    sides[rows.node] = FROM_BELOW * (rows.upper < inf) + FROM_ABOVE * (rows.lower > -inf)
    sides[model.objective] |= FROM_BELOW
    for value, argument, scale, _, exponent, _ in form.perspectives:
        if not exponent or intervals.high[argument] <= 0:
            sides[argument] |= FROM_ABOVE
        else:
            sides[argument] |= FROM_BELOW if intervals.low[argument] >= 0 else _BOTH
        sides[scale] |= FROM_ABOVE if exponent or value in form.composites else _BOTH
    kinds[list(form.composites)] = list(form.composites.values())
    own = np.zeros(len(sides), np.uint8)
    own[model.objective] = FROM_BELOW
    submitted = rows[rows.origin >= 0]
    own[submitted.node] |= sides[submitted.node]
    if not _propagate_sides(intervals, sides, own, kinds.astype(np.int8)):
        return None
    return np.where(kinds == 0, sides, 0).astype(np.uint8)


@kernel
def _propagate_sides(intervals: NodeIntervals, sides: Bytes, own: Bytes, kinds: Int8s) -> bool:
    """Apply the composition rules from the roots down, and return whether the model is convex.

    `sides` says whether each node must be bounded from below, from above or both, and is filled in
    for the operands. `own` is the same, but counts only the cost and the user's constraints, not
    auxiliary rows. `kinds` holds the curvature (1 or -1) at the top node of each function that was
    recognised as a whole, such as a norm, `_UNUSED` at a node to skip, and 0 elsewhere.
    """
    graph = intervals.graph
    for node in range(len(sides) - 1, -1, -1):
        code, first, last = signed(graph.code[node]), graph.first[node], graph.first[node + 1]
        if not sides[node] or first == last or kinds[node] == _UNUSED:
            continue
        if kinds[node]:
            if own[node] & (FROM_ABOVE if kinds[node] > 0 else FROM_BELOW):
                return False
            continue
        a, b = signed(graph.operand[first]), signed(graph.operand[last - 1])
        convexity, trend = (0.0, 1.0) if code == SUM else _shape(intervals, code, a, b)
        wrong = FROM_ABOVE if convexity > 0 else FROM_BELOW if convexity < 0 else 0
        if convexity == _NOT_CONVEX or sides[node] & wrong:
            return False
        for edge in range(first, last):
            if graph.weight[edge] != 0:
                direction = trend * graph.weight[edge]
                sides[graph.operand[edge]] |= _operand_sides(signed(sides[node]), direction)
                own[graph.operand[edge]] |= _operand_sides(signed(own[node]), direction)
    return True


@inline
def _operand_sides(side: int, direction: float) -> int:
    """Return whether an operand must be bounded from below, from above or both, as a set of bits.

    `side` is the same set for the node that uses the operand. A positive `direction` means that the
    node increases with the operand, and keeps the set. A negative one swaps below and above, and
    zero (not monotonic) needs both. An empty set stays empty.
    """
    if side == 0 or direction > 0:
        return side
    return _BOTH - side if direction < 0 and side != _BOTH else _BOTH


@inline
def _shape(intervals: NodeIntervals, code: int, a: int, b: int) -> tuple[float, float]:
    """Return an operator's curvature and a number with the sign of its slope.

    The curvature is 1 if convex, -1 if concave, 0 if linear, and otherwise `_NOT_CONVEX`. The
    second number is 0 if the operator is not known to be monotonic.
    """
    fixed_a, fixed_b = intervals.low[a] == intervals.high[a], intervals.low[b] == intervals.high[b]
    if fixed_a and fixed_b:
        return 0.0, 1.0
    if not CALL < code < CONST:
        return float(_NOT_CONVEX), 0.0
    if code in (_MIN, _MAX):
        return 1.0 if code == _MAX else -1.0, 1.0
    if (code == MUL and fixed_a) or (code in (MUL, DIV) and fixed_b):
        return 0.0, intervals.low[a] if fixed_a else intervals.low[b]
    shape = curvature(
        code, (intervals.low[a], intervals.high[a]), (intervals.low[b], intervals.high[b])
    )
    convexity = shape[1] if fixed_a else shape[0]
    if not convexity or not (a == b or fixed_a or fixed_b):
        return float(_NOT_CONVEX), 0.0
    if RISING[code]:
        return convexity, 1.0
    x, rises, falls = b if fixed_a else a, True, True
    for end in (max(intervals.low[x], -_FAR), min(intervals.high[x], _FAR)):
        left, right = (intervals.low[a], end) if fixed_a else (end, intervals.low[b])
        slope = slopes(code, left, right, operate(code, left, right))[1 if fixed_a else 0]
        rises, falls = rises and not slope < 0, falls and not slope > 0
    return convexity, 1.0 if rises else -1.0 if falls else 0.0
