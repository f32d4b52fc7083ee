"""A problem that is saved as .nl or MPS is the same problem when it is read again."""

import highspy
import numpy as np
import pytest

import deepen
from problems import catalogue
from problems.errors import ProblemError
from problems.evaluation.check import check
from problems.formats.reading import read_problem
from problems.formats.writing.mps import mps_text
from problems.formats.writing.nl import nl_files


def document(objective, *rows):
    variables = [
        {"name": "k", "type": "integer", "lower": -2, "upper": 3, "start": 1},
        {"name": "on", "type": "binary"},
        {"name": "x", "lower": 0.1, "upper": 0.9},
        {"name": "y", "upper": 4},
    ]
    definitions = {"shared": "2*x - y + 1"}
    return {
        "variables": variables,
        "definitions": definitions,
        "maximize": objective,
        "constraints": rows,
    }


def assert_same(problem, again):
    random, variables = np.random.default_rng(0), problem.variables
    order = [list(variables.names).index(name) for name in again.variables.names]
    assert again.maximize == problem.maximize
    for field in ("lower", "upper", "step"):
        assert getattr(again.variables, field).tolist() == getattr(variables, field)[order].tolist()
    for _ in range(10):
        x = variables.nearest(random.uniform(-2, 3, len(variables)))
        own, other = check(problem, x), check(again, x[order])
        assert other.objective == pytest.approx(own.objective, rel=1e-9, nan_ok=True)
        violations = dict(zip(again.constraints.names, other.violations, strict=True))
        expected = dict(zip(problem.constraints.names, own.violations, strict=True))
        assert violations == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    "term",
    [
        *(f"{f}(x)" for f in "sqrt exp expm1 log log2 log10 log1p sin cos tan asin acos".split()),  # noqa: SIM905
        *(f"{f}(shared)" for f in "atan sinh cosh tanh asinh abs floor ceil round trunc".split()),  # noqa: SIM905
        *(f"{f}(shared, x)" for f in "min max hypot atan2 fmod logaddexp".split()),  # noqa: SIM905
        "acosh(1 + x) + atanh(x)", "sign(k)", "x**y + y**3 + shared**2", "k / x", "round(y, 1)",
        "(k < 1) + 2*(k <= 1) + 4*(k == on) + 8*(k != 2)", "x if k else y", "3",
        "log(y) if y > 0 else 0",
    ],
)  # fmt: skip
def test_each_operator_survives_a_nl_file(term):
    rows = "k + on <= 2", f"-1 <= ({term}) * shared + y <= 2", "shared**2 == x"
    problem = read_problem(document(f"({term}) / 3 + 2*k - 1", *rows))
    assert_same(problem, read_problem(nl_files(problem)._asdict()))


@pytest.mark.parametrize("name", [f"g{number:02}" for number in range(1, 12)])
def test_a_problem_of_the_catalogue_survives_a_nl_file(name):
    problem = read_problem(catalogue.document(name))
    assert_same(problem, read_problem(nl_files(problem)._asdict()))


def test_a_quadratic_problem_survives_an_mps_file():
    rows = "1 <= k + on/4 <= 2", "shared * (k + 2) >= 1", "x**2 + 3*x*y == 1", "y <= 3"
    problem = read_problem(document("shared**2 - k*x + 5*on - 1", *rows))
    assert_same(problem, read_problem({"mps": mps_text(problem)}))


@pytest.mark.parametrize(
    ("write", "term", "said"),
    [
        (mps_text, "x * y * k", "the objective has others"),
        (mps_text, "abs(x)", "Write a .nl file"),
        (nl_files, "[3, 5][on]", "an index that depends on variables"),
        (nl_files, "erf(x)", "the function erf"),
    ],
)
def test_what_a_format_cannot_hold_is_named(write, term, said):
    with pytest.raises(ProblemError, match=said):
        write(read_problem(document(term)))


def test_highs_finds_the_same_optimum_in_the_saved_file(tmp_path):
    m = deepen.Model("a model")
    grid, listed = m.continuous("grid", (), 0.1, 2, step=0.3), m.continuous("v", values=[1, 2.5, 6])
    order = m.permutation("order", 3)
    m.add(grid + listed + order[0] <= 5.7, name="the room")
    m.maximize(1.1 * grid + listed + order @ [3, 1, 2] + 10)
    deepen.write(m, tmp_path / "m.mps")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)  # as Deepen does: all uses in a process must agree
    highs.readModel(str(tmp_path / "m.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(1.1 * 1.0 + 2.5 + 8 + 10)
    deepen.write(m, tmp_path / "m.nl")
    job = deepen.solve(tmp_path / "m.nl", workers=1, time_limit=60)
    assert (job.objective, job.x["order[0]"]) == pytest.approx((highs.getObjectiveValue(), 2))
    with pytest.raises(deepen.DeepenError, match="must end in .nl or .mps"):
        deepen.write(m, tmp_path / "m.txt")
