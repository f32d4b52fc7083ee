"""The search on lists copes with groups that do not fit, forbidden legs, and a row on a maximum."""

import numpy as np
import pytest

from problems.formats.reading import read_problem
from workers.search.contract import Run, Settings
from workers.search.control import Control
from workers.search.link import Link
from workers.search.lists.search import ListSearch
from workers.search.lists.split import Split

DISTANCE = "sum(d[a][b] for r in routes for a, b in pairwise([0] + r + [0]))"


def routing(table, lists, *rows, cost=DISTANCE):
    routes = {"name": "routes", "type": "lists", "size": lists, "lower": 1, "upper": len(table) - 1}
    return read_problem(
        {
            "parameters": {"d": table},
            "variables": [routes],
            "minimize": cost,
            "constraints": list(rows),
        }
    )


def run(problem, probes, seed=1):
    search, control = (
        ListSearch(problem, Settings(repeatable=True)),
        Control(len(problem.variables)),
    )
    return search.run(Run(seed, probes, limit=probes), control, Link())


def test_each_item_stays_in_one_place_when_partners_are_hard_to_insert():
    table = np.random.default_rng(0).integers(1, 70, (7, 7))
    pairs = "for a, b in [(4, 1), (3, 2)]"
    problem = routing(
        table,
        2,
        "all(sum(r) <= 10 for r in routes)",  # which no point meets
        f"all(list_of(routes, a) == list_of(routes, b) {pairs})",
        f"all(place_of(routes, a) + 1 <= place_of(routes, b) {pairs})",
    )
    for seed in range(3):
        last = np.frombuffer(run(problem, 2_000_000, seed).memory[-6 * 8 :])
        lists = problem.variables.list_variables[0].decode(last)
        assert sorted(item for own in lists for item in own) == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("forbidden", "leg"), [(np.inf, "d[a][b]"), (np.inf, "array(d)[a, b]"), (1e5, "d[a][b]")]
)
def test_a_sparse_graph_gets_a_tour_far_shorter_than_the_planted_one(forbidden, leg):
    random, items = np.random.default_rng(0), 40
    table = random.integers(1, 99, (items + 1, items + 1)).astype(float)
    is_allowed, tour = random.random(table.shape) < 0.15, [0, *random.permutation(items) + 1, 0]
    is_allowed[0, 0] = is_allowed[tour[:-1], tour[1:]] = True
    cost = DISTANCE.replace("d[a][b]", leg)
    best = run(routing(np.where(is_allowed, table, forbidden), 3, cost=cost), 10_000_000).best
    assert best.cost < 0.65 * table[tour[:-1], tour[1:]].sum()


@pytest.mark.parametrize(
    ("rule", "best"),
    [
        ("list_of(routes, 1) != list_of(routes, 2)", 6),
        ("place_of(routes, 1) <= place_of(routes, 2)", 6),
        ("list_of(routes, 1) == list_of(routes, 2)", 1),
    ],
)
def test_linked_optional_items_are_taken_singly_if_their_rule_allows_it(rule, best):
    routes = {"name": "routes", "type": "lists", "size": 1, "lower": 1, "upper": 3}
    document = {
        "variables": [routes | {"optional": True}],
        "maximize": "sum([0, -10, 5, 1][c] for c in routes[0])",
        "constraints": [rule],
    }
    point = run(read_problem(document), 100_000).best
    assert (point.cost, point.violation) == (-best, 0)


def test_a_limit_on_a_maximum_over_the_lists_becomes_a_row_of_each_list():
    split = Split(routing(np.ones((5, 5)), 3, "max(len(r) for r in routes) <= 2"))
    assert [len(share.rows) for share in split.shares] == [1, 1, 1]
    assert not split.roots
