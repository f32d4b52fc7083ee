"""The loop of Figure 1.1, which every published algorithm runs."""

from __future__ import annotations

import math

from workers.search.jit import Floats, inline, kernel
from workers.search.published.genetic import ascend_together, average_multipliers, breed
from workers.search.published.multipliers import X_PROBES_PER_VARIABLE
from workers.search.published.space import nearest, random_value, shifted
from workers.search.published.state import Course, finished, insert, lagrangian, probe
from workers.search.published.walk import walk
from workers.search.rng import below, between

_GENERATIONS = 6  # of CSAGA: q = N_g / 6
_WALKS_PER_CHILD = 10  # CSAGA's "sufficient number" of genetic probes
_SAMPLES = 50  # pairs of neighbours that set the first temperature
_SAMPLE_DISTANCE = 0.01  # between such neighbours, as a share of a variable's range
_COLDEST = 1e-9  # the last temperature is at most this share of the first


@kernel
def search(course: Course, start: Floats) -> None:
    """Make the run. The first candidate begins at `start` where that is not NaN."""
    strategy, control = course.strategy, course.control
    _populate(course, start)
    _fit_cooling(course, _sample_temperature(course))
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
def _populate(course: Course, start: Floats) -> None:
    candidates, space = course.candidates, course.space
    for row in range(candidates.size):
        if finished(course):
            return
        x = candidates.x[row]
        for i in range(len(x)):
            given = row == 0 and not math.isnan(start[i])
            x[i] = nearest(space, i, start[i]) if given else random_value(space, course.random, i)
        probe(course, x)
        candidates.lagrangian[row] = math.inf
        insert(course, row, row)


@inline
def _sample_temperature(course: Course) -> float:
    """The largest violation, or difference in the Lagrangian between neighbours, in a sample."""
    candidates, space, random = course.candidates, course.space, course.random
    spare = candidates.size
    x, hottest, previous = candidates.x[spare], 0.0, 0.0
    for sample in range(2 * min(_SAMPLES, course.budget // 40 + 1)):
        if finished(course):
            break
        if sample % 2 == 0:
            for i in range(len(x)):
                x[i] = random_value(space, random, i)
        else:
            i = int(space.free[below(random, len(space.free))])
            reach = _SAMPLE_DISTANCE * (space.high[i] - space.low[i])
            x[i] = shifted(space, random, i, x[i], between(random, -reach, reach))
        probe(course, x)
        value = lagrangian(candidates, spare, spare)
        if sample % 2 and abs(value - previous) < math.inf:
            hottest = max(hottest, abs(value - previous))
        for violation in candidates.violations[spare]:
            hottest = max(hottest, violation)
        previous = value
    return hottest if hottest > 0 else 1.0


@inline
def _fit_cooling(course: Course, first: float) -> None:
    """Cool over the probes that are left (4.8), until violations of about T are tolerable."""
    probes = max(course.budget - course.control.probes, 1)
    last = min(_COLDEST * first, 0.1 * max(course.functions.tolerance, 1e-12))
    course.temperature = first
    course.cooling = (last / first) ** (1 / probes)
    # Steps must keep up with the temperature, but any faster and they are only noisier.
    visits = probes / (course.candidates.size * max(len(course.space.free), 1))
    course.widening = 2.0 if course.strategy.sweeps else min(1.05 + 10 / math.sqrt(visits), 3.0)
