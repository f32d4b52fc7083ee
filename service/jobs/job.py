"""A job: what it has found and proved, when it stops, and which driver does its search."""

from __future__ import annotations

import collections
import math
import time
from typing import cast

import numpy as np

from deepen import text
from deepen.results import Status
from problems.errors import Infeasible
from scheduler.schedules import Round
from scheduler.stall import IDLE_ROUNDS, Stall
from service.intake.calls import external_names
from service.intake.names import row_names
from service.intake.options import JobOptions
from service.jobs import earlier, reasons
from service.jobs.calls.call_queue import CallQueue
from service.jobs.checkpoint import JobCheckpoint
from service.jobs.drivers.barrier import BarrierDriver
from service.jobs.drivers.cooperative import CooperativeDriver
from service.jobs.drivers.divided import FEWEST_VARIABLES, DividedDriver
from service.jobs.drivers.front import FrontDriver
from service.jobs.drivers.protocol import Driver
from service.jobs.drivers.ranked import RankedDriver
from service.jobs.drivers.surrogate import SurrogateDriver
from service.jobs.incumbent import IncumbentTracker, stored_incumbent
from service.jobs.round import LaneResult, in_user_sense, round_record
from service.jobs.solve_rules import schedule_for
from service.jobs.stored_front import FrontTracker
from service.jobs.task import ManagedTask, Read
from service.storage.store import KEPT_ROUNDS, Json, Store, StoredTask
from workers.pool.allocation import Allocation
from workers.runtime.claims import Claims
from workers.runtime.messages import Found
from workers.search.contract import Proof

_LIMITS = ("time_limit", "probe_limit", "call_limit", "stalled")
_BOUND_NOTE_GROWTH = 1.3  # a better bound is logged once the elapsed time has grown by this factor


class Job(ManagedTask[JobOptions]):
    """The solving of one problem: its schedule, its incumbent, its bound and its calls.

    The job is the `DriverHost` of its driver, which sends the work to the workers.
    """

    kind = "job"
    plural = "jobs"
    Options = JobOptions
    stop_reasons = (*ManagedTask.stop_reasons, "target", "stalled", "unbounded", "call_limit")

    def __init__(
        self, store: Store, entry: StoredTask, options: JobOptions, variables: int
    ) -> None:
        entry = entry._replace(summary=earlier.with_added_fields(entry.summary))
        super().__init__(store, entry, options, variables)
        self.schedule = schedule_for(options, self.sense, variables)
        self.goals: list[Json] = entry.summary.get("goals", [])
        self.front = FrontTracker(store, entry)
        self._status_of_several = "feasible"  # as the driver for several objectives has judged it
        self.incumbent = IncumbentTracker(store, entry, self.sense, options.tolerance)
        self.checkpoint = JobCheckpoint()
        self._stalled, self._stall = False, Stall()
        self._converged = False  # whether the algorithm `local` has converged
        self._noted_bound: tuple[float | None, float] = None, 0.0  # and when it was logged
        self._conflict: list[str] | None = None
        self._latest: Json = {"round": 0, "run_probes": None, "quality_target": None, "lanes": 0}
        self._latest.update(
            (k, v) for k, v in entry.summary["progress"].items() if k in self._latest
        )
        self.functions: Json = entry.summary.get("functions", {})
        self.call_queue = CallQueue(store, entry.number, self.functions, options.call_timeout)
        self._external = external_names(self.functions)
        self._rounds: collections.deque[Json] = collections.deque(maxlen=KEPT_ROUNDS)  # unsaved
        self._has_lists = bool(entry.summary["lists"])
        self._driver = self._first_driver()

    def _first_driver(self) -> Driver:
        """Return the driver that the job's functions, options and stored calls ask for."""
        options = self.options
        if self.goals:
            return (FrontDriver if options.front else RankedDriver)(self)
        if self._external or options.counting or self.call_queue.calls:
            return SurrogateDriver(self, self.call_queue)
        is_large = self._has_lists and self.variables >= FEWEST_VARIABLES
        if is_large and options.algorithm == "auto" and options.schedule == "cooperative":
            return DividedDriver(self)
        if options.schedule == "cooperative" and not options.deterministic:
            return CooperativeDriver(self)
        return BarrierDriver(self)

    @property
    def wanted_workers(self) -> int | None:
        """Return the workers to ask for. If clients make all calls, one is enough to plan them."""
        only_plans = self._external and len(self._external) == len(self.functions)
        return 1 if only_plans else self.options.workers

    async def work(self, allocation: Allocation) -> str:
        """Run the driver. A new job whose plug-ins prove expensive gets the surrogate driver."""
        options = self.options
        may_switch = self.functions and options.algorithm == "auto" and not options.deterministic
        if may_switch and self._driver.calls is None and not (self.probes or self.goals):
            surrogate = SurrogateDriver(self, self.call_queue)
            if await surrogate.is_worthwhile(allocation):
                self._driver = surrogate
        return await self._driver.run(allocation)

    @property
    def has_last_results(self) -> bool:
        return isinstance(self._driver, SurrogateDriver) and self._driver.has_unstudied_answers

    async def take_last_results(self, read: Read, payload: bytes) -> None:
        assert isinstance(self._driver, SurrogateDriver)
        await self._driver.study_last_answers(read, payload)

    def end(self, reason: str, error: str | None = None) -> None:
        """Add the warnings that explain the outcome, and end the job."""
        if self.incumbent.found is None and reason not in ("cancelled", "error", "infeasible"):
            tried = self.probes or (self._external and self.call_queue.earlier)
            untried = reasons.NO_CALL if self._external else reasons.NO_TIME
            self.warn(reasons.why_undefined(self.incumbent.names.lists) if tried else untried)
        elif self.options.deterministic and reason == "time_limit":
            self.warn(reasons.NOT_REPEATABLE)
        claims = self._claims
        if reason == "unbounded":
            error = reasons.why_unbounded(self.incumbent.names.of(claims.unbounded_variables))
        elif self._misses_target and claims.bound > self.schedule.target:
            self.warn("The target lies beyond the proven bound, so no point can reach it")
        elif reason in _LIMITS and (worst := self.incumbent.most_violated()):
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
        return self.checkpoint.claims

    @property
    def bound_was_false(self) -> bool:
        return self._claims.refuted

    def _check_bound(self) -> None:
        """Check that the best point does not refute the bound. Call this when either changes."""
        claims, found = self._claims, self.incumbent.found
        if found and self.incumbent.cost < claims.cost:
            claims.cost, claims.assessment = self.incumbent.cost, found.assessment
        if (false := claims.drop_if_false(self.id)) is not None:
            self.warn(reasons.why_refuted(self.sense * false, self.sense * claims.cost))
        noted, when = self._noted_bound
        if (bound := self._bound) not in (
            None,
            noted,
        ) and self.elapsed >= _BOUND_NOTE_GROWTH * when:
            self._noted_bound = bound, self.elapsed
            self.note(f"The proven bound is {text.number(bound)}.")

    @property
    def _misses_target(self) -> bool:
        """Return whether the job has a target, and a feasible point that falls short of it."""
        return math.inf > self._claims.cost > self.schedule.target > -math.inf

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
        if self.goals:
            return cast(Status, self._status_of_several)
        if self._claims.is_optimal(self.options.gap):
            return "optimal"
        return "locally_optimal" if self._converged else "feasible"

    def reason_to_stop(self) -> str | None:
        """Return the reason why the job should stop now, or None if it should continue."""
        claims = self._claims
        if self._driver.reached_target:
            return "target"
        if claims.end_job(self.options.gap, self.schedule.target):
            # If the user gave a target, the reason `target` must mean that it was reached.
            return "stalled" if self._misses_target else "target"
        if claims.unbounded_variables:
            return "unbounded"
        if self.stopping or not self.time_left:
            return self.stopping or "time_limit"
        if self._driver.out_of_probes:
            return "probe_limit"
        return "stalled" if self._stalled else None

    def _note_stall(self) -> None:
        """Check whether the job has stalled.

        Once it has, it stays stalled, whatever the rounds that are still open go on to find.
        """
        checkpoint, options = self.checkpoint, self.options
        self._stalled |= checkpoint.idle >= IDLE_ROUNDS
        if options.stop_on_stall and options.published:
            self._stalled |= self.schedule.stalled(checkpoint.state)
        elif options.stop_on_stall:
            self._stall.note(self.incumbent.rank or (math.inf, math.inf), self.probes)
            depth = max(checkpoint.state.rounds, checkpoint.state.step) // options.k
            self._stalled |= self._stall.has_stalled(self.probes, depth)

    def close_round(self, round_: Round, outcomes: list[LaneResult], began: float) -> None:
        """Record a round whose runs have all ended, and advance the schedule."""
        self.checkpoint.advance(self.schedule, round_, outcomes, self.options.tolerance)
        self._rounds.append(self._round_record(round_, outcomes, began))
        self._note_stall()

    def _round_record(self, round_: Round, outcomes: list[LaneResult], began: float) -> Json:
        zero = time.monotonic() - self.elapsed
        return {**round_record(round_, outcomes, self.sense, began, zero), "bound": self._bound}

    def take(self, outcome: LaneResult) -> None:
        """Take in a run's result: its timing, search state, warnings, proof and points."""
        if result := outcome.result:
            self.checkpoint.time(result.probes, result.seconds)
            if result.memory is not None:
                self.checkpoint.memories[outcome.lane] = result.memory
            for warning in result.warnings:
                self.warn(warning)
            if result.proof:
                self._claims.take(result.proof)
                self._check_bound()
            if self.options.algorithm == "local" and not result.halted:
                self._stalled, self._converged = True, result.converged
            self.keep(result.found)
            for other in result.others:
                self.keep(other)
                self.incumbent.note(other)

    def keep(self, found: Found | None) -> None:
        """Save a point in the job's restart state, if it beats the best point there.

        In that case, also offer it as the incumbent, which is the best point that clients see.
        """
        if found and self.checkpoint.offer(found, self.options.tolerance):
            self.incumbent.offer(found, self.elapsed, self.probes)
            if self.options.deterministic:
                self.incumbent.prefer(found)
            self._check_bound()

    def show_round(self, round_: Round, lanes: int) -> None:
        """Make this the round that the job's `progress` shows."""
        self._latest = {
            "round": round_.number,
            "run_probes": round_.probes,
            "quality_target": in_user_sense(round_.quality, self.sense),
            "lanes": lanes,
        }

    def show(self, found: Found) -> None:
        """Offer the incumbent a point from a run in progress. The checkpoint does not change."""
        self.incumbent.offer(found, self.elapsed, self._live_probes)
        self._check_bound()
        self.save_improvement()

    def show_among_several(self, found: Found | None, bound: float, status: str) -> None:
        """Show this point, the first objective's bound, and the status of a feasible answer."""
        shown, claims = self.incumbent.found, self._claims
        if found and not (shown and np.array_equal(shown.point.x, found.point.x)):
            self.incumbent.replace(found, self.elapsed, self.probes)
            claims.cost = math.inf  # the new point may be worse in the first objective
        claims.take(Proof(bound))
        self._status_of_several = status
        self._check_bound()

    def save_improvement(self) -> None:
        """Save the job if its incumbent has changed since the last save."""
        if self.incumbent.due:
            self.save()

    def interrupt(self) -> bool:
        return self._driver.interrupt()

    @property
    def _live_probes(self) -> int:
        return self.probes + self._driver.running_probes

    def open_rounds(self) -> list[Json]:
        return [self._round_record(*round_) for round_ in self._driver.open_rounds()]

    def describe(self) -> Json:
        progress = {"probes": self._live_probes, "calls": self._driver.calls, **self._latest}
        proved = {"bound": self._bound, "gap": self._claims.shown_gap(), "conflict": self._conflict}
        return {
            "status": self._status,
            "progress": progress,
            "incumbent": self.incumbent.score,
            **proved,
            "front_size": len(self.front.points) if self.options.front else None,
        }

    def view(self) -> Json:
        view = super().view()
        if view["incumbent"]:
            view["incumbent"] = view["incumbent"] | self.incumbent.point
        return view

    @classmethod
    def completed(cls, summary: Json) -> Json:
        return earlier.completed(summary)

    @classmethod
    def recall(cls, store: Store, entry: StoredTask) -> Json:
        return {**super().recall(store, entry), "incumbent": stored_incumbent(store, entry)}

    def snapshot(self) -> Json:
        return self.checkpoint.dump(exact=self.options.deterministic)

    def restore(self, saved: Json) -> None:
        self.checkpoint = JobCheckpoint.load(saved)
        self._claims.cost = self.incumbent.cost
        self._note_stall()
        if not self.options.deterministic:
            self.checkpoint.best = self.incumbent.found

    def write(self) -> None:
        self.incumbent.write()
        self.front.write()
        self.store.add_rounds(self.number, self._rounds)

    def written(self) -> None:
        self.incumbent.written()
        self.front.written()
        self._rounds.clear()
