"""A `Model` means what NumPy would, and its document means the same."""

import json
import math

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import deepen
from deepen.modelling.symbols import evaluate
from problems.evaluation.check import check
from problems.formats.reading import read_problem

STEPS = [
    lambda a, b, r: a + b.sum(),
    lambda a, b, r: r.normal(size=a.shape[-1:]) * a - 1,
    lambda a, b, r: 2 / (1 + a**2),
    lambda a, b, r: (-a) ** 2 - (b.min() - a),
    lambda a, b, r: np.tanh(a)[..., None] * np.ravel(b)[:2],
    lambda a, b, r: a.T,
    lambda a, b, r: a.sum(axis=int(r.integers(a.ndim)), keepdims=True),
    lambda a, b, r: np.atleast_1d(np.max(a, axis=-1)),
    lambda a, b, r: np.atleast_1d(a @ r.normal(size=a.shape[-1])),
    lambda a, b, r: r.normal(size=(2, a.size)) @ a.reshape(-1),
    lambda a, b, r: a[::-1][r.integers(len(a), size=3)],
    lambda a, b, r: np.where((a > 0.1) & (a < 0.9) | ~(a > -1), a, b.mean()),
    lambda a, b, r: np.cumsum(a, axis=0),
    lambda a, b, r: np.diff(np.concatenate([a, np.sin(a)], axis=-1)),
    lambda a, b, r: np.roll(a, 1, axis=0).clip(-1, 0.7),
    lambda a, b, r: np.stack([a.mean(), np.linalg.norm(b), 1.5]),
    lambda a, b, r: np.outer(a.ravel()[:2], b.ravel()[-2:]),
    lambda a, b, r: np.interp(a, [-1, 0.3, 2], [2, 0, 1]) + np.var(b),
]


def grown(seed, x, y):
    random, values = np.random.default_rng(seed), [x, y]
    for _ in range(6):
        other = values[random.integers(len(values))]
        values.append(STEPS[random.integers(len(STEPS))](values[-1], other, random))
    return values[-1]


@pytest.mark.parametrize("seed", range(150))
def test_a_random_expression_agrees_with_numpy_in_the_model_and_in_its_document(seed):
    m, random = deepen.Model(), np.random.default_rng(seed)
    point = {"x": random.normal(size=(2, 3)), "y": random.normal(size=4)}
    expression = grown(seed, m.continuous("x", (2, 3)), m.continuous("y", 4))
    expected = grown(seed, **point)
    assert expression.shape == expected.shape
    assert evaluate(expression, point) == pytest.approx(expected)
    m.add(expression <= 0)
    for document in (m.contents(), json.loads(json.dumps(m.document(), allow_nan=False))):
        verdict = check(read_problem(document), np.append(point["x"], point["y"]))
        assert verdict.values == pytest.approx(expected.ravel())


def objective_at(m, point):
    return check(read_problem(m.document()), point).objective


@pytest.mark.parametrize("kind", [pd.DataFrame, scipy.sparse.csr_matrix, scipy.sparse.csc_array])
def test_data_may_be_sparse_or_from_pandas_on_either_side(kind):
    matrix, point = np.triu(np.arange(16.0).reshape(4, 4)), np.array([1.0, -2.0, 0.5, 3.0])
    m, series = deepen.Model(), pd.Series([4.0, 3.0, 2.0, 1.0], index=list("abcd"))
    w = m.continuous("w", 4, lower=-series, upper=np.inf)
    m.minimize(w @ kind(matrix) @ w + w @ (kind(matrix) @ w) + series @ w + (series * w).sum())
    assert objective_at(m, point) == 2 * point @ matrix @ point + 2 * series.to_numpy() @ point


def test_long_chains_and_shared_parts_cost_what_they_hold():
    m = deepen.Model()
    x = m.continuous("x", 3000)
    nested = doubled = x[0]
    for member in x[1:]:
        nested = np.maximum(nested, member) - 1
    for _ in range(50):
        doubled = (doubled + doubled) / 2
    m.minimize(sum(x) + nested + doubled)
    assert len(json.dumps(m.document())) < 150_000
    assert objective_at(m, np.ones(3000)) == 3000 + 0 + 1


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda m, x: 1 if x[0] > 0 else 2, "np.where"),
        (lambda m, x: math.exp(x[0]), "np.exp"),
        (lambda m, x: max(x[0], x[1]), "np.maximum"),
        (lambda m, x: 0 <= x <= 1, r"\(0 <= x\) & \(x <= 1\)"),
        (lambda m, x: np.ones((3, 3))[x[0], x[1]], "m.parameter"),
        (lambda m, x: [1, 2, 3][x[0]], "m.parameter"),
        (lambda m, x: x + np.ones(2), r"\(3,\) and \(2,\)"),
        (lambda m, x: np.argsort(x), "no np.argsort"),
        (lambda m, x: m.minimize(x), r"\.sum\(\)"),
        (lambda m, x: m.add(x + 1), "must compare"),
        (lambda m, x: m.binary("x"), "already"),
        (lambda m, x: m.continuous("y", 0, 1), "lower="),
        (lambda m, x: x * np.array([1, np.nan, 2]), "NaN"),
        (lambda m, x: (m.add(x <= deepen.Model().binary("z")), m.document()), "another model"),
    ],
)
def test_a_mistake_is_told_with_what_to_write(mistake, words):
    m = deepen.Model()
    with pytest.raises((TypeError, ValueError), match=words):
        mistake(m, m.integer("x", 3))


@pytest.mark.parametrize(("fewest", "warns"), [(0, True), (1, False)])
def test_a_reported_value_that_may_be_undefined_is_named_in_a_warning(fewest, warns):
    m = deepen.Model()
    crew = m.integer("crew", 2, fewest, 9)
    m.minimize(crew.sum())
    m.define("hours_each", 40 / crew)
    m.define("guarded", np.where(crew > 0, 40 / crew, 0))
    named = [warning.split()[0] for warning in read_problem(m.document()).warnings]
    assert named == ["definitions.hours_each"] * warns
