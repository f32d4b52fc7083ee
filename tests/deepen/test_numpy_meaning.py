"""A form that a `Model` accepts has NumPy's shape and value, and any other is refused."""

import collections
import decimal
import fractions
import json

import numpy as np
import pytest
import scipy.sparse
import scipy.special

import deepen
from deepen.modelling.symbols import evaluate
from deepen.plain import plain
from problems.evaluation.check import check
from problems.formats.reading import read_problem
from tests.deepen import forms

pytestmark = pytest.mark.filterwarnings("ignore:the matrix subclass:PendingDeprecationWarning")

POINT = {
    "x": np.array([0.5, -1.25, 3.0]),
    "t": np.arange(24.0).reshape(2, 3, 4) / 4 - 1.125,
    "k": np.array([0, 3, 2]),
    "on": np.array([1, 0, 1]),
}
FLAT = np.concatenate([value.ravel() for value in POINT.values()])
SQUARE = np.array([[1.0, 2.0, 0.0], [0.0, -1.0, 4.0], [3.0, 0.0, 1.0]])
KNOWN = {
    "np": np, "sparse": scipy.sparse, "special": scipy.special, "a": SQUARE,
    "Fraction": fractions.Fraction, "Decimal": decimal.Decimal,
}  # fmt: skip


def built(text):
    m = deepen.Model()
    variables = {"x": m.continuous("x", 3, -5, 5), "t": m.continuous("t", (2, 3, 4))}
    variables |= {"k": m.integer("k", 3, 0, 3), "on": m.binary("on", 3)}
    return m, eval(text, KNOWN | variables | {"m": m})


def verdict_of(m, point=FLAT):
    return check(read_problem(json.loads(json.dumps(m.document(), allow_nan=False))), point)


def assert_means(text, plain_text=None):
    with np.errstate(all="ignore"):
        expected = eval(plain_text or text, KNOWN | POINT | {"m": forms.PlainModel()})
    expected = forms.as_array(expected)
    m, expression = built(text)
    m.add(expression.to_numpy() * 1 <= 1e300)
    assert expression.shape == expected.shape
    np.testing.assert_allclose(evaluate(expression, POINT).astype(float), expected, rtol=1e-13)
    np.testing.assert_allclose(verdict_of(m).values, expected.ravel(), rtol=1e-13)


def test_generated_forms_agree_with_their_libraries():
    judged = [forms.judge(seed) for seed in range(600)]
    assert [text for verdict, text in judged if verdict == "wrong"] == []
    assert collections.Counter(verdict for verdict, _ in judged)["right"] > 420


@pytest.mark.parametrize(
    "text",
    [
        "np.dot(a, t)", "np.dot(t.T[..., 0], t)", "np.trace(t)", "np.trace(t, 1, 2, 1)",
        "np.any(x[0])", "np.all(x[1])", "t.sum(0, float)", "t.max((0, 2), None, True)",
        "x.std(ddof=1)", "t.var(1)",
        "np.var(t, 1, keepdims=True)", "t[:, [0, 1], ..., [1, 2]]", "t.reshape(4, 6, order='F')",
        "x[m.parameter('mask', np.array([True, False, True]))]", "np.diff(k > 0)",
        "np.diff(on & on[::-1])", "(1 - on) | (k > 2)", "(k % 2) & on", "np.round(x * 0.3, 1)",
        "np.triu(1 / (x[:, None] - x), 1)", "np.tril(np.log(x[:, None] - x + 2), 0)[2]",
        "np.polyval([4], x)", "np.fmax(np.log(x + 6), 1.7)", "np.diag(x > 0)",
        "np.interp(x, [-2, 0.5, 0.5, 4], [0, 1, 5, 6])", "np.interp(k, [0, 0, 2, 2], [9, 1, 3, 7])",
        "np.interp(k, [0, 1, 2, 3], [1, 1e-8, 1e-20, 1e-30])", "np.interp([0.5, 9], [0, 1, 2], x)",
        "x * np.array([2**63, 1, 2], np.uint64)", "x - np.array([200, 3, 1], np.uint8)",
        "x * np.ma.array([1.0, 2, 3])", "x * Fraction(1, 4)", "round(x[0] * 0.3, 1) + k[0] ** 2",
    ],
)  # fmt: skip
def test_a_form_has_numpys_shape_and_value(text):
    assert_means(text)


@pytest.mark.parametrize(
    "text",
    [
        "np.log1p(1e-18 * x)", "np.expm1(1e-18 * x)", "special.erfc(10 + x)",
        "np.logaddexp(0, x - 60)", "np.logaddexp(1000 * x, 0)", "special.expit(x - 60)",
        "special.expit(1000 * x)", "special.xlogy(k, k)", "special.entr(k / 4)", "np.cbrt(x)",
    ],
)  # fmt: skip
def test_a_function_keeps_its_digits_in_its_tails(text):
    assert_means(text)


@pytest.mark.parametrize(
    "text",
    [
        "np.minimum(x, [0, np.inf, 1])", "np.clip(x, 0, np.inf)", "x.clip([-np.inf, 0, 0], 1)",
        "np.where([False, False, True], x, np.inf).min()", "np.where(on, x, -np.inf).max()",
        "np.logaddexp(x, -np.inf)", "np.minimum(x, m.parameter('c', np.array([0, 9, np.inf]))[on])",
    ],
)  # fmt: skip
def test_infinity_works_as_data(text):
    assert_means(text)


@pytest.mark.parametrize(
    "text",
    [
        "sparse.csr_matrix(a) * x", "x * sparse.csc_matrix(a)", "sparse.csr_array(a) * x",
        "sparse.csr_matrix(a) * x[0] * x", "np.asmatrix(a) @ x", "x * np.asmatrix(a)",
        "np.multiply(np.asmatrix(a), x).sum(axis=1)", "(sparse.csr_matrix(a) + x)[0]",
        "m.parameter('p', sparse.csr_matrix(a)) * x",
    ],
)  # fmt: skip
def test_a_matrix_keeps_its_own_rules(text):
    assert_means(text)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("(x > 0) + (k > 1)", "1 * (x > 0) + (k > 1)"),
        ("(x[1] > 0) - (x[1] < 0)", "-1"),
        ("~on", "1 - on"),
        ("x * Decimal('0.5')", "x / 2"),
        ("2 ** -k", "2.0 ** -k"),
        ("m.parameter('p', np.uint8(200)) * 2 + x", "400 + x"),
    ],
)
def test_the_departures_from_numpy_are_those_of_the_manual(text, meaning):
    assert_means(text, meaning)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x * np.ma.masked_equal([1, -999, 2], -999)", "masked"),
        ("x * [np.ma.masked_equal([1, -999, 2], -999)]", "masked"),
        ("m.continuous('y', 2, np.ma.masked_equal([1, 0], 0))", "masked"),
        ("m.continuous('y', values=np.ma.masked_equal([1, 0], 0))", "masked"),
        ("x * np.array([1, np.complex64(2j), 3], object)", "complex"),
        ("m.parameter('p', [1j])", "complex"),
        ("x * np.array(['1', '2', '3'], object)", "type str"),
        ("x + np.timedelta64(3, 'h')", "durations"),
        ("x * [1, None, 3]", "missing"),
        ("k & 1", "k % 2"),
        ("~k", "k == 0"),
        ("x & (x > 0)", "brackets"),
        ("-(x > 0)", r"1 \* \(x > 0\)"),
        ("(x > 0) @ (k > 0)", "To count"),
        ("k ** -1", "with a point"),
        ("np.reciprocal(k)", "1 / k"),
        ("np.fmax(np.log(x), 0)", "np.maximum"),
        ("x[[True, False]]", "boolean index"),
        ("x[np.array([0.0, 1.0])]", "integer"),
        ("t[x[0]]", "continuous variable"),
        ("x[x > 0]", "np.where"),
        ("x.sum(0, int)", "dtype"),
        ("np.sum(x, initial=1)", "initial="),
        ("np.add.outer(x, x, where=False)", "where="),
        ("np.concatenate([x, x], out=np.zeros(6))", "out="),
        ("np.roll(x, k[0])", "must be numbers"),
        ("np.interp(x, [1, 0], [1, 2])", "must not decrease"),
        ("np.linalg.norm(x, 'fro')", "norm order"),
        ("np.asmatrix(a) * x", "plain numbers too"),
        ("(np.asmatrix(a) + x) ** 2", "power of the matrix"),
        ("a * (np.asmatrix(a) + x)", "cannot tell"),
        ("np.roll(np.asmatrix(a) + x, 1)", "does not mean"),
        ("np.dot(sparse.csr_array(a), x)", "a @ x"),
        ("x + sparse.csr_array(a).multiply(x)", "toarray"),
    ],
)
def test_a_form_that_cannot_be_right_is_refused_with_what_to_write(text, words):
    with pytest.raises((TypeError, ValueError, IndexError), match=words):
        built(text)


@pytest.mark.parametrize(
    "text",
    [
        "np.where(on, x >= 1, x <= 0)", "np.where(on, x >= 0, True)", "(x >= 0)[[0, 2]]",
        "np.where(on[0], x[0] >= 1, x[0] == 0)", "np.where(on[1], x[0] >= 1, x[0] <= 2)",
        "np.where([True, False, True], x >= 0, k >= 3)", "np.array([0, 1, 0], bool) | (x >= 0)",
        "(x <= a).T[0]", "(a >= x)[k[2]]", "(x >= -2).all()", "on & (x >= 0)", "~on | (x >= 0)",
        "x <= np.where(on, np.inf, 0)", "m.define('fits', x <= 2)", "np.any(x[0])",
        "(x[0] <= 0.75)[None]", "np.where(on[0], (x[0] >= 0) & (x[1] <= -1), x[0] == 0)",
    ],
)  # fmt: skip
def test_a_condition_as_a_constraint_holds_where_numpy_says_so(text):
    class Plain:
        def define(self, name, value):
            return value

    m, condition = built(text)
    m.add(condition)
    plain_text = text.replace("~on", "(on == 0)")
    for x in ([0.5, -1.25, 3], [1, 0, 1.5], [0, -3, 0], [-1, 2, -1]):
        holds = np.all(eval(plain_text, KNOWN | POINT | {"x": np.array(x), "m": Plain()}))
        assert (verdict_of(m, [*x, *FLAT[3:]]).max_violation == 0) == holds, x


@pytest.mark.parametrize(
    "name", ["e", "pi", "inf", "true", "sum", "array", "where", "minimum", "axis", "np", "_1"]
)
@pytest.mark.parametrize("declare", ["parameter", "define", "continuous"])
def test_a_name_of_the_users_is_never_confused_with_a_built_in_one(name, declare):
    m, data = deepen.Model(), np.array([[10.0, 20.0], [30.0, 40.0]])
    x = m.continuous("x", 2)
    meaning = {"parameter": data, "define": data + 0 * x, "continuous": (2, 2)}[declare]
    own = getattr(m, declare)(name, meaning)

    def form(own, x):
        shared = np.minimum(2 * own.T + x * [1, 2], np.inf)
        return np.where(x > 0, shared, -shared).sum(axis=0).sum()

    m.minimize(m.define("cost", form(own, x)))
    document = json.loads(json.dumps(m.document(), sort_keys=True))
    problem, point = read_problem(document), [1, -2, *data.ravel()]
    found = check(problem, point[: len(problem.variables)]).objective
    assert found == form(data, np.array([1, -2])) and not problem.warnings


def test_job_value_keeps_types_and_is_undefined_outside_an_array():
    def value(text):
        return evaluate(built(text)[1], POINT)

    assert value("k * on").dtype == int and value("x > 0").dtype == bool
    assert value("k * 10**18 * 10").tolist() == [0, 3e19, 2e19]
    assert value("np.where(k < 3, x[k], 7)").tolist() == [0.5, 7, 3]
    assert np.isnan(value("x[k]")[1])


@pytest.mark.parametrize(
    "value",
    [
        np.ma.masked_equal([1, 0], 0), np.array([1j]), np.array([1, np.complex64(1j)], object),
        np.array([5], "m8[ns]"), np.datetime64(5, "ns"),
    ],
)  # fmt: skip
def test_a_document_cannot_be_sent_with_data_that_it_would_change(value):
    with pytest.raises((TypeError, ValueError), match="cannot be sent"):
        plain({"parameters": {"data": value}})
