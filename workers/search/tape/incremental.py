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
def _find_levels(live: Incremental) -> None:
    tape = live.tape
    for node in range(tape.operations, len(tape.code)):
        for edge in range(tape.first[node], tape.first[node + 1]):
            live.level[node] = max(live.level[node], live.level[tape.operand[edge]] + 1)


@kernel
def begin(live: Incremental) -> None:
    """Start a new move. Earlier changes can no longer be undone."""
    live.move += 1
    live.changed_count = live.touched_count = 0


@inline
def _store(live: Incremental, node: int, value: float) -> None:
    """Set a node's value, record the old value for `undo`, and queue the node's users."""
    before = live.tape.values[node]
    if value == before or (value != value and before != before):
        return
    live.tape.values[node] = value
    if live.stamp[node] != live.move:
        live.stamp[node], live.old[node] = live.move, before
        live.changed[live.changed_count] = node
        live.changed_count += 1
        if live.row_of[node] >= 0:
            live.touched[live.touched_count] = live.row_of[node]
            live.touched_count += 1
    change, added = value - before, 0
    for use in range(live.uses[node], live.uses[node + 1]):
        user = live.user[use]
        if live.following[user] == -2:
            level = unsigned(live.level[user])
            live.following[user], live.head[level] = live.head[level], user
            live.shift[user] = live.factor[use] * change
            added += 1
        else:
            live.shift[user] += live.factor[use] * change
    live.waiting += added
    live.effort += 8 * added + 2 * signed(live.uses[node + 1] - live.uses[node])


@kernel
def assign(live: Incremental, variable: int, value: float) -> None:
    """Set a variable. The nodes that depend on it are out of date until `propagate` is called."""
    _store(live, unsigned(variable), value)


@kernel
def propagate(live: Incremental) -> None:
    """Recompute every node that depends on the assigned variables, lowest level first."""
    tape, level = live.tape, 0
    while live.waiting:
        level += 1
        following, live.head[level] = live.head[level], -1
        while following >= 0:
            node = unsigned(following)
            following, live.following[node] = live.following[node], -2
            live.waiting -= 1
            terms = signed(tape.first[node + unsigned(1)]) - signed(tape.first[node])
            if terms > _SHORT and tape.code[node] == SUM:
                value = tape.values[node] + live.shift[node]
                # A huge term rounds the other terms away. Once it shrinks, the sum is recomputed.
                if abs(live.shift[node]) < _MOST_CANCELLATION * (1 + abs(value)):
                    _store(live, node, value)
                    continue
                live.effort += terms
            _store(live, node, compute(tape, signed(node)))


@kernel
def undo(live: Incremental) -> None:
    """Restore every value that the current move has changed."""
    for node in live.changed[: live.changed_count]:
        live.tape.values[node] = live.old[node]
    live.changed_count = live.touched_count = 0


@routine
def put(live: Incremental, variable: int, value: float) -> None:
    """Set a variable, and recompute the nodes that depend on it."""
    assign(live, variable, value)
    propagate(live)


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
