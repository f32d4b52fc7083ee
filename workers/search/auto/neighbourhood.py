"""Chooses which integers a neighbourhood of the chain's point frees, and how many."""

from __future__ import annotations

import math

import numpy as np

from problems.jit.kernels import Floats, Ints
from workers.search.auto.context import RunContext
from workers.search.auto.lane import better

_FIRST_SIZE = 8.0  # the integers that are free at first; few, so that early searches are quick
_LEAST_SIZE = 3.0  # the size does not shrink below this
_SIZE_FACTORS = 0.6, 1.4  # the range of a random factor, so that neighbourhoods differ in size
_FEWEST_FREE = 2  # an exchange needs two integers
# These multiply the size after a finished and an unfinished search. They balance when about three
# searches in four finish.
_GROWTH = 1.08
_SHRINKAGE = 0.8
# Each selection rule begins with this record, so that its first results do not decide its chance.
_PRIOR_GAINS = 1.0
_PRIOR_TRIES = 6.0
_RAISED_CHANCE = 0.6  # the chance that a forced change looks only at variables that are on
_BLOCK_COUNTS = 1, 4  # `_declared` frees from one to three blocks; the upper end is excluded
_ELITE_CHANCE = 0.5  # the chance that a specialist compares with an elite point
_GUIDED_CHANCE = 0.75  # the chance that `_disputed` uses the comparison, and not chance alone
_AGREEMENT = 0.02  # the weight of a variable on which two points agree; a difference adds to it
_RELATED_CHANCE = 0.5  # the chance that `_released` takes variables that are close in the graph
_RELEASED_POWERS = 0.5, 0.85  # `_released` frees size**p variables that are on, for p in this range


class Neighbourhood:
    """A set of integers that are free to change, while the others keep their values in x.

    `free` holds their indices, and the bounds `lower` and `upper` fix the other integers. Each
    search, named by `kind`, has its own size of neighbourhood. The rule that selects the integers
    is drawn at random, and rules that have often led to a gain are more likely.
    """

    def __init__(self, context: RunContext, kind: str, x: Floats) -> None:
        self._context, self._kind, lane, local = context, kind, context.lane, context.local
        size = lane.neighbourhood_sizes.setdefault(kind, _FIRST_SIZE * context.growth_rate)
        count = round(size * context.random.uniform(*_SIZE_FACTORS))
        records = [
            lane.rule_records.setdefault(rule.__name__, [_PRIOR_GAINS, _PRIOR_TRIES])
            for rule in _RULES
        ]
        odds = np.array([*_RULES.values()]) * [gains / tries for gains, tries in records]
        rule = context.random.choice(len(odds), p=odds / odds.sum())
        self._record = records[rule]
        self.free = [*_RULES][rule](context, x, min(len(local.integers), max(_FEWEST_FREE, count)))
        fixed = np.setdiff1d(local.integers, self.free, assume_unique=True)
        self.lower, self.upper = _fixing(context, x, fixed)

    def force_change(self, x: Floats) -> None:
        """Tighten one free integer's bounds to exclude its value in x.

        The search must then leave the current point, which lets it cross plateaus and ridges.
        """
        free, lower, upper, random = self.free, self.lower, self.upper, self._context.random
        raised = free[x[free] > lower[free]]
        j = random.choice(raised if len(raised) and random.random() < _RAISED_CHANCE else free)
        if x[j] >= upper[j] or (x[j] > lower[j] and random.random() < 0.5):
            upper[j] = max(x[j] - 1, lower[j])
        else:
            lower[j] = x[j] + 1

    def close(self, finished: bool, pace: float = 1.0) -> None:
        """Record the result of the search, and adapt the size of the next neighbourhood.

        The size grows after a search that finished, and shrinks after one that did not. A larger
        `pace` makes a larger change.
        """
        context, sizes = self._context, self._context.lane.neighbourhood_sizes
        wanted = sizes[self._kind] * (_GROWTH if finished else _SHRINKAGE) ** pace
        sizes[self._kind] = min(max(wanted, _LEAST_SIZE), len(context.local.integers))
        self._record[0] += context.found is not None and better(context.found, context.chain)
        self._record[1] += 1


def _fixing(context: RunContext, x: Floats, fixed: Ints) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds that hold the integers `fixed` at their values in x."""
    lower, upper = context.local.lower.copy(), context.local.upper.copy()
    lower[fixed] = upper[fixed] = np.clip(np.rint(x[fixed]), lower[fixed], upper[fixed])
    return lower, upper


def _related(context: RunContext, x: Floats, count: int) -> Ints:
    """Return integers that are close together in the expression graph."""
    return context.related(context.local.integers, count)


def _declared(context: RunContext, x: Floats, count: int) -> Ints:
    """Return blocks of integers that were declared in a row, since those are often related."""
    random, integers = context.random, context.local.integers
    starts = random.integers(len(integers), size=(random.integers(*_BLOCK_COUNTS), 1))
    return integers[np.unique((starts + np.arange(-(-count // len(starts)))) % len(integers))]


def _disputed(context: RunContext, x: Floats, count: int) -> Ints:
    """Return `count` random integer variables, favouring those where x differs from the relaxation.

    This is RINS (Danna, Rothberg and Le Pape 2005). A lane that is restricted to a few heuristics
    may compare x with another good point instead. Sometimes, and always if there is no point to
    compare with, the choice is uniform.
    """
    local, rival = context.local, context.lane.relaxation
    if (
        context.specialised
        and context.random.random() < _ELITE_CHANCE
        and (other := context.rival())
    ):
        rival = local.extend(other.x)
    keys = context.random.random(len(local.integers))
    if rival is not None and context.random.random() < _GUIDED_CHANCE:
        keys /= _AGREEMENT + abs(x - rival)[local.integers]
    return local.integers[np.argsort(keys)[:count]]


def _released(context: RunContext, x: Floats, count: int) -> Ints:
    """Return a few integers that are on, and others that can change once those are free.

    A variable is on if it is above its lower bound. Propagation finds the others (Perron, Shaw and
    Furnon 2004). In an assignment, the result is some of its rows with their own columns.
    """
    local, random = context.local, context.random
    near = random.random() < _RELATED_CHANCE
    integers = local.integers
    order = context.related(integers, len(integers)) if near else random.permutation(integers)
    on = x[order] > local.lower[order] + 0.5
    some = math.ceil(count ** random.uniform(*_RELEASED_POWERS))
    lower, upper = _fixing(context, x, order[on][some:])
    local.narrow(lower, upper)
    off = order[~on & (lower < upper)[order]]
    return np.append(order[on][:some], off[: max(count - some, 1)])


# The rules that select the free integers. Each weight is multiplied by the rule's rate of gains.
_RULES = {_related: 0.35, _declared: 0.15, _disputed: 0.3, _released: 0.2}
