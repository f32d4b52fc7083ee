"""The published algorithms on problems with lists and resources."""

import math

import numpy as np
import pytest

from problems.evaluation.check import check
from problems.formats.reading import read_problem
from workers.search.contract import Run, Settings
from workers.search.control import Control
from workers.search.published import Published

pytestmark = pytest.mark.parametrize("algorithm", ["csa", "csaga", "cga", "dlm"])
ROUTES = {
    "variables": [{"name": "routes", "type": "lists", "size": 3, "lower": 1, "upper": 6}],
    "parameters": {"at": [0, 1, -1, 2, -2, 3, -3]},
    "minimize": "sum(abs(at[a] - at[b]) for r in routes for a, b in pairwise([0] + r + [0]))",
    "constraints": ["all(len(r) <= 3 for r in routes)"],
}


def best(document, algorithm, probes, seed=0, start=None):
    """Return the problem, the best point of one run, and the independent verdict on it."""
    problem = read_problem(document)
    search = Published(problem, Settings(algorithm, start=start))
    run = Run(seed, probes, from_start=start is not None)
    point = search.run(run, Control(len(problem.variables))).best
    verdict = check(problem, point.x)
    assert np.array_equal(problem.variables.nearest(np.array(point.x)), point.x)
    assert point.cost == pytest.approx(problem.sense * verdict.objective)
    return problem, point, verdict


def test_the_shortest_routes_are_found(algorithm):
    verdict = best(ROUTES, algorithm, 20_000)[2]
    assert (verdict.objective, verdict.max_violation) == (12, 0)


def test_optional_items_are_chosen_beside_other_variables(algorithm):
    document = {
        "variables": [
            {"name": "x", "lower": 0, "upper": 9},
            {"name": "a", "type": "lists", "size": 1, "lower": -2, "upper": 3, "optional": True},
            {"name": "p", "type": "permutation", "size": 3},
            {"name": "b", "type": "lists", "size": 2, "lower": 5, "upper": 5},
        ],
        "maximize": "sum(c * (k + 1) for k, c in enumerate(a[0])) - len(a[0]) * 3.5"
        " + p[0] + len(b[1]) - (x - len(a[0]))**2 / 10",
    }
    verdict = best(document, algorithm, 30_000)[2]
    assert verdict.objective == pytest.approx(10.5, abs=1e-2)


@pytest.mark.parametrize(("size", "items"), [(1, 1), (1, 2), (4, 1), (1, 7), (3, 7)])
@pytest.mark.parametrize("optional", [False, True])
def test_every_point_is_a_valid_arrangement(algorithm, size, items, optional):
    lists = {"type": "lists", "size": size, "lower": 1, "upper": items, "optional": optional}
    document = {
        "variables": [{"name": "v", **lists}],
        "minimize": "sum(sin(c * (k + 2) + j) for j, r in enumerate(v) for k, c in enumerate(r))",
    }
    for seed in range(20):
        best(document, algorithm, 1 + 20 * seed, seed)


def test_a_partial_start_keeps_the_lists_and_the_order_of_its_items(algorithm):
    start = (7.0, math.nan, 6.0, math.nan, 12.0, math.nan)  # [[], [3, 1], [5]]
    for seed in range(10):
        problem, point, _ = best(ROUTES, algorithm, 1, seed, start)
        given = [[c for c in r if c % 2] for r in problem.named(point.x)["routes"]]
        assert given == [[], [3, 1], [5]]


def test_tasks_do_not_overlap_within_the_tolerance(algorithm):
    document = {
        "variables": [{"name": "s", "size": 3, "lower": 0, "upper": 10}],
        "minimize": "sum(s)",
        "constraints": ["no_overlap(s, [1, 2, 3])"],
    }
    verdict = best(document, algorithm, 100_000)[2]
    assert verdict.max_violation <= 1e-11 and verdict.objective < 9
