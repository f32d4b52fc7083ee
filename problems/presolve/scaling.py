"""Rescales a badly scaled model to magnitudes near 1, by powers of two, which lose no digits."""

from __future__ import annotations

import dataclasses

import numpy as np

from problems.expressions.codes import CONST, SUM
from problems.expressions.extension import Extension
from problems.expressions.graph import Floats, Terms
from problems.presolve.model import SearchModel
from problems.presolve.rewrite import rewrite

# The searches work well on magnitudes between these two values.
_SMALL = 1e-3
_LARGE = 1e6


def variable_units(model: SearchModel, start: Floats | None) -> Floats:
    """Return a scale for each variable, chosen from its bounds or else from its start.

    A very wide bound usually means "no bound". It therefore gives a large scale only if the other
    bound or the start is large too.
    """
    lower, upper = abs(model.lower), abs(model.upper)
    most = np.maximum(lower, upper)
    least = np.where((model.lower > 0) | (model.upper < 0), np.minimum(lower, upper), 0.0)
    given = np.zeros(model.size) if start is None else np.nan_to_num(abs(start))
    known = np.maximum(least, given)
    tiny_start = (given > 0) & (known < _SMALL**2) & np.isinf(most)
    size = np.select([most < _SMALL, known > _LARGE, tiny_start], [most, known, known], 1.0)
    return np.where(model.integer | (size == 0), 1.0, power_of_two(size))


def power_of_two(size: Floats | float) -> Floats:
    """Return the largest power of two that is at most `size`, for a positive `size`."""
    return np.ldexp(1.0, np.frexp(size)[1] - 1)


def scale_variables(model: SearchModel, units: Floats) -> SearchModel:
    """Return the model with each variable measured in multiples of its entry in `units`."""
    scaled, extension = np.flatnonzero(units != 1), Extension(model.graph)
    if not len(scaled):
        return model
    formulas = extension.sum([extension.variables(scaled)], [units[scaled]])
    lower, upper = model.lower / units, model.upper / units
    changed = dataclasses.replace(model, graph=extension.graph(), lower=lower, upper=upper)
    return rewrite(changed, scaled, formulas)


def constant_cost(model: SearchModel) -> float:
    """Return the constant term of the cost."""
    graph, terms = model.graph, _cost_terms(model)
    constant = graph.code[terms.node] == CONST
    return float(terms.weight[constant] @ graph.datum[terms.node[constant]])


def scale_cost(model: SearchModel, unit: float, without_constant: bool) -> SearchModel:
    """Return the model with its cost divided by `unit`, and optionally without its constant."""
    extension, terms = Extension(model.graph), _cost_terms(model)
    kept = (model.graph.code[terms.node] != CONST) | (not without_constant)
    (cost,) = extension.sums(
        Terms(terms.owner[kept], terms.node[kept], terms.weight[kept] / unit), 1
    )
    return dataclasses.replace(model, graph=extension.graph(), objective=int(cost))


def _cost_terms(model: SearchModel) -> Terms:
    graph, cost = model.graph, model.objective
    if graph.code[cost] != SUM:
        return Terms(np.zeros(1, np.int32), np.array([cost], np.int32), np.ones(1))
    edges = slice(graph.first[cost], graph.first[cost + 1])
    return Terms(
        np.zeros(edges.stop - edges.start, np.int32), graph.operand[edges], graph.weight[edges]
    )
