"""The run lengths of iterative deepening."""

from __future__ import annotations

import math
from dataclasses import dataclass

LONGEST_RUN = 2**60  # centuries of probes, and safe to count in a machine word


@dataclass(frozen=True)
class Ladder:
    """The run lengths N = rho**depth * N0 (Chen 2001, eq. 3.10), each of which is used K times.

    `first` is N0, `growth` is rho and `repeats` is K. Repeating each length keeps the expected
    overshoot finite (Theorem 3.2b).
    """

    first: int
    growth: float = 2.0
    repeats: int = 3
    most: int = LONGEST_RUN  # N_max: a longer run counts as a stall, where stalls stop a job

    def depth(self, step: int) -> int:
        """Return how many times the run length has grown after `step` failed rounds."""
        return step // self.repeats

    def length(self, step: int) -> int:
        """Return the number of probes in the run that follows `step` failed rounds."""
        depth = self.depth(step)
        if math.log(self.first) + depth * math.log(self.growth) >= math.log(LONGEST_RUN):
            return LONGEST_RUN
        return round(self.first * self.growth**depth)

    def step_for(self, probes: float, step: int) -> int:
        """Return the first step, from `step` on, whose run has at least `probes` probes."""
        if self.length(step) >= (probes := min(probes, LONGEST_RUN)):
            return step
        return self.repeats * math.ceil(math.log(probes / self.first, self.growth))


def first_run(variables: int) -> int:
    """Return the first run length, N0, for `auto` on a model with this many variables.

    An episode of a heuristic takes longer on a larger model. A run that is shorter than one episode
    would spend nearly all its time at the barrier. A run of over a second would keep the lanes from
    sharing their improvements.
    """
    return min(max(variables**2, 20_000), 5_000_000)
