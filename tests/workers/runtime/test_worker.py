"""A worker believes the problem as submitted, and not its search."""

import contextlib
import itertools
import pickle

import numpy as np
import pytest

from benchmarks.scaling import ring_problem
from problems import interrupts
from problems.formats.reading import read_problem
from workers.runtime.execution import Execution
from workers.runtime.loading import LoadedProblem
from workers.runtime.messages import Payload, RunRequest, Stop
from workers.runtime.worker import Worker
from workers.search.contract import Outcome, Point, Run, Settings
from workers.search.link import Link

PROBLEM = {
    "variables": [{"name": "x", "lower": -5, "upper": 5}],
    "maximize": "log(x)",
    "constraints": ["x <= 2"],
}


class Boaster:
    def __init__(self, x):
        self.x = x

    def run(self, run, control, link):
        return Outcome(Point(np.array([self.x]), -1000.0, 0.0), 1, reached=True)


def result_of(x):
    loaded = LoadedProblem(Payload(read_problem(PROBLEM), Settings("csa")))
    loaded.solver = Boaster(x)
    execution = Execution(RunRequest(1, "job", (Run(1, 10, quality=-0.5),)), Link())
    execution.work(loaded)
    return execution.results[0]


@pytest.mark.parametrize(
    ("x", "violation", "reached"), [(2, 0, True), (3, 1, False), (1, 0, False)]
)
def test_cost_violation_and_reaching_come_from_the_check(x, violation, reached):
    result = result_of(float(x))
    assert result.found.point.cost == pytest.approx(-np.log(x))
    assert (result.found.point.violation, result.reached) == (violation, reached)


def test_an_undefined_point_is_dropped():
    result = result_of(-1.0)
    assert result.found is None and not result.reached


@pytest.mark.parametrize("algorithm", ["auto", "csa"])
def test_a_stop_ends_a_set_up_between_any_two_passes_and_the_next_request_goes_on(
    monkeypatch, algorithm
):
    payload = pickle.dumps((read_problem(ring_problem(600)), Settings(algorithm)))
    runs, worker, passes = (Run(1, 3000, from_start=True),), Worker(), []
    numbers = itertools.count(1)

    class Counting:
        """In place of the variable that `checkpoint` reads. The stop comes at pass `fatal`."""

        def __getattr__(self, name):
            return getattr(stopped, name)

        def get(self):
            passes.append(None)
            if len(passes) == fatal:
                worker.halt(number, Stop())
            return stopped.get()

    def results(request):
        report = worker.begin(request)
        while report.results is None:
            report = worker.watch(None)
        return report.results

    stopped, fatal = interrupts._stopped, 0
    monkeypatch.setattr(interrupts, "_stopped", Counting())
    with contextlib.closing(worker):
        (whole,) = results(RunRequest(next(numbers), "job", runs, payload))
        assert len(passes) >= 2
        for fatal in range(1, min(len(passes), 25) + 1):
            number, passes[:] = next(numbers), ()
            assert all(r.halted for r in results(RunRequest(number, "job", runs, payload)))
            assert len(passes) == fatal
            (again,) = results(RunRequest(next(numbers), "job", runs))
            assert again.found.point.cost == whole.found.point.cost
