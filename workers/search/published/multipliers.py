"""The lambda loop: ascents in the multipliers (Chen 2001, section 4.1.3)."""

from __future__ import annotations

from problems.jit.kernels import inline
from problems.jit.rng import uniform
from workers.search.published.state import RunState, allowance, count_probe, lagrangian

X_PROBES_PER_VARIABLE = 10  # for each probe of every multiplier: the ratio 10n : m

# Eq. 4.4 adapts a weight by a factor (eta) when violation / temperature passes a threshold (tau).
_GROW = 1.25
_SHRINK = 0.8
_TOO_SLOW = 1.0  # above this, the violation falls too slowly and the weight grows
_TOO_FAST = 0.01  # below this, the weight shrinks
_WIDEST = 0.5  # the range of a probe, as a share of the multiplier
# Limits that keep the weights from underflow and overflow in a long run.
_LIGHTEST = 1e-12
_HEAVIEST = 1e30


@inline
def ascend(state: RunState, row: int, j: int) -> None:
    """Try a random change to the multiplier of the violated constraint j, for candidate `row`.

    The change is proportional to the violation and to an adaptive weight. A rise is always
    accepted, and a fall only by the annealing rule (Chen 2001, eq. 4.2 to 4.4).
    """
    candidates, strategy = state.candidates, state.strategy
    violation, weight = candidates.violations[row, j], candidates.weights[row, j]
    if violation > _TOO_SLOW * state.temperature:
        weight = min(weight * _GROW, _HEAVIEST)
    elif violation < _TOO_FAST * state.temperature:
        weight = max(weight * _SHRINK, _LIGHTEST)
    # Cap the weight. It keeps growing while x is still responding to the last rise, and multipliers
    # hardly ever fall. Without the cap, a multiplier overshoots a hundredfold, and the search can
    # no longer cross its constraint.
    weight = min(weight, _WIDEST * (candidates.multipliers[row, j] + 1) / violation)
    candidates.weights[row, j] = weight
    draw = uniform(state.random) - (0.0 if strategy.greedy_multipliers else 0.5)
    change = max(draw * weight * violation, -candidates.multipliers[row, j])
    if -change * violation <= allowance(state, strategy.anneals_multipliers, uniform(state.random)):
        candidates.multipliers[row, j] += change
        candidates.lagrangian[row] = lagrangian(candidates, row, row)
    count_probe(state)
