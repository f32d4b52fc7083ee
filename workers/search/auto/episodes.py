"""The kinds of episode that a run is made of. Each ends in a polish and a check."""

from __future__ import annotations

import math

import numpy as np

from workers.search.auto.bench import PYTHON_EFFORT, Bench
from workers.search.auto.discrete.tree import Frontier
from workers.search.auto.lane import to_beat
from workers.search.jit import Floats


def start(bench: Bench, x: Floats | None = None) -> None:
    """A local solve, or a dive, from the given point or a random one."""
    given = x is not None
    mu = 0.01 if given else 10 ** bench.random.uniform(-4, 0)
    x = bench.parts.sampler.draw(bench.random) if x is None else x
    bench.judge(x)
    if bench.parts.branches:
        if given and bench.parts.settings.start:
            bench.settle(x, mu)
        bench.brancher.dive(bench.local.extend(x), bench.local.lower, bench.local.upper)
    else:
        bench.settle(x, mu)


def anneal(bench: Bench) -> None:
    """CSA from a random point, for longer each time."""
    _cool(bench, bench.parts.sampler.draw(bench.random), 1.0, _length(bench, "anneal", 1.25))


def reheat(bench: Bench) -> None:
    """CSA from the chain's point or a child of it, from part of the way up the temperatures."""
    length = _length(bench, "reheat", 1.05) * 10 ** bench.random.uniform(-1, 0)
    if (child := _child(bench, 0.2)) is not None:
        _cool(bench, child, bench.random.uniform(0.1, 0.6), length)
    else:
        _cool(bench, bench.chain.x, bench.random.uniform(0.2, 0.9), length)


def hop(bench: Bench) -> None:
    """A local solve from a shaken copy of the chain's point, or from a child of it."""
    parts, random = bench.parts, bench.random
    x, n = _child(bench, 0.1), parts.model.size
    if x is None:
        group = bench.related(np.arange(n), 1 + int(max(n / 2, 2) ** random.random()))
        x = parts.sampler.shake(bench.chain.x, random, group)
    if parts.branches and bench.chain.violation:
        _rescue(bench, x)
    else:
        kept = parts.sampler.integer & parts.branches
        bench.settle(np.where(kept, bench.chain.x, x), 10 ** random.uniform(-5, -1))


def branch(bench: Bench) -> None:
    """Go on with the lane's tree, or plant a new one."""
    lane, local, sampler = bench.lane, bench.local, bench.parts.sampler
    if lane.frontier is None or not lane.frontier.nodes:
        first = lane.frontier is None and bench.run.lane == 0
        lane.frontier = Frontier(
            local.extend(sampler.centre() if first else sampler.draw(bench.random))
        )
    until = bench.control.probes + max(bench.left // 4, 20_000)
    bench.brancher.search(lane.frontier, local.lower, local.upper, to_beat(bench.best), until)
    lane.relaxation = lane.frontier.start


def _child(bench: Bench, chance: float) -> Floats | None:
    """CSAGA's genetic probe: the chain's point with a related group of a mate's variables."""
    if (mate := bench.mate(chance)) is None:
        return None
    x, n = bench.chain.x.copy(), len(mate)
    group = bench.related(np.arange(n), 1 + int(n * bench.random.uniform(0.1, 0.6)))
    x[group] = mate[group]
    return x


def _length(bench: Bench, kind: str, growth: float) -> float:
    """No longer than the run has left, unless that is too short to be of use."""
    size = bench.parts.annealer.size
    least = 20 * size if bench.parts.referee.calls else 4000 + 150 * size
    wanted = 2 * least * growth ** min(bench.lane.episodes[kind], 300)
    return max(least, min(wanted * bench.random.uniform(0.3, 1), bench.left))


def _cool(bench: Bench, x: Floats, heat: float, probes: float) -> None:
    def show(point: Floats) -> bool:
        bench.judge(point)
        return bench.reached

    annealer, climate = bench.parts.annealer, bench.lane.climate
    points = annealer.cool(x, int(probes), heat, climate, bench.seed(), bench.control, show)
    bench.spend(10 * PYTHON_EFFORT)
    for point in points:
        bench.judge(point)
        bench.settle(point, 10 ** bench.random.uniform(-6, -3))
    if bench.found and bench.found.violation and bench.parts.branches:
        _rescue(bench, bench.found.x)


def _rescue(bench: Bench, x: Floats) -> None:
    """Keep some of an infeasible point's integers, as interval reasoning allows, and dive."""
    local, brancher = bench.local, bench.brancher
    x, lower, upper = local.extend(x), local.lower.copy(), local.upper.copy()
    order = bench.random.permutation(local.integers)
    if brancher.fix(lower, upper, order[: math.ceil(len(order) * bench.random.uniform(0.3, 1))], x):
        brancher.dive(x, lower, upper)
