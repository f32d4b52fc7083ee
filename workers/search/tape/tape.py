"""A graph laid out in arrays, and the interpreter that evaluates it."""

from __future__ import annotations

import math

from problems.expressions.nodes import edge_taken
from problems.jit.kernels import (
    Floats,
    Indices,
    Int8s,
    Int32s,
    Ints,
    inline,
    kernel,
    routine,
    signed,
    unsigned,
)
from problems.jit.structs import Struct
from workers.search.control import Control, halted
from workers.search.tape.operate import (
    CALL,
    LOOKUP,
    MUL,
    SELECT,
    SQUARE,
    SUM,
    call_address,
    operate,
)


class Tape(Struct):
    """An expression graph in flat arrays, with an objective and rows.

    The nodes are in their order of evaluation: the variables, the constants, then the operations.
    An edge joins a node to one of its operands. A call is a node that calls a plug-in.
    """

    variables: int  # the number of variables
    operations: int  # the index of the first operation
    code: Int8s  # each node's operator, or -1 for a variable or a constant
    first: Indices  # a node's edges are first[node] to first[node + 1]
    operand: Indices  # the node that each edge leads to
    weight: Floats  # the coefficient on a sum's edge; a call keeps its latest arguments here
    detail: Ints  # where a lookup's table begins, or the address of a call's function
    tables: Floats
    values: Floats
    answers: Floats  # each call's result for its latest arguments
    objective: int  # the objective's node
    rows: Indices  # each row's node
    lower: Floats  # each row's bounds
    upper: Floats
    control: Control  # the current run's control; once the run is halted, no plug-in is called
    calls: bool  # whether any node calls a plug-in
    effort: int  # the estimated effort of one evaluation
    sources: Int32s  # the graph's node for each tape node after the variables

    def row_values(self, x: Floats) -> Floats:
        """Evaluate the tape at x, and return the value of each row."""
        evaluate(self, x)
        return self.values[self.rows]


@inline
def compute(tape: Tape, node: int) -> float:
    """Return an operation's value, computed from the current values of its operands."""
    code, values, operand = signed(tape.code[node]), tape.values, tape.operand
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
        return a * a
    if code == SELECT:
        return a if a != a else values[operand[edge_taken(first, last, a)]]
    if code == LOOKUP:
        return a if a != a else tape.tables[tape.detail[node] + int(a)]
    return operate(code, a, values[operand[last - 1]])


@routine
def _call(tape: Tape, node: int) -> float:
    """Return a call's value. The plug-in is called only if the arguments have changed."""
    changed = tape.first[node] == tape.first[node + 1] and math.isnan(tape.answers[node])
    for edge in range(tape.first[node], tape.first[node + 1]):
        changed |= tape.weight[edge] != tape.values[tape.operand[edge]]
        tape.weight[edge] = tape.values[tape.operand[edge]]
    if changed:
        tape.answers[node] = call_again(tape, node)
    return tape.answers[node]


@inline
def call_again(tape: Tape, node: int) -> float:
    """Call a node's plug-in with the arguments that are stored in `weight`, and return the result.

    If the run is halted, return NaN instead. The stored arguments are then set to NaN, so that a
    later evaluation does not take that result for the plug-in's answer.
    """
    arguments = tape.weight[tape.first[node] : tape.first[node + 1]]
    if not halted(tape.control):
        return call_address(tape.detail[node], arguments)  # type: ignore[call-arg]
    for i in range(len(arguments)):
        arguments[i] = math.nan
    return math.nan


@kernel
def evaluate(tape: Tape, x: Floats) -> float:
    """Compute every node at x, and return the largest violation of a row.

    Return infinity if the objective or any row is not finite.
    """
    values = tape.values
    for j in range(tape.variables):
        values[j] = x[j]
    for node in range(unsigned(tape.operations), unsigned(len(values))):
        if tape.code[node] >= 0:  # `tape_in_place` leaves constants among the operations
            values[node] = compute(tape, node)
    worst = 0.0 if math.isfinite(values[tape.objective]) else math.inf
    for row in range(len(tape.rows)):
        value = values[tape.rows[row]]
        if not math.isfinite(value):
            return math.inf
        worst = max(worst, tape.lower[row] - value, value - tape.upper[row])
    return worst
