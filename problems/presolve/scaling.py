"""A model in units near 1, for one whose own are far from it. Powers of two lose no digit."""

from __future__ import annotations

import dataclasses

import numpy as np

from problems.expressions.codes import CONST, SUM
from problems.expressions.extension import Extension
from problems.expressions.graph import Floats, Terms
from problems.presolve.model import SearchModel
from problems.presolve.rewrite import rewrite

_SMALL, _LARGE = 1e-3, 1e6  # the searches are at home with sizes between these


def variable_units(model: SearchModel, start: Floats | None) -> Floats:
    """From a variable's bounds, or else its start. A wide bound mostly stands for none, so it
    makes a unit large only if the other bound or the start is large too."""
    lower, upper = abs(model.lower), abs(model.upper)
    most = np.maximum(lower, upper)
    least = np.where((model.lower > 0) | (model.upper < 0), np.minimum(lower, upper), 0.0)
    given = np.zeros(model.size) if start is None else np.nan_to_num(abs(start))
    known = np.maximum(least, given)
    tiny_start = (given > 0) & (known < _SMALL**2) & np.isinf(most)
    size = np.select([most < _SMALL, known > _LARGE, tiny_start], [most, known, known], 1.0)
    return np.where(model.integer | (size == 0), 1.0, power_of_two(size))


def power_of_two(size: Floats | float) -> Floats:
    """The one that is next below."""
    return np.ldexp(1.0, np.frexp(size)[1] - 1)


def scale_variables(model: SearchModel, units: Floats) -> SearchModel:
    """Each variable now counts its unit."""
    scaled, extension = np.flatnonzero(units != 1), Extension(model.graph)
    if not len(scaled):
        return model
    formulas = extension.sum([extension.variables(scaled)], [units[scaled]])
    lower, upper = model.lower / units, model.upper / units
    changed = dataclasses.replace(model, graph=extension.graph(), lower=lower, upper=upper)
    return rewrite(changed, scaled, formulas)


def constant_cost(model: SearchModel) -> float:
    graph, terms = model.graph, _cost_terms(model)
    constant = graph.code[terms.node] == CONST
    return float(terms.weight[constant] @ graph.datum[terms.node[constant]])


def scale_cost(model: SearchModel, unit: float, without_constant: bool) -> SearchModel:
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
