"""A run of `auto`: episodes of heuristics, until the probes are spent or the target is reached."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from problems.jit.kernels import Floats
from problems.model import Problem
from problems.presolve.model import SearchModel
from scheduler.rewards import relative_gain
from workers.search.auto import memory
from workers.search.auto.context import RunContext
from workers.search.auto.heuristics.start import start
from workers.search.auto.heuristics.table import Heuristic, suitable
from workers.search.auto.lane import better, feasible_cost
from workers.search.auto.proving import Proving
from workers.search.auto.sharing import offers, receive
from workers.search.auto.turns import favourite, is_diver, is_specialist, next_heuristic, role_of
from workers.search.auto.workspace import Workspace
from workers.search.contract import LaneUpdate, Outcome, Run, Settings
from workers.search.control import Control
from workers.search.link import Link

_EPISODE_PROBES = 200  # counted for the Python code around each episode
# Each variable adds to a chain's patience. In a model with neighbourhoods, at most this many do.
_MOST_PATIENCE_VARIABLES = 30
_FAVOUR = 4.0  # multiplies the share of a lane's favourite heuristic until a point is feasible


class Auto:
    """A problem prepared for the algorithm `auto`."""

    def __init__(
        self, problem: Problem, settings: Settings, model: SearchModel | None = None
    ) -> None:
        self._workspace = Workspace(problem, settings, model)
        self._lane_cache = memory.LaneCache()
        self._proving = None if settings.gap is None else Proving(self._workspace)

    def run(self, run: Run, control: Control, link: Link) -> Outcome:
        """Make one run on the run's lane, and return the outcome."""
        control.halt(run.limit)
        if not run.proves:
            self._proving = None
        lane = self._lane_cache.take(run)
        link.done.clear()
        with np.errstate(all="ignore"):
            context = RunContext(self._workspace, lane, run, control, link)
            receive(context, dataclasses.replace(run.update or LaneUpdate(), best=run.incumbent))
            self._work(context)
            others = offers(context)
        best, warnings = self._workspace.postsolver.best, tuple(self._workspace.warnings)
        probes = min(control.probes, run.limit)
        saved, proving = self._lane_cache.checkpoint(run), self._proving
        proof, settled = (proving.proof(), proving.settled(context)) if proving else (None, False)
        return Outcome(best, probes, context.reached, saved, warnings, others, proof, settled)

    def _work(self, context: RunContext) -> None:
        """Make episodes until the run ends, and give the proof its turn after each."""
        run, control = context.run, context.control
        if not self._workspace.model.size:
            context.judge(np.zeros(0))
            if self._proving:
                self._proving.finish(context)
            control.probes = max(control.probes, 0 if context.reached else run.probes)
            return
        if proving := self._proving:
            self._prove(context, proving.begin)
            if proving.settled(context) or control.must_stop(run.probes) or context.reached:
                return
        heuristics = suitable(self._workspace)
        while not control.must_stop(run.probes) and not context.reached:
            if update := context.link.update():
                receive(context, update)
            began, context.found = control.probes, None
            kind = self._episode(context, heuristics)
            control.probes += 1 if self._workspace.postsolver.calls else _EPISODE_PROBES
            self._account(context, kind, control.probes - began, heuristics.get(kind))
            if proving:
                self._prove(
                    context, functools.partial(proving.follow, probes=control.probes - began)
                )
                if proving.settled(context):
                    return

    def _prove(self, context: RunContext, turn: Callable[[RunContext], None]) -> None:
        """Give the proof a turn, and pass any better point that it finds to the lane."""
        context.found = None
        turn(context)
        if (found := context.found) and (context.best is None or better(found, context.best)):
            context.best = found
            context.lane.meet(found)

    def _episode(self, context: RunContext, heuristics: dict[str, Heuristic]) -> str:
        """Make the next episode, and return the name of its heuristic."""
        lane, link = context.lane, context.link
        link.activity, context.specialised = "start", is_specialist(context)
        if not lane.episodes and (kind := self._open(context, heuristics)):
            return kind
        kind = link.activity = next_heuristic(context, heuristics)
        run = heuristics[kind].run if kind in heuristics else start  # continues a dive
        if not context.specialised or context.feasible:
            run(context)
            return kind

        def reconsider(update: LaneUpdate) -> None:
            """Interrupt the heuristic if a feasible point has arrived and this lane must switch.

            Heuristics are assigned to lanes differently once a feasible point is known.
            """
            found = update.best and update.best.violation <= self._workspace.settings.tolerance
            if (
                found
                and not is_diver(context, heuristics)
                and kind not in role_of(context, heuristics, True, update.reward_rates)
            ):
                context.control.interrupt_work()

        with link.listening(reconsider):
            run(context)
        context.control.resume()
        return kind

    def _open(self, context: RunContext, heuristics: dict[str, Heuristic]) -> str | None:
        """Make a lane's special first episode. Return its heuristic, or None if it has none.

        The first lane begins at the user's start. On a model with many variables a solve takes
        long, so the second lane does not repeat it. That lane begins with `fix` or `alternate` if
        it can, or else with the local solver's other method.
        """
        workspace, run = self._workspace, context.run
        first, second = (
            run.from_start or run.lane == 0,
            run.lane == 1 and workspace.has_many_variables,
        )
        if second and (kind := next((k for k in ("fix", "alternate") if k in heuristics), None)):
            context.link.activity = kind
            heuristics[kind].run(context)
            return kind
        if "outer" in heuristics and first and workspace.relaxation_delay:
            context.link.activity = "outer"
            context.judge(self._first_point())
            heuristics["outer"].run(context)
            return "outer"
        if first or second:
            start(context, self._first_point(), elastic=first != workspace.has_long_episodes)
        return "start" if first or second else None

    def _account(
        self, context: RunContext, kind: str, probes: int, heuristic: Heuristic | None
    ) -> None:
        """Record the work and gain of one heuristic call, and update the lane's current point."""
        lane, found, best = context.lane, context.found, context.best
        weight = (heuristic.share_when(context.feasible) if heuristic else 0.0) or 1.0
        if not context.feasible and kind == favourite(context):
            weight *= _FAVOUR
        gained = found is not None and (best is None or better(found, best))
        gain = 0.0
        if found and gained and not found.violation:
            gain = relative_gain(feasible_cost(best), found.cost)
        lane.count(kind, probes, gain)
        context.link.done[kind] += probes
        if not context.specialised:
            lane.charge(kind, probes, weight)
        if gained:
            context.best = found
        if found and lane.record and better(found, lane.record):
            lane.record_source = kind
        if heuristic and heuristic.from_chain:
            lane.follow(found, context.random.random())
            size = self._workspace.model.size
            # A neighbourhood tries many variables at once, so a stall shows in fewer episodes.
            lane.move_if_stalled(
                context.best,
                min(size, _MOST_PATIENCE_VARIABLES) if self._workspace.branches else size,
            )
        elif found:
            lane.meet(found)
        lane.starts += kind == "start" and not lane.dive

    def _first_point(self) -> Floats:
        """Return the user's start as a point of the model, with the centre for missing values.

        A complete start is also judged on the submitted problem.
        """
        workspace = self._workspace
        wished = workspace.settings.start
        if wished is not None and not np.isnan(wished).any():
            workspace.postsolver.judge_submitted(workspace.problem.variables.nearest(wished))
        return workspace.start_point(workspace.sampler.centre())
