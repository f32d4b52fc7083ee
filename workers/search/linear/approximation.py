"""Builds a mixed-integer linear program that approximates a model in a box, near some points.

Each nonlinear node gets a column, as in a factorable relaxation (McCormick 1976). Sums, and
products with a fixed or binary factor, stay exact. The convex side of a function gets tangents
(Duran and Grossmann 1986). Convexity is only sampled, so the program proves nothing about the
model.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import inf

import numpy as np

from problems.jit.kernels import Floats
from workers.search.linear.bivariate import add_expansions, add_products
from workers.search.linear.context import LinearisationContext, Nonconvex
from workers.search.linear.curves import DOWN, UP, pushes
from workers.search.linear.program import Program, ProgramDraft
from workers.search.linear.univariate import Univariate
from workers.search.tape.box import Box
from workers.search.tape.operate import DIV, MUL, SELECT, SUM
from workers.search.tape.tape import evaluate

_VAST = 1e8  # a bound beyond this is of no use in a big-M row


class Approximation:
    """Builds the linear programs that approximate one model within given variable bounds.

    The constructor prepares what does not depend on those bounds: the linear rows for the model's
    sums, and the lower and upper limits of its constraints.
    """

    def __init__(self, box: Box) -> None:
        self._box, tape = box, box.tape
        count, first = len(tape.code), tape.first.astype(np.int64)
        self._owner = owner = np.repeat(np.arange(count), np.diff(first))
        operand, is_sum = tape.operand.astype(np.int64), tape.code == SUM
        # A sum needs a column only if it is an operand, or both the cost and a row.
        self._column = ~is_sum
        self._column[operand] = True
        self._column[tape.objective] |= tape.objective in tape.rows
        self._cost = np.zeros(count)
        sums = is_sum.copy()
        if self._column[tape.objective]:
            self._cost[tape.objective] = 1.0
        else:
            edges, sums[tape.objective] = owner == tape.objective, False
            self._cost = np.bincount(operand[edges], tape.weight[edges], count).astype(float)
        self._sides = np.full(count, -inf), np.full(count, inf)
        self._sides[0][tape.rows], self._sides[1][tape.rows] = tape.lower, tape.upper
        place, edges, tied = np.cumsum(sums) - 1, sums[owner], np.flatnonzero(is_sum & self._column)
        self._linear = (
            np.append(place[owner[edges]], place[tied]),
            np.append(operand[edges], tied),
            np.append(tape.weight[edges], np.full(len(tied), -1.0)),
            *(np.where(self._column, 0.0, side)[sums] for side in self._sides),
        )
        self._nodes = nodes = np.flatnonzero(tape.code > SELECT)
        self._edges = first[nodes], first[nodes + 1] - 1
        self._a, self._b = (operand[edge] for edge in self._edges)
        self._integer = np.append(box.integer, np.zeros(count - tape.variables)) > 0

    def program(self, points: Sequence[Floats], nonconvex: Nonconvex) -> Program:
        """Return a linear approximation within the current bounds, with tangents at `points`.

        The bounds are those that interval propagation last computed. After `Program.expand` has
        restored a solution's fixed columns, its first entries are the model's variables.
        """
        tape, nodes, a, b = self._box.tape, self._nodes, self._a, self._b
        context = self._context(points, nonconvex)
        lower, upper = (np.where(self._column, end, 0.0) for end in (context.low, context.high))
        draft = ProgramDraft(lower, upper, self._integer, self._cost)
        draft.sparse_rows(*self._linear)
        if nonconvex == Nonconvex.OMITTED:
            draft.cost = np.where(np.arange(len(lower)) < tape.variables, self._cost, 0.0)
            return draft.program(context.at[0])
        fixed, times = context.fixed, tape.code[nodes] == MUL
        open_ = ~(fixed[a] & fixed[b])
        over = (tape.code[nodes] == DIV) & ~fixed[a]
        single = open_ & ~times & ~over & ((a == b) | fixed[a] | fixed[b])
        univariate = Univariate(context, nodes[single], a[single], b[single])
        in_sums = np.repeat(tape.code == SUM, np.diff(tape.first))
        signs, (first, last) = np.nan_to_num(tape.weight) * in_sums, self._edges
        signs[first[times]], signs[last[times]] = context.sign(b[times]), context.sign(a[times])
        signs[np.where(univariate.second, last[single], first[single])] = univariate.sign
        pushed = pushes(tape, signs)[nodes]
        univariate.add_rows(draft, pushed[single])
        rest, times = open_ & ~times & ~over & ~single, times & open_
        add_products(draft, context, nodes[times], a[times], b[times], pushed[times])
        add_products(draft, context, a[over], nodes[over], b[over], np.full(over.sum(), DOWN | UP))
        add_expansions(draft, context, nodes[rest], a[rest], b[rest])
        return draft.program(context.at[0])

    def _context(self, points: Sequence[Floats], nonconvex: Nonconvex) -> LinearisationContext:
        """Return the interval of each node, and its value at each of the points."""
        box, tape, at = self._box, self._box.tape, []
        low = np.maximum(box.low, self._sides[0])
        high = np.maximum(low, np.minimum(box.high, self._sides[1]))
        for x in points:
            evaluate(tape, x)
            at.append(np.clip(np.nan_to_num(tape.values), low, high))
        open_ = low < high
        low[open_ & (low < -_VAST)], high[open_ & (high > _VAST)] = -inf, inf
        return LinearisationContext(
            tape.code.astype(np.int64), low, high, self._integer, np.array(at), nonconvex
        )
