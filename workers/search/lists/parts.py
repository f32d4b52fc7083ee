"""Divides the lists into groups of neighbours, which lanes can improve at the same time."""

from __future__ import annotations

import math

from problems.jit.kernels import Floats, Int32s, kernel, signed
from problems.jit.rng import Random, below, uniform
from workers.search.lists.arrangement import ABSENT, items_of
from workers.search.lists.rebuilder import Rebuilder, neighbours_of

_CLOSE = 10  # the neighbours of an item that tie its list to theirs
_NOISE = 0.5  # ties are varied by up to this share, so that the borders differ from round to round


@kernel
def divide(rebuilder: Rebuilder, random: Random, parts: int, part_of: Int32s, ties: Floats) -> None:
    """Write each list's part to `part_of`. The parts hold about equally many items.

    A part grows by the list that is tied most to it. The next part begins beside the last one.
    """
    state, lengths = rebuilder.state, rebuilder.state.store.length
    lists, placed = len(part_of), 0
    turn = below(random, parts)
    for k in range(lists):
        part_of[k], ties[k] = -1, 1e-3 * uniform(random)
        placed += lengths[k]
        if not lengths[k]:
            turn += 1
            part_of[k] = turn % parts
    part, taken = 0, 0
    for _ in range(lists - state.empty_count):
        chosen, most = -1, -math.inf
        for k in range(lists):
            if part_of[k] < 0 and ties[k] > most:
                chosen, most = k, ties[k]
        if (taken + lengths[chosen] / 2) * parts > (part + 1) * placed:
            part = min(part + 1, parts - 1)
            for k in range(lists):
                ties[k] *= 0.05
        part_of[chosen] = part
        taken += lengths[chosen]
        for item in items_of(state, chosen):
            for other in neighbours_of(rebuilder, item)[:_CLOSE]:
                k = signed(state.list_of[other])
                if k != ABSENT:
                    ties[k] += (1 + _NOISE * uniform(random)) / lengths[k]


@kernel
def restrict(rebuilder: Rebuilder, part_of: Int32s, part: int, parts: int) -> None:
    """Let the search change only the lists of one part, and the left-out items near them."""
    state = rebuilder.state
    rebuilder.list_count = rebuilder.item_count = 0
    for k in range(len(part_of)):
        rebuilder.is_active[k] = part_of[k] == part
        if part_of[k] == part:
            rebuilder.lists[rebuilder.list_count] = k
            rebuilder.list_count += 1
    for item in range(len(state.list_of)):
        k = signed(state.list_of[item])
        for other in neighbours_of(rebuilder, item):
            if k != ABSENT:
                break
            k = signed(state.list_of[other])
        rebuilder.is_own_item[item] = (item % parts if k == ABSENT else part_of[k]) == part
        if rebuilder.is_own_item[item]:
            rebuilder.items[rebuilder.item_count] = item
            rebuilder.item_count += 1
