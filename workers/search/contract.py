"""What a pool hands to a search and gets back. Plain data: importing it loads no numba.

Every objective here is a cost: the user's objective times `Problem.sense`, so less is better.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from workers.search.calls import CallTask
from workers.search.point import UNLIMITED as UNLIMITED
from workers.search.point import Point as Point

LARGEST_SCALE = 1e-3  # the gap of a cost above this is always a share of that cost or its bound

Algorithm = Literal["auto", "local", "csa", "csaga", "cga", "dlm"]
PUBLISHED = ("csa", "csaga", "cga", "dlm")  # the searches of Chen (2001), which use no presolve
Insertion = Literal["annealing", "deterministic"]


@dataclass(frozen=True)
class Settings:
    """What holds for every run of a job. None stands for the algorithm's own choice."""

    algorithm: Algorithm = "auto"
    tolerance: float = 1e-6
    start: NDArray[np.float64] | None = None  # for each variable; NaN where none is given
    population: int | None = None
    multiplier_probes: Literal["probabilistic", "greedy"] | None = None
    x_insertion: Insertion | None = None
    multiplier_insertion: Insertion | None = None
    gap: float | None = None  # between the bound and a point that ends the job; None for no proofs
    repeatable: bool = True  # no limit inside a run may be one of time
    without: frozenset[str] = frozenset()  # parts of a search to leave out, to measure their worth


@dataclass(frozen=True)
class LaneUpdate:
    """From the job's other lanes. Only `auto` reads it."""

    best: Point | None = None
    others: tuple[Point, ...] = ()  # good points that differ from it, and from each other
    reward_rates: Mapping[str, float] = field(default_factory=dict)  # see `Rewards.reward_rates`


@dataclass(frozen=True)
class Run:
    """One run. Unless it is stopped, told of a point or resident, it depends on these alone."""

    seed: int  # 0 <= seed < 2**63
    probes: int  # N. `auto` finishes the step that it is in, so it may go on up to `limit`
    quality: float = -math.inf  # Q: the run ends once it has a feasible point of at most this cost
    limit: int = UNLIMITED  # probes that are never exceeded
    lane: int = 0
    lanes: int = field(default=1, kw_only=True)  # that the job has
    from_start: bool = False  # begin at `Settings.start` rather than at random
    incumbent: Point | None = None  # the job's best point; only `auto` reads it
    memory: bytes | None = None  # `Outcome.memory` of this lane's previous run
    # The solver keeps the lane's state, goes on from that if it is given no `memory`, and hands
    # a copy back only now and then.
    resident: bool = False
    update: LaneUpdate | None = None  # beside the incumbent
    proves: bool = True  # false once the job's bound has been found to be wrong
    task: CallTask | None = None  # in place of probes, for a job that counts its calls


@dataclass(frozen=True)
class Proof:
    bound: float = -math.inf  # no point costs less
    runaways: tuple[int, ...] = ()  # variables along which the cost falls without limit


class RelativeMiss(NamedTuple):
    """A row that a feasible point misses by a large share of that row's own size."""

    row: int
    miss: float
    size: float


@dataclass(frozen=True)
class Assessment:
    """What the sizes of a problem's values say of a feasible point."""

    scale: float = 0.0  # near zero, the gap is a share of this; at most LARGEST_SCALE
    allowance: float = math.inf  # by which rounding and the tolerance let it beat a true bound
    extreme: bool = False  # it is as far out, or as near a pole, as an unbounded model's points are
    strains: tuple[RelativeMiss, ...] = ()


@dataclass(frozen=True)
class Outcome:
    best: Point | None  # the best of this run; None if it met no defined point, or none to add
    probes: int  # made; for a run that reached Q, the count at which it did
    reached: bool
    memory: bytes | None = None  # what `auto` has learnt on this lane; opaque, and safe to lose
    warnings: tuple[str, ...] = ()
    others: tuple[Point, ...] = ()  # good points of other basins, which the lane has not yet shown
    proof: Proof | None = None
    settled: bool = False  # by that proof
    converged: bool = False  # the algorithm `local` has, at `best`
