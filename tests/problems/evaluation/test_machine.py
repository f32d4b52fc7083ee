"""Machine code and the check give the values of plain Python. Any thread may run the code."""

import gc
import math
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from problems.evaluation import machine
from problems.evaluation.check import node_values
from problems.evaluation.machine import Machine
from problems.expressions.draft import GraphDraft
from problems.expressions.operators import OPERATORS
from problems.model import Constraint, Constraints, Problem, Variable, Variables

VARIABLES = 3
EDGES = [0.0, 1.0, -1.0, 0.5, -0.5, 2.0, 2.5, -3.0, 0.1, 1e-9, 710.0, 1e9]
numbers = st.sampled_from(EDGES) | st.floats(-10, 10).map(lambda value: round(value, 3))


def problem_of(graph, outputs, variables=VARIABLES):
    rows = tuple(Constraint(f"c{i}", node) for i, node in enumerate(outputs[1:]))
    names = tuple(Variable(f"x{i}") for i in range(variables))
    return Problem(
        "test", graph.graph(), Variables.of(names), (), outputs[0], False, Constraints.of(rows)
    )


def defined(values):
    return [value if math.isfinite(value) else math.nan for value in values]


def plain_values(graph, x):
    values = []
    for op, args, data in graph.nodes:
        operands = [values[arg] for arg in args]
        if op in ("const", "var"):
            value = data if op == "const" else x[data]
        elif op == "sum":
            value = sum(weight * term for weight, term in zip(data, operands, strict=True))
        elif op in OPERATORS:
            value = OPERATORS[op].apply(*operands)
        elif math.isnan(operands[0]):
            value = math.nan
        elif op == "select":
            value = operands[1 if operands[0] else 2]
        else:
            value = float(graph.tables[data][int(operands[0])])
        values.append(value)
    return values


def assert_agrees(problem, compiled, x):
    nodes = plain_values(problem.graph, x)
    expected = defined(nodes[node] for node in problem.outputs)
    for found in (compiled(x), node_values(problem.graph, x)[problem.outputs]):
        assert defined(found) == pytest.approx(expected, rel=1e-9, abs=1e-12, nan_ok=True), x


@st.composite
def expressions(draw):
    graph = GraphDraft()
    nodes = [graph.variable(i) for i in range(VARIABLES)]
    nodes += [graph.constant(draw(numbers)) for _ in range(2)]
    table = graph.table([3.0, -1.5, 0.0])
    # Python's hypot rounds better than a square root does, and a later floor would show it.
    names = [*sorted(OPERATORS.keys() - {"hypot"}), *["sum", "select", "lookup"] * 4]
    for name in draw(st.lists(st.sampled_from(names), min_size=1, max_size=15)):
        args = [draw(st.sampled_from(nodes)) for _ in range(3)]
        if name == "sum":
            nodes.append(graph.sum(args, [1, -1, draw(numbers)]))
        elif name == "select":
            nodes.append(graph.select(*args))
        elif name == "lookup":
            nodes.append(graph.lookup(table, graph.apply("index", args[0], graph.constant(3))))
        else:
            nodes.append(graph.apply(name, *args[: OPERATORS[name].arity]))
    return problem_of(graph, nodes)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(expressions(), st.lists(st.tuples(*[numbers] * VARIABLES), min_size=3, max_size=3))
def test_random_expressions_have_the_values_of_plain_python(problem, points):
    compiled = Machine(problem)
    for x in points:
        assert_agrees(problem, compiled, x)


@pytest.mark.parametrize("name", OPERATORS)
def test_each_operator_agrees_at_the_edges_of_its_domain(name):
    graph = GraphDraft()
    operands = [graph.variable(i) for i in range(OPERATORS[name].arity)]
    problem = problem_of(graph, [graph.apply(name, *operands)], variables=2)
    compiled = Machine(problem)
    for a in (*EDGES, math.nan):
        for b in (*EDGES, math.nan):
            assert_agrees(problem, compiled, (a, b))


def test_rounding_to_decimals_is_pythons_to_the_last_bit():
    graph = GraphDraft()
    rounded = graph.apply("round_to", graph.variable(0), graph.variable(1))
    compiled = Machine(problem_of(graph, [rounded], variables=2))
    random = np.random.default_rng(0)
    for decimals in range(-22, 23):
        for digits in range(1, 19):
            for units in random.integers(-(10**digits), 10**digits, 4).tolist():
                half = float(f"{units}5e{-decimals - 1}")
                for x in (half, math.nextafter(half, 0), math.nextafter(half, 2 * half)):
                    assert compiled([x, decimals])[0] == round(x, decimals)


def test_only_the_branch_taken_need_be_defined():
    graph = GraphDraft()
    x = graph.variable(0)
    positive = graph.apply("lt", graph.constant(0), x)
    choice = graph.select(positive, graph.apply("log", x), graph.constant(7))
    compiled = Machine(problem_of(graph, [choice], variables=1))
    assert (compiled([-1])[0], compiled([math.e])[0]) == (7, 1)


def long_problem(terms):
    graph = GraphDraft()
    x = [graph.variable(i) for i in range(VARIABLES)]
    waves = [graph.apply("sin", graph.sum([x[i % VARIABLES]], [i + 2])) for i in range(terms)]
    total = graph.sum(waves, range(terms))
    return problem_of(graph, [total, graph.apply("mul", total, waves[0]), waves[1]])


def test_values_cross_from_one_function_to_the_next(monkeypatch):
    monkeypatch.setattr(machine, "CHUNK_INSTRUCTIONS", 7)
    problem = long_problem(40)
    compiled = Machine(problem)
    assert compiled.work_size > len(problem.outputs)
    assert_agrees(problem, compiled, (0.3, -1.2, 4.0))


def test_threads_compile_and_evaluate_at_once():
    problem = long_problem(400)
    shared = Machine(problem)

    def work(seed):
        own = Machine(problem)
        points = np.random.default_rng(seed).uniform(-1, 1, (200, VARIABLES))
        assert_agrees(problem, own, points[0].tolist())
        return all(np.array_equal(shared(x), own(x)) for x in points)

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(work, range(4)))


def executable_bytes():
    with open("/proc/self/maps") as maps:
        spans = [line.split()[0].split("-") for line in maps if "x" in line.split()[1]]
    return sum(int(end, 16) - int(start, 16) for start, end in spans)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_dropping_a_machine_frees_its_code():
    problem = long_problem(10)
    Machine(problem)
    gc.collect()
    before = executable_bytes()
    machines = [Machine(problem) for _ in range(20)]
    held = executable_bytes() - before
    machines.clear()
    assert held > 0
    assert executable_bytes() - before < held / 10


def test_a_point_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="expected 3 values, got 2"):
        Machine(long_problem(2))([1, 2])
