"""Compares the reader's meaning of a document with Python's, and checks the claims of its folds."""

import functools
import math
import random

import numpy as np

from problems.evaluation.check import judged, node_values
from problems.expressions.codes import VAR
from problems.expressions.compounds import Fold
from problems.expressions.graph import branch_taken
from problems.expressions.operators import OPERATORS
from problems.expressions.ranges import Range, ranges_of
from problems.formats.language.source_map import SourceMap
from problems.formats.reading import read_problem, read_start
from tests.problems.list_forms import point, truth


def faults(document, points=12):
    """Yield the kind, the point and the details of each difference at some random points."""
    source_map, rng = SourceMap(), random.Random(0)
    problem = read_problem(document, source_map=source_map)
    graph = problem.graph
    if (graph.code == VAR).sum() != len(problem.variables):
        yield "placeholder", None, None
        return
    for _ in range(points):
        named = point(document, rng)
        x = np.array(read_start(problem, named), float)
        assert problem.named(x) == named
        nodes = node_values(graph, x)
        verdict, expected = judged(problem, x, nodes), truth(document, named)
        for claim in _false_claims(problem, nodes, named):
            yield "claim", named, claim
        if expected is None:
            if verdict.max_violation == 0:
                yield "defined only here", named, verdict.objective
        elif math.isnan(verdict.objective):
            if expected[1] and math.isfinite(expected[0]):
                yield "defined only in Python", named, expected
        elif not math.isclose(verdict.objective, expected[0], rel_tol=1e-9, abs_tol=1e-9):
            yield "objective", named, (verdict.objective, expected[0])
        elif (verdict.max_violation <= 1e-12) != expected[1]:
            yield "feasibility", named, (verdict.max_violation, expected[1])
        elif expected[2]:
            shown = source_map.defined(source_map.node_values(x), x)
            if not _is_close(list(shown.values()), list(expected[2].values())):
                yield "definition", named, (shown, expected[2])


def _is_close(found, expected):
    if isinstance(expected, list | tuple):
        alike = isinstance(found, list) and len(found) == len(expected)
        return alike and all(map(_is_close, found, expected))
    return found is not None and math.isclose(found, expected, abs_tol=1e-9)


def _false_claims(problem, nodes, named):
    """Yield what is false of the folds whose values are used at a point."""
    graph, used = problem.graph, set(problem.outputs)
    for node in reversed(range(len(graph))):
        if node not in used:
            continue
        op, args, fold = graph.nodes[node]
        if op == "select":
            test = nodes[args[0]]
            args = (
                args[:1] if test != test else (args[0], args[1 + branch_taken(test, len(args) - 1)])
            )
        if not isinstance(fold, Fold) or fold.steps[-1].op != "final":  # a loop may skip an input
            used.update(args)
        if isinstance(fold, Fold):
            inputs, value = nodes[list(args)], float(nodes[node])
            if fold.integer and value % 1 > 0:
                yield "integer", fold
            if fold.total and value != value and np.isfinite(inputs).all():
                yield "total", fold
            lists = [named[variable.name][index] for variable, index in fold.lists]
            ranges = ranges_of(fold.steps, functools.partial(_given, graph, fold, inputs))
            if value == value and ranges[-1].integer and value % 1 > 0:
                yield "integer range", fold
            for step, found in _steps_run(graph, fold, inputs.tolist(), lists):
                low, high, integer, _ = ranges[step]
                if found < low - 1e-9 or found > high + 1e-9 or (integer and found % 1 > 0):
                    yield "range", (step, found, ranges[step], fold)
            if found != value and value == value:
                yield "value", (found, value)


def _given(graph, fold, inputs, step):
    op, _, data = step
    if op in ("input", "pick"):
        first, count = data if op == "pick" else (data, 1)
        return Range.of(inputs[first : first + count])
    if op in ("length", "item"):
        return Range.of_list(op, fold.lists[data][0])
    return Range.of(graph.tables[data] if op == "lookup" else [data])


def _steps_run(graph, fold, inputs, lists):
    """Run a fold as its docstring says, and yield the index and the value of each step taken."""
    values, index = {}, 0
    ends = {step.args[0]: end for end, step in enumerate(fold.steps) if step.op == "repeat"}
    while index < len(fold.steps):
        op, args, data = fold.steps[index]
        operands = [values[arg] for arg in args]
        if op == "repeat":
            values.update(zip(args[1::2], operands[2::2], strict=True))
            index, values[args[0]] = args[0], operands[0] + 1
        elif op == "loop":
            values[index] = 0
        else:
            values[index] = _step_value(graph, op, operands, data, inputs, lists)
        if op in ("loop", "repeat"):
            turns = values[fold.steps[index].args[0]]
            if turns != turns:
                values.update(dict.fromkeys(fold.steps[ends[index]].args[1::2], math.nan))
            if not values[index] < turns:
                index = ends[index] + 1
                continue
        yield index, values[index]
        index += 1


def _step_value(graph, op, operands, data, inputs, lists):
    a = operands[0] if operands else 0
    if op == "sum":
        return functools.reduce(
            lambda total, each: total + each, map(lambda w, v: w * v, data, operands)
        )
    if op in ("state", "final") or a != a:
        return a
    if op in ("item", "lookup"):
        row = lists[data] if op == "item" else graph.tables[data]
        return float(row[int(a)]) if 0 <= a < len(row) else math.nan
    simple = {
        "const": lambda: data,
        "input": lambda: inputs[data],
        "pick": lambda: inputs[data[0] + min(math.ceil(abs(a)), data[1] - 1)],
        "length": lambda: float(len(lists[data])),
        "select": lambda: operands[1 if a else 2],
    }
    return simple[op]() if op in simple else OPERATORS[op].apply(*operands)
