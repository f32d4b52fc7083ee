"""Plug-in functions and derived forms in real jobs."""

import sys

import pytest

from benchmarks.harness import until
from problems import plugins

MODULE = """
import deepen

calls = []
during_call = lambda: None

@deepen.function(native=False)
def bowl(a):
    calls.append(a)
    during_call()
    if a < 0:
        raise RuntimeError(f"diverged at {a}")
    return (a - 1) ** 2
"""
VARIABLES = [{"name": "x", "size": 2, "lower": -2, "upper": 2}]


@pytest.fixture
def clock(fake_clock):
    """The clock by which a worker decides whether a plug-in is expensive."""
    return fake_clock("workers.runtime.background")


@pytest.fixture
def running(threaded, tmp_path, monkeypatch, clock):
    """A service with the plug-in, and the plug-in's module."""
    monkeypatch.setattr(plugins, "_plugins", {})
    monkeypatch.setattr(sys, "path", list(sys.path))
    path = tmp_path / "simulator.py"
    path.write_text(MODULE)
    return threaded(plugin=(str(path),)), plugins._files[path.resolve()]


@pytest.mark.parametrize("algorithm", ["csa", "auto"])
def test_a_function_that_raises_is_reported_once_and_the_job_goes_on(running, algorithm):
    service, _ = running
    problem = {"variables": VARIABLES, "minimize": "bowl(x[0]) + x[1]**2"}
    job = service.solve(problem, algorithm=algorithm, max_probes=3000, seed=1, start={"x": -1})
    (warning,) = [warning for warning in job["warnings"] if "bowl" in warning]
    assert "RuntimeError: diverged" in warning
    assert job["incumbent"]["x"]["x"] == pytest.approx([1, 0], abs=0.2)


def test_a_cheap_function_whose_first_calls_are_held_up_is_not_taken_for_expensive(running, clock):
    service, module = running
    module.during_call = lambda: clock.advance(0.006 * (len(module.calls) <= 3))
    job = service.solve({"variables": VARIABLES, "minimize": "bowl(abs(x[0]))"}, max_probes=50)
    assert job["progress"]["calls"] is None and job["progress"]["probes"] == 50


@pytest.mark.parametrize("algorithm", ["csa", "auto"])
def test_a_cancel_waits_for_no_further_slow_calls(running, clock, gate, algorithm):
    service, module = running
    # The first call that waits at the gate. `auto` makes only two calls in this process.
    held = 20 if algorithm == "csa" else 2
    module.during_call = lambda: clock.advance(0.1) or len(module.calls) < held or gate.wait()
    problem = {"variables": VARIABLES, "minimize": "bowl(abs(x[0]))"}
    job = service.submit(problem, algorithm=algorithm, n0=10**6, workers=1)
    until(lambda: len(module.calls) >= held)
    assert service.wait(service.cancel(job))["state"] == "cancelled"
    made = len(module.calls)
    gate.set()
    until(lambda: not service.workers("busy"))
    assert len(module.calls) <= made + 2


def test_a_derived_job_answers_on_the_grid(threaded):
    problem = {"variables": VARIABLES, "minimize": "sum((v - 1/3)**2 for v in x)"}
    job = threaded().solve(problem, derived="mixed", max_probes=50_000, seed=1, deterministic=True)
    assert job["incumbent"]["x"]["x"] == pytest.approx([1 / 3, 0.3333], abs=5e-6)
