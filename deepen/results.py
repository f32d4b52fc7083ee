"""The service's answers, typed. `model_dump()` gives any of them back as plain data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, cast

from pydantic import BaseModel, ConfigDict, PrivateAttr, model_validator

from deepen import summary
from deepen.history import History, plot

Status = Literal["optimal", "locally_optimal", "feasible", "infeasible", "unbounded", "unknown"]


class Answer(BaseModel):
    # Unknown fields are kept, so that a newer service breaks no older client.
    model_config = ConfigDict(frozen=True, extra="allow", defer_build=True)


class Score(Answer):
    """How good a point is, and when it was found."""

    objective: float
    feasible: bool
    max_violation: float
    elapsed: float
    probes: int
    kind: str | None = None  # of the search that found it


class Improvement(Score):
    number: int


class Constraint(Answer):
    name: str
    value: float | None
    lower: float | None
    upper: float | None
    violation: float | None
    left: float | None = None  # the sides as written
    right: float | None = None
    dual: float | None = None  # the objective's change for each unit added to the right side


class Solution(Answer):
    objective: float
    feasible: bool
    max_violation: float
    x: dict[str, Any]


class Incumbent(Score):
    """The best feasible point or, until there is one, the least violating point."""

    x: dict[str, Any] = {}  # empty in a list of jobs
    constraints: list[Constraint] = []  # filled by `solve` and `Client.incumbent`
    definitions: dict[str, Any] = {}  # likewise


class Call(Answer):
    """One evaluation of a function. While it is open it has neither outputs nor an error."""

    number: int
    function: str
    arguments: list[Any]
    outputs: list[float | None] | None
    error: str | None
    seconds: float | None
    point: list[float]  # the value of every variable, in order, at which it was asked for


class Progress(Answer):
    elapsed: float
    probes: int


class JobProgress(Progress):
    round: int | None = None
    run_probes: int | None = None
    quality_target: float | None = None
    lanes: int | None = None
    calls: int | None = None  # answered, where the job counts them


class Task(Answer):
    """What jobs and profiles have in common."""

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
        return self.state not in ("queued", "running")


class _Verdict(Answer):
    """A class of its own, so that the status is a job's first field."""

    status: Status  # what is known of the answer at this moment


def status_without_gap(job: Mapping[str, Any]) -> Status:
    """Return the status of a job that an earlier release, which had no such field, has given."""
    reason, best = job.get("stop_reason"), job.get("incumbent")
    if reason in ("infeasible", "unbounded"):
        return cast(Status, reason)
    if not (best and dict(best).get("feasible")):
        return "unknown"
    proved = reason == "target" and job.get("options", {}).get("target") is None
    return "optimal" if proved else "feasible"


class Job(Task, _Verdict):
    progress: JobProgress
    incumbent: Incumbent | None
    bound: float | None = None  # proven: no point has a better objective
    gap: float | None = None  # from the feasible objective to the bound, as a share of the larger
    conflict: list[str] | None = None  # constraints that cannot hold together
    functions: dict[str, dict[str, Any]] = {}  # that the problem calls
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
        """The incumbent's values by name, whether or not it is `feasible`; None without one."""
        return None if self.incumbent is None else self.incumbent.x

    @property
    def objective(self) -> float | None:
        """The incumbent's objective, whether or not it is `feasible`; None without one."""
        return None if self.incumbent is None else self.incumbent.objective

    def solutions(self) -> list[Solution]:
        """The best feasible points that differ from each other, best first."""
        return [Solution.model_validate(record) for record in self._solutions.records()]

    def calls(self) -> list[Call]:
        """Those that it has stored. The option `calls` starts another job with them."""
        return [Call.model_validate(record) for record in self._calls.records()]

    def value(self, expression: Any) -> Any:
        """Any expression of the job's `Model`, at the incumbent: an array, or one number."""
        from deepen.modelling.symbols import evaluate

        if not self.x:
            raise ValueError(f"this job has no point. {summary.effort(self)}")
        return evaluate(expression, self.x)

    def plot(self, axes: Any = None) -> Any:
        """Draw the objective against time, with matplotlib. Returns the axes."""
        return plot(self, self._history.records(), axes)

    def _repr_html_(self) -> str:
        return summary.html(self)

    def __str__(self) -> str:
        return "\n".join(summary.brief(self))

    def __repr__(self) -> str:
        return f"<Job {self.id}, {summary.verdict(self)}; {self.state}>"


class Description(Answer):
    name: str
    sense: Literal["minimize", "maximize"]
    variables: int
    continuous: int
    discrete: int
    constraints: int
    equalities: int
    nodes: int
    warnings: list[str]
    bound: float | None = None  # what the variables' bounds alone prove
    conflict: list[str] | None = None


class Worker(Answer):
    id: str | int
    node: str | None
    pid: int | None
    state: str
    job: str | None
    doing: str | None = None  # the kind of search, as last reported


class Pool(Answer):
    count: int
    workers: list[Worker]


class Estimate(Answer):
    """A figure with its confidence interval. `high` is None where there is no upper bound."""

    value: float
    low: float
    high: float | None


class CurvePoint(Answer):
    """How often runs of one length reached the target."""

    run_probes: int
    runs: int
    successes: int
    reachability: Estimate


class Prediction(Answer):
    """What it takes `workers` to reach the target, with runs of the best length or by deepening."""

    workers: int
    run_probes: Estimate
    probes: Estimate
    seconds: Estimate
    speedup: Estimate
    deepening_probes: Estimate | None
    deepening_seconds: Estimate | None


class Report(Answer):
    runs: int
    successes: int
    confidence: float
    sufficient: bool  # if not, nothing is predicted, and `notes` says why
    notes: list[str]
    curve: list[CurvePoint]
    predictions: list[Prediction]
    worthwhile_workers: Estimate | None


class Profile(Task):
    report: Report | None = None
