"""The local solver: how it ends, and what it copes with."""

import logging
import math

import numpy as np
import pytest

from problems.formats.reading import read_problem
from problems.presolve.reduce import standard
from workers.search.control import Control
from workers.search.interior_point.descent import CENTRAL, StoppingRule
from workers.search.interior_point.local import Local
from workers.search.interior_point.status import Status
from workers.search.interior_point.subproblem import Subproblem

BOTH_METHODS = pytest.mark.parametrize("mu", [0.01, CENTRAL])
CIRCLE = ("x[0] + x[1]", "x[0]**2 + x[1]**2 == 2")


def local_of(minimize, *rows, size=2, lower=-5, upper=5):
    variables = [{"name": "x", "size": size, "lower": lower, "upper": upper}]
    problem = read_problem({"variables": variables, "minimize": minimize, "constraints": [*rows]})
    return Local(standard(problem), 1e-6, 200, Control(size))


def solve(local, start, mu=0.01, **aim):
    start = np.resize(np.array(start, float), len(local.lower))
    return local.solve(start, local.lower, local.upper, mu, StoppingRule(**aim))


@BOTH_METHODS
def test_it_converges_on_a_curved_equality(mu):
    found = solve(local_of(*CIRCLE), [3, -1], mu)
    assert found.status == Status.CONVERGED and found.x == pytest.approx([-1, -1], abs=1e-4)


@BOTH_METHODS
def test_it_leaves_a_maximum_for_a_minimum(mu):
    found = solve(local_of("cos(x[0]) + cos(x[1])"), [0.01, -0.01], mu)
    assert found.status == Status.CONVERGED and found.cost == pytest.approx(-2)


@BOTH_METHODS
def test_it_solves_waechter_and_bieglers_example_on_which_line_searches_jam(mu):
    rows = "x[0]**2 - x[1] == 1", "x[0] - x[2] == 0.5"
    local = local_of("x[0]", *rows, size=3, lower=[-9, 0, 0], upper=99)
    found = solve(local, [-2, 3, 1], mu)
    assert found.status == Status.CONVERGED and found.cost == pytest.approx(1, abs=1e-5)


@BOTH_METHODS
def test_a_repeated_equality_does_no_harm(mu):
    local = local_of("x[0]**2 + x[1]**2", "x[0] + x[1] == 2", "(x[0] + x[1])**3 == 8")
    assert solve(local, [4, 1], mu).cost == pytest.approx(2, abs=1e-5)


def test_a_model_without_a_cost_is_solved_as_one_with_a_slight_cost_is():
    chain = [f"x[{i + 1}]**2 - x[{i}]**2 + 3*x[{i}]*x[{i + 1}] == {3 * 30**2}" for i in range(59)]
    local = local_of("0", *chain, size=60, lower=-100, upper=100)
    found = solve(local, np.random.default_rng(0).uniform(1, 100, 60))
    assert found.status == Status.CONVERGED and local._descent._barrier.cost_unit == 1


def test_squares_of_a_running_total_have_few_second_derivatives():
    local = local_of("sum((cumsum(x) - 3)**2)", size=1000)
    assert len(local._descent._barrier.derivatives.slot) < 200 * 1000
    assert solve(local, [1]).cost == pytest.approx(0, abs=1e-6)


def test_each_way_to_end_has_its_status():
    apart = local_of("x[0]", "x[0]**2 + x[1]**2 <= 1", "x[0] + x[1] >= 3")
    assert solve(apart, [0, 0]).status == Status.LOCALLY_INFEASIBLE
    assert solve(local_of("log(-1 - x[0]**2)"), [0, 0]).status == Status.UNDEFINED
    circle = local_of(*CIRCLE)
    assert solve(circle, [3, -1], steps=2).status == Status.STEP_LIMIT
    bowl = local_of("exp(x[0]) + x[1]**2", "x[0] + x[1] >= 1")
    assert solve(bowl, [3, -1], cutoff=0).status == Status.CUT_OFF
    circle.control.halt()
    assert solve(circle, [3, -1]).status == Status.HALTED


def test_a_warm_start_takes_less_work_than_a_cold_one():
    cost = "sum(exp(x[i]) for i in range(20))"
    local = local_of(cost, "all(x[i] + x[i+1] >= sin(i) for i in range(19))", size=20)
    first, work = solve(local, [3]), []
    for start, mu in ((first, 1e-5), (np.full(20, 3.0), 0.01)):
        before = local.control.probes
        again = local.solve(start, local.lower, local.upper, mu, StoppingRule())
        work.append(local.control.probes - before)
        assert again.cost == pytest.approx(first.cost)
    assert work[0] < 0.7 * work[1]


def test_the_log_has_a_line_for_each_step(caplog):
    with caplog.at_level(logging.DEBUG, "deepen.local"):
        solve(local_of(*CIRCLE), [3, -1], steps=3)
    assert ["violation" in line for line in caplog.messages] == [True, True, True, False]
    assert caplog.messages[-1] == "STEP_LIMIT after 3 steps"


@pytest.mark.parametrize(
    ("cost", "least"),
    [
        ("sum((x[i] - 1)**2 for i in range(3000)) + (sum(x) - 10)**2", 2990**2 / 3001),
        (
            "sum(x[i]**2 for i in range(3000)) + (sum(x[:1500]) - 1)*(sum(x[1500:]) - 1)/1500",
            1 / 2250,
        ),
    ],
)
def test_a_function_of_long_sums_stays_sparse(cost, least):
    local = local_of(cost, size=3000)
    found = solve(local, [2])
    assert found.cost == pytest.approx(least, rel=1e-5)
    assert local.control.probes < 3000**2 / 10


@pytest.mark.parametrize(
    ("cost", "least"),
    [
        ("-sum(log(x[i+1] - x[i]) for i in range(14))", -14 * math.log(10 / 14)),
        ("sum(x[i]**2 for i in range(15)) - sqrt(log(x[0] - x[1] - 8))/1e9", 40.5),
        ("acos(1000*(x[0] - x[1] - 3)) + sum(x[i]**2 for i in range(2, 15))", 0),
    ],
)
def test_it_finds_a_thin_domain_from_outside(cost, least):
    assert solve(local_of(cost, size=15), [0]).cost == pytest.approx(least, abs=2e-2)


def test_a_subproblem_holds_only_the_free_part_and_has_the_same_answer():
    cost = "sum((x[i] - sin(i))**2 * (2 + x[i+1]**2) for i in range(999))"
    whole = local_of(cost, "all(x[i] + x[i+1] <= 1 for i in range(999))", size=1000)
    lower, upper = np.zeros(1000), np.zeros(1000)
    lower[500:510], upper[500:510] = -5, 5
    part = Subproblem(whole, lower, upper)
    assert part.local.tape.effort < whole.tape.effort / 20
    small = part.local.solve(
        part.inside(np.zeros(1000)), part.lower, part.upper, 0.01, StoppingRule()
    )
    large = whole.solve(np.zeros(1000), lower, upper, 0.01, StoppingRule())
    assert small.cost == pytest.approx(large.cost)
    assert part.outside(small.x) == pytest.approx(large.x, abs=1e-2)
