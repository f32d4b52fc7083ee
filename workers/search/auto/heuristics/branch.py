"""Nonlinear branch and bound (Gupta and Ravindran 1985), a slice at a time."""

from __future__ import annotations

from scheduler.roles import GENERALISTS
from workers.search.auto.context import RunContext
from workers.search.auto.lane import to_beat
from workers.search.branch_and_bound.tree import Brancher, Frontier
from workers.search.contract import Run

_SLICE_DIVISOR = 4  # an episode takes the run's remaining probes divided by this
_LEAST_PROBES = 20_000  # but at least this many, so that it makes progress in a short run


def branch(context: RunContext) -> None:
    """Continue the lane's tree, or begin a new tree if no node is open.

    The first lane's tree covers the whole model. So does the second lane's, from a random start.
    The other lanes divide a third tree among them.
    """
    lane, local, sampler = context.lane, context.local, context.workspace.sampler
    if lane.frontier is None or not lane.frontier.nodes:
        first = lane.frontier is None and context.run.lane != 1
        x = local.extend(sampler.centre() if first else sampler.draw(context.random))
        lane.frontier = Frontier(x, subtree=_subtree(context.run) if first else ())
    until = context.control.probes + max(context.left // _SLICE_DIVISOR, _LEAST_PROBES)
    brancher = Brancher(context.relaxation, context.pseudo_costs, context.random)
    brancher.search(lane.frontier, local.lower, local.upper, to_beat(context.best), until)
    lane.relaxation = lane.frontier.start


def _subtree(run: Run) -> tuple[bool, ...]:
    """Return the branches, true for up, that lead from the root to this lane's subtree.

    They are the path to a leaf of a binary heap, which has a leaf for each lane that shares the
    tree.
    """
    if run.lane < GENERALISTS:
        return ()
    leaf = max(run.lanes - GENERALISTS, 2) + run.lane - GENERALISTS
    return tuple(bit == "1" for bit in f"{leaf:b}"[1:])
