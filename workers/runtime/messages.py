"""What a worker is asked to do, and what it answers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from problems.model import Problem
from problems.presolve.model import SearchModel
from workers.search.calls import CallRecord
from workers.search.contract import Assessment, Point, Proof, Run, Settings

Rank = tuple[float, float]  # see `Point.rank`


class Payload(NamedTuple):
    """What a worker needs for a job. It travels pickled, and only workers open it."""

    problem: Problem
    settings: Settings
    model: SearchModel | None = None  # the problem as presolved, for a search that uses that
    proof: str = ""  # why no point is feasible, if presolve has found that


class Stop(NamedTuple):
    """End a request's run number `run` after `probes` probes, and leave out the runs after it."""

    run: int = 0
    probes: int = 0


@dataclass(frozen=True)
class RunRequest:
    """Runs to make one after another. Short ones travel together, to spare messages."""

    number: int  # rises with each request, so that a late stop cannot end the next
    job: str
    runs: tuple[Run, ...]
    payload: bytes | None = None  # a pickled `Payload` or its last part, unless this worker has it
    watched: bool = False  # report better points in mid-run, and end at a run that reaches its Q
    stop: Stop | None = None
    silence: float = 0.2  # seconds between progress reports that have no point


@dataclass(frozen=True)
class Found:
    """A point whose cost and violation come from the check on the problem as submitted."""

    point: Point
    values: NDArray[np.float64]  # of the constraints
    kind: str = ""  # of the search that found it
    assessment: Assessment = Assessment()  # if it is feasible


@dataclass(frozen=True)
class RunResult:
    """Of one run."""

    probes: int
    reached: bool  # by the check on the problem as submitted
    seconds: float
    halted: bool = False
    found: Found | None = None  # if it reached, or beats `Run.incumbent` and the request's earlier
    memory: bytes | None = None
    warnings: tuple[str, ...] = ()
    others: tuple[Found, ...] = ()  # feasible points of other basins
    proof: Proof | None = None
    settled: bool = False  # by that proof, so that the other lanes need not go on
    converged: bool = False  # the algorithm `local` has, at the point that it hands in
    calls: tuple[CallRecord, ...] = ()  # what an errand has chosen, or made
    dear: bool = False  # the plug-ins are, as measured
    work: Mapping[str, int] = field(default_factory=dict)  # its probes, by kind of episode


@dataclass(frozen=True)
class WorkerReport:
    """Of a request: its results once it has ended, and until then a progress report."""

    results: list[RunResult] | None = None
    probes: int = 0
    found: Found | None = None
    activity: str = ""  # the kind of search in progress
    work: Mapping[str, int] = field(default_factory=dict)  # `probes`, by kind of episode


class WorkerLost(Exception):
    """The worker died, froze or was cut off."""

    def __init__(self, reason: str, crashed: bool = False) -> None:
        super().__init__(reason, crashed)
        self.reason = reason
        self.crashed = crashed  # its process alone ended, perhaps because of what it ran


class WorkerRetired(WorkerLost):
    """The pool was scaled down."""


class RunFailed(Exception):
    """A run raised an error, or crashed every worker that tried it."""
