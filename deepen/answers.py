"""The fields of a job, as the service sends them. `deepen.results` builds on these types."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, cast

from pydantic import BaseModel, ConfigDict, model_validator

Status = Literal["optimal", "locally_optimal", "feasible", "infeasible", "unbounded", "unknown"]


class Answer(BaseModel):
    """The base class of all answers. An answer cannot be changed."""

    # Unknown fields are kept, so that a newer service breaks no older client.
    model_config = ConfigDict(frozen=True, extra="allow", defer_build=True)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Load a pickle. What an earlier release did not yet have gets its default."""
        super().__setstate__(state)
        blank = self.model_construct()
        for name, default in vars(blank).items():
            vars(self).setdefault(name, default)
        if self.__pydantic_private__ is not None and blank.__pydantic_private__:
            self.__pydantic_private__.update(blank.__pydantic_private__ | self.__pydantic_private__)


class Score(Answer):
    """The quality of a point, and the time and work at which it was found."""

    objective: float
    feasible: bool
    max_violation: float
    elapsed: float
    probes: int
    kind: str | None = None  # the heuristic that found the point
    objectives: list[float] | None = None  # if there are several, all of them in the order of rank


class Goal(Answer):
    """One of a problem's several objectives, with the loss in it that later ones may cause."""

    name: str
    sense: Literal["minimize", "maximize"]
    reltol: float
    abstol: float


class BrokenRule(Answer):
    """A row of a soft constraint that a point breaks: by how much, and at what cost."""

    name: str
    violation: float
    cost: float


class Constraint(Answer):
    """One row of a problem, evaluated at the incumbent."""

    name: str
    value: float | None
    lower: float | None
    upper: float | None
    violation: float | None
    left: float | None = None  # `left` and `right` are the values of the two sides as written
    right: float | None = None
    dual: float | None = None  # the objective's change for each unit added to the right side
    penalty: float | None = None  # for a soft constraint, the price of each unit of violation
    detail: str | None = None  # for a violated row, the lists, items or tasks that are at fault


class ScheduledTask(Answer):
    """One task of a schedule, with the amount of one resource that it uses while it runs."""

    name: str  # of the variable that is its start, or else "task" and its index
    start: float
    length: float
    use: float
    clashes: bool = False  # whether it runs during an overload, or lacks a set-up time

    @property
    def end(self) -> float:
        return self.start + self.length


class Resource(Answer):
    """One `no_overlap` or `cumulative`, with its tasks of positive length in order of start."""

    name: str  # of the constraint
    is_machine: bool  # true for `no_overlap`, whose capacity and uses are 1
    capacity: float | None  # None if it is infinite
    tasks: list[ScheduledTask]


class Incumbent(Score):
    """A job's best feasible point or, until there is one, its least violating point.

    Attributes:
        x: The value of each variable, by name. It is empty in a list of jobs.
        labels: For each variable or definition that has labels, the labels of each of its axes.
        constraints: Each row's value, violation and dual. `solve` and `Client.incumbent` fill it
            in.
        definitions: The value of each named expression. It is filled in with `constraints`.
        reduced_costs: For each variable, in the form of `x`, the objective's change for each unit
            by which the bound that holds it rises. It is filled in with the duals.
        broken: The rows of soft constraints that the point breaks. It is filled in with
            `constraints`.
        left_out: For each variable of the type `lists` that is optional, the items in no list.
        resources: The tasks of each `no_overlap` and `cumulative`. It is filled in with
            `constraints`.
    """

    x: dict[str, Any] = {}
    labels: dict[str, list[list[str]]] = {}
    constraints: list[Constraint] = []
    definitions: dict[str, Any] = {}
    reduced_costs: dict[str, Any] = {}
    broken: list[BrokenRule] = []
    left_out: dict[str, list[int]] = {}
    resources: list[Resource] = []


class Progress(Answer):
    """The seconds and the probes that a job or a profile has spent."""

    elapsed: float
    probes: int


class JobProgress(Progress):
    """The work that a job has done, and the settings of its current round."""

    round: int | None = None
    run_probes: int | None = None
    quality_target: float | None = None
    lanes: int | None = None
    calls: int | None = None  # the number of answered calls, if the job counts calls


class Task(Answer):
    """The fields that jobs, batches and profiles have in common."""

    id: str
    name: str
    sense: Literal["minimize", "maximize"]
    created: str
    state: Literal["queued", "running", "finished", "cancelled", "failed"]
    stop_reason: str | None
    error: str | None
    warnings: list[str]
    options: dict[str, Any]
    progress: Progress
    owner: str | None = None
    tags: dict[str, str] = {}
    started: str | None = None
    ended: str | None = None
    waiting: str | None = None  # why it has no worker now
    queue_position: int | None = None  # from 1, among its owner's tasks that have no worker

    @property
    def done(self) -> bool:
        """Whether the task has ended: it has finished, was cancelled, or has failed."""
        return self.state not in ("queued", "running")


class _Verdict(Answer):
    """A base class that exists only to make `status` the first field of a job."""

    status: Status  # what is known of the answer at this moment


def status_without_gap(job: Mapping[str, Any]) -> Status:
    """Return the status of a job from an earlier release, whose jobs had no `status` field."""
    reason, best = job.get("stop_reason"), job.get("incumbent")
    if reason in ("infeasible", "unbounded"):
        return cast(Status, reason)
    if not (best and dict(best).get("feasible")):
        return "unknown"
    proved = reason == "target" and job.get("options", {}).get("target") is None
    return "optimal" if proved else "feasible"


class JobState(Task, _Verdict):
    """The fields of a job. `Job` describes them, and adds the job's records and its summary."""

    progress: JobProgress
    incumbent: Incumbent | None
    bound: float | None = None
    gap: float | None = None
    conflict: list[str] | None = None
    functions: dict[str, dict[str, Any]] = {}
    goals: list[Goal] = []
    front_size: int | None = None
    permutations: list[str] = []  # the names of the variables that are permutations
    lists: list[str] = []  # the names of the variables of the type `lists`
    has_resources: bool = False  # whether the problem uses `no_overlap` or `cumulative`

    @model_validator(mode="before")
    @classmethod
    def _with_status(cls, job: Any) -> Any:
        old = isinstance(job, Mapping) and "status" not in job
        return {"status": status_without_gap(job), **job} if old else job

    @property
    def feasible(self) -> bool:
        """Whether a feasible point has been found."""
        return self.incumbent is not None and self.incumbent.feasible

    @property
    def x(self) -> dict[str, Any] | None:
        """The incumbent's values by name, even if it is not feasible. None if there is no point."""
        return None if self.incumbent is None else self.incumbent.x

    @property
    def objective(self) -> float | None:
        """The incumbent's objective, even if it is not feasible. None if there is no point."""
        return None if self.incumbent is None else self.incumbent.objective

    @property
    def objectives(self) -> list[float] | None:
        """The incumbent's value of each objective, in the order of rank, or None."""
        best = self.incumbent
        return None if best is None else best.objectives or [best.objective]
