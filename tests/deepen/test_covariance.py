"""The standard errors of a fit agree with SciPy's, and doubts about them are spoken."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import deepen

T = np.linspace(0, 4, 30)
Y = 2.5 * np.exp(-1.3 * T) + 0.5 + np.random.default_rng(1).normal(0, 0.05, 30)


def decay(t, a, b, c):
    return a * np.exp(-b * t) + c


def fitted(curve, size, upper=9, **options):
    m = deepen.Model()
    p = m.continuous("p", size, -9, upper, start=1)
    residuals = curve(T, *p) - m.parameter("y", Y)
    m.minimize((residuals**2).sum())
    return deepen.solve(m, algorithm="local", **options), residuals, p


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("absolute", [False, True])
def test_the_covariance_is_that_of_curve_fit_also_with_new_data(absolute):
    job, residuals, p = fitted(decay, 3, data={"y": 2 * Y})
    _, expected = curve_fit(decay, T, 2 * Y, absolute_sigma=absolute)
    assert job.covariance(residuals, p, absolute_sigma=absolute) == pytest.approx(
        expected, rel=1e-4
    )
    errors = job.standard_error(residuals, [p[2], p[0] + p[1]], absolute_sigma=absolute)
    assert errors**2 == pytest.approx([expected[2, 2], expected[:2, :2].sum()], rel=1e-4)


def test_labelled_parameters_give_labelled_errors():
    job, residuals, p = fitted(decay, pd.Index(["a", "b", "c"]))
    errors, covariance = job.standard_error(residuals, p), job.covariance(residuals, p)
    assert errors["b"] ** 2 == pytest.approx(covariance.loc["b", "b"])


def test_a_parameter_that_the_data_cannot_determine_is_named():
    job, residuals, p = fitted(lambda t, a, b, c, d: decay(t, a, b, c + d), 4)
    with pytest.warns(deepen.DeepenWarning, match=r"cannot determine p\[2\], p\[3\]$"):
        errors = job.standard_error(residuals, p)
    expected = np.sqrt(np.diag(curve_fit(decay, T, Y)[1]))
    assert errors == pytest.approx([*expected[:2], np.inf, np.inf], rel=1e-4)


def test_a_parameter_at_a_bound_is_named():
    job, residuals, p = fitted(decay, 3, upper=[2, 9, 9])
    with pytest.warns(deepen.DeepenWarning, match=r"a bound holds p\[0\],"):
        job.standard_error(residuals, p)


def test_residuals_that_were_not_fitted_get_a_warning():
    job, residuals, p = fitted(decay, 3)
    with pytest.warns(deepen.DeepenWarning, match="does not minimise"):
        job.standard_error(residuals + 1, p)
