"""Annealing on one permutation whose cost is a tour's or a quadratic assignment's."""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats, Ints
from workers.search.auto.context import RunContext
from workers.search.auto.cooling import cool, cooling_length
from workers.search.permutations.pairs import Pairs
from workers.search.permutations.tour import Tour

_FIRST_SWEEPS, _GROWTH = 30, 1.2
_WARM = 0.5  # the share of coolings that begin at the chain's point, and not so hot


def reorder(context: RunContext) -> None:
    """For longer each time. Rows that it has broken are left to annealing on the whole model."""
    workspace, random, chain = context.workspace, context.random, context.lane.chain
    chosen = random.integers(len(workspace.orderings))
    (pairs, annealer), softer = workspace.orderings[chosen], workspace.softer_orderings[chosen]
    wanted = _FIRST_SWEEPS * _GROWTH ** min(context.age("reorder"), 200) * random.uniform(0.2, 1)
    room = context.room() / annealer.sweep_probes
    sweeps = int(min(wanted, max(room, _FIRST_SWEEPS)))
    x = chain.x if chain else workspace.sampler.draw(random)
    order, heat = _order(context, x, pairs), random.uniform(0.3, 0.7)
    if not chain or random.random() > _WARM:
        order, heat = random.permutation(order), random.uniform(0.7, 1.5)
    cooler = softer[random.integers(len(softer))] if softer else annealer
    order = cooler.cool(order, sweeps, heat, context.seed(), context.control)
    if isinstance(annealer, Tour):
        rival, best = context.rival(), context.best
        if rival:
            order = _grafted(context, annealer, pairs, order, rival.x)
        if best:
            cross(context, best.x, _placed(context, x, order, pairs, annealer))
            order = _grafted(context, annealer, pairs, order, best.x)
    _finish(context, _placed(context, x, order, pairs, annealer))


def cross(context: RunContext, x: Floats, donor: Floats) -> None:
    """Judge x with those edges of the donor's tours that shorten its own."""
    given = x
    for pairs, tour in context.workspace.orderings:
        if isinstance(tour, Tour):
            order = _grafted(context, tour, pairs, _order(context, x, pairs), donor)
            x = _placed(context, x, order, pairs, tour)
    if x is not given:
        context.judge(x)


def _grafted(context: RunContext, tour: Tour, pairs: Pairs, order: Ints, donor: Floats) -> Ints:
    return tour.crossover(order, _order(context, donor, pairs), context.seed(), context.control)


def _order(context: RunContext, x: Floats, pairs: Pairs) -> Ints:
    return (x - context.workspace.model.lower)[pairs.members].astype(np.int64)


def _placed(context: RunContext, x: Floats, order: Ints, pairs: Pairs, form: object) -> Floats:
    if isinstance(form, Tour) and not form.is_open:
        order = _turned(order, pairs, form.symmetric)
    x = x.copy()
    x[pairs.members] = context.workspace.model.lower[pairs.members] + order
    return x


def _turned(order: Ints, pairs: Pairs, reversible: bool) -> Ints:
    """The same tour, begun where that breaks the fewest rows on single members."""
    places = np.flatnonzero(pairs.barred.any(axis=1))
    starts = np.arange(len(order))[:, None]
    options = []
    for way in (order, order[::-1]) if reversible else (order,):
        broken = pairs.barred[places, way[(starts + places) % len(way)]].sum(axis=1)
        options.append((broken.min(), np.roll(way, -broken.argmin())))
    return min(options, key=lambda option: option[0])[1]


def _finish(context: RunContext, x: Floats) -> None:
    context.judge(x)
    context.settle(x, 1e-3)
    if not context.found or context.found.violation:
        cool(context, x, context.random.uniform(0.2, 0.7), cooling_length(context, "reheat", 1.05))
