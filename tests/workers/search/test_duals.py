"""Duals at known optima: each is right, or is NaN where it cannot be had."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog

import deepen
from problems.evaluation.check import node_values
from problems.formats.reading import read_problem
from workers.search.sensitivity.duals import duals

NAN = math.nan


def duals_at(point, cost, rows, lower=0, upper=100):
    variables = [{"name": name, "lower": lower, "upper": upper} for name in "xyzw"[: len(point)]]
    problem = read_problem({"variables": variables, "minimize": cost, "constraints": rows})
    return duals(problem, node_values(problem.graph, point)).tolist()


@pytest.mark.parametrize("large", [1, 1e6, 1e12, 1e18])
@pytest.mark.parametrize("row", ["x >= 1", "x + y >= 1"])
def test_a_small_price_stands_beside_a_large_cost(large, row):
    assert duals_at([1, 0], f"2*x + {3 * large}*y", [row]) == pytest.approx([2])
    found = duals_at([1, 0, 50], f"2*x + 5*y + {large}*z*z", [row, "z >= 50"])
    assert found == pytest.approx([2, 100 * large])


@pytest.mark.parametrize(
    ("idle", "at"),
    [
        ("3*sqrt(y)", 0),
        ("3*y**0.6", 1e-14),
        ("3*cbrt(y)", 0),
        ("5*abs(y - 1)", 1),
        ("(9 + y if y > 0 else 0)", 0),
        ("9*ceil(y)", 0),
        ("(y if y < 4 else 3*y - 8)", 4),
        ("y + 2*max(y, 4)", 4),
        ("min(y, 4) + 3*max(y - 4, 0)", 4),
        ("min(y, 100)", 100),
        ("hypot(5*(y - 1), z)", 1),
        ("5*sqrt((y - 1)*(y - 1) + z**2)", 1),
    ],
)
def test_a_kink_or_a_jump_in_another_supplier_leaves_the_price(idle, at):
    assert duals_at([1, at, 0], f"2*x + {idle}", [f"x + y >= {1 + at}"]) == pytest.approx([2])


@pytest.mark.parametrize(("weight", "dual"), [(1.8, 1), (1.7, NAN)])
def test_a_norm_at_zero_holds_back_a_price_only_up_to_its_weight(weight, dual):
    cost, row = f"x + {weight}*sqrt(y**2 + z**2 + w**2)", "x + y + z + w == 4"
    assert duals_at([4, 0, 0, 0], cost, [row], -9) == pytest.approx([dual], nan_ok=True)


@pytest.mark.parametrize(
    ("point", "cost", "rows", "expected"),
    [
        ([1, 3], "2*x + (y - 5)**2", ["x >= 1", "y <= 9"], [2, NAN]),
        ([1, 0], "2*x - sqrt(y)", ["x >= 1", "y <= 0"], [2, NAN]),
        ([1, 1e-4], "2*x - y", ["x >= 1", "y**2 <= 0"], [2, NAN]),
        ([1, 0], "2*x - y", ["x >= 1", "y**2 <= 0"], [2, NAN]),
        ([1, 4], "2*x + min(3*y, y + 8)", ["x + y >= 5"], [NAN]),
    ],
)
def test_only_a_dual_that_cannot_be_had_is_missing(point, cost, rows, expected):
    assert duals_at(point, cost, rows) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("seed", range(30))
def test_a_linear_programs_duals_do_not_depend_on_its_units(seed):
    random = np.random.default_rng(seed)
    matrix, cost = random.uniform(0.1, 1, (5, 8)), random.uniform(1, 2, 8)
    sides = random.uniform(1, 2, 5)
    solved = linprog(cost, -matrix, -sides, bounds=(0, 9))
    units, row_units, cost_unit = (10.0 ** random.integers(-9, 10, n) for n in (8, 5, 1))
    document = {
        "variables": [{"name": "x", "size": 8, "lower": 0, "upper": (9 * units).tolist()}],
        "parameters": {
            "a": (row_units[:, None] * matrix / units).tolist(),
            "b": (row_units * sides).tolist(),
            "c": (cost_unit * cost / units).tolist(),
        },
        "minimize": "dot(c, x)",
        "constraints": ["all(dot(a[i], x) >= b[i] for i in range(5))"],
    }
    problem = read_problem(document)
    found = duals(problem, node_values(problem.graph, solved.x * units)) * row_units / cost_unit
    assert found == pytest.approx(-solved.ineqlin.marginals, abs=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_a_minimax_fit_has_the_duals_of_its_linear_program(seed):
    """Many of its rows all but bind, and HiGHS gives those a multiplier of mere noise."""
    times = np.linspace(-1, 1, 200)
    data, seen = np.vander(times, 6), np.exp((1 + seed / 3) * times)
    matrix, sides = np.c_[np.r_[data, -data], -np.ones(400)], np.r_[seen, -seen]
    truth = linprog(np.eye(7)[6], matrix, sides, bounds=(None, None))
    m = deepen.Model()
    x = m.continuous("x", 7)
    m.add(matrix @ x <= sides)
    m.minimize(x[6])
    problem = read_problem(m.document())
    found = duals(problem, node_values(problem.graph, truth.x))
    assert found == pytest.approx(truth.ineqlin.marginals, abs=1e-6)


def test_a_flow_that_is_left_a_hair_above_zero_counts_as_at_its_bound():
    rows = ["x + y >= 1e6"]
    assert duals_at([1e6 - 0.004, 0.004], "2*x + 3*y", rows, upper=1e7) == pytest.approx([2])
    assert math.isnan(duals_at([1e6 - 40, 40], "2*x + 3*y", rows, upper=1e7)[0])


def test_a_norm_of_free_variables_in_tiny_units_is_not_taken_for_one_at_its_apex():
    row = "hypot(1e6*x - 1, 1e6*y - 1) <= 1"
    point = [(1 - 0.6) * 1e-6, (1 - 0.8) * 1e-6]
    assert duals_at(point, "3e6*x + 4e6*y", [row], None, None) == pytest.approx([-5])


def test_a_small_variable_that_could_relax_a_row_among_vast_ones_makes_its_dual_null():
    rows = ["x + 1e-12*y + 1e-9*z >= 2", "z <= 1e9"]
    assert math.isnan(duals_at([1, 0.5, 1e9], "x", rows, -1e12, 1e12)[0])


def test_a_variable_in_tiny_units_that_is_off_its_optimum_has_no_dual():
    cost, row = "exp(x/1e-5) + 1e-5/y - 7e5*x - 17e3*y", "x + 0.5*y <= 1.78e-5"
    assert math.isnan(duals_at([1.37e-5, 0.82e-5], cost, [row], 1e-6, None)[0])
