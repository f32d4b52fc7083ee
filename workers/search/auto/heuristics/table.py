"""Which heuristics suit which models, and their shares of the work."""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from problems.expressions.codes import CONST
from workers.search.auto.context import RunContext
from workers.search.auto.heuristics.alternate import alternate
from workers.search.auto.heuristics.anneal import anneal
from workers.search.auto.heuristics.basin_hop import basin_hop
from workers.search.auto.heuristics.branch import branch
from workers.search.auto.heuristics.fix import fix
from workers.search.auto.heuristics.flip import flip
from workers.search.auto.heuristics.lns import lns
from workers.search.auto.heuristics.outer import outer
from workers.search.auto.heuristics.pump import pump
from workers.search.auto.heuristics.reheat import reheat
from workers.search.auto.heuristics.reorder import reorder
from workers.search.auto.heuristics.satisfy import satisfy
from workers.search.auto.heuristics.scan import scan
from workers.search.auto.heuristics.start import start
from workers.search.auto.heuristics.sub_mip import sub_mip
from workers.search.auto.workspace import Workspace


class Heuristic(NamedTuple):
    """`run` makes one episode, and hands each point that it finds to `RunContext.judge`."""

    run: Callable[[RunContext], None]
    applies: Callable[[Workspace], bool]
    share: float  # of the work, until it has earned more
    from_chain: bool = False  # it begins at the lane's chain, and so waits for there to be one
    after: float = 0  # probes of a lane that does every kind
    delay: float = 0  # probes of any lane
    once: bool = False  # lanes would repeat each other, so on a large model it is left to the first
    seeking: float | None = None  # its share while the job has no feasible point, if that differs

    def share_when(self, feasible: bool) -> float:
        return self.share if feasible or self.seeking is None else self.seeking

    @property
    def name(self) -> str:
        return self.run.__name__


def _continuous(model: Workspace) -> bool:
    """A local solver, and no relaxation to branch on."""
    return model.polishes and not model.branches


def _constrained_continuous(model: Workspace) -> bool:
    return (
        model.sizeable
        and not model.model.integer.any()
        and model.polishes
        and len(model.model.rows) > 0
    )


def _small_and_started(model: Workspace) -> bool:
    """Among many variables, a look along one at a time would find little."""
    if model.sizeable or model.permutations or not model.polishes:
        return False
    return not np.isnan(model.start_point(np.nan)).all()


def _no_continuous(model: Workspace) -> bool:
    return not model.polishes


def _quadratic_binary(model: Workspace) -> bool:
    return model.flips is not None


def _ordered(model: Workspace) -> bool:
    return bool(model.orderings)


def _only_ordered(model: Workspace) -> bool:
    """Those permutations are all that there is, and no row joins two of their members."""
    members = sum(len(pairs.members) for pairs, _ in model.orderings)
    single = sum(pairs.single_rows for pairs, _ in model.orderings)
    rows = model.model.rows
    varying = (model.model.graph.code[rows.node] != CONST) & (
        (rows.lower > -inf) | (rows.upper < inf)
    )
    return members == model.model.size and single >= varying.sum()


def _mixed(model: Workspace) -> bool:
    return model.polishes and model.branches


def _relaxable(model: Workspace) -> bool:
    return model.branches


def _large_relaxable(model: Workspace) -> bool:
    return model.branches and model.large


def _small_relaxable(model: Workspace) -> bool:
    return model.branches and not model.sizeable


def _sizeable_relaxable(model: Workspace) -> bool:
    """Without rows, a linear program has nothing to reason with."""
    return model.branches and model.sizeable and len(model.model.rows) > 0


def _has_products(model: Workspace) -> bool:
    """Of continuous factors, in a model that is large enough for linear programs to pay."""
    if not (model.local and model.local.linearisable and len(model.model.rows)):
        return False
    fitting = model.sizeable and len(model.model.graph) <= _MOST_NODES
    return fitting and not model.permutations and bool(model.covers)


_MOST_NODES = 200_000  # beyond this, no linear program is solved within an episode
_LINEAR_AFTER = 1_000_000  # most small models are solved by then, and sooner than HiGHS would

# Among those that apply, the earlier takes its first turn first.
_TABLE = (
    Heuristic(flip, _quadratic_binary, 25.0),
    Heuristic(reorder, _ordered, 1.0),
    Heuristic(reorder, _only_ordered, 25.0),
    Heuristic(start, _continuous, 1.0),
    Heuristic(fix, _sizeable_relaxable, 0.0, seeking=0.3),
    Heuristic(pump, _sizeable_relaxable, 0.5, seeking=3.0),
    Heuristic(alternate, _has_products, 0.5, seeking=1.0),
    Heuristic(satisfy, _constrained_continuous, 0.0, seeking=2.0),
    Heuristic(anneal, _continuous, 1.0),
    Heuristic(basin_hop, _continuous, 2.0, from_chain=True),
    Heuristic(reheat, _continuous, 0.7, from_chain=True),
    Heuristic(anneal, _no_continuous, 1.0),
    Heuristic(reheat, _no_continuous, 1.0, from_chain=True),
    Heuristic(lns, _large_relaxable, 2.0, from_chain=True),
    Heuristic(anneal, _mixed, 0.5),
    Heuristic(reheat, _mixed, 0.5, from_chain=True),
    Heuristic(branch, _relaxable, 1.5, once=True),
    Heuristic(start, _relaxable, 0.5),
    Heuristic(lns, _relaxable, 2.0, from_chain=True),
    Heuristic(outer, _small_relaxable, 0.2, after=2 * _LINEAR_AFTER),
    Heuristic(sub_mip, _small_relaxable, 0.3, from_chain=True, after=2 * _LINEAR_AFTER),
    Heuristic(outer, _sizeable_relaxable, 0.7, after=_LINEAR_AFTER, once=True, seeking=2.0),
    Heuristic(sub_mip, _sizeable_relaxable, 1.5, from_chain=True, after=_LINEAR_AFTER),
    Heuristic(basin_hop, _mixed, 0.0, from_chain=True, seeking=0.2),
    Heuristic(scan, _small_and_started, 1.0),
)


def suitable(workspace: Workspace) -> dict[str, Heuristic]:
    """The heuristics for a model, by name, less those that an ablation leaves out."""
    without = workspace.settings.without
    barred = without | ({"outer", "sub_mip", "alternate"} if "highs" in without else set())
    chosen = {h.name: h for h in _TABLE if h.name not in barred and h.applies(workspace)}
    if (delay := workspace.relaxation_delay) and "outer" in chosen:
        for name in {"start", "branch", "pump"} & set(chosen):
            chosen[name] = chosen[name]._replace(delay=delay)
    if "annealing" in without and "start" in chosen and not delay:
        del chosen["anneal"], chosen["reheat"]
    return {name: h for name, h in chosen.items() if not (h.from_chain and "chain" in without)}
