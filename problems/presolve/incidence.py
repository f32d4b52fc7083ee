"""Which variables each row has, and the choice of substitutions that form no cycle."""

from __future__ import annotations

import numpy as np

from problems.expressions.codes import SUM
from problems.expressions.nodes import Nodes
from problems.jit.kernels import Bytes, Floats, Int32s, inline, kernel, signed
from problems.jit.structs import Struct

# Special values of `PivotChoice.source`, in place of the index of a row:
EVERY_ROW = -1  # the variable is defined by all the rows that contain it
NO_ROW = -2  # the variable is replaced by a constant
STAYS = -3  # the variable is not eliminated
_CYCLE_SEARCH = 400  # after visiting this many variables, a definition is assumed to be circular


class Incidence(Struct):
    """A sparse matrix that lists the variables on which each root node depends."""

    start: Int32s  # a root's entries are start[root] to start[root + 1]
    variable: Int32s  # the variable of each entry
    coefficient: Floats  # 0 unless the variable occurs only as a term of the root's own sum


@kernel
def find_entries(
    graph: Nodes, roots: Int32s, found: Incidence, size: int, seen: Int32s, stack: Int32s
) -> bool:
    """Fill `found` with the variables of each root, and return whether that succeeded.

    It fails if the entries do not fit in `found`, or if finding them takes too much work. The first
    `size` nodes are the variables. `seen` must start as zeros.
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
    """The state of `choose`: which row defines each variable, and which rows are used up."""

    entries: Incidence
    column: Int32s  # variable j is in the rows row[column[j]:column[j + 1]]
    row: Int32s
    linear: Bytes  # for each entry of `row`, whether the variable is continuous and linear there
    source: Int32s  # for each variable, the row that defines it, or one of the constants above
    spent: Bytes  # for each row, whether it has been used up by a definition
    peers: Int32s  # for each row, how many continuous variables with a coefficient remain
    seen: Int32s  # for each variable, the number of the last cycle search that visited it
    searches: int
    stack: Int32s

    def __init__(self, **fields: object) -> None:
        super().__init__(stack=np.zeros(_CYCLE_SEARCH + 1), **fields)


@kernel
def choose(choice: PivotChoice, variables: Int32s, rows: Int32s, only_if_alone: Bytes) -> None:
    """Assign each row to its variable as a definition, in order, and record that in `choice`.

    A pair is skipped if its variable or its row is already used, or if it would create a cycle.
    Where `only_if_alone` is set, the pair is also skipped if another continuous variable with a
    coefficient remains in the row.
    """
    for i in range(len(variables)):
        j, row = signed(variables[i]), rows[i]
        free = choice.source[j] == STAYS and (row < 0 or not choice.spent[row])
        free = free and not (only_if_alone[i] and choice.peers[row] > 1)
        for index in range(choice.column[j], choice.column[j + 1] if free and row < 0 else 0):
            free &= not choice.spent[choice.row[index]]
        if not free:
            continue
        choice.source[j] = row
        if _circular(choice, j):
            choice.source[j] = STAYS
            continue
        for index in range(choice.column[j], choice.column[j + 1]):
            choice.peers[choice.row[index]] -= choice.linear[index]
            choice.spent[choice.row[index]] |= row < 0 or choice.row[index] == row


@inline
def _circular(choice: PivotChoice, j: int) -> bool:
    """Return whether the definition of variable `j` depends on `j`, or is too long to check."""
    choice.searches += 1
    choice.stack[0], depth, visited = j, 1, 0
    while depth:
        depth -= 1
        k = choice.stack[depth]
        every = choice.source[k] == EVERY_ROW
        for index in range(
            choice.column[k], choice.column[k + 1] if every else choice.column[k] + 1
        ):
            row = choice.row[index] if every else choice.source[k]
            for entry in range(choice.entries.start[row], choice.entries.start[row + 1]):
                other = choice.entries.variable[entry]
                if (
                    other == k
                    or choice.source[other] < EVERY_ROW
                    or choice.seen[other] == choice.searches
                ):
                    continue
                if other == j or visited == _CYCLE_SEARCH:
                    return True
                choice.stack[depth], choice.seen[other] = other, choice.searches
                depth, visited = depth + 1, visited + 1
    return False
