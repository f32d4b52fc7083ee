"""Measures how many seconds a probe, a run and a barrier take on this pool."""

from __future__ import annotations

import statistics
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from scheduler.sizing.prediction import MESSAGES, Costs, Overhead

_KEPT_BARRIERS = 101
_KEPT_LAPS = 60  # of each kind
# A lap counts as at most this many times the median, since it may have met an accident such as a
# lost worker.
_OUTLIER = 5
_LEAST_SECONDS = 1e-9


class Lap(NamedTuple):
    """The time of one step in a short trial job: its set-up, a batch of rounds, or its ending.

    `runs` and `probes` count the work that the step had to wait for, one run after another.
    """

    kind: str  # a field of `Overhead`
    seconds: float
    runs: int = 0
    probes: int = 0


@dataclass
class Meter:
    """The timings that a profile has collected. It holds only plain data, so it can be saved."""

    setup: float = 0.0  # seconds for a worker to receive the problem and compile it
    barriers: list[float] = field(default_factory=list)  # seconds of a message there and back
    # Seconds of the coordinator's own work for one lane at a barrier.
    lanes: list[float] = field(default_factory=list)
    # The sums of a least-squares fit of seconds to probes and runs.
    moments: list[list[float]] = field(default_factory=lambda: [[0.0] * 3] * 3)
    # The rehearsals' laps by kind, as rows of seconds, runs and probes. `alone` has those on one
    # worker, and `paired` has those on several, corrected to two workers.
    alone: dict[str, list[list[float]]] = field(default_factory=dict)
    paired: dict[str, list[list[float]]] = field(default_factory=dict)

    def add_laps(self, lanes: int, laps: list[Lap]) -> None:
        """Record the timed steps of a short trial job that ran on `lanes` lanes.

        Times are kept for one lane and for two. With more lanes, the coordinator's estimated time
        for the further lanes is subtracted, and the rest is recorded as a time for two.
        """
        kept = self.alone if lanes == 1 else self.paired
        for kind, seconds, runs, probes in laps:
            further = MESSAGES[kind] * self._lane * max(lanes - 2, 0)
            kept[kind] = [*kept.get(kind, []), [seconds - further, runs, probes]][-_KEPT_LAPS:]

    def add_barrier(self, lanes: int, seconds: float, own_seconds: float) -> None:
        """Record a barrier that took `seconds`, of which the coordinator worked `own_seconds`.

        The coordinator serves one lane at a time, so its work is divided among the lanes. The rest
        of the time passes for all lanes at once.
        """
        lane = max(min(own_seconds, seconds), 0.0) / lanes
        self.barriers = [*self.barriers, max(seconds - (lanes - 1) * lane, 0.0)][-_KEPT_BARRIERS:]
        self.lanes = [*self.lanes, lane][-_KEPT_BARRIERS:]

    def add_runs(self, probes: int, runs: int, seconds: float) -> None:
        """Add a batch's totals to the least-squares fit of the seconds per probe and per run."""
        row = np.array([probes, runs, max(seconds, _LEAST_SECONDS)], float)
        # Noise grows with the time taken, so each batch is weighted by the inverse of its time.
        self.moments = (np.outer(row, row) / row[2] + self.moments).tolist()

    def costs(self, batched: bool = False) -> Costs | None:
        """Return the estimated seconds of a probe, of a run's set-up and of a job's overheads.

        Return None until a run has been timed.
        """
        (probes, both, probe_time), (_, runs, run_time), _ = self.moments
        if not runs:
            return None
        probe, run = (probe_time / probes, 0.0) if probes else (0.0, run_time / runs)
        # The cost of a probe and the cost of a run can be separated once runs differ in length.
        if (determinant := probes * runs - both**2) > 1e-3 * probes * runs:
            slope = (probe_time * runs - run_time * both) / determinant
            intercept = (run_time * probes - probe_time * both) / determinant
            if slope > 0 and intercept > 0:
                probe, run = slope, intercept
        # An overhead that no rehearsal has timed is estimated from the set-up and idle barriers.
        lane, idle = self._lane, statistics.fmean(self.barriers or [0.0])
        least = min(self.barriers, default=0.0)
        alone = _rehearsed(self.alone, probe, run, least, Overhead(self.setup, idle, idle))
        guess = Overhead(alone.setup + lane, alone.barrier + lane, alone.ending + idle + 2 * lane)
        paired = _rehearsed(self.paired, probe, run, least, guess)
        if not batched:  # `auto` compiles in its first round, and needs no message before it
            alone, paired = (o._replace(setup=max(o.setup - idle, 0.0)) for o in (alone, paired))
        return Costs(probe, run, alone, paired, lane, batched)

    @property
    def _lane(self) -> float:
        # The median, because some samples include the work of other tasks.
        return statistics.median(self.lanes or [0.0])


def _rehearsed(
    laps: dict[str, list[list[float]]], probe: float, run: float, least: float, guess: Overhead
) -> Overhead:
    """Return `guess`, with each overhead that a trial job timed replaced by its measured mean.

    `laps` holds the seconds, runs and probes of the timed steps, by kind of overhead. A step's
    overhead is its time less the usual cost of its runs and probes, so anything that slows runs
    within a round counts as overhead too. Runs may also be quicker than usual, so each mean is
    raised to at least `least`, the time of the quickest message.
    """
    means = {}
    for kind, rows in laps.items():
        seconds = np.array(rows) @ (1.0, -run, -probe)
        mean = seconds.clip(max=_OUTLIER * np.median(abs(seconds))).mean()
        means[kind] = max(float(mean), least)
    return guess._replace(**means)
