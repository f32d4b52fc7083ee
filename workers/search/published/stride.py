"""Strides: probes that move every variable at once, in a direction that the candidate has moved.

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

# A trail is renewed this often in a run, since older points come from a hotter search and lie
# further off the ridge.
_TRAILS_PER_RUN = 16
# With these factors, the mean stride settles where about a third of the strides are accepted.
_LENGTHEN = 1.2
_SHORTEN = 0.9
_SHORTEST = 0.02  # the least mean stride, as a share of the distance between the two points


@inline
def mark(state: RunState, row: int) -> None:
    """Save the candidate's point in its trail, a ring buffer of its earlier points, if it is time.

    Points are saved at even intervals of the run's budget of probes.
    """
    candidates = state.candidates
    marks, trail_length = candidates.marks[row], candidates.trail_length
    if marks * (state.budget // (_TRAILS_PER_RUN * trail_length)) <= state.control.probes:
        copy(candidates.x[row], candidates.trail[row * trail_length + marks % trail_length])
        candidates.marks[row] = marks + 1


@inline
def stride(state: RunState, row: int, tries: int) -> None:
    """Try up to `tries` moves of all variables, each along a direction the candidate has moved in.

    The direction is the difference of two of the candidate's saved earlier points, chosen at
    random.
    """
    candidates = state.candidates
    x, trial = candidates.x[row], candidates.x[candidates.size]
    marks, trail = (
        min(candidates.marks[row], candidates.trail_length),
        row * candidates.trail_length,
    )
    for _ in range(tries):
        if marks < 2 or finished(state):
            return
        # One draw serves as three, since the fractional part of each product is uniform again.
        draw = uniform(state.random)
        first = draw * marks
        second = (first - int(first)) * (marks - 1)
        head = candidates.trail[trail + int(first)]
        tail = candidates.trail[trail + int(second) + int(int(second) >= int(first))]
        reach = candidates.reach[row]
        share = 2 * (second - int(second)) * reach
        accepted = True
        if _shift(state.space, x, head, tail, share, trial):
            allowed = allowance(state, state.strategy.anneals_x, draw)
            lagrangian = probe(state, trial, candidates.multipliers[row])
            accepted = insert(state, row, lagrangian, allowed)
            if accepted:
                copy(trial, x)
        reach *= _LENGTHEN if accepted else _SHORTEN
        candidates.reach[row] = smaller(larger(reach, _SHORTEST), 1.0)


@inline
def _shift(
    space: Space, x: Floats, head: Floats, tail: Floats, share: float, trial: Floats
) -> bool:
    """Set `trial` to x + share * (head - tail), kept within the variables' allowed values.

    Return False if the trial equals `x`, as it may on a grid.
    """
    for i in range(len(x)):
        # Limit the shift. Long strides lead to longer ones, which would take an unbounded variable
        # to infinity.
        shift = smaller(larger(share * (head[i] - tail[i]), -space.width[i]), space.width[i])
        trial[i] = smaller(larger(x[i] + shift, space.lower[i]), space.upper[i])
    for i in space.discrete:
        trial[i] = x[i] if space.ordered[i] else nearest(space, i, trial[i])
    for i in range(len(x)):  # noqa: SIM110 (a kernel has no generators)
        if trial[i] != x[i]:
            return True
    return False
