"""A variable is replaced by an expression only if that keeps an optimum."""

import numpy as np
import pytest

from problems.formats.reading import read_problem
from workers.search.structured.implied import reduced


def reduction(cost, *rows, kind="continuous"):
    variables = [
        {"name": "x", "type": "continuous", "lower": 0, "upper": 9},
        {"name": "y", "type": kind, "lower": 1, "upper": 20},
    ]
    document = {"variables": variables, "minimize": cost, "constraints": list(rows)}
    return reduced(read_problem(document), kept=[0])


@pytest.mark.parametrize(
    ("cost", "rows", "kind", "x", "y"),
    [
        ("y", ["y == 2 * x + 1"], "continuous", 2.25, 5.5),
        ("y", ["y >= x", "y >= 7 - x"], "continuous", 2.25, 4.75),
        ("y", ["y >= x", "y >= 7 - x"], "integer", 2.25, 5),
        ("y", ["y >= x"], "continuous", 0.5, 1),
        ("-y", ["2 * y <= x + 5"], "integer", 2.25, 3),
    ],
)
def test_a_variable_takes_its_best_value(cost, rows, kind, x, y):
    result = reduction(cost, *rows, kind=kind)
    assert result.submitted(np.array([x, 17.0])).tolist() == [x, y]


@pytest.mark.parametrize("cost", ["(y - 5) ** 2", "y * (x - 4)", "sin(y)"])
def test_a_variable_that_the_cost_may_want_higher_or_lower_stays(cost):
    assert not reduction(cost, "y >= x").implied.any()


@pytest.mark.parametrize("cost", ["sqrt(y - 2)", "log(y - 1)", "-1 / (y - 1)", "(y - 3) ** 1.5"])
def test_a_variable_stays_if_its_least_value_could_leave_the_cost_undefined(cost):
    assert not reduction(cost, "y >= x").implied.any()


@pytest.mark.parametrize("cost", ["sqrt(y - 1)", "log(y)", "-1 / y", "(y - 1) ** 1.5"])
def test_a_variable_is_replaced_if_its_bounds_keep_the_cost_defined(cost):
    assert reduction(cost, "y >= x").implied.any()
