"""The order in which presolve's rules are applied."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from math import inf

from problems.errors import Infeasible
from problems.model import Problem, Variable
from problems.presolve.bounds import Conflict, drop_redundant, tighten
from problems.presolve.eliminate import Elimination
from problems.presolve.model import Model, Row
from problems.presolve.rewrite import rewrite

_ROUNDS = 3


def standard(problem: Problem) -> Model:
    """The problem as a model: a stepped or listed variable becomes its position, an integer."""
    graph = problem.graph.copy()
    count = len(problem.variables)
    lower, upper, outputs, replacements = [], [], [], {}
    for j, variable in enumerate(problem.variables):
        # The submitted variable j is replaced by a formula of a new one, count + j.
        formula = graph.variable(count + j)
        if variable.values:
            formula = graph.lookup(graph.table(variable.values), formula)
        elif _counted(variable):
            formula = graph.sum((graph.constant(variable.origin), formula), (1, variable.step))
        outputs.append(graph.variable(j))
        replacements[outputs[-1]] = formula
        lower.append(position(variable, variable.lower))
        upper.append(position(variable, variable.upper))
    rows = [Row(c.node, c.lower, c.upper, i) for i, c in enumerate(problem.constraints)]
    rows += [Row(node, -inf, inf) for node in problem.required]
    integer = [variable.discrete for variable in problem.variables]
    cost = graph.sum((problem.objective,), (problem.sense,))
    sources = list(range(count))
    model = Model(graph, lower * 2, upper * 2, integer * 2, cost, rows, outputs, sources * 2)
    return rewrite(model, replacements)


def position(variable: Variable, value: float) -> float:
    """What stands for this value of the variable in the standard model."""
    if variable.values:
        return float(variable.values.index(variable.nearest(value)))
    if _counted(variable) and math.isfinite(value):
        return float(round((value - variable.origin) / variable.step))
    return value


def positions(problem: Problem, model: Model, x: Sequence[float]) -> list[float]:
    """A submitted point in the variables of a presolved model. NaN stays NaN."""
    variables = problem.variables
    return [x[j] if math.isnan(x[j]) else position(variables[j], x[j]) for j in model.sources]


def _counted(variable: Variable) -> bool:
    return bool(variable.step) and not (variable.step == 1 and variable.origin % 1 == 0)


def presolve(problem: Problem, tolerance: float) -> Model:
    """A smaller model that is as sparse as the problem. Raises Infeasible on a proof."""
    first = standard(problem)
    try:
        return _shrink(first)
    except Conflict:
        # Presolve takes rows as exact. A proof must allow each the tolerance, as submitted.
        try:
            tighten(first, tolerance)
        except Conflict as proof:
            name = problem.constraints[proof.row.origin].name
            raise Infeasible(
                f"constraint {name} cannot hold within the bounds and the other constraints"
            ) from None
        return first


def _shrink(model: Model) -> Model:
    for round_ in range(_ROUNDS):
        # The first round comes before tightening, whose bounds would hide unbounded variables.
        elimination = Elimination(model)
        elimination.fixed()
        elimination.cost_variables()
        elimination.epigraphs(most_rows=1)
        elimination.aliases()
        smaller = elimination.result()
        if round_ and smaller is model:
            break
        model = drop_redundant(tighten(smaller))
    return model


def condense(model: Model) -> Model:
    """A model with as few variables as can be, for annealing. Its outputs are `model`'s."""
    own = list(range(model.size))
    model = dataclasses.replace(model, outputs=own, sources=own, definitions=())
    elimination = Elimination(model)
    elimination.defined()
    elimination.epigraphs(most_rows=inf)
    smaller = elimination.result()
    return model if smaller is model else drop_redundant(smaller)
