"""Removes strings of nearby items from their lists (Christiaens and Vanden Berghe 2020)."""

from __future__ import annotations

from problems.jit.kernels import inline, routine, signed
from problems.jit.rng import below, uniform
from workers.search.lists.arrangement import ABSENT, items_of, splice
from workers.search.lists.rebuilder import Rebuilder, neighbours_of, random_item

_MEAN_REMOVED = 10  # items in one ruin
_LONGEST_STRING = 10.0  # items; longer strings are seldom repaired well
_SPLIT_SHARE = 0.5  # of the strings, which keep some items in their middle
_SPLIT_GROWTH = 0.9  # the chance that such a kept part has one more item


@inline
def add_to_pool(rebuilder: Rebuilder, item: int) -> None:
    if not rebuilder.is_pooled[item]:
        rebuilder.is_pooled[item], rebuilder.pool[rebuilder.pool_count] = True, item
        rebuilder.pool_count += 1


@routine
def remove(rebuilder: Rebuilder, k: int, first: int, stop: int) -> None:
    for item in items_of(rebuilder.state, k)[first:stop]:
        add_to_pool(rebuilder, item)
    if first < stop:
        splice(rebuilder.state, k, first, 0, stop)


@routine
def ruin(rebuilder: Rebuilder, seed: int) -> None:
    """Remove a string from each of a few lists near the item `seed`."""
    state, random = rebuilder.state, rebuilder.random
    used = max(len(state.merit) - state.empty_count, 1)
    longest = max(min(_LONGEST_STRING, len(state.list_of) / used), 1.0)
    strings = 1 + int(uniform(random) * (4 * _MEAN_REMOVED / (1 + longest) - 1))
    neighbours, item = neighbours_of(rebuilder, seed), seed
    absent = below(random, 2 * _MEAN_REMOVED + 1)  # how many left-out items to take along
    rebuilder.stamp += 1
    for index in range(len(neighbours) or 3 * (strings + absent)):
        k = signed(state.list_of[item])
        if k == ABSENT and rebuilder.is_own_item[item] and not rebuilder.is_pooled[item]:
            if absent > 0 or item == seed:
                add_to_pool(rebuilder, item)
            absent -= 1
        elif k != ABSENT and rebuilder.is_active[k] and strings > 0:
            # With few lists, the nearby parts of one list may be far apart in its order.
            is_long = state.store.length[k] > 4 * longest * (1 + below(random, 8))
            if is_long or rebuilder.visited[k] != rebuilder.stamp:
                rebuilder.visited[k] = rebuilder.stamp
                _remove_string(rebuilder, k, signed(state.place_of[item]), longest)
                strings -= 1
        if strings <= 0 and (absent <= 0 or not state.is_optional[seed]):
            break
        item = signed(neighbours[index]) if len(neighbours) else random_item(rebuilder)


@inline
def _remove_string(rebuilder: Rebuilder, k: int, place: int, longest: float) -> None:
    random, length = rebuilder.random, rebuilder.state.store.length[k]
    count, kept = min(1 + int(uniform(random) * min(longest + 0.5, length)), length), 0
    if 1 < count < length and uniform(random) < _SPLIT_SHARE:
        kept = 1
        while count + kept < length and uniform(random) < _SPLIT_GROWTH:
            kept += 1
    span = count + kept
    low, high = max(place - span + 1, 0), min(place, length - span)
    first = low + below(random, high - low + 1)
    before = 1 + below(random, count - 1) if kept else count
    remove(rebuilder, k, first + before + kept, first + span)
    remove(rebuilder, k, first, first + before)
