"""Inserts the removed items again, one by one, each where it costs least.

The method is that of Christiaens and Vanden Berghe (2020), with penalties in place of hard limits.
"""

from __future__ import annotations

import math

from problems.jit.kernels import inline, routine, signed
from problems.jit.rng import below, uniform
from problems.jit.sorting import sort_by
from workers.search.lists.arrangement import ABSENT, Arrangement, settle, splice, splice_rise
from workers.search.lists.positions import begin_search, find_positions, try_list
from workers.search.lists.rebuilder import CANDIDATES, Rebuilder, score
from workers.search.lists.ruin import add_to_pool, remove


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
            begin_search(rebuilder, 1)
            try_list(rebuilder, partner, k)
            if rebuilder.best_list[0] != ABSENT:
                _put(state, partner, k, rebuilder.best_place[0])
            elif not state.is_optional[partner]:  # the list is full, or each place was passed over
                _put(state, partner, _list_with_room(rebuilder, partner), 0)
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
    if not is_alone:
        _take_group(rebuilder, item)  # or a position would not be valid once the group is taken out
    find_positions(rebuilder, item, 1 if is_alone else CANDIDATES, is_thorough)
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
