"""The lambda loop: ascents in the multipliers (Chen 2001, section 4.1.3)."""

from __future__ import annotations

from problems.jit.kernels import inline
from problems.jit.rng import uniform
from workers.search.published.state import RunState, allowance, count_probe, lagrangian

X_PROBES_PER_VARIABLE = 10  # for each probe of every multiplier: the ratio 10n : m

_GROW, _SHRINK = 1.25, 0.8  # eta of (4.4)
_TOO_SLOW, _TOO_FAST = 1.0, 0.01  # tau of (4.4)
_WIDEST = 0.5  # the range of a probe, as a share of the multiplier
_LIGHTEST, _HEAVIEST = 1e-12, 1e30  # keeps weights from underflow and overflow in a long run


@inline
def ascend(course: RunState, row: int, j: int) -> None:
    """Probe the multiplier of a violated constraint, by (4.2) to (4.4)."""
    candidates, strategy = course.candidates, course.strategy
    violation, weight = candidates.violations[row, j], candidates.weights[row, j]
    if violation > _TOO_SLOW * course.temperature:
        weight = min(weight * _GROW, _HEAVIEST)
    elif violation < _TOO_FAST * course.temperature:
        weight = max(weight * _SHRINK, _LIGHTEST)
    # Weights compound while x is still answering the last rise, and multipliers hardly ever fall.
    # Unchecked, one overshoots a hundredfold, and its constraint becomes a wall.
    weight = min(weight, _WIDEST * (candidates.multipliers[row, j] + 1) / violation)
    candidates.weights[row, j] = weight
    draw = uniform(course.random) - (0.0 if strategy.greedy_multipliers else 0.5)
    change = max(draw * weight * violation, -candidates.multipliers[row, j])
    if -change * violation <= allowance(
        course, strategy.anneals_multipliers, uniform(course.random)
    ):
        candidates.multipliers[row, j] += change
        candidates.lagrangian[row] = lagrangian(candidates, row, row)
    count_probe(course)
