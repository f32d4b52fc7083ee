"""Tracks how much each heuristic has recently gained for its work, on one lane or in a job."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

_BONUS = 8.0  # a heuristic that makes all the gains gets this many times its share in addition
_HALVINGS = 3.0  # entries halve this many times, multiplied by the new work's share of all work
_PRIOR = 0.1  # this share of all recent work is added to each heuristic's, to damp a lucky episode
_MOST_GAIN = 0.01  # caps a relative gain, since the first gains are large whichever heuristic runs
_HALF_WEIGHT_GAINS = 0.1  # the sum of recent gains at which the reward rates get half their weight


@dataclass
class Rewards:
    """The recent gains and probes of each heuristic. Older entries fade as more work is done.

    A gain counts by its square root, so that neither one large gain nor many tiny gains dominate.
    """

    gains: dict[str, float] = field(default_factory=dict)
    probes: dict[str, float] = field(default_factory=dict)
    all_probes: int = 0
    freshness: float = 0.0  # 1 just after a gain; it fades with further work

    def record(self, kind: str, probes: int, gain: float) -> None:
        """Add `probes` and the square root of `gain` to the totals of the heuristic `kind`.

        `gain` is the relative improvement of the cost.

        First the totals of all heuristics are scaled down, so that older work counts for less.
        """
        self.all_probes += probes
        kept = 0.5 ** (_HALVINGS * probes / max(self.all_probes, 1))
        for record, update in ((self.gains, math.sqrt(gain)), (self.probes, probes)):
            for other in record:
                record[other] *= kept
            record[kind] = record.get(kind, 0.0) + update
        self.freshness = 1.0 if gain else kept * self.freshness

    def add_work(self, work: Mapping[str, int], counted: Mapping[str, int]) -> None:
        """Record, without a gain, the probes that a run has made since its last report.

        `work` holds the run's probes so far by heuristic, and `counted` holds those of that report.
        """
        for kind, probes in work.items():
            if probes > (before := counted.get(kind, 0)):
                self.record(kind, probes - before, 0.0)

    def bonus(self, kind: str) -> float:
        """Return the factor, at least 1, that multiplies a heuristic's share of a lane's work."""
        return 1 + _BONUS * self.freshness * self._parts().get(kind, 0.0)

    def reward_rates(self) -> dict[str, float]:
        """Return each heuristic's share of the recent improvements, measured per probe spent.

        The shares are scaled down while the improvements are few or small. After many improvements
        they sum to nearly 1.
        """
        gains = sum(self.gains.values())
        return {
            kind: part * gains / (gains + _HALF_WEIGHT_GAINS)
            for kind, part in self._parts().items()
        }

    def _parts(self) -> dict[str, float]:
        """Return each heuristic's recent gain per probe, scaled so that the values sum to 1.

        A gain is an improvement of the best cost. A heuristic without any gain is left out.
        """
        prior = _PRIOR * sum(self.probes.values()) or 1.0
        rates = {kind: g / (self.probes[kind] + prior) for kind, g in self.gains.items() if g}
        total = sum(rates.values()) or 1.0
        return {kind: rate / total for kind, rate in rates.items()}


def relative_gain(before: float, after: float) -> float:
    """Return the relative improvement from one feasible cost to the next, at most `_MOST_GAIN`.

    `before` is infinite for the first feasible point.
    """
    if before == math.inf:
        return _MOST_GAIN
    return min((before - after) / max(abs(before), abs(after)), _MOST_GAIN)
