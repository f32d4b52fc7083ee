"""The loop of Chen (2001, Figure 1.1), which every published algorithm runs."""

from __future__ import annotations

import math

from problems.jit.kernels import Floats, inline, kernel
from workers.search.published.genetic import ascend_together, average_multipliers, breed
from workers.search.published.multipliers import X_PROBES_PER_VARIABLE
from workers.search.published.space import nearest, random_value, repair
from workers.search.published.state import RunState, finished, insert, probe
from workers.search.published.units import Sample, choose_units
from workers.search.published.walk import walk

_GENERATIONS = 6  # of CSAGA: q = N_g / 6
_WALKS_PER_CHILD = 10  # annealing probes per genetic probe: CSAGA's "sufficient number" of them
_COLDEST = 1e-6  # the last temperature, as a share of the cost's unit or of the target's size
_LEAST_TOLERANCE = 1e-12  # a tolerance of 0 would ask for a last temperature of 0
_FIRST_STEP = 0.1  # a variable's first step, as a share of its range
# The first mean stride, so that the longest equals the distance between its two trail points.
_FIRST_REACH = 0.5
# The 1:1 rule multiplies a step by a factor, which is larger when each variable gets few visits.
_LEAST_WIDENING = 1.05  # the factor in a very long run
_SHORT_RUN_WIDENING = 10  # is divided by the square root of the visits, and added to the factor
_MOST_WIDENING = 3.0  # the factor in a very short run
_SWEEP_WIDENING = 2.0  # a greedy sweep has no temperature to follow, so it doubles and halves


@kernel
def search(state: RunState, sample: Sample, start: Floats) -> None:
    """Run the configured algorithm until it reaches its target, uses its budget or is halted.

    The population's first candidate takes its initial values from the entries of `start` that are
    not NaN.
    """
    strategy, control = state.strategy, state.control
    _reset(state)
    _populate(state, start)
    choose_units(state, sample)
    _fit_cooling(state)
    if strategy.walks:
        walks = state.budget // _GENERATIONS + 1
        children = walks // _WALKS_PER_CHILD
    else:
        walks, children = 0, X_PROBES_PER_VARIABLE * len(state.space.free)
    while not finished(state):
        if strategy.walks:
            walk(state, control.probes + walks)
            average_multipliers(state.candidates)
        if strategy.breeds:
            breed(state, control.probes + children)
        if not strategy.walks:
            ascend_together(state)


@inline
def _reset(state: RunState) -> None:
    """Reset the state, so that the previous run cannot affect this one."""
    candidates, space = state.candidates, state.space
    state.reached, state.cost_scale = False, 1.0
    for row in range(candidates.size + 1):
        candidates.cursor[row], candidates.marks[row], candidates.reach[row] = 0, 0, _FIRST_REACH
        for i in range(len(space.low)):
            candidates.steps[row, i] = _FIRST_STEP * space.width[i]
        for j in range(len(state.scales)):
            candidates.multipliers[row, j], candidates.weights[row, j] = 0.0, 1.0
            state.scales[j] = 1.0


@inline
def _populate(state: RunState, start: Floats) -> None:
    """Give each candidate its first point, and evaluate it."""
    candidates, space = state.candidates, state.space
    for row in range(candidates.size):
        if finished(state):
            return
        x = candidates.x[row]
        for i in range(len(x)):
            given = row == 0 and not math.isnan(start[i])
            x[i] = nearest(space, i, start[i]) if given else random_value(space, state.random, i)
        repair(space, state.random, x)
        candidates.lagrangian[row] = math.inf
        insert(state, row, probe(state, x, candidates.multipliers[row]), 0.0)


@inline
def _fit_cooling(state: RunState) -> None:
    """Set the cooling rate (Chen 2001, eq. 4.8) and the step-size factors for the probes left.

    The temperature starts at 1, and ends low enough for equalities to be met within the tolerance.
    The factors that widen and narrow a step are reciprocals, so a step size is steady when as many
    moves are accepted as rejected (the 1:1 rule).
    """
    functions = state.functions
    last = _COLDEST * min(max(abs(state.quality), 1.0) * state.cost_scale, 1.0)
    for j in range(len(state.scales)):
        if functions.lower[j] == functions.upper[j]:
            last = min(last, max(functions.tolerance, _LEAST_TOLERANCE) * state.scales[j])
    probes = max(state.budget - state.control.probes, 1)
    state.temperature = 1.0
    state.cooling = last ** (1 / probes)
    # Step sizes must adapt as fast as the temperature falls. Adapting faster only adds noise.
    visits = probes / (state.candidates.size * max(len(state.space.free), 1))
    state.widening = (
        _SWEEP_WIDENING
        if state.strategy.sweeps
        else min(_LEAST_WIDENING + _SHORT_RUN_WIDENING / math.sqrt(visits), _MOST_WIDENING)
    )
    state.narrowing = 1 / state.widening
