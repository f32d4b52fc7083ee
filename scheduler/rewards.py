"""What each kind of episode has lately gained for its work, on one lane or in a whole job."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

_BONUS = 8.0  # times its share, for a kind that makes all the gains
_HALVINGS = 3.0  # of the record, in as much work again as has been done
_PRIOR = 0.1  # of all recent work, added to each kind's, so that one lucky episode counts for less
_MOST_GAIN = 0.01  # relative: the first gains are large whichever kind makes them
_DOUBT = 0.1  # the recent gains at which the record is half believed


@dataclass
class Rewards:
    """A gain counts by its square root, so that neither one leap nor many crumbs decide."""

    gains: dict[str, float] = field(default_factory=dict)
    probes: dict[str, float] = field(default_factory=dict)
    all_probes: int = 0
    freshness: float = 0.0  # 1 after a gain, and fading

    def record(self, kind: str, probes: int, gain: float) -> None:
        self.all_probes += probes
        kept = 0.5 ** (_HALVINGS * probes / max(self.all_probes, 1))
        for record, update in ((self.gains, math.sqrt(gain)), (self.probes, probes)):
            for other in record:
                record[other] *= kept
            record[kind] = record.get(kind, 0.0) + update
        self.freshness = 1.0 if gain else kept * self.freshness

    def add_work(self, work: Mapping[str, int], counted: Mapping[str, int]) -> None:
        """A run's probes by kind, less those of its last report."""
        for kind, probes in work.items():
            if probes > (before := counted.get(kind, 0)):
                self.record(kind, probes - before, 0.0)

    def bonus(self, kind: str) -> float:
        """The factor on a kind's share of a lane's work."""
        return 1 + _BONUS * self.freshness * self._parts().get(kind, 0.0)

    def reward_rates(self) -> dict[str, float]:
        """Each kind's part of the returns. They add up to nearly 1 after many gains."""
        gains = sum(self.gains.values())
        return {kind: part * gains / (gains + _DOUBT) for kind, part in self._parts().items()}

    def _parts(self) -> dict[str, float]:
        prior = _PRIOR * sum(self.probes.values()) or 1.0
        rates = {kind: g / (self.probes[kind] + prior) for kind, g in self.gains.items() if g}
        total = sum(rates.values()) or 1.0
        return {kind: rate / total for kind, rate in rates.items()}


def relative_gain(before: float, after: float) -> float:
    """Of a step between two feasible costs. Before the first point, the cost is infinite."""
    if before == math.inf:
        return _MOST_GAIN
    return min((before - after) / max(abs(before), abs(after)), _MOST_GAIN)
