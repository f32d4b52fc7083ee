"""Where a job stands at its last barrier: all that its next round depends on."""

from __future__ import annotations

import base64
import math
from dataclasses import dataclass, field

import numpy as np

from deepen import __version__
from scheduler.schedules import Round, Schedule, ScheduleState
from service.jobs.round import LaneResult
from service.storage.store import Json
from workers.runtime.claims import Claims
from workers.runtime.messages import Found
from workers.search.contract import Point


@dataclass
class JobCheckpoint:
    """The state from which a job plans its next round, also after a restart."""

    state: ScheduleState = field(default_factory=ScheduleState)
    # The best point at the last barrier; the incumbent may have improved since.
    best: Found | None = None
    memories: dict[int, bytes] = field(default_factory=dict)  # each lane's search state
    idle: int = 0  # rounds in a row in which no run had anything to try
    timed_probes: float = 0.0
    timed_seconds: float = 0.0
    claims: Claims = field(default_factory=Claims)
    ranks: Json | None = None  # for ranked objectives, those that have ended; see `RankedDriver`

    @property
    def probe_seconds(self) -> float | None:
        """Return the measured seconds per probe, or None if nothing has been timed."""
        return self.timed_seconds / self.timed_probes if self.timed_probes else None

    def time(self, probes: int, seconds: float) -> None:
        """Add a run's probes and seconds to the measurement of speed."""
        self.timed_probes += probes
        self.timed_seconds += seconds

    def offer(self, found: Found, tolerance: float) -> bool:
        """Keep `found` if it is better than `best`, and return whether it was."""
        better = not self.best or found.point.rank(tolerance) < self.best.point.rank(tolerance)
        if better:
            self.best = found
        return better

    def advance(
        self, schedule: Schedule, round_: Round, lane_results: list[LaneResult], tolerance: float
    ) -> None:
        """Move the schedule past a round that has ended."""
        point = self.best.point if self.best else None
        cost = point.cost if point and point.violation <= tolerance else math.inf
        self.state = schedule.advance(self.state, cost)
        # Runs have nothing to try when, for example, every variable is fixed. Count such rounds,
        # because a limit on probes would never end that job.
        idle = all(
            outcome.end == "exhausted" and outcome.probes < min(round_.probes, 2)
            for outcome in lane_results
        )
        self.idle = self.idle + 1 if idle else 0
        # Give older rounds less weight, so that the measured speed follows the machine's load.
        self.timed_probes *= 0.7
        self.timed_seconds *= 0.7

    def dump(self, exact: bool) -> Json:
        """Return the checkpoint as JSON.

        With `exact`, include the lanes' states and the best point, which a job needs to continue
        exactly as it would have without a restart.
        """
        saved: Json = {
            "place": self.state._asdict(),  # stored: this key and its fields keep their names
            "idle": self.idle,
            "timed": [self.timed_probes, self.timed_seconds],
            **self.claims.dump(),
        }
        if self.ranks:
            saved["ranks"] = self.ranks
        if exact:
            saved["release"] = __version__
            saved["memories"] = {
                lane: base64.b64encode(memory).decode() for lane, memory in self.memories.items()
            }
        if exact and self.best:
            point = self.best.point
            saved["best"] = [
                point.x.tolist(),
                point.cost,
                point.violation,
                self.best.values.tolist(),
            ]
        return saved

    @classmethod
    def load(cls, saved: Json) -> JobCheckpoint:
        checkpoint = cls(ScheduleState(**saved["place"]), None, {}, saved["idle"], *saved["timed"])
        checkpoint.claims, checkpoint.ranks = Claims.load(saved), saved.get("ranks")
        # Only the release that wrote the lanes' states can read them.
        if saved.get("release") == __version__:
            for lane, memory in saved["memories"].items():
                checkpoint.memories[int(lane)] = base64.b64decode(memory)
        if "best" in saved:
            x, cost, violation, values = saved["best"]
            checkpoint.best = Found(
                Point(np.array(x, float), cost, violation), np.array(values, float)
            )
        return checkpoint
