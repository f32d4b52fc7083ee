"""Re-evaluate only the nodes that a move touches, and take the move back."""

from __future__ import annotations

import math

import numpy as np

from problems.interrupts import checkpoint
from problems.jit.grouping import grouped
from problems.jit.kernels import (
    Floats,
    Indices,
    Int32s,
    Ints,
    inline,
    kernel,
    routine,
    signed,
    unsigned,
)
from problems.jit.structs import Struct
from workers.search.tape.operate import SUM
from workers.search.tape.tape import Tape, compute

UNDEFINED = 1e30  # the cost or the violation that is reported for an undefined value
# A sum of up to this many terms is recomputed. A longer sum is updated by its terms' changes.
_SHORT = 4
_MOST_CANCELLATION = 1e5  # a sum is recomputed if its change is this many times its new size


class Incremental(Struct):
    """An evaluator that keeps a tape's values up to date as single variables change.

    A move is one call of `begin`, any number of `assign` and `propagate`, and optionally `undo`.
    A node's users are the nodes that have it as an operand.
    """

    tape: Tape
    uses: Indices  # a node's users are at uses[node] to uses[node + 1] in `user`
    user: Indices
    factor: Floats  # the node's weight in each user that is a sum
    row_of: Int32s  # each node's row, or -1
    level: Int32s  # a node's level is higher than the levels of all its operands
    head: Int32s  # for each level, the first node that waits to be recomputed, or -1
    following: Int32s  # the next waiting node; -1 ends a list, and -2 marks a node not waiting
    shift: Floats  # the accumulated change of a waiting sum
    waiting: int  # the number of waiting nodes
    move: int  # the number of the current move
    stamp: Ints  # the move that last changed each node
    old: Floats  # each node's value before that move
    changed: Indices  # the nodes that the current move has changed
    changed_count: int
    touched: Indices  # the rows that the current move has changed
    touched_count: int
    effort: int

    def __init__(self, tape: Tape) -> None:
        count = len(tape.code)
        uses, by_operand = grouped(tape.operand, count)
        checkpoint()
        row_of = np.full(count, -1, np.int32)
        row_of[tape.rows] = np.arange(len(tape.rows))
        super().__init__(
            tape=tape,
            uses=uses,
            user=np.repeat(np.arange(count, dtype=np.uint32), np.diff(tape.first))[by_operand],
            factor=tape.weight[by_operand],
            row_of=row_of,
            following=np.full(count, -2, np.int32),
            touched=np.zeros(len(tape.rows)),
        )
        self.level, self.stamp = np.zeros(count, np.int32), np.zeros(count, np.int64)
        self.shift, self.old = np.zeros(count), np.zeros(count)
        self.changed = np.zeros(count, np.uint32)
        _find_levels(self)
        self.head = np.full(self.level.max(initial=0) + 2, -1, np.int32)


@kernel
def _find_levels(evaluator: Incremental) -> None:
    tape = evaluator.tape
    for node in range(tape.operations, len(tape.code)):
        for edge in range(tape.first[node], tape.first[node + 1]):
            evaluator.level[node] = max(
                evaluator.level[node], evaluator.level[tape.operand[edge]] + 1
            )


@kernel
def begin(evaluator: Incremental) -> None:
    """Start a new move. Earlier changes can no longer be undone."""
    evaluator.move += 1
    evaluator.changed_count = evaluator.touched_count = 0


@inline
def _store(evaluator: Incremental, node: int, value: float) -> None:
    """Set a node's value, record the old value for `undo`, and queue the node's users."""
    before = evaluator.tape.values[node]
    if value == before or (value != value and before != before):
        return
    evaluator.tape.values[node] = value
    if evaluator.stamp[node] != evaluator.move:
        evaluator.stamp[node], evaluator.old[node] = evaluator.move, before
        evaluator.changed[evaluator.changed_count] = node
        evaluator.changed_count += 1
        if evaluator.row_of[node] >= 0:
            evaluator.touched[evaluator.touched_count] = evaluator.row_of[node]
            evaluator.touched_count += 1
    change, added = value - before, 0
    for use in range(evaluator.uses[node], evaluator.uses[node + 1]):
        user = evaluator.user[use]
        if evaluator.following[user] == -2:
            level = unsigned(evaluator.level[user])
            evaluator.following[user], evaluator.head[level] = evaluator.head[level], user
            evaluator.shift[user] = evaluator.factor[use] * change
            added += 1
        else:
            evaluator.shift[user] += evaluator.factor[use] * change
    evaluator.waiting += added
    evaluator.effort += 8 * added + 2 * signed(evaluator.uses[node + 1] - evaluator.uses[node])


@kernel
def assign(evaluator: Incremental, variable: int, value: float) -> None:
    """Set a variable. The nodes that depend on it are out of date until `propagate` is called."""
    _store(evaluator, unsigned(variable), value)


@kernel
def propagate(evaluator: Incremental) -> None:
    """Recompute the nodes that depend on the assigned variables, each after its operands."""
    tape, level = evaluator.tape, 0
    while evaluator.waiting:
        level += 1
        following, evaluator.head[level] = evaluator.head[level], -1
        while following >= 0:
            node = unsigned(following)
            following, evaluator.following[node] = evaluator.following[node], -2
            evaluator.waiting -= 1
            terms = signed(tape.first[node + unsigned(1)]) - signed(tape.first[node])
            if terms > _SHORT and tape.code[node] == SUM:
                value = tape.values[node] + evaluator.shift[node]
                # A huge term rounds the other terms away. Once it shrinks, the sum is recomputed.
                if abs(evaluator.shift[node]) < _MOST_CANCELLATION * (1 + abs(value)):
                    _store(evaluator, node, value)
                    continue
                evaluator.effort += terms
            _store(evaluator, node, compute(tape, signed(node)))


@kernel
def undo(evaluator: Incremental) -> None:
    """Restore every value that the current move has changed."""
    for node in evaluator.changed[: evaluator.changed_count]:
        evaluator.tape.values[node] = evaluator.old[node]
    evaluator.changed_count = evaluator.touched_count = 0


@routine
def put(evaluator: Incremental, variable: int, value: float) -> None:
    """Set a variable, and recompute the nodes that depend on it."""
    assign(evaluator, variable, value)
    propagate(evaluator)


@inline
def violation(tape: Tape, row: int, value: float) -> float:
    """Return how far `value` lies outside a row's bounds, or UNDEFINED if it is not finite."""
    if not math.isfinite(value):
        return UNDEFINED
    return min(max(tape.lower[row] - value, value - tape.upper[row], 0.0), UNDEFINED)


@inline
def as_cost(value: float) -> float:
    """Return the value if it is finite, and UNDEFINED otherwise."""
    return value if math.isfinite(value) else UNDEFINED
