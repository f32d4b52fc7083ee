"""The x loop of CSA and DLM: probes that change one variable of one candidate, and strides.

The loops are those of Chen (2001, Figure 2.1 and section 2.3.1). Steps follow the 1:1 rule of
Corana et al. (1987), after every probe rather than after a batch.
"""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import inline, routine, signed
from problems.jit.rng import below, uniform
from workers.search.permutations.orders import MOVES, exchange, propose
from workers.search.published.multipliers import X_PROBES_PER_VARIABLE, ascend
from workers.search.published.space import larger, shifted, smaller
from workers.search.published.state import RunState, allowance, finished, insert, lagrangian, probe
from workers.search.published.stride import mark, stride

_LEAPS = 0.05  # of the random moves span the whole range, so that a cold run can still change basin
_STINT = 32  # probes of one candidate in a row, over which its rows' addresses stay in registers
_STEPS_PER_STRIDE = 4  # most probes stay steps, which give strides their directions


@routine
def walk(course: RunState, until: int) -> None:
    """Probe around each candidate in turn, until the run has made that many probes."""
    candidates = course.candidates
    for row in range(candidates.size):
        candidates.lagrangian[row] = lagrangian(candidates, row, row)
    while course.control.probes < until and not finished(course):
        stint = min((until - course.control.probes - 1) // candidates.size + 1, _STINT)
        for row in range(candidates.size):
            _walk_one(course, row, stint)
            if course.strategy.strides:
                stride(course, row, stint // _STEPS_PER_STRIDE)
                mark(course, row)


@inline
def _walk_one(course: RunState, row: int, tries: int) -> None:
    violations = course.candidates.violations[row]
    choices = X_PROBES_PER_VARIABLE * len(course.space.free) + len(violations)
    for _ in range(tries):
        if finished(course):
            return
        choice = uniform(course.random) * choices
        j = int(choice)
        if j >= len(violations):
            _descend(course, row, (choice - len(violations)) * (2 / X_PROBES_PER_VARIABLE))
        elif violations[j] > 0:
            ascend(course, row, j)


@routine
def _reorder(course: RunState, row: int, i: int, move: int) -> None:
    """A probe that moves variable i within its permutation."""
    candidates, orders, random = course.candidates, course.space.orders, course.random
    x, before = candidates.x[row], candidates.lagrangian[row]
    count = propose(orders, random, x, i, below(random, MOVES))
    exchange(orders, x, count)
    allowed = allowance(course, course.strategy.anneals_x, uniform(random))
    if not insert(course, row, probe(course, x, candidates.multipliers[row]), allowed):
        exchange(orders, x, count)
    if not candidates.lagrangian[row] < before:
        candidates.cursor[row] = (move + 1) % (2 * len(course.space.free))


@inline
def _descend(course: RunState, row: int, draw: float) -> None:
    """`draw` is uniform over the moves: twice the variable, plus one for downwards."""
    candidates, space, random = course.candidates, course.space, course.random
    moves, sweeps = 2 * len(space.free), course.strategy.sweeps
    move = candidates.cursor[row] if sweeps else min(int(draw), moves - 1)
    leaps = not sweeps and draw - move < _LEAPS  # the fraction of a draw is as good as another
    i = space.free[np.uint64(move >> 1)]
    if space.orders.group[i] >= 0:
        _reorder(course, row, signed(i), move)
        return
    x, steps, width = candidates.x[row], candidates.steps[row], space.width[i]
    # u / (1 - u) has the tails of a Cauchy distribution, at a fraction of its cost.
    share = uniform(random)
    distance = width * share if leaps else steps[i] * (share / (1 - share))
    old, before = x[i], candidates.lagrangian[row]
    x[i] = shifted(space, random, i, old, (1 - 2 * (move & 1)) * distance)
    allowed = allowance(course, course.strategy.anneals_x, share)
    accepted = insert(course, row, probe(course, x, candidates.multipliers[row]), allowed)
    x[i] = x[i] if accepted else old
    if not leaps:  # the 1:1 rule
        step = steps[i] * (course.widening if accepted else course.narrowing)
        steps[i] = smaller(larger(step, space.finest[i]), width)
    if sweeps and not candidates.lagrangian[row] < before:
        candidates.cursor[row] = move + 1 if move + 1 < moves else 0
