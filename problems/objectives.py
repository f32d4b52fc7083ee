"""The problems with one objective into which a problem with several objectives is divided.

Values here are costs: each objective times its sense, so that less is better.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from problems.expressions.extension import Extension
from problems.expressions.graph import Floats
from problems.model import Constraints, Numbered, Problem

_SAMPLES = 16  # points from which an objective's usual step is estimated


def costs_at(problem: Problem, values: Floats) -> tuple[float, ...]:
    """Return the cost of each of several objectives, given the values of all nodes at a point."""
    return tuple(each.sense * float(values[each.node]) + 0.0 for each in problem.objectives)


def usual_steps(problem: Problem) -> tuple[float, ...]:
    """Return about how much each objective changes when every variable moves by up to 1."""
    from problems.evaluation.check import node_values  # which loads numba

    variables, random = problem.variables, np.random.default_rng(0)
    if problem.graph.calls:  # a user's function is not called just for this
        return (1.0,) * len(problem.objectives)
    centre = np.clip(0.0, variables.lower, variables.upper)
    moved = centre + random.integers(-1, 2, (_SAMPLES, len(variables)))
    points = np.clip(moved, variables.lower, variables.upper)
    costs = np.array([costs_at(problem, node_values(problem.graph, x)) for x in points])
    return tuple(float(np.ptp(own)) if len(own := c[np.isfinite(c)]) else 0.0 for c in costs.T)


def with_limits(
    problem: Problem, objective: int, limits: Mapping[int, float], units: Sequence[float]
) -> Problem:
    """Return the problem of improving one objective, while others cost at most their `limits`.

    Objectives are given by their positions in `problem.objectives`. The row of each limit is
    written in its entry of `units`.
    """
    chosen, rows = problem.objectives[objective], problem.constraints
    if not limits:
        return _with_objective(problem, chosen.node, chosen.maximize)
    extension, limited = Extension(problem.graph), [problem.objectives[index] for index in limits]
    weights = np.array([each.sense for each in limited]) / units
    costs = extension.sum([np.array([each.node for each in limited])], [weights])
    rows = Constraints(
        Numbered("c", len(rows) + len(limits)),
        np.append(rows.node, costs).astype(np.int32),
        np.append(rows.lower, np.full(len(limits), -np.inf)),
        np.append(rows.upper, np.array([*limits.values()]) / units),
    )
    changed = {"constraints": rows, "graph": extension.graph()}
    return _with_objective(problem, chosen.node, chosen.maximize, **changed)


def scalarised(
    problem: Problem,
    corner: Sequence[float],
    widths: Sequence[float],
    limited: Sequence[int],
    slope: float,
) -> Problem:
    """Return the problem of an augmented Chebyshev function (Steuer and Choo 1983).

    With `t = (costs - corner) / widths`, the new cost is `1 + max(t[limited]) + slope * sum(t)`.
    The maximum is left out if `limited` is empty. The 1 gives a relative gap a meaning where the
    rest is zero.
    """
    extension, objectives = Extension(problem.graph), problem.objectives
    nodes, senses = np.array([o.node for o in objectives]), np.array([o.sense for o in objectives])
    beyond = extension.sum([nodes, extension.constants(np.array(corner))], [senses, -1.0])
    shares = extension.sum([beyond], [1 / np.array(widths)])
    terms, weights = [extension.constants(np.ones(1))], [1.0]
    if limited:
        terms.append(extension.reduce("max", np.zeros(len(limited), int), shares[[*limited]]))
        weights.append(1.0)
    if slope:
        terms, weights = [*terms, *shares[:, None]], [*weights, *[slope] * len(shares)]
    (cost,) = extension.sum(terms, weights)
    return _with_objective(problem, int(cost), False, graph=extension.graph())


def _with_objective(problem: Problem, node: int, maximize: bool, **more: object) -> Problem:
    """Return a copy with another objective, in which the first objective must still be defined."""
    required = (*problem.required, problem.objective)
    return dataclasses.replace(
        problem,
        objective=node,
        maximize=maximize,
        required=required,
        **more,  # type: ignore[arg-type]
    )
