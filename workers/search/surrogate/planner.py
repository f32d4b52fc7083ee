"""Chooses the next points: a first design, a trust region's steps, and new beginnings."""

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
from workers.search.surrogate.steps import Offers, Steps
from workers.search.surrogate.subproblem import Goal, InputBounds, SurrogateProblem
from workers.search.surrogate.trials import Trial, Trials

_NEAR_RADIUS = 0.06  # the first, beside the best point
_ACCURACY = 1e-6  # relative, of the best region's cost
_CATCHING_UP = 0.03  # of its distance from the best cost: what a step of another must promise
# After a bad point, the next step is this share of the last. Its sign tries the other side, in case
# the good point lies at an edge. Four such steps for each input reach below 1% of the first.
_RETREAT, _MOST_RETRIES = -0.3, 4
_DRAWS = 40  # in vain, after which no point is left to try


@dataclass
class _State:
    """What cannot be worked out from the calls. Without it, the search goes on from its best."""

    forms: list[Floats]
    region: TrustRegion | None = None
    designed: int = 0
    retried: int = 0  # bad points that a shorter step has followed
    ends: list[bytes] = field(default_factory=list)  # of earlier regions
    fruitless: int = 0  # regions in a row that found nothing better
    record: tuple[float, float] = (math.inf, math.inf)


class Planner:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        with np.errstate(all="ignore"):
            frame = self._frame = Frame(problem, settings.start)
        self._tolerance = settings.tolerance
        self.trials = Trials(frame, self._complete, self.rank)
        self._whole = InputBounds(frame.low, frame.high)
        self._state = _State([])
        self.inputs = len(frame.inputs)

    @property
    def fruitless(self) -> int:
        return self._state.fruitless

    @property
    def memory(self) -> bytes:
        return pickle.dumps(self._state)

    def rank(self, trial: Trial) -> tuple[float, float]:
        violation = trial.verdict.max_violation
        return violation * (violation > self._tolerance), math.inf if trial.bad else trial.cost

    def plan(self, plan: Plan, seed: int, memory: bytes | None) -> list[CallRecord]:
        """Fewer calls than are wanted only if it must wait for answers, or no point is left."""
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
        for x, step in self._candidates(placer):
            checkpoint()
            submitted = self._frame.submitted(x)
            if calls := self.trials.ask(submitted):
                if step and (region := self._state.region):
                    region.steps[packed(submitted)] = step
                    region.age += 1
                return calls
        return []

    def _candidates(self, placer: Placer) -> Offers:
        """Points in the order of their worth. The first that is new is taken."""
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
                    yield placer.beginning(centre, int(placer.random.integers(10)))[0], None
                    continue
                self._close(region)
                if state.region:
                    continue
            elif region and region.steps:
                begun = self._frame.inputs_at(frame.position(unpacked(next(iter(region.steps)))))
                axis = np.arange(len(begun)) == placer.random.integers(len(begun))
                side = placer.random.choice([-0.5, 0.5]) * region.radius * frame.unit
                yield placer.nearest(begun + axis * side, frame.start), plain
            x, near = placer.beginning(
                min(self._good, key=self.rank, default=None), len(state.ends)
            )
            if self._good and not (state.region and state.region.steps and not centre):
                state.region = TrustRegion(packed(frame.submitted(x)))
                if near:  # its integers stay as they are
                    state.region.radius, state.region.missed_leaps = _NEAR_RADIUS, sys.maxsize
            yield x, plain

    def _shorter_steps(self, placer: Placer) -> Offers:
        """While the good points are too few to show a slope, try nearer than each bad one."""
        state, inputs = self._state, len(self._frame.inputs)
        bad = [trial for trial in self.trials.done.values() if trial.bad]
        for failed in bad[state.retried : _MOST_RETRIES * inputs]:
            if not 0 < len(good := self._good) <= inputs:
                return
            state.retried += 1
            best = min(good, key=self.rank)
            yield placer.nearest(best.u + _RETREAT * (failed.u - best.u), best.x), Step(0, 0, False)

    def _complete(self, trial: Trial) -> Floats | None:
        """The variables that no call depends on can be set again for nothing."""
        frame, model = self._frame, self._frame.model
        if trial.bad or (frame.hidden | (model.lower == model.upper)).all():
            return None
        goal = Goal(
            max(abs(trial.cost), 1.0) * 100, np.ones(len(model.rows)), np.zeros(len(model.rows))
        )
        subproblem = SurrogateProblem(frame, trial.x, self._whole, frame.hidden)
        outputs = np.nan_to_num(trial.outputs).tolist()
        return frame.submitted(subproblem.best(outputs, goal, np.random.default_rng(0), 1))

    def _steps(self, placer: Placer, region: TrustRegion, centre: Trial) -> Offers:
        trials = list(self.trials.done.values())
        best, forms = min(trials, key=self.rank), self._state.forms
        leads = self.rank(best)[0] > 0 or centre.cost <= best.cost + _ACCURACY * abs(best.cost)
        if not leads and self._revisits(centre):
            return
        near = SampleNeighbourhood(self._frame, centre, trials, region.radius, forms, placer.random)
        least = _ACCURACY * abs(centre.cost) if leads else _CATCHING_UP * (centre.cost - best.cost)
        yield from Steps(placer, region, centre, near).offers(
            leads, least, not self.rank(centre)[0]
        )

    def _revisits(self, centre: Trial, leeway: float = 0.0) -> bool:
        """Whether it has come to where an earlier region ended, and is no better."""
        violation, cost = self.rank(centre)
        rank = violation * (1 + 100 * leeway), cost + leeway * abs(cost)
        ends = [self.trials.done[name] for name in self._state.ends if name in self.trials.done]
        return any(
            distances(self._frame, end.u, centre.u) < 0.05 and self.rank(end) <= rank
            for end in ends
        )

    def _close(self, region: TrustRegion) -> None:
        state, record = self._state, min(map(self.rank, self._good))
        gained = (record[0] * 1.01, record[1] + 10 * _ACCURACY * abs(record[1])) < state.record
        state.fruitless, state.record = 0 if gained else state.fruitless + 1, record
        state.ends.append(region.centre)
        name, best = min(self.trials.done.items(), key=lambda item: self.rank(item[1]))
        # The best point may have come late, or by chance, and have had no region of its own.
        unrefined = name not in state.ends and not self._revisits(best, 100 * _ACCURACY)
        state.region = TrustRegion(name, _NEAR_RADIUS) if unrefined else None
        state.ends += [name] * unrefined
