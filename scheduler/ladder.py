"""The run lengths of iterative deepening."""

from __future__ import annotations

import math
from dataclasses import dataclass

LONGEST_RUN = 2**60  # centuries of probes, and safe to count in a machine word


@dataclass(frozen=True)
class Ladder:
    """N = rho**depth * N0 (Chen 2001, eq. 3.10), each length K times.

    Repeating each length keeps the expected overshoot finite (Theorem 3.2b).
    """

    first: int
    growth: float = 2.0
    repeats: int = 3
    most: int = LONGEST_RUN  # N_max: a longer run counts as a stall, where stalls stop a job

    def depth(self, step: int) -> int:
        return step // self.repeats

    def length(self, step: int) -> int:
        """Of the run that follows `step` failures."""
        depth = self.depth(step)
        if math.log(self.first) + depth * math.log(self.growth) >= math.log(LONGEST_RUN):
            return LONGEST_RUN
        return round(self.first * self.growth**depth)

    def step_for(self, probes: float, step: int) -> int:
        """The first from `step` on whose run has at least so many probes."""
        if self.length(step) >= (probes := min(probes, LONGEST_RUN)):
            return step
        return self.repeats * math.ceil(math.log(probes / self.first, self.growth))


def first_run(variables: int) -> int:
    """N0 for `auto`, whose episodes take longer on a larger model. A run that is shorter than
    one would be all barrier, and one of over a second would keep lanes from sharing their gains."""
    return min(max(variables**2, 20_000), 5_000_000)
