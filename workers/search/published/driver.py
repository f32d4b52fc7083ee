"""The loop of Chen (2001, Figure 1.1), which every published algorithm runs."""

from __future__ import annotations

import math

from problems.jit.kernels import Floats, inline, kernel
from workers.search.permutations.orders import repair_orders
from workers.search.published.genetic import ascend_together, average_multipliers, breed
from workers.search.published.multipliers import X_PROBES_PER_VARIABLE
from workers.search.published.space import nearest, random_value
from workers.search.published.state import RunState, finished, insert, probe
from workers.search.published.units import Sample, choose_units
from workers.search.published.walk import walk

_GENERATIONS = 6  # of CSAGA: q = N_g / 6
_WALKS_PER_CHILD = 10  # CSAGA's "sufficient number" of genetic probes
_COLDEST = 1e-6  # the last temperature, as a share of the cost's unit or of the target's size
_LEAST_TOLERANCE = 1e-12  # a tolerance of 0 would ask for a last temperature of 0
_FIRST_STEP = 0.1  # of a variable's range
_FIRST_REACH = 0.5  # the mean stride, so that the longest spans its two points
# What the 1:1 rule multiplies a step by: the fewer visits a variable gets, the more.
_LEAST_WIDENING, _HASTE, _MOST_WIDENING = 1.05, 10, 3.0
_SWEEP_WIDENING = 2.0  # a greedy sweep has no temperature to follow, so it doubles and halves


@kernel
def search(course: RunState, sample: Sample, start: Floats) -> None:
    """Make the run. The first candidate begins at `start` where that is not NaN."""
    strategy, control = course.strategy, course.control
    _forget(course)
    _populate(course, start)
    choose_units(course, sample)
    _fit_cooling(course)
    if strategy.walks:
        walks = course.budget // _GENERATIONS + 1
        children = walks // _WALKS_PER_CHILD
    else:
        walks, children = 0, X_PROBES_PER_VARIABLE * len(course.space.free)
    while not finished(course):
        if strategy.walks:
            walk(course, control.probes + walks)
            average_multipliers(course.candidates)
        if strategy.breeds:
            breed(course, control.probes + children)
        if not strategy.walks:
            ascend_together(course)


@inline
def _forget(course: RunState) -> None:
    """Nothing of the run before may reach this one."""
    candidates, space = course.candidates, course.space
    course.reached, course.cost_scale = False, 1.0
    for row in range(candidates.size + 1):
        candidates.cursor[row], candidates.marks[row], candidates.reach[row] = 0, 0, _FIRST_REACH
        for i in range(len(space.low)):
            candidates.steps[row, i] = _FIRST_STEP * space.width[i]
        for j in range(len(course.scales)):
            candidates.multipliers[row, j], candidates.weights[row, j] = 0.0, 1.0
            course.scales[j] = 1.0


@inline
def _populate(course: RunState, start: Floats) -> None:
    candidates, space = course.candidates, course.space
    for row in range(candidates.size):
        if finished(course):
            return
        x = candidates.x[row]
        for i in range(len(x)):
            given = row == 0 and not math.isnan(start[i])
            x[i] = nearest(space, i, start[i]) if given else random_value(space, course.random, i)
        repair_orders(space.orders, course.random, x)
        candidates.lagrangian[row] = math.inf
        insert(course, row, probe(course, x, candidates.multipliers[row]), 0.0)


@inline
def _fit_cooling(course: RunState) -> None:
    """Cool from one unit over the probes that are left (4.8), until equalities can be met."""
    functions = course.functions
    last = _COLDEST * min(max(abs(course.quality), 1.0) * course.cost_scale, 1.0)
    for j in range(len(course.scales)):
        if functions.lower[j] == functions.upper[j]:
            last = min(last, max(functions.tolerance, _LEAST_TOLERANCE) * course.scales[j])
    probes = max(course.budget - course.control.probes, 1)
    course.temperature = 1.0
    course.cooling = last ** (1 / probes)
    # Steps must keep up with the temperature, but any faster and they are only noisier.
    visits = probes / (course.candidates.size * max(len(course.space.free), 1))
    course.widening = (
        _SWEEP_WIDENING
        if course.strategy.sweeps
        else min(_LEAST_WIDENING + _HASTE / math.sqrt(visits), _MOST_WIDENING)
    )
    course.narrowing = 1 / course.widening
