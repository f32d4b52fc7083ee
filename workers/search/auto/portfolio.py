"""A run of `auto`: episodes of several kinds, until its probes are spent or Q is reached."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from problems.model import Problem
from problems.presolve.reduce import positions
from workers.search.auto import memory
from workers.search.auto.bench import Bench
from workers.search.auto.episodes import anneal, branch, hop, reheat, start
from workers.search.auto.lane import better
from workers.search.auto.neighbourhood import neighbourhood
from workers.search.auto.parts import Parts
from workers.search.auto.referee import Candidate
from workers.search.contract import Outcome, Run, Settings
from workers.search.control import Control
from workers.search.jit import Floats

_EPISODE_PROBES = 200  # for the Python around each
_EPISODES: dict[str, Callable[[Bench], None]] = {
    episode.__name__: episode for episode in (start, anneal, reheat, hop, branch, neighbourhood)
}
_FROM_CHAIN = ("hop", "reheat", "neighbourhood")


class Auto:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._parts = Parts(problem, settings)

    def run(self, run: Run, control: Control) -> Outcome:
        control.halt(run.limit)
        lane = memory.load(run.memory)
        with np.errstate(all="ignore"):
            bench = Bench(self._parts, lane, run, control)
            self._hear_of_incumbent(bench)
            self._work(bench)
        best = self._parts.referee.best
        return Outcome(best, min(control.probes, run.limit), bench.reached, memory.dump(lane))

    def _work(self, bench: Bench) -> None:
        lane, run, control = bench.lane, bench.run, bench.control
        if not self._parts.model.size:
            bench.judge(np.zeros(0))
            control.probes = max(control.probes, 0 if bench.reached else run.probes)
            return
        weights = self._weights()
        while not control.due(run.probes) and not bench.reached:
            began, bench.found = control.probes, None
            if not lane.episodes and (run.from_start or run.lane == 0):
                kind = "start"
                start(bench, self._first_point())
            else:
                kinds = [k for k in weights if lane.chain or k not in _FROM_CHAIN]
                # A cooling is worth more the longer it is, so it does not begin late in a run.
                if began > 0.6 * run.probes:
                    kinds = [k for k in kinds if k != "anneal"] or kinds
                kind = lane.choose(kinds)
                _EPISODES[kind](bench)
            control.probes += 1 if self._parts.referee.calls else _EPISODE_PROBES
            self._account(bench, kind, control.probes - began, weights.get(kind, 1.0))

    def _account(self, bench: Bench, kind: str, probes: int, weight: float) -> None:
        lane, found, best = bench.lane, bench.found, bench.best
        gained = found is not None and (best is None or better(found, best))
        lane.charge(kind, probes, weight, gained and found is not None and not found.violation)
        if gained:
            bench.best = found
        if kind in _FROM_CHAIN:
            lane.follow(found, bench.random.random())
            lane.move_if_stalled(bench.best, self._parts.model.size)
        elif found:
            lane.meet(found)
        if kind in ("start", "anneal"):
            lane.compare(kind, found)

    def _weights(self) -> dict[str, float]:
        """The kinds of episode that suit the model, and their shares before any has earned more."""
        parts, without = self._parts, self._parts.settings.without
        weights = {"anneal": 1.0, "reheat": 1.0}
        if parts.branches:
            weights |= {"branch": 1.5, "start": 0.5, "neighbourhood": 2.0}
            if parts.polishes:
                weights |= {"anneal": 0.5, "reheat": 0.5, "hop": 0.2}
        elif parts.polishes:
            weights = {"start": 1.0, "anneal": 1.0, "hop": 2.0, "reheat": 0.7}
        if "annealing" in without and "start" in weights:
            del weights["anneal"], weights["reheat"]
        if "chain" in without:
            weights = {kind: weight for kind, weight in weights.items() if kind not in _FROM_CHAIN}
        return weights

    def _first_point(self) -> Floats:
        parts = self._parts
        centre, wished = parts.sampler.centre(), parts.settings.start
        if wished is None:
            return centre
        if not any(map(math.isnan, wished)):
            variables = parts.problem.variables
            whole = [v.nearest(value) for v, value in zip(variables, wished, strict=True)]
            parts.referee.judge_submitted(np.array(whole))
        given = np.array(positions(parts.problem, parts.model, wished))
        return parts.sampler.fit(np.where(np.isnan(given), centre, given))

    def _hear_of_incumbent(self, bench: Bench) -> None:
        parts, lane, point = self._parts, bench.lane, bench.run.incumbent
        if point is None or "chain" in parts.settings.without:
            return
        x = parts.sampler.fit(np.array(positions(parts.problem, parts.model, point.x.tolist())))
        bench.best = Candidate(*point.rank(parts.settings.tolerance), x)
        # Every other lane keeps to its own chain, so that not all search one valley.
        if lane.chain is None or (bench.run.lane % 2 == 0 and lane.heard != bench.best.rank):
            lane.meet(bench.best)
        lane.heard = bench.best.rank
