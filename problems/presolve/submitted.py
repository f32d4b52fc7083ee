"""Interval reasoning on a problem as it was submitted, independent of presolve's reductions."""

from __future__ import annotations

import dataclasses

import numpy as np

from problems.errors import Infeasible
from problems.expressions.graph import Floats, Graph
from problems.expressions.nodes import dependents
from problems.model import Problem, Variables
from problems.presolve.bounds import enclosures, narrowed
from problems.presolve.model import RowTable, SearchModel
from problems.presolve.propagation import NodeIntervals

# Data such as 0.1 + 0.2 == 0.3 is meant to hold, and in exact arithmetic it does not. So every
# proof lets a row be violated by this fraction of its side, or of 1 if the side is smaller.
_ROUNDED_DATA = 1e-12


def rounding_slack(sides: Floats) -> Floats:
    """Return the violation that every proof allows for each of these row sides."""
    return _ROUNDED_DATA * np.maximum(abs(sides), 1.0)


def widened(problem: Problem, slack: Floats | float, rounding: bool = True) -> Problem:
    """Return the problem with each row relaxed by `slack` on both sides.

    With `rounding`, each side is also relaxed by its `rounding_slack`.
    """
    rows = problem.constraints
    lower = rows.lower - slack - (rounding_slack(rows.lower) if rounding else 0.0)
    upper = rows.upper + slack + (rounding_slack(rows.upper) if rounding else 0.0)
    return dataclasses.replace(
        problem, constraints=dataclasses.replace(rows, lower=lower, upper=upper)
    )


def bound_by_ranges(problem: Problem) -> float:
    """Return a lower bound on the cost from the variables' bounds alone. It may be infinite."""
    return _least_cost(problem, *ranges(problem.graph, problem.variables))


def ranges(graph: Graph, variables: Variables) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds on each node's value within the variables' bounds."""
    return enclosures(_as_model(graph, variables, 0, RowTable.of([])))


def bound_by_intervals(problem: Problem) -> float:
    """Return a lower bound on the cost of all points that meet the rows exactly.

    Raises `Infeasible` if propagation proves that there is no such point.
    """
    if not (intervals := _propagated(problem)).empty:
        return _least_cost(problem, intervals.low, intervals.high)
    marked = np.arange(len(problem.graph)) == intervals.culprit
    rows = np.flatnonzero(dependents(problem.graph, marked)[problem.constraints.node])
    if not len(rows):
        raise Infeasible("no point that meets the constraints has a defined objective")
    name = problem.constraints.names[rows[0]]
    raise Infeasible(f"constraint {name} cannot hold within the bounds and the other constraints")


def narrowed_variables(problem: Problem) -> Variables | None:
    """Return the variables with the bounds that the rows imply, or None if no point is feasible.

    The result serves only for `ranges`, since its bounds need not lie on the variables' grids.
    """
    if not has_finite_data(problem):
        return problem.variables
    intervals, size = _propagated(problem), len(problem.variables)
    lower, upper = intervals.low[:size].copy(), intervals.high[:size].copy()
    narrower = dataclasses.replace(problem.variables, lower=lower, upper=upper)
    return None if intervals.empty else narrower


def has_finite_data(problem: Problem) -> bool:
    """Return whether the proofs can take the problem's data. Only a loop may use infinite data."""
    graph = problem.graph
    return not (np.isinf(graph.entries).any() or np.isinf(graph.datum).any())


def _propagated(problem: Problem) -> NodeIntervals:
    rows = RowTable.submitted(problem)
    return narrowed(
        NodeIntervals(_as_model(problem.graph, problem.variables, problem.objective, rows))
    )


def _least_cost(problem: Problem, low: Floats, high: Floats) -> float:
    node = problem.objective
    return float(-high[node] if problem.maximize else low[node]) + 0.0


def _as_model(graph: Graph, variables: Variables, objective: int, rows: RowTable) -> SearchModel:
    """Return a model of the unchanged graph, with grids and lists of values relaxed.

    A variable whose grid holds only integers becomes an integer variable. Any other stepped or
    listed variable may take every value between its bounds.
    """
    own = np.arange(len(variables), dtype=np.int32)
    integer = (variables.step != 0) & (variables.step % 1 == 0) & (variables.origin % 1 == 0)
    return SearchModel(graph, variables.lower, variables.upper, integer, objective, rows, own, own)
