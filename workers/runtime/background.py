"""What a worker does for a job that counts its calls: plans them, makes them, or times them."""

from __future__ import annotations

import functools
import time
from collections.abc import Sequence

import numpy as np

from deepen.simulators.process import Abandoned, Process
from problems import plugins
from problems.expressions.codes import CALL
from problems.interrupts import Interrupted, interruptible
from problems.model import Problem
from problems.presolve.submitted import bound_by_ranges
from workers.runtime.messages import Found, RunResult
from workers.search.calls import CallRecord, Make, Plan
from workers.search.contract import Point, Proof, Run, Settings
from workers.search.control import WORK_STOP, Control
from workers.search.surrogate.planner import Planner
from workers.search.surrogate.trials import Trial

# Plug-ins are expensive if the calls of one point take this many seconds. Planning a point takes
# about ten times as long, but cuts the number of calls more than tenfold.
_EXPENSIVE = 0.004
# With more inputs or outputs than these, planning takes longer and saves fewer calls.
_MOST_INPUTS = 60
_MOST_OUTPUTS = 200
_SURELY_EXPENSIVE = 5.0  # seconds in all; imports can slow a first call, but not this much
# A busy machine may delay any call by some milliseconds, so close cases need more points.
_CLEARLY_EXPENSIVE = 0.05  # seconds for each point, at which two points are enough to decide
_MOST_TIMED = 6  # points that are timed in a close case
_STALL_RESTARTS = 2  # the search has stalled after this many restarts in a row without a gain


class BackgroundTasks:
    """Carries out on a worker the tasks of one job's surrogate search of expensive functions.

    `Plan` chooses the next calls to make, `Make` evaluates one call of a plug-in, and `Measure`
    times a few calls to see whether the plug-ins are expensive.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        self._process: Process | None = None
        self._shown: set[bytes] = set()

    @functools.cached_property
    def _planner(self) -> Planner:
        return Planner(self._problem, self._settings)

    @functools.cached_property
    def _proof(self) -> Proof:
        return Proof(bound_by_ranges(self._problem))

    def run(self, run: Run, control: Control) -> RunResult:
        """Carry out `run.task`, and return its result. A stop gives an empty, halted result."""
        try:
            with interruptible(lambda: control.stop[WORK_STOP] == 0):
                if isinstance(run.task, Plan):
                    return self._plan(run.task, run)
                if isinstance(run.task, Make):
                    return self._make(run.task, control)
                assert run.task
                return self._measure(run.task.most)
        except (Interrupted, Abandoned):
            return RunResult(0, False, 0.0, halted=True)

    def _plan(self, plan: Plan, run: Run) -> RunResult:
        """Return the next calls to make, with the best point and the new feasible points."""
        planner, tolerance = self._planner, self._settings.tolerance
        calls = planner.plan(plan, run.seed, run.memory)
        good = {name: trial for name, trial in planner.trials.done.items() if not trial.bad}
        best = min(good.values(), key=planner.rank, default=None)
        fresh = [trial for name, trial in good.items() if name not in self._shown]
        others = [self._found(t) for t in fresh if t.verdict.max_violation <= tolerance]
        self._shown.update(good)
        return RunResult(
            0, False, 0.0, found=best and self._found(best), memory=planner.memory,
            others=tuple(others), proof=self._proof,
            settled=planner.fruitless >= _STALL_RESTARTS, calls=tuple(calls),
        )  # fmt: skip

    def _found(self, trial: Trial) -> Found:
        verdict = trial.verdict
        point = Point(
            trial.submitted, self._problem.sense * verdict.objective, verdict.max_violation
        )
        return Found(point, verdict.values, "surrogate")

    def _make(self, make: Make, control: Control) -> RunResult:
        """Make one call of a plug-in in a separate process, and return its record in a result."""
        call = make.call
        self._process = self._process or Process(
            functools.partial(plugins.load_and_attempt, plugins.sources())
        )
        native = plugins.is_native(call.function, call.shapes)
        # Loading and compiling come first, so that they do not count against the timeout.
        for arguments, timeout in ((None, None), (call.arguments, make.timeout)):
            given = call.function, call.shapes, arguments, native
            answer = self._process.call(given, timeout, lambda: control.stop[WORK_STOP] == 0)
        outputs, error = answer.value or ((), answer.error)
        return RunResult(0, False, 0.0, calls=(_answered(call, outputs, error, answer.seconds),))

    def _measure(self, most: int) -> RunResult:
        """Time at most `most` calls. Return them, and whether the plug-ins are expensive.

        The calls are those of the surrogate search's first few points, so that they are not wasted.
        """
        graph, made = self._problem.graph, list[CallRecord]()
        if not 0 < np.count_nonzero(graph.code == CALL) <= _MOST_OUTPUTS:
            return RunResult(0, False, 0.0)
        planner, memory = self._planner, None
        while 0 < planner.inputs <= _MOST_INPUTS and len(made) < most:
            calls, memory = planner.plan(Plan(tuple(made), 1), 0, memory), planner.memory
            done = planner.trials.done
            seconds = [sum(c.seconds or 0.0 for c in made if c.point == point) for point in done]
            if not calls or min(seconds, default=_EXPENSIVE) < _EXPENSIVE:
                break
            clear = len(seconds) > 1 and min(seconds) >= _CLEARLY_EXPENSIVE
            if clear or len(seconds) >= _MOST_TIMED or sum(seconds) > _SURELY_EXPENSIVE:
                return RunResult(0, False, 0.0, calls=tuple(made), expensive=True)
            made += map(_timed, calls[: most - len(made)])
        return RunResult(0, False, 0.0, calls=tuple(made), expensive=len(made) >= most)


def _timed(call: CallRecord) -> CallRecord:
    native, began = plugins.is_native(call.function, call.shapes), time.perf_counter()
    outputs, error = plugins.attempt(*call.key, native)
    return _answered(call, outputs, error, time.perf_counter() - began)


def _answered(
    call: CallRecord, outputs: Sequence[float], error: str | None, seconds: float
) -> CallRecord:
    return call._replace(
        outputs=() if error else tuple(outputs), error=error or None, seconds=seconds
    )
