"""Lanes that divide the lists change different items, and their gains add up."""

import dataclasses

import numpy as np

from problems.evaluation.check import check
from problems.formats.reading import read_problem
from service.jobs.drivers.divided import patched
from workers.search.contract import Patch, Run, Settings
from workers.search.control import Control
from workers.search.link import Link
from workers.search.lists.search import ListSearch

ITEMS, LANES = 400, 3


def deliveries():
    x, y = np.random.default_rng(1).integers(0, 1000, (2, ITEMS + 1)).tolist()
    legs = "for r in routes for a, b in pairwise([0] + r + [0])"
    return read_problem(
        {
            "parameters": {"x": x, "y": y},
            "variables": [
                {"name": "routes", "type": "lists", "size": 50, "lower": 1, "upper": ITEMS}
            ],
            "minimize": f"sum(hypot(x[a] - x[b], y[a] - y[b]) {legs})",
            "constraints": ["all(len(r) <= 10 for r in routes)"],
        }
    )


def one_round(search, shared, number):
    run = Run(0, 200_000, limit=10**9, lanes=LANES, shared=shared)
    runs = [
        dataclasses.replace(run, lane=lane, seed=LANES * number + lane) for lane in range(LANES)
    ]
    return [search.run(each, Control(ITEMS), Link()).patch for each in runs]


def test_the_patches_of_a_round_are_disjoint_and_their_gains_add_up():
    problem = deliveries()
    search = ListSearch(problem, Settings())
    shared = patched(np.zeros(0), one_round(search, np.zeros(0), 0))
    first = check(problem, shared[-ITEMS:]).objective
    for number in range(1, 5):
        patches = one_round(search, shared, number)
        changed = np.concatenate([patch.indices for patch in patches])
        assert sorted(changed) == list(range(len(shared)))
        before = check(problem, shared[-ITEMS:]).objective
        changes = sum(patch.score[1] - before for patch in patches)
        shared = patched(shared, patches)
        verdict = check(problem, shared[-ITEMS:])
        assert verdict.max_violation == 0
        assert abs(verdict.objective - before - changes) < 1e-6 * before
    assert verdict.objective < first


def patch(part, score, index, value):
    return Patch(part, 2, score, 3, np.array([index], np.int32), np.array([value]))


def test_the_best_patch_of_each_part_is_applied():
    patches = [patch(0, (1, 0), 0, 4.0), patch(1, (0, 9), 2, 5.0), patch(0, (0, 7), 0, 6.0)]
    assert patched(np.ones(3), patches).tolist() == [6, 1, 5]


def test_nothing_is_applied_if_a_part_has_no_patch():
    assert patched(np.ones(3), [patch(0, (0, 0), 0, 4.0)]).tolist() == [1, 1, 1]
