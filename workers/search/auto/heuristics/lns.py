"""Large neighbourhood search (Shaw 1998): a tree on a few integers, with the others fixed."""

from __future__ import annotations

from workers.search.auto.context import RunContext
from workers.search.auto.lane import to_beat
from workers.search.auto.neighbourhood import Neighbourhood
from workers.search.branch_and_bound.relaxation import ContinuousRelaxation
from workers.search.branch_and_bound.tree import Brancher, Frontier
from workers.search.interior_point.subproblem import Subproblem
from workers.search.tape.incremental import Incremental

_SLICE = 10_000  # the number of visited nodes is checked after each slice of this many probes
_FIRST_NODES = 30  # the node limit of the first tree
_EPISODES_PER_NODE = 4  # the limit rises by one node after this many episodes
_LEAST_PROBES = 500_000  # a generalist's tree may take this many probes, even at the end of a run
# If a large model's tree ends within `_FEW_NODES`, the neighbourhood grows at `_FAST_PACE`. Such a
# model has too few episodes to grow it slowly.
_FEW_NODES = 3
_FAST_PACE = 3.0
_STALLED = 20  # on a large model, no change is forced before this many episodes without a gain
_FORCED_CHANCE = 0.4  # the chance that an episode forbids one variable's current value
_ALLOWANCE = 0.02  # such an episode accepts a cost that is worse by this share


def lns(context: RunContext) -> None:
    """Fix most integers at the lane's current point, and search the rest by branch and bound.

    This is one step of large neighbourhood search. It ends at a limit on nodes or on work.
    """
    lane, random, control = context.lane, context.random, context.control
    x = context.local.extend(context.chain.x)
    near = Neighbourhood(context, "lns", x)
    lower, upper = near.lower, near.upper
    cutoff = to_beat(context.chain)
    stalled = lane.stalled * (context.run.lanes if context.specialised else 1) > _STALLED
    if len(near.free) and random.random() < _FORCED_CHANCE * (stalled or not context.local.large):
        near.force_change(x)
        cutoff += _ALLOWANCE * abs(cutoff)
    if not context.local.narrow(lower, upper):
        near.close(finished=True)
        return
    part, relaxation = Subproblem(context.local, lower, upper), context.relaxation
    if part.local is not context.local:
        live = Incremental(part.local.tape)
        relaxation = ContinuousRelaxation(
            part.local, live, lambda y: context.polish(part.outside(y))
        )
    brancher = Brancher(relaxation, context.pseudo_costs.of(part.sources, len(part.lower)), random)
    frontier = Frontier(part.inside(x))
    most = _FIRST_NODES + context.age("lns") // _EPISODES_PER_NODE
    end = control.probes + int(context.room(_LEAST_PROBES))
    while frontier.nodes and frontier.visited < most and not control.must_stop(end):
        cutoff = min(cutoff, to_beat(context.found))
        brancher.search(frontier, part.lower, part.upper, cutoff, control.probes + _SLICE)
    easy = context.local.large and not frontier.nodes and frontier.visited <= _FEW_NODES
    near.close(not frontier.nodes, _FAST_PACE if easy else 1.0)
