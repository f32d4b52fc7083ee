"""Edge assembly (Nagata and Kobayashi 2013): a tour takes from another the parts that shorten it.

The edges in which two tours differ form cycles that alternate between them. Exchanging one cycle's
edges leaves one or more loops, which are joined again where that costs least.
"""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Ints, Matrix, inline, kernel, routine
from problems.jit.rng import Random, below
from problems.jit.structs import Struct

_PASSES = 3  # cycles that are tried from each stop at which the tours differ
_STEP_EFFORT, _STOP_EFFORT, _JOIN_EFFORT = 30, 8, 12
_ROUNDING = 1e-12


class Crossing(Struct):
    """A tour is two links for each stop: unless it is symmetric, the next and then the last."""

    distance: Matrix
    symmetric: bool
    near: Ints
    width: int
    own: Ints
    other: Ints
    trial: Ints
    walk: Ints  # stops, joined in turn by an edge of `own` and one of `other`
    seen: Ints  # the place of a stop in the walk, or -1
    loop: Ints  # of each stop in the trial
    sizes: Ints
    effort: int
    random: Random

    def __init__(self, distance: Matrix, symmetric: bool, near: Ints, width: int) -> None:
        n = len(distance)
        super().__init__(
            distance=distance, symmetric=symmetric, near=near, width=width, trial=np.zeros(2 * n),
            walk=np.zeros(2 * n + 2), seen=np.full(n, -1), loop=np.zeros(n), sizes=np.zeros(n),
            random=Random(),
        )  # fmt: skip

    def graft(self, stops: Ints, donor: Ints, seed: int) -> Ints:
        """A tour that is no longer than `stops`. `effort` is then what it took."""
        self.own, self.other, self.random.state = _links(stops), _links(donor), seed
        self.effort, grafted = 0, stops.copy()
        _graft(self, grafted)
        return grafted


def _links(stops: Ints) -> Ints:
    links = np.empty((len(stops), 2), np.int64)
    links[stops, 0], links[stops, 1] = np.roll(stops, -1), np.roll(stops, 1)
    return links.ravel()


@routine
def _differing(c: Crossing, links: Ints, rival: Ints, stop: int, side: int) -> int:
    """A neighbour of the stop that it does not have in the rival tour, or -1."""
    if not c.symmetric:
        return links[2 * stop + side] if links[2 * stop + side] != rival[2 * stop + side] else -1
    first = below(c.random, 2)
    for k in range(2):
        neighbour = links[2 * stop + (first ^ k)]
        if neighbour != rival[2 * stop] and neighbour != rival[2 * stop + 1]:
            return neighbour
    return -1


@routine
def _relink(c: Crossing, stop: int, side: int, old: int, new: int) -> bool:
    """False if the trial has no such link, or has the new one already."""
    trial = c.trial
    if c.symmetric:
        side = 0 if trial[2 * stop] == old else 1
        if old < 0 and trial[2 * stop + 1 - side] == new:
            return False
    if trial[2 * stop + side] != old:
        return False
    trial[2 * stop + side] = new
    return True


@inline
def _after(links: Ints, stop: int, last: int) -> int:
    """The next stop for one who comes from `last`."""
    return links[2 * stop + 1] if links[2 * stop] == last else links[2 * stop]


@routine
def _label(c: Crossing, first: int, loop: int) -> int:
    """Returns the size of the loop."""
    stop, last, size = first, c.trial[2 * first + 1], 0
    while size == 0 or stop != first:
        c.loop[stop], size = loop, size + 1
        stop, last = _after(c.trial, stop, last), stop
    return size


@routine
def _join(c: Crossing, loop: int) -> float:
    """Join a loop to a near one by exchanging two edges. Returns the rise, or infinity."""
    d, trial, sides = c.distance, c.trial, 2 if c.symmetric else 1
    least, p, q, r, s = np.inf, 0, 0, 0, 0
    for a in range(len(c.loop)):
        if c.loop[a] != loop:
            continue
        c.effort += _JOIN_EFFORT * c.width
        for k in range(c.width):
            b = c.near[a * c.width + k]
            for way in range(sides * sides if c.loop[b] != loop else 0):
                e, f = trial[2 * a + way % 2], trial[2 * b + 1 - way // 2]
                rise = d[a, b] + d[f, e] - d[a, e] - d[f, b]
                if rise < least:
                    least, p, q, r, s = rise, a, e, f, b
    if least < np.inf:
        c.sizes[c.loop[s]] += c.sizes[loop]
        c.sizes[loop] = len(c.loop) + 1
        _label(c, p, c.loop[s])
        _relink(c, p, 0, q, s)
        _relink(c, q, 1, p, r)
        _relink(c, r, 0, s, q)
        _relink(c, s, 1, r, p)
    return least


@routine
def _try_cycle(c: Crossing, begin: int, end: int) -> None:
    """Of the walk, between two places that hold the same stop."""
    n, d, walk = len(c.loop), c.distance, c.walk
    rise = removed = 0.0
    for k in range(begin, end, 2):
        removed += abs(d[walk[k], walk[k + 1]])
        rise += d[walk[k + 2], walk[k + 1]] - d[walk[k], walk[k + 1]]
    if rise >= -_ROUNDING * removed:
        return
    for k in range(2 * n):
        c.trial[k], c.loop[k // 2] = c.own[k], -1
    c.effort += _STOP_EFFORT * n
    for k in range(begin, end, 2):
        a, b = walk[k], walk[k + 1]
        if not (_relink(c, a, 0, b, -1) and _relink(c, b, 1, a, -1)):
            return  # the walk has taken an edge both ways
    for k in range(begin, end, 2):
        a, b = walk[k + 2], walk[k + 1]
        if not (_relink(c, a, 0, -1, b) and _relink(c, b, 1, -1, a)):
            return
    loops = 0
    for stop in range(n):
        if c.loop[stop] < 0:
            c.sizes[loops] = _label(c, stop, loops)
            loops += 1
    for _ in range(loops - 1):
        smallest = 0
        for loop in range(loops):
            smallest = loop if c.sizes[loop] < c.sizes[smallest] else smallest
        rise += _join(c, smallest)
        c.effort += n
        if rise >= -_ROUNDING * removed:
            return
    for k in range(2 * n):
        c.own[k] = c.trial[k]


@kernel
def _graft(c: Crossing, stops: Ints) -> None:
    n, walk = len(stops), c.walk
    for turn in range(_PASSES * n):
        stop, end = turn % n, 0
        while stop >= 0 and c.seen[stop] < 0:
            c.seen[stop], walk[end] = end, stop
            middle = walk[end + 1] = _differing(c, c.own, c.other, stop, 0)
            stop = _differing(c, c.other, c.own, middle, 1) if middle >= 0 else -1
            end += 2
        if stop >= 0:
            walk[end] = stop
            _try_cycle(c, c.seen[stop], end)
        for k in range(0, end, 2):
            c.seen[walk[k]] = -1
        c.effort += _STEP_EFFORT * end // 2
    stop = stops[0]
    last = c.own[2 * stop + 1]
    for k in range(n):
        stops[k] = stop
        stop, last = _after(c.own, stop, last), stop
