"""Annealing on a tour: reversals (Croes 1958) and insertions (Or 1976) that join near neighbours.

A move's cost takes a few look-ups. Only one that is accepted touches the tour.
"""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats, Ints, Matrix, inline, kernel, routine
from problems.jit.rng import Random, below, metropolis, uniform
from problems.jit.structs import Struct
from workers.search.control import Control, halted
from workers.search.permutations.crossing import Crossing
from workers.search.permutations.pairs import Pairs, same

_NEIGHBOURS = 10
_TRIES, _TRY_EFFORT = 20, 30  # tries for each stop in a sweep
_HOT, _COLD = 0.45, 0.04  # in the mean excess of a stop's near neighbours over its nearest
_QUENCH = 4  # sweeps that take no rise


class Tour(Struct):
    """An open path becomes a tour through one more stop, which stands for its two ends."""

    distance: Matrix
    symmetric: bool
    near: Ints  # so many for each stop, the nearest first
    width: int
    stop: Ints  # at each place
    place: Ints  # of each stop
    best: Ints
    cost: float  # above that of the start
    best_cost: float
    unit: float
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
        """The best order of one cooling. `heat` scales its first temperature."""
        stops = self._stops(start)
        self.stop, self.best, self.place = stops.copy(), stops.copy(), np.argsort(stops)
        self.random.state, self.cost, self.best_cost = seed, 0.0, np.inf
        ladder = self.unit * np.geomspace(max(heat * _HOT, _COLD), _COLD, sweeps)
        _sweep(self, np.append(ladder, np.zeros(_QUENCH)), control)
        return self._order(self.best)

    def graft(self, order: Ints, donor: Ints, seed: int, control: Control) -> Ints:
        """The order, with those of the donor's edges that shorten it."""
        stops = self._crossing.graft(self._stops(order), self._stops(donor), seed)
        control.probes += self._crossing.effort // self.probe_effort
        return self._order(stops)

    def _stops(self, order: Ints) -> Ints:
        return np.append(order, len(order)) if self.is_open else order

    def _order(self, stops: Ints) -> Ints:
        return np.roll(stops, -1 - stops.argmax())[:-1] if self.is_open else stops


def tour_of(pairs: Pairs, probe_effort: int) -> Tour | None:
    """None unless the flow joins each place to the next alone, with one weight."""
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
    whole = np.zeros((n + 1, n + 1))
    whole[:n, :n], whole[n, :n], whole[:n, n] = weight * distance, own[0], own[-1]
    penalty = 2 * np.ptp(whole) * n
    whole[n, :n] += penalty * pairs.barred[0]
    whole[:n, n] += penalty * pairs.barred[-1]
    return Tour(whole, True, probe_effort)


@inline
def _at(t: Tour, place: int) -> int:
    """The stop there. The place may be up to one turn off."""
    n = len(t.stop)
    return t.stop[np.uint64(place + n if place < 0 else place - n if place >= n else place)]


@routine
def _reverse(t: Tour, first: int, count: int) -> None:
    n = len(t.stop)
    low, high = first % n, (first + count - 1) % n
    for _ in range(count // 2):
        a, b = t.stop[low], t.stop[high]
        t.stop[low], t.stop[high], t.place[b], t.place[a] = b, a, low, high
        low, high = low + 1 if low + 1 < n else 0, high - 1 if high else n - 1
    t.effort += 2 * count


@inline
def _accepts(t: Tour, rise: float, temperature: float) -> bool:
    accepted = metropolis(t.random, rise, temperature)
    t.cost += rise if accepted else 0.0
    return accepted


@inline
def _try_reversal(t: Tour, a: int, b: int, side: int, temperature: float) -> None:
    """Join a to b, and their successors, or their predecessors, to each other."""
    n, d, i, j = len(t.stop), t.distance, t.place[a], t.place[b]
    c, e = _at(t, i + side), _at(t, j + side)
    if c != b and e != a and _accepts(t, d[a, b] + d[c, e] - d[a, c] - d[b, e], temperature):
        count, shift = (j - i) % n, (side + 1) // 2
        if 2 * count <= n:
            _reverse(t, i + shift, count)
        else:
            _reverse(t, j + shift, n - count)


@inline
def _try_insertion(t: Tour, i: int, j: int, k: int, turned: bool, temperature: float) -> None:
    """Cut after the places i, j and k, which are in this order round the tour, and exchange the
    two parts between them. With `turned`, the second is reversed."""
    n, d = len(t.stop), t.distance
    one, two = j - i + n * (j < i), k - j + n * (k < j)
    if one == 0 or two == 0 or one + two >= n:
        return
    a, b, c, e, f, g = t.stop[i], _at(t, i + 1), t.stop[j], _at(t, j + 1), t.stop[k], _at(t, k + 1)
    joined = d[a, f] + d[e, b] if turned else d[a, e] + d[f, b]
    if not _accepts(t, joined + d[c, g] - d[a, b] - d[c, e] - d[f, g], temperature):
        return
    rest = n - one - two
    if not turned and one > max(two, rest):  # the same tour, by the two shortest parts
        i, one, two = j, two, rest
    elif not turned and two > rest:
        i, one, two = k, rest, one
    _reverse(t, i + 1, one + two)
    _reverse(t, i + 1 + two, one)
    if not turned:
        _reverse(t, i + 1, two)


@kernel
def _sweep(t: Tour, temperatures: Floats, control: Control) -> None:
    n, random = len(t.stop), t.random
    for temperature in temperatures:
        for a in range(n):
            for _ in range(_TRIES):
                draw = uniform(random)
                b = t.near[a * t.width + int(t.width * draw * draw)]
                kind, i, j = below(random, 16), t.place[a], t.place[b]
                if t.symmetric and kind < 4:
                    _try_reversal(t, a, b, 2 * (kind & 1) - 1, temperature)
                elif t.symmetric and kind < 7:  # a few stops up to b come after a, reversed
                    _try_insertion(t, i, (j - kind + 3) % n, j, True, temperature)
                elif kind < 10:  # a few from b on
                    _try_insertion(t, i, (j - 1) % n, (j + kind % 3) % n, False, temperature)
                else:  # any number of them, so that a second new edge is short too
                    c = t.near[_at(t, j - 1) * t.width + below(random, t.width)]
                    _try_insertion(t, i, (j - 1) % n, (t.place[c] - 1) % n, False, temperature)
        if t.cost < t.best_cost:
            t.best_cost = t.cost
            for k in range(n):
                t.best[k] = t.stop[k]
        t.effort += _TRIES * _TRY_EFFORT * n
        control.probes += t.effort // t.probe_effort
        t.effort %= t.probe_effort
        if halted(control):
            return
