"""The variables of `deepen.minimize`: their bounds, their start, and points among them."""

from __future__ import annotations

from typing import Any

import numpy as np

from deepen.simulators.scipy_forms import Floats

# Bounds that are wider than this many times the start's size say nothing of a variable's scale.
_VAST = 1e5


class InputSpace:
    """The bounds, integrality and start of the variables, and the width to search in each."""

    def __init__(
        self, lower: Floats, upper: Floats, start: Floats | None, integrality: Any
    ) -> None:
        try:
            self.integer = np.broadcast_to(np.array(integrality, bool), lower.shape)
        except ValueError:
            raise ValueError(
                f"integrality needs {len(lower)} values, one for each variable"
            ) from None
        self.lower = np.where(self.integer, np.ceil(lower), lower)
        self.upper = np.where(self.integer, np.floor(upper), upper)
        for place in np.flatnonzero(self.lower > self.upper)[:1]:
            raise ValueError(f"there is no integer within the bounds of x[{place}]")
        bounded = np.isfinite(lower) & np.isfinite(upper)
        middle = np.where(bounded, lower, 0) / 2 + np.where(bounded, upper, 0) / 2
        self.start = self._fit(middle if start is None else start)
        size, half = np.maximum(abs(self.start), 1), self.upper / 2 - self.lower / 2
        self.reach: Floats = np.where(half / size < _VAST, half, 2 * size) * 2  # a range to search

    def _fit(self, x: Floats) -> Floats:
        """Return `x` with its integer variables rounded, and moved inside the bounds."""
        return np.clip(np.where(self.integer, np.rint(x), x), self.lower, self.upper) + 0.0

    def draw(self, random: np.random.Generator) -> Floats:
        """Return a random point within the bounds, and within `reach` of the start."""
        low = np.maximum(self.lower, self.start - self.reach)
        high = np.minimum(self.upper, self.start + self.reach)
        return self._fit(2 * random.uniform(low / 2, high / 2))

    def folded(self, points: Floats, margin: Floats) -> Floats:
        """Return the points reflected at the bounds, so that the objective is not flat beyond them.

        The reflection happens at `margin` outside each bound. A point within that margin is moved
        onto the bound.
        """
        margin = np.where(self.integer, 0.5, margin)
        low, high = self.lower - margin, self.upper + margin
        if ((points < low) | (points > high)).any():
            with np.errstate(all="ignore"):
                points = np.where(points < low, 2 * low - points, points)
                inside = high - abs((points - low) % (2 * (high - low)) - (high - low))
                once = np.where(points > high, 2 * high - points, points)
                points = np.where(once < low, np.nan_to_num(inside), once)
        return self._fit(points)
