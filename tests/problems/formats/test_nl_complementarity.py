"""Complementarity in .nl files, against its definition and against what Pyomo's model says."""

import itertools
import math

import pytest

from problems.errors import ProblemError
from problems.evaluation.check import check
from problems.formats.reading import read_problem

BOUNDS = {
    "0 -1 2": (-1, 2), "2 -1": (-1, math.inf), "1 2": (-math.inf, 2),
    "3": (-math.inf, math.inf), "4 2": (2, 2),
}  # fmt: skip


def complementing(line, bounds, integers=0):
    """Return a problem whose one row, the second variable, complements the first."""
    header = f"g0\n2 1 1\n1 0 0 1\n0 0\n2 0 0\n0 0\n0 0 0 {integers} 0\n0 0\n0 0\n0 0 0 0 0\n"
    return read_problem({"nl": f"{header}C0\nv1\nO0 0\nn0\nr\n{line}\nb\n{bounds}\n3\n"})


@pytest.mark.parametrize(("kind", "bounds"), list(itertools.product(range(4), BOUNDS)))
def test_only_the_bounds_that_the_row_names_let_it_leave_zero(kind, bounds):
    problem, (lower, upper) = complementing(f"5 {kind} 1", bounds), BOUNDS[bounds]
    for x, body in itertools.product((-1, 0, 2), (-3, 0, 3)):
        if lower <= x <= upper:
            at_lower, at_upper = kind in (1, 3) and x == lower, kind in (2, 3) and x == upper
            holds = body == 0 or (at_lower if body > 0 else at_upper)
            assert (check(problem, [x, body]).max_violation == 0) == holds
    assert any("exchange the two arguments" in text for text in problem.warnings) == (kind == 0)


def test_an_integer_never_reaches_a_bound_that_is_a_fraction():
    problem = complementing("5 1 1", "0 0.5 4", integers=2)
    assert [check(problem, [1, body]).max_violation == 0 for body in (0, 1)] == [True, False]


@pytest.mark.parametrize(
    ("line", "words"), [("5 3 3", "variable that does not exist"), ("5 4 1", "from 0 to 3")]
)
def test_a_damaged_line_is_refused(line, words):
    with pytest.raises(ProblemError, match=words):
        complementing(line, "3")


@pytest.mark.parametrize("declared", [(None, None), (-4, 4), (-4, None), (None, 4)])
@pytest.mark.parametrize("signs", list(itertools.product((1, -1), repeat=2)))
def test_a_pyomo_pair_holds_where_both_sides_hold_and_one_is_tight(tmp_path, declared, signs):
    pyo = pytest.importorskip("pyomo.environ")
    from pyomo.mpec import Complementarity, complements

    model = pyo.ConcreteModel()
    if signs[1] < 0 and declared[1]:  # Pyomo writes a looser declared bound in place of x <= 1
        declared = declared[0], 1
    model.x, model.y = pyo.Var(bounds=declared), pyo.Var()
    first = model.y + model.x >= 2 if signs[0] > 0 else model.y + model.x <= 2
    second = model.x >= 1 if signs[1] > 0 else model.x <= 1
    model.pair = Complementarity(expr=complements(first, second))
    model.cost = pyo.Objective(expr=model.y)
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    model.write(str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
    problem = read_problem({p: (tmp_path / f"m.{p}").read_text() for p in ("nl", "col", "row")})

    def accepts(**values):
        point = [values.get(variable.name, values["helper"]) for variable in problem.variables]
        within = all(
            v.lower <= at <= v.upper for v, at in zip(problem.variables, point, strict=True)
        )
        return within and check(problem, point).max_violation == 0

    for x, y in itertools.product((-4, 0, 1, 2, 4), range(-3, 8)):
        model.x.value, model.y.value = x, y
        holds = pyo.value(first) and pyo.value(second) and (x + y == 2 or x == 1)
        assert any(accepts(x=x, y=y, helper=sign * (x + y - 2)) for sign in (1, -1)) == holds
