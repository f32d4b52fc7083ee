"""Filters, sorting, Einstein sums and complex data, against NumPy, and the page that lists them."""

import itertools
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import scipy.special
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import least_squares

import deepen
from deepen.modelling import complex_numbers, signatures, ufuncs
from deepen.modelling.symbols import evaluate
from problems.evaluation.check import check
from problems.formats.reading import read_problem

RANDOM = np.random.default_rng(5)
POINT = {
    "v": RANDOM.normal(size=5),
    "a": RANDOM.normal(size=(3, 4)),
    "s": RANDOM.normal(size=(3, 3)),
}
DATA = {
    "np": np, "pd": pd, "sparse": scipy.sparse, "windows": sliding_window_view,
    "z": RANDOM.normal(size=5) + 1j * RANDOM.normal(size=5), "cube": RANDOM.normal(size=(2, 3, 4)),
    "Y": RANDOM.normal(size=(5, 5)) + 1j * RANDOM.normal(size=(5, 5)),
    "trapezoid": getattr(np, "trapezoid", None) or np.trapz,  # noqa: NPY201
}  # fmt: skip


def assert_as_in_numpy(form):
    m = deepen.Model()
    variables = {name: m.continuous(name, value.shape) for name, value in POINT.items()}
    found, expected = eval(form, DATA | variables), eval(form, DATA | POINT)
    assert found.shape == np.shape(expected)
    parts = [found.real, found.imag] if np.iscomplexobj(expected) else [found]
    expected = np.array([np.real(expected), np.imag(expected)][: len(parts)], float)
    assert np.array([evaluate(part, POINT) for part in parts], float) == pytest.approx(expected)
    m.add([1 * part <= 0 for part in parts])
    problem = read_problem(json.loads(json.dumps(m.document(), allow_nan=False)))
    written = check(problem, np.hstack([value.ravel() for value in POINT.values()])).values
    assert written == pytest.approx(expected.ravel())


FORMS = """
np.diff(v, prepend=0); np.diff(a, 2, 0, v[0], a[:2]); np.diff(a, append=[[1], [2], [3]])
np.cumprod(a); a.cumprod(axis=0); np.sort(a); np.sort(a, 0); np.sort(a, None); np.sort(v > 0)
trapezoid(v); trapezoid(a, dx=v[0], axis=0); trapezoid(a, [0, 1, 3], axis=0); trapezoid(cube, a)
np.average(a); np.average(a, 0, [1, 2, 5]); np.average(cube[0], weights=a**2, axis=1, keepdims=True)
np.select([v > 0.5, v > 0], [v, 2], -v); np.select([a > 0], [v[:4]]); windows(v, 3).max(axis=1)
windows(a, (2, 3)); np.isin(np.rint(v), [0, 1]); np.isin([[0, 1]], np.rint(a), invert=True)
np.isin(v, []); np.einsum('ij,kj', a, a); np.einsum('ii', s); np.einsum('ii->i', s)
np.einsum('i,ij,j->', v[:3], s, v[:3]); np.einsum('...j,bij->b...i', a, cube); np.einsum('ji', a)
np.einsum('bij,ij,ik->kb', cube, a, s, optimize=True); np.einsum('ij,ij->ij', a[:1], a)
np.einsum(',i', v[0], v); v.real + v.imag + v.conj(); np.real(v) + np.imag(v) + np.conj(v)
"""
COMPLEX_FORMS = """
v * 1j; 2j + v; z - v; z * v; v / z; z / v; 1 / (1 + 1j * v); (v + z) * (z - v[0])
(v * z) / (v + z)
-(v * z); (v + z) ** 3; (v + z) ** -2; (v + z) ** 0; np.square(v + z); abs(v * z); abs(v + z) ** 2
np.abs(v + 1j); np.exp(1j * v); np.exp(z * v); np.conj(v * z); (v * z).conj(); np.real(v * z)
(v * z).imag; np.angle(v + z); (v * z).sum(); np.mean(a * 1j + 1, axis=0); (a * 1j).T[1:, 0]
Y @ v; Y @ (v * z); (v * z) @ Y; v @ z; v.dot(z); np.dot(Y, v + 1j); np.outer(v, z)
sparse.csr_matrix(Y) @ (v * z); sparse.csr_array(Y) @ v; pd.Series(z) * v; v * [1j, 2, 3, 4, 5]
np.concatenate([v, z, v * z]); np.stack([v[0] * 1j, 2]); np.where(v > 0, z, v); sum(v * z)
np.convolve(v, z[:2]); (v * z == v * z); np.multiply(z, v); (v * z).reshape(5, 1)
"""


@pytest.mark.parametrize("form", re.split(r"; |\n", f"{FORMS.strip()}\n{COMPLEX_FORMS.strip()}"))
def test_a_form_has_numpys_shape_and_value(form):
    assert_as_in_numpy(form)


@pytest.mark.parametrize("mode", ["full", "same", "valid"])
def test_a_convolution_of_any_two_lengths(mode):
    for first, second in itertools.product(range(1, 6), range(1, 5)):
        assert_as_in_numpy(f"np.convolve(v[:{first}], a[0, :{second}], {mode!r})")


@pytest.mark.parametrize("length", range(1, 12))
def test_the_sorting_network_sorts_every_vector_of_zeros_and_ones(length):
    """A network that does so sorts any numbers."""
    cases = np.array(list(itertools.product((0.0, 1.0), repeat=length)))
    x = deepen.Model().continuous("x", cases.shape)
    assert (evaluate(np.sort(x), {"x": cases}) == np.sort(cases)).all()


@pytest.mark.parametrize(
    "form",
    [
        "m.minimize(z.sum())", "z <= 1", "np.sqrt(z)", "np.maximum(z, 0)", "z ** 0.5", "x ** 1j",
        "m.continuous('y', lower=1j)", "m.define('y', z)", "np.sort(z)", "np.clip(x, 0, 1j)",
    ],
)  # fmt: skip
def test_a_complex_value_is_refused_where_only_a_real_one_has_a_meaning(form):
    m = deepen.Model()
    x = m.continuous("x", 2)
    with pytest.raises(TypeError, match="complex"):
        eval(form, {"np": np, "m": m, "x": x, "z": x + 1j})


def test_a_circuit_is_fitted_to_complex_readings():
    frequencies, true = np.geomspace(0.2, 30, 20), np.array([0.8, 5.0, 0.3])

    def circuit(p):
        return p[0] + p[1] / (1 + 1j * frequencies * p[1] * p[2])

    seen = circuit(true) + 0.02 * np.exp(1j * np.arange(20) ** 2)
    right = least_squares(lambda p: (circuit(p) - seen).view(float), true)
    m = deepen.Model()
    p = m.continuous("p", 3, 0.01, 20)
    m.minimize((abs(circuit(p) - seen) ** 2).sum())
    job = deepen.solve(m, max_probes=10**6, workers=1, seed=1)
    assert job.objective == pytest.approx(2 * right.cost, rel=1e-5)
    assert job.value(circuit(p)) == pytest.approx(circuit(right.x), rel=1e-3)


def listed(heading):
    """The functions that the table under one heading of the manual's page names."""
    page = (Path(__file__).parents[2] / "docs/numpy.md").read_text(encoding="utf-8")
    section = page.split(f"## {heading}\n")[1].split("\n## ")[0]
    names = " ".join(re.findall(r"^\|.*\| `(.*)` \|$", section, re.M)).split()
    homes = {"np": np, "special": scipy.special}
    spelled = [name if name.startswith("special.") else f"np.{name}" for name in names]
    absent = {"np.trapezoid", "np.linalg.trace", "np.linalg.diagonal", "np.linalg.outer"}
    is_old = np.__version__.startswith("1.")
    return {eval(name, homes) for name in spelled if not (is_old and name in absent)}


def test_the_manual_lists_exactly_the_functions_that_work():
    candidates = [*vars(np).values(), *vars(scipy.special).values()]
    elementwise = {f for f in candidates if isinstance(f, np.ufunc) and ufuncs.is_supported(f)}
    elementwise -= {f for f in elementwise if getattr(np, f.__name__, f) is not f}  # SciPy's twins
    whole = {f for f in signatures.supported_functions() if f.__name__ != "trapz"}
    assert listed("Functions") == elementwise | whole | {np.matmul}
    assert listed("Complex numbers") == set(complex_numbers.COMPLEX_FUNCTIONS) - {np.shape}
