"""The covariance matrix adaptation evolution strategy, with the default rates of Hansen (2016).

It draws a whole generation in one step, so that it takes only microseconds for each point. It uses
nothing but the order of the points' values, so their size and smoothness do not matter.
"""

from __future__ import annotations

import math

import numpy as np

from deepen.simulators.scipy_forms import Floats

_LEAST_SPREAD = 0.2  # for an integer variable, so that its neighbouring values are still tried
_FINEST = 4e-16  # a spread below this fraction of the mean is lost in rounding
_WIDEST = 1e100  # the largest factor by which the spread may grow
_MOST_SKEW = 1e7  # the largest ratio of the distribution's longest axis to its shortest


class Evolution:
    """A normal distribution that moves towards the better points among those drawn from it."""

    def __init__(
        self, mean: Floats, spread: Floats, integer: Floats, size: int, random: np.random.Generator
    ) -> None:
        """Start at `mean`, with the standard deviation `spread` in each variable.

        `integer` marks the integer variables, and `size` is the number of points in a generation.
        """
        n = len(mean)
        self.mean, self.size, self.generations = mean.copy(), size, 0
        self._unit, self._integer, self._random = spread.copy(), integer, random
        self._first_unit = spread
        weights = math.log((size + 1) / 2) - np.log(np.arange(1, size // 2 + 1))
        self._weights = weights / weights.sum()
        mass = self._mass = 1 / float(self._weights @ self._weights)
        self._step_rate = (mass + 2) / (n + mass + 5)
        self._damping = 1 + 2 * max(0.0, math.sqrt((mass - 1) / (n + 1)) - 1) + self._step_rate
        self._path_rate = (4 + mass / n) / (n + 4 + 2 * mass / n)
        self._rank_one = 2 / ((n + 1.3) ** 2 + mass)
        self._rank_many = min(
            1 - self._rank_one, 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass)
        )
        self._usual_length = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        self._step, self._step_path, self._path = 1.0, np.zeros(n), np.zeros(n)
        self._covariance, self._axes, self._lengths = np.eye(n), np.eye(n), np.ones(n)
        self._draws = self._moves = np.zeros((size, n))

    @property
    def spent(self) -> bool:
        """Whether the distribution has shrunk to a point, or has become too skewed or too wide."""
        spread = self._step * self._unit
        moves = spread > _FINEST * abs(self.mean) + _FINEST**2 * self._first_unit
        skewed = self._lengths.max() > _MOST_SKEW * self._lengths.min()
        return bool(skewed or not moves.any() or not (spread / _WIDEST <= self._first_unit).all())

    def draw(self) -> Floats:
        """Return the next generation, with a point in each row."""
        self._draws = self._random.standard_normal(self._draws.shape)
        self._moves = (self._draws * self._lengths) @ self._axes.T
        return self.mean + self._step * self._unit * self._moves

    def learn(self, order: list[int]) -> None:
        """Update the distribution. `order` holds the last generation's indices, best first."""
        n, chosen = len(self.mean), order[: len(self._weights)]
        moves, self.generations = self._moves[chosen], self.generations + 1
        move, whitened = self._weights @ moves, self._axes @ (self._weights @ self._draws[chosen])
        self.mean += self._step * self._unit * move
        self._step_path = self._faded(self._step_path, whitened, self._step_rate)
        length = math.sqrt(self._step_path @ self._step_path) / self._usual_length
        # While the step grows fast, the path would stretch the covariance as well.
        steady = length < 1.4 + 2 / (n + 1)
        self._path = self._faded(self._path, move * steady, self._path_rate)
        self._covariance *= 1 - self._rank_one - self._rank_many
        self._covariance += self._rank_one * np.outer(self._path, self._path)
        self._covariance += self._rank_many * (moves.T * self._weights) @ moves
        self._step *= math.exp(min(self._step_rate / self._damping * (length - 1), 1.0))
        if self._integer.any():
            least = _LEAST_SPREAD / (self._step * np.sqrt(self._covariance.diagonal()))
            self._unit = np.where(self._integer, np.maximum(self._unit, least), self._unit)
        if self.generations % math.ceil(n / 4) == 0:  # the covariance changes slowly
            # Move each variable's scale from the covariance into its unit, so that very different
            # scales cannot make the covariance ill-conditioned.
            sizes = np.sqrt(self._covariance.diagonal())
            self._unit, self._path = self._unit * sizes, self._path / sizes
            self._covariance /= np.outer(sizes, sizes)
            squares, self._axes = np.linalg.eigh(self._covariance)
            self._lengths = np.sqrt(np.maximum(squares, 0.0))

    def _faded(self, path: Floats, move: Floats, rate: float) -> Floats:
        """Return an evolution path after it has decayed by `rate` and taken in the latest move."""
        return (1 - rate) * path + math.sqrt(rate * (2 - rate) * self._mass) * move
