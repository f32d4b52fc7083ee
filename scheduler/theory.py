"""The theory of stochastic search (Chen 2001, chapter 3), on a curve of reachability.

Times are in probes of one processor, and a run counts in full even if it succeeds early.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

Curve = Mapping[int, float]  # P_R: from a run's length N to the chance that it reaches the target


class Optimum(NamedTuple):
    run_probes: int
    time: float


def parallel_reachability(probability: float, processors: int) -> float:
    """The chance that at least one of the processors' runs succeeds (3.23)."""
    return -math.expm1(-processors * _hazard(probability))


def expected_time(run_probes: int, probability: float, processors: int = 1) -> float:
    """Of the fixed schedule, which repeats rounds of one length (3.24)."""
    chance = parallel_reachability(probability, processors)
    return run_probes / chance if chance else math.inf


def optimum(curve: Curve, processors: int = 1) -> Optimum:
    """The best fixed schedule, which no synchronous schedule beats (Lemma 3.1)."""
    time, length = min((expected_time(n, p, processors), n) for n, p in curve.items())
    return Optimum(length, time)


def linear_bound(curve: Curve, processors: int) -> float:
    """No schedule, synchronous or not, has more than linear speed-up (Proposition 3.1)."""
    return optimum(curve).time / processors


def hazard_bound(curve: Curve, processors: int) -> float:
    """A bound on any schedule, from the length that fails least per probe (Proposition 3.2)."""
    length = max(curve, key=lambda n: _hazard(curve[n]) / n)
    return expected_time(length, curve[length], processors) - length


def deepening_time(
    curve: Curve, first: int, processors: int = 1, growth: float = 2, repeats: int = 3
) -> float:
    """Of parallel SSA_ID: (3.5) over the lengths of (3.10). Infinite if the sum diverges.

    Between and beyond the curve's lengths, a run counts as no better than the next shorter one.
    """
    _require_growth(growth)
    total, unsolved, depth = 0.0, 1.0, 0
    while True:
        length = round(first * growth**depth)
        known = max((n for n in curve if n <= length), default=None)
        failure = 1 - parallel_reachability(0.0 if known is None else curve[known], processors)
        rung = unsolved * length * sum(failure**run for run in range(repeats))
        unsolved *= failure**repeats
        if not unsolved:
            return total + rung
        if length >= max(curve):
            ratio = failure**repeats * growth  # the rest is a geometric series
            return total + rung / (1 - ratio) if ratio < 1 else math.inf
        total += rung
        depth += 1


def deepening_is_optimal(
    curve: Curve, processors: int = 1, growth: float = 2, repeats: int = 3
) -> bool:
    """Whether K and rho keep SSA_ID within a constant factor of the optimum (Theorem 3.4b)."""
    return repeats >= least_repeats(curve, processors, growth)


def least_repeats(curve: Curve, processors: int = 1, growth: float = 2) -> float:
    """The smallest K for which (1 - Gamma_R(n, N_opt))^K rho < 1; infinite if there is none."""
    _require_growth(growth)
    hazard = processors * _hazard(curve[optimum(curve, processors).run_probes])
    return math.floor(math.log(growth) / hazard) + 1 if hazard else math.inf


def _hazard(probability: float) -> float:
    """-ln(1 - P), which adds up over independent runs."""
    if not 0 <= probability <= 1:
        raise ValueError(f"a probability lies between 0 and 1, and {probability} does not")
    return -math.log1p(-probability) if probability < 1 else math.inf


def _require_growth(growth: float) -> None:
    if not growth > 1:
        raise ValueError(f"run lengths must grow, so rho must exceed 1, and {growth} does not")
