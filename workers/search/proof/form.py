"""The model that a proof works on.

The model is made from the problem as submitted by exact steps alone. The search's presolve rounds
weights and sides, so no proof uses the presolved model.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from problems.evaluation.check import node_values
from problems.expressions.codes import CALL, MUL
from problems.expressions.graph import Flags, IndexArray
from problems.expressions.nodes import dependencies, dependents
from problems.jit.kernels import Floats
from problems.model import Problem
from problems.presolve.model import SearchModel
from problems.presolve.reduce import positions, standard
from workers.search.proof.additions import Additions
from workers.search.proof.composites import Composites, Perspective, rewrite_logarithms
from workers.search.proof.squares import write_as_squares


class ProofForm(NamedTuple):
    """A problem, and an exact reformulation in which convexity is easier to see.

    The model's first variables correspond to the problem's variables, and the model's outputs give
    the problem's values for them.
    """

    problem: Problem
    model: SearchModel
    relaxed: Flags  # for each node, whether it gets linear rows. Otherwise its interval is enough
    perspectives: list[Perspective]
    composites: dict[int, int]  # the top node of each composite function: 1 if convex, else -1

    def submitted(self, x: Floats) -> Floats:
        """Return the point of the problem that is nearest to these values of the nodes."""
        model, size = self.model, len(self.problem.variables)
        x = x[: model.size]
        if (model.outputs != np.arange(size)).any():
            x = np.clip(np.where(model.integer, np.rint(x), x), model.lower, model.upper)
            x = node_values(model.graph, x, _no_call)[model.outputs]
        return self.problem.variables.nearest(x[:size])

    def direction(self, change: Floats) -> Floats:
        """Return the change of the problem's variables for a change of the nodes.

        No variable may take its values from a list.
        """
        steps = self.problem.variables.step
        return change[: len(steps)] * np.where(steps != 0, steps, 1.0)

    def values_at(self, submitted: Floats) -> Floats:
        """Return each node's value at a point of the problem, and 0 where that is not known."""
        x, size = np.zeros(self.model.size), len(submitted)
        x[:size] = positions(self.problem, self.model, submitted)[:size]
        return np.nan_to_num(node_values(self.model.graph, x, _no_call))


def _no_call(*call: object) -> float:
    return np.nan


def slack_for(problem: Problem, tolerance: float, witness: Floats | None = None) -> Floats:
    """Return by how much a proof of a bound lets each row be violated.

    A row of discrete variables alone gets the whole tolerance, which does not weaken the bound. Any
    other row gets its violation at `witness`, a feasible point. Rows with rounded data may
    contradict each other very slightly, and taken exactly they would prove any bound at all.
    """
    graph, rows = problem.graph, problem.constraints
    continuous = graph.code == CALL
    continuous[: len(problem.variables)] = ~problem.variables.discrete
    slack = np.where(dependents(graph, continuous)[rows.node], 0.0, tolerance)
    if witness is None:
        return slack
    values = node_values(graph, witness, _no_call)[rows.node]
    misses = np.maximum(rows.lower - values, values - rows.upper)
    return np.maximum(slack, np.where(np.isnan(misses), tolerance, misses))


def proof_form(problem: Problem) -> ProofForm:
    """Return an exact reformulation of the problem in which convexity is easier to detect.

    Convex and concave quadratic forms become sums of squares, and some logarithms are rewritten.
    Functions such as norms and log-sum-exps get auxiliary variables and constraints.
    """
    rewritten = Additions(standard(problem, exact=True))
    write_as_squares(rewritten)
    rewrite_logarithms(rewritten)
    extended = Additions(rewritten.result())
    found = Composites(extended)
    extended.marked = [*found.curvatures, *(n for p in found.perspectives for n in p[:3])]
    model, size = extended.result(), len(problem.variables)
    tops, triples = np.split(model.outputs[size:], [len(found.curvatures)])
    perspectives = [
        Perspective._make((*nodes, *old[3:]))
        for nodes, old in zip(triples.reshape(-1, 3).tolist(), found.perspectives, strict=True)
    ]
    model = dataclasses.replace(model, outputs=model.outputs[:size])
    relaxed = _without_rounding_terms(model, triples, rewritten.unknown_factors)
    composites = dict(zip(tops.tolist(), found.curvatures.values(), strict=True))
    return ProofForm(problem, model, relaxed, perspectives, composites)


def _without_rounding_terms(
    model: SearchModel, more_roots: IndexArray, factors: list[int]
) -> Flags:
    """Return which nodes need linear rows: those in use, except for rounding-error terms.

    Such a term is a product with one of `factors`. Nodes that only such terms use are left out too.
    """
    graph = model.graph
    products = np.flatnonzero(graph.code == MUL)
    sides = graph.argument(products, 0), graph.argument(products, 1)
    tiny = np.isin(sides[0], factors) | np.isin(sides[1], factors)
    operand, first = graph.operand.copy(), graph.first[products[tiny]]
    operand[first] = operand[first + 1] = 0
    used = dependencies(
        dataclasses.replace(graph, operand=operand), np.append(model.roots, more_roots)
    )
    used[products[tiny]] = False
    return used
