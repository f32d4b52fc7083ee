"""The permutations among a search's variables, and the moves that keep each of them valid."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from problems.expressions.graph import IndexArray, offsets
from problems.jit.kernels import Floats, Ints, inline, routine
from problems.jit.rng import Random, below, uniform
from problems.jit.structs import Struct

EXCHANGE, INSERTION, REVERSAL, RENUMBERING = range(4)
MOVES = 4
_LONGEST_SEGMENT = 3  # members that an insertion moves (Or 1976)
_NEARBY = 0.5  # the share of moves that favour a short reach, since long moves take more work
_SINGLE_SHARE = 0.7  # the share of insertions that always move one member, the smallest change


class Orders(Struct):
    """The permutations of a model, and space for one proposed move."""

    group: Ints  # each variable's permutation, or -1
    position: Ints  # each variable's position in its permutation
    first: Ints  # a permutation's variables are members[first[g] : first[g + 1]]
    members: Ints
    lowest: Floats  # each permutation's lowest value
    # The last move that was proposed:
    variable: Ints
    value: Floats

    def __init__(self, permutations: Sequence[IndexArray], lower: Floats) -> None:
        group, position = np.full(len(lower), -1), np.zeros(len(lower), np.int64)
        for number, members in enumerate(permutations):
            group[members], position[members] = number, np.arange(len(members))
        sizes = np.array([len(members) for members in permutations], np.int64)
        super().__init__(
            group=group,
            position=position,
            first=offsets(sizes),
            members=np.concatenate([np.zeros(0, np.int64), *permutations]),
            lowest=[lower[members[0]] for members in permutations],
            variable=np.zeros(sizes.max(initial=0)),
            value=np.zeros(sizes.max(initial=0)),
        )


@routine
def propose(orders: Orders, random: Random, x: Floats, j: int, move: int) -> int:
    """Propose a move that involves variable j, without changing `x`.

    The move is written to `orders.variable` and `orders.value`. Return the number of its entries.
    """
    members = orders.members[orders.first[orders.group[j]] : orders.first[orders.group[j] + 1]]
    n = len(members)
    own = int(x[j] - orders.lowest[orders.group[j]]) if move == RENUMBERING else orders.position[j]
    if n < 2:
        return 0
    reach = int(n ** uniform(random)) if uniform(random) < _NEARBY else 1 + below(random, n - 1)
    other = (own + (reach if uniform(random) < 0.5 else n - reach)) % n
    low, high, count = min(own, other), max(own, other), 0
    if move == EXCHANGE:
        orders.variable[0], orders.value[0] = members[low], x[members[high]]
        orders.variable[1], orders.value[1] = members[high], x[members[low]]
        return 2
    span = high - low + 1
    length = (
        1 if uniform(random) < _SINGLE_SHARE else 1 + below(random, min(_LONGEST_SEGMENT, span - 1))
    )
    turn = length if own == low else span - length
    if move == RENUMBERING:  # an insertion in the inverse permutation
        for member in members:
            rank = int(x[member] - orders.lowest[orders.group[j]]) - low
            if 0 <= rank < span:
                orders.variable[count] = member
                orders.value[count] = x[member] - rank + (rank + span - turn) % span
                count += 1
        return count
    for k in range(span):
        source = high - k if move == REVERSAL else low + (k + turn) % span
        orders.variable[k], orders.value[k] = members[low + k], x[members[source]]
    return span


@inline
def exchange(orders: Orders, x: Floats, count: int) -> None:
    """Apply the proposed move to `x`. A second call undoes the move."""
    for k in range(count):
        x[orders.variable[k]], orders.value[k] = orders.value[k], x[orders.variable[k]]


@routine
def repair_orders(orders: Orders, random: Random, x: Floats) -> None:
    """Make each permutation in `x` valid, by giving duplicates the next free value.

    The values in `x` must already be integers within the permutation's range.
    """
    for g in range(len(orders.lowest)):
        members, holder = orders.members[orders.first[g] : orders.first[g + 1]], orders.variable
        n, start = len(members), below(random, len(members))
        for k in range(n):
            holder[k] = -1
        for k in range(n):
            member = members[(start + k) % n]
            holder[int(x[member] - orders.lowest[g])] = member
        for member in members:
            rank = int(x[member] - orders.lowest[g])
            if holder[rank] != member:
                while holder[rank] >= 0:
                    rank = (rank + 1) % n
                holder[rank], x[member] = member, orders.lowest[g] + rank
