"""The answers that `deepen.results` has no type for, as OpenAPI describes them."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import BaseModel, Field

from deepen.answers import Goal, Incumbent, Progress, Status
from deepen.batches import Batch
from deepen.results import Call, Improvement, Job, Profile, Solution, User

_CURSOR = Field(description="The `cursor` of the next page, if there is one.")
_AFTER = Field(description="The `after` of the next page, if there is one.")


class Jobs(BaseModel):
    jobs: list[Job]
    next: str | None = _CURSOR


class Batches(BaseModel):
    batches: list[Batch]
    next: str | None = _CURSOR


class Result(BaseModel):
    """The result of one scenario. Its fields mean what those of a job do."""

    index: int = Field(description="The scenario's place in the batch, counted from 0.")
    name: str | None
    data: Any = Field(description="The scenario as it was given, or why it could not be read.")
    status: Status
    state: Literal["queued", "finished", "cancelled", "failed"]
    stop_reason: str | None
    error: str | None
    warnings: list[str]
    progress: Progress
    incumbent: Incumbent | None
    bound: float | None
    gap: float | None
    conflict: list[str] | None


class Results(BaseModel):
    results: list[Result]
    labels: dict[str, list[list[str]]] = Field({}, description="As in a job's incumbent.")
    next: int | None = _AFTER


class Front(BaseModel):
    goals: list[Goal]
    complete: bool = Field(description="Whether it is proved that the front has no other point.")
    front: list[Solution]
    labels: dict[str, list[list[str]]] = Field({}, description="As in a job's incumbent.")


class Profiles(BaseModel):
    profiles: list[Profile]
    next: str | None = _CURSOR


class History(BaseModel):
    improvements: list[Improvement]
    next: int | None = _AFTER


class Solutions(BaseModel):
    solutions: list[Solution]


class Lane(BaseModel):
    """One lane's run in one round."""

    lane: int
    worker: str | None
    probes: int
    started: float | None
    seconds: float
    end: Literal["reached", "exhausted", "cancelled", "preempted", "stopped"] | None


class Round(BaseModel):
    """One run on each lane, all with the same length and quality target."""

    round: int
    run_probes: int = Field(description="The length of each run, N, in probes.")
    quality_target: float | None = Field(
        description="The objective Q that the runs aim at. "
        "It is null if there is none, or if any feasible point will do."
    )
    started: float
    lanes: list[Lane]
    bound: float | None = Field(None, description="The bound proved by the end of the round.")


class Rounds(BaseModel):
    rounds: list[Round]
    current: Round | None = Field(description="The oldest round in progress.")
    ahead: list[Round] = Field(
        description="Later rounds in progress. Only the schedule `cooperative` has any."
    )
    next: int | None = _AFTER


class Calls(BaseModel):
    calls: list[Call]
    next: int | None = _AFTER


class Claim(BaseModel):
    call: Call | None = Field(
        description="The call to evaluate, or null if none came within `wait`."
    )
    done: bool = Field(description="Whether the job has ended, so that no more calls will come.")


class Renewal(BaseModel):
    wanted: bool = Field(description="Whether the job still wants the answer to this call.")


class CallAnswer(BaseModel):
    outputs: list[float | None] | float | None = Field(
        None, description="The function's outputs. Use null for an output that is undefined."
    )
    error: str | None = Field(
        None, description="Why the call failed. Send this instead of `outputs`."
    )
    seconds: float | None = None


class Receipt(BaseModel):
    accepted: bool = Field(description="This is false if the call already had an answer.")


class Listed(BaseModel):
    name: str
    description: str


class Catalogue(BaseModel):
    problems: list[Listed]


class Users(BaseModel):
    users: list[User]


class Health(BaseModel):
    status: str
