"""The permutations among a search's variables, and the moves that keep each of them whole."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from problems.expressions.graph import Places, offsets
from problems.jit.kernels import Floats, Ints, inline, routine
from problems.jit.rng import Random, below, uniform
from problems.jit.structs import Struct

EXCHANGE, INSERTION, REVERSAL, RENUMBERING = range(4)
MOVES = 4
_LONGEST_SEGMENT = 3  # of an insertion (Or 1976)
_NEARBY = 0.5  # of the moves have a short reach, since a move costs what it changes


class Orders(Struct):
    group: Ints  # each variable's permutation, or -1
    place: Ints  # and its place in that
    first: Ints  # a permutation's variables are members[first[g] : first[g + 1]]
    members: Ints
    lowest: Floats  # of each permutation's values
    # The last move that was proposed:
    variable: Ints
    value: Floats

    def __init__(self, permutations: Sequence[Places], lower: Floats) -> None:
        group, place = np.full(len(lower), -1), np.zeros(len(lower), np.int64)
        for number, members in enumerate(permutations):
            group[members], place[members] = number, np.arange(len(members))
        sizes = np.array([len(members) for members in permutations], np.int64)
        super().__init__(
            group=group,
            place=place,
            first=offsets(sizes),
            members=np.concatenate([np.zeros(0, np.int64), *permutations]),
            lowest=[lower[members[0]] for members in permutations],
            variable=np.zeros(sizes.max(initial=0)),
            value=np.zeros(sizes.max(initial=0)),
        )


@routine
def propose(o: Orders, random: Random, x: Floats, j: int, move: int) -> int:
    """A move that involves variable j. Returns how many of `variable` and `value` it has set."""
    members = o.members[o.first[o.group[j]] : o.first[o.group[j] + 1]]
    n = len(members)
    own = int(x[j] - o.lowest[o.group[j]]) if move == RENUMBERING else o.place[j]
    if n < 2:
        return 0
    reach = int(n ** uniform(random)) if uniform(random) < _NEARBY else 1 + below(random, n - 1)
    other = (own + (reach if uniform(random) < 0.5 else n - reach)) % n
    low, high, count = min(own, other), max(own, other), 0
    if move == EXCHANGE:
        o.variable[0], o.value[0] = members[low], x[members[high]]
        o.variable[1], o.value[1] = members[high], x[members[low]]
        return 2
    span = high - low + 1
    length = 1 if uniform(random) < 0.7 else 1 + below(random, min(_LONGEST_SEGMENT, span - 1))
    turn = length if own == low else span - length
    if move == RENUMBERING:  # an insertion in the inverse permutation
        for member in members:
            rank = int(x[member] - o.lowest[o.group[j]]) - low
            if 0 <= rank < span:
                o.variable[count] = member
                o.value[count] = x[member] - rank + (rank + span - turn) % span
                count += 1
        return count
    for k in range(span):
        source = high - k if move == REVERSAL else low + (k + turn) % span
        o.variable[k], o.value[k] = members[low + k], x[members[source]]
    return span


@inline
def exchange(o: Orders, x: Floats, count: int) -> None:
    """Make the proposed move, or take it back."""
    for k in range(count):
        x[o.variable[k]], o.value[k] = o.value[k], x[o.variable[k]]


@routine
def repair_orders(o: Orders, random: Random, x: Floats) -> None:
    """Give each member whose value is taken the next free one. Those must be whole and in range."""
    for g in range(len(o.lowest)):
        members, holder = o.members[o.first[g] : o.first[g + 1]], o.variable
        n, start = len(members), below(random, len(members))
        for k in range(n):
            holder[k] = -1
        for k in range(n):
            member = members[(start + k) % n]
            holder[int(x[member] - o.lowest[g])] = member
        for member in members:
            rank = int(x[member] - o.lowest[g])
            if holder[rank] != member:
                while holder[rank] >= 0:
                    rank = (rank + 1) % n
                holder[rank], x[member] = member, o.lowest[g] + rank
