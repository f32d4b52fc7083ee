"""Predicts the time that n workers need to reach a target, from a survey of independent runs.

`deepen.theory` counts every run in full. A real round ends at its first success, so here a round
lasts as long as the quickest of n runs, drawn from the measured runs.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduler.batches import BATCH_ROUNDS, BATCH_SECONDS
from scheduler.sizing.survey import ENOUGH_SUCCESSES, Tally

CONFIDENCE = 0.95
WORKERS = tuple(2**power for power in range(11))
WORTHWHILE_SAVING = 0.2  # doubling the workers is worthwhile if it saves this share of the time
MESSAGES = {"setup": 1, "barrier": 1, "ending": 2}  # messages to each worker, if there are several

_Z = 1.959964  # the normal quantile of CONFIDENCE
_DRAWS = 200  # the number of bootstrap draws
_GROUPS = 40  # a length's successes are merged into at most this many groups, to bound the work
_CANDIDATE_SUCCESSES = ENOUGH_SUCCESSES // 2  # a length needs this many to be recommended
_CAUTION = 0.95  # lengths are compared by this quantile of their predicted time
_PRIOR = 0.5  # Jeffreys' prior adds a success and a failure of this weight, so no interval is empty

# Arrays have an axis for the draws, one for the workers and, at first, one for the lengths.
# Draw 0 is the sample itself.
Draws = NDArray[np.float64]


class Estimate(NamedTuple):
    """A value with its confidence interval."""

    value: float
    low: float
    high: float  # may be infinite


class Overhead(NamedTuple):
    """The seconds that a job spends besides its runs."""

    setup: float = 0.0  # before its first round
    barrier: float = 0.0  # at a barrier where no run has won
    ending: float = 0.0  # at the last barrier, which includes cancelling the winner's siblings


@dataclass(frozen=True)
class Costs:
    """The seconds that each part of a job takes. With the defaults, time is counted in probes."""

    probe: float = 1.0
    run: float = 0.0  # to set up one run
    alone: Overhead = Overhead()  # with one worker
    paired: Overhead = Overhead()  # with two workers
    lane: float = 0.0  # what each further worker adds to a message to all of them
    batched: bool = False  # whether short rounds share a message, as in `scheduler.batches`

    def of_rounds(self, run_probes: Draws, probes: Draws, failure: Draws) -> Draws:
        """Return the mean seconds that a round takes, for each number of workers and run length.

        A round is one run on every worker, followed by a barrier at which the results are
        collected. `run_probes` is the planned length of a run, `probes` is the mean number of
        probes until the round ends, and `failure` is the chance that no run reaches the target. The
        time is one run's set-up, plus the time of `probes`, plus the barrier's time divided among
        the rounds that share it. `run_probes` and `failure` only decide how many rounds do so.
        """
        barriers = self._overhead("barrier")[:, None]
        return self.run + self.probe * probes + barriers / self._per_batch(run_probes, failure)

    def of_first_round(self, run_probes: Draws, failure: Draws) -> Draws:
        """Return how many seconds longer a job's first round takes than the mean of its rounds.

        Later rounds may be sent in batches, and share the time of one barrier. The first round is
        always sent alone, so it pays for a whole barrier.
        """
        return self._overhead("barrier")[:, None] * (1 - 1 / self._per_batch(run_probes, failure))

    @property
    def of_job(self) -> Draws:
        """The seconds spent once in a job: the set-up, and the extra cost of the last barrier."""
        return self._overhead("setup") + self._overhead("ending") - self._overhead("barrier")

    def _per_batch(self, run_probes: Draws, failure: Draws) -> Draws:
        """Return the mean number of rounds that share one barrier.

        A batch ends at its first success, but still costs a whole barrier.
        """
        planned = self.run + self.probe * run_probes
        together = np.clip(BATCH_SECONDS // planned, 1, BATCH_ROUNDS) if self.batched else 1
        return _tries(failure, together)

    def _overhead(self, kind: str) -> Draws:
        """Return the seconds of one field of `Overhead`, for each number of workers in WORKERS."""
        further = np.array(WORKERS, float) - 2
        several = getattr(self.paired, kind) + MESSAGES[kind] * self.lane * further
        return np.where(further < 0, getattr(self.alone, kind), several)


@dataclass(frozen=True)
class Prediction:
    """The expected times to the target for one number of workers. Probes are counted per lane."""

    workers: int
    run_probes: Estimate  # the best length for the fixed schedule; the next three fields assume it
    probes: Estimate
    seconds: Estimate
    speedup: Estimate
    deepening_probes: Estimate | None  # None where the ladder may never reach the target
    deepening_seconds: Estimate | None


@dataclass(frozen=True)
class Sizing:
    """The predictions for all numbers of workers, and the number that is worth using."""

    predictions: list[Prediction]
    worthwhile_workers: Estimate  # doubling these saves less than WORTHWHILE_SAVING


def reachability(tally: Tally) -> Estimate:
    """Return P_R(N), the chance that a run of this length succeeds, with Wilson's interval."""
    share, spread = len(tally.hits) / tally.runs, _Z**2 / tally.runs
    centre = (share + spread / 2) / (1 + spread)
    radius = math.sqrt(spread * (share * (1 - share) + spread / 4)) / (1 + spread)
    return Estimate(share, min(max(centre - radius, 0), share), max(min(centre + radius, 1), share))


def size(
    tallies: Sequence[Tally], costs: Costs, growth: float = 2, repeats: int = 3
) -> Sizing | None:
    """Return a prediction for each number in WORKERS, from the tallies of a ladder's lengths.

    Return None if no length has enough successes.
    """
    if all(len(tally.hits) < ENOUGH_SUCCESSES for tally in tallies):
        return None
    random = np.random.default_rng(0)
    rounds = [_round(tally, random) for tally in tallies]
    probes, failure = (np.stack(part, axis=-1) for part in zip(*rounds, strict=True))
    lengths = np.array([tally.run_probes for tally in tallies], float)
    seconds = costs.of_rounds(lengths, probes, failure)
    first = costs.of_first_round(lengths, failure)

    known = np.array([len(tally.hits) >= _CANDIDATE_SUCCESSES for tally in tallies])
    with np.errstate(divide="ignore"):
        fixed_probes, fixed_seconds = probes / (1 - failure), first + seconds / (1 - failure)
    best = np.where(known, fixed_seconds, np.inf).argmin(axis=-1)
    # The least of several noisy times is too low on average. Comparing a high quantile instead
    # favours the lengths that are well measured.
    cautious = np.quantile(fixed_seconds[1:], _CAUTION, axis=0, method="nearest")
    best[0] = np.where(known, cautious, np.inf).argmin(axis=-1)
    # The intervals describe the recommended length, not the best length of each draw.
    chosen = (slice(None), np.arange(len(WORKERS)), best[0])
    time = costs.of_job + fixed_seconds[chosen]
    columns = (
        _estimates(lengths[best]),
        _estimates(fixed_probes[chosen]),
        _estimates(time),
        _estimates(time[:, :1] / time),
    )
    deepening = (
        _deepening(probes, failure, growth, repeats),
        costs.of_job + first[..., 0] + _deepening(seconds, failure, growth, repeats),
    )
    finite = ([e if e.value < math.inf else None for e in _estimates(d)] for d in deepening)
    predictions = [Prediction(*row) for row in zip(WORKERS, *columns, *finite, strict=True)]
    return Sizing(predictions, _worthwhile(time))


def _round(tally: Tally, random: np.random.Generator) -> tuple[Draws, Draws]:
    """Return a round's expected probes, and the chance that all its runs miss the target (3.23).

    A round is one run of the tally's length on each worker, and ends at the first success. Both
    arrays have a column for each number in WORKERS. Row 0 is for the measured runs themselves, and
    each other row is for one draw of a Bayesian bootstrap.
    """
    times, counts = _grouped(tally.hits)
    misses = tally.runs - len(tally.hits)
    end = max(tally.missed_probes / misses if misses else tally.run_probes, *times[-1:], 0)
    observed, prior = np.array([*counts, 0, misses], float), np.zeros(len(counts) + 2)
    prior[-2:] = _PRIOR
    weights = np.vstack([observed, random.gamma(observed + prior, size=(_DRAWS, len(observed)))])
    # The share of runs that are still going before each group of successes, and after them all.
    going = weights[:, ::-1].cumsum(axis=1)[:, ::-1]
    none_done = (going / going[:, :1])[:, None, :] ** np.array(WORKERS)[:, None]
    spans = np.diff([0, *times, end])
    return (none_done[..., :-1] * spans).sum(axis=-1), none_done[..., -1]


def _grouped(hits: Sequence[int]) -> tuple[list[float], list[int]]:
    """Group the successes by their time, and return each group's mean time and size.

    The groups are smallest among the quickest successes, which matter most for many workers.
    """
    if not hits:
        return [], []
    ordered = np.sort(hits)
    edges = np.unique(np.geomspace(1, len(hits) + 1, _GROUPS).round().astype(int)) - 1
    groups = [ordered[first:last] for first, last in itertools.pairwise(edges)]
    return [float(group.mean()) for group in groups], [len(group) for group in groups]


def _deepening(cost: Draws, failure: Draws, growth: float, repeats: int) -> Draws:
    """Return the expected cost of iterative deepening: the sum (3.5) over the ladder.

    A run that is longer than any measured run is taken to fail as often as the best measured
    length.
    """
    # The longest lengths have the fewest runs, and P_R does not fall (Theorem 3.4a).
    beyond = failure.min(axis=-1)
    total, unsolved = np.zeros(beyond.shape), np.ones(beyond.shape)
    for depth in range(cost.shape[-1]):
        total += unsolved * cost[..., depth] * _tries(failure[..., depth], repeats)
        unsolved *= failure[..., depth] ** repeats
    ratio = growth * beyond**repeats
    rest = unsolved * growth * cost[..., -1] * _tries(beyond, repeats)
    return total + np.divide(rest, 1 - ratio, out=np.full_like(rest, np.inf), where=ratio < 1)


def _tries(failure: Draws, repeats: int | Draws) -> Draws:
    """Return the mean number of rounds made, out of `repeats`, if the first success ends them."""
    every = np.full_like(failure, repeats)
    return np.divide(1 - failure**repeats, 1 - failure, out=every, where=failure < 1)


def _worthwhile(time: Draws) -> Estimate:
    """Return the fewest workers whose doubling saves less than WORTHWHILE_SAVING of the time."""
    pays = time[:, 1:] <= (1 - WORTHWHILE_SAVING) * time[:, :-1]
    doublings = pays.cumprod(axis=1).sum(axis=1)
    return _estimates(np.array(WORKERS, float)[doublings][:, None])[0]


def _estimates(draws: Draws) -> list[Estimate]:
    """Return each column's value in the sample, with its interval from the bootstrap draws."""
    tail = (1 - CONFIDENCE) / 2
    lows, highs = np.quantile(draws[1:], [tail, 1 - tail], axis=0, method="nearest")
    return [
        Estimate(float(value), float(min(low, value)), float(max(high, value)))
        for value, low, high in zip(draws[0], lows, highs, strict=True)
    ]
