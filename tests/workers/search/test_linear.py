"""Linear approximations, and HiGHS under a run's control."""

import itertools
import math
import threading

import numpy as np
import pytest

from problems.evaluation.check import check
from problems.formats.reading import read_problem
from problems.presolve.reduce import standard
from workers.search.control import Control
from workers.search.interior_point.local import Local
from workers.search.linear import highs
from workers.search.linear.approximation import Approximation
from workers.search.linear.context import Nonconvex

AMPLE = 1e12


def problem_of(variables, minimize, *rows):
    return read_problem({"variables": variables, "minimize": minimize, "constraints": [*rows]})


def program_of(problem, point=0.5, nonconvex=Nonconvex.ENVELOPE):
    local = Local(standard(problem), 1e-6, 200, Control(0))
    assert local.narrow(local.lower.copy(), local.upper.copy())
    with np.errstate(all="ignore"):
        points = [np.resize(np.array(point, float), len(local.lower))]
        return Approximation(local.box).program(points, nonconvex)


def least_of(program):
    result = highs.solve(program, AMPLE, highs.HighsGoal.FIND, 1, Control(0), repeatable=True)
    assert result.finished and result.effort > 0
    x = result.solutions[-1]
    return program.offset + program.cost @ x[program.kept], x


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("nonconvex", [Nonconvex.ENVELOPE, Nonconvex.TANGENT])
def test_products_and_functions_of_binaries_are_exact(seed, nonconvex):
    random = np.random.default_rng(seed)
    shapes = ["b[{}]*b[{}]", "exp(b[{}])*b[{}]", "b[{}]*(b[{}] - b[0] + 2)", "sqrt(b[{}]) - b[{}]"]
    terms = [
        f"{random.normal():.3f}*({random.choice(shapes).format(*random.permutation(7))})"
        for _ in range(20)
    ]
    problem = problem_of(
        [{"name": "b", "type": "binary", "size": 7}], " + ".join(terms), "b[1]*b[2] + sum(b) >= 3"
    )
    verdicts = [check(problem, x) for x in itertools.product([0.0, 1.0], repeat=7)]
    least = min(verdict.objective for verdict in verdicts if verdict.max_violation == 0)
    cost, x = least_of(program_of(problem, nonconvex=nonconvex))
    assert cost == pytest.approx(least, abs=1e-5)
    assert check(problem, np.rint(x[:7])).objective == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize(
    "term", ["x*y", "x/y", "x**2", "sqrt(x)", "log(y)", "exp(x - y)", "1/y", "2**x", "x**1.5*y"]
)
@pytest.mark.parametrize("sign", "+-")
def test_an_envelope_lies_below_the_cost_and_not_far(term, sign):
    variables = [{"name": "x", "lower": 0, "upper": 2}, {"name": "y", "lower": 1, "upper": 3}]
    problem = problem_of(variables, f"{sign}{term} + 0.3*x - 0.2*y", "x + y == 3")
    least = min(check(problem, [x, 3 - x]).objective for x in np.linspace(0, 2, 201))
    assert least - 2 < least_of(program_of(problem, [1, 2]))[0] <= least + 1e-6


def test_a_tangent_program_is_true_at_its_point():
    variables = [{"name": "x", "lower": 1, "upper": 9}, {"name": "y", "lower": 1, "upper": 9}]
    problem = problem_of(variables, "x*y + sin(x) + x**y", "x + y == 5", "x - y == 1")
    cost, _ = least_of(program_of(problem, [3, 2], Nonconvex.TANGENT))
    assert cost == pytest.approx(15 + math.sin(3))


def test_without_its_nonlinear_nodes_a_program_keeps_the_linear_rows():
    variables = [{"name": "k", "type": "integer", "lower": 0, "upper": 9, "size": 2}]
    problem = problem_of(variables, "k[0] - k[0]*k[1]", "3*k[0] + 5*k[1] == 29", "sin(k[0]) <= 0")
    assert least_of(program_of(problem, nonconvex=Nonconvex.OMITTED))[1][:2] == pytest.approx(
        [3, 4]
    )


@pytest.fixture(scope="module")
def market_split():
    """Far too hard to finish (Cornuéjols and Dawande 1999)."""
    weights = np.random.default_rng(1).integers(100, size=(6, 50))
    rows = [
        " + ".join(f"{w}*b[{j}]" for j, w in enumerate(row)) + f" + s[{i}] == {row.sum() // 2}"
        for i, row in enumerate(weights)
    ]
    variables = [{"name": "b", "type": "binary", "size": 50}, {"name": "s", "lower": 0, "size": 6}]
    return program_of(problem_of(variables, "sum(s)", *rows))


def test_a_limit_of_work_gives_the_same_result_each_time(market_split):
    a, b = (
        highs.solve(market_split, 2e8, highs.HighsGoal.FIND, 5, Control(0), True) for _ in range(2)
    )
    assert not a.finished and a.solutions and a.effort == b.effort
    assert np.array_equal(a.solutions, b.solutions)


def test_a_stop_ends_a_solve_and_its_thread(market_split, monkeypatch):
    control, run = Control(0), highs.gate.run

    def run_and_halt_from_inside(solver):
        solver.cbMipInterrupt.subscribe(lambda event: control.halt())
        run(solver)

    monkeypatch.setattr(highs.gate, "run", run_and_halt_from_inside)
    assert not highs.solve(market_split, AMPLE, highs.HighsGoal.FIND, 5, control, False).finished
    for thread in threading.enumerate():
        if thread.name == "highs":
            thread.join(60)
            assert not thread.is_alive()


def test_a_search_for_a_better_point_starts_from_the_programs_own(market_split):
    best = highs.solve(market_split, 2e8, highs.HighsGoal.FIND, 5, Control(0), True).solutions[-1]
    program = market_split._replace(near=best[market_split.kept])
    result = highs.solve(program, 0, highs.HighsGoal.IMPROVE_NEARBY, 6, Control(0), True)
    costs = [program.cost @ x[program.kept] for x in result.solutions]
    assert costs and max(costs) <= program.cost @ program.near + 1e-6
