"""Annealing on one permutation whose cost is a tour's or a quadratic assignment's."""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats, Ints
from workers.search.auto.context import RunContext
from workers.search.auto.cooling import cool, cooling_length
from workers.search.permutations.pairs import Pairs
from workers.search.permutations.tour import Tour

_FIRST_SWEEPS = 30  # the nominal length of the first cooling
_GROWTH = 1.2  # multiplies the length of each cooling, since the length that is needed is unknown
_MOST_AGE = 200  # limits the exponent of the growth, so that the length cannot overflow
_LENGTH_FACTORS = 0.2, 1  # the range of a random factor, so that coolings differ in length
_WARM = 0.5  # the share of coolings that begin at the chain's point
_WARM_HEATS = 0.3, 0.7  # their range of heat, which is lower so that part of the order survives
_FRESH_HEATS = 0.7, 1.5  # the range of heat from a random order
_POLISH_MU = 1e-3  # the first barrier parameter for the model's continuous variables
_REPAIR_HEATS = 0.2, 0.7  # the range of heat for the cooling that repairs violated rows
_REPAIR_GROWTH = 1.05  # that cooling grows as those of `reheat` do


def reorder(context: RunContext) -> None:
    """Make one cooling of one permutation. The coolings grow longer over time.

    A tour then takes edges from other good tours. If the result violates rows, annealing on the
    whole model tries to repair it.
    """
    workspace, random, chain = context.workspace, context.random, context.lane.chain
    chosen = random.integers(len(workspace.orderings))
    (pairs, annealer), softer = workspace.orderings[chosen], workspace.softer_orderings[chosen]
    wanted = _FIRST_SWEEPS * _GROWTH ** min(context.age("reorder"), _MOST_AGE)
    wanted *= random.uniform(*_LENGTH_FACTORS)
    room = context.room() / annealer.sweep_probes
    sweeps = int(min(wanted, max(room, _FIRST_SWEEPS)))
    x = chain.x if chain else workspace.sampler.draw(random)
    order, heat = _order(context, x, pairs), random.uniform(*_WARM_HEATS)
    if not chain or random.random() > _WARM:
        order, heat = random.permutation(order), random.uniform(*_FRESH_HEATS)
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
    """Shorten the tours of x with edges from the donor's tours, and judge the result."""
    given = x
    for pairs, tour in context.workspace.orderings:
        if isinstance(tour, Tour):
            order = _grafted(context, tour, pairs, _order(context, x, pairs), donor)
            x = _placed(context, x, order, pairs, tour)
    if x is not given:
        context.judge(x)


def _grafted(context: RunContext, tour: Tour, pairs: Pairs, order: Ints, donor: Floats) -> Ints:
    """Return the order, improved with edges from the donor's tour."""
    return tour.crossover(order, _order(context, donor, pairs), context.seed(), context.control)


def _order(context: RunContext, x: Floats, pairs: Pairs) -> Ints:
    """Return the permutation in x as an order of the numbers from 0."""
    return (x - context.workspace.model.lower)[pairs.members].astype(np.int64)


def _placed(context: RunContext, x: Floats, order: Ints, pairs: Pairs, form: object) -> Floats:
    """Return a copy of x with its permutation set to this order. A closed tour may be rotated."""
    if isinstance(form, Tour) and not form.is_open:
        order = _rotated(order, pairs, form.symmetric)
    x = x.copy()
    x[pairs.members] = context.workspace.model.lower[pairs.members] + order
    return x


def _rotated(order: Ints, pairs: Pairs, reversible: bool) -> Ints:
    """Return the rotation of the tour that puts the fewest stops in forbidden positions.

    A position is forbidden to a stop by a constraint on that one variable. If `reversible` is true,
    the rotations of the reversed tour are tried too.
    """
    positions = np.flatnonzero(pairs.barred.any(axis=1))
    starts = np.arange(len(order))[:, None]
    options = []
    for direction in (order, order[::-1]) if reversible else (order,):
        broken = pairs.barred[positions, direction[(starts + positions) % len(direction)]].sum(
            axis=1
        )
        options.append((broken.min(), np.roll(direction, -broken.argmin())))
    return min(options, key=lambda option: option[0])[1]


def _finish(context: RunContext, x: Floats) -> None:
    """Judge and polish x, and anneal the whole model if the episode has no feasible point."""
    context.judge(x)
    context.settle(x, _POLISH_MU)
    if not context.found or context.found.violation:
        heat = context.random.uniform(*_REPAIR_HEATS)
        cool(context, x, heat, cooling_length(context, "reheat", _REPAIR_GROWTH))
