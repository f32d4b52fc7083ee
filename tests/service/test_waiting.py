"""Priorities, the clock of a job that has no worker, and workers on demand."""

import pytest

from benchmarks.harness import until
from service.config import Config, StartError

ENDLESS = {"time_limit": 100, "gap": 0}


def test_a_job_without_a_worker_keeps_its_time_and_says_why(threaded, job_clock):
    api = threaded(workers=2)
    first, second = api.submit("g02", **ENDLESS), api.submit("g02", **ENDLESS)
    until(lambda: api.job(first)["incumbent"] and api.job(second)["incumbent"])
    api.scale(1)
    job_clock.advance(60)
    starved = api.job(second)
    assert (starved["progress"]["elapsed"], starved["queue_position"]) == (0, 1)
    assert "earlier jobs" in starved["waiting"]
    api.scale(0)
    job_clock.advance(3600)
    assert api.job(first)["progress"]["elapsed"] == 60 and "no workers" in api.job(first)["waiting"]
    api.scale(2)
    until(lambda: not api.job(first)["waiting"] and not api.job(second)["waiting"])


def test_a_higher_priority_goes_first_and_displaces_a_running_job(threaded):
    api = threaded(workers=1)
    usual, low = api.submit("g02", **ENDLESS), api.submit("g02", priority=-1, **ENDLESS)
    later = api.submit("g02", **ENDLESS)
    until(lambda: api.job(usual)["incumbent"])
    urgent = api.submit("g02", priority=3, **ENDLESS)
    until(lambda: api.job(urgent)["incumbent"])
    places = [api.job(job)["queue_position"] for job in (urgent, usual, later, low)]
    assert places == [None, 1, 2, 3]
    api.cancel(urgent)
    until(lambda: not api.job(usual)["waiting"])


def test_the_pool_follows_the_demand_and_shrinks_when_idle(threaded, tmp_path):
    settings = {"workers": 0, "most_workers": 3, "idle_timeout": 0.1}
    api = threaded(tmp_path, **settings)
    assert api.ready() and api.get("/v1/workers") == {"count": 0, "range": [0, 3], "workers": []}
    job = api.submit("g02", workers=5, **ENDLESS)
    until(lambda: len(api.workers("busy")) == 3)
    api.cancel(job)
    until(lambda: not api.workers())
    api.http.put("/v1/workers", json={"count": 1, "most": 2}).raise_for_status()
    api.stop()
    assert threaded(tmp_path, **settings).get("/v1/workers")["range"] == [1, 2]


@pytest.mark.parametrize("flag", ["4..2", "0..0", "..3", "1..x"])
def test_a_range_that_makes_no_sense_is_refused(flag):
    with pytest.raises(StartError, match="--workers"):
        Config.load(workers=flag)
