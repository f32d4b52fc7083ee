"""Edge assembly crossover (Nagata and Kobayashi 2013): shortens a tour with another's edges.

The edges in which two tours differ form cycles that alternate between the tours. Exchanging the
edges of one cycle leaves one or more subtours, which are joined again where that costs least.
"""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Ints, Matrix, inline, kernel, routine
from problems.jit.rng import Random, below
from problems.jit.structs import Struct

_PASSES = 3  # cycles that are tried from each stop at which the tours differ
_STEP_EFFORT = 30  # the effort counted for each pair of edges in an alternating walk
_STOP_EFFORT = 8  # for each stop, when a trial tour is built
_JOIN_EFFORT = 12  # for each near neighbour that is examined to join two subtours
_ROUNDING = 1e-12  # a gain below this share of the removed length is rounding error
# The two links of a stop: links[2 * stop + _NEXT] and links[2 * stop + _PREVIOUS].
_NEXT = 0
_PREVIOUS = 1


class Crossing(Struct):
    """The working memory of the crossover.

    A tour is stored as two links for each stop, to the next stop and to the previous one. With
    symmetric distances, the two links may be in either order.
    """

    distance: Matrix
    symmetric: bool
    near: Ints  # the `width` nearest neighbours of each stop
    width: int
    own: Ints  # the links of the tour that is being improved
    donor_links: Ints  # the links of the donor tour
    trial: Ints  # the links of `own` with one cycle exchanged
    walk: Ints  # stops, joined alternately by an edge of `own` and an edge of `donor_links`
    seen: Ints  # each stop's index in `walk`, or -1
    subtour_of: Ints  # each stop's subtour in `trial`
    sizes: Ints  # the number of stops in each subtour
    effort: int
    random: Random

    def __init__(self, distance: Matrix, symmetric: bool, near: Ints, width: int) -> None:
        n = len(distance)
        super().__init__(
            distance=distance, symmetric=symmetric, near=near, width=width, trial=np.zeros(2 * n),
            walk=np.zeros(2 * n + 2), seen=np.full(n, -1), subtour_of=np.zeros(n),
            sizes=np.zeros(n), random=Random(),
        )  # fmt: skip

    def crossover(self, stops: Ints, donor: Ints, seed: int) -> Ints:
        """Return the tour `stops`, with those edges of `donor` that shorten it.

        Afterwards, `effort` holds the work that this took.
        """
        self.own, self.donor_links, self.random.state = _links(stops), _links(donor), seed
        self.effort, grafted = 0, stops.copy()
        _graft(self, grafted)
        return grafted


def _links(stops: Ints) -> Ints:
    links = np.empty((len(stops), 2), np.int64)
    links[stops, _NEXT], links[stops, _PREVIOUS] = np.roll(stops, -1), np.roll(stops, 1)
    return links.ravel()


@routine
def _differing(crossing: Crossing, links: Ints, rival: Ints, stop: int, side: int) -> int:
    """Return a neighbour that the stop has in the tour `links` but not in the tour `rival`, or -1.

    With asymmetric distances, only one of the stop's two links is compared, which `side` selects.
    """
    if not crossing.symmetric:
        return links[2 * stop + side] if links[2 * stop + side] != rival[2 * stop + side] else -1
    first = below(crossing.random, 2)
    for k in range(2):
        neighbour = links[2 * stop + (first ^ k)]
        if neighbour != rival[2 * stop] and neighbour != rival[2 * stop + 1]:
            return neighbour
    return -1


@routine
def _relink(crossing: Crossing, stop: int, side: int, old: int, new: int) -> bool:
    """Replace the stop's link to `old` by a link to `new` in the trial tour. -1 means no link.

    Return False if the stop has no link to `old`, or if filling an empty link would duplicate its
    other link. With symmetric distances, `side` is ignored.
    """
    trial = crossing.trial
    if crossing.symmetric:
        side = 0 if trial[2 * stop] == old else 1
        if old < 0 and trial[2 * stop + 1 - side] == new:
            return False
    if trial[2 * stop + side] != old:
        return False
    trial[2 * stop + side] = new
    return True


@inline
def _after(links: Ints, stop: int, last: int) -> int:
    """Return the stop that follows `stop`, when the tour arrives there from `last`."""
    return links[2 * stop + 1] if links[2 * stop] == last else links[2 * stop]


@routine
def _label(crossing: Crossing, first: int, subtour: int) -> int:
    """Label each stop in the subtour of `first` with `subtour`. Return the number of stops."""
    stop, last, size = first, crossing.trial[2 * first + _PREVIOUS], 0
    while size == 0 or stop != first:
        crossing.subtour_of[stop], size = subtour, size + 1
        stop, last = _after(crossing.trial, stop, last), stop
    return size


@routine
def _join(crossing: Crossing, subtour: int) -> float:
    """Join a subtour to a nearby one, by the cheapest exchange of two edges.

    Return the rise in length, or infinity if no near neighbour lies in another subtour.
    """
    distance, trial, sides = crossing.distance, crossing.trial, 2 if crossing.symmetric else 1
    # The best exchange so far cuts tail -> head in this subtour, and other_tail -> other_head.
    least, tail, head, other_tail, other_head = np.inf, 0, 0, 0, 0
    for a in range(len(crossing.subtour_of)):
        if crossing.subtour_of[a] != subtour:
            continue
        crossing.effort += _JOIN_EFFORT * crossing.width
        for k in range(crossing.width):
            b = crossing.near[a * crossing.width + k]
            for way in range(sides * sides if crossing.subtour_of[b] != subtour else 0):
                after_a, before_b = trial[2 * a + way % 2], trial[2 * b + 1 - way // 2]
                rise = (
                    distance[a, b]
                    + distance[before_b, after_a]
                    - distance[a, after_a]
                    - distance[before_b, b]
                )
                if rise < least:
                    least, tail, head, other_tail, other_head = rise, a, after_a, before_b, b
    if least < np.inf:
        crossing.sizes[crossing.subtour_of[other_head]] += crossing.sizes[subtour]
        crossing.sizes[subtour] = len(crossing.subtour_of) + 1  # never the smallest again
        _label(crossing, tail, crossing.subtour_of[other_head])
        _relink(crossing, tail, _NEXT, head, other_head)
        _relink(crossing, head, _PREVIOUS, tail, other_tail)
        _relink(crossing, other_tail, _NEXT, other_head, head)
        _relink(crossing, other_head, _PREVIOUS, other_tail, tail)
    return least


@routine
def _try_cycle(crossing: Crossing, begin: int, end: int) -> None:
    """Exchange the edges of one alternating cycle, and keep the result if the tour is shorter.

    The cycle is the part of the walk from index `begin` to index `end`, which hold the same stop.
    """
    n, distance, walk = len(crossing.subtour_of), crossing.distance, crossing.walk
    rise = removed = 0.0
    for k in range(begin, end, 2):
        removed += abs(distance[walk[k], walk[k + 1]])
        rise += distance[walk[k + 2], walk[k + 1]] - distance[walk[k], walk[k + 1]]
    if rise >= -_ROUNDING * removed:
        return
    for k in range(2 * n):
        crossing.trial[k], crossing.subtour_of[k // 2] = crossing.own[k], -1
    crossing.effort += _STOP_EFFORT * n
    for k in range(begin, end, 2):
        a, b = walk[k], walk[k + 1]
        if not (_relink(crossing, a, _NEXT, b, -1) and _relink(crossing, b, _PREVIOUS, a, -1)):
            return  # the walk has taken an edge both ways
    for k in range(begin, end, 2):
        a, b = walk[k + 2], walk[k + 1]
        if not (_relink(crossing, a, _NEXT, -1, b) and _relink(crossing, b, _PREVIOUS, -1, a)):
            return
    subtours = 0
    for stop in range(n):
        if crossing.subtour_of[stop] < 0:
            crossing.sizes[subtours] = _label(crossing, stop, subtours)
            subtours += 1
    for _ in range(subtours - 1):
        smallest = 0
        for subtour in range(subtours):
            smallest = subtour if crossing.sizes[subtour] < crossing.sizes[smallest] else smallest
        rise += _join(crossing, smallest)
        crossing.effort += n
        if rise >= -_ROUNDING * removed:
            return
    for k in range(2 * n):
        crossing.own[k] = crossing.trial[k]


@kernel
def _graft(crossing: Crossing, stops: Ints) -> None:
    """Try alternating cycles from each stop in turn, and write the resulting tour to `stops`."""
    n, walk = len(stops), crossing.walk
    for turn in range(_PASSES * n):
        stop, end = turn % n, 0
        while stop >= 0 and crossing.seen[stop] < 0:
            crossing.seen[stop], walk[end] = end, stop
            middle = walk[end + 1] = _differing(
                crossing, crossing.own, crossing.donor_links, stop, _NEXT
            )
            stop = (
                _differing(crossing, crossing.donor_links, crossing.own, middle, _PREVIOUS)
                if middle >= 0
                else -1
            )
            end += 2
        if stop >= 0:
            walk[end] = stop
            _try_cycle(crossing, crossing.seen[stop], end)
        for k in range(0, end, 2):
            crossing.seen[walk[k]] = -1
        crossing.effort += _STEP_EFFORT * end // 2
    stop = stops[0]
    last = crossing.own[2 * stop + _PREVIOUS]
    for k in range(n):
        stops[k] = stop
        stop, last = _after(crossing.own, stop, last), stop
