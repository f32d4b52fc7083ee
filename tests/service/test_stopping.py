"""Whatever a job is doing, a cancel ends it, and the next job does not pay for it."""

import asyncio
import threading

from benchmarks.harness import until
from service.intake.submission import prepare_again
from service.jobs import coordinator
from workers.search.solver import Solver

LONG = {"algorithm": "csa", "schedule": "fixed", "probes": 10**12, "time_limit": 3600}


def test_the_job_after_one_that_overran_waits_in_the_queue_and_gets_its_probes(
    threaded, monkeypatch, gate, job_clock
):
    api, run, running = threaded(workers=1), Solver.run, threading.Event()
    monkeypatch.setattr(Solver, "run", lambda *given: running.set() or gate.wait() and run(*given))
    overrunning = api.submit("g07", time_limit=0.05)
    until(running.is_set)
    job_clock.advance(1)
    assert api.wait(overrunning)["stop_reason"] == "time_limit"
    following = api.submit("g07", max_probes=1000)
    assert (following["state"], api.job(following)["state"]) == ("queued", "queued")
    gate.set()
    assert api.wait(following)["progress"]["probes"] > 0


def test_a_job_can_be_cancelled_while_its_problem_is_read_again(threaded, monkeypatch):
    api, reading, given_up = threaded(workers=1), threading.Event(), threading.Event()

    async def read(function, *arguments):
        if function is not prepare_again:
            return function(*arguments)
        reading.set()
        try:
            await asyncio.Future()
        finally:
            given_up.set()

    monkeypatch.setattr(api.coordinator, "read", read)
    monkeypatch.setattr(coordinator, "_LARGEST_WAITING_PAYLOAD", 0)
    running, next_in_line, last = (api.submit("g07", **LONG) for _ in range(3))
    api.cancel(next_in_line)
    api.cancel(running)
    until(reading.is_set)
    assert api.cancel(last)["state"] == "cancelled"
    until(given_up.is_set)
