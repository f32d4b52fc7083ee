"""The units in which a run measures its cost and violations, from a sample of random points.

Chen (2001) samples the first temperature alone. One temperature cannot serve constraints whose
sizes differ a millionfold, so here each function has a unit, and the first temperature is one.
"""

from __future__ import annotations

import math

import numpy as np

from problems.jit.kernels import Floats, inline
from problems.jit.rng import below
from problems.jit.structs import Struct
from workers.search.published.space import nearest, random_value, repair
from workers.search.published.state import RunState, finished, probe

_POINTS = 40  # enough for an order of magnitude, which is all that a unit needs
_SHARE_OF_RUN = 20  # a short run gives one probe in this many to the sample
# One sampled value in this many is at a bound, since some constraints are violated only there.
_AT_A_BOUND = 10
# The quantile of the cost's changes that is its unit; low, since a search spends its time where the
# cost is low and flat.
_COST_QUANTILE = 0.2
# A constraint that is never far from met has this share of its largest violation as its unit.
_SHALLOW = 0.1
_EXTRA_POINTS = 2  # even the shortest run needs two points to measure a change
_SMALLEST_UNIT = 1e-100  # keeps the square of a scaled violation finite


class Sample(Struct):
    """Statistics of how the cost and the constraints change between random points."""

    previous: Floats  # each constraint's value at the last point
    logarithms: Floats  # the sum of the logarithms of each constraint's changes
    changes: Floats  # the number of terms in that sum
    worst: Floats  # each constraint's largest violation
    cost_changes: Floats  # ascending
    cost_count: int

    def __init__(self, constraints: int) -> None:
        previous, logarithms, changes, worst = np.zeros((4, constraints))
        super().__init__(
            previous=previous,
            logarithms=logarithms,
            changes=changes,
            worst=worst,
            cost_changes=np.zeros(_POINTS),
        )


@inline
def choose_units(state: RunState, sample: Sample) -> None:
    """Set the run's scales from a sample, and rescale the candidates' costs and violations.

    All scales must be 1 before the call.
    """
    _take_sample(state, sample)
    candidates = state.candidates
    if sample.cost_count:
        unit = sample.cost_changes[int(_COST_QUANTILE * sample.cost_count)]
        state.cost_scale = 1 / max(unit, _SMALLEST_UNIT)
    for j in range(len(state.scales)):
        unit = math.exp(sample.logarithms[j] / max(sample.changes[j], 1))
        if 0 < sample.worst[j] < unit:
            unit = _SHALLOW * sample.worst[j]
        state.scales[j] = 1 / max(unit, _SMALLEST_UNIT)
    for row in range(candidates.size):
        candidates.cost[row] *= state.cost_scale
        for j in range(len(state.scales)):
            candidates.violations[row, j] *= state.scales[j]


@inline
def _take_sample(state: RunState, sample: Sample) -> None:
    """Probe random points, and record their statistics in `sample`."""
    candidates, space, random = state.candidates, state.space, state.random
    spare, previous_cost = candidates.size, math.nan
    x = candidates.x[spare]
    sample.cost_count = 0
    for j in range(len(sample.previous)):
        sample.previous[j] = math.nan
        sample.logarithms[j] = sample.changes[j] = sample.worst[j] = 0.0
    for _ in range(min(_POINTS, state.budget // _SHARE_OF_RUN + _EXTRA_POINTS)):
        if finished(state):
            return
        for i in range(len(x)):
            x[i] = random_value(space, random, i)
            if below(random, _AT_A_BOUND) == 0:
                x[i] = nearest(space, i, space.low[i] if below(random, 2) else space.high[i])
        repair(space, random, x)
        probe(state, x, candidates.multipliers[spare])
        if state.cost < math.inf:
            _note_cost(sample, abs(state.cost - previous_cost))
            previous_cost = state.cost
            _note_constraints(sample, state.functions.work, state.violations)


@inline
def _note_cost(sample: Sample, change: float) -> None:
    if 0 < change < math.inf:
        place = sample.cost_count
        while place and sample.cost_changes[place - 1] > change:
            sample.cost_changes[place] = sample.cost_changes[place - 1]
            place -= 1
        sample.cost_changes[place] = change
        sample.cost_count += 1


@inline
def _note_constraints(sample: Sample, values: Floats, violations: Floats) -> None:
    for j in range(len(violations)):
        change = abs(values[j + 1] - sample.previous[j])
        if 0 < change < math.inf:
            sample.logarithms[j] += math.log(change)
            sample.changes[j] += 1
        sample.previous[j] = values[j + 1]
        sample.worst[j] = max(sample.worst[j], violations[j])
