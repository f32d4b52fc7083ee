"""The model of one output near a centre, and its expansion to the second order."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from problems.jit.kernels import Floats, Matrix
from workers.search.surrogate.likelihood import (
    INPUTS,
    LENGTH,
    LOGARITHMS,
    MATERN,
    NOISE,
    OFF,
    Fit,
    improve,
    substitute,
    usual_form,
)

_QUIET = -4.5  # a model whose log noise is at most this is shifted to pass through the centre
_LARGEST_EXPONENT = 50.0  # keeps the inverse of the warp from overflowing
_SAFE_BITS = 300  # an output from 2**-300 to 2**300 can be squared, with room to spare
_FALLBACK_NOISE = -3.0  # enough log noise to factorise a covariance that has failed


class Coordinates(NamedTuple):
    """A scaling of the inputs: z = (u - centre) / scale, with log(u) for u where `logged`."""

    logged: np.ndarray
    centre: Floats
    scale: Floats

    @classmethod
    def of(cls, points: Matrix, centre: Floats, unit: Floats, logged: np.ndarray) -> Coordinates:
        """Return coordinates in which the points lie about 1 from the centre."""
        raw = cls(logged, np.zeros(len(unit)), np.ones(len(unit)))
        offsets = (raw(points) - raw(centre)) / unit
        spread = math.sqrt((offsets**2).sum(axis=1).mean()) or 1.0
        return cls(logged, raw(centre), unit * spread)

    def __call__(self, u: Floats) -> Floats:
        return (np.where(self.logged, np.log(u), u) - self.centre) / self.scale


class QuadraticModel(NamedTuple):
    """A second-order expansion of one output around the point `at`.

    Let d = z - at and q = value + gradient.d + d.hessian.d / 2. If `knee` is zero, the output is q.
    Otherwise the output is edge + knee * (exp(q / knee) - 1), which undoes the warp.
    """

    coordinates: Coordinates
    at: Floats
    value: float
    gradient: Floats
    hessian: Matrix
    edge: float = 0.0
    knee: float = 0.0


class Surface:
    """A Gaussian process that is fitted to one output near a centre."""

    def __init__(
        self,
        both: tuple[tuple[Coordinates, Matrix], ...],
        inputs: np.ndarray,
        y: Floats,
        centre: int,
        form: Floats,
        random: Matrix,
    ) -> None:
        """Fit the outputs `y`, and improve the hyperparameters in `form` in place.

        `both` holds the coordinates and the points twice: plain, and then with logarithms.
        """
        self.inputs, self._form = inputs, form
        self._unit = _unit_of(y)
        plain, logged = both[0][1][:, inputs], both[1][1][:, inputs]
        fit = self._fit = Fit(plain, logged, y / self._unit, centre, form)
        improve(fit, random)
        if not fit.factor[-1, -1] > 0:
            form[:] = usual_form(len(inputs))
            form[NOISE] = _FALLBACK_NOISE
            improve(fit, random[:0])
        self._coordinates = both[int(form[LOGARITHMS])][0]
        self._z = fit.logged if form[LOGARITHMS] else fit.plain
        self._linear, self._curved = fit.weights
        self._sizes = np.where(form[:LENGTH] == OFF, 0.0, 10 ** form[:LENGTH])
        self._reach = math.sqrt(5.0) / 10 ** form[LENGTH]
        self._alpha = fit.solved.copy()
        substitute(fit.factor, self._alpha, True)
        self._level = fit.warped[centre]
        self.noisy = bool(form[NOISE] > _QUIET)
        if not self.noisy:
            self._level -= self._covariances(self._z[centre]) @ self._alpha

    def _covariances(self, at: Floats, z: Matrix | None = None) -> Floats:
        """Return the covariance of `at` with each point of `z`, by default the fitted points."""
        z, (separable, quadratic, cubic, matern) = self._z if z is None else z, self._sizes
        products = z * (self._curved * at)
        inner = products.sum(axis=1)
        r = self._reach * np.sqrt((z - at) ** 2 @ self._curved)
        polynomial = separable * (products**2).sum(axis=1) + (quadratic + cubic * inner) * inner**2
        return 1 + z @ (self._linear * at) + polynomial + matern * (1 + r + r * r / 3) * np.exp(-r)

    def _output(self, warped: float) -> float:
        """Return the output for a warped value, by undoing the warp."""
        edge, knee = self._fit.edge, self._fit.knee
        return edge + knee * math.expm1(min(warped / knee, _LARGEST_EXPONENT)) if knee else warped

    def predict(self, u: Floats) -> tuple[float, float]:
        """Return the predicted output at these inputs, and its standard deviation."""
        at = self._coordinates(u)[self.inputs]
        both = self._covariances(at, np.vstack([self._z, at]))
        mean = self._level + both[:-1] @ self._alpha
        substitute(self._fit.factor, both[:-1], False)
        deviation = math.sqrt(self._fit.variance * max(both[-1] - both[:-1] @ both[:-1], 0.0))
        value, side = self._output(mean), -math.copysign(1.0, self._fit.knee)
        return self._unit * value, self._unit * abs(self._output(mean + side * deviation) - value)

    def expand(self, u: Floats) -> QuadraticModel:
        """Return the second-order expansion of the model's mean at these inputs."""
        all_coordinates = self._coordinates(u)
        at, alpha, (separable, quadratic, cubic, matern) = (
            all_coordinates[self.inputs],
            self._alpha,
            self._sizes,
        )
        weighted = self._z * self._curved
        inner, diagonal = weighted @ at, 2 * separable * (alpha @ weighted**2)
        gradient = (alpha @ self._z) * self._linear + diagonal * at
        gradient += (alpha * (2 * quadratic + 3 * cubic * inner) * inner) @ weighted
        hessian = weighted.T @ (weighted * (alpha * (2 * quadratic + 6 * cubic * inner))[:, None])
        if self._form[MATERN] != OFF:
            away = at - self._z
            r = self._reach * np.sqrt(away**2 @ self._curved)
            away, decay = away * self._curved, matern * self._reach**2 / 3 * alpha * np.exp(-r)
            gradient -= (decay * (1 + r)) @ away
            hessian += self._reach**2 * away.T @ (away * decay[:, None])
            diagonal -= (decay @ (1 + r)) * self._curved
        hessian += np.diag(diagonal)
        weights = self._form[INPUTS:].reshape(2, -1)
        gradient[weights[0] == OFF] = 0.0
        straight = (weights == OFF).any(axis=0)
        hessian[straight] = hessian[:, straight] = 0.0
        value, fit, unit = self._level + self._covariances(at) @ alpha, self._fit, self._unit
        terms = unit * value, unit * gradient, unit * hessian
        return QuadraticModel(
            self._coordinates, all_coordinates, *terms, unit * fit.edge, unit * fit.knee
        )


def _unit_of(y: Floats) -> float:
    """Return a power of two to divide `y` by, so that its squares do not overflow or underflow.

    The result is 1 for values of ordinary size.
    """
    exponent = math.frexp(abs(y).max())[1] - 1
    return math.ldexp(1.0, exponent) if abs(exponent) > _SAFE_BITS else 1.0


def warm_up() -> None:
    """Compile or load the kernels, by fitting a tiny surface."""
    points, one = np.array([[0.0], [1.0], [3.0]]), np.ones(1)
    both = ((Coordinates(one < 0, 0 * one, one), points),) * 2
    Surface(both, np.arange(1), points[:, 0] ** 2, 0, usual_form(1), np.zeros((0, 4)))
