"""Draws random points of a model, and random changes to a point."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from problems.expressions.graph import IndexArray
from problems.jit.kernels import Floats, Ints
from problems.model import ranks
from problems.presolve.model import SearchModel

_CENTRE_RADIUS = 2.0  # the centre of a very wide range is taken within this radius of its origin
_CENTRE_WIDE = 1e3  # for the centre, a range counts as very wide above this width
_CENTRE_SHIFT = 0.1  # moves an unbounded variable off zero, where models are often degenerate

# For `draw`:
_FLAT_CHANCE = 0.12  # the chance that all variables get about the same value
_LOG_FLAT_LEVELS = -1, 2  # the range of log10 of that value, when it is not a common one
_FLAT_NOISE = 0.02  # the relative noise on that value, which breaks symmetry
_USUAL_RADIUS_CHANCE = 0.5  # the chance that the radius comes from the first of these two ranges
_LOG_USUAL_RADII = 0, 1
_LOG_ALL_RADII = -0.5, 4
# The radius applies to ranges wider than `_VAST` with this chance, or else to all above `_WIDE`.
_VAST_CHANCE = 0.6
_VAST = 1e9
_WIDE = 1e2
_LOW_CHANCE = 0.25  # the chance that values are drawn mostly near their lower ends
_LOW_BIAS = 4  # this power of a uniform number gives such values

# `shake` makes the first of these changes whose threshold is above a uniform random number.
_BORROW = 0.15  # a few variables take the values of other variables
_REDRAW_FEW = 0.3  # a few variables are redrawn
_REDRAW_GROUP = 0.5  # the related group is redrawn
_ZERO_GROUP = 0.6  # the related group moves as near to zero as its bounds allow
_ADD_NOISE = 0.8  # all variables get noise; above this threshold, two blocks swap their values
_FEW_DIVISOR = 3  # "a few" is at most the number of variables divided by this
_FEW_IF_SMALL = 3  # or at most this number, if that is more
_NOISE_WIDTH = 1e4  # noise is relative to a narrower range's width, or else to the value
_LOG_NOISE = -1.5, -0.3  # the range of log10 of the relative noise
_FEWEST_TO_SWAP = 4  # a model with fewer variables gets noise instead of a swap
_BLOCK_LIMIT = 4  # swapped blocks are shorter than this, like the coordinates of a point


class Sampler:
    """Makes points that respect a model's bounds, integers and permutations, but not its rows."""

    def __init__(self, model: SearchModel, permutations: Sequence[IndexArray] = ()) -> None:
        self._permutations = permutations
        self.lower, self.upper = np.array(model.lower, float), np.array(model.upper, float)
        self.integer = np.array(model.integer, bool)
        self._has_integers = bool(self.integer.any())
        self.width = self.upper - self.lower
        self._origin = np.clip(0.0, self.lower, self.upper)

    def fit(self, x: Floats) -> Floats:
        """Return x with its integers rounded, its bounds met and its permutations made valid."""
        rounded = np.where(self.integer, np.rint(x), x) if self._has_integers else x
        fitted = np.minimum(np.maximum(rounded, self.lower), self.upper)  # faster than np.clip
        for members in self._permutations:
            fitted[members] = self.lower[members] + ranks(x[members])
        return fitted

    def centre(self) -> Floats:
        """Return the middle of the bounds, or a value near zero where a range is very wide."""
        window = self._window(_CENTRE_RADIUS, _CENTRE_WIDE)
        return self.fit(0.5 * np.add(*window) + _CENTRE_SHIFT * np.isinf(self.width))

    def draw(self, random: np.random.Generator) -> Floats:
        """Return a random point.

        Where bounds are missing or vast, the point lies within a radius that is drawn on a log
        scale.
        """
        if random.random() < _FLAT_CHANCE:  # a flat start, as for the voltages of a grid
            level = random.choice([1.0, 1.0, 0.5, 10 ** random.uniform(*_LOG_FLAT_LEVELS), -1.0])
            return self.fit(level * (1 + _FLAT_NOISE * random.standard_normal(len(self.lower))))
        usual = random.random() < _USUAL_RADIUS_CHANCE
        radius = 10 ** random.uniform(*(_LOG_USUAL_RADII if usual else _LOG_ALL_RADII))
        low, high = self._window(radius, _VAST if random.random() < _VAST_CHANCE else _WIDE)
        share = random.random(len(low))
        if random.random() < _LOW_CHANCE:
            share **= _LOW_BIAS  # many models have most of their flows at or near zero
        return self.fit(low - 0.5 * self.integer + share * (high - low + self.integer))

    def _window(self, radius: float, vast: float) -> tuple[Floats, Floats]:
        """Return the bounds, with each range wider than `vast` cut to a radius around its origin.

        A range's origin is its value nearest to zero.
        """
        reach = np.where(self.width > vast, radius * (1 + abs(self._origin)), np.inf)
        return np.maximum(self.lower, self._origin - reach), np.minimum(
            self.upper, self._origin + reach
        )

    def shake(self, x: Floats, random: np.random.Generator, related: Ints) -> Floats:
        """Return a randomly changed copy of x.

        The change resets a few variables or the `related` group, adds noise to all variables, or
        swaps two blocks of variables.
        """
        x, n, choice = x.copy(), len(x), random.random()
        if choice < _REDRAW_FEW:
            chosen = random.integers(
                n, size=int(max(n / _FEW_DIVISOR, _FEW_IF_SMALL) ** random.random())
            )
            # The values of other variables are worth borrowing, since they are known to be good.
            borrowed = x[random.integers(n, size=n)] if choice < _BORROW else self.draw(random)
            x[chosen] = borrowed[chosen]
        elif choice < _REDRAW_GROUP:
            x[related] = self.draw(random)[related]
        elif choice < _ZERO_GROUP:
            x[related] = self._origin[related]
        elif choice < _ADD_NOISE or n < _FEWEST_TO_SWAP:
            unit = np.where(self.width < _NOISE_WIDTH, self.width, 1 + abs(x))
            x += 10 ** random.uniform(*_LOG_NOISE) * unit * random.standard_normal(n)
        else:
            length = int(random.integers(1, min(_BLOCK_LIMIT, n // 2 + 1)))
            a = int(random.integers(n - 2 * length + 1))
            b = a + length * int(random.integers(1, (n - a) // length))
            x[a : a + length], x[b : b + length] = (
                x[b : b + length].copy(),
                x[a : a + length].copy(),
            )
        return self.fit(x)
