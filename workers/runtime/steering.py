"""Steers solves on a worker: follows their schedules, and takes their objectives rank by rank."""

from __future__ import annotations

import dataclasses
import logging
import math
import time
from typing import Protocol

from problems.errors import Infeasible, ProblemError
from problems.interrupts import Interrupted, interruptible
from problems.objectives import scalarised, usual_steps, with_limits
from scheduler.batches import Allowance, next_rounds
from scheduler.goals import Corner
from scheduler.schedules import Schedule
from scheduler.seeds import run_seed
from scheduler.stall import IDLE_ROUNDS
from workers.runtime.loading import WORST, LoadedProblem
from workers.runtime.messages import Found, Payload, Rank, RunResult
from workers.runtime.scenarios import Scenarios
from workers.runtime.slices import BatchPayload, Slice, SliceResult, SliceRun, SolveState
from workers.search.contract import PUBLISHED, UNLIMITED, Run
from workers.search.control import Control
from workers.search.link import Link

log = logging.getLogger("deepen.worker")


class RunHost(Protocol):
    """The request in progress, through which another thread can stop a run."""

    link: Link

    def unwanted(self) -> bool:
        """Return whether the request has been told to stop at once."""

    def begin_run(self, variables: int, seconds: float) -> Control:
        """Return the control of a new run, which is halted after `seconds`."""


class Steering:
    """Makes the slices of one job or batch on this worker, and keeps the last solve prepared."""

    def __init__(self, payload: Payload | BatchPayload) -> None:
        self._source = (
            Scenarios(payload) if isinstance(payload, BatchPayload) else LoadedProblem(payload)
        )
        self._last: _Solve | None = None

    def make(self, run: SliceRun, host: RunHost) -> SliceResult:
        """Make the run's slices in order until its time is over, and return their new states."""
        began, states = time.monotonic(), list[SolveState]()
        for piece in run.slices:
            if host.unwanted() or (states and time.monotonic() - began > run.seconds):
                break
            states.append(self._advance(piece, host, run.seconds))
            if states[-1].reason is None:
                break
        return SliceResult(0, False, time.monotonic() - began, states=tuple(states))

    def _advance(self, piece: Slice, host: RunHost, seconds: float) -> SolveState:
        """Return the solve's state after one slice. An error ends this solve alone."""
        state = piece.state.copy()
        try:
            with interruptible(host.unwanted):
                self._prepared(piece, state).advance(piece, state, host, seconds)
        except Interrupted:
            self._last = None
        except ProblemError as error:
            state.reason, state.error = "error", str(error)
        except Exception as error:
            log.exception("a solve failed")
            state.reason, state.error = (
                "error",
                f"a run failed with {type(error).__name__}: {error}",
            )
        if state.reason:
            self._last, state.rank.memory = None, None
        return state

    def _prepared(self, piece: Slice, state: SolveState) -> _Solve:
        if self._last is None or self._last.identity != (piece.key, piece.lane):
            self._last, submitted = None, self._source  # so that two models are not held at once
            if isinstance(submitted, Scenarios):
                submitted = submitted.load(piece.data or b"{}")
                state.warnings = state.warnings or submitted.problem.warnings
            self._last = _Solve((piece.key, piece.lane), submitted)
        return self._last


class _Solve:
    """One lane of one solve, with the problem of its present rank ready to be run."""

    def __init__(self, identity: tuple[int, int], submitted: LoadedProblem) -> None:
        self.identity, self._submitted = identity, submitted
        self._settings = submitted.settings
        self._levels: tuple[float, ...] | None = None  # those that `_rank_problem` was made for
        self._rank_problem = submitted
        self._has_run = False  # whether the solver of `_rank_problem` holds this lane's state

    def advance(self, piece: Slice, state: SolveState, host: RunHost, seconds: float) -> None:
        """Continue the solve in `state`, for at least one run and for about `seconds`."""
        until, is_first = time.monotonic() + seconds, True
        while state.reason is None:
            self._prepare_rank(piece, state)
            best = self._best_of_rank(state)
            if reason := self._reason_to_end_rank(piece, state):
                if piece.lane:
                    return
                self._end_rank(piece, state, reason)
            elif host.unwanted() or (not is_first and time.monotonic() >= until):
                return
            else:
                is_first = False
                try:
                    self._run(piece, state, best, host, seconds)
                except Infeasible as proof:
                    self._take_proof_of_infeasibility(state, proof)

    def _prepare_rank(self, piece: Slice, state: SolveState) -> None:
        """Make `_rank_problem` the problem of the present rank, which starts at the best point."""
        if self._levels == state.levels:
            return
        goal, problem, settings = piece.goal, self._submitted.problem, self._settings
        self._levels, self._has_run = state.levels, False
        if isinstance(goal, Corner):
            problem = scalarised(problem, *goal)
        elif problem.objectives:
            state.steps = state.steps or (usual_steps(problem) if state.levels else ())
            limits = goal.limits(state.levels), state.units(goal)
            problem = with_limits(problem, goal.order[len(state.levels)], *limits)
        else:
            return
        start = settings.start if state.rank.start is None else state.rank.start
        self._rank_problem = LoadedProblem(
            Payload(problem, dataclasses.replace(settings, start=start))
        )

    def _best_of_rank(self, state: SolveState) -> Found | None:
        """Return the best point as the rank's problem sees it, and compare it with the bound."""
        best, claims = state.found, state.rank.claims
        if best and self._rank_problem is not self._submitted:
            best = self._rank_problem.verify(best.point)
        if best and best.point.violation <= self._settings.tolerance:
            claims.cost, claims.assessment = best.point.cost, best.assessment
            claims.drop_if_false("of a slice")
        return best

    def _schedule(self, piece: Slice, state: SolveState) -> Schedule:
        schedule = piece.rules.schedule
        return dataclasses.replace(schedule, target=-math.inf) if state.levels else schedule  # type: ignore[type-var]

    def _left(self, piece: Slice, state: SolveState) -> tuple[float, float]:
        """Return the seconds and the probes that the present rank may still spend.

        Once there is a feasible point, the remaining ranks share the limits equally.
        """
        rules, (seconds, probes) = piece.rules, state.rank.began_at
        ranks = piece.goal.count - len(state.levels) if state.rank.claims.cost < math.inf else 1
        return (
            seconds + (rules.seconds - seconds) / ranks - state.seconds,
            probes + (rules.probes - probes) / ranks - state.probes,
        )

    def _reason_to_end_rank(self, piece: Slice, state: SolveState) -> str | None:
        rules, rank, schedule = piece.rules, state.rank, self._schedule(piece, state)
        claims, probes = rank.claims, state.probes - rank.began_at[1]
        if math.inf > claims.cost <= schedule.target:
            return "target"
        if claims.end_job(self._settings.gap or 0.0, schedule.target):
            return "stalled" if schedule.target > -math.inf else "target"
        if claims.unbounded_variables:
            return "unbounded"
        seconds_left, probes_left = self._left(piece, state)
        if seconds_left <= 0 or probes_left < 1:
            return "time_limit" if seconds_left <= 0 else "probe_limit"
        stalled = rank.converged is not None or rank.idle >= IDLE_ROUNDS
        stalled |= probes >= rules.effort and claims.cost < math.inf
        if rules.stop_on_stall and self._settings.algorithm in PUBLISHED:
            stalled |= schedule.stalled(rank.place)
        elif rules.stop_on_stall:
            stalled |= rank.stall.has_stalled(probes, rank.place.rounds // rules.repeats)
        return "stalled" if stalled else None

    def _end_rank(self, piece: Slice, state: SolveState, reason: str) -> None:
        """Go on to the next rank if there is one that can be improved, or else end the solve."""
        claims = state.rank.claims
        is_last = len(state.levels) + 1 == piece.goal.count
        if state.found and not is_last and claims.cost < math.inf and reason != "unbounded":
            state.next_rank(piece.goal.cost(state.found.costs, len(state.levels)), reason)
            return
        # The solve has reached its target only if every rank has.
        earlier = (each.reason for each in state.ended if each.reason != "target")
        state.reason = next(earlier, reason) if reason == "target" else reason
        if reason == "unbounded":
            names = self._submitted.problem.variables.names
            state.names = tuple(names[index] for index in claims.unbounded_variables)

    def _take_proof_of_infeasibility(self, state: SolveState, proof: Infeasible) -> None:
        if state.found and state.found.point.violation <= self._settings.tolerance:
            # The point that has been found is at the very edge of this rank's tolerance.
            state.rank.idle = IDLE_ROUNDS
            return
        names = self._submitted.problem.constraints.names
        state.reason, state.error = "infeasible", Infeasible(*proof.args)
        state.names = tuple(names[row] for row in proof.conflict or ())

    def _run(
        self, piece: Slice, state: SolveState, best: Found | None, host: RunHost, seconds: float
    ) -> None:
        """Make the next run of the schedule, and record its result in `state`."""
        loaded, rank, settings = self._rank_problem, state.rank, self._settings
        loaded.solver  # noqa: B018  (the time limit does not pay for building it)
        run, began = self._next_run(piece, state, best, seconds), time.monotonic()
        control = host.begin_run(len(loaded.problem.variables), self._left(piece, state)[0])
        result = loaded.make(run, control, host.link, loaded.rank(best.point if best else None))
        self._has_run = True
        if result.halted and host.unwanted() and settings.repeatable:
            return  # the run is made again, so that the result does not depend on this stop
        state.seconds += time.monotonic() - began
        state.probes += result.probes
        state.warnings = tuple(dict.fromkeys((*state.warnings, *result.warnings)))
        points = (each.point for each in (result.found, best) if each)
        self._record(piece, state, run, result, min(map(loaded.rank, points), default=WORST))
        if found := result.found and self._submitted.verify(result.found.point, result.found.kind):
            state.offer(found, piece.goal, settings.tolerance)
        if settings.algorithm == "local" and not result.halted:
            rank.converged = result.converged

    def _next_run(self, piece: Slice, state: SolveState, best: Found | None, seconds: float) -> Run:
        rules, rank, settings = piece.rules, state.rank, self._settings
        seconds_left, probes_left = self._left(piece, state)
        is_published = settings.algorithm in PUBLISHED
        until_end = seconds_left
        if settings.repeatable:
            seconds_left = math.inf
        elif not is_published:  # a run of `auto` builds on the last one, so it may be short
            seconds_left = min(seconds_left, seconds)
        speed = state.seconds / state.probes if state.probes else None
        left = Allowance(seconds_left, probes_left, speed)
        (round_,) = next_rounds(self._schedule(piece, state), rank.place, left, batch=False)
        resident = not settings.repeatable
        returns = is_published and settings.start is not None
        return Run(
            seed=run_seed(rules.seed + len(state.levels), round_.number, piece.lane),
            probes=round_.probes,
            quality=round_.quality,
            limit=round_.probes if is_published else int(min(probes_left, UNLIMITED)),
            lane=piece.lane,
            lanes=piece.lane + 1,
            from_start=not piece.lane
            and (round_.number == 1 or (returns and (round_.number - 1) % rules.repeats == 0)),
            incumbent=best.point if best else None,
            memory=None if resident and self._has_run else rank.memory,
            resident=resident,
            proves=not piece.lane and not rank.claims.refuted,
            seconds_left=until_end,
        )

    def _record(
        self, piece: Slice, state: SolveState, run: Run, result: RunResult, best: Rank
    ) -> None:
        """Move the schedule past a run. `best` is the best point's violation and cost after it."""
        rank, (violation, cost) = state.rank, best
        schedule = self._schedule(piece, state)
        rank.place = schedule.advance(rank.place, math.inf if violation else cost)
        rank.stall.note((violation, cost), state.probes - rank.began_at[1])
        rank.memory = result.memory or rank.memory
        is_idle = not (result.halted or result.reached) and result.probes < min(run.probes, 2)
        rank.idle = rank.idle + 1 if is_idle else 0
        if result.proof:
            rank.claims.take(result.proof)
