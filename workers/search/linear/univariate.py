"""Linear rows for the nodes with only one operand that is not fixed.

The convex side of such a function gets tangents, and the other side gets a secant or one tangent.
"""

from __future__ import annotations

from math import inf

import numpy as np

from problems.jit.kernels import Floats, Ints
from workers.search.linear.context import LinearisationContext, Nonconvex
from workers.search.linear.curves import DOWN, UP, expand
from workers.search.linear.program import ProgramDraft

# Tangents are taken at the given points, and also at these two sets of places.
_ACROSS = np.array([0.0, 0.08, 0.25, 0.5, 0.75, 1.0])[:, None]  # shares of the interval
_NEAR = np.array([-0.1, -0.02, 0.02, 0.1])[:, None]  # relative offsets from the first point
_EDGE = 1e-4  # tangents keep this share of the interval from its ends, where slopes may be infinite
_WINDOW = 10.0  # an operand without bounds is sampled within this many times its size
_DISTINCT = 1e-6  # places with a smaller relative distance share one tangent


class Univariate:
    """A batch of functions of one operand, sampled to guess their monotonicity and convexity.

    `sign` is the sign of each function's slope, or 0 if the samples have both signs.
    """

    def __init__(self, context: LinearisationContext, nodes: Ints, a: Ints, b: Ints) -> None:
        self._context, self._nodes = context, nodes
        self.second = context.fixed[a]  # whether the operand that varies is the second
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
        self._value, self._slope, second_derivative = self._expand(self._places)
        self.sign = 1.0 * (self._slope >= 0).all(0) - (self._slope <= 0).all(0)
        change = np.diff(np.take_along_axis(self._slope, self._places.argsort(0), 0), axis=0)
        # A kink shows only in the change of slope.
        second_derivative = np.concatenate([second_derivative, change])
        self._convex = DOWN * ~(second_derivative < 0).any(0) + UP * ~(second_derivative > 0).any(0)

    def add_rows(self, draft: ProgramDraft, pushed: Ints) -> None:
        """Add linear rows that bound each function from below, from above, or both.

        `pushed` has the flag `DOWN` where a bound from below is needed, and `UP` for one from
        above. Where the sampled curvature makes tangents valid bounds, several are added. Elsewhere
        one secant or one tangent is added, which may be only an approximation.
        """
        self._add_tangents(draft, pushed & self._convex)
        rest, width = pushed & ~self._convex, self._high - self._low
        ends = self._expand(np.stack([self._low, self._high]))[0]
        chord, at = (ends[1] - ends[0]) / width, self._context.at[0, self._operand]
        # At an end of its interval, a node's tangent says nothing of a move to the other.
        at_end = np.minimum(at - self._low, self._high - at) < _EDGE * width
        wanted = (at_end | (self._context.nonconvex == Nonconvex.ENVELOPE)) & (self._convex > 0)
        binary = self._context.integer[self._operand] & (width == 1)
        secant = np.isfinite(chord) & (binary | wanted)
        self._add_lines(draft, self._low, ends[0], chord, rest * secant)
        self._add_lines(draft, self._places[0], self._value[0], self._slope[0], rest * ~secant)

    def _add_tangents(self, draft: ProgramDraft, sides: Ints) -> None:
        """Add tangents at the sampled operand values, as bounds on each function.

        `sides` has the flag `DOWN` for bounds from below, and `UP` for bounds from above. An
        integer operand gets chords between neighbouring integers instead. A chord is exact at both,
        and tighter than any tangent.
        """
        places, value, slope = self._places, self._value, self._slope
        if (integer := self._context.integer[self._operand]).any():
            places = np.where(integer, np.clip(np.floor(places), self._low, self._high - 1), places)
            value = self._expand(places)[0]
            slope = np.where(integer, self._expand(places + 1)[0] - value, slope)
        order = places.argsort(0)
        places, value, slope = (np.take_along_axis(a, order, 0) for a in (places, value, slope))
        distinct = np.diff(places, axis=0, prepend=-inf) > _DISTINCT * abs(places)
        self._add_lines(draft, places, value, slope, sides * distinct)

    def _add_lines(
        self, draft: ProgramDraft, at: Floats, value: Floats, slope: Floats, sides: Ints
    ) -> None:
        """Add rows that bound each function by the line with this value and slope at `at`.

        The line is a lower bound where `sides` has the flag `DOWN`, and an upper bound where it has
        `UP`.
        """
        chosen = sides > 0
        nodes, operand = (np.broadcast_to(a, sides.shape) for a in (self._nodes, self._operand))
        level, sides = (value - slope * at)[chosen], sides[chosen]
        terms = (nodes[chosen], 1.0), (operand[chosen], -slope[chosen])
        draft.rows(terms, np.where(sides & DOWN, level, -inf), np.where(sides & UP, level, inf))

    def _expand(self, places: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the functions' values, slopes and second derivatives at these operand values."""
        second, other = self.second, self._other
        a, b = np.where(second, other, places), np.where(second, places, other)
        f = expand(self._context.code[self._nodes], a, b)
        slope = np.where(second, f.slope_b, f.slope_a)
        return f.value, slope, np.where(second, f.second_derivative_b, f.second_derivative_a)
