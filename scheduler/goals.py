"""What one solve aims at, when a problem may have several objectives.

Every objective here is a cost, so less is better. `costs` holds one for each objective.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

_CLEAR_GAIN = 1e-5  # a smaller relative gain in an earlier rank is not worth beginning again for
_SMALLEST_POWER = -500  # of two, so that dividing by a unit does not overflow


def unit_of(level: float, step: float) -> float:
    """Return the unit in which the tolerance applies to an objective's limit: a power of two.

    It is 1, unless both the objective's `level` and its usual `step` are smaller. An absolute
    tolerance would otherwise let later ranks give up the whole of a small objective.
    """
    size = max(abs(level), step)
    return 2.0 ** max(math.ceil(math.log2(size)), _SMALLEST_POWER) if 0 < size < 1 else 1.0


class Ranks(NamedTuple):
    """Objectives that are improved one after another, each within the losses of those before.

    A rank's level is the best cost that was found for it. The default is a single objective.
    """

    order: tuple[int, ...] = (0,)  # the objective of each rank
    losses: tuple[tuple[float, float], ...] = ()  # each rank's `reltol` and `abstol`, if any
    target: float = -math.inf  # once the first rank has reached this cost, it keeps to it

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.order)

    def cost(self, costs: Sequence[float], rank: int) -> float:
        return costs[self.order[rank]]

    def limits(self, levels: Sequence[float]) -> dict[int, float]:
        """Return the most that each objective of the ranks with these levels may cost."""
        limits = {}
        for rank, level in enumerate(levels):
            relative, absolute = self.losses[rank] if self.losses else (0.0, 0.0)
            most = level + max(absolute, relative * abs(level))
            keeps_target = rank == 0 and level <= self.target
            limits[self.order[rank]] = min(most, self.target) if keeps_target else most
        return limits

    def admits(
        self, costs: Sequence[float], levels: Sequence[float], slacks: Sequence[float]
    ) -> bool:
        """Return whether a point keeps the limits of all ranks before the first that it lowers.

        `slacks` holds how far each rank's limit may be exceeded.
        """
        kept = (self.lowered(costs, levels, slacks) or (*levels, 0.0))[:-1]
        limits = zip(self.limits(kept).items(), slacks, strict=False)
        return all(costs[index] <= most + slack for (index, most), slack in limits)

    def lowered(
        self, costs: Sequence[float], levels: Sequence[float], slacks: Sequence[float]
    ) -> tuple[float, ...]:
        """Return the levels up to the first that these costs clearly beat, with that one lowered.

        The result is empty if they beat no level.
        """
        for rank, level in enumerate(levels):
            if self.cost(costs, rank) < level - _CLEAR_GAIN * abs(level) - slacks[rank]:
                return *levels[:rank], self.cost(costs, rank)
        return ()


class Corner(NamedTuple):
    """A point that lies as far as possible below a corner in the space of the objectives.

    With `t = (costs - corner) / widths`, its cost is `1 + max(t[limited]) + slope * sum(t)`. So
    with no slope, a cost below 1 means a point that beats the corner in every limited objective.
    """

    corner: tuple[float, ...]
    widths: tuple[float, ...]
    limited: tuple[int, ...]
    slope: float

    @property
    def count(self) -> int:  # type: ignore[override]
        return 1

    def cost(self, costs: Sequence[float], rank: int = 0) -> float:
        t = [(c - at) / w for c, at, w in zip(costs, self.corner, self.widths, strict=True)]
        return 1 + max((t[index] for index in self.limited), default=0.0) + self.slope * sum(t)

    def admits(
        self, costs: Sequence[float], levels: Sequence[float], slacks: Sequence[float]
    ) -> bool:
        return True


Goal = Ranks | Corner
