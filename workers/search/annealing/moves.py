"""The moves of the walk. Each changes the current point in place."""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import inline, routine, signed
from problems.jit.rng import below, between, uniform
from workers.search.annealing.order import nearby
from workers.search.annealing.repair import repair, repair_row
from workers.search.annealing.walker import (
    JUMP,
    JUMP_AND_REPAIR,
    MEND,
    NUDGE,
    NUDGE_AND_REPAIR,
    PAIR,
    SWAP,
    Walker,
)
from workers.search.permutations.orders import EXCHANGE, INSERTION, RENUMBERING, REVERSAL, propose
from workers.search.tape.incremental import assign, propagate

# What each kind of move is for a member of a permutation.
_REORDERINGS = np.array([RENUMBERING, EXCHANGE, INSERTION, INSERTION, EXCHANGE, REVERSAL])
_WIDE = 1e4  # a range beyond this says little about where the good values are
_NO_BOUND = 1e10  # a bound or a range beyond this was written to mean "none"
_LARGEST_UNIT = 1e9  # of a jump without bounds, so that jumps do not compound to infinity
# The shares below keep every variant in play, and give most to the one that is cheap or likely.
_THIRD_VARIABLE = 0.3  # of the pairs
_NEXT_IN_ORDER = 0.3  # of their partners: neighbours in a model are often related
_OFF_KINKS = 0.35  # of the jumps of a variable that has kinks
_TO_A_BOUND = 0.15  # of all jumps
_TWO_AT_ONCE = 0.25  # of the swaps
_SHORT_CHAIN, _MIDDLE_CHAIN, _LONG_CHAIN = 3, 8, 30  # the variables that a repair may change
_SHORT_SHARE, _MIDDLE_SHARE = 0.6, 0.8  # of all repairs, and of those that are not short
_PEER_DRAWS = 6  # to find a peer with another value, without which a swap does nothing


@routine
def make_move(w: Walker, kind: int, j: int) -> None:
    """A move of this kind, which begins with variable j unless it mends a row."""
    live, random = w.live, w.random
    mends = kind == NUDGE_AND_REPAIR or kind == JUMP_AND_REPAIR or kind == MEND  # noqa: SIM109
    if w.orders.group[j] >= 0 and kind != MEND:
        for k in range(propose(w.orders, random, w.tape.values, j, _REORDERINGS[kind])):
            assign(live, w.orders.variable[k], w.orders.value[k])
        mends |= kind >= SWAP and uniform(random) < 0.5
    elif kind == NUDGE or kind == NUDGE_AND_REPAIR:  # noqa: SIM109
        assign(live, j, _nudged(w, j, w.steps[kind, j]))
    elif kind == JUMP or kind == JUMP_AND_REPAIR:  # noqa: SIM109
        assign(live, j, _jumped(w, j))
    elif kind == SWAP:
        _swap(w, j)
        mends = uniform(random) < 0.5
    elif kind == PAIR:
        for _ in range(2 + (uniform(random) < _THIRD_VARIABLE)):
            value = _nudged(w, j, w.steps[0, j]) if uniform(random) < 0.5 else _jumped(w, j)
            if w.orders.group[j] < 0:
                assign(live, j, value)
            near = j + 1 < w.tape.variables and uniform(random) < _NEXT_IN_ORDER
            j = j + 1 if near else nearby(w, j, w.tape.variables)
        mends = True
    elif w.violated_count:
        repair_row(w, signed(w.violated[below(random, w.violated_count)]), below(random, 3))
    propagate(live)
    if mends and w.allowed[MEND]:
        repair(
            w,
            _SHORT_CHAIN
            if uniform(random) < _SHORT_SHARE
            else _MIDDLE_CHAIN
            if uniform(random) < _MIDDLE_SHARE
            else _LONG_CHAIN,
        )


@routine
def _nudged(w: Walker, j: int, step: float) -> float:
    x = w.tape.values[j]
    change = step * between(w.random, -1.0, 1.0)
    if w.integer[j]:
        change = np.ceil(change) if change > 0 else np.floor(change)
    if (x <= w.lower[j] and change < 0) or (x >= w.upper[j] and change > 0):
        change = -change
    return min(max(x + change, w.lower[j]), w.upper[j])


@routine
def _jumped(w: Walker, j: int) -> float:
    random, x, low, high = w.random, w.tape.values[j], w.lower[j], w.upper[j]
    if w.integer[j] and high - low <= 1:
        return low + high - x
    kinks, draw = signed(w.kink_starts[j + 1]) - signed(w.kink_starts[j]), uniform(random)
    if kinks and draw > _OFF_KINKS:
        value = float(w.kinks[w.kink_starts[j] + below(random, kinks)])
    elif draw < _TO_A_BOUND:
        value = low if x >= high or (x > low and uniform(random) < 0.5) else high
        value = value if abs(value) < _NO_BOUND else 0.0
    elif high - low < _WIDE or (high - low < _NO_BOUND and uniform(random) < 0.5):
        value = between(random, low - 0.5 * w.integer[j], high + 0.5 * w.integer[j])
    else:
        value = x + min(1 + abs(x), _LARGEST_UNIT) * between(random, -3.0, 3.0)
    return min(max(np.rint(value) if w.integer[j] else value, low), high)


@inline
def _swap(w: Walker, j: int) -> None:
    """Exchange values with a peer; at times the next two do too, as the coordinates of points."""
    values, k = w.tape.values, j
    for _ in range(_PEER_DRAWS):
        first = signed(w.first_peer[j])
        k = signed(
            w.peers[first + nearby(w, signed(w.own_place[j]) - first, signed(w.peer_count[j]))]
        )
        if values[k] != values[j]:
            break
    both = abs(j - k) > 1 and max(j, k) + 1 < w.tape.variables and uniform(w.random) < _TWO_AT_ONCE
    for offset in range(1 + both):
        a, b = j + offset, k + offset
        if w.integer[a] == w.integer[b] and max(w.orders.group[a], w.orders.group[b]) < 0:
            one, other = values[a], values[b]
            assign(w.live, a, min(max(other, w.lower[a]), w.upper[a]))
            assign(w.live, b, min(max(one, w.lower[b]), w.upper[b]))
