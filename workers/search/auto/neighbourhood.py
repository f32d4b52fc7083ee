"""Which integers a neighbourhood of the chain's point frees, and how many."""

from __future__ import annotations

import math

import numpy as np

from problems.jit.kernels import Floats, Ints
from workers.search.auto.context import RunContext
from workers.search.auto.lane import better

_FIRST_FREEDOM, _LEAST_FREEDOM = 8.0, 3.0
_GROWTH, _SHRINKAGE = 1.08, 0.8  # so that about three in four are searched to the end
_PRIOR_GAINS, _PRIOR_TRIES = 1.0, 6.0  # what a way of choosing is credited with at first
_AGREEMENT = 0.02  # the chance of a variable on which two points agree, against one on which not


class Neighbourhood:
    """`lower` and `upper` fix the integers of x but those in `free`. Each `kind` of search has
    its own size. Ways of choosing are drawn by how often they have gained."""

    def __init__(self, context: RunContext, kind: str, x: Floats) -> None:
        self._context, self._kind, lane, local = context, kind, context.lane, context.local
        freedom = lane.freedom.setdefault(kind, _FIRST_FREEDOM * context.haste)
        count = round(freedom * context.random.uniform(0.6, 1.4))
        records = [
            lane.ways.setdefault(way.__name__, [_PRIOR_GAINS, _PRIOR_TRIES]) for way in _WAYS
        ]
        odds = np.array([*_WAYS.values()]) * [gains / tries for gains, tries in records]
        way = context.random.choice(len(odds), p=odds / odds.sum())
        self._record = records[way]
        self.free = [*_WAYS][way](context, x, min(len(local.integers), max(2, count)))
        fixed = np.setdiff1d(local.integers, self.free, assume_unique=True)
        self.lower, self.upper = _fixing(context, x, fixed)

    def force_change(self, x: Floats) -> None:
        """Bar one variable's present value, so that the chain can cross plateaus and low ridges."""
        free, lower, upper, random = self.free, self.lower, self.upper, self._context.random
        raised = free[x[free] > lower[free]]
        j = random.choice(raised if len(raised) and random.random() < 0.6 else free)
        if x[j] >= upper[j] or (x[j] > lower[j] and random.random() < 0.5):
            upper[j] = max(x[j] - 1, lower[j])
        else:
            lower[j] = x[j] + 1

    def close(self, finished: bool, pace: float = 1.0) -> None:
        """Free more after a search that was finished, and fewer after one that was not."""
        context, freedom = self._context, self._context.lane.freedom
        wanted = freedom[self._kind] * (_GROWTH if finished else _SHRINKAGE) ** pace
        freedom[self._kind] = min(max(wanted, _LEAST_FREEDOM), len(context.local.integers))
        self._record[0] += context.found is not None and better(context.found, context.chain)
        self._record[1] += 1


def _fixing(context: RunContext, x: Floats, fixed: Ints) -> tuple[Floats, Floats]:
    lower, upper = context.local.lower.copy(), context.local.upper.copy()
    lower[fixed] = upper[fixed] = np.clip(np.rint(x[fixed]), lower[fixed], upper[fixed])
    return lower, upper


def _related(context: RunContext, x: Floats, count: int) -> Ints:
    return context.related(context.local.integers, count)


def _declared(context: RunContext, x: Floats, count: int) -> Ints:
    """Neighbours in the order of declaration, which models tend to give a meaning."""
    random, integers = context.random, context.local.integers
    starts = random.integers(len(integers), size=(random.integers(1, 4), 1))
    return integers[np.unique((starts + np.arange(-(-count // len(starts)))) % len(integers))]


def _disputed(context: RunContext, x: Floats, count: int) -> Ints:
    """Mostly where the relaxation differs (RINS; Danna, Rothberg and Le Pape 2005), or, where
    there are many lanes, another good point."""
    local, rival = context.local, context.lane.relaxation
    if context.specialised and context.random.random() < 0.5 and (other := context.rival()):
        rival = local.extend(other.x)
    keys = context.random.random(len(local.integers))
    if rival is not None and context.random.random() < 0.75:
        keys /= _AGREEMENT + abs(x - rival)[local.integers]
    return local.integers[np.argsort(keys)[:count]]


def _released(context: RunContext, x: Floats, count: int) -> Ints:
    """A few of the variables that are on, and those that this leaves room for (Perron, Shaw and
    Furnon 2004). In an assignment, that is some of its rows with their own columns."""
    local, random = context.local, context.random
    near = random.random() < 0.5
    integers = local.integers
    order = context.related(integers, len(integers)) if near else random.permutation(integers)
    on = x[order] > local.lower[order] + 0.5
    some = math.ceil(count ** random.uniform(0.5, 0.85))
    lower, upper = _fixing(context, x, order[on][some:])
    local.narrow(lower, upper)
    off = order[~on & (lower < upper)[order]]
    return np.append(order[on][:some], off[: max(count - some, 1)])


_WAYS = {_related: 0.35, _declared: 0.15, _disputed: 0.3, _released: 0.2}
