"""What a probe, a run and a barrier cost on this pool."""

from __future__ import annotations

import statistics
from dataclasses import dataclass, field

import numpy as np

from scheduler.sizing import Costs

_KEPT_BARRIERS = 101
_LEAST_SECONDS = 1e-9


@dataclass
class Meter:
    """Plain data, so that it can be saved."""

    setup: float = 0.0  # seconds for a worker to take the problem in and compile it
    barriers: list[float] = field(default_factory=list)  # seconds of a message there and back
    lanes: list[float] = field(default_factory=list)  # of the coordinator's own work on one
    # The sums of a least-squares fit of seconds to probes and runs.
    moments: list[list[float]] = field(default_factory=lambda: [[0.0] * 3] * 3)

    def add_barrier(self, lanes: int, seconds: float, own_seconds: float) -> None:
        """The coordinator works on one lane at a time. The rest of a barrier passes for all."""
        lane = max(min(own_seconds, seconds), 0.0) / lanes
        self.barriers = [*self.barriers, max(seconds - (lanes - 1) * lane, 0.0)][-_KEPT_BARRIERS:]
        self.lanes = [*self.lanes, lane][-_KEPT_BARRIERS:]

    def add_runs(self, probes: int, runs: int, seconds: float) -> None:
        row = np.array([probes, runs, max(seconds, _LEAST_SECONDS)], float)
        # Noise grows with the time taken, so each batch is weighted by its inverse.
        self.moments = (np.outer(row, row) / row[2] + self.moments).tolist()

    def costs(self, batched: bool = False) -> Costs | None:
        """None until a run has been timed."""
        (probes, both, probe_time), (_, runs, run_time), _ = self.moments
        if not runs:
            return None
        probe, run = (probe_time / probes, 0.0) if probes else (0.0, run_time / runs)
        # The two can be told apart once runs have differed in length.
        if (determinant := probes * runs - both**2) > 1e-3 * probes * runs:
            slope = (probe_time * runs - run_time * both) / determinant
            intercept = (run_time * probes - probe_time * both) / determinant
            if slope > 0 and intercept > 0:
                probe, run = slope, intercept
        barrier = statistics.fmean(self.barriers or [0.0])
        lane = statistics.median(self.lanes or [0.0])  # other tasks' work gets into some samples
        return Costs(probe, run, barrier, lane, max(self.setup - barrier, 0.0), batched)
