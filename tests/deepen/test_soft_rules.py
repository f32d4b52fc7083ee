"""A constraint with a penalty may be broken at that price."""

import itertools

import numpy as np
import pytest

import deepen
from problems.errors import ProblemError
from problems.formats.reading import read_problem


@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_with_penalties_is_that_of_brute_force(seed):
    random = np.random.default_rng(seed)
    gain, use, price = (
        random.integers(1, 9, 4),
        random.integers(-2, 5, (2, 4)),
        random.uniform(0, 4, 2),
    )
    m = deepen.Model()
    x = m.integer("x", 4, 0, 3)
    room = m.add(use @ x <= 5, "room", penalty=price)
    m.add(x[0] + x[1] == 2, "pair", penalty=1.5)
    m.add(x.sum() <= 9)
    m.maximize(gain @ x)

    def worth(x):
        return gain @ x - price @ np.maximum(use @ x - 5, 0) - 1.5 * abs(x[0] + x[1] - 2)

    points = [np.array(x) for x in itertools.product(range(4), repeat=4) if sum(x) <= 9]
    job = deepen.solve(m)
    assert (job.status, job.objective) == ("optimal", pytest.approx(max(map(worth, points))))
    assert job.violation(room) == pytest.approx(np.maximum(use @ job.value(x) - 5, 0))
    costs = sum(rule.cost for rule in job.incumbent.broken)
    assert job.objective == pytest.approx(job.value(gain @ x) - costs)


@pytest.mark.parametrize("algorithm", ["auto", "local", "csa"])
def test_the_answer_names_what_is_broken_and_what_that_costs(algorithm):
    m = deepen.Model()
    x = m.continuous("x", (), 0, 10)
    m.add(x <= 1, "low", penalty=m.parameter("fine", 100))
    m.add(x >= 0.5, "high", penalty=7)
    m.minimize((x - 5) ** 2)
    job = deepen.solve(m, data={"fine": 2}, algorithm=algorithm, max_probes=50_000, seed=1)
    (rule,) = job.incumbent.broken
    assert job.feasible and rule.name == "low"
    assert (rule.violation, rule.cost, job.objective) == pytest.approx((3, 6, 7), abs=0.02)
    assert "for 1 broken rule: low by" in str(job)


def test_a_soft_alldiff_makes_no_permutation():
    m = deepen.Model()
    x = m.integer("x", 3, 0, 2)
    m.add(deepen.alldiff(x), penalty=0.1)
    m.minimize(x.sum())
    assert deepen.solve(m, max_probes=50_000).objective == pytest.approx(0.3)


def test_a_conflict_names_only_rules_that_must_hold():
    m = deepen.Model()
    x = m.continuous("x", (), 0, 10)
    m.add(x >= 20, "wish", penalty=1), m.add(x >= 5, "a"), m.add(x <= 4, "b")
    assert deepen.solve(m).conflict == ["a", "b"]


@pytest.mark.parametrize(
    ("penalty", "words"),
    [
        (-1, "from 0 up"),
        ("inf", "infinite|finite"),
        ("x[0]", "depend on"),
        ([1, 2, 3], "for 2 rows"),
    ],
)
def test_a_wrong_penalty_is_refused(penalty, words):
    rule = {"expr": "all(v <= 1 for v in x)", "penalty": penalty}
    document = {"variables": [{"name": "x", "size": 2}], "minimize": "0", "constraints": [rule]}
    with pytest.raises(ProblemError, match=words) as caught:
        read_problem(document)
    assert caught.value.field == "constraints[0].penalty"
