"""The heuristics that look for a first point, and the engines beneath them."""

import itertools

import numpy as np
import pytest

from problems.evaluation.check import check
from problems.formats.reading import read_problem
from problems.presolve.reduce import standard
from workers.search.auto.context import RunContext
from workers.search.auto.heuristics import table
from workers.search.auto.lane import Lane
from workers.search.auto.workspace import Workspace
from workers.search.contract import Run, Settings
from workers.search.control import Control
from workers.search.linear.cover import Covers
from workers.search.linear.fixing import Fixer
from workers.search.linear.program import ProgramDraft
from workers.search.solver import Solver


def block(name, shape, lower=0, upper=1, **more):
    return {"name": name, "shape": list(shape), "lower": lower, "upper": upper, **more}


def problem_of(variables, minimize, *rows, **parameters):
    data = {name: np.asarray(value).tolist() for name, value in parameters.items()}
    document = {"variables": variables, "minimize": minimize, "constraints": [*rows]}
    return read_problem(document | {"parameters": data})


def first_point_by(kind, problem, episodes):
    """Return the verdict on the first feasible point that one heuristic finds alone."""
    workspace = Workspace(problem, Settings())
    context = RunContext(workspace, Lane(), Run(1, 10**9), Control(len(problem.variables)))
    with np.errstate(all="ignore"):
        for _ in range(episodes):
            table.suitable(workspace)[kind].run(context)
            context.lane.episodes[kind] += 1
            if leader := workspace.postsolver.leader:
                return check(problem, leader.x)
    pytest.fail(f"{kind} found no point")


def fixer_of(matrix, lower, upper, most):
    count = matrix.shape[1]
    draft = ProgramDraft(
        np.zeros(count), np.full(count, float(most)), np.ones(count, bool), np.zeros(count)
    )
    row, column = np.nonzero(matrix)
    draft.sparse_rows(row, column, matrix[row, column], lower, upper)
    return Fixer(draft.program(np.zeros(count)))


@pytest.mark.parametrize("seed", range(60))
def test_on_a_few_binaries_fixing_finds_a_point_exactly_if_there_is_one(seed):
    random = np.random.default_rng(seed)
    matrix = random.integers(1, 6, (3, 6)) * random.choice([-1.0, 1.0], (3, 6))
    lower = matrix @ random.integers(0, 2, 6) + random.integers(0, 2, 3) * (seed % 2)
    upper = lower + random.choice([0, 1, np.inf], 3)
    sums = np.array([*itertools.product((0, 1), repeat=6)]) @ matrix.T
    fixer = fixer_of(matrix, lower, upper, 1)
    for _ in range(2):  # the second search must not inherit from the first
        x, holds = fixer.fix(random.permutation(6), random.random(6), Control(0))
        assert holds == ((lower <= sums) & (sums <= upper)).all(axis=1).any()
        assert set(x) <= {0, 1}
        assert not holds or ((lower <= matrix @ x) & (matrix @ x <= upper)).all()


def test_fixing_keeps_the_wanted_values_where_the_rows_allow_them():
    fixer = fixer_of(np.array([[1.0, 1.0, 1.0]]), np.array([12.0]), np.array([12.0]), 9)
    x, holds = fixer.fix(np.arange(3), np.array([2.2, 6.9, 0.0]), Control(0))
    assert holds and x.tolist() == [2, 7, 3]


def test_an_even_split_of_25000_binaries_needs_no_relaxation():
    problem = problem_of(
        [block("x", (1000, 25), type="integer")],
        "sum(x[:-1] * x[1:])",
        "sum(x, axis=1) == 1",
        "sum(x, axis=0) == 40",
    )
    assert first_point_by("fix", problem, 2).max_violation == 0


def pooling():
    """Ten sources feed five pools, which feed twelve products with limits on their sulphur."""
    random = np.random.default_rng(0)
    return problem_of(
        [block("share", (5, 10)), block("flow", (5, 12), upper=100)],
        "sum((share @ cost) @ flow) - sum(flow @ price)",
        "sum(share, axis=1) == 1",
        "sum(flow, axis=0) <= 100",
        "(share @ sulphur) @ flow <= limit * sum(flow, axis=0)",
        cost=np.linspace(15, 5, 10),
        sulphur=np.linspace(0.5, 4, 10),
        price=random.uniform(9, 16, 12),
        limit=random.uniform(1, 3, 12),
    )


def test_the_two_covers_of_a_pooling_model_are_its_shares_and_its_flows():
    covers = Covers(standard(pooling()))
    sides = {tuple(covers.cover(side).tolist()) for side in range(2)}
    assert sides == {tuple(range(50)), tuple(range(50, 110))}


def test_a_product_with_a_binary_needs_no_cover():
    variables = [block("b", [2], type="integer"), block("x", [2], upper=5)]
    assert not Covers(standard(problem_of(variables, "b @ x + 3*x[0]")))


def test_alternation_finds_a_profitable_blend():
    verdict = first_point_by("alternate", pooling(), 1)
    assert verdict.max_violation <= 1e-6 and verdict.objective < -1000


def test_the_pump_finds_integers_that_leave_the_continuous_rows_a_solution():
    random = np.random.default_rng(1)
    matrix, size = random.uniform(0, 1, (8, 70)), random.uniform(1, 3, 70)
    planted = (random.random(70) < 0.3) * random.uniform(0.6, 1, 70) * size
    problem = problem_of(
        [block("on", [70], type="integer"), block("x", [70], upper=3)],
        "sum(on) + sum(x**2)",
        "x <= array(size) * on",
        "x >= 0.5 * array(size) * on",
        "array(matrix) @ x**2 == array(side)",
        size=size,
        matrix=matrix,
        side=matrix @ planted**2,
    )
    assert first_point_by("pump", problem, 20).max_violation <= 1e-6


def test_a_solve_without_the_cost_is_not_drawn_away_by_it():
    ring = "x[:-1]**2 + x[1:]**2 == 2 + y**2 / (1 + y**2)"
    variables = [block("x", [120], None, None), {"name": "y"}]
    problem = problem_of(variables, "-sum(x**6) - y**4", ring)
    assert first_point_by("satisfy", problem, 5).max_violation <= 1e-6


@pytest.mark.parametrize("start", [39.0, 41.5])
def test_a_narrow_valley_near_the_start_is_found_without_an_upper_bound(start):
    times = np.sort(np.random.default_rng(0).uniform(0, 300, 200))
    variables = [{"name": "a", "lower": 0, "start": 1}, {"name": "w", "lower": 0, "start": start}]
    problem = problem_of(
        variables,
        "sum((a * sin(w * array(t)) - array(y))**2)",
        t=times,
        y=1.5 * np.sin(40.3 * times),
    )
    settings = Settings(start=problem.variables.start)
    best = Solver(problem, settings).run(Run(1, 3_000_000, quality=1e-8), Control(2)).best
    assert best.x == pytest.approx([1.5, 40.3], abs=1e-4)
