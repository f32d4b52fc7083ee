"""Rows for the nodes with one open operand: tangents on a convex side, a secant on the other."""

from __future__ import annotations

from math import inf

import numpy as np

from problems.jit.kernels import Floats, Ints
from workers.search.linear.context import LinearisationContext, Nonconvex
from workers.search.linear.curves import DOWN, UP, expand
from workers.search.linear.program import ProgramDraft

# Where tangents are taken, besides the given points: across the interval, and near the first.
_ACROSS = np.array([0.0, 0.08, 0.25, 0.5, 0.75, 1.0])[:, None]
_NEAR = np.array([-0.1, -0.02, 0.02, 0.1])[:, None]
_EDGE = 1e-4  # of the interval: tangents keep this far from its ends, where slopes may be infinite
_WINDOW = 10.0  # times its size: how far an operand without bounds is sampled


class Univariate:
    def __init__(self, context: LinearisationContext, nodes: Ints, a: Ints, b: Ints) -> None:
        self._context, self._nodes = context, nodes
        self.second = context.fixed[a]  # whether the open operand is the second
        self._operand = np.where(self.second, b, a)
        self._other = context.low[np.where(self.second, a, b)]
        self._low, self._high = context.low[self._operand], context.high[self._operand]
        at = context.at[:, self._operand]
        reach = _WINDOW * (1 + abs(at[0]))
        left = np.where(self._low > -inf, self._low, at[0] - reach)
        right = np.where(self._high < inf, self._high, at[0] + reach)
        span = np.minimum(right - left, reach)
        places = np.concatenate([at, left + _ACROSS * (right - left), at[0] + _NEAR * span])
        self._places = np.clip(places, left + _EDGE * span, right - _EDGE * span)
        self._value, self._slope, bend = self._expand(self._places)
        self.sign = 1.0 * (self._slope >= 0).all(0) - (self._slope <= 0).all(0)
        change = np.diff(np.take_along_axis(self._slope, self._places.argsort(0), 0), axis=0)
        bend = np.concatenate([bend, change])  # a kink shows only in the change of slope
        self._convex = DOWN * ~(bend < 0).any(0) + UP * ~(bend > 0).any(0)

    def add_rows(self, draft: ProgramDraft, pushed: Ints) -> None:
        self._add_tangents(draft, pushed & self._convex)
        rest, width = pushed & ~self._convex, self._high - self._low
        ends = self._expand(np.stack([self._low, self._high]))[0]
        chord, at = (ends[1] - ends[0]) / width, self._context.at[0, self._operand]
        # At an end of its interval, a node's tangent says nothing of a move to the other.
        at_end = np.minimum(at - self._low, self._high - at) < _EDGE * width
        wanted = (at_end | (self._context.nonconvex == Nonconvex.ENVELOPE)) & (self._convex > 0)
        binary = self._context.whole[self._operand] & (width == 1)
        secant = np.isfinite(chord) & (binary | wanted)
        self._add_lines(draft, self._low, ends[0], chord, rest * secant)
        self._add_lines(draft, self._places[0], self._value[0], self._slope[0], rest * ~secant)

    def _add_tangents(self, draft: ProgramDraft, sides: Ints) -> None:
        """Between two whole numbers a chord is exact, and tighter than any tangent."""
        places, value, slope = self._places, self._value, self._slope
        if (whole := self._context.whole[self._operand]).any():
            places = np.where(whole, np.clip(np.floor(places), self._low, self._high - 1), places)
            value = self._expand(places)[0]
            slope = np.where(whole, self._expand(places + 1)[0] - value, slope)
        order = places.argsort(0)
        places, value, slope = (np.take_along_axis(a, order, 0) for a in (places, value, slope))
        distinct = np.diff(places, axis=0, prepend=-inf) > 1e-6 * abs(places)
        self._add_lines(draft, places, value, slope, sides * distinct)

    def _add_lines(
        self, draft: ProgramDraft, at: Floats, value: Floats, slope: Floats, sides: Ints
    ) -> None:
        chosen = sides > 0
        nodes, operand = (np.broadcast_to(a, sides.shape) for a in (self._nodes, self._operand))
        level, sides = (value - slope * at)[chosen], sides[chosen]
        terms = (nodes[chosen], 1.0), (operand[chosen], -slope[chosen])
        draft.rows(terms, np.where(sides & DOWN, level, -inf), np.where(sides & UP, level, inf))

    def _expand(self, places: Floats) -> tuple[Floats, Floats, Floats]:
        """Values, slopes and bends."""
        second, other = self.second, self._other
        a, b = np.where(second, other, places), np.where(second, places, other)
        f = expand(self._context.code[self._nodes], a, b)
        slope = np.where(second, f.second_slope, f.first_slope)
        return f.value, slope, np.where(second, f.second_bend, f.first_bend)
