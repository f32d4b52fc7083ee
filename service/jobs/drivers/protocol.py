"""What a job needs from its driver, and what a driver needs from its job."""

from __future__ import annotations

from typing import Protocol

from scheduler.schedules import Round, Schedule
from service.intake.options import JobOptions
from service.jobs.checkpoint import JobCheckpoint
from service.jobs.incumbent import IncumbentTracker
from service.jobs.round import LaneResult
from service.jobs.stored_front import FrontTracker
from service.storage.store import Json
from workers.pool.allocation import Allocation
from workers.runtime.messages import Found

# A round that has not ended, its lanes' results so far, and its start by the monotonic clock.
OpenRound = tuple[Round, list[LaneResult], float]


class Driver(Protocol):
    """The part of a job that decides which work to send to the workers, and when.

    A job has a driver from its creation, so every member must also work before and after `run`.
    Only the event loop may use a driver.
    """

    async def run(self, allocation: Allocation) -> str:
        """Keep the workers busy until the job should stop, and return the stop reason."""

    def interrupt(self) -> bool:
        """Ask `run` to return soon, and return whether it will. If not, the job cancels `run`."""

    @property
    def reached_target(self) -> bool:
        """Return whether the job has a point that reaches the user's target, and may end on it."""

    @property
    def out_of_probes(self) -> bool:
        """Return whether the job must stop now because of its limit on probes."""

    @property
    def running_probes(self) -> int:
        """Return the probes of the runs in progress, which the job has not counted yet."""

    @property
    def calls(self) -> int | None:
        """Return how many calls have been answered, or None if this driver counts no calls."""

    def open_rounds(self) -> list[OpenRound]:
        """Return the rounds in progress, oldest first."""


class DriverHost(Protocol):
    """A job as its driver sees it. The job owns all state that is saved or shown to clients."""

    options: JobOptions
    variables: int
    schedule: Schedule
    checkpoint: JobCheckpoint
    incumbent: IncumbentTracker
    goals: list[Json]  # the name, sense and allowed losses of each of several objectives
    front: FrontTracker
    probes: int  # of the runs that have ended; the driver keeps this count up to date

    @property
    def time_left(self) -> float: ...

    def reason_to_stop(self) -> str | None:
        """Return the reason why the job should stop now, or None if it should continue."""

    def show(self, found: Found) -> None:
        """Offer the incumbent a point from a run in progress. The checkpoint does not change."""

    def show_among_several(self, found: Found | None, bound: float, status: str) -> None:
        """Show this point, the bound of the first objective, and the status of a feasible answer.

        Only a driver for several objectives can judge which point is best.
        """

    def keep(self, found: Found | None) -> None:
        """Save a point in the job's restart state, if it beats the best point there.

        In that case, also offer it as the incumbent, which is the best point that clients see.
        """

    def take(self, outcome: LaneResult) -> None:
        """Take in a run's result: its timing, search state, warnings, proof and points."""

    def show_round(self, round_: Round, lanes: int) -> None:
        """Make this the round that the job's `progress` shows."""

    def close_round(self, round_: Round, outcomes: list[LaneResult], began: float) -> None:
        """Record a round whose runs have all ended, and advance the schedule."""

    def save_improvement(self) -> None:
        """Save the job if its incumbent has changed since the last save."""

    def warn(self, message: str) -> None: ...
