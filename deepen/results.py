"""The service's answers as typed objects. `model_dump()` turns any of them into plain data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, PrivateAttr

from deepen import summary
from deepen.answers import (
    Answer,
    Constraint,
    Incumbent,
    JobProgress,
    JobState,
    Progress,
    Resource,
    ScheduledTask,
    Score,
    Status,
    Task,
    status_without_gap,
)
from deepen.gantt import plot_schedule
from deepen.history import History, plot, plot_front
from deepen.plain import is_model

if TYPE_CHECKING:
    from deepen.modelling.constraints import ModelConstraint

__all__ = [
    "Answer",
    "Call",
    "Constraint",
    "CurvePoint",
    "Description",
    "Estimate",
    "Improvement",
    "Incumbent",
    "Job",
    "JobProgress",
    "Pool",
    "Prediction",
    "Profile",
    "Progress",
    "Report",
    "Resource",
    "ScheduledTask",
    "Score",
    "Solution",
    "Status",
    "Task",
    "User",
    "Worker",
    "status_without_gap",
]


class Improvement(Score):
    """The score of a point that became a job's incumbent. `number` gives its place in order."""

    number: int


class Solution(Answer):
    """One of the distinct feasible points that a job has kept, or one point of its front."""

    objective: float
    objectives: list[float] | None = None  # if there are several, all of them in the order of rank
    feasible: bool
    max_violation: float
    x: dict[str, Any]


class Call(Answer):
    """One evaluation of a function. Until it is answered, it has neither outputs nor an error."""

    number: int
    function: str
    arguments: list[Any]
    outputs: list[float | None] | None
    error: str | None
    seconds: float | None
    point: list[float]  # the value of every variable, in order, when the call was requested


def constraints_in(problem: Any) -> frozenset[int] | None:
    """Return the identities of a `Model`'s constraints, or None for any other kind of problem."""
    if not is_model(problem):
        return None
    return frozenset(each.identity for each in problem.constraints.values())


class Job(JobState):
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
        goals: The name and the sense of each objective, if there are several.
        front_size: The number of points of the front so far, if the job asks for a front.
        lists: The names of the variables of the type `lists`.
        has_resources: Whether the problem uses `no_overlap` or `cumulative`.
    """

    _calls: History = PrivateAttr(default_factory=History)
    _history: History = PrivateAttr(default_factory=History)
    _solutions: History = PrivateAttr(default_factory=History)
    _front: History = PrivateAttr(default_factory=History)
    _resources: History = PrivateAttr(default_factory=History)  # of a service's job
    # For a scenario of a batch, one record with the constraints and duals of its point.
    _explanation: History = PrivateAttr(default_factory=History)
    _rows: dict[str, Constraint] = PrivateAttr(default_factory=dict)  # the incumbent's, by name
    # If a `Model` was solved, the identities of the constraints that it had at that time.
    _solved: frozenset[int] | None = PrivateAttr(default=None)

    def solutions(self) -> list[Solution]:
        """Return the best feasible points that differ from each other, best first."""
        return [Solution.model_validate(record) for record in self._solutions.records()]

    def front(self) -> list[Solution]:
        """Return the points of the Pareto front, ordered by the first objective."""
        if not self.options.get("front"):
            raise ValueError("this job has no front. Ask for one, as in deepen.solve(m, front=100)")
        return [Solution.model_validate(record) for record in self._front.records()]

    def calls(self) -> list[Call]:
        """Return the job's stored function calls. Another job can reuse them as option `calls`."""
        return [Call.model_validate(record) for record in self._calls.records()]

    def value(self, expression: Any, point: Solution | None = None) -> Any:
        """Return an expression's value at the incumbent, as an array or as one number.

        An expression of labelled variables gives a Series or a DataFrame, and a choice its name.

        Args:
            expression: Any expression of the variables of the job's `Model`.
            point: One of the job's `solutions` or of its `front`, in place of the incumbent.
        """
        from deepen.modelling.complex_numbers import ComplexExpression
        from deepen.modelling.symbols import evaluate

        if isinstance(expression, str):
            raise TypeError(f"job.value takes an expression: write job.value(m[{expression!r}])")
        if not self.incumbent or not self.x:
            raise ValueError(f"this job has no point. {summary.effort(self)}")
        at = point.x if point else self.x, self.incumbent.labels, self.options.get("data")
        if isinstance(expression, ComplexExpression):
            real, imag = (evaluate(p, *at) for p in (expression.real, expression.imag))
            return real + 1j * imag
        return evaluate(expression, *at)

    def dual(self, constraint: ModelConstraint | str) -> Any:
        """Return the objective's change for each unit that is added to a constraint's right side.

        The result has the constraint's shape and labels. It is NaN where there is no dual.

        Args:
            constraint: What `Model.add` returned, or the name of one row.
        """
        return self._of_rows(constraint, "dual")

    def violation(self, constraint: ModelConstraint | str) -> Any:
        """Return how far the incumbent is from meeting a constraint, which is 0 where it holds.

        The result has the constraint's shape and labels.

        Args:
            constraint: What `Model.add` returned, or the name of one row.
        """
        return self._of_rows(constraint, "violation")

    def reduced_cost(self, variable: Any) -> Any:
        """Return the objective's change for each unit by which a variable's active bound rises.

        The result has the variable's shape and labels. It is 0 for a member between its bounds, and
        NaN where there is no such number, as for an integer.

        Args:
            variable: A variable of the job's `Model`, or some of its members.
        """
        from deepen.modelling.editing import picked_from

        return picked_from(variable, self._explained().reduced_costs, self.x or {})

    def covariance(self, residuals: Any, parameters: Any, *, absolute_sigma: bool = False) -> Any:
        """Return the covariance matrix of the parameters of a least-squares fit.

        A `DeepenWarning` names a parameter that is at a bound, or that the data cannot determine.

        Args:
            residuals: The expression whose squares were summed in the objective.
            parameters: A variable, a list of variables, or any expression of them.
            absolute_sigma: Whether each residual is already divided by its known standard
                deviation. By default their common deviation is estimated from the fit.
        """
        from deepen.covariance import covariance_as_answer

        return covariance_as_answer(self._for_covariance(), residuals, parameters, absolute_sigma)

    def standard_error(
        self, residuals: Any, parameters: Any, *, absolute_sigma: bool = False
    ) -> Any:
        """Return the standard errors of a least-squares fit, in the shape of `parameters`.

        Args:
            residuals: The expression whose squares were summed in the objective.
            parameters: A variable, a list of variables, or any expression of them.
            absolute_sigma: As for `covariance`.
        """
        from deepen.covariance import standard_error

        return standard_error(self._for_covariance(), residuals, parameters, absolute_sigma)

    def _for_covariance(self) -> Job:
        return self.model_copy(update={"incumbent": self._explained(required=False)})

    def _explained(self, required: bool = True) -> Incumbent:
        """Return the incumbent with its constraints and duals, if they can be had."""
        if self.incumbent is None:
            raise ValueError(f"this job has no point. {summary.effort(self)}")
        for more in self._explanation.records():
            return Incumbent.model_validate(self.incumbent.model_dump() | more)
        if required and "constraints" not in self.incumbent.model_fields_set:
            raise ValueError(
                "this job holds no constraints. Those of a service's job come with Client.solve "
                "and Client.explained"
            )
        return self.incumbent

    def _of_rows(self, constraint: ModelConstraint | str, field: str) -> Any:
        from deepen.modelling.constraints import ModelConstraint, value_of_row

        if not isinstance(constraint, ModelConstraint | str):
            raise TypeError(f"job.{field} takes what m.add returned, or the name of a row")
        self._rows = self._rows or {row.name: row for row in self._explained().constraints}
        if self._solved is not None and isinstance(constraint, ModelConstraint):
            constraint.check_among(self._solved)
        if not isinstance(constraint, str):
            return constraint.values(self._rows, field)
        if constraint not in self._rows:
            raise ValueError(
                f"this job has no row {constraint!r}. For a constraint with several rows, "
                f"give m.constraints[{constraint!r}]"
            )
        return value_of_row(self._rows, constraint, field)

    def resources(self) -> list[Resource]:
        """Return each `no_overlap` and `cumulative` with its tasks at the incumbent.

        For a job that was still running, this may be a later incumbent than the one in `x`.
        """
        if not self.has_resources or self.incumbent is None:
            return []
        held = self._explained(required=False).resources
        return held or [Resource.model_validate(record) for record in self._resources.records()]

    def plot(
        self, axes: Any = None, kind: Literal["history", "front", "schedule"] | None = None
    ) -> Any:
        """Draw the job's front, its schedule or its history with matplotlib. Return the axes.

        Args:
            axes: The matplotlib axes to draw on. By default a new figure is made.
            kind: "front" is the Pareto front. "schedule" is a Gantt chart with the load of each
                resource. "history" is the objective against time. The default is the first of
                these that the job has.
        """
        if kind not in (None, "history", "front", "schedule"):
            raise ValueError(f"kind is 'history', 'front' or 'schedule', not {kind!r}")
        if kind in (None, "front") and self.options.get("front"):
            return plot_front(self, self._front.records(), axes)
        if kind in (None, "schedule") and (resources := self.resources()):
            return plot_schedule(self.name, resources, axes)
        if kind in ("front", "schedule"):
            raise ValueError(f"this job has no {kind} to draw")
        return plot(self, self._history.records(), axes)

    def __getstate__(self) -> dict[Any, Any]:
        """Return what a pickle holds, with the records that cost the most to make again."""
        state = super().__getstate__()
        names = "_calls", "_explanation", *(["_front"] if self.options.get("front") else [])
        own = {name: getattr(self, name).fetched() for name in names}
        return state | {"__pydantic_private__": state["__pydantic_private__"] | own}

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
    variables: int  # those of the type `lists` are counted under `lists` and `items` instead
    continuous: int
    discrete: int
    constraints: int
    equalities: int
    nodes: int
    warnings: list[str]
    lists: int = 0
    items: int = 0  # that the lists can hold
    resources: int = 0  # the number of `no_overlap` and `cumulative` constraints
    bound: float | None = None  # the bound that follows from the variables' bounds alone
    conflict: list[str] | None = None


class Worker(Answer):
    """One worker of a service, and what it is doing."""

    id: str | int
    node: str | None
    pid: int | None
    state: str
    job: str | None  # the id of its task, if the user may see that task
    kind: str | None = None  # of that task: "job", "batch" or "profile"
    doing: str | None = None  # the kind of search, as last reported


class Pool(Answer):
    """The workers of a service."""

    count: int
    range: tuple[int, int] | None = None  # the least and the most, if the pool follows the demand
    workers: list[Worker]


class User(Answer):
    """A user of a service. `token` is given only when it is new."""

    name: str
    admin: bool
    created: str | None = None
    token: str | None = Field(None, repr=False)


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
    probes: Estimate | None = None  # that one worker needs to reach the target with such runs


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
    advice: str | None = None  # one sentence on how many workers to rent, and for which job


class Profile(Task):
    """A measurement of how often runs reach a target, which predicts the time on more workers.

    Attributes:
        report: The measurements and predictions so far, or None.
    """

    report: Report | None = None
