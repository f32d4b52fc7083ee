"""Interval reasoning on a problem as it was submitted, which rests on no step of presolve."""

from __future__ import annotations

import dataclasses

import numpy as np

from problems.errors import Infeasible
from problems.expressions.graph import Floats
from problems.expressions.nodes import above
from problems.model import Problem
from problems.presolve.bounds import enclosed, narrowed
from problems.presolve.model import Model, Rows
from problems.presolve.propagation import NodeIntervals

# Data such as 0.1 + 0.2 == 0.3 is meant to hold, and in exact arithmetic it does not. So every
# proof lets a row be missed by this share of its side, or of 1 if the side is smaller.
_ROUNDED_DATA = 1e-12


def rounding_slack(sides: Floats) -> Floats:
    """Return by how much every proof lets each of these sides be missed."""
    return _ROUNDED_DATA * np.maximum(abs(sides), 1.0)


def widened(problem: Problem, slack: Floats | float, rounding: bool = True) -> Problem:
    """Return the problem with this slack on both sides of each row, and room for `rounding` too."""
    rows = problem.constraints
    lower = rows.lower - slack - (rounding_slack(rows.lower) if rounding else 0.0)
    upper = rows.upper + slack + (rounding_slack(rows.upper) if rounding else 0.0)
    return dataclasses.replace(
        problem, constraints=dataclasses.replace(rows, lower=lower, upper=upper)
    )


def bound_by_ranges(problem: Problem) -> float:
    """Return a cost that no point within the variables' bounds is below. It may be infinite."""
    return _least_cost(problem, enclosed(_as_model(problem)))


def bound_by_intervals(problem: Problem) -> float:
    """Return a cost that no point is below which meets the rows exactly.

    Raises `Infeasible` if there is no such point.
    """
    intervals = narrowed(NodeIntervals(_as_model(problem)))
    if not intervals.empty:
        return _least_cost(problem, intervals)
    marked = np.arange(len(problem.graph)) == intervals.culprit
    rows = np.flatnonzero(above(problem.graph, marked)[problem.constraints.node])
    if not len(rows):
        raise Infeasible("no point that meets the constraints has a defined objective")
    name = problem.constraints.names[rows[0]]
    raise Infeasible(f"constraint {name} cannot hold within the bounds and the other constraints")


def _least_cost(problem: Problem, intervals: NodeIntervals) -> float:
    node = problem.objective
    return float(-intervals.high[node] if problem.maximize else intervals.low[node]) + 0.0


def _as_model(problem: Problem) -> Model:
    """A stepped or listed variable may take any value between its bounds here."""
    variables, own = problem.variables, np.arange(len(problem.variables), dtype=np.int32)
    integer = (variables.step != 0) & (variables.step % 1 == 0) & (variables.origin % 1 == 0)
    return Model(
        problem.graph, variables.lower, variables.upper, integer, problem.objective,
        Rows.submitted(problem), own, own,
    )  # fmt: skip
