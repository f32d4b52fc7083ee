"""Bounds that hold for every schedule: the longest chain of tasks, and each resource's load."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from problems.errors import Infeasible
from problems.expressions.compounds import Resource
from problems.expressions.graph import Floats, IndexArray
from problems.model import Problem, Variables
from problems.presolve.submitted import narrowed_variables, ranges, widened
from workers.search.proof.conflict import refutation
from workers.search.schedules.structure import NOBODY, Structure
from workers.search.structured.relaxation import relaxed

# A bound is lowered by this share of the sizes in it. That covers the rounding of its sums, and
# the rounding slack that every proof allows the rows.
_ROUNDING = 1e-9
_PROOF_EFFORT = 1e8  # about a tenth of a second, which a feasible problem loses at most once
_MOST_THRESHOLDS = 200  # sets of tasks with a least head, for each of which all tails are tried


def makespan_bound(structure: Structure) -> float:
    """Return a lower bound on the cost if it is a makespan, and otherwise minus infinity."""
    if not structure.tails:
        return -math.inf
    low, high, count = structure.low, structure.high, len(structure.variable)
    head, tail = structure.variables.lower[structure.variable].tolist(), [-math.inf] * count
    arcs = [
        (arc.source, arc.target, float(low[arc.lag])) for arc in structure.arcs if arc.is_forward
    ]
    for task, node in structure.tails:
        tail[task] = max(tail[task], float(low[node]))
    for source, target, lag in sorted(arcs):
        head[target] = max(head[target], lag + (0.0 if source == NOBODY else head[source]))
    for source, target, lag in sorted(arcs, reverse=True):
        if source != NOBODY:
            tail[source] = max(tail[source], lag + tail[target])
    heads, tails = np.array(head), np.array(tail)
    bound, slots = (heads + tails).max(), np.array(structure.slots).reshape(-1, 6)
    for number, node in enumerate(structure.resources):
        task, _, _, offset, length, use = slots[slots[:, 1] == number].T
        capacity = high[structure.graph.compound_at(node).split(structure.graph.operands(node))[3]]  # type: ignore[union-attr]
        # A task takes at least its least length, and `tails` counts from its start.
        certain = (task != NOBODY) & (low[length] > 0) & (low[use] > 0)
        if (low[use] >= 0).all() and capacity > 0 and certain.any():
            first, rest = heads[task] + low[offset], tails[task] - high[offset] - low[length]
            work = low[length] * low[use] / capacity
            bound = max(bound, _by_load(first[certain], work[certain], rest[certain]))
    sizes = abs(np.concatenate([heads, tails, [bound]]))
    cost = structure.weight * (
        bound - _ROUNDING * max(sizes[np.isfinite(sizes)].max(initial=0.0), 1e-3)
    )
    if not math.isfinite(cost):
        return -math.inf
    return float(math.ceil(cost) if structure.is_integer else cost)


def _by_load(heads: Floats, work: Floats, tails: Floats) -> float:
    """Return the largest sum, over sets of tasks, of their least head, work and least tail."""
    order = np.argsort(-tails, kind="stable")
    heads, work, tails = heads[order], work[order], tails[order]
    thresholds, bound = np.unique(heads), -math.inf
    for least in thresholds[:: -(-len(thresholds) // _MOST_THRESHOLDS)]:
        chosen = heads >= least
        bound = max(bound, least + (np.cumsum(work[chosen]) + tails[chosen]).max())
    return bound


def require_room(problem: Problem, tolerance: float) -> None:
    """Raise `Infeasible` if a resource's tasks cannot fit, given only the variables' bounds."""
    rows = np.arange(len(problem.constraints))
    if (row := _overfull_row(problem, rows, problem.variables, tolerance)) is not None:
        raise Infeasible("the tasks of a resource do not fit", [row], True, True)


def require_time(problem: Problem, tolerance: float) -> None:
    """Raise `Infeasible` if a short proof shows that the rows leave the tasks too little time.

    The proof uses the rows without the resources, and each resource's load within the bounds that
    those rows imply.
    """

    def lacks_room(rows: IndexArray, part: Problem) -> bool:
        if (found := narrowed_variables(widened(part, tolerance))) is None:
            return True
        size = len(problem.variables)  # the relaxation's own variables follow these
        narrower = dataclasses.replace(
            problem.variables, lower=found.lower[:size], upper=found.upper[:size]
        )
        return _overfull_row(problem, rows, narrower, tolerance) is not None

    if proof := refutation(relaxed(problem), tolerance, _PROOF_EFFORT, further=lacks_room):
        raise proof


def _overfull_row(
    problem: Problem, among: IndexArray, variables: Variables, tolerance: float
) -> int | None:
    """Return one of these rows whose resource's tasks cannot fit within the variables' bounds."""
    graph, rows = problem.graph, problem.constraints
    low, high = ranges(graph, variables)
    is_enforced = np.isin(rows.node, graph.compound_nodes) & (rows.upper == 0)
    for row in among[is_enforced[among]].tolist():
        if not isinstance(resource := graph.compound_at(rows.node[row]), Resource):
            continue
        starts, lengths, uses, capacity, _ = resource.split(graph.operands(rows.node[row]))
        certain, room = (low[lengths] > 0) & (low[uses] > 0), max(high[capacity], 0.0)
        if not certain.any() or (low[uses] < 0).any():
            continue
        first, last, length, use = (
            low[starts][certain],
            high[starts][certain],
            low[lengths][certain],
            low[uses][certain],
        )
        work = length * use
        # With the latest ends as negative tails, a positive bound is work that has no time.
        missing = room * _by_load(first, work / room, -(last + length)) if room else work.sum()
        sizes = abs(np.concatenate([first, last]))
        margin = tolerance * (1 + 2 * room) + _ROUNDING * (
            work.sum() + room * sizes[np.isfinite(sizes)].max(initial=0.0)
        )
        if max(missing, ((use - room) * length).max()) > margin:
            return int(row)
    return None
