"""Relaxes a problem with lists or resources into an ordinary one, for which proofs are made."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from problems.errors import Infeasible
from problems.expressions.codes import VAR
from problems.expressions.compounds import Fold, Resource
from problems.expressions.nodes import dependencies, subgraph
from problems.model import Problem
from problems.presolve.epigraph import with_variables_for
from problems.presolve.submitted import bound_by_intervals, has_finite_data, widened
from workers.search.proof.conflict import refutation


def relaxed(problem: Problem) -> Problem:
    """Return the problem with a variable in place of each compound, and no rule on the lists.

    Every feasible point of the problem gives one of the result, with the same cost.
    """
    nodes, size, rows = problem.graph.compound_nodes, len(problem.variables), problem.constraints
    compounds = list(map(problem.graph.compound_at, nodes.tolist()))
    graph, moved, variables = with_variables_for(problem.graph, problem.variables, nodes)
    lower, upper = variables.lower.copy(), variables.upper.copy()
    for index, compound in enumerate(compounds, size):
        if isinstance(compound, Resource):
            lower[index] = 0.0
        elif isinstance(compound, Fold) and compound.steps[-1].op == "length":
            lower[index], upper[index] = 0.0, compound.lists[0][0].items
    kept = dependencies(graph, moved[np.append(rows.node, problem.objective)]) | (graph.code == VAR)
    graph, indices = subgraph(dataclasses.replace(graph, list_variables=()), kept)
    return Problem(
        "",
        graph,
        dataclasses.replace(variables, lower=lower, upper=upper, list_variables=()),
        (),
        int(indices[moved[problem.objective]]),
        problem.maximize,
        dataclasses.replace(rows, node=indices[moved[rows.node]]),
    )


def bound_by_relaxation(problem: Problem, tolerance: float) -> float:
    """Return a lower bound on the cost, or raise `Infeasible` with the rows that conflict."""
    if not has_finite_data(problem):
        return -math.inf
    ordinary = relaxed(problem)
    try:
        bound_by_intervals(widened(ordinary, tolerance))
    except Infeasible as error:
        raise refutation(ordinary, tolerance, 0, str(error)) or error from None
    try:
        return bound_by_intervals(widened(ordinary, 0.0))
    except Infeasible:  # the rows hold only within the tolerance
        return -math.inf
