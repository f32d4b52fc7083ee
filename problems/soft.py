"""Soft constraints, which a point may break at a price."""

from __future__ import annotations

import dataclasses

import numpy as np

from problems.expressions.extension import Extension
from problems.expressions.graph import Floats, IndexArray, Terms
from problems.model import Problem, SoftRows


def softened(problem: Problem, rows: IndexArray, penalties: Floats) -> Problem:
    """Return the problem in which these rows may be broken, each at its price for a unit.

    The cost of breaking them makes the first objective worse. The rows stay, without their bounds,
    so that an answer can show their values.
    """
    constraints, extension = problem.constraints, Extension(problem.graph)
    soft = SoftRows(rows, constraints.lower[rows], constraints.upper[rows], penalties)
    nodes, is_equality = constraints.node[rows], soft.lower == soft.upper
    (zero,) = extension.constants(np.zeros(1))
    terms, weights = [np.array([problem.objective])], [np.ones(1)]
    for chosen, bounds, sign, op in (
        (is_equality, soft.upper, 1.0, "abs"),
        (~is_equality & (soft.upper < np.inf), soft.upper, 1.0, "max"),
        (~is_equality & (soft.lower > -np.inf), soft.lower, -1.0, "max"),
    ):
        chosen = chosen & (penalties > 0)
        excess = extension.sum([nodes[chosen], extension.constants(bounds[chosen])], [sign, -sign])
        zeros = [np.full(len(excess), zero)] if op == "max" else []
        terms.append(extension.apply(op, excess, *zeros))
        weights.append(problem.sense * penalties[chosen])
    joined = np.concatenate(terms)
    (total,) = extension.sums(Terms(np.zeros(len(joined), int), joined, np.concatenate(weights)), 1)
    lower, upper = constraints.lower.copy(), constraints.upper.copy()
    lower[rows], upper[rows] = -np.inf, np.inf
    first = [each._replace(node=int(total)) for each in problem.objectives[:1]]
    return dataclasses.replace(
        problem,
        graph=extension.graph(),
        objective=int(total),
        objectives=(*first, *problem.objectives[1:]),
        constraints=dataclasses.replace(constraints, lower=lower, upper=upper),
        soft=soft,
    )


def broken_rows(
    problem: Problem, values: Floats, tolerance: float
) -> list[tuple[int, float, float]]:
    """Return the index, the violation and the cost of each soft row that these values break."""
    if (soft := problem.soft) is None:
        return []
    beyond = np.maximum(soft.lower - values[soft.row], values[soft.row] - soft.upper)
    broken = beyond * np.maximum(soft.penalty, 1.0) > tolerance  # in its size or in its cost
    columns = soft.row[broken], beyond[broken], (beyond * soft.penalty)[broken]
    return list(zip(*(column.tolist() for column in columns), strict=True))
