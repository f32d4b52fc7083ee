"""`deepen.minimize` and `m.call`, as a user of SciPy meets them."""

import json
import math
import os
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest
from scipy import optimize

import deepen
from benchmarks.harness import alive, until

BOX = [(-5, 5), (-5, 5)]


class Counted:
    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x, *args):
        self.points.append(tuple(x))
        return self.function(x, *args)


def bowl(x):
    return (x[0] - 1) ** 2 + 3 * (x[1] + 2) ** 2 + x[0] * x[1]


LEAST = bowl(np.linalg.solve([[2, 1], [1, 6]], [2, -12]))


def test_each_point_is_new_within_the_bounds_and_called_here():
    def cost(x, shift):
        assert threading.current_thread() is threading.main_thread()
        return optimize.rosen(x - shift)

    counted = Counted(cost)
    found = deepen.minimize(counted, [-1, 9], args=(0.5,), bounds=BOX, max_calls=90, seed=1)
    assert isinstance(found, optimize.OptimizeResult) and found.success and found.maxcv == 0
    assert found.fun < 1e-4 and found.x == pytest.approx([1.5, 1.5], abs=0.03)
    assert found.nfev == len(counted.points) == len(set(counted.points)) == 90
    assert counted.points[0] == (-1, 5) and np.abs(counted.points).max() <= 5


def test_a_seed_repeats_the_points():
    first, second = Counted(bowl), Counted(bowl)
    for counted in (first, second):
        deepen.minimize(counted, bounds=BOX, max_calls=25, seed=3)
    assert first.points == second.points


def test_as_a_method_of_scipy_with_each_form_of_constraint():
    counted, seen = Counted(lambda x: ((x - 2) ** 2).sum()), []
    constraints = [
        optimize.LinearConstraint([[1, -1, 0]], 0.5, 0.5),
        optimize.NonlinearConstraint(lambda x: [x[0] * x[1], x[2]], -np.inf, [1.5, 9]),
        {"type": "eq", "fun": lambda x, r: x[2] ** 2 - r, "args": (2,)},
    ]
    found = optimize.minimize(
        counted, [0, 0, 1], method=deepen.minimize, bounds=optimize.Bounds(0, 3), tol=1e-6,
        constraints=constraints, callback=seen.append, options={"max_calls": 40, "seed": 1},
    )  # fmt: skip
    assert found.success and found.x == pytest.approx([1.5, 1, 2**0.5], abs=1e-3)
    assert found.nfev == len(counted.points) <= 40 and list(seen[-1]) == list(found.x)
    assert all(abs(a - b - 0.5) < 1e-6 for a, b, _ in counted.points)  # algebra is never broken


def test_without_bounds_or_a_limit_it_stalls(call_clock):
    found = deepen.minimize(bowl, [30, 30], seed=1)
    assert found.fun == pytest.approx(LEAST, abs=1e-4) and found.job.stop_reason == "stalled"


def test_an_expensive_function_without_a_limit_gets_few_calls(call_clock):
    found = deepen.minimize(lambda x: call_clock.advance(0.002) or bowl(x), [30, 30], seed=1)
    assert found.fun == pytest.approx(LEAST, abs=1e-4) and found.nfev < 300


def test_integers_stay_whole_and_a_small_space_runs_out():
    counted = Counted(bowl)
    found = deepen.minimize(counted, bounds=[(0, 2.5), (-3, 0)], integrality=True, max_calls=99)
    assert list(found.x) == [2, -2] and "stalled" in found.message
    assert len(set(counted.points)) == len(counted.points) <= 12
    assert np.all(np.array(counted.points) % 1 == 0)


@pytest.mark.parametrize("kind", ["noise", "float32", "three digits"])
def test_inexact_outputs(kind):
    random = np.random.default_rng(0)
    blur = {
        "noise": lambda y: y + random.normal(0, 0.01),
        "float32": np.float32,
        "three digits": lambda y: float(f"{y:.3g}"),
    }[kind]
    found = deepen.minimize(lambda x: blur(bowl(x)), bounds=BOX, max_calls=50, seed=1)
    assert bowl(found.x) < LEAST + 0.05


@pytest.mark.parametrize("constraints", [(), {"type": "ineq", "fun": lambda x: 9 - x[0]}])
def test_an_exception_or_nan_makes_a_bad_point(constraints):
    def cost(x):
        if x[0] < 0.5:
            raise ZeroDivisionError("no flow")
        return math.nan if x[1] > 1 else bowl(x)

    with pytest.warns(deepen.DeepenWarning, match="no flow"):
        found = deepen.minimize(cost, bounds=BOX, constraints=constraints, max_calls=50, seed=1)
    assert found.fun == pytest.approx(LEAST, abs=1e-3) and found.nfev == 50


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("kind", [KeyboardInterrupt, SystemExit])
def test_any_other_base_exception_is_raised_again(kind, workers):
    def cost(x):
        raise kind("enough")

    with pytest.raises(kind, match="enough"):
        deepen.minimize(cost, bounds=BOX, workers=workers)
    assert deepen.minimize(bowl, bounds=BOX, max_calls=3).nfev == 3


def test_a_callback_can_stop_it():
    def stop(intermediate_result):
        if intermediate_result.fun < 0:
            raise StopIteration

    found = deepen.minimize(bowl, bounds=BOX, callback=stop, max_calls=500, seed=1)
    assert found.fun < 0 and found.nfev < 30


def test_four_workers_keep_four_calls_of_a_closure_going(tmp_path):
    def cost(x):
        (tmp_path / str(os.getpid())).touch()
        while len(list(tmp_path.iterdir())) < 4:
            time.sleep(0.01)
        return x @ x + x[0]

    found = deepen.minimize(cost, bounds=BOX, workers=4, max_calls=30, call_timeout=60, seed=1)
    assert found.fun == pytest.approx(-0.25, abs=1e-3) and not found.job.warnings


def test_a_hang_and_a_crash_are_bad_points(tmp_path, call_clock):
    # Each call that hangs leaves a file, and only that moves the clock.
    call_clock.monotonic = lambda: 1000 * len(list(tmp_path.iterdir()))

    def cost(x):
        if x[0] > 2:
            child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
            (tmp_path / str(child.pid)).touch()
            child.wait()
        return os.abort() if x[1] > 2 else x @ x + x[0]

    with pytest.warns(deepen.DeepenWarning):
        found = deepen.minimize(cost, bounds=BOX, call_timeout=500, max_calls=14, seed=1)
    errors = {call.error for call in found.job.calls()}
    assert errors == {None, "no answer within 500 s", "its process ended with signal 6"}
    assert found.fun < 0
    started = {int(path.name) for path in tmp_path.iterdir()}
    until(lambda: not any(p.pid in started and alive(p) for p in psutil.process_iter()))


@pytest.mark.parametrize("constraints", [(), {"type": "ineq", "fun": lambda x: [1 - x[0], 9]}])
def test_a_file_keeps_the_calls_and_resumes(tmp_path, constraints):
    counted, file = Counted(bowl), tmp_path / "calls.jsonl"
    given = {"bounds": BOX, "constraints": constraints, "calls_file": file, "seed": 1}
    deepen.minimize(counted, max_calls=4, **given)
    file.write_text(file.read_text() + '{"function": "fun", "argu')  # as a crash leaves it
    found = deepen.minimize(counted, max_calls=20, **given)
    again = deepen.minimize(counted, max_calls=20, **given)
    assert len(set(counted.points)) == len(counted.points) == found.nfev == again.nfev == 20
    kept = [json.loads(line)["arguments"][0] for line in file.read_text().splitlines()]
    assert list(map(tuple, kept)) == counted.points and again.fun == found.fun < 0


def test_another_file_is_left_alone(tmp_path):
    (file := tmp_path / "notes.txt").write_text("my notes")
    with pytest.raises(deepen.DeepenError, match="line 1: this is not a call"):
        deepen.minimize(bowl, bounds=BOX, calls_file=file)
    assert file.read_text() == "my notes"


@pytest.mark.parametrize(
    ("function", "given", "words"),
    [
        (bowl, {"bounds": None}, "give x0, or bounds"),
        (bowl, {"x0": [1, 2, 3]}, "2 bounds for the 3 values"),
        (bowl, {"bounds": [(1, 0)]}, "above its upper bound"),
        (bowl, {"constraints": [{"type": "less"}]}, "a constraint is a"),
        (bowl, {"max_call": 5}, "Did you mean 'max_calls'"),
        (lambda x: x, {}, "must return one number, not 2"),
        (lambda x: None, {}, "must return numbers, not None"),
        (lambda x, lock=threading.Lock(): 0, {"workers": 2}, "cannot be sent"),  # noqa: B008
    ],
)
def test_bad_input_names_its_cause(function, given, words):
    with pytest.raises((ValueError, deepen.DeepenError), match=words):
        deepen.minimize(function, **{"bounds": BOX, **given})


@pytest.mark.parametrize("seed", [1, 2])
def test_a_model_keeps_its_algebra_exact_around_a_call(seed):
    seen = []

    def beam(size, plates):
        seen.append((*size, plates))
        return size[0] * size[1] + plates, 60 / (size[0] * size[1] ** 2 * plates)

    m = deepen.Model()
    size, plates = m.continuous("size", 2, 0.5, 4), m.integer("plates", lower=1, upper=5)
    paid = m.continuous("paid", lower=0)
    weight, stress = m.call(beam, size, plates, outputs=2)
    m.add(size[1] <= 2 * size[0])
    m.add(m.define("stress", stress) <= 3)
    m.add(paid == 2 * weight)
    m.minimize(paid)
    job = deepen.solve(m, max_calls=45, seed=seed)
    assert job.feasible and job.objective == pytest.approx(2 * (2 + 2 * 2.5 ** (2 / 3)), rel=1e-3)
    assert job.value(stress) == job.incumbent.definitions["stress"] == pytest.approx(3, rel=1e-2)
    assert len(set(seen)) == len(seen) == job.progress.calls == 45
    assert all(b <= 2 * a + 1e-6 and type(n) is int for a, b, n in seen)
    more = deepen.solve(m, max_calls=3, calls=job)
    assert more.objective <= job.objective and len(set(seen)) == len(seen) == 48


def test_calls_may_repeat_and_feed_each_other():
    m = deepen.Model()
    x = m.continuous("x", 2, -2, 2)
    inner = m.call(math.exp, x[0]) + m.call(math.exp, -x[0] - x[1] ** 2)
    m.minimize(m.call(lambda y: (y - 3) ** 2, inner) + (x[1] - 1) ** 2)
    job = deepen.solve(m, max_calls=100, seed=1)
    assert job.objective < 1e-3 and job.progress.calls == 100


def test_a_function_of_a_permutation():
    m = deepen.Model()
    order = m.permutation("order", 5)
    m.minimize(m.call(lambda p: p @ [3, 1, 4, 1.5, 9], order))
    job = deepen.solve(m, max_calls=30, seed=1)
    assert job.x["order"] == [2, 4, 1, 3, 0]
