"""What the moves on lists know about the items, and their working space."""

from __future__ import annotations

from problems.jit.kernels import Bytes, Floats, Int32s, Ints, inline, signed, view
from problems.jit.rng import Random, below
from problems.jit.structs import Struct
from workers.search.lists.arrangement import Arrangement

CANDIDATES = 4  # the positions of a group's first item from which the group is completed


class Rebuilder(Struct):
    """The part of the problem that a lane may change, and the state of its current move."""

    state: Arrangement
    random: Random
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
