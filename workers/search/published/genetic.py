"""The x loop of CGA and CSAGA: probes from the seven operators of Genocop.

The loop is that of Chen (2001, Figures 4.1 and 4.2), and the operators are Michalewicz's (1994).
Unlike in Genocop, parents are drawn uniformly, and a child can replace only its mother.
"""

from __future__ import annotations

from problems.jit.kernels import Floats, inline, routine, signed
from problems.jit.rng import below, uniform
from workers.search.permutations.arrangements import rearrange
from workers.search.permutations.orders import MOVES, exchange, propose
from workers.search.published.multipliers import ascend
from workers.search.published.space import nearest, random_value, repair
from workers.search.published.state import (
    Candidates,
    RunState,
    allowance,
    copy,
    finished,
    insert,
    lagrangian,
    probe,
)

_UNIFORM, _BOUNDARY, _NON_UNIFORM, _WHOLE_NON_UNIFORM, _ARITHMETICAL, _SIMPLE, _HEURISTIC = range(7)
_NARROWING = 6  # b of the non-uniform mutations: how fast they narrow as the run goes on


@routine
def breed(state: RunState, until: int) -> None:
    """Make and insert offspring, until the run has made `until` probes."""
    candidates = state.candidates
    spare = candidates.size
    child = candidates.x[spare]
    for row in range(spare):
        candidates.lagrangian[row] = lagrangian(candidates, row, spare)
    while state.control.probes < until and not finished(state):
        mother, father = below(state.random, spare), below(state.random, spare)
        operator = below(state.random, _HEURISTIC + 1)
        if operator == _HEURISTIC and candidates.lagrangian[father] < candidates.lagrangian[mother]:
            mother, father = father, mother
        copy(candidates.x[mother], child)
        if operator < _ARITHMETICAL:
            _mutate(state, operator, child)
        else:
            _cross(state, operator, child, candidates.x[father])
        repair(state.space, state.random, child)
        trial = probe(state, child, candidates.multipliers[spare])
        allowed = allowance(state, state.strategy.anneals_x, uniform(state.random))
        # If a child could replace any candidate, the first good basin would soon take the whole
        # population.
        if insert(state, mother, trial, allowed):
            copy(child, candidates.x[mother])


@inline
def average_multipliers(candidates: Candidates) -> None:
    """Store the mean of the candidates' multipliers in the spare row.

    Candidates that have their own multipliers are compared under this mean (section 4.1.2).
    """
    for j in range(candidates.multipliers.shape[1]):
        total = 0.0
        for row in range(candidates.size):
            total += candidates.multipliers[row, j]
        candidates.multipliers[candidates.size, j] = total / candidates.size


@inline
def ascend_together(state: RunState) -> None:
    """Try a random change to the population's shared multiplier of each violated constraint.

    The change is scaled by the largest violation of that constraint among the candidates (Chen
    2001, eq. 4.1).
    """
    violations, spare = state.candidates.violations, state.candidates.size
    for j in range(violations.shape[1]):
        violations[spare, j] = 0.0
        for row in range(spare):
            violations[spare, j] = max(violations[spare, j], violations[row, j])
        if violations[spare, j] > 0 and not finished(state):
            ascend(state, spare, j)


@inline
def _mutate(state: RunState, operator: int, child: Floats) -> None:
    """Apply a mutation operator to `child`, in place."""
    space, random = state.space, state.random
    first = 0 if operator == _WHOLE_NON_UNIFORM else below(random, len(space.free))
    last = len(space.free) if operator == _WHOLE_NON_UNIFORM else first + 1
    if space.lists.group[space.free[first]] >= 0 and operator != _WHOLE_NON_UNIFORM:
        rearrange(space.lists, random, child, signed(space.free[first]))
        return
    if space.orders.group[space.free[first]] >= 0 and operator != _WHOLE_NON_UNIFORM:
        move = below(random, MOVES)
        exchange(
            space.orders,
            child,
            propose(space.orders, random, child, signed(space.free[first]), move),
        )
        return
    reach = (1 - state.control.probes / state.budget) ** _NARROWING
    for i in space.free[first:last]:
        if operator == _UNIFORM:
            child[i] = random_value(space, random, i)
        else:
            bound = space.low[i] if uniform(random) < 0.5 else space.high[i]
            kept = 0.0 if operator == _BOUNDARY else 1 - uniform(random) * reach
            child[i] = nearest(space, i, bound + kept * (child[i] - bound))


@inline
def _cross(state: RunState, operator: int, child: Floats, father: Floats) -> None:
    """Apply a crossover operator to `child`, in place.

    The child begins as a copy of its mother, who is the fitter parent in a heuristic crossover.
    """
    space, random = state.space, state.random
    if operator == _SIMPLE:
        for i in space.free[below(random, len(space.free)) :]:
            child[i] = father[i]
        return
    share = uniform(random) * (-1 if operator == _HEURISTIC else 1)
    for i in space.free:
        child[i] = nearest(space, i, child[i] + share * (father[i] - child[i]))
