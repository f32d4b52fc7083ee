"""The default search, `auto`: a portfolio of heuristics on a presolved model."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from problems.evaluation.check import node_values
from problems.formats.reading import read_problem
from workers.search.assessing import assess
from workers.search.auto.context import RunContext
from workers.search.auto.heuristics.anneal import anneal
from workers.search.auto.heuristics.basin_hop import basin_hop
from workers.search.auto.heuristics.fix import fix
from workers.search.auto.heuristics.flip import flip
from workers.search.auto.heuristics.outer import outer
from workers.search.auto.heuristics.pump import pump
from workers.search.auto.heuristics.reorder import reorder
from workers.search.auto.heuristics.start import start
from workers.search.auto.lane import Lane
from workers.search.auto.portfolio import Auto
from workers.search.auto.workspace import Workspace
from workers.search.contract import Run, Settings
from workers.search.control import Control
from workers.search.interior_point.descent import CENTRAL, StoppingRule, log
from workers.search.proof.prover import Prover
from workers.search.sensitivity.duals import duals

__all__ = ["Auto", "warm_up"]

# These problems are tiny, but together they give every kernel something to do.
_EXERCISE = {
    "variables": [
        {"name": "x", "lower": 0, "upper": 4},
        {"name": "k", "type": "integer", "lower": 0, "upper": 9},
    ],
    "minimize": "abs(x - 1) + (k - 2.5)**2",
    "constraints": ["x * k + x >= 3"],
}
_CONVEX = {"variables": [{"name": "x"}], "minimize": "x**2 - 2*x"}
_FLIPS = {"variables": [{"name": "b", "type": "binary", "size": 2}], "minimize": "b[0] * b[1]"}


def warm_up() -> None:
    """Run every kernel that `auto` uses on tiny problems, so that each is compiled or loaded."""
    log.disabled = True  # the user's log should not show the steps of the warm-up
    try:
        with np.errstate(all="ignore"):
            _exercise()
    finally:
        log.disabled = False


def _context(document: Mapping[str, object]) -> RunContext:
    workspace = Workspace(read_problem(document), Settings())
    return RunContext(
        workspace, Lane(), Run(seed=0, probes=1), Control(len(workspace.problem.variables))
    )


def _twice(heuristic: Callable[[RunContext], None], document: Mapping[str, object]) -> None:
    """Call a heuristic twice on the problem in `document`, to compile or load its kernels.

    The first call's result becomes the best known point. The second call then also runs the
    crossover kernels, which combine a new point with that best point.
    """
    context = _context(document)
    for _ in range(2):
        heuristic(context)
        context.best = context.found


def _exercise() -> None:
    for cost in ("abs(p[i] - p[i-1])", "i * abs(p[i] - p[0])"):
        variables = [{"name": "p", "type": "permutation", "size": 4}]
        _twice(reorder, {"variables": variables, "minimize": f"sum({cost} for i in range(4))"})
    _twice(flip, _FLIPS)
    context = _context(_EXERCISE)
    anneal(context)
    context.lane.chain = context.found
    start(context)
    basin_hop(context)
    context.settle(context.chain.x, CENTRAL)
    outer(context)
    fix(context)
    pump(context)
    context.workspace.covers.cover(0)
    problem = context.workspace.problem
    values = node_values(problem.graph, np.ones(len(problem.variables)))
    duals(problem, values)
    assess(problem, values)
    prover = Prover(read_problem(_CONVEX))
    prover.best = np.ones(1)
    for _ in range(2):
        prover.step()
    local, x = context.local, context.local.extend(context.chain.x)
    context.relaxation.fractional(local.solve(x, local.lower, local.upper, 0.01, StoppingRule()))
    context.relaxation.fix(local.lower, local.upper, local.integers, x)
