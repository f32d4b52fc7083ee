"""Runs the real schedules over the real searches, with lanes in lockstep and no clock."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

from benchmarks.thesis.reported import BEST, BEST_ON_GRID
from problems.derived import derive
from problems.formats.files import decode_file
from problems.formats.reading import read_problem
from scheduler.ladder import Ladder
from scheduler.schedules import Round, Schedule, ScheduleState
from scheduler.seeds import run_seed
from scheduler.sizing.survey import Survey, Tally
from workers.processors import processors
from workers.search.contract import UNLIMITED, Algorithm, Outcome, Run, Settings
from workers.search.control import Control
from workers.search.published import Published

T = TypeVar("T")
Form = Literal["continuous", "discrete", "mixed"]
Source = str | Path  # a name in the catalogue, or a file
Trace = list[tuple[int, float]]  # after each round, one lane's probes and the best feasible cost

SOLVED = 1e-4  # the gap that stands for the thesis's "best-known solution found"
_GRID_TOLERANCE = 1e-3  # of an equality, which the points of a grid can only come near


class Effort(NamedTuple):
    """Of trials on a shared budget. The last may have been cut short, and its probes count too."""

    probes: int
    successes: int

    @property
    def mean(self) -> float:
        return self.probes / self.successes if self.successes else math.inf


class Experiment:
    def __init__(
        self,
        source: Source,
        algorithm: Algorithm = "csa",
        form: Form = "continuous",
        **settings: Any,
    ) -> None:
        name = self.name = Path(source).stem
        document = (
            decode_file(source.read_bytes(), source.name) if isinstance(source, Path) else name
        )
        problem = self.problem = read_problem(document)
        if form != "continuous":
            problem = derive(problem, form)
            if any(row.lower == row.upper for row in problem.constraints):
                settings["tolerance"] = _GRID_TOLERANCE
        self.sense, self.best = problem.sense, problem.sense * BEST[name]
        self._floor = BEST_ON_GRID.get(name, -math.inf) if form == "discrete" else -math.inf
        self._variables = len(problem.variables)
        self.ladder = Ladder(10 * self._variables)
        self._settings = Settings(algorithm, **settings)
        self._search = Published(problem, self._settings)

    def within(self, gap: float) -> float:
        """The cost that is this much worse than the best known, or the least that exists."""
        return max(self.best + gap * abs(self.best), self._floor)

    def _run(self, seed: int, round_: Round, lane: int, stop: int = UNLIMITED) -> Outcome:
        control = Control(self._variables)
        control.halt(stop)
        run = Run(run_seed(seed, round_.number, lane), round_.probes, round_.quality)
        return self._search.run(run, control)

    def _cost(self, outcome: Outcome) -> float:
        point = outcome.best
        return point.cost if point and point.violation <= self._settings.tolerance else math.inf

    def trace(self, schedule: Schedule, seed: int, budget: int, lanes: int = 1) -> Trace:
        """Follow a schedule until it has its target, or each lane has made `budget` probes."""
        state, probes, trace = ScheduleState(), 0, []
        while not schedule.solved(state) and probes < budget:
            round_ = schedule.plan(state)
            length, won, cost = min(round_.probes, budget - probes), False, math.inf
            for lane in range(lanes):
                # The lane that needs the fewest probes wins, so none need go on past the leader.
                outcome = self._run(seed, round_, lane, length)
                if outcome.reached:
                    length, won, cost = outcome.probes, True, self._cost(outcome)
                elif not won:
                    cost = min(cost, self._cost(outcome))
            state, probes = schedule.advance(state, cost), probes + length
            trace.append((probes, state.best))
        return trace

    def traces(self, schedule: Schedule, trials: int, budget: int, lanes: int = 1) -> list[Trace]:
        """As many of `trials` as the budget allows."""
        traces = []
        for seed in range(trials):
            if budget > 0:
                traces.append(self.trace(schedule, seed, budget, lanes))
                budget -= traces[-1][-1][0]
        return traces

    def tally(self, length: int, quality: float, runs: int) -> Tally:
        tally = Tally(length)
        outcomes = (self._run(-1, Round(length, length, quality), lane) for lane in range(runs))
        tally.add((outcome.probes, outcome.reached) for outcome in outcomes)
        return tally

    def survey(self, quality: float, budget: int) -> list[Tally]:
        """What a profile with this `max_probes` would measure."""
        survey, numbers = Survey(self.ladder.first), itertools.count()
        while batch := survey.next_batch(1, budget):
            length, count = batch
            round_ = Round(next(numbers), length, quality)
            outcomes = [self._run(-2, round_, lane) for lane in range(min(count, budget // length))]
            survey.record(length, ((outcome.probes, outcome.reached) for outcome in outcomes))
            budget -= sum(outcome.probes for outcome in outcomes)
        return survey.tallies


def effort(traces: Sequence[Trace], quality: float) -> Effort:
    """The probes until a point that good, counted to the end of the round that found it."""
    probes = (next((n for n, cost in trace if cost <= quality), trace[-1][0]) for trace in traces)
    return Effort(sum(probes), sum(trace[-1][1] <= quality for trace in traces))


def each(function: Callable[..., T], cases: Iterable[tuple[Any, ...]]) -> list[T]:
    """Side by side, since the kernels hold no GIL."""
    with ThreadPoolExecutor(processors()) as threads:
        return list(threads.map(lambda case: function(*case), cases))
