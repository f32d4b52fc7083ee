"""The x loop of CSA and DLM: probes that change one variable of one candidate."""

from __future__ import annotations

from workers.search.jit import inline, kernel
from workers.search.published.multipliers import X_PROBES_PER_VARIABLE, ascend
from workers.search.published.space import shifted
from workers.search.published.state import Course, finished, insert, lagrangian, probe
from workers.search.rng import below, uniform

_FINEST = 1e-14  # of a variable's range: a step that would shrink to nothing could not recover
_LEAPS = 0.05  # of the random moves span the whole range, so that a cold run can still change basin


@kernel
def walk(course: Course, until: int) -> None:
    """Probe around each candidate in turn, until the run has made that many probes."""
    candidates = course.candidates
    constraints = candidates.violations.shape[1]
    choices = X_PROBES_PER_VARIABLE * len(course.space.free) + constraints
    for row in range(candidates.size):
        candidates.lagrangian[row] = lagrangian(candidates, row, row)
    row = 0
    while course.control.probes < until and not finished(course):
        choice = below(course.random, choices)
        if choice < constraints and candidates.violations[row, choice] > 0:
            ascend(course, row, choice)
        else:
            _descend(course, row)
        row = row + 1 if row + 1 < candidates.size else 0


@inline
def _descend(course: Course, row: int) -> None:
    candidates, space, random = course.candidates, course.space, course.random
    moves, sweeps = 2 * len(space.free), course.strategy.sweeps
    draw = uniform(random) * moves
    move = candidates.cursor[row] if sweeps else int(draw)
    leaps = not sweeps and draw - move < _LEAPS  # the fraction of a draw is as good as another
    i = space.free[move >> 1]
    x, steps, width = candidates.x[row], candidates.steps[row], space.high[i] - space.low[i]
    # u / (1 - u) has the tails of a Cauchy distribution, at a fraction of its cost.
    share = uniform(random)
    distance = width * share if leaps else steps[i] * share / (1 - share)
    old, before = x[i], candidates.lagrangian[row]
    x[i] = shifted(space, random, i, old, (1 - 2 * (move & 1)) * distance)
    probe(course, x)
    accepted = insert(course, row, row)
    if not accepted:
        x[i] = old
    if not leaps:  # the 1:1 rule
        step = steps[i] * course.widening if accepted else steps[i] / course.widening
        steps[i] = min(max(step, max(_FINEST * width, space.grid[i] / 8)), width)
    if sweeps and not candidates.lagrangian[row] < before:
        candidates.cursor[row] = move + 1 if move + 1 < moves else 0
