"""Annealing on a tour: reversals (Croes 1958) and insertions (Or 1976) that join near neighbours.

Computing a move's cost takes a few look-ups. Only an accepted move changes the tour.
"""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats, Ints, Matrix, inline, kernel, routine
from problems.jit.rng import Random, below, metropolis, uniform
from problems.jit.structs import Struct
from workers.search.control import Control, halted
from workers.search.permutations.crossing import Crossing
from workers.search.permutations.pairs import Pairs, same

# A move joins a stop to one of this many nearest stops, since good edges are short.
_NEIGHBOURS = 10
_TRIES = 20  # moves that are tried for each stop in a sweep
_TRY_EFFORT = 30  # the effort counted for trying a move
# The first and last temperatures, as multiples of `Tour.unit`.
_HOT = 0.45
_COLD = 0.04
_QUENCH = 4  # sweeps at temperature zero, which descend towards a local minimum
# A draw below _MOVE_DRAWS picks the move: the first kind whose limit is above the draw. An
# asymmetric tour skips the two kinds that reverse stops, since reversing changes their length.
_REVERSAL_LIMIT = 4
_REVERSED_INSERTION_LIMIT = 7
_SHORT_INSERTION_LIMIT = 10
_MOVE_DRAWS = 16  # the remaining draws insert a segment of any length
_LONGEST_SEGMENT = 3  # stops in a short insertion (Or 1976)


class Tour(Struct):
    """An annealer for a permutation whose cost is the length of a tour or of an open path.

    An open path is closed into a tour through one extra stop, which joins its two ends.
    """

    distance: Matrix
    symmetric: bool
    near: Ints  # the `width` nearest neighbours of each stop, the nearest first
    width: int
    stop: Ints  # the stop at each position
    position: Ints  # the position of each stop
    best: Ints
    cost: float  # relative to the cost of the start
    best_cost: float
    unit: float  # how much further a stop's near neighbours typically are than its nearest
    effort: int
    random: Random
    probe_effort: int

    def __init__(self, distance: Matrix, is_open: bool, probe_effort: int) -> None:
        n, self.is_open = len(distance), is_open
        others = np.where(np.eye(n, dtype=bool), np.inf, distance)
        width = min(_NEIGHBOURS, n - 1)
        near = np.sort(np.argpartition(others, width - 1, axis=1)[:, :width], axis=1)
        lengths = np.take_along_axis(others, near, axis=1)
        near = np.take_along_axis(near, np.argsort(lengths, axis=1, kind="stable"), axis=1)
        lengths.sort(axis=1)
        excess = (lengths - lengths[:, :1]).mean(axis=1)
        self.sweep_probes = _TRIES * _TRY_EFFORT * n / probe_effort
        super().__init__(
            distance=distance, symmetric=same(distance, distance.T),
            near=near.ravel(), width=width, random=Random(), probe_effort=probe_effort,
            unit=np.median(excess) or excess.mean() or distance.std(),
        )  # fmt: skip
        self._crossing = Crossing(self.distance, self.symmetric, self.near, width)

    def cool(self, start: Ints, sweeps: int, heat: float, seed: int, control: Control) -> Ints:
        """Make one cooling and return its best order. `heat` scales the first temperature."""
        stops = self._stops(start)
        self.stop, self.best, self.position = stops.copy(), stops.copy(), np.argsort(stops)
        self.random.state, self.cost, self.best_cost = seed, 0.0, np.inf
        temperatures = self.unit * np.geomspace(max(heat * _HOT, _COLD), _COLD, sweeps)
        _sweep(self, np.append(temperatures, np.zeros(_QUENCH)), control)
        return self._order(self.best)

    def crossover(self, order: Ints, donor: Ints, seed: int, control: Control) -> Ints:
        """Return the order, with those of the donor's edges that shorten it."""
        stops = self._crossing.crossover(self._stops(order), self._stops(donor), seed)
        control.probes += self._crossing.effort // self.probe_effort
        return self._order(stops)

    def _stops(self, order: Ints) -> Ints:
        return np.append(order, len(order)) if self.is_open else order

    def _order(self, stops: Ints) -> Ints:
        return np.roll(stops, -1 - stops.argmax())[:-1] if self.is_open else stops


def tour_of(pairs: Pairs, probe_effort: int) -> Tour | None:
    """Return a `Tour` if the cost is the length of a tour or a path, and otherwise None.

    For that, the flow must join each position only to the next, always with the same weight.
    """
    flow, distance, own, n = pairs.flow, pairs.distance, pairs.own, len(pairs.members)
    if np.array_equal(distance, distance.T):
        flow = np.triu(flow + flow.T)
        flow[-1, 0], flow[0, -1] = flow[0, -1], 0.0
    elif flow[1, 0]:
        flow, distance = flow.T, distance.T
    weight, steps = flow[0, 1], np.eye(n, k=1)
    steps[-1, 0] = closed = flow[-1, 0] != 0
    costly = np.ptp(own, axis=1) > 0
    if not weight or not np.array_equal(flow, weight * steps) or costly[1:-1].any():
        return None
    if closed:
        return None if costly.any() else Tour(weight * distance, False, probe_effort)
    extended = np.zeros((n + 1, n + 1))
    extended[:n, :n], extended[n, :n], extended[:n, n] = weight * distance, own[0], own[-1]
    penalty = 2 * np.ptp(extended) * n
    extended[n, :n] += penalty * pairs.barred[0]
    extended[:n, n] += penalty * pairs.barred[-1]
    return Tour(extended, True, probe_effort)


@inline
def _at(tour: Tour, position: int) -> int:
    """Return the stop at a position, which may be out of range by up to one tour's length."""
    n = len(tour.stop)
    return tour.stop[
        np.uint64(position + n if position < 0 else position - n if position >= n else position)
    ]


@routine
def _reverse(tour: Tour, first: int, count: int) -> None:
    """Reverse `count` stops from position `first` on, wrapping round the end of the tour."""
    n = len(tour.stop)
    low, high = first % n, (first + count - 1) % n
    for _ in range(count // 2):
        a, b = tour.stop[low], tour.stop[high]
        tour.stop[low], tour.stop[high], tour.position[b], tour.position[a] = b, a, low, high
        low, high = low + 1 if low + 1 < n else 0, high - 1 if high else n - 1
    tour.effort += 2 * count


@inline
def _accepts(tour: Tour, rise: float, temperature: float) -> bool:
    """Return whether the Metropolis rule accepts a move, and if so add its rise to the cost."""
    accepted = metropolis(tour.random, rise, temperature)
    tour.cost += rise if accepted else 0.0
    return accepted


@inline
def _try_reversal(tour: Tour, a: int, b: int, side: int, temperature: float) -> None:
    """Try a 2-opt move that joins stop a to stop b.

    The move also joins their successors if `side` is 1, or their predecessors if it is -1.
    """
    n, d, i, j = len(tour.stop), tour.distance, tour.position[a], tour.position[b]
    next_a, next_b = _at(tour, i + side), _at(tour, j + side)
    if (
        next_a != b
        and next_b != a
        and _accepts(tour, d[a, b] + d[next_a, next_b] - d[a, next_a] - d[b, next_b], temperature)
    ):
        count, shift = (j - i) % n, (side + 1) // 2
        if 2 * count <= n:
            _reverse(tour, i + shift, count)
        else:
            _reverse(tour, j + shift, n - count)


@inline
def _try_insertion(tour: Tour, i: int, j: int, k: int, turned: bool, temperature: float) -> None:
    """Try to exchange the two segments between cuts after the positions i, j and k.

    The positions must be in this order round the tour. With `turned`, the second segment is
    reversed.
    """
    n, d = len(tour.stop), tour.distance
    first_size, second_size = j - i + n * (j < i), k - j + n * (k < j)
    if first_size == 0 or second_size == 0 or first_size + second_size >= n:
        return
    at_i, after_i = tour.stop[i], _at(tour, i + 1)
    at_j, after_j = tour.stop[j], _at(tour, j + 1)
    at_k, after_k = tour.stop[k], _at(tour, k + 1)
    joined = d[at_i, at_k] + d[after_j, after_i] if turned else d[at_i, after_j] + d[at_k, after_i]
    rise = joined + d[at_j, after_k] - d[at_i, after_i] - d[at_j, after_j] - d[at_k, after_k]
    if not _accepts(tour, rise, temperature):
        return
    rest = n - first_size - second_size
    # Exchanging the two shortest of the three segments gives the same tour with less work.
    if not turned and first_size > max(second_size, rest):
        i, first_size, second_size = j, second_size, rest
    elif not turned and second_size > rest:
        i, first_size, second_size = k, rest, first_size
    _reverse(tour, i + 1, first_size + second_size)
    _reverse(tour, i + 1 + second_size, first_size)
    if not turned:
        _reverse(tour, i + 1, second_size)


@kernel
def _sweep(tour: Tour, temperatures: Floats, control: Control) -> None:
    """Try `_TRIES` moves from each stop in turn, at each temperature."""
    n, random = len(tour.stop), tour.random
    for temperature in temperatures:
        for a in range(n):
            for _ in range(_TRIES):
                draw = uniform(random)
                b = tour.near[a * tour.width + int(tour.width * draw * draw)]
                kind, i, j = below(random, _MOVE_DRAWS), tour.position[a], tour.position[b]
                if tour.symmetric and kind < _REVERSAL_LIMIT:
                    _try_reversal(tour, a, b, 2 * (kind & 1) - 1, temperature)
                elif tour.symmetric and kind < _REVERSED_INSERTION_LIMIT:
                    # Move a few stops that end at b to just after a, in reverse order.
                    _try_insertion(
                        tour, i, (j - kind + _REVERSAL_LIMIT - 1) % n, j, True, temperature
                    )
                elif kind < _SHORT_INSERTION_LIMIT:
                    # Move a few stops that begin at b to just after a.
                    _try_insertion(
                        tour, i, (j - 1) % n, (j + kind % _LONGEST_SEGMENT) % n, False, temperature
                    )
                else:
                    # Move any number of stops from b on, so that a second new edge is short too.
                    c = tour.near[_at(tour, j - 1) * tour.width + below(random, tour.width)]
                    _try_insertion(
                        tour, i, (j - 1) % n, (tour.position[c] - 1) % n, False, temperature
                    )
        if tour.cost < tour.best_cost:
            tour.best_cost = tour.cost
            for k in range(n):
                tour.best[k] = tour.stop[k]
        tour.effort += _TRIES * _TRY_EFFORT * n
        control.probes += tour.effort // tour.probe_effort
        tour.effort %= tour.probe_effort
        if halted(control):
            return
