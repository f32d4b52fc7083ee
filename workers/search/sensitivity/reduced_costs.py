"""The reduced costs of a feasible point: the duals of the variables' bounds."""

from __future__ import annotations

import dataclasses

import numpy as np

from problems.expressions.nodes import dependencies
from problems.jit.kernels import Floats
from problems.model import Problem
from workers.search.sensitivity.expansion import STEEP, DirectionalExpansion, pass_costs_down


@np.errstate(all="ignore")
def reduced_costs(problem: Problem, values: Floats, duals: Floats) -> Floats:
    """Return, for each variable, the objective's change per unit by which its active bound rises.

    `values` are the nodes' values at the point, and `duals` are those of the rows. The result is
    the slope of the Lagrangian for a variable at a bound, and 0 for one between its bounds. It is
    NaN for a discrete variable, and where that slope meets a kink, a pole or a missing dual.
    """
    variables, rows, graph = problem.variables, problem.constraints, problem.graph
    count, fixed = len(variables), variables.lower == variables.upper
    # The expansion has no slopes for a fixed variable, so such a variable is given room to move.
    movable = dataclasses.replace(variables, upper=np.where(fixed, np.inf, variables.upper))
    expansion = DirectionalExpansion(dataclasses.replace(problem, variables=movable), values, 1.0)
    weights = np.zeros(len(graph))
    weights[problem.objective] = 1.0
    np.subtract.at(weights, rows.node, np.nan_to_num(duals))
    pass_costs_down(expansion, weights)
    has_operands = np.diff(graph.first) > 0
    unknown = np.flatnonzero((has_operands & (weights != 0)) | (expansion.kind == STEEP))
    doubtful = dependencies(graph, np.append(unknown, rows.node[np.isnan(duals)]))[:count]
    x = values[:count]
    at_bound = np.minimum(x - variables.lower, variables.upper - x) <= expansion.size[:count]
    found = np.where(at_bound, np.where(doubtful, np.nan, weights[:count]), 0.0)
    return np.where(variables.discrete, np.nan, found)
