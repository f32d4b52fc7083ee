"""A Gaussian process for one output, and the search for its most probable hyperparameters.

The covariance is a sum of terms: linear, separable quadratic, quadratic, cubic and Matern 5/2
(Rasmussen and Williams 2006, chapters 4 and 5). Any term but the linear one, and any input, may be
switched off. So an output that is linear, or has few inputs, is modelled exactly after few points.
"""

from __future__ import annotations

import math

import numpy as np

from problems.jit.kernels import Floats, Matrix, kernel, routine
from problems.jit.structs import Struct

# A form is the vector of a model's hyperparameters, and these are its indices. The sizes of four
# covariance terms, the Matern length and the noise are logarithms to the base 10. WARP is the
# amount of `_warp`, and LOGARITHMS is 1 if the inputs' logarithms are used. From INPUTS on come the
# logarithm of each input's weight, and then of its further factor in the nonlinear terms.
SEPARABLE, QUADRATIC, CUBIC, MATERN, LENGTH, NOISE, WARP, LOGARITHMS, INPUTS = range(9)
OFF = -30.0  # a logarithm so low that it switches a term or an input off
_USUAL = (-0.5, -0.5, -1.5, -1.5, 0.2, -6.0, 0.0, 0.0)  # the first form, up to INPUTS
_LEAST_NOISE = -7.0  # some noise always remains, which keeps the covariance positive definite
_LOGARITHM = 9.0  # this amount of warp means the plain logarithm, for outputs that have one sign
_JITTER = 1e-13  # the share that is added to the covariance's diagonal, against rounding error
_STEP_RANGE = 3.0  # a random step of a hyperparameter spans this many powers of ten

# `_change` picks the first move whose threshold is above a uniform number. So the difference
# between two successive thresholds is the probability of a move.
_UNTIL_DEGREE = 0.12
_UNTIL_RESET_INPUTS = 0.15
_UNTIL_TERM = 0.35
_UNTIL_LENGTH = 0.39
_UNTIL_NOISE = 0.45
_UNTIL_LOGARITHM = 0.48
_UNTIL_WARP = 0.55
_UNTIL_LOGGED_INPUTS = 0.59
_UNTIL_WEIGHT = 0.8

# Within a move, a second uniform number picks the variant by these thresholds. A new degree usually
# starts without a warp.
_DEGREE_RESETS_WARP = 0.6
_DEGREE_LOGS_INPUTS = 0.15  # a new degree sometimes starts with the inputs' logarithms
_TERM_OFF = 0.25  # a term is resized more often than it is switched off
_LOGARITHM_IS_POSITIVE = 0.7  # the logarithm is tried more often for positive outputs
_WARP_MOVED = 0.5  # below this the warp takes a step
_WARP_CLEARED = 0.6  # below this the warp is removed, and otherwise it is drawn afresh
_LOGGED_KEEPS_WARP = 0.4  # when the inputs' logarithms are toggled, below this the warp stays
_LOGGED_TAKES_LOGARITHM = 0.7  # below this it becomes the logarithm, and otherwise is redrawn
_CURVATURE_OFF = 0.6  # an input leaves the nonlinear terms more often than it is reweighted there
_LENGTH_STEP = 0.3  # the length takes smaller steps than the terms' sizes
_WARP_STEP = 0.4  # so does the warp
_NOISE_DRAW = -7.0  # a fresh noise level lies between this and 0
_WARP_DRAW_WIDTH = 12  # a fresh warp is drawn from a range this wide
_WARP_DRAW_BELOW_ZERO = 5  # of which this much is negative
_LOGGED_WARP_DRAW = 4.0  # with toggled logarithms, a fresh warp lies between 0 and this

# The prior's penalties, in units of log likelihood. Each keeps a form near the usual form unless
# the data favour another. The first is for using the inputs' logarithms.
_PRIOR_LOGARITHMS = 1.0
_PRIOR_ANY_WARP = 1.0  # for any warp
_PRIOR_WARP = 0.3  # for each unit of a warp other than the plain logarithm
_PRIOR_LENGTH = 2.0  # times the squared distance of the length from its usual value
_PRIOR_NOISE = 1.2  # for each power of ten of noise above the free level
_FREE_NOISE_DIGITS = 5.0  # noise below ten to minus this power has no penalty
_PRIOR_TERM_OFF = 1.0  # for a term that is switched off
_PRIOR_TERM = 0.15  # times the squared distance of a term's size from its usual value
_PRIOR_INPUT_OFF = 1.5  # for an input's weight that is switched off
_PRIOR_INPUT = 0.5  # times the square of an input's log weight

_KNEE_DECADES = 1.5  # each unit of warp divides the knee by ten to this power
_LARGEST_WARP = 8.0  # a larger amount makes the knee no sharper
_TINY = 1e-300  # keeps a sum of squares above zero, for a division or a logarithm
_ABSOLUTE_NOISE = 0.1  # the part of the noise that does not grow with the output's size


def usual_form(inputs: int) -> Floats:
    """Return the hyperparameters that a model with this many inputs starts from."""
    return np.append(_USUAL, np.zeros(2 * inputs))


class Fit(Struct):
    """The data of one Gaussian process, its hyperparameters, and its factorised covariance."""

    plain: Matrix  # each point's inputs, relative to the centre and scaled to a size near 1
    logged: Matrix  # the same, with the logarithms of positive inputs that have a wide range
    y: Floats  # the output at each point
    centre: int  # the index of the point at the centre
    form: Floats
    trial: Floats  # the form that is being tried
    warped: Floats  # `y` after the warp
    stretch: Floats  # the warp's derivative at each point
    weights: Matrix  # each input's weight in the linear term (row 0) and in the others (row 1)
    factor: Matrix  # the Cholesky factor of the covariance
    solved: Floats  # the solution of `factor @ solved = warped - warped[centre]`
    edge: float  # see `_warp` for the edge and the knee
    knee: float
    variance: float

    def __init__(self, plain: Matrix, logged: Matrix, y: Floats, centre: int, form: Floats) -> None:
        count, vectors = len(y), np.empty((3, len(y)))
        super().__init__(
            plain=plain, logged=logged, y=y, centre=centre, form=form, trial=form.copy(),
            warped=vectors[0], stretch=vectors[1], solved=vectors[2],
            weights=np.empty((2, plain.shape[1])), factor=np.zeros((count, count)),
        )  # fmt: skip


@kernel
def improve(fit: Fit, random: Matrix) -> None:
    """Improve the hyperparameters `fit.form` by random local search on their posterior.

    The covariance is left factorised for the best ones. Each row of `random` holds four uniform
    numbers, which choose one change to try.
    """
    least = _misfit(fit, fit.form)
    for turn in range(len(random)):
        for i in range(len(fit.form)):
            fit.trial[i] = fit.form[i]
        _change(fit.trial, random[turn, 0], random[turn, 1], random[turn, 2], random[turn, 3])
        misfit = _misfit(fit, fit.trial)
        if misfit < least:
            least = misfit
            for i in range(len(fit.form)):
                fit.form[i] = fit.trial[i]
    _misfit(fit, fit.form)


@routine
def _change(form: Floats, kind: float, which: float, size: float, coin: float) -> None:
    """Make one random change to the Gaussian process's hyperparameters `form`, in place.

    The other arguments are uniform numbers. `kind` picks the move, `which` picks the covariance
    term or the input, `size` gives the step, and `coin` picks the move's variant.
    """
    inputs, step = (len(form) - INPUTS) // 2, _STEP_RANGE * (size - 0.5)
    own = INPUTS + int(which * inputs)
    if kind < _UNTIL_DEGREE:  # switch to a polynomial of some degree, or to all terms
        for term in range(LENGTH):
            form[term] = _USUAL[term] + step if term < int(5 * which) else OFF
        form[NOISE] = _USUAL[NOISE]
        if coin < _DEGREE_RESETS_WARP:
            form[WARP] = 0.0
            form[LOGARITHMS] = 1.0 * (coin < _DEGREE_LOGS_INPUTS)
    elif kind < _UNTIL_RESET_INPUTS:  # a surprising point may need an input that was off
        for i in range(INPUTS + inputs * (coin < 0.5), len(form)):
            form[i] = 0.0
    elif kind < _UNTIL_TERM:
        term = int(which * LENGTH)
        form[term] = _switched(form[term], _USUAL[term], step, coin < _TERM_OFF)
    elif kind < _UNTIL_LENGTH:
        form[LENGTH] += _LENGTH_STEP * step
    elif kind < _UNTIL_NOISE:
        form[NOISE] = max(form[NOISE] + step if coin < 0.5 else _NOISE_DRAW * which, _LEAST_NOISE)
    elif kind < _UNTIL_LOGARITHM:
        form[WARP] = _LOGARITHM if coin < _LOGARITHM_IS_POSITIVE else -_LOGARITHM
    elif kind < _UNTIL_WARP:
        form[WARP] = (
            form[WARP] + _WARP_STEP * step
            if coin < _WARP_MOVED
            else 0.0
            if coin < _WARP_CLEARED
            else _WARP_DRAW_WIDTH * which - _WARP_DRAW_BELOW_ZERO
        )
    elif kind < _UNTIL_LOGGED_INPUTS:
        form[LOGARITHMS] = 1.0 - form[LOGARITHMS]
        form[WARP] = (
            form[WARP]
            if coin < _LOGGED_KEEPS_WARP
            else _LOGARITHM
            if coin < _LOGGED_TAKES_LOGARITHM
            else _LOGGED_WARP_DRAW * which
        )
    elif kind < _UNTIL_WEIGHT:
        form[own] = _switched(form[own], 0.0, step, coin < 0.5)
    else:
        form[own + inputs] = _switched(form[own + inputs], 0.0, step, coin < _CURVATURE_OFF)


@routine
def _switched(value: float, usual: float, step: float, switch: bool) -> float:
    """Return the new value of a hyperparameter that may be `OFF`, which disables its term.

    One that is off becomes `usual + step`. Any other becomes `OFF` if `switch` is true, and `value
    + step` if not.
    """
    if value == OFF:
        return usual + step
    return OFF if switch else value + step


@routine
def _prior(form: Floats) -> float:
    """Return minus the log prior probability of the hyperparameters `form`, up to a constant."""
    total = _PRIOR_LOGARITHMS * form[LOGARITHMS] + (
        _PRIOR_ANY_WARP + _PRIOR_WARP * (abs(form[WARP]) % _LOGARITHM)
    ) * (form[WARP] != 0)
    total += _PRIOR_LENGTH * (form[LENGTH] - _USUAL[LENGTH]) ** 2 + _PRIOR_NOISE * max(
        form[NOISE] + _FREE_NOISE_DIGITS, 0.0
    )
    for term in range(LENGTH):
        total += (
            _PRIOR_TERM_OFF if form[term] == OFF else _PRIOR_TERM * (form[term] - _USUAL[term]) ** 2
        )
    for i in range(INPUTS, len(form)):
        total += _PRIOR_INPUT_OFF if form[i] == OFF else _PRIOR_INPUT * form[i] ** 2
    return total


@routine
def _warp(fit: Fit, amount: float) -> float:
    """Warp the outputs into `fit.warped`, and return the log determinant of that map.

    y becomes knee * log(1 + (y - edge) / knee), which shortens a long tail: the upper tail if
    `amount` is positive, and the lower tail if it is negative.
    """
    y, low, high, total = fit.y, math.inf, -math.inf, 0.0
    for value in y:
        low, high = min(low, value), max(high, value)
    fit.edge = low if amount > 0 else high
    fit.knee = (
        np.sign(amount)
        * (high - low)
        * 10.0 ** (1.0 - _KNEE_DECADES * min(abs(amount), _LARGEST_WARP))
    )
    nearest = high - low
    for value in y:
        nearest = min(nearest, abs(value - fit.edge)) if value != fit.edge else nearest
    # A sharper knee would be likelier still, and would say that nothing lies beyond the edge.
    fit.knee = np.sign(amount) * max(abs(fit.knee), nearest)
    if abs(amount) >= _LOGARITHM and fit.edge * amount > 0:
        fit.knee = fit.edge
    for i in range(len(y)):
        ratio = (y[i] - fit.edge) / fit.knee if fit.knee else 0.0
        fit.warped[i] = fit.knee * math.log1p(ratio) if fit.knee else y[i]
        fit.stretch[i] = 1.0 / (1.0 + ratio)
        total += math.log(fit.stretch[i]) * (i != fit.centre)
    return total


@routine
def _misfit(fit: Fit, form: Floats) -> float:
    """Return minus the log posterior of the hyperparameters `form`, at the best overall variance.

    This also factorises the covariance into `fit`. Return infinity if that fails.
    """
    z, factor = fit.logged if form[LOGARITHMS] else fit.plain, fit.factor
    count, inputs = z.shape
    linear, curved = fit.weights[0], fit.weights[1]
    for k in range(inputs):
        linear[k] = 10.0 ** form[INPUTS + k]
        curved[k] = linear[k] * 10.0 ** form[INPUTS + inputs + k]
    separable, quadratic, cubic = (
        10.0 ** form[SEPARABLE],
        10.0 ** form[QUADRATIC],
        10.0 ** form[CUBIC],
    )
    matern, reach = 10.0 ** form[MATERN], math.sqrt(5.0) / 10.0 ** form[LENGTH]
    total, level, spread = _prior(form) - _warp(fit, form[WARP]), fit.warped[fit.centre], _TINY
    for i in range(count):
        spread += (fit.y[i] * fit.stretch[i]) ** 2 / count
    noise, squares = 100.0 ** form[NOISE], _TINY
    for i in range(count):
        for j in range(i + 1):
            along = inner = own = apart = 0.0
            for k in range(inputs):
                product = z[i, k] * z[j, k]
                along += linear[k] * product
                inner += curved[k] * product
                own += (curved[k] * product) ** 2
                apart += curved[k] * (z[i, k] - z[j, k]) ** 2
            value = 1.0 + along + separable * own + (quadratic + cubic * inner) * inner * inner
            if form[MATERN] != OFF:
                r = reach * math.sqrt(apart)
                value += matern * (1.0 + r + r * r / 3.0) * math.exp(-r)
            if i == j:  # Rounding noise is proportional to the output, and other noise need not be.
                value += _JITTER * value + noise * (
                    _ABSOLUTE_NOISE + (fit.y[i] * fit.stretch[i]) ** 2 / spread
                )
            value -= _dot(factor[i], factor[j], j)
            if i == j and not value > 0:
                return math.inf
            factor[i, j] = math.sqrt(value) if i == j else value / factor[j, j]
        fit.solved[i] = (fit.warped[i] - level - _dot(factor[i], fit.solved, i)) / factor[i, i]
        squares += fit.solved[i] ** 2
        total += math.log(factor[i, i])
    fit.variance = squares / max(count - 1, 1)
    return total + 0.5 * (count - 1) * math.log(fit.variance)


@routine
def _dot(a: Floats, b: Floats, count: int) -> float:
    """Return the dot product of the first `count` entries."""
    even = odd = 0.0
    for k in range(0, count - 1, 2):
        even += a[k] * b[k]
        odd += a[k + 1] * b[k + 1]
    return even + odd + (a[count - 1] * b[count - 1] if count % 2 else 0.0)


@kernel
def substitute(factor: Matrix, right: Floats, transposed: bool) -> None:
    """Solve in place with the lower triangular factor, or with its transpose."""
    count = len(right)
    for turn in range(count):
        i = count - 1 - turn if transposed else turn
        right[i] = (right[i] - (0.0 if transposed else _dot(factor[i], right, i))) / factor[i, i]
        for j in range(i if transposed else 0):
            right[j] -= factor[i, j] * right[i]
