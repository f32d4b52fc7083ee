"""The x loop of CSA and DLM: probes that change one variable of one candidate, and strides.

The loops are those of Chen (2001, Figure 2.1 and section 2.3.1). Steps follow the 1:1 rule of
Corana et al. (1987), after every probe rather than after a batch.
"""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import inline, routine, signed
from problems.jit.rng import below, uniform
from workers.search.permutations.arrangements import rearrange
from workers.search.permutations.orders import MOVES, exchange, propose
from workers.search.published.multipliers import X_PROBES_PER_VARIABLE, ascend
from workers.search.published.space import larger, shifted, smaller
from workers.search.published.state import (
    RunState,
    allowance,
    copy,
    finished,
    insert,
    lagrangian,
    probe,
)
from workers.search.published.stride import mark, stride

# This share of the random moves spans the whole range, so that a cold run can still change basin.
_FULL_RANGE_SHARE = 0.05
_BATCH = 32  # consecutive probes of one candidate, so that its arrays' addresses stay in registers
_STEPS_PER_STRIDE = 4  # most probes move one variable, which gives strides their directions


@routine
def walk(state: RunState, until: int) -> None:
    """Probe around each candidate in turn, until the run has made `until` probes."""
    candidates = state.candidates
    for row in range(candidates.size):
        candidates.lagrangian[row] = lagrangian(candidates, row, row)
    while state.control.probes < until and not finished(state):
        batch = min((until - state.control.probes - 1) // candidates.size + 1, _BATCH)
        for row in range(candidates.size):
            _walk_one(state, row, batch)
            if state.strategy.strides:
                stride(state, row, batch // _STEPS_PER_STRIDE)
                mark(state, row)


@inline
def _walk_one(state: RunState, row: int, tries: int) -> None:
    """Make `tries` random choices for one candidate, each a probe of x or of a multiplier."""
    violations = state.candidates.violations[row]
    choices = X_PROBES_PER_VARIABLE * len(state.space.free) + len(violations)
    for _ in range(tries):
        if finished(state):
            return
        choice = uniform(state.random) * choices
        j = int(choice)
        if j >= len(violations):
            _descend(state, row, (choice - len(violations)) * (2 / X_PROBES_PER_VARIABLE))
        elif violations[j] > 0:
            ascend(state, row, j)


@routine
def _reorder(state: RunState, row: int, i: int, move: int) -> None:
    """Make a probe that moves variable i within its permutation or its lists."""
    candidates = state.candidates
    before = candidates.lagrangian[row]
    if state.space.orders.group[i] >= 0:
        _probe_permutation(state, row, i)
    else:
        _probe_lists(state, row, i)
    if not candidates.lagrangian[row] < before:
        candidates.cursor[row] = (move + 1) % (2 * len(state.space.free))


@inline
def _probe_permutation(state: RunState, row: int, i: int) -> None:
    candidates, orders, random = state.candidates, state.space.orders, state.random
    x = candidates.x[row]
    count = propose(orders, random, x, i, below(random, MOVES))
    exchange(orders, x, count)
    allowed = allowance(state, state.strategy.anneals_x, uniform(random))
    if not insert(state, row, probe(state, x, candidates.multipliers[row]), allowed):
        exchange(orders, x, count)


@routine
def _probe_lists(state: RunState, row: int, i: int) -> None:
    candidates = state.candidates
    x, trial = candidates.x[row], candidates.x[candidates.size]
    copy(x, trial)
    rearrange(state.space.lists, state.random, trial, i)
    allowed = allowance(state, state.strategy.anneals_x, uniform(state.random))
    if insert(state, row, probe(state, trial, candidates.multipliers[row]), allowed):
        copy(trial, x)


@inline
def _descend(state: RunState, row: int, draw: float) -> None:
    """Make a probe that changes one variable of a candidate, and adapt that variable's step.

    `draw` is uniform over the moves. A move's number is twice the index in `space.free`, plus 1 for
    a move downwards. A greedy sweep takes the move at its cursor instead.
    """
    candidates, space, random = state.candidates, state.space, state.random
    moves, sweeps = 2 * len(space.free), state.strategy.sweeps
    move = candidates.cursor[row] if sweeps else min(int(draw), moves - 1)
    # The fractional part of the draw serves as a second random number.
    full_range = not sweeps and draw - move < _FULL_RANGE_SHARE
    i = space.free[np.uint64(move >> 1)]
    if space.ordered[i]:
        _reorder(state, row, signed(i), move)
        return
    x, steps, width = candidates.x[row], candidates.steps[row], space.width[i]
    # u / (1 - u) has the tails of a Cauchy distribution, at a fraction of its cost.
    share = uniform(random)
    distance = width * share if full_range else steps[i] * (share / (1 - share))
    old, before = x[i], candidates.lagrangian[row]
    x[i] = shifted(space, random, i, old, (1 - 2 * (move & 1)) * distance)
    allowed = allowance(state, state.strategy.anneals_x, share)
    accepted = insert(state, row, probe(state, x, candidates.multipliers[row]), allowed)
    x[i] = x[i] if accepted else old
    if not full_range:  # the 1:1 rule
        step = steps[i] * (state.widening if accepted else state.narrowing)
        steps[i] = smaller(larger(step, space.finest[i]), width)
    if sweeps and not candidates.lagrangian[row] < before:
        candidates.cursor[row] = move + 1 if move + 1 < moves else 0
