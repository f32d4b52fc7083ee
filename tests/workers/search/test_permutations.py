"""Permutations: moves keep them whole, patterns are found, and their costs are true."""

import itertools

import numpy as np
import pytest

from problems.evaluation.check import check
from problems.formats.reading import read_problem
from workers.search.auto.workspace import Workspace
from workers.search.contract import Run, Settings
from workers.search.control import Control
from workers.search.permutations.assignment import QuadraticAssignment
from workers.search.permutations.tour import Tour
from workers.search.solver import Solver

EACH, PAIRS = "for i in range(n)", "for i in range(n) for j in range(n)"
PATTERNS = [
    (Tour, f"sum(s[p[i-1]][p[i]] {EACH})"),
    (Tour, "sum(d[roll(p, 1), p])"),
    (Tour, f"sum(2 * d[p[i]][p[i-1]] {EACH})"),
    (Tour, f"sum(hypot(v[p[i]] - v[p[i-1]], d[0][p[i]] - d[0][p[i-1]]) {EACH})"),
    (Tour, "v[p[0]] + sum(d[p[i]][p[i+1]] for i in range(n - 1)) + d[0][p[-1]]"),
    (QuadraticAssignment, f"sum(s[i][j] * d[p[i]][p[j]] {PAIRS})"),
    (QuadraticAssignment, f"sum(d[i][j] * s[p[i]][p[j]] {PAIRS}) + sum(d[i][p[i]] {EACH})"),
    (QuadraticAssignment, f"sum(d[j][i] * d[p[i]][p[j]] {PAIRS})"),
    (QuadraticAssignment, f"sum(d[i][j] * abs(p[i] - p[j]) {PAIRS})"),
]


def problem_of(cost, n=7, seed=0, variables=(), **more):
    random = np.random.default_rng(seed)
    d = random.integers(1, 50, (n, n))
    return read_problem({
        "parameters": {"n": n, "d": d, "s": d + d.T, "v": random.random(n) * 40},
        "variables": [*variables, {"name": "p", "type": "permutation", "size": n}],
        "minimize": cost, **more,
    })  # fmt: skip


def least(problem, n=7):
    verdicts = (check(problem, order) for order in itertools.permutations(range(n)))
    return min(verdict.objective for verdict in verdicts if verdict.max_violation <= 1e-6)


def solved(problem, probes, algorithm="auto"):
    best = (
        Solver(problem, Settings(algorithm))
        .run(Run(1, probes), Control(len(problem.variables)))
        .best
    )
    verdict = check(problem, best.x)
    assert verdict.max_violation <= 1e-6 and verdict.objective == pytest.approx(best.cost)
    return verdict.objective


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("kind", "cost"), PATTERNS)
def test_the_changes_of_a_patterns_moves_add_up_to_a_full_evaluation(kind, cost, seed):
    problem = problem_of(cost, n=13 + seed, seed=seed)
    ((_, annealer),) = Workspace(problem, Settings()).orderings
    start = np.random.default_rng(seed).permutation(13 + seed)
    best = annealer.cool(start, 20, 9.0, seed, Control(0))
    change = check(problem, best).objective - check(problem, start).objective
    assert isinstance(annealer, kind) and sorted(best) == sorted(start)
    assert annealer.best_cost == pytest.approx(change) and change < 0


@pytest.mark.parametrize(
    "cost", ["max(cumsum(array(v)[p] - 20))", f"sum(p[i]*p[i-1]*p[i-2] {EACH})"]
)
def test_other_costs_are_no_pattern_and_are_solved_all_the_same(cost):
    problem = problem_of(cost)
    assert not Workspace(problem, Settings()).orderings
    assert solved(problem, 200_000) == pytest.approx(least(problem))


@pytest.mark.parametrize(
    "row", ["p[0] == 3", "p[2] >= 5", "p[0] + p[3] == 4", "p[1] < p[0] < p[5]"]
)
@pytest.mark.parametrize("cost", [PATTERNS[1][1], PATTERNS[7][1]])
def test_a_side_constraint_is_kept(cost, row):
    problem = problem_of(cost, constraints=[row])
    assert solved(problem, 500_000) == least(problem)


@pytest.mark.parametrize("algorithm", ["auto", "csa", "csaga", "cga", "dlm"])
def test_every_algorithm_keeps_a_permutation_whole_beside_other_variables(algorithm):
    others = [{"name": "y", "lower": 0, "upper": 5}, {"name": "k", "type": "binary"}]
    cost = f"sum((p[i] - (n - 1 - i))**2 {EACH}) + (y - 2)**2 + k"
    problem = problem_of(cost, variables=others, constraints=["y + p[-1] >= 1"])
    assert solved(problem, 200_000, algorithm) < 0.01


@pytest.mark.parametrize(("upper", "permutations", "best"), [(5, 1, 35), (9, 0, 35)])
def test_alldiff_is_a_permutation_where_it_can_be_and_else_a_row(upper, permutations, best):
    variables = [{"name": "q", "type": "integer", "size": 5, "lower": 1, "upper": upper}]
    document = {
        "variables": variables,
        "minimize": "q @ [1, 2, 3, 4, 5]",
        "constraints": ["alldiff(q)"],
    }
    problem = read_problem(document)
    assert len(problem.variables.permutations) == permutations
    assert check(problem, [1, 1, 2, 3, 4]).max_violation > 0 and solved(problem, 200_000) == best


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("cost", [cost for kind, cost in PATTERNS if kind is Tour])
def test_a_graft_keeps_a_tour_whole_and_shortens_it(cost, seed):
    problem, random = problem_of(cost, n=30, seed=seed), np.random.default_rng(seed)
    ((_, tour),) = Workspace(problem, Settings()).orderings
    order = random.permutation(30)
    costs = [check(problem, order).objective]
    for turn in range(20):
        order = tour.crossover(order, random.permutation(30), turn, Control(30))
        assert sorted(order) == list(range(30))
        costs.append(check(problem, order).objective)
    assert (np.diff(costs) <= 1e-9).all() and costs[-1] < 0.6 * costs[0]


def test_a_graft_adds_up_gains_in_two_parts_of_a_tour():
    problem = problem_of(f"sum(sin(pi * abs(p[i] - p[i-1]) / n) {EACH})", n=30)
    ((_, tour),) = Workspace(problem, Settings()).orderings
    one, other = np.arange(30), np.arange(30)
    one[3:8], other[20:26] = one[7:2:-1].copy(), other[25:19:-1].copy()
    assert tour.crossover(one, other, 1, Control(30)).tolist() == list(range(30))


def test_terms_of_several_structures_in_any_order_give_the_true_cost():
    single = f"sum(v[i] * p[i]**2 + abs(p[i] - i) {EACH})"
    problem = problem_of(f"{single} + sum(d[i][j] * d[p[j]][p[i]] {PAIRS} if i != j)", n=9)
    ((pairs, _),) = Workspace(problem, Settings()).orderings
    orders = [np.random.default_rng(seed).permutation(9) for seed in range(6)]
    true = np.array([check(problem, order).objective for order in orders])
    tabled = np.array([
        (pairs.flow * pairs.distance[np.ix_(order, order)]).sum() + pairs.own[range(9), order].sum()
        for order in orders
    ])  # fmt: skip
    ratios = (tabled - tabled[0])[1:] / (true - true[0])[1:]
    assert ratios == pytest.approx(ratios[0]) and ratios[0] > 0
