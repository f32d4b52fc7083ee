"""The search for a cheap function, which takes less time to call than a call takes to plan.

The search runs in the caller's process, and keeps only its best calls. A job then checks those
calls.
"""

from __future__ import annotations

import heapq
import itertools
import math
import numbers
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from deepen.simulators.evolution import Evolution
from deepen.simulators.process import CallOutcome, attempt
from deepen.simulators.scipy_forms import Floats, JoinedFunctions
from deepen.simulators.space import InputSpace

CHEAP = 0.001  # a function is cheap if a call takes less than this many seconds
_NO_LONGER_CHEAP = 4 * CHEAP  # the mean seconds per call that end the search, after a second in all
_CALLS_BY_VARIABLE = 10_000  # the limit on calls per variable, if there is no time limit
_FRUITLESS = 2  # the search has stalled after this many restarts in a row without a gain
_GAIN = 1e-9  # the least relative improvement that counts as a gain
_NEGLIGIBLE = 1e-15  # a restart must gain more than this fraction of the cost at the start point
_MOST_DOUBLINGS = 6  # how often restarts may double a generation's size (Auger and Hansen 2005)
_SHARE_IF_CONSTRAINED = 0.7  # this search's share of the time limit; a job refines in the rest
_ON_BOUND = 1e-3  # a draw that passes a bound by less than this fraction of its spread is put on it
Rank = tuple[float, float]  # the violation (0 if it is within the tolerance), and the cost


class FinishedCall(NamedTuple):
    """An evaluation of the user's functions: its sort key, its point and its outcome.

    The key, `rank`, is (violation, cost), and lower is better.
    """

    rank: Rank
    x: list[float]
    outcome: CallOutcome


def suits(options: dict[str, Any], joined: JoinedFunctions) -> bool:
    """Return whether `CheapSearch` can handle these options and constraints.

    The options must set no limit on calls, and must need no feature of a job. An invalid option
    gives False, so that the job reports it. An equality gives False, because a search by rank
    cannot follow one.
    """
    kinds = {
        "seed": lambda value: isinstance(value, numbers.Integral) and int(value) >= 0,
        "time_limit": lambda value: isinstance(value, numbers.Real) and 0 < float(value) < math.inf,
        "tolerance": lambda value: isinstance(value, numbers.Real) and 0 < float(value) < 1,
        "target": lambda value: isinstance(value, numbers.Real) and math.isfinite(value),
        "stop_on_stall": lambda value: isinstance(value, bool),
        "name": lambda value: isinstance(value, str),
        "workers": lambda value: value == 1,
    }
    plain = all(key in kinds and kinds[key](value) for key, value in options.items())
    return plain and not any(np.any(np.equal(own.lower, own.upper)) for own in joined.conditions)


class CheapSearch:
    """An evolution strategy with restarts, which calls the function in this process."""

    def __init__(self, joined: JoinedFunctions, space: InputSpace, options: dict[str, Any]) -> None:
        self._joined, self._space, self._options = joined, space, options
        self._random, self._began = np.random.default_rng(options["seed"]), time.perf_counter()
        self._tolerance = options.get("tolerance", 1e-6)
        self._sides = [
            own.sides(size, "a constraint")
            for own, size in zip(joined.nonlinear, joined.sizes[1:], strict=True)
        ]
        self._linear = [
            (own.body, *own.sides(len(own.body), "a LinearConstraint")) for own in joined.linear
        ]
        self.calls, self._call_seconds = 0, 0.0
        self.best: list[FinishedCall] = []  # the best calls, best first
        self.failure: FinishedCall | None = None  # the first call that raised an error

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    def run(self, tell: Callable[[FinishedCall], bool]) -> str | None:
        """Search, and return the stop reason, or None if the calls have become too expensive.

        `tell` is called with each better point, and ends the search by returning True.
        """
        fruitless, (_, first) = 0, self._try(self._space.start)
        self.best = [first] if first else []
        for turn in itertools.count():
            before = self.best[0].rank if self.best else (math.inf, math.inf)
            for better in self._evolve(turn):
                if better and tell(self.best[0]):
                    return "cancelled"
                if self._call_seconds > max(1.0, _NO_LONGER_CHEAP * self.calls):
                    return None
                if reason := self._reason_to_stop():
                    return reason
            least = _NEGLIGIBLE * abs(first.rank[1]) if first and turn else 0.0
            gained = self.best and _gains(self.best[0].rank, (before[0], before[1] - least))
            fruitless = 0 if gained else fruitless + 1
            if fruitless >= _FRUITLESS and self._options.get("stop_on_stall"):
                break
        return "stalled"

    def _reason_to_stop(self) -> str | None:
        options, variables = self._options, len(self._space.start)
        if self.best and self.best[0].rank <= (0.0, options.get("target", -math.inf)):
            return "target"
        if "time_limit" not in options:
            return "call_limit" if self.calls >= _CALLS_BY_VARIABLE * (variables + 1) else None
        share = _SHARE_IF_CONSTRAINED if self._joined.conditions else 1.0
        return "time_limit" if self.elapsed >= share * options["time_limit"] else None

    def _evolve(self, turn: int) -> Iterator[bool]:
        """Run the evolution strategy once, and yield whether the best point has just improved.

        A value is yielded after each point and after each generation. Turn 0 begins at the start
        point. Later turns alternate between a random point with a larger generation, and a small
        region around the best point.
        """
        space, n = self._space, len(self._space.start)
        mean, spread, size = space.start, space.reach / 4, 4 + int(3 * math.log(n))
        if turn % 2:
            mean, size = space.draw(self._random), size * 2 ** min(turn // 2 + 1, _MOST_DOUBLINGS)
        elif turn and self.best:
            mean, spread = np.array(self.best[0].x), spread * 10 ** self._random.uniform(-3, 0)
        evolution = Evolution(mean, spread, space.integer, size, self._random)
        record, idle = (math.inf, math.inf), 0
        while not (evolution.generations and evolution.spent) and idle < 30 + 200 * n / size:
            made, ranks = [], []
            for x in space.folded(evolution.draw(), _ON_BOUND * spread):
                rank, call = self._try(x)
                ranks.append(rank)
                made += [call] if call else []
                yield False
            order = sorted(range(size), key=ranks.__getitem__)
            with np.errstate(all="ignore"):
                evolution.learn(order)
            idle = 0 if _gains(ranks[order[0]], record) else idle + 1
            record, leader = min(record, ranks[order[0]]), self.best[:1]
            self.best = heapq.nsmallest(2 * n + 2, self.best + made, key=lambda call: call.rank)
            yield self.best[:1] != leader

    def _try(self, x: Floats) -> tuple[Rank, FinishedCall | None]:
        """Return the rank of `x`, and its call, or None in place of a failed or skipped call.

        A point that breaks a linear constraint is ranked by that violation alone, without a call.
        """
        if self._linear and (
            violation := sum(_violation(a @ x, low, high) for a, low, high in self._linear)
        ):
            return (math.inf, violation), None
        outcome, self.calls = attempt(self._joined.parts, [x]), self.calls + 1
        self._call_seconds += outcome.seconds
        if outcome.error or any(None in part for part in outcome.value):
            if outcome.error and not self.failure:
                self.failure = FinishedCall((math.inf, math.inf), x.tolist(), outcome)
            return (math.inf, math.inf), None
        (cost,), *parts = outcome.value
        violation = sum(
            _violation(np.array(part), *sides)
            for part, sides in zip(parts, self._sides, strict=True)
        )
        rank = violation if violation > self._tolerance else 0.0, cost
        return rank, FinishedCall(rank, x.tolist(), outcome)


def _violation(values: Floats, lower: Floats, upper: Floats) -> float:
    """Return the total amount by which the values lie outside their bounds."""
    with np.errstate(over="ignore"):
        return float(np.maximum(np.maximum(lower - values, values - upper), 0.0).sum())


def _gains(rank: Rank, record: Rank) -> bool:
    """Return whether the pair (violation, cost) in `rank` is clearly better than that in `record`.

    The violations are compared first. Each number is made worse by the relative margin `_GAIN`
    before the comparison.
    """
    return (rank[0] * (1 + _GAIN), rank[1] + _GAIN * abs(rank[1])) < record
