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

# For a cost larger than this in size, the gap is always relative to the cost or its bound.
LARGEST_SCALE = 1e-3

Algorithm = Literal["auto", "local", "csa", "csaga", "cga", "dlm"]
PUBLISHED = ("csa", "csaga", "cga", "dlm")  # the searches of Chen (2001), which use no presolve
Insertion = Literal["annealing", "deterministic"]


@dataclass(frozen=True)
class Settings:
    """The settings that all runs of a job share.

    A `gap` of None turns proofs off: the search then proves no bound, and no gap ends the job. In
    the other optional fields, None leaves the choice to the algorithm.
    """

    algorithm: Algorithm = "auto"
    tolerance: float = 1e-6
    start: NDArray[np.float64] | None = None  # for each variable; NaN where none is given
    # For each row, its dual at `start`, if that is the solution of a similar problem.
    start_duals: NDArray[np.float64] | None = None
    population: int | None = None
    multiplier_probes: Literal["probabilistic", "greedy"] | None = None
    x_insertion: Insertion | None = None
    multiplier_insertion: Insertion | None = None
    gap: float | None = None  # the gap at which the job ends; None turns proofs off
    repeatable: bool = True  # if true, no decision inside a run may depend on a time limit
    without: frozenset[str] = frozenset()  # parts of a search to leave out, to measure their worth


@dataclass(frozen=True)
class LaneUpdate:
    """The good points and heuristics' reward rates that a lane receives from the rest of its job.

    A lane is one of the job's parallel searches. Only the algorithm `auto` reads these updates.
    """

    best: Point | None = None
    others: tuple[Point, ...] = ()  # good points that differ from `best` and from each other
    reward_rates: Mapping[str, float] = field(default_factory=dict)  # see `Rewards.reward_rates`


@dataclass(frozen=True)
class Run:
    """The description of one run, which is a piece of search with a seed and a budget of probes.

    For a given problem and repeatable settings, these fields alone determine the outcome. The
    exceptions are a run that is stopped, one that receives a point from a parallel search, and a
    `resident` one, which continues from state that the worker has kept.
    """

    seed: int  # 0 <= seed < 2**63
    probes: int  # N. `auto` finishes the step that it is in, so it may go on up to `limit`
    quality: float = -math.inf  # Q: the run ends once it has a feasible point of at most this cost
    limit: int = UNLIMITED  # a hard limit on the number of probes
    lane: int = 0
    lanes: int = field(default=1, kw_only=True)  # the job's number of lanes
    from_start: bool = False  # begin at `Settings.start` rather than at random
    incumbent: Point | None = None  # the job's best point; only `auto` reads it
    memory: bytes | None = None  # `Outcome.memory` of this lane's previous run
    # If true, the solver keeps the lane's state between runs, and continues from that state when it
    # is given no `memory`. It returns a copy of the state only now and then.
    resident: bool = False
    update: LaneUpdate | None = None  # what the other lanes have found, besides the incumbent
    proves: bool = True  # false once the job's bound has been found to be wrong
    task: CallTask | None = None  # work to do instead of probes, for a job that counts its calls
    seconds_left: float = math.inf  # until the job's time limit, by which a cooling should end
    # If the lanes divide the problem among them: their common state, which is empty at first.
    shared: NDArray[np.float64] | None = None


class Patch(NamedTuple):
    """A lane's changes to the state that the lanes share, after it has worked on one part.

    Patches for different parts change different entries. Of several for one part, the one with the
    lowest `score` is applied.
    """

    part: int
    parts: int
    score: tuple[float, float]
    size: int  # of the whole state
    indices: NDArray[np.int32]
    values: NDArray[np.float64]


@dataclass(frozen=True)
class Proof:
    """What a search has proved about the lowest possible cost."""

    bound: float = -math.inf  # no feasible point has a lower cost
    unbounded_variables: tuple[int, ...] = ()  # variables along which the cost falls without limit


class RelativeMiss(NamedTuple):
    """A row that a feasible point violates by a large share of that row's own size."""

    row: int
    miss: float
    size: float


@dataclass(frozen=True)
class Assessment:
    """How accurate a feasible point is, judged by the sizes of the problem's values there."""

    scale: float = 0.0  # for a cost near zero, the gap is relative to this; at most LARGEST_SCALE
    # How far rounding and the tolerance can take the point's cost below a true bound.
    allowance: float = math.inf
    # The point is so far out, or so near a pole, that the model may be unbounded.
    extreme: bool = False
    relative_misses: tuple[RelativeMiss, ...] = ()


@dataclass(frozen=True)
class Outcome:
    """What a search returns from one run, before the worker has checked its points."""

    # The run's best point; None if it found no defined point, or has none to add.
    best: Point | None
    probes: int  # the probes made; for a run that reached Q, the count at which it did so
    reached: bool
    memory: bytes | None = None  # what `auto` has learnt on this lane; opaque, and safe to lose
    warnings: tuple[str, ...] = ()
    others: tuple[Point, ...] = ()  # good points of other basins, not reported before
    proof: Proof | None = None
    settled: bool = False  # `proof` settles the job, so the other lanes need not go on
    converged: bool = False  # the algorithm `local` converged at `best`
    patch: Patch | None = None  # only for a run that was given `Run.shared`
