"""Finds the items that rows tie together by where they are, such as a pickup and its delivery."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from problems.expressions.graph import Graph
from workers.search.lists.arrangement import Arrangement
from workers.search.structured.network import Root, compute_all, penalty_with

_MOST_LINKED = 4  # a row over more items than this links none of them
_LARGEST_GROUP = 12  # a larger group would seldom find room in one move, so its items move singly
_SAMPLED_LISTS = 3


def linked_pairs(
    graph: Graph, roots: Sequence[Root], item_of: dict[int, int]
) -> list[tuple[int, int]]:
    """Return the pairs of items whose positions occur in one root. `item_of` is keyed by node."""
    below: list[frozenset[int] | None] = []  # each node's items, or None if they are many
    for index, node in enumerate(graph.nodes):
        parts = [below[arg] for arg in node.args]
        found = frozenset([item_of[index]] if index in item_of else ()).union(*filter(None, parts))
        below.append(None if None in parts or len(found) > _MOST_LINKED else found)
    groups = {below[root.node] for root in roots}
    return sorted({pair for g in groups if g for pair in itertools.combinations(sorted(g), 2)})


def partners(state: Arrangement, pairs: Sequence[tuple[int, int]]) -> np.ndarray:
    """Return, for each item, the next in a ring of the items that must share a list.

    Two items must share one if every trial that separates them violates rows that hold in one list.
    Leaving out only one of two optional items is such a trial.
    The network's values are left undefined, so a point must be loaded afterwards.
    """
    network, store = state.network, state.store
    network.values[state.member] = np.nan  # so that only the rows of one pair are defined
    compute_all(network)
    group_of = {item: [item] for pair in pairs for item in pair}
    for a, b in pairs:
        variable, nodes = state.variable_of_item[a], state.member[[a, b]]
        items, size = (
            int(np.diff(first)[variable]) for first in (store.first_item, store.first_list)
        )
        if variable != state.variable_of_item[b] or group_of[a] is group_of[b]:
            continue
        lists = sorted({*range(min(size, _SAMPLED_LISTS - 1)), size - 1})
        least = defaultdict[bool, float](lambda: np.inf)  # by whether the two share a list
        for k, other, first in itertools.product(lists, lists, (0, 1)):
            found = penalty_with(
                network, nodes, np.array([k * items + first, other * items + 1.0 - first])
            )
            least[k == other] = min(least[k == other], found)
        if state.is_optional[a]:
            for k, side in itertools.product(lists, (1, -1)):
                one_left_out = np.array([k * items, -1.0][::side])
                least[False] = min(least[False], penalty_with(network, nodes, one_left_out))
        penalty_with(network, nodes, np.full(2, np.nan))
        if least[False] > least[True] + 1e-9 * network.multipliers.max():
            group_of[a] += group_of[b]
            group_of.update(dict.fromkeys(group_of[b], group_of[a]))
    ring = np.arange(len(state.member))
    for group in group_of.values():
        if len(group) <= _LARGEST_GROUP:
            ring[group] = np.roll(group, 1)
    return ring
