"""The covariance of the parameters of a least-squares fit, from the exact Jacobian at its answer.

It is s² (JᵀJ)⁻¹, where s² is the sum of the squared residuals over the degrees of freedom (Bates
and Watts 1988, section 2.3).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from deepen import engine
from deepen.answers import JobState
from deepen.errors import warn
from deepen.modelling.alignment import labels_in
from deepen.modelling.constraints import ModelConstraint
from deepen.modelling.document import sections_of
from deepen.modelling.indexing import rearranged
from deepen.modelling.nodes import as_node, in_order, shape_of
from deepen.modelling.objectives import ModelObjective
from deepen.modelling.operands import Operand, dense_term, operand, pandas_container
from deepen.modelling.operations import infix
from deepen.modelling.symbols import Symbol, Variable, as_answer, data_for, evaluate

# With the Jacobian's columns scaled to length 1, a direction is not determined if its singular
# value is below this share of the largest. Its variance would then have no correct digit.
_SINGULAR = 1e-11
_INVOLVED = 1e-6  # a value is not determined if this share of its gradient is in such directions
_AT_BOUND = 1e-7  # relative
_TIGHT = 1e-6  # a row is taken to restrict the fit if its slack is below this share of its bound
# The point is not the fit's minimum if a Gauss-Newton step would remove this share of the squares.
_UNCONVERGED = 1e-4
_EXACT_FIT = 1e-6  # that test means nothing if the step changes no parameter by this share
_NAMED = 5  # the most names that a warning lists


def covariance_as_answer(job: JobState, residuals: Any, parameters: Any, absolute: bool) -> Any:
    """Return the covariance as an array, or as a DataFrame for a vector with labels."""
    wanted = _joined(parameters)
    matrix, labels = _covariance(job, _joined(residuals), wanted, absolute), labels_in(wanted)
    is_labelled = len(labels) == 1 and wanted.term.labelled
    return pandas_container(labels * 2).wrap(matrix) if is_labelled else matrix


def standard_error(job: JobState, residuals: Any, parameters: Any, absolute: bool) -> Any:
    wanted = _joined(parameters)
    variances = np.diag(_covariance(job, _joined(residuals), wanted, absolute))
    return as_answer(wanted, np.sqrt(variances).reshape(shape_of(wanted.term))[()])


def _joined(given: Any) -> Operand:
    """Return an expression as it is, and a list of expressions as one vector of all members."""
    if not isinstance(given, list | tuple):
        return operand(given)
    terms = [dense_term(each) for each in given]
    return Operand(rearranged(lambda parts: np.concatenate([p.ravel() for p in parts]), terms))


def _covariance(job: JobState, residuals: Operand, wanted: Operand, absolute_sigma: bool) -> Any:
    """Return the covariance matrix of the members of `wanted`, which are counted row by row."""
    found = _jacobian(job, [residuals, wanted])
    count = math.prod(shape_of(residuals.term))
    slopes, gradients = found["slopes"][:count], found["slopes"][count:]
    errors, lengths = found["values"][:count], np.linalg.norm(slopes, axis=0)
    if not np.isfinite(found["values"]).all():
        raise ValueError("the residuals are not defined at this job's point")
    if not (lengths > 0).any():
        raise ValueError("the residuals depend on no continuous variable that is free to move")
    units = 1 / np.where(lengths > 0, lengths, 1.0)
    left, singular, right = np.linalg.svd(slopes * units, full_matrices=False)
    rank = int((singular > _SINGULAR * singular[0]).sum())
    gradients, right = gradients * units, right[:rank]
    along = gradients @ right.T
    size = np.linalg.norm(gradients, axis=1)
    undetermined = np.linalg.norm(gradients - along @ right, axis=1) > _INVOLVED * size
    if absolute_sigma or count > rank:
        variance = 1.0 if absolute_sigma else errors @ errors / (count - rank)
        matrix = variance * (along / singular[:rank]) @ (along / singular[:rank]).T
    else:
        warn("the fit has no more residuals than parameters, so its errors cannot be estimated")
        matrix = np.full((len(gradients),) * 2, math.inf)
    if undetermined.any():
        matrix[undetermined, :] = matrix[:, undetermined] = math.nan
        matrix[undetermined, undetermined] = math.inf
        free = np.linalg.norm(np.eye(len(units)) - right.T @ right, axis=1) > _INVOLVED
        free &= (gradients != 0).any(axis=0) | (lengths > 0)
        warn(f"the data cannot determine {_listed(found['names'], free)}")
    removable = left[:, :rank].T @ errors
    step = units * (right.T @ (removable / singular[:rank]))
    is_settled = (abs(step) <= _EXACT_FIT * abs(found["x"])).all()
    is_minimum = is_settled or removable @ removable <= _UNCONVERGED * (errors @ errors)
    _warn_of_limits(job, found, lengths > 0, bool(is_minimum))
    return matrix


def _jacobian(job: JobState, parts: Sequence[Operand]) -> dict[str, Any]:
    """Return the values and the slopes of all members of these expressions at the job's point."""
    terms = [as_node(part.term) for part in parts]
    nodes = list(in_order(terms))
    if any(node.op == "call" for node in nodes):
        raise ValueError("a function that the model calls has no exact derivatives")
    variables = [node for node in nodes if isinstance(node, Variable)]
    if not variables:
        raise ValueError("give the residuals as an expression of the model's variables")
    formulas = [term for each in variables for term in each.declaration.formulas.values()]
    symbols = {n.name: n for n in in_order([*terms, *formulas]) if isinstance(n, Symbol)}
    rows = [ModelConstraint(str(k), [Operand(infix("==", t, 0))]) for k, t in enumerate(terms)]
    objectives = [ModelObjective("minimize", 0)]
    document = sections_of(symbols, dict.fromkeys(symbols), objectives, rows, {})
    for variable in variables:  # this raises if the job has no such variable
        evaluate(Operand(variable), job.x or {}, job.incumbent.labels if job.incumbent else None)
    point = {variable.name: (job.x or {})[variable.name] for variable in variables}
    found = engine.ask(
        "jacobian", document, data_for(symbols, job.options.get("data") or {}), point
    )
    # The document may end with rows that hold the fixed members of a permutation or a choice.
    count = sum(math.prod(term.shape) for term in terms)
    return found | {"values": found["values"][:count], "slopes": found["slopes"][:count]}


def _warn_of_limits(job: JobState, found: dict[str, Any], used: Any, is_minimum: bool) -> None:
    """Warn if the point is held by a bound or a constraint, or is not the minimum of the fit."""
    x, consequence = found["x"], "and the standard errors are those of a fit without that limit"
    room = np.minimum(x - found["lower"], found["upper"] - x)
    size = np.maximum(abs(x), np.minimum(found["upper"] - found["lower"], 1.0))
    at_bound = used & (room <= _AT_BOUND * size)
    tight = [
        row.name
        for row in (job.incumbent.constraints if job.incumbent else ())
        for bound in (row.lower, row.upper)
        if bound is not None and abs((row.value or 0.0) - bound) <= _TIGHT * max(abs(bound), 1.0)
    ]
    if at_bound.any():
        warn(f"a bound holds {_listed(found['names'], at_bound)}, {consequence}")
    if tight:
        warn(f"the constraint {tight[0]} holds the point, {consequence}")
    if not (is_minimum or at_bound.any() or tight):
        warn("the job's point does not minimise the squares of these residuals")


def _listed(names: Sequence[str], chosen: Any) -> str:
    picked = [names[index] for index in np.flatnonzero(chosen).tolist()]
    return ", ".join(picked[:_NAMED]) + f" and {len(picked) - _NAMED} more" * (len(picked) > _NAMED)
