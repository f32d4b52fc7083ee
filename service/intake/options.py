"""What a user may ask of a job."""

from __future__ import annotations

import contextlib
import json
import secrets
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from problems.errors import ProblemError
from problems.spelling import quoted, suggestion
from scheduler.ladder import LONGEST_RUN, first_run
from workers.search.contract import PUBLISHED, Algorithm

_DEFAULT_SECONDS = 60.0
_MOST_TAGS, _LONGEST_TAG = 32, 200


def _number(value: Any) -> Any:
    """Convert text such as "1e6", as YAML and command lines give it, to a number.

    Reject `true` and `false`, which would otherwise count as 1 and 0.
    """
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    if isinstance(value, str):
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                return kind(value)
    return value


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _tags(given: Any) -> Any:
    """Return the tags with each number or truth value as text, or raise `ValueError`."""
    if not isinstance(given, dict) or len(given) > _MOST_TAGS:
        raise ValueError(
            f'must be an object with at most {_MOST_TAGS} texts, as {{"site": "north"}}'
        )
    tags = {k: json.dumps(v) if isinstance(v, int | float) else v for k, v in given.items()}
    for key, value in tags.items():
        if not all(isinstance(part, str) and part.isprintable() for part in (key, value)):
            raise ValueError(f"{quoted(key)} must have one line of text as its name and its value")
        if not key or "=" in key or max(len(key), len(value)) > _LONGEST_TAG:
            raise ValueError(
                f"{quoted(key)} needs a name without '=', and at most {_LONGEST_TAG} characters "
                "in its name and in its value"
            )
    return tags


Tags = Annotated[dict[str, str], BeforeValidator(_tags)]
Name = Annotated[str, Field(max_length=200)]
Numeric, Word = BeforeValidator(_number), BeforeValidator(_word)
Real = Annotated[float, Numeric]
Positive = Annotated[float, Field(gt=0), Numeric]
Count = Annotated[int, Field(ge=1, le=LONGEST_RUN), Numeric]
Insertion = Annotated[Literal["annealing", "deterministic"], Word]


class Strict(BaseModel):
    """A model in which an unknown key is an error, and null stands for the default."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, defer_build=True)

    @classmethod
    def parse(cls, given: dict[str, Any]) -> Self:
        """Return the checked options, or raise `ProblemError` with the option as its field."""
        known = list(cls.model_fields)
        for key in given:
            if key not in known:
                hint = suggestion(key, known, f"Known: {', '.join(known)}")
                raise ProblemError("there is no such option", str(key)[:100], hint=hint)
        try:
            return cls.model_validate({key: v for key, v in given.items() if v is not None})
        except ValidationError as errors:
            error = errors.errors()[0]
            if isinstance(cause := error.get("ctx", {}).get("error"), ProblemError):
                raise cause from None
            reason = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
            reason = "is required" if error["type"] == "missing" else reason
            raise ProblemError(reason, ".".join(map(str, error["loc"][:2]))) from None


class SearchOptions(Strict):
    """The options that jobs, batches and profiles share."""

    name: Name | None = Field(None, description="A label; by default the problem's name.")
    tags: Tags = Field({}, description='Labels to filter by, such as `{"site": "north"}`.')
    priority: Annotated[int, Field(ge=-(10**9), le=10**9), Numeric] = Field(
        0, description="Among one user's jobs, those of a higher priority get the workers first."
    )
    notify: Annotated[str, Field(max_length=2000)] | None = Field(
        None, description="A URL to which the job is posted when it has ended."
    )
    algorithm: Annotated[Algorithm, Word] = Field(
        "auto",
        description="`auto` for the default search, `local` for one local solve, or a published "
        "algorithm: `csa`, `csaga`, `cga` or `dlm`.",
    )
    time_limit: Positive | None = Field(
        None,
        description="The most seconds to run for, without the time in the queue. "
        "By default 60, or no limit if probes or calls are limited.",
    )
    max_probes: Count | None = Field(
        None, description="The most probes (trial moves) to make, summed over all lanes."
    )
    workers: Count | None = Field(
        None, description="The number of parallel lanes. By default a fair share of the workers."
    )
    seed: Annotated[int, Field(ge=0, lt=2**63), Numeric] | None = Field(
        None,
        description="The random seed. By default one is drawn and reported, "
        "or it is 0 for a deterministic job.",
    )
    tolerance: Annotated[float, Field(ge=0), Numeric] = Field(
        1e-6, description="A point is feasible if it violates no constraint by more than this."
    )
    start: dict[str, Any] | None = Field(
        None, description="A point to start from, as `{name: value}`. Variables may be left out."
    )
    data: dict[str, Any] | None = Field(
        None, description="New values for some of the problem's parameters, as `{name: value}`."
    )
    population: Annotated[int, Field(ge=1, le=1000), Numeric] | None = Field(
        None, description="How many candidates a published algorithm keeps."
    )
    multiplier_probes: Annotated[Literal["probabilistic", "greedy"], Word] | None = Field(
        None, description="How a published algorithm proposes multipliers."
    )
    x_insertion: Insertion | None = Field(
        None, description="How a published algorithm accepts a move of the variables."
    )
    multiplier_insertion: Insertion | None = Field(
        None, description="How a published algorithm accepts a move of the multipliers."
    )
    derived: Annotated[Literal["discrete", "mixed"], Word] | None = Field(
        None, description="Put all continuous variables, or every second one, on a fine grid."
    )

    def resolved(self, variables: int, pool: int) -> Self:
        """Return a copy with the defaults that depend on the problem, the pool or chance.

        `variables` is the number of variables, and `pool` is the number of workers.
        """
        return self.model_copy(
            update={
                "seed": secrets.randbits(31) if self.seed is None else self.seed,
                "time_limit": _DEFAULT_SECONDS if self.unlimited else self.time_limit,
            }
        )

    @property
    def unlimited(self) -> bool:
        return self.time_limit is None and self.max_probes is None

    @property
    def published(self) -> bool:
        """Return whether the algorithm is one of Chen (2001), whose runs are independent."""
        return self.algorithm in PUBLISHED


class SolveOptions(SearchOptions):
    """The options that a job and each scenario of a batch share."""

    schedule: Annotated[Literal["cooperative", "anytime", "deepening", "fixed"], Word] | None = (
        Field(
            None,
            description="By default `cooperative` for `auto`, and `anytime` for the others. "
            "`deepening` needs `target`, and `fixed` needs `probes`.",
        )
    )
    target: Real | None = Field(
        None, description="Stop at a feasible point whose objective is at least this good."
    )
    gap: Annotated[float, Field(ge=0, le=1), Numeric] = Field(
        1e-5,
        description="Stop when the relative gap between the objective and the proven bound "
        "is at most this. With 0, the gap never stops the job.",
    )
    probes: Count | None = Field(
        None, description="The probes in each run of the schedule `fixed`."
    )
    stop_on_stall: bool = Field(
        False, description="Stop once longer runs no longer improve the best point."
    )
    deterministic: bool = Field(
        False,
        description="Make the job repeatable: "
        "the same `seed`, `workers` and `max_probes` then give the same point.",
    )
    n0: Count | None = Field(
        None,
        description="The first run length, in probes. By default it depends on the problem's size.",
    )
    rho: Annotated[float, Field(gt=1, le=1000), Numeric] = Field(
        2.0, description="The factor by which the run length grows after every `k` rounds."
    )
    k: Annotated[int, Field(ge=1, le=10**6), Numeric] = Field(
        3, description="The number of rounds at each run length."
    )

    @model_validator(mode="after")
    def _suits_schedule(self) -> Self:
        fixed = self.schedule == "fixed"
        if self.schedule == "deepening" and self.target is None:
            hint = "Give one, or use the schedule 'anytime'"
            raise ProblemError("the schedule 'deepening' needs a target", "target", hint=hint)
        if fixed and self.probes is None:
            hint = "Give the length of each run"
            raise ProblemError("the schedule 'fixed' needs probes", "probes", hint=hint)
        if not fixed and self.probes is not None:
            hint = "Choose that schedule, or limit the whole job with max_probes"
            raise ProblemError("is the run length of the schedule 'fixed'", "probes", hint=hint)
        if fixed and self.stop_on_stall:
            reason = "needs a run length that grows, and the schedule 'fixed' keeps it constant"
            raise ProblemError(reason, "stop_on_stall", hint="Leave it out")
        return self

    def resolved(self, variables: int, pool: int) -> Self:
        usual = first_run(variables) if self.algorithm == "auto" else max(10 * variables, 10)
        schedule = self.schedule or ("cooperative" if self.algorithm == "auto" else "anytime")
        update = {"n0": self.n0 or usual, "schedule": schedule}
        if self.deterministic and self.seed is None:
            update["seed"] = 0
        return super().resolved(variables, pool).model_copy(update=update)


class BatchOptions(SolveOptions):
    """The options of a batch. They hold for each scenario, except for `name` and `workers`."""

    workers: Count | None = Field(
        None, description="The most workers that the batch uses. By default its fair share."
    )
    scenarios: Any = Field(
        description="The data of each scenario, as `[{parameter: value}]` or as the text of a CSV "
        "file. The key `scenario` gives a scenario a name.",
        default=None,
        exclude=True,
    )


class JobOptions(SolveOptions):
    """The options of a job."""

    max_calls: Annotated[int, Field(ge=0, le=10**9), Numeric] | None = Field(
        None,
        description="The most calls of the problem's own functions. "
        "With this option, every call is stored.",
    )
    call_timeout: Positive | None = Field(
        None, description="Seconds after which a call is ended and counts as failed."
    )
    calls: list[Any] | None = Field(
        None, description="Calls of an earlier job, which are not made again.", exclude=True
    )
    front: Annotated[int, Field(ge=1, le=1000), Numeric] | None = Field(
        None,
        description="For two to four objectives: find up to this many points of the Pareto front, "
        "in place of one point by rank.",
    )
    start_duals: dict[str, Real] | None = Field(
        None,
        description="The duals of the solve that gave `start`, as `{row: dual}`. "
        "A linear program then begins from that solve's basis.",
        exclude=True,
    )

    @model_validator(mode="after")
    def _suits_algorithm(self) -> Self:
        if self.counting and self.algorithm != "auto":
            reason = "needs the search that counts calls, which is part of the algorithm 'auto'"
            raise ProblemError(reason, self.counting, hint="Limit other algorithms with max_probes")
        return self

    @property
    def counting(self) -> str | None:
        """Return the first of "max_calls", "call_timeout" and "calls" that is set, or None.

        Each of these options asks for the surrogate search, which counts calls of expensive
        functions.
        """
        names = "max_calls", "call_timeout", "calls"
        return next((name for name in names if getattr(self, name) is not None), None)

    @property
    def unlimited(self) -> bool:
        return super().unlimited and self.max_calls is None

    def resolved(self, variables: int, pool: int) -> Self:
        # A share of the pool changes with the load, and a deterministic job's lanes must not.
        lanes = self.workers or (max(pool, 1) if self.deterministic else None)
        lanes = 1 if self.algorithm == "local" and not self.front else lanes
        return super().resolved(variables, pool).model_copy(update={"workers": lanes})
