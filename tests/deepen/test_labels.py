"""A `Model` follows pandas, and never drops labels that disagree without a word."""

import numpy as np
import pandas as pd
import pytest

import deepen
from deepen.modelling.symbols import evaluate
from deepen.plain import plain
from problems.evaluation.check import check
from problems.formats.reading import read_problem

pytestmark = pytest.mark.filterwarnings("error::deepen.DeepenWarning")

PRICE = pd.Series({"tin": 2.0, "zinc": 3.0, "lead": 7.0})
USE = pd.DataFrame([[1.0, 2.0, 0.5], [4.0, 0.0, 3.0]], ["kiln", "mill"], PRICE.index)
DATA = {
    "np": np, "pd": pd, "price": PRICE, "use": USE, "cap": PRICE * 2, "other": PRICE[::-1],
    "numbered": pd.Series([5.0, 6.0, 7.0], [2, 0, 1]),
}  # fmt: skip
POINT = {"x": np.array([1.0, -2.0, 4.0]), "y": np.arange(6.0).reshape(2, 3)}


def built(text):
    m = deepen.Model()
    variables = {"x": m.continuous("x", 3), "y": m.continuous("y", (2, 3))}
    return m, eval(text, DATA | variables | {"m": m})


def verdict_of(m):
    return check(read_problem(m.document()), np.append(POINT["x"], POINT["y"]))


@pytest.mark.parametrize(
    "text",
    [
        "price * x - cap", "price @ x + x @ cap", "(use * x).sum()", "(use * y).sum().sum()",
        "(use * y).max(axis=1)", "(use * y).mean()", "(use * y).cumsum()", "(use * y).T.sum()",
        "(use * y)['zinc']", "(price * x)['lead']", "(price * x)[['lead', 'tin']] + 1",
        "(numbered * x)[0]", "(price * x)[price > 2]", "x @ use.T", "np.exp(x / price) * use",
        "np.clip(price * x, -cap, cap)", "sum(price * x)", "price.astype('Float64') * x",
        "x * price + x * other.to_numpy()", "x[::-1] * other + (x * price)[::-1]",
        "x * price + (x * pd.Series([1.0, 2.0, 3.0])).to_numpy()",
    ],
)  # fmt: skip
def test_labelled_data_has_the_shape_and_value_that_pandas_gives(text):
    expected = np.asarray(eval(text, DATA | POINT), float)
    m, expression = built(text)
    m.add(expression.to_numpy() <= 1e9)
    assert expression.shape == expected.shape
    assert evaluate(expression, POINT) == pytest.approx(expected)
    assert verdict_of(m).values == pytest.approx(expected.ravel())


@pytest.mark.parametrize(
    "text",
    [
        "price * x + other", "price * x <= cap.rename({'tin': 'iron'})", "use * x - other",
        "x >= other, price * x", "x >= other, price @ x", "x >= other, use @ x",
        "x >= other, x @ use.T", "x >= other, np.dot(price, 2 * x + 1)", "other @ (price * x)",
        "y.sum(axis=0) >= other, use * y", "y[0] <= x, y[1] * price, x * other",
        "np.transpose(y)[:, 0] * other, use * y", "np.vstack([x, x]) * use, x * other",
        "x[:2] * other[1:], x * price", "x[other > 2], x * price", "other.mul(price * x)",
        "m.continuous('z', 3, price, other + 9)", "m.continuous('z', 3, start=other) * price",
        "m.parameter('p', other) * x, x * price", "np.where(other > 2, x, price)",
        "y * [price, other]", "x >= other, np.matmul(use, x)",
    ],
)  # fmt: skip
def test_labels_that_disagree_are_refused(text):
    with pytest.raises(ValueError, match="reindex"):
        built(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x * price.astype('Float64').mask(price > 5)", "missing"),
        ("x * price.astype(object).mask(price > 5, pd.NA)", "missing"),
        ("x * pd.Series(pd.date_range('2030', periods=3))", "dates"),
        ("sum(use * y)", "to_numpy"),
        ("np.cumsum(use * y)", "give an axis"),
        ("use @ x <= 1", r"x @ frame\.T"),
        ("use @ x != 0", r"x @ frame\.T"),
        ("np.matmul(use > 1, x > 0)", "To count"),
        ("m.parameter('p', numbered)[m.integer('k')]", "only be a position"),
        ("(numbered * x)[-1]", "no members"),
        ("np.clip(price * x, 3, 1)", "bounds cross"),
    ],
)
def test_what_pandas_means_otherwise_is_refused(text, words):
    with pytest.raises((TypeError, ValueError, IndexError), match=words):
        built(text)


@pytest.mark.parametrize("text", ["price * y", "(price * x)[1]", "(use * y)[:, 0]"])
def test_a_form_that_only_numpy_has_works_by_position_and_warns(text):
    with pytest.warns(deepen.DeepenWarning, match="by position"):
        _, expression = built(text)
    arrays = {"price": PRICE.to_numpy(), "use": USE.to_numpy()}
    assert evaluate(expression, POINT) == pytest.approx(eval(text, arrays | POINT))


def test_other_labels_on_the_same_variables_warn():
    with pytest.warns(deepen.DeepenWarning, match="matched by position"):
        built("x * price, x * price.rename(str.upper)")


def test_totals_by_column_are_a_row_each_and_one_total_as_an_objective():
    m, totals = built("2 * (use * y).sum() + x[0]")
    with pytest.warns(deepen.DeepenWarning, match="a row for each column"):
        m.add(totals <= 10)
    with pytest.warns(deepen.DeepenWarning, match="over all members"):
        m.minimize(totals)
    verdict = verdict_of(m)
    assert verdict.values.tolist() == [25, 5, 33] and verdict.objective == 61


def test_a_document_cannot_be_sent_with_labels_in_two_orders():
    assert plain({"a": PRICE, "b": USE})["a"] == [2, 3, 7]
    with pytest.raises(ValueError, match="different orders"):
        plain({"a": PRICE, "b": PRICE[::-1]})
