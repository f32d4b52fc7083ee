"""Large neighbourhood search (Shaw 1998): a tree on a few integers, with the others fixed."""

from __future__ import annotations

from workers.search.auto.context import RunContext
from workers.search.auto.lane import to_beat
from workers.search.auto.neighbourhood import Neighbourhood
from workers.search.branch_and_bound.relaxation import ContinuousRelaxation
from workers.search.branch_and_bound.tree import Brancher, Frontier
from workers.search.interior_point.subproblem import Subproblem
from workers.search.tape.incremental import Incremental

_SLICE = 10_000  # probes between two looks at the count of nodes
_FIRST_NODES, _LEAST_PROBES = 30, 500_000  # that a tree may take
_FEW_NODES, _FAST_PACE = 3, 3.0  # a large model has no time to creep up from a size so small
_STALLED = 20  # episodes without a gain, before which a large model forces no change
_FORCED, _ALLOWANCE = 0.4, 0.02  # so many bar a present value, and may then cost this much more


def lns(context: RunContext) -> None:
    lane, random, control = context.lane, context.random, context.control
    x = context.local.extend(context.chain.x)
    near = Neighbourhood(context, "lns", x)
    lower, upper = near.lower, near.upper
    cutoff = to_beat(context.chain)
    stalled = lane.stalled * (context.run.lanes if context.specialised else 1) > _STALLED
    if len(near.free) and random.random() < _FORCED * (stalled or not context.local.large):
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
    most = _FIRST_NODES + context.age("lns") // 4
    end = control.probes + int(context.room(_LEAST_PROBES))
    while frontier.nodes and frontier.visited < most and not control.due(end):
        cutoff = min(cutoff, to_beat(context.found))
        brancher.search(frontier, part.lower, part.upper, cutoff, control.probes + _SLICE)
    easy = context.local.large and not frontier.nodes and frontier.visited <= _FEW_NODES
    near.close(not frontier.nodes, _FAST_PACE if easy else 1.0)
