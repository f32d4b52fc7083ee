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
    """A heuristic, the models that it applies to, and its share of the work.

    `run` makes one episode, and passes each point that it finds to `RunContext.judge`.
    """

    run: Callable[[RunContext], None]
    applies: Callable[[Workspace], bool]
    share: float  # its weight in the division of a lane's work, before any reward
    from_chain: bool = False  # it begins at the chain's point, so it waits until there is one
    after: float = 0  # a lane that runs every heuristic makes this many probes before using it
    delay: float = 0  # any lane, even a specialist, makes this many probes before using it
    # Lanes would repeat each other's work, so with long episodes it is mostly left to the first.
    once: bool = False
    seeking: float | None = None  # its share while the job has no feasible point, if that differs

    def share_when(self, feasible: bool) -> float:
        """Return the share, given whether the job has a feasible point."""
        return self.share if feasible or self.seeking is None else self.seeking

    @property
    def name(self) -> str:
        return self.run.__name__


def _continuous(model: Workspace) -> bool:
    """Return whether the model can be polished, and has no relaxation to branch on."""
    return model.polishes and not model.branches


def _constrained_continuous(model: Workspace) -> bool:
    return (
        model.has_many_variables
        and not model.model.integer.any()
        and model.polishes
        and len(model.model.rows) > 0
    )


def _small_and_started(model: Workspace) -> bool:
    """Return whether the model is small, can be polished, has no permutations, and has a start.

    A start value from the user for one variable is enough.

    Among many variables, a search along one variable at a time would find little.
    """
    if model.has_many_variables or model.permutations or not model.polishes:
        return False
    return not np.isnan(model.start_point(np.nan)).all()


def _no_continuous(model: Workspace) -> bool:
    """Return whether the model cannot be polished, usually because all variables are integers."""
    return not model.polishes


def _quadratic_binary(model: Workspace) -> bool:
    return model.flips is not None


def _ordered(model: Workspace) -> bool:
    return bool(model.orderings)


def _only_ordered(model: Workspace) -> bool:
    """Return whether the model is purely a tour or assignment problem.

    Every variable must belong to a permutation with such a cost, and each constraint may involve
    only one variable.
    """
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


def _long_episodes_relaxable(model: Workspace) -> bool:
    return model.branches and model.has_long_episodes


def _few_variables_relaxable(model: Workspace) -> bool:
    return model.branches and not model.has_many_variables


def _many_variables_relaxable(model: Workspace) -> bool:
    """Return whether the model has a relaxation, many variables, and rows for HiGHS to use."""
    return model.branches and model.has_many_variables and len(model.model.rows) > 0


def _has_products(model: Workspace) -> bool:
    """Return whether the model has products of continuous factors, and suits linear programs."""
    if not (model.local and model.local.linearisable and len(model.model.rows)):
        return False
    fitting = model.has_many_variables and len(model.model.graph) <= _MOST_NODES
    return fitting and not model.permutations and bool(model.covers)


_MOST_NODES = 200_000  # a larger graph gives a linear program that one episode cannot solve
# Most small models are solved within this many probes, and sooner than HiGHS would solve them.
_LINEAR_AFTER = 1_000_000

# The heuristics that apply take their first turns in this order. If several entries of one
# heuristic apply, the first sets its place in the order, and the last sets everything else.
_TABLE = (
    Heuristic(flip, _quadratic_binary, 25.0),
    Heuristic(reorder, _ordered, 1.0),
    Heuristic(reorder, _only_ordered, 25.0),
    Heuristic(start, _continuous, 1.0),
    Heuristic(fix, _many_variables_relaxable, 0.0, seeking=0.3),
    Heuristic(pump, _many_variables_relaxable, 0.5, seeking=3.0),
    Heuristic(alternate, _has_products, 0.2, seeking=1.0),
    Heuristic(satisfy, _constrained_continuous, 0.0, seeking=2.0),
    Heuristic(anneal, _continuous, 1.0),
    Heuristic(basin_hop, _continuous, 2.0, from_chain=True),
    Heuristic(reheat, _continuous, 0.7, from_chain=True),
    Heuristic(anneal, _no_continuous, 1.0),
    Heuristic(reheat, _no_continuous, 1.0, from_chain=True),
    Heuristic(lns, _long_episodes_relaxable, 2.0, from_chain=True, seeking=0.7),
    Heuristic(anneal, _mixed, 0.5),
    Heuristic(reheat, _mixed, 0.5, from_chain=True, seeking=1.0),
    Heuristic(branch, _relaxable, 1.5, once=True),
    Heuristic(start, _relaxable, 0.5),
    Heuristic(lns, _relaxable, 2.0, from_chain=True, seeking=0.7),
    Heuristic(outer, _few_variables_relaxable, 0.2, after=2 * _LINEAR_AFTER),
    Heuristic(sub_mip, _few_variables_relaxable, 0.3, from_chain=True, after=2 * _LINEAR_AFTER),
    Heuristic(outer, _many_variables_relaxable, 0.2, after=_LINEAR_AFTER, once=True, seeking=2.0),
    Heuristic(
        sub_mip, _many_variables_relaxable, 1.5, from_chain=True, after=_LINEAR_AFTER, seeking=0.5
    ),
    Heuristic(basin_hop, _mixed, 0.0, from_chain=True, seeking=0.2),
    Heuristic(scan, _small_and_started, 1.0),
)


def suitable(workspace: Workspace) -> dict[str, Heuristic]:
    """Return the heuristics for a model by name, without those that an ablation leaves out."""
    without = workspace.settings.without
    barred = without | ({"outer", "sub_mip", "alternate"} if "highs" in without else set())
    chosen = {h.name: h for h in _TABLE if h.name not in barred and h.applies(workspace)}
    if (delay := workspace.relaxation_delay) and "outer" in chosen:
        for name in {"start", "branch", "pump"} & set(chosen):
            chosen[name] = chosen[name]._replace(delay=delay)
    if "annealing" in without and "start" in chosen and not delay:
        del chosen["anneal"], chosen["reheat"]
    return {name: h for name, h in chosen.items() if not (h.from_chain and "chain" in without)}
