"""One request, as a worker carries it out."""

from __future__ import annotations

import dataclasses
import functools
import math
import pickle
import threading
import time

import numpy as np

from problems.errors import Infeasible
from problems.evaluation.check import judged, node_values
from workers.runtime.background import BackgroundTasks
from workers.runtime.messages import Found, Payload, Rank, RunRequest, RunResult, Stop
from workers.search.assessing import assess
from workers.search.calls import Make
from workers.search.contract import Assessment, Point, Run
from workers.search.control import WORK_STOP, Control
from workers.search.link import Link
from workers.search.proof.conflict import refutation
from workers.search.solver import Solver

_WORST: Rank = (math.inf, math.inf)


class LoadedProblem:
    """A job's problem, ready to be run on this worker."""

    def __init__(self, payload: bytes | bytearray) -> None:
        self.problem, settings, model, proof = Payload(*pickle.loads(payload))
        if proof:
            raise refutation(self.problem, settings.tolerance, 0, proof) or Infeasible(proof)
        self.tolerance: float = settings.tolerance
        self.algorithm: str = settings.algorithm
        self._settings, self._model = settings, model
        # A job with calls may send only tasks, which need no solver.
        if not self.problem.graph.calls:
            self.solver  # noqa: B018
        self.since = time.monotonic()
        self.check_seconds = 0.0
        self._checked: Found | None = None

    @functools.cached_property
    def solver(self) -> Solver:
        model, self._model = self._model, None
        return Solver(self.problem, self._settings, model)

    @functools.cached_property
    def background_tasks(self) -> BackgroundTasks:
        return BackgroundTasks(self.problem, self._settings)

    def rank(self, point: Point | None) -> Rank:
        return _WORST if point is None else point.rank(self.tolerance)

    def verify(self, point: Point, kind: str = "") -> Found | None:
        """Evaluate the point on the problem as submitted, ignoring the search's own figures.

        Return the checked point, or None if the objective is undefined there. `kind` names the
        heuristic that found the point.
        """
        last = self._checked
        if last is not None and np.array_equal(last.point.x, point.x):
            return last
        began = time.thread_time()
        values = node_values(self.problem.graph, point.x)
        verdict, assessment = judged(self.problem, point.x, values), Assessment()
        if verdict.max_violation <= self.tolerance:
            assessment = assess(self.problem, values, self._settings.start)
        self.check_seconds = time.thread_time() - began
        if math.isnan(verdict.objective):
            return None
        checked = Point(point.x, self.problem.sense * verdict.objective, verdict.max_violation)
        found = self._checked = Found(checked, verdict.values, kind or self.algorithm, assessment)
        return found


class Execution:
    """One request in progress on a worker.

    One thread calls `work`. Other threads may call `halt` and `progress` meanwhile.
    """

    def __init__(self, request: RunRequest, link: Link) -> None:
        self.payload: bytes | bytearray | None = request.payload  # until the worker takes it
        self.request = dataclasses.replace(request, payload=None)
        self.loaded: LoadedProblem | None = None
        self.results: list[RunResult] = []
        self.error: Exception | None = None
        self.done = threading.Event()
        self._lock = threading.Lock()
        self._stop = request.stop
        self._running: tuple[int, Control] | None = None
        self._shown = _WORST
        self.link = link  # shared by all runs, since an update may come before the first

    @property
    def probes(self) -> int:
        """The number of probes that the run in progress has made."""
        return self._running[1].probes if self._running else 0

    def unwanted(self) -> bool:
        """Return whether the request has been told to stop at once, without another probe."""
        return self._stop == Stop()

    def halt(self, stop: Stop) -> None:
        """End the request at `stop`, unless an earlier stop is already set."""
        with self._lock:
            self._stop = stop = min(stop, self._stop or stop)
            if self._running and self._running[0] >= stop.run:
                index, control = self._running
                control.halt(stop.probes if index == stop.run else 0)

    @property
    def activity(self) -> str:
        return (self.link.activity or self.loaded.algorithm) if self.loaded else "setting up"

    def work(self, loaded: LoadedProblem) -> None:
        """Make the request's runs in order, and append their results to `results`."""
        cutoff = self._shown = loaded.rank(self.request.runs[0].incumbent)
        self.loaded = loaded
        for index, run in enumerate(self.request.runs):
            control = Control(len(loaded.problem.variables))
            with self._lock:
                if self._stop and Stop(index, 0) >= self._stop:
                    return
                if self._stop and index == self._stop.run:
                    control.halt(self._stop.probes)
                self._running = index, control
            result = _make(loaded, run, control, self.link, cutoff)
            self.results.append(result)
            if result.found:
                cutoff = min(cutoff, loaded.rank(result.found.point))
            if result.reached and self.request.watched:
                return

    def progress(self, cutoff: Rank | None) -> Found | None:
        """Return the current run's best point, checked, if it is new and beats `cutoff`."""
        loaded, running = self.loaded, self._running
        if loaded is None or running is None or (point := running[1].peek()) is None:
            return None
        if loaded.rank(point) >= min(self._shown, cutoff or _WORST):
            return None
        self._shown = loaded.rank(point)
        return loaded.verify(point, self.link.source)


def _make(loaded: LoadedProblem, run: Run, control: Control, link: Link, cutoff: Rank) -> RunResult:
    """Make one run and return its result.

    The result holds the run's best point only if that reached the quality target or beats `cutoff`.
    """
    if run.task is not None:
        link.activity = "a call" if isinstance(run.task, Make) else "surrogate"
        return loaded.background_tasks.run(run, control)
    solver, began = loaded.solver, time.perf_counter()
    outcome = solver.run(run, control, link)
    seconds = time.perf_counter() - began
    found = None
    if outcome.best is not None and (outcome.reached or loaded.rank(outcome.best) < cutoff):
        found = loaded.verify(outcome.best, link.source)
    reached = found is not None and loaded.rank(found.point) <= (0.0, run.quality)
    # A search may itself lower the stop to the run's limit. That does not count as a halt.
    stop = int(control.stop[WORK_STOP])
    halted = not reached and stop <= outcome.probes and stop < run.limit
    checked = filter(None, map(loaded.verify, outcome.others))
    others = tuple(other for other in checked if other.point.violation <= loaded.tolerance)
    return RunResult(
        outcome.probes,
        reached,
        seconds,
        halted,
        found,
        outcome.memory,
        outcome.warnings,
        others,
        outcome.proof,
        outcome.settled,
        outcome.converged,
        work=link.work(outcome.probes),
    )
