"""Measures how often runs reach a target: chooses the next runs, and counts their outcomes."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from scheduler.ladder import LONGEST_RUN

ENOUGH_SUCCESSES = 10  # a length needs this many successes before anything is concluded from it
MOST_RUNS = 16_384  # the most runs of one length: sixteen rounds on 1,024 workers

_RUN_COST = 500  # the cost of setting up a run, counted in probes
_BATCH_GROWTH = 0.5  # a batch adds at most this share to a length's runs
_OVERSHOOT = 3  # lengths stop growing at this many times the fewest probes per success
_NEARLY_SURE = 0.9  # lengths also stop growing once some length succeeds this often
_SIDE_SHARE = 0.1  # the relative effort for a length that is unlikely to be the best for any pool


@dataclass
class Tally:
    """The outcomes of all runs of one length."""

    run_probes: int
    runs: int = 0
    hits: list[int] = field(default_factory=list)  # the probe at which each success came
    missed_probes: int = 0  # the total probes of the runs that failed

    @property
    def probes(self) -> int:
        return sum(self.hits) + self.missed_probes

    def add(self, outcomes: Iterable[tuple[int, bool]]) -> None:
        """Count more runs. Each is given as its probes and whether it reached the target."""
        for probes, reached in outcomes:
            self.runs += 1
            if reached:
                self.hits.append(probes)
            else:
                self.missed_probes += probes


@dataclass
class Survey:
    """A plan of trial runs that measures how often runs of each length reach the target.

    The lengths start at `first` and grow by the factor `growth` (Chen 2001, eq. 3.10), up to the
    longest useful one.
    """

    first: int
    growth: float = 2
    tallies: list[Tally] = field(default_factory=list)

    def next_batch(self, lanes: int, longest: float = math.inf) -> tuple[int, int] | None:
        """Return the next run length, at most `longest`, and how many runs each lane may make.

        Return None once every such length has all the runs that it needs.
        """
        choices = [tally for tally in self.tallies if tally.runs < MOST_RUNS]
        if not self.deep_enough():
            choices.append(Tally(self._next_length()))
        choices = [tally for tally in choices if tally.run_probes <= min(longest, LONGEST_RUN)]
        if not choices:
            return None
        shortest, longest = self._promising()

        def effort(tally: Tally) -> float:
            spent = tally.probes + (tally.runs + lanes) * _RUN_COST + lanes * tally.run_probes
            return spent if shortest <= tally.run_probes <= longest else spent / _SIDE_SHARE

        tally = min(choices, key=effort)
        wanted = min(_BATCH_GROWTH * tally.runs, MOST_RUNS - tally.runs) / lanes
        return tally.run_probes, max(int(wanted), 1)

    def record(self, run_probes: int, outcomes: Iterable[tuple[int, bool]]) -> None:
        """Count the outcomes of a complete batch.

        A partial batch would overstate the chance of success, because successful runs end first.
        """
        if not self.tallies or run_probes > self.tallies[-1].run_probes:
            self.tallies.append(Tally(run_probes))
        next(tally for tally in self.tallies if tally.run_probes == run_probes).add(outcomes)

    def _next_length(self) -> int:
        longest = self.tallies[-1].run_probes if self.tallies else 0
        depth = math.floor(math.log(max(longest / self.first, 1), self.growth))
        while round(self.first * self.growth**depth) <= longest:
            depth += 1
        return round(self.first * self.growth**depth)

    def deep_enough(self) -> bool:
        """Return whether the survey has no need of runs longer than those already counted."""
        proven = [tally for tally in self.tallies if len(tally.hits) >= ENOUGH_SUCCESSES]
        if not proven:
            return False
        cheapest = min(tally.probes / len(tally.hits) for tally in proven)
        return self.tallies[-1].run_probes >= _OVERSHOOT * cheapest or any(
            len(tally.hits) >= _NEARLY_SURE * tally.runs for tally in proven
        )

    def _promising(self) -> tuple[float, float]:
        """Return the range of run lengths that may be the best for some number of workers.

        The range goes from below the shortest length that has succeeded to just beyond the best
        length for one worker.
        """
        shortest = next((tally.run_probes / 2 for tally in self.tallies if tally.hits), 0)
        fair = [tally for tally in self.tallies if len(tally.hits) >= ENOUGH_SUCCESSES / 2]
        best = min(fair, key=lambda tally: tally.probes / len(tally.hits), default=None)
        return shortest, max(self.growth, 2) * best.run_probes + 1 if best else math.inf
