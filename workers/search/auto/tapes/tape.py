"""A graph laid out in arrays, and the interpreter that evaluates it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from problems import plugins
from problems.graph import Graph
from problems.presolve.model import Model, Row
from workers.search.auto.tapes.operate import (
    CALL,
    CODES,
    LOOKUP,
    MUL,
    SELECT,
    SQUARE,
    SUM,
    call_address,
    operate,
)
from workers.search.control import Control, halted
from workers.search.jit import (
    Floats,
    Indices,
    Ints,
    Struct,
    inline,
    kernel,
    routine,
    signed,
    unsigned,
)


class Tape(Struct):
    """Nodes in the order of evaluation: the variables, the constants, then the operations."""

    variables: int
    operations: int  # the first of them
    code: Ints
    first: Indices  # a node's edges are first[node] to first[node + 1]
    operand: Indices  # of each edge
    weight: Floats  # of a sum's edge; a call keeps its latest arguments here
    detail: Ints  # where a lookup's table begins; a call's address
    tables: Floats
    values: Floats
    answers: Floats  # what each call gave for its latest arguments
    objective: int
    rows: Indices
    lower: Floats  # of each row
    upper: Floats
    control: Control  # of the current run; once that is halted, no plug-in is called

    def __init__(self, graph: Graph, size: int, objective: int, rows: Sequence[Row]) -> None:
        nodes = graph.nodes
        used = graph.reachable([objective, *(row.node for row in rows)])
        constants = [i for i in used if nodes[i].op == "const"]
        operations = [i for i in used if nodes[i].op not in ("const", "var")]
        self.sources = constants + operations  # the graph's node for each from `variables` on
        place = {i: nodes[i].data for i in used if nodes[i].op == "var"}
        place.update(zip(self.sources, range(size, size + len(self.sources)), strict=True))
        leaves, count = size + len(constants), size + len(self.sources)
        tables = list(accumulate(map(len, graph.tables), initial=0))
        code, first, detail = [-1] * leaves, [0] * (leaves + 1), np.zeros(count, np.int64)
        operands: list[int] = []
        weights: list[float] = []
        for i in operations:
            op, args, data = nodes[i]
            if op == "lookup":
                detail[len(code)] = tables[data]
            elif op == "call":
                detail[len(code)] = plugins.address(*data)
            code.append(CODES[op])
            operands += args
            weights += data if op == "sum" else (math.nan,) * len(args)
            first.append(len(operands))
        values = np.zeros(count)
        values[size:leaves] = [nodes[i].data for i in constants]
        self.calls = CALL in code
        self.effort = 3 * len(operations) + len(operands) + 20  # of one evaluation
        super().__init__(
            variables=size,
            operations=leaves,
            code=code,
            first=first,
            operand=[place[i] for i in operands],
            weight=weights,
            detail=detail,
            tables=[entry for table in graph.tables for entry in table],
            values=values,
            answers=np.full(count if self.calls else 0, math.nan),
            objective=place[objective],
            rows=[place[row.node] for row in rows],
            lower=[row.lower for row in rows],
            upper=[row.upper for row in rows],
            control=Control(0),
        )

    @classmethod
    def of(cls, model: Model) -> Tape:
        return cls(model.graph, model.size, model.objective, model.rows)

    @classmethod
    def of_nodes(cls, graph: Graph, size: int, nodes: Sequence[int]) -> Tape:
        """A tape whose rows are these nodes."""
        rows = [Row(node, -math.inf, math.inf) for node in nodes]
        return cls(graph, size, nodes[0] if nodes else graph.constant(0), rows)

    def row_values(self, x: Floats) -> Floats:
        evaluate(self, x)
        return self.values[self.rows]


@inline
def compute(tape: Tape, node: int) -> float:
    """An operation's value, from those of its operands."""
    code, values, operand = tape.code[node], tape.values, tape.operand
    first, last = tape.first[node], tape.first[node + 1]
    if code == SUM:
        total = 0.0
        for edge in range(first, last):
            total += tape.weight[edge] * values[operand[edge]]
        return total
    if code == CALL:
        return _call(tape, signed(node))
    a = values[operand[first]]
    if code == MUL:
        return a * values[operand[first + 1]]
    if code == SQUARE:
        return a * a - (a * a - a * a)  # NaN on overflow
    if code == SELECT:
        return a if a != a else values[operand[first + (1 if a != 0 else 2)]]
    if code == LOOKUP:
        return a if a != a else tape.tables[tape.detail[node] + int(a)]
    return operate(code, a, values[operand[last - 1]])


@routine
def _call(tape: Tape, node: int) -> float:
    changed = tape.first[node] == tape.first[node + 1] and math.isnan(tape.answers[node])
    for edge in range(tape.first[node], tape.first[node + 1]):
        changed |= tape.weight[edge] != tape.values[tape.operand[edge]]
        tape.weight[edge] = tape.values[tape.operand[edge]]
    if changed:
        tape.answers[node] = call_again(tape, node)
    return tape.answers[node]


@inline
def call_again(tape: Tape, node: int) -> float:
    """A call's value on the arguments that it keeps. After a halt they are marked as unanswered."""
    arguments = tape.weight[tape.first[node] : tape.first[node + 1]]
    if not halted(tape.control):
        return call_address(tape.detail[node], arguments)  # type: ignore[call-arg]
    for i in range(len(arguments)):
        arguments[i] = math.nan
    return math.nan


@kernel
def evaluate(tape: Tape, x: Floats) -> float:
    """Compute every node. Returns the largest violation: infinite where anything is undefined."""
    values = tape.values
    for j in range(tape.variables):
        values[j] = x[j]
    for node in range(unsigned(tape.operations), unsigned(len(values))):
        values[node] = compute(tape, node)
    worst = 0.0 if math.isfinite(values[tape.objective]) else math.inf
    for row in range(len(tape.rows)):
        value = values[tape.rows[row]]
        if not math.isfinite(value):
            return math.inf
        worst = max(worst, tape.lower[row] - value, value - tape.upper[row])
    return worst
