"""A sparse form of a dense tape: a node that depends on many variables becomes a variable.

The square of a sum of n terms has n * n second derivatives. With a variable for the sum, and a
row that ties that variable to the sum, the square has one second derivative and the row has n
first derivatives. This replacement is called lifting.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from problems.jit.kernels import Bytes, Floats, Int32s, Ints, kernel, signed
from problems.jit.staggering import staggered
from workers.search.tape.box import Box
from workers.search.tape.derivatives import SECOND_ORDER
from workers.search.tape.operate import FLAT, MUL, SUM
from workers.search.tape.tape import Tape

# A gradient with more variables than this is long. The outer product of a shorter gradient costs
# less than a new row.
_LONG = 100
# A node is lifted if its long gradient would be copied more often than this, either into its users
# or along a chain of users.
_MOST_COPIES = 6
# These two limit the memory for the nodes' lists of variables. A node whose list no longer fits
# counts as long.
_ROOM_PER_EDGE = 16
_ROOM_PER_NODE = 64


def dense_nodes(tape: Tape) -> Ints:
    """Return the nodes to replace by new variables to keep derivatives sparse, in increasing order.

    An example is a sum of many variables that is then squared. Nothing is returned for a tape that
    has few variables or calls plug-ins.
    """
    if tape.calls:
        return np.zeros(0, np.int64)
    count = len(tape.code)
    lift = np.zeros(count, np.uint8)
    scratch = (staggered(count + 1, np.int32) for _ in range(5))
    # Only the pages that are written take memory.
    entries = min(_LONG * count, _ROOM_PER_EDGE * len(tape.operand) + _ROOM_PER_NODE * count)
    room = np.empty(min(entries + count + 4 * _LONG, np.iinfo(np.int32).max), np.int32)
    _mark_dense(tape, lift, room, *scratch)
    return np.flatnonzero(lift if tape.variables > _LONG else [])


@kernel
def _mark_dense(
    tape: Tape,
    lift: Bytes,
    lists: Int32s,
    uses: Int32s,
    start: Int32s,
    copies: Int32s,
    seen: Int32s,
    links: Int32s,
) -> None:
    """Mark in `lift` the nodes that should become variables.

    For a node with a short gradient, `lists` holds the variables that the node depends on.
    For a node with a long gradient, `copies` is above zero.

    `links` counts the shared sums that lead up to a sum, as in a running total. Each sum in such a
    chain repeats the variables of the previous sum, so the chain is cut while it is still short.
    """
    used = 0
    for operand in tape.operand:
        uses[operand] += 1
    for node in range(len(tape.code)):
        code, first, last = tape.code[node], tape.first[node], tape.first[node + 1]
        if node >= tape.operations and SECOND_ORDER[code]:
            a, b = tape.operand[first], tape.operand[last - 1]
            if code != MUL or (copies[a] and copies[b]):
                lift[a], lift[b] = copies[a] > 0, copies[b] > 0
                copies[a] = copies[b] = 0
        lists[used] = node
        end = used + (node < tape.variables)
        for edge in range(first, first if FLAT[code] else last):
            term = signed(tape.operand[edge])
            if code == SUM and uses[node] > 1 and not lift[term]:
                links[node] = max(links[node], links[term] + 1)
            if copies[term]:
                copies[node] = max(copies[node], copies[term] + 1)
            elif lift[term]:
                lists[end], end = term, end + (seen[term] != node)
                seen[term] = node
            else:
                for j in lists[start[term] : start[term + 1]]:
                    lists[end], end = j, end + (seen[j] != node)
                    seen[j] = node
            if end - used > _LONG or end + 2 * _LONG + 2 > len(lists):
                copies[node] = max(copies[node], 1)
                end = used
        copied = uses[node] and copies[node] and copies[node] + uses[node] > _MOST_COPIES
        if copied or links[node] > _MOST_COPIES:
            lift[node], copies[node] = 1, 0
        used = start[node + 1] = used if copies[node] or lift[node] else end


def lifted(box: Box, nodes: Ints) -> Box:
    """Return a box on a new tape, in which each of `nodes` is replaced by an unbounded variable.

    The new variables follow the existing variables. A new row ties each one to its node.
    """
    tape, added = box.tape, len(nodes)
    n, count = tape.variables, len(tape.code)
    new_index = np.arange(count) + added * (np.arange(count) >= n)
    stand_in = new_index.copy()
    stand_in[nodes] = n + np.arange(added)

    def widened(array: Any, variables: Any, ties: Any) -> Floats:
        blocks = (np.broadcast_to(block, added) for block in (variables, ties))
        return np.concatenate([array[:n], next(blocks), array[n:], next(blocks)])

    ties = np.column_stack([new_index[nodes], stand_in[nodes]]).ravel()
    new = Tape(
        variables=n + added,
        operations=tape.operations + added,
        code=widened(tape.code, -1, SUM),
        first=widened(tape.first, 0, len(tape.operand) + 2 * np.arange(1, added + 1)),
        operand=np.concatenate([stand_in[tape.operand], ties]),
        weight=np.concatenate([tape.weight, np.tile([1.0, -1.0], added)]),
        detail=widened(tape.detail, 0, 0),
        tables=tape.tables,
        values=widened(tape.values, 0.0, 0.0),
        answers=tape.answers,
        objective=new_index[tape.objective],
        rows=np.concatenate([new_index[tape.rows], count + added + np.arange(added)]),
        lower=np.concatenate([tape.lower, np.zeros(added)]),
        upper=np.concatenate([tape.upper, np.zeros(added)]),
        control=tape.control,
        effort=tape.effort + 5 * added,
    )
    low = widened(box.widest_low, -math.inf, -math.inf)
    high = widened(box.widest_high, math.inf, math.inf)
    return Box(
        tape=new,
        integer=np.concatenate([box.integer, np.zeros(added)]),
        low=low.copy(),
        high=high.copy(),
        widest_low=low,
        widest_high=high,
        narrowed=np.zeros(len(low)),
        tolerance=box.tolerance,
    )
