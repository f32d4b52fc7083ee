"""Arrays in the document language mean what they do in NumPy."""

import numpy as np
import pytest

from problems.errors import ProblemError
from problems.evaluation.check import check
from problems.formats.reading import read_problem, read_start

DATA = {"c": [[4, 2, 8], [3, 5, 1]], "v": [2.0, 1.0, 3.0], "d": np.arange(9).reshape(3, 3) ** 2}
VARIABLES = [
    {"name": "x", "shape": [2, 3], "lower": 0.1, "upper": [9, 8, 7]},
    {"name": "p", "type": "permutation", "shape": [3]},
]
X, P = np.array([[0.5, 2.0, 1.25], [3.0, 0.75, 1.5]]), np.array([2, 0, 1])
NUMPY = {name: getattr(np, name) for name in dir(np)} | {"norm": np.linalg.norm, "x": X, "p": P}
NUMPY |= {name: np.array(value) for name, value in DATA.items()}


def read(**more):
    return read_problem({"parameters": DATA, "variables": VARIABLES, "minimize": "0"} | more)


def rows(text):
    problem = read(constraints={"r": text})
    return list(problem.constraints.names), check(problem, [*X.ravel(), *P])


@pytest.mark.parametrize(
    "text",
    [
        "c * x - 2 / x + v", "-x ** v", "x @ v", "c @ x.T", "x.T @ x", "x[0] @ d @ x[1]", "x[:, 1]",
        "x[::-1, 1:]", "x[:, None] + x[None]", "x[[1, 0, 1], [2, 2, 0]]", "c[:, 1] * x[:, 0]",
        "sum(x, axis=0)", "mean(x, axis=-1)", "prod(x, axis=1)", "max(x, axis=1)", "min(x)",
        "maximum(x, 1.3)", "norm(x, axis=0)", "norm(x[0], 1)", "norm(x[1], inf)", "norm(x)",
        "where(x > 1, log(x), c)", "where(array(c) > 3, x, 0)", "diff(x)", "diff(x, axis=0)",
        "diff(x, n=2)", "cumsum(x)", "cumsum(2 * x, axis=1)", "reshape(x, [3, -1])", "roll(x, 1)",
        "concatenate([x, c], axis=1)", "clip(x, 1, 2)", "x // 0.4 + x % 0.4", "sqrt(x)[1][2]",
        "d[p, roll(p, 1)]", "d[p[:, None], p]", "d[p]", "d[:, p[0]]", "c[1, p]", "x[:, p]",
        "x[1][p[0]]", "sum(x[:, 3:]) + x", "sum(x[:, 3:], axis=1) + x[0, 0]", "any(x > 2, axis=0)",
        "x[:, :, None] @ x[:, None, :]", "round(x, 1)", "dot(x, v)", "round(x / 5, 1)",
        "round(20 * x, -1)", "dot(x, x.T[None] * x[:, :1, None])",
        "dot(v, x.T[None] + x[:, :1, None])",
        "dot(x[:, None], x.T[None] * x[:, :1, None])", "diff(x > 1)", "diff(x > 1, n=2)",
        "diff(1 * (x > 1))", "log1p(1e-18 * x) * 1e18", "expm1(1e-18 * x) * 1e18",
    ],
)  # fmt: skip
def test_an_expression_has_numpys_value_and_shape(text):
    expected = np.asarray(eval(text, NUMPY), float)
    names, verdict = rows(f"({text}) <= 1e9")
    assert verdict.values == pytest.approx(expected.ravel())
    assert names[-1] == "r" + f"{[n - 1 for n in expected.shape] or ''}".replace(" ", "")


def test_a_sparse_matrix_adds_up_its_entries_and_multiplies_from_either_side():
    matrix = "sparse([1, 2, 5], [0, 0, 2], [1, 1, 2], [3, 3])"
    dense = np.array([[0, 3, 0], [0, 0, 0], [0, 0, 5]])
    for text, value in ((f"{matrix} @ x.T", dense @ X.T), (f"x @ {matrix}.T", X @ dense.T)):
        assert rows(f"{text} <= 0")[1].values == pytest.approx(value.ravel())


def test_a_long_loop_over_an_array_agrees_with_the_array_form():
    variables = [{"name": "y", "shape": [300, 2]}]
    point = np.random.default_rng(0).random(600)
    loop, whole = (
        check(read_problem({"variables": variables, "minimize": cost}), point).objective
        for cost in ("sum(y[i, 0] * sum(y[i]) for i in range(300))", "y[:, 0] @ sum(y, axis=1)")
    )
    assert loop == pytest.approx(whole)


@pytest.mark.parametrize(
    ("text", "violated"),
    [("1 <= x <= v", 4), ("x < 1.5", 2), ("x != 2", 1), ("all(x >= 1)", 2), ("x[0] <= x[1]", 1)],
)
def test_a_comparison_is_a_row_for_each_member(text, violated):
    assert np.count_nonzero(rows(text)[1].violations) == violated


@pytest.mark.parametrize(
    ("text", "position", "words"),
    [
        ("1 + sum(x + [1, 2])", 8, "(2, 3) and (2,)"),
        ("sum(x @ x)", 4, "(2, 3) and (2, 3)"),
        ("x", 0, "shape (2, 3) stands where one number"),
        ("x[0, 3]", 0, "outside"),
        ("x[0, 0, 0]", 0, "too many"),
        ("sum(x, axis=2)", 0, "no axis 2"),
        ("sum(x, 0)", 0, "axis="),
        ("sum(diff(x, -1))", 4, "order from 0 up"),
        ("sum(x[x > 1])", 4, "where(mask, x, 0)"),
        ("sum(x[0][array(v) > 1])", 4, "where(mask, x, 0)"),
        ("sum(x[:, [True, False, True]])", 4, "where(mask, x, 0)"),
        ("sum(x * [[1, 2, 3], [1]])", 4, "(3,) and (1,)"),
        ("sum(array(range(9999))[:, None] * array(range(9999)))", 4, "too many members"),
    ],
)
def test_an_error_names_the_shapes_and_the_place(text, position, words):
    with pytest.raises(ProblemError) as caught:
        read(minimize=text)
    assert caught.value.position == position and words in str(caught.value)


def test_lists_still_join_and_two_of_one_length_warn():
    problem = read(minimize="1 + len(v + [1, 2, 3]) + len(v + [1])")
    assert check(problem, [*X.ravel(), *P]).objective == 11
    (warning,) = problem.warnings
    assert warning.startswith("minimize, character 9:") and "array(a) + b" in warning


def test_bounds_starts_and_results_have_the_shape():
    problem = read()
    assert problem.variables.upper[:6].tolist() == [9, 8, 7] * 2
    assert read_start(problem, {"x": [[1], [2]]})[:6] == [1, 1, 1, 2, 2, 2]
    assert problem.named([*X.ravel(), *P]) == {"x": X.tolist(), "p": P.tolist()}
    with pytest.raises(ProblemError, match=r"shape \(2,\) is given for the shape \(2, 3\)"):
        read(variables=[{"name": "x", "shape": [2, 3], "lower": [0, 0]}])


def test_a_subexpression_need_only_be_defined_where_it_is_used():
    uses = {"minimize": "sum(where(x > 1, part, 0))"}
    for section, defined in (("subexpressions", True), ("definitions", False)):
        problem = read(**uses, **{section: {"part": "log(x - 1)"}})
        assert np.isfinite(check(problem, [*X.ravel(), *P]).objective) == defined


def test_a_parameter_of_truth_values_is_not_taken_for_positions():
    with pytest.raises(ProblemError, match="truth values cannot pick"):
        read(parameters={"mask": [True, False, True]}, minimize="sum(x[0][mask])")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sum(np.max(x, 0))", "axis=0"),
        ("sum(np.sum([x, x]))", "member by member"),
        ("(x[0] > 1) @ (x[1] > 1)", "counts"),
    ],
)
def test_a_form_whose_meaning_is_not_numpys_warns(text, words):
    (warning,) = read(minimize=text).warnings
    assert words in warning


def test_where_chooses_between_constraints():
    names, verdict = rows("where(x > 1, x >= 2, x == 0.5)")
    assert len(names) == 6 and verdict.violations.tolist() == [0, 0, 0.75, 0, 0.25, 0.5]
    with pytest.raises(ProblemError, match="must compare"):
        rows("where(x > 1, x, x == 0.5)")
