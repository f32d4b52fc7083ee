"""Chooses the next points to evaluate: an initial design, trust-region steps, and restarts."""

from __future__ import annotations

import math
import pickle
import sys
from dataclasses import dataclass, field

import numpy as np

from problems.interrupts import checkpoint
from problems.jit.kernels import Floats
from problems.model import Problem
from workers.search.calls import CallRecord, Plan, packed, unpacked
from workers.search.contract import Settings
from workers.search.surrogate.frame import Frame
from workers.search.surrogate.likelihood import usual_form
from workers.search.surrogate.neighbourhood import SampleNeighbourhood, Scales, distances
from workers.search.surrogate.placing import Placer
from workers.search.surrogate.region import (
    LEAST_PRICE,
    Step,
    TrustRegion,
)
from workers.search.surrogate.steps import Candidates, Steps
from workers.search.surrogate.subproblem import Goal, InputBounds, SurrogateProblem
from workers.search.surrogate.trials import Trial, Trials

_NEAR_RADIUS = 0.06  # the first radius of a region that starts at or beside the best point
_ACCURACY = 1e-6  # the relative accuracy to which the best region refines its cost
# In any region but the best, a step must promise this share of the distance to the best cost.
_CATCHING_UP = 0.03
# After a bad point, the next step is this multiple of the last. The negative sign tries the other
# side, in case the good point lies at the edge of where the function works.
_RETREAT = -0.3
_MOST_RETRIES = 4  # for each input. Four such steps reach below 1% of the first step
_DRAWS = 40  # after this many attempts without a new point, no point is taken to be left
_RESTART_TURNS = 10  # a multiple of both cycle lengths of `Placer.restart_point`
# times the cost's size, so that meeting the rows comes before the cost
_COMPLETION_COST_SCALE = 100
_VIOLATION_LEEWAY = 100  # violations are compared this many times more loosely than costs
_REVISIT_DISTANCE = 0.05  # in the inputs' units: nearer points count as the same local optimum
_VIOLATION_GAIN = 1.01  # the best violation must fall by this factor to count as progress
_COST_GAIN = 10  # times `_ACCURACY`: a smaller fall of the best cost is not progress
_SAME_COST = 100  # times `_ACCURACY`: a point that is better by less needs no region of its own


@dataclass
class _State:
    """The part of the planner's state that cannot be worked out from the calls.

    If the state is lost, the search continues from its best point.
    """

    forms: list[Floats]  # the hyperparameters of each output's model
    region: TrustRegion | None = None
    designed: int = 0  # points of the initial design that have been proposed
    retried: int = 0  # bad points that have been followed by a shorter step
    ends: list[bytes] = field(default_factory=list)  # the centres at which earlier regions ended
    fruitless: int = 0  # consecutive regions that found nothing better
    record: tuple[float, float] = (math.inf, math.inf)  # the best rank when a region last ended


class Planner:
    """The surrogate search's driver, which decides which calls to evaluate next."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        with np.errstate(all="ignore"):
            frame = self._frame = Frame(problem, settings.start)
        self._tolerance = settings.tolerance
        self.trials = Trials(frame, self._complete, self.rank)
        self._full_box = InputBounds(frame.low, frame.high)
        self._state = _State([])
        self.inputs = len(frame.inputs)

    @property
    def fruitless(self) -> int:
        """Return how many consecutive trust regions have ended without a better point."""
        return self._state.fruitless

    @property
    def memory(self) -> bytes:
        """Return the pickled state, which the next call of `plan` takes."""
        return pickle.dumps(self._state)

    def rank(self, trial: Trial) -> tuple[float, float]:
        """Return a sort key, lowest for the best trial: the violation if infeasible, then cost."""
        violation = trial.verdict.max_violation
        return violation * (violation > self._tolerance), math.inf if trial.bad else trial.cost

    def plan(self, plan: Plan, seed: int, memory: bytes | None) -> list[CallRecord]:
        """Return the calls to evaluate next.

        There are fewer than `plan.wanted` only if the search must wait for answers, or if no new
        point is left.
        """
        frame, trials = self._frame, self.trials
        self._state = (
            pickle.loads(memory)
            if memory
            else _State([usual_form(len(i)) for i in frame.inputs_of])
        )
        with np.errstate(all="ignore"):
            trials.update(plan.calls)
            calls = [c for own in list(trials.open.items()) for c in trials.begin(*own)]
            placer = Placer(frame, trials, np.random.default_rng([seed, len(plan.calls)]))
            if len(calls) < plan.wanted:
                self._judge()
            while len(calls) < plan.wanted and (more := self._next(placer)):
                calls += more
        return calls

    def _judge(self) -> None:
        """Update the trust region with each of its steps whose calls have been answered."""
        region, done = self._state.region, self.trials.done
        for name in [name for name in region.steps if name in done] if region else ():
            assert region
            centre = done.get(region.centre)
            if centre is None or centre.bad:
                region.centre = name
                del region.steps[name]
            else:
                scales = Scales.of(self._frame, centre, self._good)
                region.judge(name, done[name], centre, scales, len(centre.u))

    @property
    def _good(self) -> list[Trial]:
        return [trial for trial in self.trials.done.values() if not trial.bad]

    def _next(self, placer: Placer) -> list[CallRecord]:
        """Return the calls of the first candidate point that needs a new call, or none."""
        for x, step in self._candidates(placer):
            checkpoint()
            submitted = self._frame.submitted(x)
            if calls := self.trials.ask(submitted):
                if step and (region := self._state.region):
                    region.steps[packed(submitted)] = step
                    region.age += 1
                return calls
        return []

    def _candidates(self, placer: Placer) -> Candidates:
        """Yield candidate points, the most useful first. The caller takes the first new point."""
        frame, state, done, plain = self._frame, self._state, self.trials.done, Step(0, 0, False)
        while state.designed <= len(frame.inputs) and len(self._good) <= len(frame.inputs):
            state.designed += 1
            yield placer.designed(state.designed - 2), plain
        yield from self._shorter_steps(placer)
        if state.region is None and self._good:
            scales = Scales.of(frame, min(self._good, key=self.rank), self._good)
            merits = {name: scales.merit(t, LEAST_PRICE) for name, t in done.items() if not t.bad}
            state.region = TrustRegion(min(merits, key=merits.__getitem__))
        for _ in range(_DRAWS if len(frame.inputs) else 0):  # fixed inputs have only one point
            region = state.region
            centre = done.get(region.centre) if region else None
            if region and centre and not centre.bad:
                yield from self._steps(placer, region, centre)
                if region.waiting:  # explore meanwhile
                    yield (
                        placer.restart_point(centre, int(placer.random.integers(_RESTART_TURNS)))[
                            0
                        ],
                        None,
                    )
                    continue
                self._close(region)
                if state.region:
                    continue
            elif region and region.steps:
                begun = self._frame.inputs_at(frame.position(unpacked(next(iter(region.steps)))))
                axis = np.arange(len(begun)) == placer.random.integers(len(begun))
                side = placer.random.choice([-0.5, 0.5]) * region.radius * frame.unit
                yield placer.nearest(begun + axis * side, frame.start), plain
            x, near = placer.restart_point(
                min(self._good, key=self.rank, default=None), len(state.ends)
            )
            if self._good and not (state.region and state.region.steps and not centre):
                state.region = TrustRegion(packed(frame.submitted(x)))
                if near:  # its integers stay as they are
                    state.region.radius, state.region.missed_leaps = _NEAR_RADIUS, sys.maxsize
            yield x, plain

    def _shorter_steps(self, placer: Placer) -> Candidates:
        """Yield points part of the way from the best point to each failed or penalised point.

        Each such point is retried once, up to a limit. This goes on only while there are some good
        points, but too few to estimate a gradient: no more than there are inputs.
        """
        state, inputs = self._state, len(self._frame.inputs)
        bad = [trial for trial in self.trials.done.values() if trial.bad]
        for failed in bad[state.retried : _MOST_RETRIES * inputs]:
            if not 0 < len(good := self._good) <= inputs:
                return
            state.retried += 1
            best = min(good, key=self.rank)
            yield placer.nearest(best.u + _RETREAT * (failed.u - best.u), best.x), Step(0, 0, False)

    def _complete(self, trial: Trial) -> Floats | None:
        """Return the trial's point with the variables that no call depends on optimised again.

        This needs no new call. Returns None if the trial is bad or no such variable is free.
        """
        frame, model = self._frame, self._frame.model
        if trial.bad or (frame.hidden | (model.lower == model.upper)).all():
            return None
        goal = Goal(
            max(abs(trial.cost), 1.0) * _COMPLETION_COST_SCALE,
            np.ones(len(model.rows)),
            np.zeros(len(model.rows)),
        )
        subproblem = SurrogateProblem(frame, trial.x, self._full_box, frame.hidden)
        outputs = np.nan_to_num(trial.outputs).tolist()
        return frame.submitted(subproblem.best(outputs, goal, np.random.default_rng(0), 1))

    def _steps(self, placer: Placer, region: TrustRegion, centre: Trial) -> Candidates:
        """Fit surrogate models around the trust region's centre, and yield the points they suggest.

        Yield nothing if the centre is worse than the best feasible point, and is also near the
        place where an earlier region ended without being better than that place.
        """
        trials = list(self.trials.done.values())
        best, forms = min(trials, key=self.rank), self._state.forms
        is_best = self.rank(best)[0] > 0 or centre.cost <= best.cost + _ACCURACY * abs(best.cost)
        if not is_best and self._revisits(centre):
            return
        near = SampleNeighbourhood(self._frame, centre, trials, region.radius, forms, placer.random)
        least_gain = (
            _ACCURACY * abs(centre.cost) if is_best else _CATCHING_UP * (centre.cost - best.cost)
        )
        yield from Steps(placer, region, centre, near).candidates(
            is_best, least_gain, not self.rank(centre)[0]
        )

    def _revisits(self, centre: Trial, leeway: float = 0.0) -> bool:
        """Return whether `centre` is near the last centre of an earlier trust region and no better.

        `leeway` sets a relative margin within which a better centre still counts as no better.
        """
        violation, cost = self.rank(centre)
        rank = violation * (1 + _VIOLATION_LEEWAY * leeway), cost + leeway * abs(cost)
        ends = [self.trials.done[name] for name in self._state.ends if name in self.trials.done]
        return any(
            distances(self._frame, end.u, centre.u) < _REVISIT_DISTANCE and self.rank(end) <= rank
            for end in ends
        )

    def _close(self, region: TrustRegion) -> None:
        """End the region, and start another at the best point if that point is not yet refined."""
        state, record = self._state, min(map(self.rank, self._good))
        gained = (
            record[0] * _VIOLATION_GAIN,
            record[1] + _COST_GAIN * _ACCURACY * abs(record[1]),
        ) < state.record
        state.fruitless, state.record = 0 if gained else state.fruitless + 1, record
        state.ends.append(region.centre)
        name, best = min(self.trials.done.items(), key=lambda item: self.rank(item[1]))
        # The best point may have come late, or by chance, and have had no region of its own.
        unrefined = name not in state.ends and not self._revisits(best, _SAME_COST * _ACCURACY)
        state.region = TrustRegion(name, _NEAR_RADIUS) if unrefined else None
        state.ends += [name] * unrefined
