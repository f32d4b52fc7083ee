"""Each of a job's drivers keeps the promises of the `Driver` protocol."""

import pytest

from benchmarks.harness import until

CALLING = {
    "variables": [{"name": "x", "lower": -5, "upper": 5}],
    "functions": {"f": {}},
    "minimize": "f(x)",
}
DRIVERS = {
    "barrier": ("g02", {"schedule": "anytime"}),
    "cooperative": ("g02", {"schedule": "cooperative"}),
    "surrogate": (CALLING, {}),
}


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_job_shows_its_progress_before_during_and_after_its_driver_runs(threaded, driver):
    api, (problem, options) = threaded(workers=0), DRIVERS[driver]
    calls = 0 if driver == "surrogate" else None
    job = api.submit(problem, gap=0, time_limit=3600, **options)
    assert job["state"] == "queued" and api.job(job, "rounds")["current"] is None
    assert (job["progress"]["probes"], job["progress"]["calls"]) == (0, calls)
    api.scale(1)
    until(lambda: api.job(job)["state"] == "running", 900)
    if driver != "surrogate":
        until(lambda: api.job(job)["progress"]["probes"] and api.job(job, "rounds")["current"])
    ended, rounds = api.cancel(job), api.job(job, "rounds")
    assert (ended["stop_reason"], ended["progress"]["calls"]) == ("cancelled", calls)
    assert rounds["current"] is None and bool(rounds["rounds"]) == (driver != "surrogate")
