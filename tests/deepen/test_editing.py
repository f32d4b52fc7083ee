"""A model can be edited, copied and pickled, and its arrays of expressions assigned to."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import deepen
from deepen.modelling.symbols import evaluate
from problems.evaluation.check import check
from problems.formats.reading import read_problem

COST = pd.Series({"gas": 5.0, "coal": 3.0, "wind": 1.0})
MOST = pd.Series({"wind": 10.0, "gas": 50.0, "coal": 20.0})


def solve(m, **options):
    return deepen.solve(m, **{"workers": 1, "seed": 1, "time_limit": 60} | options)


def dispatch():
    m = deepen.Model()
    power = m.continuous("power", COST.index, lower=0, upper=MOST)
    need = m.add(power.sum() >= 45)
    m.minimize((COST * power).sum())
    return m, power, need


def test_each_edit_takes_effect_and_an_earlier_job_still_serves_as_the_start():
    m, power, need = dispatch()
    job = solve(m)

    def again():
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return solve(m, start=job).objective

    power["gas"].fix(20)
    assert again() == pytest.approx(155)
    power["gas"].free()
    assert again() == pytest.approx(145)
    power.upper = MOST * 2
    assert again() == pytest.approx(95) and power.upper["wind"] == 20
    power[["gas", "coal"]].lower = {"coal": 2, "gas": 1}
    m.remove(need)
    assert again() == pytest.approx(11)
    assert m.add(power["wind"] >= 1).name == "constraints[1]"
    with pytest.raises(ValueError, match="not in this model"):
        m.remove(need)


def test_every_type_of_variable_can_be_fixed():
    m = deepen.Model()
    grid, listed = m.continuous("grid", 2, 0.1, 1, step=0.3), m.continuous("v", values=[1, 4, 6])
    on, order = m.binary("on", (2, 2)), m.permutation("order", 3)
    m.minimize(grid.sum() + listed + on.sum() + order @ [3, 2, 1])
    for variable, value in ((grid[1], 0.7), (listed, 4), (on.T[0], [1, 0]), (order[0], 2)):
        variable.fix(value)
    x = solve(m).x
    assert x.pop("grid") == pytest.approx([0.1, 0.7])
    assert x == {"v": 4, "on": [[1, 0], [0, 0]], "order": [2, 0, 1]}


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        ("x[0].fix(9)", "outside the bounds"),
        ("k.fix(0.5)", "cannot take that value"),
        ("m.continuous('g', lower=0.1, step=0.3).fix(0.3)", "cannot take that value"),
        ("(2 * x).fix(1)", "only a variable"),
        ("x[k].fix(1)", "only a variable"),
        ("x.fix([1, 2])", "has the shape"),
        ("x.upper = k", "cannot depend on variables"),
        ("m.permutation('p', 3).upper = 1", "no bounds"),
        ("k & k; k.upper = 3", "cannot be widened"),
        ("x[0] = 1", "fix"),
        ("y = 2 * np.outer(x, x); y[0][1] = 1", "view"),
        ("y = 2 * x; v = y[1:]; y[1] = 0; v + 1", "assigned to since"),
        ("y = np.stack([k, k]); y[0] = x[0]", "would round"),
        ("y = 2 * x; y[k] = 0", "np.where"),
    ],
)
def test_an_edit_that_cannot_be_made_says_why(edit, said):
    m = deepen.Model()
    names = {"np": np, "m": m, "x": m.continuous("x", 3, 0, 5), "k": m.integer("k", (), 0, 1)}
    with pytest.raises((TypeError, ValueError), match=said):
        exec(edit, names)


@pytest.mark.parametrize(
    "duplicate",
    [deepen.Model.copy, copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))],
)
def test_a_copy_is_edited_apart_from_its_original(duplicate):
    m, power, need = dispatch()
    before, other = m.document(), duplicate(m)
    assert other.document() == before
    other["power"]["gas"].fix(30)
    other.remove(need)
    other.add(power["wind"] >= 2)
    assert m.document() == before
    assert solve(other).value(power).to_dict() == pytest.approx({"gas": 30, "coal": 0, "wind": 2})


def test_a_pickle_keeps_long_sums_simulators_and_the_link_between_a_model_and_its_variables():
    m = deepen.Model()
    x = m.continuous("x", 3000, 0, 1)
    total = sum(x[i] * i for i in range(3000))
    m.add(np.sort(x[:5]).reshape(5, 1)[[0, 2]] <= 1)
    m.add(deepen.alldiff(np.stack([x[0], x[1]])))
    m.minimize(total + m.call(lambda v: 2 * v, x[0]))
    total, other, x = pickle.loads(pickle.dumps((total, m, x)))
    assert other.document() == m.document() and [f(4.0) for f in other.functions.values()] == [8]
    x[0].fix(1)
    assert other.document()["variables"][0]["lower"][:2] == [1, 0]
    assert evaluate(total, {"x": np.ones(3000)}) == 3000 * 2999 / 2


def test_an_expression_of_an_unrelated_model_is_refused():
    m, *_ = dispatch()
    m.add(dispatch()[1] <= 1)
    with pytest.raises(ValueError, match="another model"):
        m.document()


@pytest.mark.parametrize(
    "lines",
    [
        "y[0, 1] = 7", "y[-1] = x[0] * 2", "y[:, 1:] = y[:, :-1]",
        "y[[0, 1], [2, 2]] = [1, x[0, 0]]",
        "y[np.eye(2, 3) > 0] = 0", "y[0, 0] += 1; y[1, 1] = y[0, 0] * y[0, 1]; y[0] *= 2",
        "z = y.copy(); z[0, 0] = 9; y = y + z", "y[...] = 3", "y[0, [1, 1]] = x[1, :2]",
        "y = np.zeros_like(x)\nfor t in range(1, 3): y[0, t] = 0.5 * y[0, t - 1] + x[1, t]",
        "y = np.full_like(x, x[0, 0]); y[1] = np.ones_like(x[0])",
    ],
)  # fmt: skip
def test_an_assignment_does_what_it_does_in_numpy(lines):
    m, point = deepen.Model(), np.arange(1.0, 7).reshape(2, 3)
    results = []
    for x in (m.continuous("x", (2, 3)), point):
        exec(lines, names := {"np": np, "x": x, "y": x**2})
        results.append(names["y"])
    m.add(results[0] <= 0)
    assert evaluate(results[0], {"x": point}) == pytest.approx(results[1])
    written = check(read_problem(m.document()), point.ravel()).values
    assert written == pytest.approx(results[1].ravel())


def test_an_assignment_by_label_matches_its_value_by_label():
    _, power, _ = dispatch()
    y = 2 * power
    y["gas"] = 7
    y.loc[["coal", "wind"]] = MOST[["wind", "coal"]]
    assert evaluate(y, {"power": [1, 2, 3]}).to_dict() == {"gas": 7, "coal": 20, "wind": 10}


def test_a_loop_of_assignments_gives_a_document_in_proportion():
    m = deepen.Model()
    u = m.continuous("u", 2000)
    state = np.zeros_like(u)
    for t in range(1, 2000):
        state[t] = 0.9 * state[t - 1] + u[t]
    m.minimize((state**2).sum())
    assert len(str(m.document())) < 100 * 2000


def test_a_job_does_not_answer_for_another_constraint_of_the_same_name():
    m = deepen.Model()
    x = m.continuous("x", lower=0, upper=5)
    m.maximize(x)
    other = m.copy()
    own, foreign = m.add(x <= 2), other.add(2 * x <= 2)
    job = pickle.loads(pickle.dumps(solve(m)))
    assert job.dual(own) == pytest.approx(1)
    with pytest.raises(ValueError, match="another one of that name"):
        job.violation(foreign)


@pytest.mark.parametrize(("size", "key"), [(3, 0), (COST.index, "gas")])
def test_an_assignment_to_an_item_of_the_bounds_is_not_lost_in_silence(size, key):
    x = deepen.Model().continuous("x", size, upper=5)
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match="read-only"):
        x.upper[key] = 1


def test_iloc_and_slices_assign_by_position():
    x = deepen.Model().continuous("x", COST.index)
    shifted, turned = 1 * x, 1 * x
    shifted.iloc[:2], turned[:] = x.iloc[1:], x.iloc[::-1]
    assert evaluate(shifted, {"x": [1, 2, 3]}).tolist() == [2, 3, 3]
    assert evaluate(turned, {"x": [1, 2, 3]}).tolist() == [3, 2, 1]


def test_a_diagonal_from_einsum_is_a_view():
    diagonal = np.einsum("ii->i", 1 * deepen.Model().continuous("x", (2, 2)))
    with pytest.raises(TypeError, match="view"):
        diagonal[0] = 9
