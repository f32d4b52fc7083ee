"""A job: drives a schedule over an allocation of workers."""

from __future__ import annotations

import collections
import dataclasses
import functools
import math
import time
from typing import cast

from deepen.results import Status
from problems.errors import Infeasible
from scheduler.asynchronous import AsynchronousSchedule, Turn
from scheduler.batches import Allowance, next_rounds
from scheduler.ladder import Ladder
from scheduler.schedules import Anytime, Deepening, Fixed, Round, Schedule
from scheduler.seeds import run_seed
from scheduler.stall import Stall
from service.intake.calls import external_names
from service.intake.names import row_names
from service.intake.options import JobOptions
from service.jobs import pilots, reasons
from service.jobs.calls.call_queue import CallQueue
from service.jobs.calls.driver import SurrogateDriver
from service.jobs.checkpoint import JobCheckpoint
from service.jobs.claims import Claims, with_status
from service.jobs.cooperation import Cooperation
from service.jobs.incumbent import IncumbentTracker, stored_incumbent
from service.jobs.round import LaneResult, ParallelRound, in_user_sense, round_record
from service.jobs.solution_pool import SolutionPool
from service.jobs.task import ManagedTask
from service.storage.store import KEPT_ROUNDS, Json, Store, StoredTask
from workers.pool.allocation import Allocation
from workers.runtime.messages import Found, Rank, RunResult
from workers.search.contract import UNLIMITED, Run

# A job has stalled after this many rounds in a row in which no run had anything to try.
_IDLE_ROUNDS = 12
_SHORTEST_LATE_RUN = 0.5  # seconds that a round must have left, for a new worker to join it
_MOST_LATE_LANES = 256  # the most extra lanes in a round, so that its record stays small
_LIMITS = ("time_limit", "probe_limit", "call_limit", "stalled")
# Defaults of the fields that the first release did not store.
_ADDED: Json = {"bound": None, "conflict": None, "functions": {}}
_NO_TIME = "The time ran out before a worker had the problem ready. Raise time_limit"
_NO_CALL = "No call was answered. A client must claim the calls of the problem's functions"
_NOT_REPEATABLE = (
    "The clock ended this deterministic job, so a repeat may give a different point. "
    "Let max_probes end it"
)
_NOWHERE_DEFINED = (
    "No point was found at which the objective and every constraint are defined. "
    "Check the bounds of what goes into a log, a root or a division, or give a start"
)


def _schedule(options: JobOptions, sense: float, variables: int) -> Schedule:
    target = -math.inf if options.target is None else sense * options.target
    if options.probes is not None or options.algorithm == "local":
        return Fixed(options.probes or 1, target)  # a local solve takes the probes that it needs
    assert options.n0
    # `cooperative` has the rounds of `deepening`. It differs in when they start.
    ladder = Ladder(options.n0, options.rho, options.k, most=10**8 * max(variables, 1))
    return (Anytime if options.schedule == "anytime" else Deepening)(ladder, target)


class Job(ManagedTask[JobOptions]):
    """The solving of one problem: its schedule, its incumbent, its bound and its calls."""

    kind = "job"
    Options = JobOptions
    stop_reasons = (*ManagedTask.stop_reasons, "target", "stalled", "unbounded", "call_limit")

    def __init__(
        self, store: Store, entry: StoredTask, options: JobOptions, variables: int
    ) -> None:
        super().__init__(store, entry, options, variables)
        self._schedule = _schedule(options, self.sense, variables)
        self._incumbent = IncumbentTracker(store, entry, self.sense, options.tolerance)
        self._checkpoint = JobCheckpoint()
        self._stalled, self._stall = False, Stall()
        self._converged = False  # whether the algorithm `local` has converged
        self._conflict: list[str] | None = None
        self._parallel: ParallelRound | Cooperation | None = None
        self._latest: Json = {"round": 0, "run_probes": None, "quality_target": None, "lanes": 0}
        self._latest.update(
            (k, v) for k, v in entry.summary["progress"].items() if k in self._latest
        )
        self.functions: Json = entry.summary.get("functions", {})
        self.call_queue = CallQueue(store, entry.number, self.functions, options.call_timeout)
        self._external = external_names(self.functions)
        self._counts_calls = bool(self._external or options.counting or self.call_queue.calls)
        self._rounds: collections.deque[Json] = collections.deque(maxlen=KEPT_ROUNDS)  # unsaved

    @property
    def wanted_workers(self) -> int | None:
        """Return the workers to ask for. If clients make all calls, one is enough to plan them."""
        only_plans = self._external and len(self._external) == len(self.functions)
        return 1 if only_plans else self.options.workers

    async def work(self, allocation: Allocation) -> str:
        options, driver = self.options, SurrogateDriver(self, self.call_queue, allocation)
        if self.functions and options.algorithm == "auto" and not options.deterministic:
            fresh = not self._counts_calls and not self.probes
            self._counts_calls |= fresh and await driver.is_worthwhile()
        return await (driver.run() if self._counts_calls else self._follow_schedule(allocation))

    def take_plan(self, result: RunResult) -> None:
        """Take in the points and warnings from one planning step of the surrogate search."""
        self.probes = self.call_queue.made
        self._take(
            LaneResult(0, None, 0, None, 0.0, None, dataclasses.replace(result, memory=None))
        )
        if self._incumbent.due:
            self.save()

    async def _follow_schedule(self, allocation: Allocation) -> str:
        if self.options.workers is None and self.options.max_probes is None:
            allocation.on_spare = functools.partial(self._add_late_lane, allocation)
        while (reason := self.reason_to_stop()) is None:
            await allocation.wait()
            await self._measure_speed(allocation)
            if self.options.schedule == "cooperative" and not self.options.deterministic:
                await self._cooperate(allocation)
                continue
            lanes = int(min(self._lanes(allocation.size), self.probes_left))
            left = self._allowance(lanes, allocation.size)
            rounds = next_rounds(
                self._schedule, self._checkpoint.state, left, self.options.published
            )
            await self._run_rounds(allocation, rounds, lanes)
        return reason

    def end(self, reason: str, error: str | None = None) -> None:
        """Add the warnings that explain the outcome, and end the job."""
        if self._incumbent.found is None and reason not in ("cancelled", "error", "infeasible"):
            tried = self.probes or (self._external and self.call_queue.earlier)
            self.warn(_NOWHERE_DEFINED if tried else _NO_CALL if self._external else _NO_TIME)
        elif self.options.deterministic and reason == "time_limit":
            self.warn(_NOT_REPEATABLE)
        claims = self._claims
        if reason == "unbounded":
            error = reasons.why_unbounded(self._incumbent.names.of(claims.runaways))
        elif self._misses_target and claims.bound > self._schedule.target:
            self.warn("The target lies beyond the proven bound, so no point can reach it")
        elif reason in _LIMITS and (worst := self._incumbent.most_violated()):
            self.warn(reasons.why_empty(worst))
        elif reason in _LIMITS and claims.bound == -math.inf and claims.assessment.extreme:
            self.warn(reasons.MAY_BE_UNBOUNDED)
        if relative_misses := claims.assessment.relative_misses:
            names = row_names(
                self.store.layout(self.number), [strain.row for strain in relative_misses]
            )
            self.warn(
                reasons.describe_relative_miss(relative_misses, names, self.options.tolerance)
            )
        self.call_queue.dismiss()
        super().end(reason, error)

    def fail(self, error: Exception) -> None:
        if not isinstance(error, Infeasible) or error.conflict is None:
            return super().fail(error)
        names = row_names(self.store.layout(self.number), error.conflict)
        self._conflict = names if error.alone else []
        if self._conflict and not error.least:
            self.warn(reasons.NOT_LEAST)
        return self.end("infeasible", reasons.why_infeasible(error, names))

    @property
    def _claims(self) -> Claims:
        return self._checkpoint.claims

    @property
    def bound_was_false(self) -> bool:
        return self._claims.refuted

    def _check_bound(self) -> None:
        """Check that the best point does not refute the bound. Call this when either changes."""
        claims, found = self._claims, self._incumbent.found
        if found and self._incumbent.cost < claims.cost:
            claims.cost, claims.assessment = self._incumbent.cost, found.assessment
        if (false := claims.drop_if_false(self.id)) is not None:
            self.warn(reasons.why_refuted(self.sense * false, self.sense * claims.cost))

    @property
    def _misses_target(self) -> bool:
        """Return whether the job has a target, and a feasible point that falls short of it."""
        return math.inf > self._claims.cost > self._schedule.target > -math.inf

    @property
    def _bound(self) -> float | None:
        bound = None if self.stop_reason == "infeasible" else self._claims.shown_bound()
        return None if bound is None else self.sense * bound + 0.0

    @property
    def _status(self) -> Status:
        if self.stop_reason in ("infeasible", "unbounded"):
            return cast(Status, self.stop_reason)
        if self._claims.cost == math.inf:
            return "unknown"
        if self._claims.is_optimal(self.options.gap):
            return "optimal"
        return "locally_optimal" if self._converged else "feasible"

    def reason_to_stop(self) -> str | None:
        """Return the reason why the job should stop now, or None if it should continue."""
        state, claims = self._checkpoint.state, self._claims
        at_target = self._counts_calls and self._claims.cost <= self._schedule.target
        if at_target or self._schedule.solved(state):
            return "target"
        if claims.end_job(self.options.gap, self._schedule.target):
            # If the user gave a target, the reason `target` must mean that it was reached.
            return "stalled" if self._misses_target else "target"
        if claims.runaways:
            return "unbounded"
        if self.stopping or not self.time_left:
            return self.stopping or "time_limit"
        if self.probes_left <= 0 and not self._counts_calls:
            return "probe_limit"
        return "stalled" if self._stalled else None

    def _note_stall(self) -> None:
        """Check whether the job has stalled.

        Once it has, it stays stalled, whatever the rounds that are still open go on to find.
        """
        checkpoint, options = self._checkpoint, self.options
        self._stalled |= checkpoint.idle >= _IDLE_ROUNDS
        if options.stop_on_stall and options.published:
            self._stalled |= self._schedule.stalled(checkpoint.state)
        elif options.stop_on_stall:
            self._stall.note(self._incumbent.rank or (math.inf, math.inf), self.probes)
            depth = max(checkpoint.state.rounds, checkpoint.state.step) // options.k
            self._stalled |= self._stall.holds(self.probes, depth)

    @property
    def probes_left(self) -> float:
        return (self.options.max_probes or math.inf) - self.probes

    @property
    def _seconds_left(self) -> float:
        """Return the time that runs must be shortened to fit in.

        This is infinite for a deterministic job with `max_probes`, whose run lengths must not
        depend on the clock.
        """
        options = self.options
        return math.inf if options.deterministic and options.max_probes else self.time_left

    def _allowance(self, lanes: int, workers: int) -> Allowance:
        """Return the time and the probes that each lane may still use."""
        waves = math.ceil(lanes / max(workers, 1))
        probes = self.probes_left // lanes if self.options.max_probes else math.inf
        return Allowance(self._seconds_left / waves, probes, self._checkpoint.probe_seconds)

    async def _measure_speed(self, allocation: Allocation) -> None:
        """Time a few throw-away runs, if the very first run may be too long for the time left."""
        if self._checkpoint.probe_seconds or not self.options.published:
            return
        planned = min(self._schedule.plan(self._checkpoint.state).probes, self.probes_left)
        await pilots.time_runs(
            allocation, self._checkpoint, self.variables, planned, lambda: self._seconds_left
        )

    async def _run_rounds(self, allocation: Allocation, rounds: list[Round], lanes: int) -> None:
        options = self.options
        limit = int(self.probes_left // lanes) if options.max_probes else UNLIMITED
        runs = [
            [self._run(round_, lane, lanes, limit) for round_ in rounds] for lane in range(lanes)
        ]
        parallel = self._parallel = ParallelRound(
            rounds, self, options.tolerance, options.deterministic
        )
        self._note(rounds[0], lanes)
        try:
            # If the user set the number of lanes, a run that loses its worker to another job is
            # repeated. Otherwise the lane is dropped.
            await parallel.run(allocation, runs, repeat=options.workers is not None)
        finally:
            self._parallel = None
            if parallel.interrupted or parallel.complete:
                self._settle(parallel)

    async def _cooperate(self, allocation: Allocation) -> None:
        schedule, options = (
            AsynchronousSchedule(self._schedule, self._checkpoint.state),
            self.options,
        )
        repeat = options.workers is not None
        solution_pool = SolutionPool(
            self._incumbent, options.tolerance, options.algorithm == "auto"
        )
        self._parallel = Cooperation(schedule, self, allocation, solution_pool, repeat)
        try:
            await self._parallel.run()
        finally:
            self._parallel = None

    def _lanes(self, workers: int) -> int:
        return self.options.workers or max(workers, 1)

    def probes_in(self, seconds: float) -> float:
        return seconds / (self._checkpoint.probe_seconds or math.inf)

    def wanted_lanes(self, workers: int) -> int:
        return 0 if self.reason_to_stop() else self._lanes(workers)

    def run_for(self, turn: Turn, lanes: int) -> Run:
        limit = int(min(turn.limit, UNLIMITED))
        self._keep(self._incumbent.found)
        self._note(turn.round, self._parallel.lanes + 1 if self._parallel else 1)
        round_ = turn.round._replace(probes=min(turn.round.probes, limit))
        return self._run(round_, turn.lane, lanes, limit)

    def count(self, outcome: LaneResult) -> None:
        self.probes += outcome.probes
        self._take(outcome)
        if self._incumbent.due:
            self.save()

    def close_round(self, round_: Round, outcomes: list[LaneResult], began: float) -> None:
        if isinstance(self._parallel, Cooperation):  # this schedule may have skipped short runs
            self._checkpoint.state = self._schedule.climb(self._checkpoint.state, round_.probes)
        self._checkpoint.advance(self._schedule, round_, outcomes, self.options.tolerance)
        self._rounds.append(self._round_record(round_, outcomes, began))
        self._note_stall()

    def _round_record(self, round_: Round, outcomes: list[LaneResult], began: float) -> Json:
        zero = time.monotonic() - self.elapsed
        return {**round_record(round_, outcomes, self.sense, began, zero), "bound": self._bound}

    def _add_late_lane(self, allocation: Allocation) -> None:
        """Give a worker that comes in the middle of a long round a run that ends with the round."""
        parallel, probe_seconds = self._parallel, self._checkpoint.probe_seconds
        if (
            not isinstance(parallel, ParallelRound)
            or probe_seconds is None
            or parallel.lanes >= allocation.size + _MOST_LATE_LANES
        ):
            return
        if (probes := parallel.remaining) * probe_seconds > _SHORTEST_LATE_RUN:
            round_, lane = parallel.rounds[0]._replace(probes=probes), parallel.lanes
            run = self._run(round_, lane, lane + 1, UNLIMITED)
            parallel.add_lane(allocation, [run], repeat=False)

    def _run(self, round_: Round, lane: int, lanes: int, limit: int) -> Run:
        options, checkpoint = self.options, self._checkpoint
        assert options.seed is not None
        auto = not options.published
        # `auto` continues from the incumbent. A published algorithm does not, so lane 0 returns to
        # the user's start every k rounds.
        again = not auto and options.start is not None and (round_.number - 1) % options.k == 0
        return Run(
            seed=run_seed(options.seed, round_.number, lane),
            probes=round_.probes,
            quality=round_.quality,
            limit=limit if auto else round_.probes,
            lane=lane,
            lanes=lanes,
            from_start=lane == 0 and (round_.number == 1 or again),
            incumbent=checkpoint.best.point if checkpoint.best else None,
            memory=checkpoint.memories.get(lane),
            proves=not self._claims.refuted,
        )

    def _settle(self, parallel: ParallelRound) -> None:
        """Take in the rounds of a batch in order, as if each had had its own barrier."""
        options = self.options
        counted = list(parallel.counted())
        for round_, lane_results in counted:
            self.probes += sum(outcome.probes for outcome in lane_results)
            for outcome in lane_results:
                self._take(outcome)
            if round_ is counted[-1][0] and (parallel.interrupted or not options.deterministic):
                for found in (*parallel.points(), self._incumbent.found):
                    self._keep(found)
            self.close_round(round_, lane_results, parallel.started)
            self._note(round_, len(lane_results))
            if not parallel.interrupted and self.reason_to_stop() in (
                "stalled",
                "target",
                "unbounded",
            ):
                break
        if self._incumbent.due:
            self.save()

    def _take(self, outcome: LaneResult) -> None:
        """Take in a run's result: its timing, search state, warnings, proof and points."""
        if result := outcome.result:
            self._checkpoint.time(result.probes, result.seconds)
            if result.memory is not None:
                self._checkpoint.memories[outcome.lane] = result.memory
            for warning in result.warnings:
                self.warn(warning)
            if result.proof:
                self._claims.take(result.proof)
                self._check_bound()
            if self.options.algorithm == "local" and not result.halted:
                self._stalled, self._converged = True, result.converged
            self._keep(result.found)
            for other in result.others:
                self._keep(other)
                self._incumbent.note(other)

    def _keep(self, found: Found | None) -> None:
        """Offer a point to the checkpoint and, if it is better there, to the incumbent."""
        if found and self._checkpoint.offer(found, self.options.tolerance):
            self._incumbent.offer(found, self.elapsed, self.probes)
            if self.options.deterministic:
                self._incumbent.prefer(found)
            self._check_bound()

    def _note(self, round_: Round, lanes: int) -> None:
        """Record the round that the job's `progress` shows."""
        self._latest = {
            "round": round_.number,
            "run_probes": round_.probes,
            "quality_target": in_user_sense(round_.quality, self.sense),
            "lanes": lanes,
        }

    def show(self, found: Found) -> None:
        self._incumbent.offer(found, self.elapsed, self._live_probes)
        self._check_bound()
        if self._incumbent.due:
            self.save()

    def cutoff(self) -> Rank | None:
        return self._incumbent.rank

    def fit(self, run: Run) -> Run:
        """Return the run, shortened if it no longer fits in the time that is left.

        This can happen to a run that has waited for a worker, or that is being repeated.
        """
        room = Allowance(self._seconds_left, probe_seconds=self._checkpoint.probe_seconds).longest
        return run if run.probes <= 1.05 * room else dataclasses.replace(run, probes=int(room) + 1)

    def interrupt(self) -> bool:
        if self._parallel:
            self._parallel.interrupt()
        return self._parallel is not None

    @property
    def _live_probes(self) -> int:
        return self.probes + (self._parallel.probes if self._parallel else 0)

    def open_rounds(self) -> list[Json]:
        rounds = self._parallel.open_rounds() if self._parallel else []
        return [self._round_record(*round_) for round_ in rounds]

    def describe(self) -> Json:
        calls = self.call_queue.made if self._counts_calls else None
        progress = {"probes": self._live_probes, "calls": calls, **self._latest}
        proved = {"bound": self._bound, "gap": self._claims.shown_gap(), "conflict": self._conflict}
        return {
            "status": self._status,
            "progress": progress,
            "incumbent": self._incumbent.score,
            **proved,
        }

    def view(self) -> Json:
        view = super().view()
        if view["incumbent"]:
            view["incumbent"] = {**view["incumbent"], "x": self._incumbent.x}
        return view

    @classmethod
    def completed(cls, summary: Json) -> Json:
        return with_status({**summary, **{k: summary.get(k, v) for k, v in _ADDED.items()}})

    @classmethod
    def recall(cls, store: Store, entry: StoredTask) -> Json:
        return {**super().recall(store, entry), "incumbent": stored_incumbent(store, entry)}

    def snapshot(self) -> Json:
        return self._checkpoint.dump(exact=self.options.deterministic)

    def restore(self, saved: Json) -> None:
        self._checkpoint = JobCheckpoint.load(saved)
        self._claims.cost = self._incumbent.cost
        self._note_stall()
        if not self.options.deterministic:
            self._checkpoint.best = self._incumbent.found

    def write(self) -> None:
        self._incumbent.write()
        self.store.add_rounds(self.number, self._rounds)

    def written(self) -> None:
        self._incumbent.written()
        self._rounds.clear()
