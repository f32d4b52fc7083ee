"""The moves of the walk. Each changes the current point in place."""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import inline, routine, signed
from problems.jit.rng import below, between, uniform
from workers.search.annealing.order import nearby
from workers.search.annealing.repair import RULES, repair, repair_row
from workers.search.annealing.walker import (
    JUMP,
    JUMP_AND_REPAIR,
    NUDGE,
    NUDGE_AND_REPAIR,
    PAIR,
    REPAIR,
    SWAP,
    Walker,
)
from workers.search.permutations.orders import EXCHANGE, INSERTION, RENUMBERING, REVERSAL, propose
from workers.search.tape.incremental import assign, propagate

# The permutation move that replaces each kind of move, for a variable in a permutation.
_REORDERINGS = np.array([RENUMBERING, EXCHANGE, INSERTION, INSERTION, EXCHANGE, REVERSAL])
_WIDE = 1e4  # a range beyond this says little about where the good values are
_NO_BOUND = 1e10  # a bound or a range beyond this was written to mean "none"
_LARGEST_UNIT = 1e9  # caps the unit of an unbounded jump, so that jumps cannot grow to infinity
_JUMP_UNITS = 3.0  # the longest unbounded jump, in that unit; above 1, so that it can cross zero
# The shares below keep every variant in play, and give most to the one that is cheap or likely.
_THIRD_VARIABLE = 0.3  # the share of pair moves that change a third variable too
# The share of partners that are the next variable, since adjacent variables are often related.
_NEXT_IN_ORDER = 0.3
_OFF_KINKS = 0.35  # the share of jumps that ignore the variable's kinks, if it has any
_TO_A_BOUND = 0.15  # the share of all jumps that go to a bound
_TWO_AT_ONCE = 0.25  # the share of swaps that also swap the next two variables
_SHORT_SHARE = 0.6  # the share of repairs that use a short chain
_MIDDLE_SHARE = 0.8  # the share of the other repairs that use a middle chain
# The most variables that a repair chain of each length may change.
_SHORT_CHAIN = 3
_MIDDLE_CHAIN = 8
_LONG_CHAIN = 30
_PEER_DRAWS = 6  # tries to find a peer with a different value, without which a swap does nothing


@routine
def make_move(walker: Walker, kind: int, j: int) -> None:
    """Make a move of this kind, starting with variable j.

    A `REPAIR` move starts from a random violated row instead.
    """
    evaluator, random = walker.evaluator, walker.random
    repairs = kind == NUDGE_AND_REPAIR or kind == JUMP_AND_REPAIR or kind == REPAIR  # noqa: SIM109
    if walker.orders.group[j] >= 0 and kind != REPAIR:
        for k in range(propose(walker.orders, random, walker.tape.values, j, _REORDERINGS[kind])):
            assign(evaluator, walker.orders.variable[k], walker.orders.value[k])
        repairs |= kind >= SWAP and uniform(random) < 0.5
    elif kind == NUDGE or kind == NUDGE_AND_REPAIR:  # noqa: SIM109
        assign(evaluator, j, _nudged(walker, j, walker.steps[kind, j]))
    elif kind == JUMP or kind == JUMP_AND_REPAIR:  # noqa: SIM109
        assign(evaluator, j, _jumped(walker, j))
    elif kind == SWAP:
        _swap(walker, j)
        repairs = uniform(random) < 0.5
    elif kind == PAIR:
        for _ in range(2 + (uniform(random) < _THIRD_VARIABLE)):
            value = (
                _nudged(walker, j, walker.steps[NUDGE, j])
                if uniform(random) < 0.5
                else _jumped(walker, j)
            )
            if walker.orders.group[j] < 0:
                assign(evaluator, j, value)
            near = j + 1 < walker.tape.variables and uniform(random) < _NEXT_IN_ORDER
            j = j + 1 if near else nearby(walker, j, walker.tape.variables)
        repairs = True
    elif walker.violated_count:
        repair_row(
            walker,
            signed(walker.violated[below(random, walker.violated_count)]),
            below(random, RULES),
        )
    propagate(evaluator)
    if repairs and walker.allowed[REPAIR]:
        repair(
            walker,
            _SHORT_CHAIN
            if uniform(random) < _SHORT_SHARE
            else _MIDDLE_CHAIN
            if uniform(random) < _MIDDLE_SHARE
            else _LONG_CHAIN,
        )


@routine
def _nudged(walker: Walker, j: int, step: float) -> float:
    """Return a random value for variable j, within about `step` of its current value."""
    x = walker.tape.values[j]
    change = step * between(walker.random, -1.0, 1.0)
    if walker.integer[j]:
        change = np.ceil(change) if change > 0 else np.floor(change)
    if (x <= walker.lower[j] and change < 0) or (x >= walker.upper[j] and change > 0):
        change = -change
    return min(max(x + change, walker.lower[j]), walker.upper[j])


@routine
def _jumped(walker: Walker, j: int) -> float:
    """Return a distant value for variable j: its other value, a kink, a bound or a random one."""
    random, x, low, high = walker.random, walker.tape.values[j], walker.lower[j], walker.upper[j]
    if walker.integer[j] and high - low <= 1:
        return low + high - x
    kinks, draw = signed(walker.kink_starts[j + 1]) - signed(walker.kink_starts[j]), uniform(random)
    if kinks and draw > _OFF_KINKS:
        value = float(walker.kinks[walker.kink_starts[j] + below(random, kinks)])
    elif draw < _TO_A_BOUND:
        value = low if x >= high or (x > low and uniform(random) < 0.5) else high
        value = value if abs(value) < _NO_BOUND else 0.0
    elif high - low < _WIDE or (high - low < _NO_BOUND and uniform(random) < 0.5):
        value = between(random, low - 0.5 * walker.integer[j], high + 0.5 * walker.integer[j])
    else:
        value = x + min(1 + abs(x), _LARGEST_UNIT) * between(random, -_JUMP_UNITS, _JUMP_UNITS)
    return min(max(np.rint(value) if walker.integer[j] else value, low), high)


@inline
def _swap(walker: Walker, j: int) -> None:
    """Exchange the values of variable j and a similar variable.

    Sometimes the variables after these two are exchanged too, since each adjacent pair may be the
    coordinates of a point.
    """
    values, k = walker.tape.values, j
    for _ in range(_PEER_DRAWS):
        first = signed(walker.first_peer[j])
        k = signed(
            walker.peers[
                first
                + nearby(walker, signed(walker.peer_index[j]) - first, signed(walker.peer_count[j]))
            ]
        )
        if values[k] != values[j]:
            break
    both = (
        abs(j - k) > 1
        and max(j, k) + 1 < walker.tape.variables
        and uniform(walker.random) < _TWO_AT_ONCE
    )
    for offset in range(1 + both):
        a, b = j + offset, k + offset
        if (
            walker.integer[a] == walker.integer[b]
            and max(walker.orders.group[a], walker.orders.group[b]) < 0
        ):
            one, other = values[a], values[b]
            assign(walker.evaluator, a, min(max(other, walker.lower[a]), walker.upper[a]))
            assign(walker.evaluator, b, min(max(one, walker.lower[b]), walker.upper[b]))
