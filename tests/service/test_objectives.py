"""Several objectives: by rank, and as a Pareto front."""

import itertools

import numpy as np
import pytest

import deepen
from benchmarks.harness import until
from scheduler.front import Front
from scheduler.spread import evenly_spread

ARC = {
    "variables": [{"name": "x", "size": 2, "lower": 0, "upper": 1}],
    "objectives": [{"name": "a", "minimize": "x[0]"}, {"name": "b", "minimize": "x[1]"}],
    "constraints": ["x[0]**2 + x[1]**2 >= 1"],
}


def nondominated(points):
    points = set(map(tuple, points))
    return sorted(
        p for p in points if not any(q != p and min(np.subtract(p, q)) >= 0 for q in points)
    )


def knapsack(seed, count, reltol=0.0):
    """Return a model, and the costs of all its feasible points."""
    random = np.random.default_rng(seed)
    gains, weights = random.integers(1, 20, (count, 9)), random.integers(1, 9, 9)
    m = deepen.Model()
    x = m.binary("x", 9)
    m.add(weights @ x <= 20)
    for rank, gain in enumerate(gains):
        m.maximize(gain @ x, rank=rank, reltol=reltol)
    points = np.array(list(itertools.product((0, 1), repeat=9)))
    return m, -(points[points @ weights <= 20] @ gains.T)


@pytest.mark.parametrize(("seed", "reltol"), [(1, 0.0), (2, 0.1), (3, 0.25)])
def test_ranks_give_what_brute_force_gives(seed, reltol):
    m, costs = knapsack(seed, 3, reltol)
    best = costs[:, 0].min()
    for rank in range(2):
        costs = costs[costs[:, rank] <= (1 - reltol) * costs[:, rank].min()]
    job = deepen.solve(m)
    assert job.status == "optimal" and job.objective == job.objectives[0]
    assert (job.objectives[2], job.bound) == pytest.approx((-costs[:, 2].min(), -best), rel=1e-5)
    assert tuple(-np.array(job.objectives)) in set(map(tuple, costs))


@pytest.mark.parametrize("algorithm", ["auto", "local", "csa"])
def test_a_later_rank_uses_the_loss_that_an_earlier_one_allows(algorithm):
    m = deepen.Model()
    x = m.continuous("x", (), 0, 9)
    m.maximize(x, rank=1)
    m.minimize(m.define("cost", (x - 1) ** 2 + 1), rank=0, abstol=4)
    job = deepen.solve(m, algorithm=algorithm, max_probes=400_000, seed=1)
    assert job.objectives == pytest.approx([5, 3], abs=0.02)
    assert [goal.name for goal in job.goals] == ["cost", "x"]
    assert (job.status == "locally_optimal") == (algorithm == "local")


def test_an_objective_without_a_rank_replaces_all_others():
    m, _ = knapsack(1, 2)
    m.minimize(m["x"].sum())
    assert deepen.solve(m).objectives == [0]


@pytest.mark.parametrize(("seed", "count"), [(1, 2), (2, 2), (3, 3), (4, 4)])
def test_a_small_discrete_front_is_found_whole_and_proved(seed, count):
    m, costs = knapsack(seed, count)
    job = deepen.solve(m, front=100, time_limit=600)
    assert (job.status, job.stop_reason) == ("optimal", "target")
    assert [tuple(-np.array(point.objectives)) for point in job.front()] == nondominated(costs)


def test_a_whole_front_that_is_not_shown_whole_is_not_called_optimal():
    m, costs = knapsack(3, 3)
    with pytest.warns(deepen.DeepenWarning, match=f"has {len(nondominated(costs))} points"):
        job = deepen.solve(m, front=3, time_limit=600)
    assert (job.status, len(job.front())) == ("feasible", 3)


def test_a_non_convex_front_is_even_and_has_its_ends():
    job = deepen.solve(ARC, front=21, seed=1)
    points = np.array([point.objectives for point in job.front()])
    assert np.hypot(*points.T) == pytest.approx(1, abs=1e-4)
    assert points[[0, -1]] == pytest.approx(np.array([[0, 1], [1, 0]]), abs=2e-3)
    steps = abs(np.diff(points, axis=0)).sum(axis=1)
    assert len(points) == 21 and steps.max() < 2 * steps.min()
    assert len(job.plot().collections[0].get_offsets()) == 21


def test_a_deterministic_front_does_not_depend_on_the_pool_or_on_a_restart(threaded, tmp_path):
    options = {"front": 9, "deterministic": True, "workers": 2, "max_probes": 3_000_000}
    api = threaded(workers=1)
    first = api.job(api.solve(ARC, **options), "front")
    api = threaded(tmp_path, workers=3)
    job = api.submit(ARC, **options)
    until(lambda: api.job(job)["progress"]["probes"])
    api.stop()
    api = threaded(tmp_path)
    assert api.wait(job)["progress"]["probes"] <= 3_000_000
    assert api.job(job, "front") == first and len(first["front"]) == 9


@pytest.mark.parametrize("front", [None, 30])
def test_what_was_shown_outlasts_a_restart(threaded, tmp_path, front):
    api = threaded(tmp_path)
    job = api.submit(ARC, front=front, gap=0, time_limit=3600)
    until(lambda: (now := api.job(job))["incumbent"] and now["front_size"] == front)
    api.stop()
    api = threaded(tmp_path, workers=0)
    before = api.job(job)
    assert before["front_size"] == front and len(before["incumbent"]["objectives"]) == 2
    api.scale(2)
    until(lambda: api.job(job)["progress"]["probes"] > before["progress"]["probes"])
    after = api.cancel(job)
    assert (after["state"], after["front_size"]) == ("cancelled", front)
    assert after["incumbent"]["objective"] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("front", [None, 5])
def test_no_point_and_no_limit_are_reported_as_for_one_objective(front):
    clash = ARC | {"constraints": {"a": "x[0] + x[1] >= 1.5", "b": "x[0] + x[1] <= 1"}}
    job = deepen.solve(clash, front=front)
    assert (job.status, job.conflict) == ("infeasible", ["a", "b"])
    free = {
        "variables": [{"name": "x", "size": 2, "lower": [0, None]}],
        "objectives": ARC["objectives"],
    }
    assert deepen.solve(free, front=front).status == "unbounded"


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        ("g06", {"front": 5}, "needs 2 to 4 objectives"),
        (ARC | {"minimize": "x[0]"}, {}, "exclude each other"),
        (ARC | {"objectives": [{"minimize": "x[0]", "reltol": -1}]}, {}, "cannot be negative"),
        (ARC | {"objectives": [{"minimize": "x[0]"}, {"maximize": "y"}]}, {}, r"s\[1\].maximize"),
    ],
)
def test_a_wrong_request_names_its_cause(problem, options, words):
    with pytest.raises(deepen.DeepenError, match=words):
        deepen.solve(problem, **options)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_the_zones_are_exactly_what_no_point_dominates(count):
    random, front = np.random.default_rng(count), Front(count, 1000)
    offered = random.integers(0, 6, (40, count))
    for costs in offered:
        front.offer(costs, None)
    assert sorted(map(tuple, front.costs)) == nondominated(offered)
    corners = np.array([zone.key for zone in front.take(10_000)])
    for point in random.integers(-1, 7, (300, count)):
        assert (point < corners).all(axis=1).any() != (offered <= point).all(axis=1).any()


def test_the_chosen_points_keep_the_ends_of_each_part_of_a_broken_front():
    x = np.concatenate([np.linspace(0, 1, 200), np.linspace(3, 5, 100), [8]])
    chosen = x[evenly_spread(np.column_stack([x, -x]), 15)]
    assert len(chosen) == 15 and {0, 1, 3, 5, 8} <= set(chosen)


@pytest.mark.parametrize("least", [0, 1])
def test_a_later_rank_does_not_give_up_a_small_objective_within_the_tolerance(least):
    m = deepen.Model()
    x = m.integer("x", (), least, 10)
    m.minimize(1e-7 * x, rank=0)
    m.maximize(x, rank=1)
    assert deepen.solve(m).value(x) == least
