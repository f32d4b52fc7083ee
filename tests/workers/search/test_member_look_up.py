"""A list of variables that is indexed by a variable, as in `x[p[i]]`, against plain Python."""

import itertools
import math

import numpy as np
import pytest

from problems.evaluation.check import check
from problems.evaluation.machine import Machine
from problems.formats.reading import read_problem
from problems.presolve.reduce import standard
from problems.presolve.submitted import widened
from workers.search.contract import Run, Settings
from workers.search.control import Control
from workers.search.proof.form import slack_for
from workers.search.proof.prover import Prover
from workers.search.solver import Solver
from workers.search.tape.build import tape_of
from workers.search.tape.tape import evaluate

MEMBERS = ["a", "b", "2*a - b", "a*b", "3", "-1.5", "log(a)", "abs(b - 1)", "1/(b - 2)", "inf"]
POINTS = list(itertools.product(range(-1, 3), range(4), range(-3, 7)))  # of a, b and k


def generated(seed):
    """Return a small problem, and its cost at each of POINTS, which is NaN where it has none."""
    random = np.random.default_rng(seed)
    first, second = (", ".join(random.choice(MEMBERS, random.integers(1, 7))) for _ in range(2))
    sign, side = random.choice([-1, 1]), random.integers(1, 4)
    cost, row = f"{sign} * min([b, {first}][k], 9) + 0.1*k", f"[{second}, a][a + b] <= {side}"
    bounds = {"a": (-1, 2), "b": (0, 3), "k": (-3, 6)}
    variables = [
        {"name": name, "type": "integer", "lower": lower, "upper": upper}
        for name, (lower, upper) in bounds.items()
    ]

    def expected(a, b, k):
        names = {"a": a, "b": b, "k": k, "log": math.log, "inf": math.inf}
        try:
            holds, value = eval(row, names), eval(cost, names)
        except (IndexError, ValueError, ZeroDivisionError):
            return math.nan
        return value if holds else math.nan

    problem = read_problem({"variables": variables, "minimize": cost, "constraints": [row]})
    return problem, [expected(*point) for point in POINTS]


@pytest.mark.parametrize("seed", range(25))
def test_every_evaluator_picks_the_member_that_python_picks(seed):
    problem, costs = generated(seed)
    machine, tape = Machine(problem), tape_of(standard(problem))
    for point, cost in zip(POINTS, costs, strict=True):
        verdict, violation = check(problem, point), evaluate(tape, np.array(point, float))
        assert (verdict.max_violation == 0) == (violation < 1e-9) == (not math.isnan(cost))
        if not math.isnan(cost):
            found = verdict.objective, machine(point)[0], tape.values[tape.objective]
            assert found == pytest.approx((cost,) * 3)


@pytest.mark.parametrize("seed", range(25))
def test_the_proved_bound_is_the_least_cost_by_enumeration(seed):
    problem, costs = generated(seed)
    prover = Prover(widened(problem, slack_for(problem, 1e-6)))
    least = np.nanmin(costs)
    prover.cutoff = least + 0.01
    for _ in range(2000):
        if not prover.over:
            prover.step()
    assert least - 1e-4 <= prover.bound <= least + 1e-12


def of_k(objective):
    variables = [{"name": "k", "type": "integer", "lower": 0, "upper": 2}]
    return read_problem({"variables": variables, "minimize": objective})


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("where(k >= 1, [3, 2/k, 2/k][k], 0)", [0, 2, 1]),
        ("where(k == 0, 7, [3, 2/k][0])", [7, 3, 3]),
        ("where(k <= 1, [3, 2/k][0], 4)", [math.nan, 3, 4]),
        ("sum(where(array([k >= 1, k >= 2]), [3, 2/k][0], 0))", [0, 3, 6]),
        ("where(1/k > 0.7, [3, 1/(k - 2)][0], 5) if k else 9", [9, 3, 5]),
        ("where(0, [3, 2/k][0], k)", [0, 1, 2]),
    ],
)
def test_a_list_in_a_branch_of_where_must_be_defined_only_if_it_is_taken(objective, expected):
    found = [check(of_k(objective), [k]).objective for k in range(3)]
    assert found == pytest.approx(expected, nan_ok=True)


def test_an_infinite_member_does_not_prevent_a_bound():
    prover = Prover(of_k("[1, inf, 5][k]"))
    for _ in range(50):
        if not prover.over:
            prover.step()
    assert prover.bound == pytest.approx(1)


def ordering(size, objective):
    variables = [
        {"name": "x", "size": size, "lower": 0, "upper": size},
        {"name": "p", "type": "permutation", "size": size},
    ]
    return read_problem({"variables": variables, "minimize": objective})


def test_the_number_of_nodes_grows_with_the_look_ups_and_not_with_the_list():
    assert len(ordering(200, "sum(i * x[p[i]] for i in range(200))").graph) < 5 * 200


def test_the_local_solver_moves_the_member_that_is_picked():
    problem = ordering(6, "sum((x[p[i]] - i - 0.25)**2 + (p[i] - 5 + i)**2 for i in range(6))")
    outcome = Solver(problem, Settings()).run(Run(seed=1, probes=300_000), Control(12))
    assert outcome.best.x == pytest.approx([*np.arange(5.25, 0, -1), *range(5, -1, -1)], abs=1e-5)
