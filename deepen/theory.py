"""The theory of stochastic search (Chen 2001, chapter 3), computed from a reachability curve.

The curve gives, for each run length, the probability that one run reaches the target. Times are in
probes of one processor, and a run counts in full even if it succeeds early. Numbers in brackets,
such as (3.23), are the equations of the thesis.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

Curve = Mapping[int, float]  # P_R: from a run's length N to the chance that it reaches the target


class Optimum(NamedTuple):
    """The best run length for the fixed schedule, and its expected time to the target."""

    run_probes: int
    time: float


def parallel_reachability(probability: float, processors: int) -> float:
    """Return the probability that at least one of the processors' runs succeeds (3.23).

    `probability` is that of a single run's success.
    """
    return -math.expm1(-processors * _hazard(probability))


def expected_time(run_probes: int, probability: float, processors: int = 1) -> float:
    """Return the expected time of the fixed schedule, which repeats one run length (3.24).

    Each run has `run_probes` probes, and succeeds with the given `probability`.
    """
    chance = parallel_reachability(probability, processors)
    return run_probes / chance if chance else math.inf


def optimum(curve: Curve, processors: int = 1) -> Optimum:
    """Return the best fixed schedule. No synchronous schedule is faster (Lemma 3.1)."""
    time, length = min((expected_time(n, p, processors), n) for n, p in curve.items())
    return Optimum(length, time)


def linear_bound(curve: Curve, processors: int) -> float:
    """Return a lower bound on the expected time of any schedule, synchronous or not.

    The bound holds because no schedule has more than linear speed-up (Proposition 3.1).
    """
    return optimum(curve).time / processors


def hazard_bound(curve: Curve, processors: int) -> float:
    """Return a lower bound on the expected time of any schedule (Proposition 3.2).

    The bound comes from the run length with the largest hazard, -ln(1 - P), per probe.
    """
    length = max(curve, key=lambda n: _hazard(curve[n]) / n)
    return expected_time(length, curve[length], processors) - length


def deepening_time(
    curve: Curve, first: int, processors: int = 1, growth: float = 2, repeats: int = 3
) -> float:
    """Return the expected time of iterative deepening (parallel SSA_ID), which may be infinite.

    This is the sum (3.5) over the run lengths of (3.10), with N0 = `first`, rho = `growth` and K =
    `repeats`. A length that is not in the curve gets the probability of the next shorter length
    that is, or 0 if there is none.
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
    """Return whether iterative deepening is within a constant factor of the optimum.

    This is the condition of Theorem 3.4b, with rho = `growth` and K = `repeats`.
    """
    return repeats >= least_repeats(curve, processors, growth)


def least_repeats(curve: Curve, processors: int = 1, growth: float = 2) -> float:
    """Return the smallest K with (1 - Gamma_R(n, N_opt))^K rho < 1, or infinity if none has.

    Gamma_R(n, N_opt) is the probability that a round of the best length succeeds on n processors,
    and rho is `growth`.
    """
    _require_growth(growth)
    hazard = processors * _hazard(curve[optimum(curve, processors).run_probes])
    return math.floor(math.log(growth) / hazard) + 1 if hazard else math.inf


def _hazard(probability: float) -> float:
    """Return -ln(1 - P), a measure of success that adds up over independent runs."""
    if not 0 <= probability <= 1:
        raise ValueError(f"a probability lies between 0 and 1, and {probability} does not")
    return -math.log1p(-probability) if probability < 1 else math.inf


def _require_growth(growth: float) -> None:
    if not growth > 1:
        raise ValueError(f"run lengths must grow, so rho must exceed 1, and {growth} does not")
