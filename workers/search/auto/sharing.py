"""What a lane takes from the job's other lanes, and what it gives them."""

from __future__ import annotations

import math

from scheduler.roles import explores
from workers.search.auto.context import RunContext
from workers.search.auto.lane import better
from workers.search.auto.merge import merge
from workers.search.auto.postsolver import Candidate
from workers.search.contract import LaneUpdate, Point

_MOST_OFFERED = 2  # points that one run offers to the job; few, since each must be checked


def receive(context: RunContext, update: LaneUpdate) -> None:
    """Take in an update from the job: its best point, other good points, and reward rates."""
    if update.best:
        context.workspace.postsolver.receive(update.best)
    if "chain" in context.workspace.settings.without:
        return
    lane = context.lane
    lane.reward_rates = dict(update.reward_rates or lane.reward_rates)
    for point in update.others:
        other = _candidate(context, point)
        lane.remember(other)
        lane.shown.add(other.cost)
    if update.best:
        began = context.control.probes
        # If a merge improves the point, the credit goes to the heuristic that made the lane's gain.
        context.link.activity = lane.record_source
        _receive_best(context, _candidate(context, update.best))
        context.link.done[lane.record_source] += context.control.probes - began


def _candidate(context: RunContext, point: Point) -> Candidate:
    """Return a point of the submitted problem as a candidate of the model."""
    workspace = context.workspace
    violation, cost = point.rank(workspace.settings.tolerance)
    x = workspace.sampler.fit(workspace.position(point.x))
    return Candidate(violation, workspace.units.of_cost(cost), x)


def _receive_best(context: RunContext, received: Candidate) -> None:
    """Take in the job's best point, and try to combine it with this lane's own improvements.

    A lane that has left to explore another basin records the point, but keeps its own current
    point.
    """
    workspace, lane = context.workspace, context.lane
    if not received.violation and lane.record and lane.record.violation:
        # The neighbourhoods have grown too large while they looked for a first feasible point.
        lane.neighbourhood_sizes.clear()
    context.found, context.best = (
        None,
        min(context.best or received, received, key=lambda c: c.rank),
    )
    before, lane.received = lane.received, received
    lane.shown.add(received.cost)
    if before and before.rank == received.rank and lane.chain:
        return
    lane.gained_at = lane.probes
    follows = not (explores(context.run.lane, workspace.has_long_episodes) and lane.moves)
    if follows and before and lane.record and better(lane.record, before):
        merge(context, before.x, lane.record.x, received.x)
        context.best = min(context.best, context.found or context.best, key=lambda c: c.rank)
    if lane.chain is None or follows:
        lane.meet(context.best)


def offers(context: RunContext) -> tuple[Point, ...]:
    """Return the lane's good points that the job may not know yet.

    Their costs and violations are placeholders, which the worker's check replaces.
    """
    lane, postsolver = context.lane, context.workspace.postsolver
    good = [point for point in (lane.record, *lane.elite) if point and not point.violation]
    known = lane.shown | {context.best.cost if context.best else math.inf}
    fresh = list({point.cost: point for point in good if point.cost not in known}.values())
    offered = [] if postsolver.calls else fresh[:_MOST_OFFERED]
    lane.shown = {point.cost for point in good} & (known | {point.cost for point in offered})
    return tuple(Point(postsolver.submitted(point.x), math.nan, 0.0) for point in offered)
