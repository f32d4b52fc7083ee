"""Evaluates a problem that has lists or resources, for which there is no tape or machine code."""

from __future__ import annotations

import numpy as np

from problems.evaluation.check import evaluate_nodes
from problems.evaluation.compounds import Interpreter
from problems.expressions.compounds import Resource
from problems.expressions.nodes import Nodes, nodes_of
from problems.jit.kernels import Floats, Ints, routine
from problems.jit.structs import Struct
from problems.model import Problem

_ROUNDING = 1e-11  # an overload up to this size may come from the rounding of loads and times


class StructuredFunctions(Struct):
    """The graph of a problem, with what is needed to interpret it."""

    nodes: Nodes
    interpreter: Interpreter
    values: Floats  # of every node
    outputs: Ints  # the nodes of `Problem.outputs`
    overloads: Ints  # the indices of the outputs that are constraints on a resource
    tolerance: float

    def __init__(self, problem: Problem, tolerance: float) -> None:
        graph, rows = problem.graph, problem.constraints
        compounds = graph.compound_nodes.tolist()
        resources = [node for node in compounds if isinstance(graph.compound_at(node), Resource)]
        super().__init__(
            nodes=nodes_of(graph),
            interpreter=Interpreter(graph),
            values=np.zeros(len(graph)),
            outputs=problem.outputs,
            overloads=1 + np.flatnonzero(np.isin(rows.node, resources) & (rows.upper == 0)),
            tolerance=tolerance,
        )


@routine
def evaluate_structured(functions: StructuredFunctions, x: Floats, outputs: Floats) -> None:
    """Write the problem's outputs at `x`, whose lists must be valid, to `outputs`.

    The tolerance is added to the overload of each resource that has one. Otherwise the search
    would shorten a schedule by letting its tasks overlap a little.
    """
    evaluate_nodes(functions.nodes, functions.interpreter, x, functions.values, 0)
    for index in range(len(outputs)):
        outputs[index] = functions.values[functions.outputs[index]]
    for index in functions.overloads:
        if outputs[index] > _ROUNDING:
            outputs[index] += functions.tolerance
