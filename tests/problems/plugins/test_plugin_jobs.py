"""Plug-in functions and derived forms in real jobs."""

import sys

import pytest

from benchmarks.harness import until
from problems import plugins

MODULE = """
import time
import deepen

calls = []

@deepen.function(native=False)
def bowl(a, pause):
    calls.append(a)
    time.sleep(pause)
    if a < 0:
        raise RuntimeError(f"diverged at {a}")
    return (a - 1) ** 2

@deepen.function(native=False)
def held_up(a):
    calls.append(a)
    if len(calls) <= 3:
        time.sleep(0.006)
    return a
"""
VARIABLES = [{"name": "x", "size": 2, "lower": -2, "upper": 2}]


@pytest.fixture
def running(threaded, tmp_path, monkeypatch):
    monkeypatch.setattr(plugins, "_plugins", {})
    monkeypatch.setattr(sys, "path", list(sys.path))
    path = tmp_path / "simulator.py"
    path.write_text(MODULE)
    return threaded(plugin=(str(path),)), plugins._files[path.resolve()].calls


@pytest.mark.parametrize("algorithm", ["csa", "auto"])
def test_a_function_that_raises_is_reported_once_and_the_job_goes_on(running, algorithm):
    service, _ = running
    problem = {"variables": VARIABLES, "minimize": "bowl(x[0], 0) + x[1]**2"}
    job = service.solve(problem, algorithm=algorithm, max_probes=3000, seed=1, start={"x": -1})
    (warning,) = [warning for warning in job["warnings"] if "bowl" in warning]
    assert "RuntimeError: diverged" in warning
    assert job["incumbent"]["x"]["x"] == pytest.approx([1, 0], abs=0.2)


def test_a_cheap_function_whose_first_calls_are_held_up_is_not_taken_for_dear(running):
    job = running[0].solve({"variables": VARIABLES, "minimize": "held_up(x[0])"}, max_probes=50)
    assert job["progress"]["calls"] is None and job["progress"]["probes"] == 50


@pytest.mark.parametrize("algorithm", ["csa", "auto"])
def test_a_cancel_waits_for_no_further_slow_calls(running, algorithm):
    service, calls = running
    problem = {"variables": VARIABLES, "minimize": "bowl(abs(x[0]), 0.1)"}
    job = service.submit(problem, algorithm=algorithm, n0=10**6, workers=1)
    until(lambda: len(calls) >= 2)
    assert service.wait(service.cancel(job))["state"] == "cancelled"
    made = len(calls)
    until(lambda: not service.workers("busy"))
    assert len(calls) <= made + 2


def test_a_derived_job_answers_on_the_grid(threaded):
    problem = {"variables": VARIABLES, "minimize": "sum((v - 1/3)**2 for v in x)"}
    job = threaded().solve(problem, derived="mixed", max_probes=50_000, seed=1, deterministic=True)
    assert job["incumbent"]["x"]["x"] == pytest.approx([1 / 3, 0.3333], abs=5e-6)
