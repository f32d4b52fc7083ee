"""The option `data` gives the answer that a fresh model with that data would give."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import deepen
from deepen.plain import plain_data
from problems.errors import ProblemError
from problems.evaluation.check import check
from problems.formats.document.reuse import ReusedDocument
from problems.formats.reading import read_problem

FUELS = pd.Index(["gas", "coal", "wind"])
OLD = {"p": np.array([1, 2, 2]), "k": 2, "t": np.array([[1.0, 2, 3], [4, 5, 6]])}
NEW = {"p": np.array([0.4, -1.6, 3.5]), "k": 0.7, "t": np.array([[0.0, -2, 1], [7, 0, 2]])}
FORMS = [
    "p @ x + k",
    "np.round(p) @ x",
    "(t @ x).sum() * k",
    "np.interp(x[0], [0, 1, 2], p)",
    "np.isin(n, p).sum()",
    "(np.full_like(x, k) * x).sum()",
    "np.where(p > 1, x, -x).sum()",
    "np.clip(x, -k, k).sum()",
    "t[n[0] % 2, 1] * x[1]",
    "(x ** 2 / np.maximum(p, 1)).sum()",
]


def built(form, data):
    m = deepen.Model()
    names = {name: m.parameter(name, value) for name, value in data.items()}
    names |= {"x": m.continuous("x", 3, -5, 5), "n": m.integer("n", 2, 0, 3), "np": np}
    m.minimize(eval(form, names))
    return m


@pytest.mark.parametrize("form", FORMS)
def test_a_form_means_with_new_data_what_it_means_in_a_fresh_model(form):
    document = ReusedDocument(built(form, OLD).document())
    read_problem(document)
    reused = read_problem(document, data=plain_data(NEW))
    fresh = read_problem(built(form, NEW).document())
    for point in ([0.5, 1.25, -2, 1, 2], [1.5, 0, 3, 0, 3]):
        assert check(reused, point).objective == pytest.approx(check(fresh, point).objective)


def test_data_may_change_the_number_of_rows():
    document = ReusedDocument(
        {
            "parameters": {"c": [1, 0, 1]},
            "variables": [{"name": "x", "size": 3}],
            "minimize": "sum(x)",
            "constraints": ["all(x[i] >= c[i] for i in range(3) if c[i] > 0)"],
        }
    )
    datas = None, {"c": [1, 2, 3]}, {"c[0]": 0}, None
    assert [len(read_problem(document, data=data).constraints) for data in datas] == [2, 3, 1, 2]


def test_a_reused_document_is_not_parsed_again(monkeypatch):
    document = ReusedDocument(built("p @ x + k", OLD).document())
    read_problem(document)
    monkeypatch.setattr("problems.formats.document.reader.parse", None)
    assert check(read_problem(document, data={"k": 9}), [0] * 5).objective == 9


def dispatch():
    m = deepen.Model()
    price = m.parameter("price", pd.Series([3.0, 2.0, 1.0], FUELS))
    most, demand = m.parameter("most", pd.Series([9, 5, 2], FUELS)), m.parameter("demand", 8)
    power = m.continuous("power", FUELS, lower=0, upper=most)
    m.add(power.sum() >= demand, "meet")
    m.minimize(price @ power)
    return m, price, power


@pytest.mark.parametrize("remote", [False, True])
def test_each_solve_with_new_data_agrees_with_scipy(remote, threaded):
    m, price, power = dispatch()
    random, job, url = np.random.default_rng(1), None, threaded().url if remote else None
    for _ in range(4):
        prices, most = random.uniform(1, 5, 3), random.uniform(3, 6, 3)
        data = {"price": pd.Series(prices, FUELS)[::-1], "most": most, "demand": 7.5}
        job = deepen.solve(m, data=data, start=job, url=url)
        best = linprog(prices, -np.ones((1, 3)), [-7.5], bounds=[(0, each) for each in most])
        assert (job.status, job.objective) == ("optimal", pytest.approx(best.fun))
        assert job.value(price @ power) == pytest.approx(best.fun)
        costs = best.lower.marginals + best.upper.marginals
        assert job.reduced_cost(power).to_dict() == pytest.approx(
            dict(zip(FUELS, costs, strict=True))
        )
        assert job.reduced_cost(power["gas"]) == pytest.approx(costs[0])


def test_an_unchanged_model_is_written_and_sent_once(threaded, monkeypatch):
    m, _, power = dispatch()
    with deepen.Client(threaded().url) as client:
        first = client.solve(m)
        monkeypatch.setattr(deepen.Model, "document", None)
        monkeypatch.setattr(deepen.Model, "contents", None)
        second = client.solve(m, data={"demand": 2})
        assert (first.objective, second.objective) == pytest.approx((15, 2))
        monkeypatch.undo()
        client.delete(first), client.delete(second)
        assert client.solve(m, data={"demand": 3}).objective == pytest.approx(4)
        power["wind"].fix(0)
        assert client.solve(m, data={"demand": 3}).objective == pytest.approx(6)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"prices": [1, 2, 3]}, "no parameter 'prices'. Did you mean 'price'"),
        ({"price": [1, 2]}, r"data.price: the shape \(2,\) is given, .* the shape \(3,\)"),
        ({"demand": [1]}, "data.demand: .* has one number"),
        ({"price": {"gas": 1, "coal": 2}}, "the label 'wind' is missing"),
        ({"price": pd.Series([1, 2, 3], ["gas", "coal", "wnd"])}, "no label 'wnd'. Did you mean"),
        ({"price[oil]": 1}, "no label 'oil'"),
        ({"price": [1, np.nan, 3]}, r"data.price\[1\]: expected a number, found NaN"),
        ({"most[gas]": -1}, "'power.gas.' has no value from lower 0 to upper -1"),
    ],
)
def test_wrong_data_is_named(data, words):
    with pytest.raises(ProblemError, match=words):
        read_problem(dispatch()[0].document(), data=plain_data(data))


def test_edited_and_fixed_bounds_follow_their_parameters():
    m = deepen.Model()
    cap = m.parameter("cap", 4)
    x = m.continuous("x", 4, lower=-cap, upper=10)
    x[1:3].upper = cap * np.array([1, 2])
    x[2].lower = 0
    x[3].fix(1)
    for model in (m, m.copy(), pickle.loads(pickle.dumps(m))):
        variables = read_problem(model.document(), data={"cap": 1.5}).variables
        assert variables.lower.tolist() == [-1.5, -1.5, 0, 1]
        assert variables.upper.tolist() == [10, 1.5, 3, 1]


@pytest.mark.parametrize("form", ["x[p > 1].sum()", "np.interp(x[0], np.cumsum(p), [1, 5, 2])"])
def test_a_parameter_that_has_shaped_the_model_is_not_replaced(form):
    m = built(form, OLD)
    with pytest.raises(ValueError, match="the parameter p cannot be replaced"):
        deepen.solve(m, data={"p": [3, 2, 1]})
    with pytest.raises(ProblemError, match="only a parameter can be replaced"):
        read_problem(m.document(), data={"p": [3, 2, 1]})


def test_a_job_keeps_its_data_through_a_restart(threaded, tmp_path):
    api = threaded(tmp_path, workers=0)
    job = api.submit(dispatch()[0].document(), data={"demand": 2})
    api.stop()
    api = threaded(tmp_path)
    assert api.wait(job)["incumbent"]["objective"] == pytest.approx(2)
    api.stop()
    (row,) = threaded(tmp_path, workers=0).job(job, "incumbent")["constraints"]
    assert row["right"] == 2


def test_a_parameter_whose_bound_was_read_as_a_number_is_not_replaced():
    m = deepen.Model()
    x = m.continuous("x", (), 0, m.parameter("cap", 2))
    m.add(x <= x.upper / 2)
    with pytest.raises(ValueError, match=r"cap cannot be replaced.*\.upper"):
        deepen.solve(m, data={"cap": 10})
