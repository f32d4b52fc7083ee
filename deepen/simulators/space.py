"""The variables of `deepen.minimize`: their bounds, their start, and points among them."""

from __future__ import annotations

from typing import Any

import numpy as np

from deepen.simulators.scipy_forms import Floats

_VAST = 1e5  # times the size of its start: such a range says nothing of a variable's scale


class InputSpace:
    def __init__(
        self, lower: Floats, upper: Floats, start: Floats | None, integrality: Any
    ) -> None:
        try:
            self.whole = np.broadcast_to(np.array(integrality, bool), lower.shape)
        except ValueError:
            raise ValueError(
                f"integrality needs {len(lower)} values, one for each variable"
            ) from None
        self.lower = np.where(self.whole, np.ceil(lower), lower)
        self.upper = np.where(self.whole, np.floor(upper), upper)
        for place in np.flatnonzero(self.lower > self.upper)[:1]:
            raise ValueError(f"there is no integer within the bounds of x[{place}]")
        bounded = np.isfinite(lower) & np.isfinite(upper)
        middle = np.where(bounded, lower, 0) / 2 + np.where(bounded, upper, 0) / 2
        self.start = self._fit(middle if start is None else start)
        size, half = np.maximum(abs(self.start), 1), self.upper / 2 - self.lower / 2
        self.reach: Floats = np.where(half / size < _VAST, half, 2 * size) * 2  # a range to search

    def _fit(self, x: Floats) -> Floats:
        return np.clip(np.where(self.whole, np.rint(x), x), self.lower, self.upper) + 0.0

    def draw(self, random: np.random.Generator) -> Floats:
        low = np.maximum(self.lower, self.start - self.reach)
        high = np.minimum(self.upper, self.start + self.reach)
        return self._fit(2 * random.uniform(low / 2, high / 2))

    def folded(self, points: Floats, margin: Floats) -> Floats:
        """Return the points mirrored at the bounds, so that none is flat beyond them.

        The mirrors stand a margin outside, and what lies in between is moved onto the bound.
        """
        margin = np.where(self.whole, 0.5, margin)
        low, high = self.lower - margin, self.upper + margin
        if ((points < low) | (points > high)).any():
            with np.errstate(all="ignore"):
                points = np.where(points < low, 2 * low - points, points)
                inside = high - abs((points - low) % (2 * (high - low)) - (high - low))
                once = np.where(points > high, 2 * high - points, points)
                points = np.where(once < low, np.nan_to_num(inside), once)
        return self._fit(points)
