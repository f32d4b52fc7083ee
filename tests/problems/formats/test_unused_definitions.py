"""A definition that forbids points by being undefined there is named in a warning."""

import pytest

from problems.formats.reading import read_problem

VARIABLES = [
    {"name": "n", "type": "integer", "lower": 0, "upper": 10},
    {"name": "x", "shape": [3], "lower": 1, "upper": 5},
    {"name": "y"},
]


def warnings_of(definition, objective="n + y", section="definitions", **more):
    document = {"variables": VARIABLES, section: {"load": definition}, "minimize": objective}
    return read_problem(document | more).warnings


@pytest.mark.parametrize(
    "definition",
    [
        "20 / n", "1 / (n - 3)**2", "log(x - 1)", "sqrt(y)", "y ** 0.5", "n ** -1", "asin(x)",
        "[4, 5, 6][n]", "exp(100 * n)", "20 / n if y > 0 else 0", "where(n >= 0, x / n, 0)",
        ["n", "y % n"], "min(20 / n, inf)",
    ],
)  # fmt: skip
def test_a_definition_that_may_be_undefined_is_named(definition):
    (warning,) = warnings_of(definition)
    assert warning.startswith("definitions.load may be undefined")


@pytest.mark.parametrize(
    "definition",
    [
        "n * y", "y / 2", "20 / (n + 1)", "log(x)", "sqrt(n)", "norm(x - y)", "y ** 5", "x ** y",
        "x ** -1.5", "exp(y)", "[4, 5, 6][min(n, 2)]", "20 / n if n > 0 else 0",
        "where(y > 0, log(y), 0)", "mean(x) / sum(x)",
    ],
)  # fmt: skip
def test_one_that_bounds_or_a_branch_keep_defined_is_not(definition):
    assert warnings_of(definition) == ()


def test_one_that_the_problem_needs_anyway_is_not():
    assert warnings_of("20 / n", objective="load") == ()
    assert warnings_of("20 / n", constraints=["load <= 4"]) == ()
    assert warnings_of("1 + log(y)", objective="log(y)") == ()


def test_one_that_is_needed_only_in_a_branch_is_named():
    assert len(warnings_of("20 / n", objective="load if n > 0 else 0")) == 1


def test_a_subexpression_forbids_nothing():
    assert warnings_of("20 / n", section="subexpressions") == ()
