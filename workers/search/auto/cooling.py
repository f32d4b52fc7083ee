"""One cooling of the annealer, for the heuristics that anneal."""

from __future__ import annotations

from problems.jit.kernels import Floats
from workers.search.auto.context import PYTHON_EFFORT, RunContext
from workers.search.auto.repair import fix_and_dive

# The shortest cooling that is of use has a fixed number of probes, and more for each variable.
_LEAST_PROBES = 4000
_LEAST_PROBES_PER_VARIABLE = 150
_LEAST_CALLS_PER_VARIABLE = 20  # replaces both if the problem calls plug-ins, which may be slow
_MOST_AGE = 300  # limits the exponent of the growth, so that the length cannot overflow
_LENGTH_FACTORS = 0.3, 1  # the range of a random factor, so that coolings differ in length
_COOLING_EFFORT = 10 * PYTHON_EFFORT  # the effort of the Python code around one cooling
_LOG_MU = -6, -3  # the range of log10(mu) for the polish, which is to stay near the cooled point


def cooling_length(context: RunContext, kind: str, growth: float) -> float:
    """Return the probes for a heuristic's next cooling, which grow by `growth` each episode.

    The cooling is no longer than `RunContext.room`, unless that is too short to be of use.
    """
    size = context.workspace.annealer.size
    if context.workspace.postsolver.calls:
        least = _LEAST_CALLS_PER_VARIABLE * size
    else:
        least = _LEAST_PROBES + _LEAST_PROBES_PER_VARIABLE * size
    wanted = 2 * least * growth ** min(context.age(kind), _MOST_AGE)
    return max(least, min(wanted * context.random.uniform(*_LENGTH_FACTORS), context.room()))


def cool(context: RunContext, x: Floats, heat: float, probes: float) -> None:
    """Anneal from `x`, then polish and judge the results. `heat` is as in `Annealer.cool`.

    If the best result is infeasible and the model has a relaxation, a dive tries to repair it.
    """

    def show(point: Floats) -> bool:
        context.judge(point)
        return context.reached

    annealer, temperatures = context.workspace.annealer, context.lane.temperatures
    points = annealer.cool(
        x, int(probes), heat, temperatures, context.seed(), context.control, show
    )
    context.spend(_COOLING_EFFORT)
    for point in points:
        # The polished point is judged first, because it is the more accurate of the two. A later
        # point that uses more of the tolerance must be clearly better to replace it.
        context.settle(point, 10 ** context.random.uniform(*_LOG_MU))
        context.judge(point)
    if context.found and context.found.violation and context.workspace.branches:
        fix_and_dive(context, context.found.x)
