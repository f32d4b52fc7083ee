"""Random points of a model, and random changes to one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from problems.expressions.graph import IndexArray
from problems.jit.kernels import Floats, Ints
from problems.model import ranks
from problems.presolve.model import SearchModel


class Sampler:
    def __init__(self, model: SearchModel, permutations: Sequence[IndexArray] = ()) -> None:
        self._permutations = permutations
        self.lower, self.upper = np.array(model.lower, float), np.array(model.upper, float)
        self.integer = np.array(model.integer, bool)
        self.width = self.upper - self.lower
        self._origin = np.clip(0.0, self.lower, self.upper)

    def fit(self, x: Floats) -> Floats:
        fitted = np.clip(np.where(self.integer, np.rint(x), x), self.lower, self.upper)
        for members in self._permutations:
            fitted[members] = self.lower[members] + ranks(x[members])
        return fitted

    def centre(self) -> Floats:
        return self.fit(0.5 * np.add(*self._window(2.0, 1e3)) + 0.1 * np.isinf(self.width))

    def draw(self, random: np.random.Generator) -> Floats:
        """Where bounds are missing or vast, within a radius that is drawn on a log scale."""
        if random.random() < 0.12:  # a flat start, as for the voltages of a grid
            level = random.choice([1.0, 1.0, 0.5, 10 ** random.uniform(-1, 2), -1.0])
            return self.fit(level * (1 + 0.02 * random.standard_normal(len(self.lower))))
        radius = 10 ** (random.uniform(0, 1) if random.random() < 0.5 else random.uniform(-0.5, 4))
        low, high = self._window(radius, 1e9 if random.random() < 0.6 else 1e2)
        share = random.random(len(low))
        if random.random() < 0.25:
            share **= 4  # many models have most of their flows at or near zero
        return self.fit(low - 0.5 * self.integer + share * (high - low + self.integer))

    def _window(self, radius: float, vast: float) -> tuple[Floats, Floats]:
        reach = np.where(self.width > vast, radius * (1 + abs(self._origin)), np.inf)
        return np.maximum(self.lower, self._origin - reach), np.minimum(
            self.upper, self._origin + reach
        )

    def shake(self, x: Floats, random: np.random.Generator, related: Ints) -> Floats:
        """Redraw a few variables or a related group, jiggle them all, or swap two runs of them."""
        x, n, kind = x.copy(), len(x), random.random()
        if kind < 0.3:
            chosen = random.integers(n, size=int(max(n / 3, 3) ** random.random()))
            # Half of the time they borrow the values of others, which are known to be good ones.
            borrowed = x[random.integers(n, size=n)] if kind < 0.15 else self.draw(random)
            x[chosen] = borrowed[chosen]
        elif kind < 0.5:
            x[related] = self.draw(random)[related]
        elif kind < 0.6:
            x[related] = self._origin[related]
        elif kind < 0.8 or n < 4:
            unit = np.where(self.width < 1e4, self.width, 1 + abs(x))
            x += 10 ** random.uniform(-1.5, -0.3) * unit * random.standard_normal(n)
        else:
            length = int(random.integers(1, min(4, n // 2 + 1)))
            a = int(random.integers(n - 2 * length + 1))
            b = a + length * int(random.integers(1, (n - a) // length))
            x[a : a + length], x[b : b + length] = (
                x[b : b + length].copy(),
                x[a : a + length].copy(),
            )
        return self.fit(x)
