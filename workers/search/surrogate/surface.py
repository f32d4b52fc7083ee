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

_QUIET = -4.5  # a form with less noise is made to pass through the centre exactly
_LARGEST_EXPONENT = 50.0
_SAFE_BITS = 300  # an output from 2**-300 to 2**300 can be squared, with room to spare


class Coordinates(NamedTuple):
    """z = (u - centre) / scale, with the logarithm of u where `logged`."""

    logged: np.ndarray
    centre: Floats
    scale: Floats

    @classmethod
    def of(cls, points: Matrix, centre: Floats, unit: Floats, logged: np.ndarray) -> Coordinates:
        raw = cls(logged, np.zeros(len(unit)), np.ones(len(unit)))
        offsets = (raw(points) - raw(centre)) / unit
        spread = math.sqrt((offsets**2).sum(axis=1).mean()) or 1.0
        return cls(logged, raw(centre), unit * spread)

    def __call__(self, u: Floats) -> Floats:
        return (np.where(self.logged, np.log(u), u) - self.centre) / self.scale


class QuadraticModel(NamedTuple):
    """With d = z - at and q = value + gradient.d + d.hessian.d / 2, the output is q; or, with a
    knee, edge + knee * (exp(q / knee) - 1)."""

    coordinates: Coordinates
    at: Floats
    value: float
    gradient: Floats
    hessian: Matrix
    edge: float = 0.0
    knee: float = 0.0


class Surface:
    def __init__(
        self,
        both: tuple[tuple[Coordinates, Matrix], ...],
        inputs: np.ndarray,
        y: Floats,
        centre: int,
        form: Floats,
        random: Matrix,
    ) -> None:
        """`both` has the plain and the logged points. `form` is improved in place."""
        self.inputs, self._form = inputs, form
        self._unit = _unit_of(y)
        plain, logged = both[0][1][:, inputs], both[1][1][:, inputs]
        fit = self._fit = Fit(plain, logged, y / self._unit, centre, form)
        improve(fit, random)
        if not fit.factor[-1, -1] > 0:
            form[:] = usual_form(len(inputs))
            form[NOISE] = -3.0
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
        z, (separable, quadratic, cubic, matern) = self._z if z is None else z, self._sizes
        products = z * (self._curved * at)
        inner = products.sum(axis=1)
        r = self._reach * np.sqrt((z - at) ** 2 @ self._curved)
        polynomial = separable * (products**2).sum(axis=1) + (quadratic + cubic * inner) * inner**2
        return 1 + z @ (self._linear * at) + polynomial + matern * (1 + r + r * r / 3) * np.exp(-r)

    def _output(self, warped: float) -> float:
        edge, knee = self._fit.edge, self._fit.knee
        return edge + knee * math.expm1(min(warped / knee, _LARGEST_EXPONENT)) if knee else warped

    def predict(self, u: Floats) -> tuple[float, float]:
        """The output, and its standard deviation."""
        at = self._coordinates(u)[self.inputs]
        both = self._covariances(at, np.vstack([self._z, at]))
        mean = self._level + both[:-1] @ self._alpha
        substitute(self._fit.factor, both[:-1], False)
        deviation = math.sqrt(self._fit.variance * max(both[-1] - both[:-1] @ both[:-1], 0.0))
        value, side = self._output(mean), -math.copysign(1.0, self._fit.knee)
        return self._unit * value, self._unit * abs(self._output(mean + side * deviation) - value)

    def expand(self, u: Floats) -> QuadraticModel:
        whole = self._coordinates(u)
        at, alpha, (separable, quadratic, cubic, matern) = (
            whole[self.inputs],
            self._alpha,
            self._sizes,
        )
        weighted = self._z * self._curved
        inner, bends = weighted @ at, 2 * separable * (alpha @ weighted**2)
        gradient = (alpha @ self._z) * self._linear + bends * at
        gradient += (alpha * (2 * quadratic + 3 * cubic * inner) * inner) @ weighted
        hessian = weighted.T @ (weighted * (alpha * (2 * quadratic + 6 * cubic * inner))[:, None])
        if self._form[MATERN] != OFF:
            away = at - self._z
            r = self._reach * np.sqrt(away**2 @ self._curved)
            away, decay = away * self._curved, matern * self._reach**2 / 3 * alpha * np.exp(-r)
            gradient -= (decay * (1 + r)) @ away
            hessian += self._reach**2 * away.T @ (away * decay[:, None])
            bends -= (decay @ (1 + r)) * self._curved
        hessian += np.diag(bends)
        weights = self._form[INPUTS:].reshape(2, -1)
        gradient[weights[0] == OFF] = 0.0
        straight = (weights == OFF).any(axis=0)
        hessian[straight] = hessian[:, straight] = 0.0
        value, fit, unit = self._level + self._covariances(at) @ alpha, self._fit, self._unit
        terms = unit * value, unit * gradient, unit * hessian
        return QuadraticModel(self._coordinates, whole, *terms, unit * fit.edge, unit * fit.knee)


def _unit_of(y: Floats) -> float:
    """Return the power of two in which to fit these values, so that their squares are floats."""
    exponent = math.frexp(abs(y).max())[1] - 1
    return math.ldexp(1.0, exponent) if abs(exponent) > _SAFE_BITS else 1.0


def warm_up() -> None:
    points, one = np.array([[0.0], [1.0], [3.0]]), np.ones(1)
    both = ((Coordinates(one < 0, 0 * one, one), points),) * 2
    Surface(both, np.arange(1), points[:, 0] ** 2, 0, usual_form(1), np.zeros((0, 4)))
