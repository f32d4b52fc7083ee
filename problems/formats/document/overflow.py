"""Rejects a problem in which a constant overflows and no later operator can make it finite."""

from __future__ import annotations

import numpy as np

from problems.errors import ProblemError
from problems.expressions.codes import VAR, among
from problems.model import Problem

# The operators whose result is not finite if any operand is not finite.
_SPREADING = among("sum", "mul", "square", "cube", "abs", "sqrt", "log")


def refuse_overflow(problem: Problem, objective_field: str) -> None:
    """Raise `ProblemError` if an overflowed constant makes the objective or a row non-finite.

    A problem that calls external functions is not checked.
    """
    from problems.evaluation.check import node_values  # the service's own process loads no numba
    from problems.expressions.nodes import dependents

    graph, rows = problem.graph, problem.constraints
    if graph.calls:
        return
    values = node_values(graph, np.zeros(len(problem.variables)))
    overflowed = ~np.isfinite(values) & ~dependents(graph, graph.code == VAR)
    for node in np.flatnonzero(_SPREADING[graph.code] & dependents(graph, overflowed)).tolist():
        overflowed[node] |= overflowed[
            graph.operand[graph.first[node] : graph.first[node + 1]]
        ].any()
    reason, hint = "is too large, whatever the variables are", "Check the numbers there."
    if overflowed[problem.objective]:
        raise ProblemError(f"the objective {reason}", objective_field, hint=hint)
    for row in np.flatnonzero(overflowed[rows.node])[:1]:
        raise ProblemError(f"a side of {rows.names[row]} {reason}", "constraints", hint=hint)
