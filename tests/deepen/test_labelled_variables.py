"""Variables with pandas labels, and choices, from a model to its answer."""

import itertools
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import deepen
from deepen.modelling.symbols import evaluate
from problems.evaluation.check import check
from problems.formats.reading import read_problem

COST = pd.Series({"gas": 5.0, "coal": 3.0, "wind": 1.0})
MOST = pd.Series({"wind": 10.0, "gas": 50.0, "coal": 20.0})
FREIGHT = pd.DataFrame([[4.0, 6, 9], [5, 3, 7]], ["Oslo", "Århus"], ["a", "b", "c, d"])
POINT = {"power": [1.5, -2.0, 4.0], "ship": [[1.0, 2, 3], [4, 5, -6]]}


def solve(m, **options):
    return deepen.solve(m, **{"workers": 1, "seed": 1, "time_limit": 60} | options)


def dispatch():
    m = deepen.Model()
    power = m.continuous("power", COST.index, lower=0)
    cap, need = m.add(power <= MOST, "cap"), m.add(power.sum() >= 45, "need")
    m.minimize(m.define("spent", COST * power).sum())
    return m, power, cap, need


def test_values_duals_and_violations_come_back_with_their_labels():
    m, power, cap, need = dispatch()
    job = solve(m)
    for found, expected in (
        (job.value(power), [15, 20, 10]),
        (job.value(MOST - power), [35, 0, 0]),
        (job.dual(cap), [0, -2, -4]),
        (job.violation(cap), [0, 0, 0]),
    ):
        pd.testing.assert_series_equal(found, pd.Series(expected, COST.index, float), atol=1e-6)
    assert (job.dual(need), job.dual("cap[wind]")) == pytest.approx((5, -4))
    assert job.incumbent.labels == dict.fromkeys(("power", "spent"), [["gas", "coal", "wind"]])
    assert "power[coal]  20" in str(job)


def test_a_table_of_variables_agrees_with_scipy_whatever_the_order_of_its_data():
    stock, wanted = pd.Series({"Århus": 7.0, "Oslo": 9}), pd.Series({"c, d": 4.0, "a": 5, "b": 6})
    m = deepen.Model()
    ship = m.continuous("ship", (FREIGHT.index, FREIGHT.columns), lower=0, upper=stock)
    m.add(ship.sum(axis=1) <= stock)
    served = m.add(ship.sum(axis=0) >= wanted)
    m.minimize((FREIGHT.iloc[::-1, ::-1] * ship).sum().sum())
    rows = np.vstack([np.kron(np.eye(2), np.ones(3)), -np.kron(np.ones(2), np.eye(3))])
    right = linprog(FREIGHT.to_numpy().ravel(), rows, [9, 7, -5, -6, -4])
    job = solve(m)
    assert job.objective == pytest.approx(right.fun)
    assert job.value(ship).loc["Århus", "b"] == pytest.approx(6)
    assert job.dual(served)[["a", "b", "c, d"]].tolist() == pytest.approx(
        -right.ineqlin.marginals[2:]
    )


def test_a_conflict_is_named_by_labels():
    m, power, *_ = dispatch()
    m.add(power[["wind", "coal"]] >= pd.Series({"coal": 1, "wind": 11}), "least")
    assert sorted(solve(m).conflict) == ["cap[wind]", "least[wind]"]


@pytest.mark.parametrize(
    "form",
    [
        "power * MOST", "MOST / power", "np.maximum(MOST, power)", "power @ MOST", "MOST @ power",
        "MOST.dot(power)", "power.dot(MOST)", "power - power[::-1] * MOST", "power['coal']",
        "power.loc[['wind', 'gas']]", "power.iloc[1:]", "power.loc['coal':]", "power[COST > 2]",
        "power[MOST > 15]", "power.clip(-MOST / 20, MOST / 20)", "ship * REVERSED", "ship['b']",
        "ship + REVERSED.iloc[0]", "ship.loc['Oslo']", "ship.loc['Oslo', 'b']", "ship.T.loc['a']",
        "ship.mul(REVERSED['a'], axis=0)", "ship.sub(REVERSED.iloc[0])", "ship @ REVERSED.T",
        "ship @ REVERSED.iloc[1]", "ship.T @ REVERSED['b']", "ship.sum(axis=1) * REVERSED['a']",
        "ship.loc[:, ['b', 'a']]", "ship.iloc[1, ::-1]", "power.cumsum() * MOST", "power.cumprod()",
        "ship.cumprod()",
    ],
)  # fmt: skip
def test_a_form_has_the_value_that_pandas_gives_by_label(form):
    m = deepen.Model()
    power = m.continuous("power", COST.index)
    ship = m.continuous("ship", (FREIGHT.index, FREIGHT.columns))
    data = {"np": np, "COST": COST, "MOST": MOST, "REVERSED": FREIGHT.iloc[::-1, ::-1]}
    numbers = {
        "power": pd.Series(POINT["power"], COST.index),
        "ship": pd.DataFrame(POINT["ship"], FREIGHT.index, FREIGHT.columns),
    }
    expression = eval(form, data | {"power": power, "ship": ship})
    found, expected = evaluate(expression, POINT), eval(form, data | numbers)
    assert np.shape(found) == np.shape(expected)
    assert type(found) is type(expected) or not np.shape(found)
    expected = expected.reindex_like(found) if np.shape(found) else expected
    assert np.asarray(found) == pytest.approx(np.asarray(expected))
    m.add(expression <= 0)
    problem = read_problem(json.loads(json.dumps(m.document())))
    written = check(problem, np.append(POINT["power"], POINT["ship"])).values
    assert written == pytest.approx(np.ravel(expected))


def test_functions_that_pandas_takes_by_position_match_by_label_too():
    power = deepen.Model().continuous("power", COST.index)
    chosen = evaluate(np.where(MOST > 15, power, MOST), POINT)
    assert chosen.to_dict() == {"gas": 1.5, "coal": -2, "wind": 10}
    assert evaluate(np.dot(MOST, power), POINT) == 75
    assert evaluate(np.average(power, weights=MOST), POINT) == 75 / 80
    with pytest.raises(ValueError, match="different orders"):
        np.einsum("i,i", MOST, power)


@pytest.mark.parametrize(
    ("form", "said"),
    [
        ("power <= MOST.drop('coal')", "'coal' is missing"),
        ("power[:2] <= MOST", "'wind' is missing"),
        ("MOST.drop('gas') @ power", "'gas' is missing"),
        ("m.continuous('y', COST.index, upper={'gas': 1, 'coal': 2})", "'wind' is missing"),
        ("power['oil']", "'oil' is missing"),
        ("power * pd.Series([1, 2, 3], ['gas', 'gas', 'wind'])", "'gas' occurs twice"),
        ("m.continuous('y', pd.Index(['a', 'b', 'a']))", "'a' is in the index twice"),
        ("m.continuous('y', pd.Index([1, '1']))", "'1' is in the index twice"),
        ("m.continuous('y', pd.Index(['a', None]))", "one is missing"),
        ("m.continuous('y', [COST.index] * 3)", "MultiIndex"),
    ],
)
def test_a_label_that_does_not_fit_is_named(form, said):
    m, power, *_ = dispatch()
    with pytest.raises((ValueError, KeyError), match=said):
        eval(form, globals() | {"m": m, "power": power})


def test_a_product_in_which_pandas_would_drop_the_labels_is_refused():
    ship = deepen.Model().continuous("ship", (FREIGHT.index, FREIGHT.columns))
    with pytest.raises(TypeError, match=r"Write x\.T @ series"):
        FREIGHT["b"] @ ship


def test_functions_for_which_numpy_drops_the_labels_keep_them():
    m = deepen.Model()
    x, table = m.continuous("x", COST.index), m.continuous("table", (COST.index, COST.index))
    point = {"x": [1, 2, 3], "table": np.arange(9.0).reshape(3, 3).tolist()}
    assert evaluate(np.select([x > 1.5], [MOST], 0), point).to_dict() == {
        "gas": 0, "coal": MOST["coal"], "wind": MOST["wind"]
    }  # fmt: skip
    assert evaluate(np.isin(x, [1, 3]), point)[["gas", "coal"]].tolist() == [True, False]
    for axis in (0, 1):
        expected = np.average(point["table"], axis, MOST[COST.index])
        found = evaluate(np.average(table, axis=axis, weights=MOST), point)
        assert np.asarray(found) == pytest.approx(expected)


def test_the_natural_slips_with_a_choice_say_what_to_write():
    m = deepen.Model()
    origin = m.choice("origin", FREIGHT.index, COST.index)
    with pytest.raises(ValueError, match=r"m\.parameter"):
        FREIGHT["a"][origin]
    with pytest.raises(AttributeError, match=r"write \['a'\]"):
        m.parameter("freight", FREIGHT).a  # noqa: B018


def test_dates_and_several_levels_are_labels():
    days = pd.date_range("2026-03-01", periods=2)
    routes = pd.MultiIndex.from_product([["a", "b"], [1, 2]])
    m = deepen.Model()
    flow = m.continuous("flow", (routes, days), lower=0)
    cap = m.add(flow.le(pd.Series([4.0, 3, 2, 1], routes[::-1]), axis=0), "cap")
    m.maximize(flow.sum().sum())
    job = solve(m)
    assert job.value(flow).loc[("b", 1), days[1]] == pytest.approx(3)
    assert job.dual(cap).shape == (4, 2) and job.dual("cap[b,1,2026-03-02]") == pytest.approx(1)


def test_variables_without_labels_still_give_arrays():
    m = deepen.Model()
    x = m.continuous("x", 3, lower=0)
    cap = m.add(x <= COST, "cap")
    m.maximize((COST * x).sum())
    job = solve(m)
    assert type(job.value(COST * x)) is type(job.dual(cap)) is np.ndarray
    assert [row.name for row in job.incumbent.constraints] == ["cap[0]", "cap[1]", "cap[2]"]


def test_a_start_is_matched_by_label():
    m, *_ = dispatch()
    assert m.start_values({"power": MOST}) == {"power": [50, 20, 10]}
    other = deepen.Model()
    other.continuous("power", pd.Index(["wind", "sun", "gas"]))
    assert other.start_values(solve(m).incumbent)["power"] == pytest.approx([10, None, 15])


PRICE, STRENGTH = {"steel": 9.0, "pine": 1, "oak": 3, "gold": 99}, {"oak": 5, "pine": 2, "steel": 8}


def test_choices_index_data_by_name_and_come_back_as_names():
    parts, load = pd.Index(["leg", "top", "rail"]), pd.Series({"rail": 1, "leg": 6, "top": 3})
    m = deepen.Model()
    stuff = m.choice("stuff", ["oak", "steel", "pine"], parts, start="steel")
    trim = m.choice("trim", ["steel", "oak"])
    price = m.parameter("price", PRICE)
    m.add(m.parameter("strength", pd.Series(STRENGTH))[stuff] >= load)
    m.add([stuff["rail"] != "pine", trim == stuff["leg"]])
    m.minimize(price[stuff].sum() + price[trim])
    job = solve(m)
    assert (job.status, job.objective) == ("optimal", 24)
    assert job.x == {"stuff": ["steel", "oak", "oak"], "trim": "steel"}
    assert job.value(trim) == "steel" and job.value(stuff)["top"] == "oak"
    assert job.value(np.isin(stuff, ["oak", "pine"])).tolist() == [False, True, True]
    stuff["top"].fix("steel")
    again = solve(pickle.loads(pickle.dumps(m)), start=job)
    assert (again.objective, again.x["stuff"][1]) == (30, "steel")


def test_choices_pick_from_a_table():
    m = deepen.Model()
    town, shop = m.choice("town", ["Århus", "Oslo"]), m.choice("shop", ["c, d", "a"])
    freight = m.parameter("freight", FREIGHT)
    for names in itertools.product(["Århus", "Oslo"], ["c, d", "a"]):
        x = dict(zip(("town", "shop"), names, strict=True))
        assert evaluate(freight[town, shop], x) == FREIGHT.loc[names]
        assert evaluate(freight.loc[town, "b"], x) == FREIGHT.loc[names[0], "b"]
        assert evaluate(freight.loc[town], x).to_dict() == FREIGHT.loc[names[0]].to_dict()
        assert evaluate(freight[shop], x).to_dict() == FREIGHT[names[1]].to_dict()


def test_a_simulator_is_given_the_name_of_a_choice():
    m = deepen.Model()
    m.minimize(m.call(PRICE.__getitem__, m.choice("stuff", ["oak", "pine", "steel"])))
    assert solve(m, max_calls=6).x == {"stuff": "pine"}


@pytest.mark.parametrize(
    ("form", "said"),
    [
        ("stuff + 1", "a name, not a number"),
        ("stuff <= 1", "a name, not a number"),
        ("m.minimize(stuff)", "a choice is a name"),
        ("stuff == 0", "0 is not one of"),
        ("stuff == 'elm'", "'elm' is not one of"),
        ("m.parameter('p', {'oak': 1})[stuff]", "'steel' is missing"),
        ("m.parameter('p', [1, 2])[stuff]", "no labels"),
        ("m.choice('c', [1, 2])", "list of names"),
        ("m.choice('c', ['a', 'a'])", "twice"),
    ],
)
def test_a_choice_is_not_taken_for_a_number(form, said):
    m = deepen.Model()
    with pytest.raises((TypeError, ValueError, LookupError), match=said):
        eval(form, {"m": m, "stuff": m.choice("stuff", ["oak", "steel"])})


def test_choices_work_without_pandas():
    script = """if 1:
        import sys; sys.modules["pandas"] = None
        import deepen
        m = deepen.Model()
        stuff = m.choice("stuff", ["oak", "steel"])
        m.maximize(m.parameter("price", {"steel": 5, "oak": 3})[stuff])
        print(deepen.solve(m, workers=1).value(stuff))"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "steel\n"
