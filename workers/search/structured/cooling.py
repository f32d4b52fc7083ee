"""The temperatures of a series of ever longer coolings, of which the last ends with the job."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

from problems.jit.kernels import inline
from problems.jit.structs import Struct

_GROWTH = 3.0  # of a cooling's length; the last one then gets at least two thirds of all the work
_MARGIN = 0.97  # the last cooling uses this share of what is left, since the speed is an estimate
_FEWEST_RISES = 20  # a unit is measured from at least this many uphill moves
_MOST_RISES = 2000  # if hardly any of so many are modest, the cost is near zero and all count
_FAR_TOO_LARGE = 30.0


class Rises(Struct):
    """The uphill moves that a search has proposed. Their typical size is its unit of cost."""

    logarithms: float
    count: int
    # The same sums without the rises that are out of all proportion:
    modest_logarithms: float
    modest_count: int


@inline
def note_rise(rises: Rises, rise: float, cost: float, is_modest: bool) -> None:
    if 1e-9 * abs(cost) < rise < math.inf:  # anything less is rounding error
        logarithm = math.log(rise)
        rises.logarithms += logarithm
        rises.count += 1
        rises.modest_logarithms += is_modest * logarithm
        rises.modest_count += is_modest


@dataclass
class Cooling:
    """How far the annealing has come. All lengths are in probes."""

    number: float = 0  # of the cooling, from 1
    length: float = 0.0
    progress: float = 1.0  # from 0 at the highest temperature to 1 at the lowest
    unit: float = 0.0  # the typical rise in cost of a move, or 0 until it has been measured
    is_last: float = 0

    def numbers(self) -> tuple[float, ...]:
        return dataclasses.astuple(self)

    @property
    def is_over(self) -> bool:
        return self.progress >= 1

    def begin_next(self, shortest: float, longest: float, left: float) -> None:
        """Begin a longer cooling. It takes all the probes `left` if no other would fit after it."""
        self.number, self.progress = self.number + 1, 0.0
        self.length = min(max(_GROWTH * self.length, shortest), longest)
        self.is_last = left < self.length + min(_GROWTH * self.length, longest)
        self.fit(left)

    def fit(self, left: float) -> None:
        """Stretch the last cooling, or shorten any cooling, to end with the probes `left`."""
        room = max(_MARGIN * left, 1.0) / (1 - self.progress)
        self.length = room if self.is_last and left < math.inf else min(self.length, room)

    def advance(self, probes: float) -> None:
        self.progress = min(self.progress + probes / self.length, 1.0)

    def temperature(self, hot: float, cold: float) -> float:
        """Return the temperature, which falls from `hot` units to `cold` units."""
        return self.unit * hot * (cold / hot) ** self.progress

    def measure(self, rises: Rises) -> None:
        """Move the unit towards the geometric mean of these rises, and reset them.

        After the first, short coolings the unit must not drift. It then changes only if it is far
        too large, as it is if it was measured while the cost still held a huge charge.
        """
        if rises.modest_count >= _FEWEST_RISES:
            found = math.exp(rises.modest_logarithms / rises.modest_count)
        elif rises.count >= _FEWEST_RISES and (not self.unit or rises.count >= _MOST_RISES):
            found = math.exp(rises.logarithms / rises.count)
        else:
            return
        is_early = self.number <= 2 and not self.is_last
        if is_early or not self.unit or found < self.unit / _FAR_TOO_LARGE:
            self.unit = math.sqrt(self.unit * found) if self.unit else found
        rises.logarithms = rises.modest_logarithms = 0.0
        rises.count = rises.modest_count = 0
