"""Presolve loses no feasible cost, and postsolve gives a point of the problem as submitted."""

import itertools
import math
import random
import re

import numpy as np
import pytest

from problems.errors import Infeasible
from problems.evaluation.check import check, node_values
from problems.expressions.codes import FLAT
from problems.formats.reading import read_problem
from problems.presolve.pieces import smooth
from problems.presolve.reduce import condense, positions, presolve

SHAPES = ["{0}", "{0} + {1}", "2*{0} - {1}", "{0}*{1}", "{0}**2 - {1}", "abs({0} - {1})",
          "max({0}, {1})", "exp({0}/4) + {1}", "({0} if {1} < 1.3 else -1)"]  # fmt: skip


def planted(seed):
    document, x = planted_document(seed)
    return read_problem(document), x


def planted_document(seed):
    """A problem with defined variables, aliases and an epigraph, and a feasible point of it."""
    rng = random.Random(seed)
    variables = [
        {"name": "a", "lower": -3, "upper": 3},
        {"name": "b", "lower": 0},
        {"name": "k", "type": "integer", "lower": -2, "upper": 5},
        {"name": "s", "lower": 0.5, "upper": 3, "step": 0.25},
        {"name": "v", "values": [-1, 0.1, 2.5]},
        {"name": "f", "lower": 2, "upper": 2},
    ]
    x = [rng.uniform(-3, 3), rng.uniform(0, 3), rng.randint(-2, 5), 1.25, 2.5, 2]
    rows = []

    def expression():
        text = rng.choice(SHAPES).format(*rng.sample([v["name"] for v in variables], 2))
        return text, check(read_problem({"variables": variables, "minimize": text}), x).objective

    for i in range(rng.randint(1, 4)):
        text, value = expression()
        rows.append(f"3*d{i} == {text}")
        bounds = rng.choice([{}, {"lower": value / 3 - 1}, {"lower": -1e4, "upper": value / 3 + 2}])
        variables.append({"name": f"d{i}", **bounds})
        x.append(value / 3)
    for _ in range(rng.randint(0, 3)):
        text, value = expression()
        rows.append(rng.choice([f"{text} <= {value + 0.5!r}", f"{text} >= {value - 0.01!r}"]))
    pieces, cost = [expression() for _ in range(rng.randint(1, 2))], expression()[0]
    rows += [f"top >= {text}" for text, _ in pieces]
    variables.append({"name": "top"})
    x.append(max(value for _, value in pieces) + 0.5)
    goal = rng.choice([{"minimize": f"top + {cost}"}, {"maximize": f"{cost} - top"}])
    return {"variables": variables, "constraints": rows, **goal}, x


def judged(model, x):
    """The violation, the cost and the outputs."""
    values = node_values(model.graph, x)
    rows = model.rows
    misses = [*(rows.lower - values[rows.node]), *(values[rows.node] - rows.upper)]
    misses += [max(a - v, v - b) for a, v, b in zip(model.lower, x, model.upper, strict=True)]
    return max([0, *misses]), values[model.objective], [values[i] for i in model.outputs]


@pytest.mark.parametrize("seed", range(150))
def test_a_feasible_point_survives_every_form_and_comes_back(seed):
    problem, x = planted(seed)
    cost = problem.sense * check(problem, x).objective
    model = presolve(problem, 1e-6)
    assert model.size < len(problem.variables)
    small = condense(model)
    point = positions(problem, model, x)
    violation, small_cost, point = judged(small, [point[j] for j in small.sources])
    assert violation < 1e-7 and small_cost <= cost + 1e-7

    violation, model_cost, submitted = judged(model, point)
    verdict = check(problem, submitted)
    assert max(violation, verdict.max_violation) < 1e-7
    assert problem.sense * verdict.objective == pytest.approx(model_cost) == small_cost

    smoothed, meanings = smooth(model)
    values = node_values(model.graph, point)
    violation, smooth_cost, _ = judged(smoothed, point + [values[node] for node in meanings])
    assert violation < 1e-7 and smooth_cost == pytest.approx(model_cost)


@pytest.mark.parametrize("seed", range(60))
def test_presolve_admits_no_point_that_the_problem_refuses(seed):
    problem, x = planted(seed)
    model, rng = presolve(problem, 1e-6), random.Random(seed)
    small = condense(model)
    point = positions(problem, model, x)
    for reach in (0, *[2] * 30):
        near = [point[j] + reach * rng.uniform(-1, 1) * (rng.random() < 0.4) for j in small.sources]
        near = [round(v) if whole else v for v, whole in zip(near, small.integer, strict=True)]
        near = [min(max(v, a), b) for a, v, b in zip(small.lower, near, small.upper, strict=True)]
        violation, _, outputs = judged(small, near)
        if violation < 1e-9:
            assert check(problem, judged(model, outputs)[2]).max_violation < 1e-7


def two_variables(*rows):
    variables = [{"name": "x", "lower": 0, "upper": 1}, {"name": "y", "lower": 0}]
    return read_problem({"variables": variables, "minimize": "x*y", "constraints": list(rows)})


def test_bounds_are_derived_for_an_unbounded_variable():
    model = presolve(two_variables("x + exp(y) <= 5"), 1e-6)
    assert model.upper[1] == pytest.approx(math.log(5), rel=1e-3)


def test_a_proof_of_infeasibility_names_a_constraint():
    with pytest.raises(Infeasible, match="demand"):
        presolve(two_variables("y <= 2", {"name": "demand", "expr": "x*y >= 3"}), 1e-6)


def test_what_fails_by_less_than_the_tolerance_is_not_called_infeasible():
    assert presolve(two_variables("y <= 2", "x + y >= 3.0000005"), 1e-6).size == 2


def in_other_units(seed):
    """The planted problem, its twin in wild units, the twin's point, and the way to its cost."""
    document, x = planted_document(seed)
    rng, problem = random.Random(seed), read_problem(document)
    units = {
        v["name"]: rng.choice([1e-20, 1e-9, 1.0, 1e9, 1e28])
        for v in document["variables"]
        if v["name"] not in "ksv"
    }

    def rescaled(text):
        return re.sub(
            r"\b[a-z]\w*", lambda m: f"({m[0]}/{u!r})" if (u := units.get(m[0])) else m[0], text
        )

    for variable, key in itertools.product(document["variables"], ("lower", "upper")):
        if key in variable:
            variable[key] *= units.get(variable["name"], 1)
    sense = "maximize" if problem.maximize else "minimize"
    factor, shift = rng.choice([(1e-12, 0), (1, 1e9), (1, 0)])
    document[sense] = f"{factor}*({rescaled(document[sense])}) + {shift}"
    document["constraints"] = list(map(rescaled, document["constraints"]))
    point = [
        value * units.get(name, 1) for name, value in zip(problem.variables.names, x, strict=True)
    ]
    return problem, read_problem(document), point, lambda objective: (objective - shift) / factor


@pytest.mark.parametrize("seed", range(150))
def test_units_change_neither_what_presolve_removes_nor_how_far_a_row_may_be_missed(seed):
    tidy, twin, x, in_tidy_units = in_other_units(seed)
    model, tidy_model, rng = presolve(twin, 1e-6), presolve(tidy, 1e-6), random.Random(seed)
    assert (model.size, len(model.rows)) == (tidy_model.size, len(tidy_model.rows))
    small = condense(model)
    assert small.size == condense(tidy_model).size
    point = positions(twin, model, x)[small.sources]
    for trial in range(20):
        near = point * [
            1 + min(trial, 1) * rng.uniform(-1, 1) * (rng.random() < 0.4) for _ in point
        ]
        near = np.clip(np.where(small.integer, np.rint(near), near), small.lower, small.upper)
        violation, _, outputs = judged(small, near)
        submitted = judged(model, np.clip(outputs, model.lower, model.upper))[2]
        verdict = check(twin, twin.variables.nearest(np.array(submitted)))
        assert verdict.max_violation < 1e-6 or violation > 1e-10
        if not trial:
            assert max(violation, verdict.max_violation) < 1e-7
            planted_cost = twin.sense * in_tidy_units(check(twin, x).objective)
            assert twin.sense * in_tidy_units(verdict.objective) <= planted_cost + 1e-5


@pytest.mark.parametrize("seed", range(40))
def test_a_weak_big_m_is_cut_to_what_the_bounds_allow_and_keeps_the_integer_points(seed):
    rng = random.Random(seed)
    unit, big = rng.choice([1e-20, 1.0, 1e28]), rng.choice([1e3, 1e6, 1e9])
    x = [f"(x[{i}]/{unit})" for i in range(3)]
    forms = ["{x} <= {m}*{y}", "{x} - 2 <= {m}*(1 - {y})", "{x} + {z} >= 3 - {m}*(1 - {y})",
             "{x}**2 - {z} <= 1 + {m}*{y} + {m}*y[0]"]  # fmt: skip
    rows = [rng.choice(forms).format(x=x[i], z=x[i - 1], y=f"y[{i}]", m=big) for i in range(3)]
    problem = read_problem({
        "variables": [{"name": "x", "size": 3, "lower": 0},
                      {"name": "y", "size": 3, "type": "binary"}],
        "minimize": f"{x[0]}*{x[1]}*{x[2]} + sum(y)",
        "constraints": [*rows, f"{' + '.join(x)} <= 8"],
    })  # fmt: skip
    model = presolve(problem, 1e-6)
    terms = model.graph.terms(model.rows.node)
    assert abs(terms.weight[np.isin(terms.node, np.flatnonzero(model.integer))]).max() <= 64
    for switches in itertools.product((0, 1), repeat=3):
        for _ in range(10):
            point = [*(unit * rng.choice([0, rng.uniform(0, 4)]) for _ in x), *switches]
            kept = judged(model, positions(problem, model, point))[0] < 1e-9
            assert kept == (check(problem, point).max_violation < 1e-9)


def test_a_quotient_under_a_step_is_not_made_a_product():
    variables = [{"name": "n", "type": "integer", "lower": 0, "upper": 49}]
    problem = read_problem(
        {"variables": variables, "minimize": "n", "constraints": "floor(n/49) >= 1"}
    )
    model = presolve(problem, 1e-6)
    assert judged(model, positions(problem, model, [49])) == (0, 49, [49])


@pytest.mark.parametrize(
    "text", ["ceil(x/3)", "floor(2*x) - x", "ceil(floor(x)/7)*x", "floor(x*x)"]
)
def test_a_rounding_becomes_an_integer_variable_that_has_its_value_and_no_other(text):
    variables = [{"name": "x", "lower": -9, "upper": 9}]
    problem = read_problem({"variables": variables, "minimize": text})
    model = presolve(problem, 1e-6)
    smoothed, meanings = smooth(model)
    assert not FLAT[smoothed.graph.code].any() and smoothed.integer[1:].all()
    for x in np.arange(-9, 9.1, 0.25):
        point = np.append(x, node_values(model.graph, [x])[meanings])
        violation, cost, _ = judged(smoothed, point)
        assert violation < 1e-12 and cost == pytest.approx(check(problem, [x]).objective)
        for step in (*np.eye(len(point))[1:], *-np.eye(len(point))[1:]):
            assert judged(smoothed, point + step)[0] > 1e-7
