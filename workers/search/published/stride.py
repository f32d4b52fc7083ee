"""Probes that move every variable at once, the way that the candidate has lately moved.

Where constraints are active, the good points lie on a narrow ridge, and moves of one variable
fall off it unless they are tiny. The line through two earlier points runs along it.
Chen (2001) has no such move. It is the difference step of differential evolution (Storn and Price
1997), with the candidate's own past for a population.
"""

from __future__ import annotations

from problems.jit.kernels import Floats, inline
from problems.jit.rng import uniform
from workers.search.published.space import Space, larger, nearest, smaller
from workers.search.published.state import RunState, allowance, copy, finished, insert, probe

_TRAILS_PER_RUN = 16  # older points are from a hotter search, and lie further off the ridge
_LENGTHEN, _SHORTEN = 1.2, 0.9  # which settle where about a third of the strides are accepted
_SHORTEST = 0.02  # of the distance between the two points


@inline
def mark(course: RunState, row: int) -> None:
    """When it is time, add the candidate to its trail, in place of the oldest point."""
    candidates = course.candidates
    marks, memory = candidates.marks[row], candidates.memory
    if marks * (course.budget // (_TRAILS_PER_RUN * memory)) <= course.control.probes:
        copy(candidates.x[row], candidates.trail[row * memory + marks % memory])
        candidates.marks[row] = marks + 1


@inline
def stride(course: RunState, row: int, tries: int) -> None:
    candidates = course.candidates
    x, trial = candidates.x[row], candidates.x[candidates.size]
    marks, trail = min(candidates.marks[row], candidates.memory), row * candidates.memory
    for _ in range(tries):
        if marks < 2 or finished(course):
            return
        # One draw is as good as three: the fraction of each product is uniform again.
        draw = uniform(course.random)
        first = draw * marks
        second = (first - int(first)) * (marks - 1)
        head = candidates.trail[trail + int(first)]
        tail = candidates.trail[trail + int(second) + int(int(second) >= int(first))]
        reach = candidates.reach[row]
        share = 2 * (second - int(second)) * reach
        accepted = True
        if _shift(course.space, x, head, tail, share, trial):
            allowed = allowance(course, course.strategy.anneals_x, draw)
            lagrangian = probe(course, trial, candidates.multipliers[row])
            accepted = insert(course, row, lagrangian, allowed)
            if accepted:
                copy(trial, x)
        reach *= _LENGTHEN if accepted else _SHORTEN
        candidates.reach[row] = smaller(larger(reach, _SHORTEST), 1.0)


@inline
def _shift(
    space: Space, x: Floats, head: Floats, tail: Floats, share: float, trial: Floats
) -> bool:
    """Returns False if the trial is `x` itself, as it may be on a grid."""
    for i in range(len(x)):
        # Strides feed on each other, and would take a variable without bounds to infinity.
        shift = smaller(larger(share * (head[i] - tail[i]), -space.width[i]), space.width[i])
        trial[i] = smaller(larger(x[i] + shift, space.lower[i]), space.upper[i])
    for i in space.discrete:
        trial[i] = x[i] if space.orders.group[i] >= 0 else nearest(space, i, trial[i])
    for i in range(len(x)):  # noqa: SIM110 (a kernel has no generators)
        if trial[i] != x[i]:
            return True
    return False
