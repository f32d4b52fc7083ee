"""The same seed, lanes and probes give the same point, whatever carries the runs."""

import pytest

from benchmarks.harness import until
from tests.problems import reference
from tests.service.holding import held_back_after
from workers.search.linear import highs

OPTIONS = {"deterministic": True, "seed": 11, "workers": 3, "max_probes": 150_000}
MIXED_INTEGER = {
    "variables": [
        {"name": "power", "size": 200, "lower": 0, "upper": 10},
        {"name": "on", "size": 200, "type": "binary"},
    ],
    "minimize": "sum((8 + 5*sin(i*i))*on[i] + (2 + cos(i))*power[i]**2/9"
    " + abs(sin(3*power[i])) for i in range(200))",
    "constraints": ["all(power[i] <= 10*on[i] for i in range(200))", "sum(power) >= 623"],
}
ASSIGNMENT = {
    "parameters": {"flow": [[(7 * i * j + i * i) % 23 for j in range(20)] for i in range(20)]},
    "variables": [{"name": "p", "size": 20, "type": "permutation"}],
    "minimize": "sum(flow[i][j]*abs(p[i] - p[j]) for i in range(20) for j in range(i))",
}
# The constraint and the continuous variable keep this from being a pure tour.
TOUR_WITH_SPEED = {
    "parameters": {"d": [[(5 * i * j + i + j) % 31 for j in range(25)] for i in range(25)]},
    "variables": [
        {"name": "p", "size": 25, "type": "permutation"},
        {"name": "speed", "lower": 1, "upper": 9},
    ],
    "minimize": "sum(d[p[i - 1]][p[i]] for i in range(25))/speed + speed**2",
    "constraints": ["p[0] + p[12] <= 9"],
}


def answer(job):
    assert job["state"] == "finished"
    best, progress = job["incumbent"], job["progress"]
    return best["x"], best["objective"], progress["probes"], progress["round"]


@pytest.mark.parametrize(
    ("problem", "more"),
    [
        ("g07", {"algorithm": "csa"}),
        ("g10", {"algorithm": "csaga"}),
        ("g04", {"algorithm": "csa", "schedule": "deepening", "target": -30600}),
        ("g02", {"algorithm": "auto"}),
    ],
)
def test_one_thread_many_threads_and_ray_agree(threaded, service, problem, more):
    pools = (threaded(workers=1), threaded(workers=3), service)
    one, many, ray = (answer(api.solve(problem, **OPTIONS, **more)) for api in pools)
    assert one == many == ray
    assert answer(service.solve(problem, **OPTIONS | {"seed": 12}, **more)) != one


@pytest.mark.parametrize(
    ("document", "algorithm"),
    [(ASSIGNMENT, "auto"), (TOUR_WITH_SPEED, "auto"), (TOUR_WITH_SPEED, "csa")],
    ids=["assignment", "tour", "tour by csa"],
)
def test_a_permutation_model_repeats(threaded, service, document, algorithm):
    assert_repeats(document, threaded(workers=1), service, algorithm=algorithm)


def test_a_mixed_integer_model_repeats_also_where_highs_takes_part(threaded, service, monkeypatch):
    api, solve, solves = threaded(workers=1), highs.solve, []
    monkeypatch.setattr(highs, "solve", lambda *given: solves.append(None) or solve(*given))
    assert_repeats(MIXED_INTEGER, api, service, workers=2, max_probes=10_000_000)
    assert solves


def assert_repeats(document, first, second, **more):
    """Assert that two services give the same answer, and that the answer is true."""
    options = OPTIONS | {"gap": 0} | more
    one, other = (api.solve(document, **options) for api in (first, second))
    assert answer(one) == answer(other) and one["stop_reason"] == "probe_limit"
    objective, violations = reference.evaluate(document, one["incumbent"]["x"])
    assert objective == pytest.approx(one["incumbent"]["objective"])
    assert max(violations, default=0) < 2e-6


@pytest.mark.parametrize("algorithm", ["csa", "auto"])
def test_neither_another_job_nor_a_restart_changes_the_answer(threaded, tmp_path, algorithm):
    options = OPTIONS | {"algorithm": algorithm, "max_probes": 500_000}
    api = threaded(tmp_path)
    expected = answer(api.solve("g02", **options))
    with held_back_after(250_000, variables=20):
        job = api.submit("g02", **options)
        api.solve("g06", algorithm="csa", max_probes=1000)
        until(lambda: api.job(job)["progress"]["probes"] > 50_000)
        assert api.job(job)["state"] == "running"
        api.stop()
    assert answer(threaded(tmp_path, workers=1).wait(job)) == expected


def test_a_deterministic_job_needs_no_seed_to_repeat(threaded):
    api, options = threaded(), {"deterministic": True, "algorithm": "csa", "max_probes": 5000}
    first, second = (api.solve("g07", **options) for _ in range(2))
    assert answer(first) == answer(second)
    assert (first["options"]["seed"], first["warnings"]) == (0, [])


def test_a_deterministic_job_that_the_clock_ends_says_that_it_may_not_repeat(threaded, job_clock):
    api = threaded()
    job = api.submit("g07", deterministic=True, algorithm="csa", time_limit=0.1)
    until(lambda: api.job(job)["incumbent"])
    job_clock.advance(1)
    assert "Let max_probes end it" in api.wait(job)["warnings"][0]
