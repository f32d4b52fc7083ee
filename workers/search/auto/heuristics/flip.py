"""Annealing by flips alone, on a quadratic over binaries."""

from __future__ import annotations

from workers.search.auto.context import RunContext

_FIRST_SWEEPS, _GROWTH = 100, 1.15
_PROBES_BY_VARIABLE = 0.06  # about what a sweep takes
_WARM = 0.5  # the share of coolings that begin at the chain's point, and not so hot


def flip(context: RunContext) -> None:
    """For longer each time, but no longer than the run has left."""
    workspace, lane, random = context.workspace, context.lane, context.random
    assert workspace.flips
    wanted = _FIRST_SWEEPS * _GROWTH ** min(context.age("flip"), 200) * random.uniform(0.3, 1)
    room = context.room() / (_PROBES_BY_VARIABLE * workspace.model.size)
    sweeps = int(min(wanted, max(room, _FIRST_SWEEPS)))
    if lane.chain and random.random() < _WARM:
        x, heat = lane.chain.x, random.uniform(0.3, 0.7)
    else:
        x, heat = workspace.sampler.draw(random), random.uniform(0.7, 1.5)
    x = workspace.flips.cool(x, sweeps, heat, context.seed(), context.control)
    for rival in (context.rival(), context.best):
        x = workspace.flips.crossover(x, rival.x, context.control) if rival else x
    context.judge(x)
