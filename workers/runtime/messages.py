"""What a worker is asked to do, and what it answers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from problems.model import Problem
from problems.presolve.model import SearchModel
from workers.search.calls import CallRecord
from workers.search.contract import Assessment, Patch, Point, Proof, Run, Settings

Rank = tuple[float, float]  # see `Point.rank`
MOST_VIOLATED = 3  # the rows that are named if no feasible point is found


class Payload(NamedTuple):
    """What a worker needs for a job. It travels pickled, and only workers open it."""

    problem: Problem
    settings: Settings
    model: SearchModel | None = None  # the presolved problem, if the search uses presolve
    proof: str = ""  # why no point is feasible, if presolve has found that


class Stop(NamedTuple):
    """An order to end a request's run number `run` after `probes` probes, and skip later runs."""

    run: int = 0
    probes: int = 0


@dataclass(frozen=True)
class RunRequest:
    """Runs for a worker to make one after another. Short runs are batched, to save messages."""

    number: int  # rises with each request, so that a late stop cannot end the next
    job: str
    runs: tuple[Run, ...]
    # A pickled `Payload` or its last part; None if the worker already has the problem.
    payload: bytes | None = None
    # Whether to report better points in mid-run, and to skip the runs after one that reaches its
    # quality target.
    watched: bool = False
    stop: Stop | None = None
    silence: float = 0.2  # seconds between progress reports that have no point


@dataclass(frozen=True)
class Found:
    """A point whose cost and violation come from the check on the problem as submitted."""

    point: Point
    values: NDArray[np.float64]  # of the constraints
    kind: str = ""  # the heuristic or algorithm that found the point
    assessment: Assessment = Assessment()  # filled in only for a feasible point
    costs: tuple[float, ...] = ()  # of all objectives, in the order of rank
    details: Mapping[str, Any] = field(default_factory=dict)  # see `LoadedScenario.details`


@dataclass(frozen=True)
class RunResult:
    """The result of one run, with its points checked on the problem as submitted."""

    probes: int
    reached: bool  # whether the checked point meets the quality target
    seconds: float
    halted: bool = False
    # The best point, if it reached the quality target, or beats both `Run.incumbent` and the
    # request's earlier runs.
    found: Found | None = None
    memory: bytes | None = None
    warnings: tuple[str, ...] = ()
    others: tuple[Found, ...] = ()  # feasible points of other basins
    proof: Proof | None = None
    # The proof settles the job, or the surrogate search has stalled, so the other lanes need not go
    # on.
    settled: bool = False
    converged: bool = False  # the algorithm `local` converged at the point that it returns
    calls: tuple[CallRecord, ...] = ()  # the calls that a task has planned or made
    expensive: bool = False  # a `Measure` task found the plug-ins expensive
    work: Mapping[str, int] = field(default_factory=dict)  # the probes, by heuristic
    patch: Patch | None = None


@dataclass(frozen=True)
class WorkerReport:
    """A worker's answer about a request: the results once it has ended, or else its progress."""

    results: list[RunResult] | None = None
    probes: int = 0
    found: Found | None = None
    activity: str = ""  # the kind of search in progress
    work: Mapping[str, int] = field(default_factory=dict)  # `probes`, by heuristic


class WorkerLost(Exception):
    """The worker died, froze or was cut off."""

    def __init__(self, reason: str, crashed: bool = False) -> None:
        super().__init__(reason, crashed)
        self.reason = reason
        self.crashed = crashed  # only the worker's process died, perhaps because of its run


class WorkerRetired(WorkerLost):
    """The worker was removed on purpose, because the pool was scaled down or closed."""


class RunFailed(Exception):
    """A run raised an error, or crashed every worker that tried it."""
