"""A plug-in module that puts a search that only sleeps in place of a worker's own.

So `benchmarks.coordination` can run more actors than there are cores.
"""

from __future__ import annotations

import random
import time
from typing import Any

import numpy as np

import deepen
from problems.evaluation.check import check
from problems.formats.reading import read_problem
from problems.model import Problem
from workers.runtime import loading, worker
from workers.search.contract import Outcome, Point, Run
from workers.search.control import Control, publish
from workers.search.link import Link

PROBES_A_SECOND = 5_000_000
PROBLEM = {"variables": [{"name": "x", "size": 100}], "minimize": "x[0]"}
GAINS_A_SECOND = 2.0  # of the whole job, however many lanes it has
_NAP = 0.25  # seconds


def gain(run: Run, seconds: float, variables: int = 100) -> Point | None:
    """At times, a point that is better than all before it."""
    if random.random() >= GAINS_A_SECOND * seconds / run.lanes:
        return None
    cost = -(time.time() % 86_400)  # or a gain would be too small a part of it to be passed on
    return Point(np.full(variables, cost), cost, 0.0)


@deepen.function(native=False)
def nap(seconds: float) -> float:
    """A plug-in module must mark a function."""
    time.sleep(seconds)
    return seconds


class Sleeper:
    def __init__(self, problem: Problem, *_: Any) -> None:
        self._variables = len(problem.variables)

    def run(self, run: Run, control: Control, link: Link) -> Outcome:
        while not control.must_stop(run.probes):
            seconds = min(_NAP, (run.probes - control.probes) / PROBES_A_SECOND)
            nap(seconds)
            control.probes += max(round(seconds * PROBES_A_SECOND), 1)
            if point := gain(run, seconds, self._variables):
                publish(control, point.x, point.cost, 0.0)
        return Outcome(control.peek(), control.probes, reached=False)


def warm_up(only: Any = None) -> None:
    """Only the check of a point, or a worker's first gain would come too late to be one."""
    check(read_problem(PROBLEM), np.zeros(100))


loading.Solver = Sleeper  # type: ignore[assignment,misc]
worker.warm_up = warm_up
