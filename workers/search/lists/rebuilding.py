"""Ruin and recreate: removes strings of nearby items, and inserts each where it costs least.

The method is that of Christiaens and Vanden Berghe (2020), with penalties in place of hard limits,
and with only the positions near an item tried first.
"""

from __future__ import annotations

import math

from problems.jit.kernels import Bytes, Floats, Int32s, Ints, inline, routine, signed, view
from problems.jit.rng import Random, below, uniform
from problems.jit.sorting import sort_by
from problems.jit.structs import Struct
from workers.search.lists.arrangement import (
    ABSENT,
    NODES_PER_PROBE,
    Arrangement,
    encoded,
    export,
    has_room,
    insertion_rise,
    items_of,
    settle,
    splice,
    splice_rise,
)
from workers.search.lists.compiling import GUIDE, ORDER_FREE_PENALTY
from workers.search.structured.network import assign, begin_trial, propagate, undo

_BLINK = 0.01  # the chance that a position is passed over, so that repairs differ
_SPLIT_SHARE = 0.5  # of the strings, which keep some items in their middle
_SPLIT_GROWTH = 0.9  # the chance that such a kept part has one more item
_FEWEST_CLEAN = 4  # the search for a position goes on until it has seen this many without a penalty
_SCAN_SHARE = 0.02  # of the insertions, which look at lists far away even if they need not
_SCAN_POSITIONS = 600  # the most positions that such a look tries
_SAMPLED_LISTS = 24  # that an insertion tries besides the ruined ones, if the order does not matter
_KINDS_OF_EMPTY, _EMPTY_LOOKS = 10, 40  # empty lists that are tried, and looked at to find them
CANDIDATES = 4  # the positions of a group's first item from which the group is completed


class Rebuilder(Struct):
    """What ruin and recreate knows about the items, and its working space."""

    state: Arrangement
    random: Random
    removed: float  # the mean number of items that one ruin removes
    longest_string: float
    near: int  # an insertion tries at least this many neighbours
    is_ordered: bool  # whether the order within a list matters
    is_coupled: bool  # whether the network's guiding cost or rows depend on the lists
    only_rows_couple: bool
    shifts_all: bool  # whether the cost depends on the places of items, so all must be exact
    # The lists and the items that this lane may change:
    is_active: Bytes
    lists: Int32s
    list_count: int
    items: Int32s
    item_count: int
    is_own_item: Bytes
    kind: Int32s  # for each list; empty lists of one kind are interchangeable
    # For each item:
    neighbours: Int32s  # `neighbour_count` for each item, the nearest first
    neighbour_count: int
    first_link: Int32s
    links: Int32s  # the items that share a row of the network with it
    partner: Int32s  # the next item in a ring of those that must be in one list
    bulk: Floats  # how much it uses of the rows
    remoteness: Floats  # its cost in a list of its own
    keys: Floats
    # The items that wait for insertion:
    pool: Int32s
    pool_count: int
    is_pooled: Bytes
    # One search for positions. An entry that equals `stamp` has been marked in it.
    stamp: int
    tried: Ints  # for the position after each item, and then for the front of each list
    visited: Ints  # for each list
    hopeless: Ints
    kind_tried: Ints
    until_blink: int
    clean: int
    lowest_gain: float
    wanted: int  # how many of the best positions are kept
    best_rise: Floats
    best_list: Ints
    best_place: Ints


@view
def neighbours_of(rebuilder: Rebuilder, item: int) -> Int32s:
    count = rebuilder.neighbour_count
    return rebuilder.neighbours[item * count : (item + 1) * count]


@inline
def random_item(rebuilder: Rebuilder) -> int:
    return signed(rebuilder.items[below(rebuilder.random, rebuilder.item_count)])


@inline
def random_list(rebuilder: Rebuilder) -> int:
    return signed(rebuilder.lists[below(rebuilder.random, rebuilder.list_count)])


@inline
def score(state: Arrangement) -> float:
    """Return the guiding cost with all penalties, without the price of what is undefined."""
    lists, network = state.totals, state.network.totals
    return lists.guide + lists.penalty + network.guide + network.penalty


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
    longest = max(min(rebuilder.longest_string, len(state.list_of) / used), 1.0)
    strings = 1 + int(uniform(random) * (4 * rebuilder.removed / (1 + longest) - 1))
    neighbours, item = neighbours_of(rebuilder, seed), seed
    absent = below(random, int(2 * rebuilder.removed) + 1)  # how many left-out items to take along
    rebuilder.stamp += 1
    for index in range(len(neighbours) or 3 * (strings + absent)):
        k = signed(state.list_of[item])
        if k == ABSENT and rebuilder.is_own_item[item] and not rebuilder.is_pooled[item]:
            if absent > 0 or item == seed:
                add_to_pool(rebuilder, item)
            absent -= 1
        elif k != ABSENT and rebuilder.is_active[k] and strings > 0:
            # With few lists, the nearby parts of one list may be far apart in its order.
            if rebuilder.visited[k] != rebuilder.stamp or state.store.length[k] > 4 * longest * (
                1 + below(random, 8)
            ):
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


@routine
def _coupled_rise(rebuilder: Rebuilder, item: int, k: int, place: int) -> float:
    """Estimate how the network's score changes with the insertion that was evaluated last."""
    state, network = rebuilder.state, rebuilder.state.network
    items, totals, saved = state.store.items[state.store.start[k] :], network.totals, network.saved
    length, is_read_whole = state.store.length[k], state.first_reader[k] < state.first_reader[k + 1]
    begin_trial(network)
    export(state, k, state.trial)
    if state.is_read[item]:
        assign(network, signed(state.member[item]), encoded(state, item, k, place))
    links = rebuilder.links[rebuilder.first_link[item] : rebuilder.first_link[item + 1]]
    for other in items[place:length] if rebuilder.shifts_all else links:
        if state.list_of[other] == k and state.place_of[other] >= place and state.is_read[other]:
            assign(
                network,
                signed(state.member[other]),
                encoded(state, other, k, state.place_of[other] + 1),
            )
    if is_read_whole:
        for at in range(length, place, -1):
            items[at] = items[at - 1]
        items[place], state.store.length[k] = item, length + 1
    state.work += 1 + propagate(network) // NODES_PER_PROBE
    if is_read_whole:
        for at in range(place, length):
            items[at] = items[at + 1]
        state.store.length[k] = length
    rise = totals.guide - saved.guide + totals.penalty - saved.penalty
    rise += state.undefined_price * max(totals.undefined - saved.undefined, 0)
    undo(network)
    return rise


@routine
def _try(rebuilder: Rebuilder, item: int, k: int, place: int) -> None:
    """Evaluate one position for an item, and keep it if it is among the best."""
    state, stamp = rebuilder.state, rebuilder.stamp
    position = (
        signed(state.store.items[state.store.start[k] + place - 1])
        if place
        else len(state.list_of) + k
    )
    if rebuilder.tried[position] == stamp or rebuilder.hopeless[k] == stamp:
        return
    rebuilder.tried[position] = stamp
    rebuilder.until_blink -= 1
    if not rebuilder.until_blink:
        rebuilder.until_blink = 1 + int(-math.log(1 - uniform(rebuilder.random)) / _BLINK)
        return
    rise, rank = insertion_rise(state, k, place, item), rebuilder.wanted - 1
    own = state.trial[GUIDE] - state.outputs[k, GUIDE]
    worst = rebuilder.best_rise[rank] + state.network.totals.penalty
    rebuilder.lowest_gain = min(rebuilder.lowest_gain, own)
    if rise - own <= 1e-9 * abs(state.merit[k]):
        rebuilder.clean += 1
    elif rebuilder.only_rows_couple:
        everywhere = state.trial[ORDER_FREE_PENALTY] - state.outputs[k, ORDER_FREE_PENALTY]
        if everywhere > 0 and everywhere + rebuilder.lowest_gain >= worst:
            rebuilder.hopeless[k] = stamp
    if rebuilder.is_coupled and (rise < worst or not rebuilder.only_rows_couple):
        coupled = _coupled_rise(rebuilder, item, k, place)
        rise += coupled
        rebuilder.clean -= coupled > 0 and rebuilder.only_rows_couple
    if not rise < rebuilder.best_rise[rank] or not has_room(state, state.store.length[k] + 1):
        return
    rises, lists, places = rebuilder.best_rise, rebuilder.best_list, rebuilder.best_place
    while rank and rise < rises[rank - 1]:
        rises[rank], lists[rank], places[rank] = rises[rank - 1], lists[rank - 1], places[rank - 1]
        rank -= 1
    rises[rank], lists[rank], places[rank] = rise, k, place


@routine
def _try_list(rebuilder: Rebuilder, item: int, k: int) -> int:
    """Try the positions of a whole list, and return their number."""
    state = rebuilder.state
    length = state.store.length[k]
    if state.variable_of_list[k] != state.variable_of_item[item]:
        return 1
    count = min(length + 1, _SCAN_POSITIONS) if rebuilder.is_ordered else 1
    first = below(rebuilder.random, length + 2 - count) if count <= length else 0
    for place in range(first, first + count):
        _try(rebuilder, item, k, place if rebuilder.is_ordered else length)
        if rebuilder.hopeless[k] == rebuilder.stamp:
            return 1
    return count


@inline
def _begin_search(rebuilder: Rebuilder, wanted: int) -> None:
    settle(rebuilder.state)
    rebuilder.stamp += 1
    rebuilder.clean, rebuilder.lowest_gain, rebuilder.wanted = 0, 0.0, wanted
    for rank in range(wanted):
        rebuilder.best_rise[rank], rebuilder.best_list[rank] = math.inf, ABSENT


@routine
def _find_positions(rebuilder: Rebuilder, item: int, wanted: int, is_thorough: bool) -> None:
    """Find the best few positions for an item. `is_thorough` makes it look at more lists."""
    state, random = rebuilder.state, rebuilder.random
    _begin_search(rebuilder, wanted)
    neighbours = neighbours_of(rebuilder, item)
    for index in range(len(neighbours)):
        if index >= rebuilder.near and rebuilder.clean >= _FEWEST_CLEAN:
            break
        k, place = (
            signed(state.list_of[neighbours[index]]),
            signed(state.place_of[neighbours[index]]),
        )
        if k != ABSENT and rebuilder.is_active[k] and rebuilder.hopeless[k] != rebuilder.stamp:
            _try(rebuilder, item, k, place)
            _try(rebuilder, item, k, place + 1)
            if rebuilder.visited[k] != rebuilder.stamp:
                rebuilder.visited[k] = rebuilder.stamp
                _try(rebuilder, item, k, 0)
                _try(rebuilder, item, k, state.store.length[k])
    is_stuck = not rebuilder.clean and not state.is_optional[item]
    if not len(neighbours) or is_stuck or uniform(random) < _SCAN_SHARE:
        for index in range(min(state.touch_count, _SAMPLED_LISTS)):
            _try_list(rebuilder, item, signed(state.touched[state.touch_count - 1 - index]))
        budget = _SCAN_POSITIONS if rebuilder.is_ordered or is_thorough else _SAMPLED_LISTS
        first = below(random, rebuilder.list_count)
        for index in range(rebuilder.list_count):
            k = signed(rebuilder.lists[(first + index) % rebuilder.list_count])
            budget -= _try_list(rebuilder, item, k) if state.store.length[k] else 0
            if budget <= 0:
                break
    first, kinds = below(random, state.empty_count), 0
    for index in range(min(state.empty_count, _EMPTY_LOOKS)):
        k = signed(state.empty[(first + index) % state.empty_count])
        if rebuilder.is_active[k] and rebuilder.kind_tried[rebuilder.kind[k]] != rebuilder.stamp:
            rebuilder.kind_tried[rebuilder.kind[k]] = rebuilder.stamp
            _try_list(rebuilder, item, k)
            kinds += 1
            if kinds >= min(_KINDS_OF_EMPTY, len(rebuilder.kind_tried)):
                break


@inline
def _put(state: Arrangement, item: int, k: int, place: int) -> None:
    state.middle[0] = item
    splice(state, k, place, 1, place)


@routine
def _put_group(rebuilder: Rebuilder, item: int, k: int, place: int) -> float:
    """Put an item at a position, and its absent partners into the same list. Return the rise."""
    state = rebuilder.state
    settle(state)
    before, undefined = score(state), state.totals.undefined
    _put(state, item, k, place)
    partner = signed(rebuilder.partner[item])
    while partner != item:
        if rebuilder.is_pooled[partner] and state.list_of[partner] == ABSENT:
            _begin_search(rebuilder, 1)
            _try_list(rebuilder, partner, k)
            if rebuilder.best_list[0] != ABSENT:
                _put(state, partner, k, rebuilder.best_place[0])
        partner = signed(rebuilder.partner[partner])
    settle(state)
    return score(state) - before + state.undefined_price * (state.totals.undefined - undefined)


@routine
def _take_group(rebuilder: Rebuilder, item: int) -> None:
    """Remove an item and its partners from their lists, and let them wait for insertion."""
    state, member = rebuilder.state, item
    while True:
        k, place = signed(state.list_of[member]), signed(state.place_of[member])
        if k != ABSENT and rebuilder.is_active[k]:
            remove(rebuilder, k, place, place + 1)
        elif k == ABSENT and rebuilder.is_own_item[member]:
            add_to_pool(rebuilder, member)
        member = signed(rebuilder.partner[member])
        if member == item:
            return


@inline
def _best_for_group(rebuilder: Rebuilder, item: int) -> tuple[int, int, float]:
    """Complete a group from each position found for its item. Return the best, with its rise."""
    k, place, least = rebuilder.best_list[0], rebuilder.best_place[0], math.inf
    for rank in range(CANDIDATES):  # completing the group overwrites only the first rank
        own, at = rebuilder.best_list[rank], rebuilder.best_place[rank]
        if own == ABSENT:
            break
        rise = _put_group(rebuilder, item, own, at)
        _take_group(rebuilder, item)
        if rise < least:
            k, place, least = own, at, rise
    return k, place, least


@inline
def _list_with_room(rebuilder: Rebuilder, item: int) -> int:
    """Return the shortest of this lane's lists that may hold the item."""
    state, shortest = rebuilder.state, ABSENT
    for k in rebuilder.lists[: rebuilder.list_count]:
        is_shorter = shortest == ABSENT or state.store.length[k] < state.store.length[shortest]
        if is_shorter and state.variable_of_list[k] == state.variable_of_item[item]:
            shortest = signed(k)
    return shortest


@routine
def insert(rebuilder: Rebuilder, item: int, most_rise: float, is_thorough: bool) -> None:
    """Insert an item with its partners. An optional one stays out if it costs over `most_rise`."""
    state, is_alone = rebuilder.state, rebuilder.partner[item] == item
    _find_positions(rebuilder, item, 1 if is_alone else CANDIDATES, is_thorough)
    k, place, rise = rebuilder.best_list[0], rebuilder.best_place[0], rebuilder.best_rise[0]
    if not is_alone:
        k, place, rise = _best_for_group(rebuilder, item)
    if state.is_optional[item] and not rise < most_rise:
        return
    if k == ABSENT:  # every position that was tried is full, or was passed over
        k, place = _list_with_room(rebuilder, item), 0
    if is_alone:
        _put(state, item, k, place)
    else:
        _put_group(rebuilder, item, k, place)


@routine
def order_pool(rebuilder: Rebuilder) -> None:
    """Add each waiting item's partners, and sort all at random, by bulk, or by remoteness."""
    random = rebuilder.random
    for index in range(rebuilder.pool_count):
        if rebuilder.partner[rebuilder.pool[index]] != rebuilder.pool[index]:
            _take_group(rebuilder, signed(rebuilder.pool[index]))
    rule = below(random, 11)  # the four orders have the weights 4, 4, 2 and 1
    for item in rebuilder.pool[: rebuilder.pool_count]:
        key = (
            -rebuilder.bulk[item]
            if rule < 8
            else rebuilder.remoteness[item] * (1 if rule == 10 else -1)
        )
        rebuilder.keys[item] = uniform(random) if rule < 4 else key + 1e-9 * uniform(random)
    sort_by(rebuilder.keys, rebuilder.pool, rebuilder.pool_count)


@routine
def recreate(rebuilder: Rebuilder, most_rise: float, first_list: int) -> None:
    """Insert all waiting items. The first goes to the empty list `first_list`, unless that is -1.

    With a positive `most_rise`, optional items that lose money at first are inserted too, since
    several of them may pay together. Those that still lose at the end are removed again.
    """
    state = rebuilder.state
    order_pool(rebuilder)
    pool = rebuilder.pool[: rebuilder.pool_count]
    if (
        first_list >= 0
        and len(pool)
        and state.variable_of_list[first_list] == state.variable_of_item[pool[0]]
    ):
        _put_group(rebuilder, signed(pool[0]), first_list, 0)
    for item in pool:
        if state.list_of[item] == ABSENT:
            insert(rebuilder, signed(item), most_rise, False)
    for item in pool:
        rebuilder.is_pooled[item] = False
        k, place = signed(state.list_of[item]), signed(state.place_of[item])
        may_leave = most_rise > 0 and state.is_optional[item] and not rebuilder.is_coupled
        if may_leave and k != ABSENT and splice_rise(state, k, place, 0, place + 1) < 0:
            splice(state, k, place, 0, place + 1)
    rebuilder.pool_count = 0
