"""Finds the positions at which inserting an item costs least, beginning beside its neighbours."""

from __future__ import annotations

import math

from problems.jit.kernels import inline, routine, signed
from problems.jit.rng import below, uniform
from workers.search.lists.arrangement import (
    ABSENT,
    NODES_PER_PROBE,
    encoded,
    export,
    has_room,
    insertion_rise,
    settle,
)
from workers.search.lists.compiling import GUIDE, ORDER_FREE_PENALTY
from workers.search.lists.rebuilder import Rebuilder, neighbours_of
from workers.search.structured.network import assign, begin_trial, propagate, undo

_BLINK = 0.01  # the chance that a position is passed over, so that repairs differ
_FEWEST_TRIED = 12  # an insertion tries the places beside at least this many neighbours
_FEWEST_CLEAN = 4  # the search for a position goes on until it has seen this many without a penalty
_SCAN_SHARE = 0.02  # of the insertions, which look at lists far away even if they need not
_SCAN_POSITIONS = 600  # the most positions that such a look tries
_SAMPLED_LISTS = 24  # that an insertion tries besides the ruined ones, if the order does not matter
_KINDS_OF_EMPTY, _EMPTY_LOOKS = 10, 40  # empty lists that are tried, and looked at to find them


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
def try_list(rebuilder: Rebuilder, item: int, k: int) -> int:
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
def begin_search(rebuilder: Rebuilder, wanted: int) -> None:
    settle(rebuilder.state)
    rebuilder.stamp += 1
    rebuilder.clean, rebuilder.lowest_gain, rebuilder.wanted = 0, 0.0, wanted
    for rank in range(wanted):
        rebuilder.best_rise[rank], rebuilder.best_list[rank] = math.inf, ABSENT


@routine
def find_positions(rebuilder: Rebuilder, item: int, wanted: int, is_thorough: bool) -> None:
    """Find the best few positions for an item. `is_thorough` makes it look at more lists."""
    state, random = rebuilder.state, rebuilder.random
    begin_search(rebuilder, wanted)
    neighbours = neighbours_of(rebuilder, item)
    for index in range(len(neighbours)):
        if index >= _FEWEST_TRIED and rebuilder.clean >= _FEWEST_CLEAN:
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
            try_list(rebuilder, item, signed(state.touched[state.touch_count - 1 - index]))
        budget = _SCAN_POSITIONS if rebuilder.is_ordered or is_thorough else _SAMPLED_LISTS
        first = below(random, rebuilder.list_count)
        for index in range(rebuilder.list_count):
            k = signed(rebuilder.lists[(first + index) % rebuilder.list_count])
            budget -= try_list(rebuilder, item, k) if state.store.length[k] else 0
            if budget <= 0:
                break
    first, kinds = below(random, state.empty_count), 0
    for index in range(min(state.empty_count, _EMPTY_LOOKS)):
        k = signed(state.empty[(first + index) % state.empty_count])
        if rebuilder.is_active[k] and rebuilder.kind_tried[rebuilder.kind[k]] != rebuilder.stamp:
            rebuilder.kind_tried[rebuilder.kind[k]] = rebuilder.stamp
            try_list(rebuilder, item, k)
            kinds += 1
            if kinds >= min(_KINDS_OF_EMPTY, len(rebuilder.kind_tried)):
                break
