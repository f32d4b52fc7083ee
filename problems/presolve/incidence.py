"""Which variables each row has, and the choice of substitutions that form no cycle."""

from __future__ import annotations

import numpy as np

from problems.expressions.codes import SUM
from problems.expressions.nodes import Nodes
from problems.jit.kernels import Bytes, Floats, Int32s, inline, kernel, signed
from problems.jit.structs import Struct

EVERY_ROW = -1  # in place of a row: all those that the variable is in
NO_ROW = -2  # the variable is replaced by a constant
STAYS = -3
_CYCLE_SEARCH = 400  # variables visited before a definition is given up as possibly circular


class Incidence(Struct):
    start: Int32s  # a root's entries are start[root] to start[root + 1]
    variable: Int32s  # of each entry
    coefficient: Floats  # 0 unless the variable occurs only as a term of the root's own sum


@kernel
def find_entries(
    graph: Nodes, roots: Int32s, found: Incidence, size: int, seen: Int32s, stack: Int32s
) -> bool:
    """False if the entries, or the work of finding them, outgrow the room that there is for them.

    The first `size` nodes are the variables. `seen` begins as zeros.
    """
    count, effort = 0, 8 * len(found.variable)
    for row in range(len(roots)):
        root, mark, depth = signed(roots[row]), row + 1, 0
        is_sum = graph.code[root] == SUM
        first, last = (graph.first[root], graph.first[root + 1]) if is_sum else (0, 1)
        if effort < 0 or count + size > len(found.variable):
            return False
        for edge in range(first, last):
            term = signed(graph.operand[edge]) if is_sum else root
            if term >= size:
                stack[depth], seen[term] = term, mark
                depth += 1
        while depth:
            depth -= 1
            node = stack[depth]
            effort -= graph.first[node + 1] - graph.first[node]
            if node < size:
                found.variable[count], found.coefficient[count] = node, 0.0
                count += 1
            for edge in range(graph.first[node], graph.first[node + 1]):
                if seen[graph.operand[edge]] != mark:
                    stack[depth], seen[graph.operand[edge]] = graph.operand[edge], mark
                    depth += 1
        for edge in range(first, last):
            term = signed(graph.operand[edge]) if is_sum else root
            if seen[term] != mark:
                found.variable[count] = term
                found.coefficient[count] = graph.weight[edge] if is_sum else 1.0
                count += 1
        found.start[row + 1] = count
    return True


class PivotChoice(Struct):
    entries: Incidence
    column: Int32s  # variable j is in the rows row[column[j]:column[j + 1]]
    row: Int32s
    linear: Bytes  # whether it has a coefficient there
    source: Int32s  # for each variable, the row that gives it, or one of the constants above
    spent: Bytes  # for each row, whether a formula stands for it
    peers: Int32s  # for each row, the continuous variables with a coefficient that have not gone
    seen: Int32s  # the latest search that met each variable
    searches: int
    stack: Int32s

    def __init__(self, **fields: object) -> None:
        super().__init__(stack=np.zeros(_CYCLE_SEARCH + 1), **fields)


@kernel
def choose(c: PivotChoice, variables: Int32s, rows: Int32s, lonely: Bytes) -> None:
    """Solve each row for its variable, in turn, if both are still there and no cycle comes of it.

    Where `lonely` is set, no peer may be left beside the variable.
    """
    for i in range(len(variables)):
        j, row = signed(variables[i]), rows[i]
        free = c.source[j] == STAYS and (row < 0 or not c.spent[row])
        free = free and not (lonely[i] and c.peers[row] > 1)
        for place in range(c.column[j], c.column[j + 1] if free and row < 0 else 0):
            free &= not c.spent[c.row[place]]
        if not free:
            continue
        c.source[j] = row
        if _circular(c, j):
            c.source[j] = STAYS
            continue
        for place in range(c.column[j], c.column[j + 1]):
            c.peers[c.row[place]] -= c.linear[place]
            c.spent[c.row[place]] |= row < 0 or c.row[place] == row


@inline
def _circular(c: PivotChoice, j: int) -> bool:
    c.searches += 1
    c.stack[0], depth, visited = j, 1, 0
    while depth:
        depth -= 1
        k = c.stack[depth]
        every = c.source[k] == EVERY_ROW
        for place in range(c.column[k], c.column[k + 1] if every else c.column[k] + 1):
            row = c.row[place] if every else c.source[k]
            for entry in range(c.entries.start[row], c.entries.start[row + 1]):
                other = c.entries.variable[entry]
                if other == k or c.source[other] < EVERY_ROW or c.seen[other] == c.searches:
                    continue
                if other == j or visited == _CYCLE_SEARCH:
                    return True
                c.stack[depth], c.seen[other] = other, c.searches
                depth, visited = depth + 1, visited + 1
    return False
