"""The service's answers as typed objects. `model_dump()` turns any of them into plain data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, cast

from pydantic import BaseModel, ConfigDict, PrivateAttr, model_validator

from deepen import summary
from deepen.history import History, plot

Status = Literal["optimal", "locally_optimal", "feasible", "infeasible", "unbounded", "unknown"]


class Answer(BaseModel):
    """The base class of all answers. An answer cannot be changed."""

    # Unknown fields are kept, so that a newer service breaks no older client.
    model_config = ConfigDict(frozen=True, extra="allow", defer_build=True)


class Score(Answer):
    """The quality of a point, and the time and work at which it was found."""

    objective: float
    feasible: bool
    max_violation: float
    elapsed: float
    probes: int
    kind: str | None = None  # the heuristic that found the point


class Improvement(Score):
    """The score of a point that became a job's incumbent. `number` gives its place in order."""

    number: int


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


class Solution(Answer):
    """One of the distinct feasible points that a job has kept."""

    objective: float
    feasible: bool
    max_violation: float
    x: dict[str, Any]


class Incumbent(Score):
    """A job's best feasible point or, until there is one, its least violating point.

    Attributes:
        x: The value of each variable, by name. It is empty in a list of jobs.
        constraints: Each row's value, violation and dual. `solve` and `Client.incumbent` fill it
            in.
        definitions: The value of each named expression. It is filled in with `constraints`.
    """

    x: dict[str, Any] = {}
    constraints: list[Constraint] = []
    definitions: dict[str, Any] = {}


class Call(Answer):
    """One evaluation of a function. Until it is answered, it has neither outputs nor an error."""

    number: int
    function: str
    arguments: list[Any]
    outputs: list[float | None] | None
    error: str | None
    seconds: float | None
    point: list[float]  # the value of every variable, in order, when the call was requested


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
    """The fields that jobs and profiles have in common."""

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


class Job(Task, _Verdict):
    """A problem that was submitted for solving, with its state and answer when it was fetched.

    Attributes:
        status: What is known of the answer, such as "optimal" or "feasible".
        state: Whether the job is queued or running, or how it has ended.
        progress: The time and the work spent so far.
        incumbent: The best point so far, or None.
        bound: No feasible point has a better objective than this. It is proved.
        gap: The distance from the feasible objective to the bound, as a share of the larger of
            them.
        conflict: The names of constraints that cannot hold together.
        functions: The functions that the problem calls, by name.
    """

    progress: JobProgress
    incumbent: Incumbent | None
    bound: float | None = None
    gap: float | None = None
    conflict: list[str] | None = None
    functions: dict[str, dict[str, Any]] = {}
    _calls: History = PrivateAttr(default_factory=History)
    _history: History = PrivateAttr(default_factory=History)
    _solutions: History = PrivateAttr(default_factory=History)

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

    def solutions(self) -> list[Solution]:
        """Return the best feasible points that differ from each other, best first."""
        return [Solution.model_validate(record) for record in self._solutions.records()]

    def calls(self) -> list[Call]:
        """Return the job's stored function calls. Another job can reuse them as option `calls`."""
        return [Call.model_validate(record) for record in self._calls.records()]

    def value(self, expression: Any) -> Any:
        """Return an expression's value at the incumbent, as an array or as one number.

        Args:
            expression: Any expression of the variables of the job's `Model`.
        """
        from deepen.modelling.symbols import evaluate

        if not self.x:
            raise ValueError(f"this job has no point. {summary.effort(self)}")
        return evaluate(expression, self.x)

    def plot(self, axes: Any = None) -> Any:
        """Draw the objective against time with matplotlib, and return the axes.

        Args:
            axes: The matplotlib axes to draw on. By default a new figure is made.
        """
        return plot(self, self._history.records(), axes)

    def _repr_html_(self) -> str:
        return summary.html(self)

    def __str__(self) -> str:
        return "\n".join(summary.brief(self))

    def __repr__(self) -> str:
        return f"<Job {self.id}, {summary.verdict(self)}; {self.state}>"


class Description(Answer):
    """The size of a problem and its warnings, as `Client.check` reports them."""

    name: str
    sense: Literal["minimize", "maximize"]
    variables: int
    continuous: int
    discrete: int
    constraints: int
    equalities: int
    nodes: int
    warnings: list[str]
    bound: float | None = None  # the bound that follows from the variables' bounds alone
    conflict: list[str] | None = None


class Worker(Answer):
    """One worker of a service, and what it is doing."""

    id: str | int
    node: str | None
    pid: int | None
    state: str
    job: str | None
    doing: str | None = None  # the kind of search, as last reported


class Pool(Answer):
    """The workers of a service."""

    count: int
    workers: list[Worker]


class Estimate(Answer):
    """A value with its confidence interval. `high` is None where there is no upper bound."""

    value: float
    low: float
    high: float | None


class CurvePoint(Answer):
    """A count of how often runs of one length reached the target."""

    run_probes: int
    runs: int
    successes: int
    reachability: Estimate


class Prediction(Answer):
    """The predicted probes and seconds that one number of workers needs to reach the target.

    The fields that begin with `deepening_` are for iterative deepening. The others are for a fixed
    schedule with the best run length, `run_probes`.
    """

    workers: int
    run_probes: Estimate
    probes: Estimate
    seconds: Estimate
    speedup: Estimate
    deepening_probes: Estimate | None
    deepening_seconds: Estimate | None


class Report(Answer):
    """The measurements of a profile, and the predictions that follow from them."""

    runs: int
    successes: int
    confidence: float
    sufficient: bool  # if false, nothing is predicted, and `notes` says why
    notes: list[str]
    curve: list[CurvePoint]
    predictions: list[Prediction]
    worthwhile_workers: Estimate | None


class Profile(Task):
    """A measurement of how often runs reach a target, which predicts the time on more workers.

    Attributes:
        report: The measurements and predictions so far, or None.
    """

    report: Report | None = None
