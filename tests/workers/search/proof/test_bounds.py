"""Bounds against brute force on small seeded problems. Each is true, and most are tight."""

import itertools
import math

import numpy as np
import pytest

from problems.evaluation.check import check
from problems.expressions.operators import OPERATORS
from problems.formats.reading import read_problem
from problems.presolve.submitted import widened
from workers.search.contract import Run, Settings
from workers.search.control import Control
from workers.search.proof.form import slack_for
from workers.search.proof.prover import Prover
from workers.search.solver import Solver

SPELLINGS = {
    "mul": "{0} * {1}", "div": "{0} / {1}", "cube": "{0}**3", "floordiv": "{0} // {1}",
    "lt": "({0} < {1})", "le": "({0} <= {1})", "eq": "({0} == {1})", "ne": "({0} != {1})",
    "index": "[2, -1, 0.5, 4, -3][floor({0})]", "round_to": "round({0}, 1)",
    "select": "({0} if {1} < 0.5 else 1 - {0})",
}  # fmt: skip
SPELLINGS |= {
    name: f"{name}({', '.join(['{0}', '{1}'][: operator.arity])})"
    for name, operator in OPERATORS.items()
    if name not in SPELLINGS
}


def prove(problem, cutoff=math.inf, best=None, steps=400):
    prover = Prover(widened(problem, slack_for(problem, 1e-6)))
    prover.cutoff, prover.best = cutoff, best
    for _ in range(steps):
        if not prover.over:
            prover.step()
    return prover.bound


def generated(name, seed, whole):
    """A problem around one operator in random units, and points of it that are exactly feasible."""
    random = np.random.default_rng([seed, *name.encode()])
    unit, cost = 10.0 ** random.integers(-12, 13, 2)
    unit = 1 if whole else unit
    x, y = (f"({letter} / {float(unit)!r})" for letter in "xy")
    sums = [x, y, f"({x} + {y})", f"(0.3*{x} - 0.1)", f"({x} - 0.5*{y} + 1)", f"({y} / 3)"]

    def term(operator):
        return SPELLINGS[operator].format(*random.choice(sums, 2, replace=False))

    kind = {"type": "integer"} if whole else {}
    variables = [{"name": name, "lower": -2 * unit, "upper": 3 * unit, **kind} for name in "xy"]
    rows = [f"z == {term(name)}", f"{term(random.choice(list(SPELLINGS)))} <= {random.integers(3)}"]
    document = {
        "variables": [*variables, {"name": "z"}],
        "minimize": f"{cost:g} * ({random.choice([-1, 1])}*z + {random.normal():.2f}*{x} + 5)",
        "constraints": rows[: random.integers(1, 3)],
    }
    problem, defining = read_problem(document), read_problem(document | {"minimize": rows[0][5:]})
    steps = np.arange(-2, 4) if whole else np.linspace(-2, 3, 21)
    points = [[a, b, 0.0] for a, b in itertools.product(steps * unit, repeat=2)]
    points = [np.array([*point[:2], check(defining, point).objective]) for point in points]
    return problem, [point for point in points if check(problem, point).max_violation == 0], cost


@pytest.mark.parametrize("name", SPELLINGS)
def test_on_integers_the_bound_is_the_optimum(name):
    tried = 0
    for seed in range(4):
        problem, points, cost = generated(name, seed, whole=True)
        best = min((check(problem, point).objective for point in points), default=math.inf)
        tried += best < math.inf
        for cutoff in (math.inf, best + cost):
            assert prove(problem, cutoff) == pytest.approx(best, rel=1e-6, abs=1e-6 * cost), seed
            assert prove(problem, cutoff) <= best + 1e-13 * cost
    assert tried


def test_on_real_numbers_no_bound_passes_a_feasible_point_and_most_come_close():
    close = []
    for name, seed in itertools.product(SPELLINGS, range(2)):
        problem, points, cost = generated(name, seed, whole=False)
        if not points:
            continue
        point = min(points, key=lambda point: check(problem, point).objective)
        best = check(problem, point).objective
        bound = prove(problem, best + seed * cost, point, steps=80)
        assert bound <= best + 1e-13 * cost, (name, seed)
        close.append(bound > best - cost)
    assert len(close) > 80 and np.mean(close) > 0.8


HIDDEN = {"name": "m", "type": "integer", "lower": 0, "upper": 10**8}
GAIN = "(3*m % 100000007 == 12345678)"


def ranged(name, lower, upper, **more):
    return {"name": name, "lower": lower, "upper": upper, **more}


@pytest.mark.parametrize(
    ("variables", "cost", "rows", "point"),
    [
        ([ranged("x", 0, 49)], "-floor(x/49)", [], [49]),
        ([ranged("x", 0, 0.3, step=0.1)], "-(x == 0.3)", [], [0.3]),
        ([ranged("k", 0, 10, type="integer")], "sqrt(1 - 0.1*k)", [], [10]),
        ([ranged("k", 0, 9, type="integer")], "-k", ["0.1*k <= 0.3"], [3]),
        ([ranged("k", 3, 22, type="integer")], "k - 20*(k + 2**53 - k < 2**53)", [], [5]),
        ([ranged("k", 3, 22, type="integer")], "k - 20*((k + 1e9)**2 % 2 == 0)", [], [3]),
        ([ranged("k", -1, 1, type="integer")], "-atan2(k, -1)", [], [0]),
        (
            [ranged("x", 0, 1), ranged("a", 0, 1, type="integer")],
            "1000*x + 50*(1 - a)", ["x >= 0.0011 - 1e10*(1 - a)"], [0.0011, 1],
        ),
        (
            [ranged("x", 0, 9, type="integer"), ranged("y", 0, 9, type="integer")],
            "cosh(x - y)", ["x - y <= -0.5"], [0, 1],
        ),
        ([ranged("x", 0, 1e7), ranged("y", 0, 1e7)], "(x - y)*(x - y) - 1e-13*x*y", [], [1e7, 1e7]),
        ([ranged("x", 0, 5e5), ranged("y", 0, 5e5)], "x*x - 2.000001*x*y + y*y", [], [5e5, 5e5]),
        ([ranged("x", 1, 8.4e9)], "2.1e9*x**-1 + 1.43e-10*x", [], [3.832e9]),
        (
            [ranged("x", 1, 108000), ranged("k", 1, 9, type="integer")],
            "27000*x**-1 + 1.11e-5*x + 0.1*k", ["x <= 27000*k"], [49320, 2],
        ),
        ([{"name": "x", "lower": 0}], "-1e-14*x", ["1e-20*x <= 1"], [1e20]),
    ],
)  # fmt: skip
def test_a_gain_that_no_search_would_meet_is_not_bounded_away(variables, cost, rows, point):
    document = {"variables": [*variables, HIDDEN], "minimize": f"{cost} - 0.01*{GAIN}"}
    problem = read_problem(document | {"constraints": rows})
    verdict = check(problem, [*point, 4115226])
    assert verdict.max_violation < 1e-15
    assert -math.inf < prove(problem, verdict.objective + 0.01) <= verdict.objective + 1e-12


def test_a_permutation_is_not_taken_for_any_integers():
    cost = "sum((i + 1) * p[i] for i in range(5))"
    document = {"variables": [{"name": "p", "type": "permutation", "size": 5}], "minimize": cost}
    assert prove(read_problem(document), 21, steps=3000) == 20


def test_a_free_variable_needs_no_bound_for_a_proof():
    random = np.random.default_rng(0)
    matrix, weights = random.normal(size=(12, 5)), random.random(12)
    document = {
        "variables": [{"name": "x", "size": 5}],
        "parameters": {"a": matrix.tolist(), "w": weights.tolist()},
        "minimize": "sum(abs(dot(a[i], x) - w[i]) for i in range(12))",
    }
    subsets = map(list, itertools.combinations(range(12), 5))
    fits = (np.linalg.solve(matrix[rows], weights[rows]) for rows in subsets)
    best = min(abs(matrix @ x - weights).sum() for x in fits)
    assert best - 1e-9 < prove(read_problem(document), steps=4) <= best + 1e-14


@pytest.mark.parametrize("hair", [1e-13, 1e-9, 5e-7])
def test_rows_that_agree_only_within_the_tolerance_do_not_make_a_poor_point_optimal(hair):
    random = np.random.default_rng(1)
    weights, planted = random.integers(100, size=(5, 40)), random.integers(2, size=40)
    misses = [
        "abs(" + " + ".join(f"{w}*b[{j}]" for j, w in enumerate(row)) + f" - {row @ planted})"
        for row in weights
    ]
    document = {
        "variables": [
            {"name": "b", "type": "binary", "size": 40},
            {"name": "x", "size": 3, "lower": 0, "upper": 1},
        ],
        "minimize": " + ".join(misses),
        "constraints": ["x[0] + x[1] == 1", "x[1] + x[2] == 1", f"x[0] - x[2] == {hair}"],
    }
    problem = read_problem(document)
    assert check(problem, [*planted, 0.5, 0.5, 0.5]).objective == 0
    outcome = Solver(problem, Settings(gap=1e-5)).run(Run(1, 1_000_000), Control(43))
    assert outcome.best.violation <= 1e-6 and outcome.best.cost > 0
    assert outcome.proof.bound <= 0 and not outcome.settled
