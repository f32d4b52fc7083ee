"""One cooling of the annealer, as the heuristics that anneal make it."""

from __future__ import annotations

from problems.jit.kernels import Floats
from workers.search.auto.context import PYTHON_EFFORT, RunContext
from workers.search.auto.repair import fix_and_dive


def cooling_length(context: RunContext, kind: str, growth: float) -> float:
    """No longer than the run has left, unless that is too short to be of use."""
    size = context.workspace.annealer.size
    least = 20 * size if context.workspace.postsolver.calls else 4000 + 150 * size
    wanted = 2 * least * growth ** min(context.age(kind), 300)
    return max(least, min(wanted * context.random.uniform(0.3, 1), context.room()))


def cool(context: RunContext, x: Floats, heat: float, probes: float) -> None:
    def show(point: Floats) -> bool:
        context.judge(point)
        return context.reached

    annealer, temperatures = context.workspace.annealer, context.lane.temperatures
    points = annealer.cool(
        x, int(probes), heat, temperatures, context.seed(), context.control, show
    )
    context.spend(10 * PYTHON_EFFORT)
    for point in points:
        # The polish goes first: its point is the cleaner, and a later one must do better by far.
        context.settle(point, 10 ** context.random.uniform(-6, -3))
        context.judge(point)
    if context.found and context.found.violation and context.workspace.branches:
        fix_and_dive(context, context.found.x)
