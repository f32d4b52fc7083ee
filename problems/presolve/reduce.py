"""The order in which presolve's rules are applied."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Sequence
from math import inf

import numpy as np

from problems.expressions.extension import Extension
from problems.expressions.graph import Flags, Floats, IndexArray
from problems.expressions.nodes import under_steps
from problems.model import Problem, Variables
from problems.presolve.bounds import Conflict, drop_redundant, tighten
from problems.presolve.coefficients import tighten_coefficients
from problems.presolve.eliminate import Elimination
from problems.presolve.model import Definitions, RowTable, SearchModel
from problems.presolve.rewrite import rewrite
from problems.presolve.submitted import bound_by_intervals, widened

_ROUNDS = 3


def standard(
    problem: Problem, tracked: IndexArray | None = None, exact: bool = False
) -> SearchModel:
    """Return the problem as a model, with each stepped or listed variable as an integer index.

    The model's `outputs` are the problem's variables, followed by the `tracked` nodes. With
    `exact`, no weight or constant is rounded, as a proof requires.
    """
    variables, extension = problem.variables, Extension(problem.graph)
    listed, counted = np.flatnonzero(variables.listing >= 0), np.flatnonzero(_counted(variables))
    grid = extension.constants(variables.origin[counted]), extension.variables(counted)
    formulas = [
        extension.lookups(variables.lists, variables.listing[listed], extension.variables(listed)),
        _within_bounds(problem, extension, extension.sum(grid, (1.0, variables.step[counted]))),
    ]
    cost = problem.objective
    if problem.maximize:
        cost = int(extension.sum([np.array([cost])], [-1.0])[0])
    own = np.arange(len(variables), dtype=np.int32)
    lower, upper = _positions(variables, variables.lower), _positions(variables, variables.upper)
    rows = RowTable.submitted(problem)
    outputs = own if tracked is None else np.append(own, tracked)
    model = SearchModel(
        extension.graph(), lower, upper, variables.discrete, cost, rows, outputs, own
    )
    return rewrite(model, np.concatenate([listed, counted]), np.concatenate(formulas), exact)


def _within_bounds(problem: Problem, extension: Extension, grid_values: IndexArray) -> IndexArray:
    """Return the nodes `grid_values`, capped at the upper bound where rounding could pass it.

    A grid's last point may exceed the bound, as 3 * 0.1 exceeds 0.3. The variable then takes the
    bound itself. Only variables whose rounding can decide a jump, as inside `floor`, or decide what
    is defined are capped. For the others the difference does not matter.
    """
    variables, counted = problem.variables, _counted(problem.variables)
    if not counted.any():
        return grid_values
    last = variables.origin + variables.step * variables.steps(variables.upper)
    stepped = under_steps(problem.graph, variables.discrete)[: len(variables)]
    passes = (stepped & (last > variables.upper))[counted]
    bounds = extension.constants(variables.upper[counted][passes])
    grid_values[passes] = extension.apply("min", grid_values[passes], bounds)
    return grid_values


def positions(problem: Problem, model: SearchModel, x: Sequence[float] | Floats) -> Floats:
    """Convert a point of the submitted problem to a point of a presolved model. NaN stays NaN."""
    return _positions(problem.variables, np.asarray(x, float))[model.sources]


def _positions(variables: Variables, x: Floats) -> Floats:
    """Convert values of the submitted variables to values of the standard model's variables."""
    replaced = _counted(variables) | (variables.listing >= 0)
    return np.where(replaced, variables.steps(x), x) if replaced.any() else x


def _counted(variables: Variables) -> Flags:
    """Return, for each variable, whether it is on a grid other than the plain integers."""
    step = variables.step
    return (step != 0) & ((step != 1) | (variables.origin % 1 != 0))


def presolve(problem: Problem, tolerance: float) -> SearchModel:
    """Return a reduced model that is as sparse as the problem.

    Raises `Infeasible` if intervals prove that no point meets the rows within `tolerance`.
    """
    with np.errstate(all="ignore"):
        # The members of a permutation must all stay, with their bounds.
        with contextlib.suppress(Conflict):
            if not problem.variables.permutations:
                return _shrink(standard(problem))
        # Presolve treats rows as exact, so its conflict is no proof. A proof of infeasibility must
        # allow each submitted row to be violated by the tolerance.
        bound_by_intervals(widened(problem, tolerance))
        return standard(problem)


def _shrink(model: SearchModel) -> SearchModel:
    """Return the model after a few rounds of elimination and bound tightening."""
    for round_ in range(_ROUNDS):
        # The first round comes before tightening, whose bounds would hide unbounded variables.
        elimination = Elimination(model)
        elimination.fixed()
        elimination.cost_variables()
        elimination.epigraphs(most_rows=1)
        elimination.aliases()
        smaller = elimination.result()
        unchanged, sides = smaller is model, _sides(smaller)
        if round_ and unchanged:
            break
        del elimination, model  # so that a large model is not held twice
        model = drop_redundant(tighten(smaller))
        if unchanged and _sides(model) == sides and (model.lower < model.upper).all():
            break
    return tighten_coefficients(model)


def _sides(model: SearchModel) -> int:
    """Return the number of finite row sides in the model."""
    return int(np.isfinite(model.rows.lower).sum() + np.isfinite(model.rows.upper).sum())


def condense(model: SearchModel) -> SearchModel:
    """Return a model with as few variables as possible, for annealing.

    The new model's outputs give the variables of `model`.
    """
    model = _as_origin(model)
    with np.errstate(all="ignore"):
        elimination = Elimination(model)
        elimination.fixed()
        elimination.defined()
        elimination.epigraphs(most_rows=inf)
        smaller = elimination.result()
        return model if smaller is model else drop_redundant(smaller)


def restricted(model: SearchModel, lower: Floats, upper: Floats) -> SearchModel:
    """Return the reduced model that remains under new bounds, which usually fix many variables.

    The new model's outputs give the variables of `model`.
    """
    with np.errstate(all="ignore"):
        elimination = Elimination(dataclasses.replace(_as_origin(model), lower=lower, upper=upper))
        elimination.fixed()
        model = drop_redundant(elimination.result())
        elimination = Elimination(model)
        elimination.aliases()
        try:
            return drop_redundant(tighten(elimination.result()))
        except Conflict:  # the conflict may be within the tolerance, so let the solver decide
            return model


def _as_origin(model: SearchModel) -> SearchModel:
    """Return a copy of the model at which postsolve stops: its outputs are its own variables."""
    own = np.arange(model.size, dtype=np.int32)
    return dataclasses.replace(model, outputs=own, sources=own, definitions=Definitions())
