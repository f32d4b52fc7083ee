"""A run of `auto`: episodes of several kinds, until its probes are spent or Q is reached."""

from __future__ import annotations

import math
import pickle

import numpy as np

from problems.model import Problem
from problems.presolve.reduce import positions
from workers.search.auto.episodes import Episodes
from workers.search.auto.lane import Lane, better
from workers.search.auto.parts import Parts
from workers.search.auto.referee import Candidate
from workers.search.contract import Outcome, Run, Settings
from workers.search.control import Control
from workers.search.jit import Floats

_FROM_CHAIN = ("hop", "reheat", "neighbourhood")


class Auto:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._parts = Parts(problem, settings)

    def run(self, run: Run, control: Control) -> Outcome:
        control.halt(run.limit)
        lane: Lane = pickle.loads(run.memory) if run.memory else Lane()
        with np.errstate(all="ignore"):
            episodes = Episodes(self._parts, lane, run, control)
            self._hear_of_incumbent(episodes)
            self._work(episodes)
        best = self._parts.referee.best
        return Outcome(best, min(control.probes, run.limit), episodes.reached, pickle.dumps(lane))

    def _work(self, episodes: Episodes) -> None:
        lane, run, control = episodes.lane, episodes.run, episodes.control
        if not self._parts.model.size:
            episodes.judge(np.zeros(0))
            control.probes = max(control.probes, 0 if episodes.reached else run.probes)
            return
        weights = self._weights(episodes)
        while control.probes < min(run.probes, control.stop[0]) and not episodes.reached:
            began, episodes.found = control.probes, None
            if not lane.episodes and (run.from_start or run.lane == 0):
                kind = "start"
                episodes.start(self._first_point(episodes))
            else:
                kind = lane.choose([k for k in weights if lane.chain or k not in _FROM_CHAIN])
                getattr(episodes, kind)()
            control.probes += 1
            self._account(episodes, kind, control.probes - began, weights.get(kind, 1.0))

    def _account(self, episodes: Episodes, kind: str, probes: int, weight: float) -> None:
        lane, found, best = episodes.lane, episodes.found, episodes.best
        gained = found is not None and (best is None or better(found, best))
        lane.charge(kind, probes, weight, gained and found is not None and not found.violation)
        if gained:
            episodes.best = found
        if kind in _FROM_CHAIN:
            lane.follow(found, episodes.random.random())
            lane.move_if_stalled(episodes.best, self._parts.model.size)
        elif found:
            lane.meet(found)

    def _weights(self, episodes: Episodes) -> dict[str, float]:
        """The kinds of episode that suit the model, and their shares before any has earned more."""
        local, without = episodes.local, self._parts.settings.without
        weights = {"anneal": 1.0, "reheat": 1.0}
        if local and episodes.branches():
            weights |= {"branch": 1.5, "start": 0.5, "neighbourhood": 2.0}
            if len(local.integers) < len(local.lower):
                weights["hop"] = 0.3
        elif local and len(local.integers) < len(local.lower):
            weights = {"start": 1.0, "anneal": 1.0, "hop": 2.0, "reheat": 0.7}
        if "annealing" in without and "start" in weights:
            del weights["anneal"], weights["reheat"]
        if "chain" in without:
            weights = {kind: weight for kind, weight in weights.items() if kind not in _FROM_CHAIN}
        return weights

    def _first_point(self, episodes: Episodes) -> Floats:
        parts = self._parts
        centre, start = parts.sampler.centre(), parts.settings.start
        if start is None:
            return centre
        if not any(map(math.isnan, start)):
            variables = parts.problem.variables
            whole = [v.nearest(value) for v, value in zip(variables, start, strict=True)]
            parts.referee.judge_submitted(np.array(whole))
        given = np.array(positions(parts.problem, parts.model, start))
        return parts.sampler.fit(np.where(np.isnan(given), centre, given))

    def _hear_of_incumbent(self, episodes: Episodes) -> None:
        parts, lane, point = self._parts, episodes.lane, episodes.run.incumbent
        if point is None or "chain" in parts.settings.without:
            return
        x = parts.sampler.fit(np.array(positions(parts.problem, parts.model, point.x.tolist())))
        episodes.best = Candidate(*point.rank(parts.settings.tolerance), x)
        # Every other lane keeps to its own chain, so that not all search one valley.
        if lane.chain is None or (episodes.run.lane % 2 == 0 and lane.heard != episodes.best.rank):
            lane.meet(episodes.best)
        lane.heard = episodes.best.rank
