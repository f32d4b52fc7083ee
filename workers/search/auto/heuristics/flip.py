"""Annealing by flips alone, on a quadratic over binaries."""

from __future__ import annotations

from workers.search.auto.context import RunContext

_FIRST_SWEEPS = 100  # the nominal length of the first cooling
_GROWTH = 1.15  # multiplies the length of each cooling, since the length that is needed is unknown
_MOST_AGE = 200  # limits the exponent of the growth, so that the length cannot overflow
_LENGTH_FACTORS = 0.3, 1  # the range of a random factor, so that coolings differ in length
_PROBES_BY_VARIABLE = 0.06  # a sweep takes about this many probes for each variable
_WARM = 0.5  # the share of coolings that begin at the chain's point
_WARM_HEATS = 0.3, 0.7  # their range of heat, which is lower so that part of the point survives
_FRESH_HEATS = 0.7, 1.5  # the range of heat from a random point


def flip(context: RunContext) -> None:
    """Make one cooling, and improve its point with parts of other good points.

    The coolings grow longer over time, as far as `RunContext.room` allows.
    """
    workspace, lane, random = context.workspace, context.lane, context.random
    assert workspace.flips
    wanted = _FIRST_SWEEPS * _GROWTH ** min(context.age("flip"), _MOST_AGE)
    wanted *= random.uniform(*_LENGTH_FACTORS)
    room = context.room() / (_PROBES_BY_VARIABLE * workspace.model.size)
    sweeps = int(min(wanted, max(room, _FIRST_SWEEPS)))
    if lane.chain and random.random() < _WARM:
        x, heat = lane.chain.x, random.uniform(*_WARM_HEATS)
    else:
        x, heat = workspace.sampler.draw(random), random.uniform(*_FRESH_HEATS)
    x = workspace.flips.cool(x, sweeps, heat, context.seed(), context.control)
    for rival in (context.rival(), context.best):
        x = workspace.flips.crossover(x, rival.x, context.control) if rival else x
    context.judge(x)
