"""Infinity in a document's data means what it does in NumPy, and never reaches a search."""

import itertools
import math
import random

import numpy as np
import pytest

from problems.errors import ProblemError
from problems.evaluation.check import check
from problems.formats.reading import read_problem

DATA = {"cap": [3, "inf", 5], "least": ["-inf", 1, "-inf"], "open": [1, 0, 1]}
VARIABLES = [{"name": "x", "shape": [3]}, {"name": "on", "type": "binary", "shape": [3]}]
X = np.array([4.0, -2.0, 9.0])
SWITCHES = [np.array(on) for on in itertools.product((0, 1), repeat=3)]
NUMPY = vars(np) | {name: np.array(values, float) for name, values in DATA.items()}


def read(**more):
    problem = read_problem({"parameters": DATA, "variables": VARIABLES, "minimize": "0"} | more)
    assert not np.isinf(problem.graph.datum).any() and not np.isinf(problem.graph.entries).any()
    return problem


def in_numpy(text, on):
    with np.errstate(invalid="raise", divide="raise"):
        return eval(text, NUMPY | {"x": X, "on": on})


def assert_objective_means(text):
    problem = read(minimize=text)
    for on in SWITCHES:
        expected = in_numpy(text, on)
        found = check(problem, [*X, *on]).objective
        assert found == pytest.approx(expected) if np.isfinite(expected) else math.isnan(found)


@pytest.mark.parametrize(
    "text",
    [
        "sum(minimum(x, cap))", "sum(maximum(least, x))", "sum(clip(x, 0, inf))",
        "sum(clip(x, least, cap))", "min(where(open, x, inf))", "max(where(open, -inf, x))",
        "min(where(on, x, inf))", "max(where(on, x, -inf))", "min(x + cap)", "sum(x / cap)",
        "sum(exp(where(on, x, -inf)))", "sum(1 / where(on, x, inf))", "minimum(x[0], cap[1])",
        "sum(minimum(x, array(cap)[on]))", "minimum(x[2], cap[on[0]])", "sum(x < cap)",
        "minimum(7, x[0] if on[0] else inf)", "sum(minimum(x, 2 * array(cap) - 1))",
        "sum([minimum(x[i % 3], cap[i % 3]) for i in range(300)])",
    ],
)  # fmt: skip
def test_infinite_data_has_numpys_value(text):
    assert_objective_means(text)


FORMS = [
    "minimum({}, {})", "maximum({}, {})", "where(on, {}, {})", "where(open, {}, {})", "-{}",
    "({} + {})", "({} - 2 * {})", "clip({}, {}, 6)", "arctan({})", "(1 * ({} <= {}))", "abs({})",
    "(min({}) + x)", "roll({}, 1)", "(x * {})", "(x / (1 + abs({})))",
]  # fmt: skip
LEAVES = ["x", "(1 - x)", "where(on, x, inf)", "where(on, -inf, x)", "maximum(x, cap)"]


def composed(rng, depth):
    if not depth:
        return rng.choice(LEAVES)
    return rng.choice(FORMS).format(composed(rng, depth - 1), composed(rng, rng.randrange(depth)))


def test_composed_forms_with_infinities_have_numpys_value():
    rng, compared = random.Random(0), 0
    for _ in range(200):
        text = f"arctan({composed(rng, 3)})"
        problem = read(constraints=[f"{text} <= 9"])
        for on in SWITCHES:
            try:
                expected = in_numpy(text, on)
            except FloatingPointError:
                continue
            assert check(problem, [*X, *on]).values == pytest.approx(expected), (text, on)
            compared += 1
    assert compared > 1000


@pytest.mark.parametrize(
    "text",
    [
        "x <= where(on, 5, inf)", "x >= where(on, 0, -inf)", "x - cap <= 4", "x <= array(cap)[on]",
        "min(where(on, x, inf)) <= 4", "any(x > where(on, 5, inf))", "where(on, x, inf) == 4",
    ],
)  # fmt: skip
def test_a_row_with_an_infinite_side_holds_where_numpy_says_so(text):
    problem = read(constraints=[text])
    for on in SWITCHES:
        violations = check(problem, [*X, *on]).violations
        assert np.isfinite(violations).all()
        assert (violations == 0).tolist() == np.ravel(in_numpy(text, on)).tolist()


def test_no_limit_leaves_a_linear_model_linear():
    problem = read(minimize="sum(clip(x, -inf, inf)) + min(where([0, 1, 0], x, inf))")
    assert {node.op for node in problem.graph.nodes} == {"var", "sum"}


def test_a_definition_may_hold_infinite_data():
    problem = read(definitions={"limit": "where(on, 5, inf)"}, constraints=["x <= limit"])
    assert check(problem, [*X, 1, 1, 0]).max_violation == 0 and not problem.warnings


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"minimize": "sum(x + cap)"}, "objective is infinite"),
        ({"minimize": "inf - inf + x[0]"}, "undefined"),
        ({"minimize": "x[0] * inf"}, "multiplied by an infinite"),
        ({"minimize": "min(x * cap)"}, "multiplied by an infinite"),
        ({"constraints": {"room": "x + cap <= 9"}}, r"no point can meet room\[1\]"),
    ],
)
def test_what_is_always_infinite_is_refused(more, words):
    with pytest.raises(ProblemError, match=words):
        read(**more)
