"""Measures how fast lanes that work in rounds get on, with the waits between the rounds."""

from __future__ import annotations

import math
from typing import NamedTuple

_MEMORY = 0.9  # the weight that the earlier rounds keep after each new one


class Pace(NamedTuple):
    """One lane's probes in the last few rounds, and the time from each one's start to the next."""

    probes: float = 0.0
    seconds: float = 0.0
    seconds_left: float = 0.0  # of the job, when the last round began

    def at_start(self, seconds_left: float) -> Pace:
        """Return the pace when a new round begins."""
        passed = self.seconds_left - seconds_left
        if not (self.probes and 0 < passed < math.inf):
            return Pace(seconds_left=seconds_left)
        return Pace(self.probes, self.seconds + passed, seconds_left)

    def at_end(self, probes: int) -> Pace:
        """Return the pace after a round in which the lane made these probes."""
        return Pace(_MEMORY * self.probes + probes, _MEMORY * self.seconds, self.seconds_left)

    @property
    def speed(self) -> float:
        """The probes of a lane in one second, or infinity if no round has been timed."""
        return self.probes / self.seconds if self.seconds else math.inf
