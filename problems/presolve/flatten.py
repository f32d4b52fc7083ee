"""Copy a graph with nodes replaced, sums flattened, and constant factors moved into weights.

Each old node gets a form: a constant plus a weighted sum of new nodes. A form becomes a new node
only where something other than a sum needs it.

Flattening changes the order of the arithmetic, and so its rounding. A node under a step therefore
also gets a literal copy, which the step uses in place of the form.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from problems.expressions.arena import (
    Arena,
    binary,
    close,
    constant,
    folded,
    is_small_power,
    push,
    small_power,
    unary,
)
from problems.expressions.codes import (
    CALL,
    CONST,
    DIV,
    LOOKUP,
    MUL,
    POW,
    SELECT,
    SQUARE,
    SUM,
    VAR,
)
from problems.expressions.dispatch import product_error, sum_error
from problems.expressions.graph import Flags, Graph, Places
from problems.expressions.nodes import Nodes, gives_integer, may_fail, nodes_of, whole_tables
from problems.expressions.rounding import UNDERFLOW
from problems.jit.kernels import Bytes, Floats, Int32s, inline, kernel, routine, signed
from problems.jit.structs import Struct

_SHORT = 4  # a shared sum of more terms stays one node, so that flattening cannot blow up
_DEEP = 64  # a sum that is this many times longer than its user stays one too: chains copy it
# A big M times the 1 of `1 - y` would take over 1e-10 off the digits of the row's side. From this
# size on, `1 - y` stays one node.
_BIG_M = 2e6


class Rules(NamedTuple):
    """What a copy must keep."""

    integer: Flags  # for each variable
    literal: Flags  # for each node, whether a step depends on its rounding
    vast: Flags  # for each node, whether it is so large that even an integer may be rounded
    exact: bool  # nothing is flattened unless the new weights and constants are exact


class _Copy(Struct):
    old: Nodes
    new: Arena
    exact: bool
    place: Int32s  # of each variable, in the new graph
    integer_variable: Bytes
    integer_table: Bytes
    # For each old node:
    replacement: Int32s  # or -1
    shared: Bytes
    literal: Bytes
    vast: Bytes
    integer: Bytes  # whether its value is always one
    offset: Floats  # the constant of its form
    start: Int32s  # of its form's terms
    count: Int32s  # of them; -1 until it is in `order`
    whole: Int32s  # its form as a node, or -1
    bare: Int32s  # the same, without the constant
    verbatim: Int32s  # its literal copy, or -1
    # The terms of all forms; those of each in order:
    term: Int32s
    factor: Floats
    used: int
    # For each new node:
    total: Floats  # its weight in the sum that is being flattened
    met: Int32s  # 1 more than the latest old sum that had it as a term
    risky: Bytes  # whether it may be undefined
    rated: int  # the nodes of which that is known
    order: Int32s  # in which the old nodes get their forms
    # The path from a root, and the next edge of each node on it:
    path: Int32s
    cursor: Int32s


_UNSET = ("count", "whole", "bare", "verbatim")


def flatten(
    graph: Graph, replacement: Places, kept: Places, roots: Places, bare: range, rules: Rules
) -> tuple[Graph, Int32s, Floats]:
    """The new graph, whose variables are those `kept`, and the new node of each root.

    The roots in the range `bare` lose their constants, which are returned as well.
    """
    count, edges = len(graph), len(graph.operand)
    place = np.zeros(kept.max(initial=0) + 1, np.int32)
    place[kept] = np.arange(len(kept))
    shared = np.bincount(graph.operand, minlength=count) > 1
    nodes, offsets = np.array(roots, np.int32), np.zeros(len(roots))
    room = 1
    while True:
        arena = Arena(len(kept), room * (count + 16), 2 * room * (edges + count), graph)
        terms, size = 4 * room * (edges + count), len(arena.nodes.code)
        copy = _Copy(
            old=nodes_of(graph), new=arena, place=place, replacement=replacement, shared=shared,
            exact=rules.exact, literal=rules.literal, vast=rules.vast,
            integer_variable=rules.integer,
            integer_table=whole_tables(graph), integer=np.zeros(count, np.uint8),
            offset=np.empty(count), total=np.empty(size),
            met=np.zeros(size, np.int32), risky=np.zeros(size, np.uint8),
            term=np.empty(terms, np.int32), factor=np.empty(terms),
            **{name: np.full(count, -1, np.int32) for name in _UNSET},
            **{name: np.empty(count, np.int32) for name in ("start", "order", "path", "cursor")},
        )  # fmt: skip
        _copy(copy, nodes, offsets, bare.start, bare.stop)
        if not arena.full:
            return arena.graph(), nodes, offsets
        room, nodes[:] = 2 * room, roots


@kernel
def _copy(c: _Copy, roots: Int32s, offsets: Floats, first_bare: int, end_bare: int) -> None:
    old = c.old
    for turn in range(_sort(c, roots)):
        node = signed(c.order[turn])
        code, first, last = signed(old.code[node]), old.first[node], old.first[node + 1]
        other = c.replacement[node]
        if other >= 0:
            c.offset[node], c.start[node] = c.offset[other], c.start[other]
            c.count[node], c.integer[node] = c.count[other], c.integer[other]
            continue
        c.offset[node], c.start[node] = 0.0, c.used
        if code == VAR:
            c.integer[node] = c.integer_variable[int(old.datum[node])]
        else:
            integer = gives_integer(old, node, c.integer, c.integer_table)
            c.integer[node] = integer and not c.vast[node]
        if c.literal[node] and not c.integer[node] and code in (SUM, MUL, DIV, POW, SELECT):
            c.verbatim[node] = _copy_literally(c, node)
        if code == CONST:
            c.offset[node] = old.datum[node]
        elif code == VAR:
            _add_term(c, node, signed(c.place[int(old.datum[node])]), 1.0)
        elif code == SUM:
            for edge in range(first, last):
                _add_form(c, node, signed(old.operand[edge]), old.weight[edge])
        elif code == CALL or not _simplify(c, node, code):
            _add_term(c, node, _atom(c, node), 1.0)
        _finish(c, node)
        if c.new.full:
            return
    for i in range(len(roots)):
        root, bare = signed(roots[i]), first_bare <= i < end_bare
        if bare and not math.isfinite(c.offset[root]):
            roots[i] = constant(c.new, math.nan)
        else:
            offsets[i] = c.offset[root] if bare else 0.0
            roots[i] = _node(c, root, c.offset[root] - offsets[i], c.bare if bare else c.whole)


@routine
def _sort(c: _Copy, roots: Int32s) -> int:
    """Order the nodes that are needed, depth first: a replacement may come after the node's users.

    Returns how many they are.
    """
    old, size = c.old, 0
    for root in roots:
        c.path[0], c.cursor[0], depth = root, old.first[root], 0
        while depth >= 0 and c.count[root] < 0:
            node, edge = c.path[depth], signed(c.cursor[depth])
            other = c.replacement[node]
            if other < 0:
                while edge < old.first[node + 1] and c.count[old.operand[edge]] >= 0:
                    edge += 1
                other = old.operand[edge] if edge < old.first[node + 1] else -1
            if other < 0 or c.count[other] >= 0:
                c.order[size], c.count[node] = node, 0
                size, depth = size + 1, depth - 1
            else:
                c.cursor[depth], depth = edge, depth + 1
                c.path[depth], c.cursor[depth] = other, old.first[other]
    return size


@routine
def _node(c: _Copy, old: int, offset: float, made: Int32s) -> int:
    """The terms of an old node's form, with this constant, as a new node."""
    if made[old] < 0:
        start, count = c.start[old], c.count[old]
        if count == 0:
            made[old] = constant(c.new, offset)
        elif count == 1 and offset == 0 and c.factor[start] == 1:
            made[old] = c.term[start]
        else:
            one = constant(c.new, 1.0) if offset != 0 else 0
            for i in range(start, start + count):
                push(c.new, signed(c.term[i]), c.factor[i])
            if offset != 0:
                push(c.new, one, offset)
            made[old] = close(c.new, SUM, 0.0)
    return signed(made[old])


@routine
def _operand(c: _Copy, old: int) -> int:
    """Return the new node that an operator takes in place of this old one."""
    return (
        signed(c.verbatim[old]) if c.verbatim[old] >= 0 else _node(c, old, c.offset[old], c.whole)
    )


@inline
def _known(c: _Copy, old: int) -> tuple[bool, float]:
    """Return whether an old node has become a constant, and if so its value."""
    copy = c.verbatim[old]
    if copy >= 0:
        return bool(c.new.nodes.code[copy] == CONST), c.new.nodes.datum[copy]
    return bool(c.count[old] == 0), c.offset[old]


@inline
def _copy_literally(c: _Copy, node: int) -> int:
    """Return a new node that rounds just as the old one does. Constants are folded in order."""
    old = c.old
    code, first, last = signed(old.code[node]), old.first[node], old.first[node + 1]
    constant_so_far, value = _known(c, signed(old.operand[first]))
    if code == SELECT and constant_so_far and value == value:
        return _operand(c, signed(old.operand[first + (1 if value else 2)]))
    total = 0.0
    for edge in range(first, last):
        is_known, latest = _known(c, signed(old.operand[edge]))
        constant_so_far, total = constant_so_far and is_known, total + old.weight[edge] * latest
    if not constant_so_far or code == SELECT:
        return _atom(c, node)
    return constant(c.new, total if code == SUM else folded(code, value, latest))


@inline
def _simplify(c: _Copy, node: int, code: int) -> bool:
    """Give a product, or an operation on a constant, its form. False if it stays as it is."""
    first, last = c.old.first[node], c.old.first[node + 1]
    a, b = signed(c.old.operand[first]), signed(c.old.operand[last - 1])
    (a_known, value), (b_known, other) = _known(c, a), _known(c, b)
    if code == MUL and (a_known or b_known):
        _add_form(c, node, b if a_known else a, value if a_known else other)
    elif code == MUL:
        _add_product(c, node, a, b)
    elif a_known and value != value:
        c.offset[node] = value
    elif a_known and code == SELECT:
        _add_form(c, node, signed(c.old.operand[first + 1]) if value else b, 1.0)
    elif a_known and code == LOOKUP:
        table = int(c.old.datum[node])
        place = c.old.table_first[table] + value
        inside = value >= 0 and place < c.old.table_first[table + 1]
        c.offset[node] = c.old.entries[int(place)] if inside else math.nan
    elif a_known and b_known and not c.exact:
        c.offset[node] = folded(code, value, other)
    elif b_known and code == DIV and other != 0 and _may_multiply(c, 1 / other, other):
        _add_form(c, node, a, 1 / other)
    elif b_known and code == POW and is_small_power(other):
        _add_term(c, node, small_power(c.new, _operand(c, a), other), 1.0)
    else:
        return False
    return True


@inline
def _may_multiply(c: _Copy, a: float, b: float) -> bool:
    if not c.exact or a == 0 or b == 0:
        return True
    return product_error(a, b) == 0 and abs(a * b) > UNDERFLOW


@inline
def _add_product(c: _Copy, node: int, a: int, b: int) -> None:
    """The constant factors of both operands become the weight of their product."""
    left_weight, right_weight = _lone_weight(c, a), _lone_weight(c, b)
    if not _may_multiply(c, left_weight, right_weight):
        right_weight = 1.0
    left, right = _without_weight(c, a, left_weight), _without_weight(c, b, right_weight)
    if a == b and left != right:
        left, left_weight = right, 1.0
    if left == right:
        product = unary(c.new, signed(SQUARE), left)
    else:
        product = binary(c.new, signed(MUL), min(left, right), max(left, right))
    _add_term(c, node, product, left_weight * right_weight)


@inline
def _lone_weight(c: _Copy, old: int) -> float:
    return c.factor[c.start[old]] if c.count[old] == 1 and c.offset[old] == 0 else 1.0


@inline
def _without_weight(c: _Copy, old: int, weight: float) -> int:
    return _node(c, old, c.offset[old], c.whole) if weight == 1 else signed(c.term[c.start[old]])


@routine
def _atom(c: _Copy, node: int) -> int:
    """Return the same operation on the new operands."""
    old = c.old
    for edge in range(old.first[node], old.first[node + 1]):
        _operand(c, signed(old.operand[edge]))  # which may close a node, so none is pushed yet
    for edge in range(old.first[node], old.first[node + 1]):
        push(c.new, _operand(c, signed(old.operand[edge])), old.weight[edge])
    return close(c.new, old.code[node], old.datum[node])


@routine
def _add_term(c: _Copy, node: int, term: int, weight: float) -> None:
    while c.exact and c.met[term] == node + 1 and sum_error(c.total[term], weight) != 0:
        push(c.new, term, weight)  # the two weights have no exact sum, so this one gets a node
        term, weight = close(c.new, SUM, 0.0), 1.0
        if c.new.full:
            return
    if c.met[term] == node + 1:
        c.total[term] += weight
    elif c.used == len(c.term):
        c.new.full = True
    else:
        c.met[term], c.total[term], c.term[c.used] = node + 1, weight, term
        c.used += 1


@routine
def _add_form(c: _Copy, node: int, operand: int, weight: float) -> None:
    start, count, offset = c.start[operand], c.count[operand], c.offset[operand]
    siblings = c.old.first[node + 1] - c.old.first[node] if c.old.code[node] == SUM else 1
    long = count > _SHORT and (c.shared[operand] or count > _DEEP * siblings > _DEEP)
    switches = c.integer[operand] or abs(weight) > _BIG_M
    apart = switches and _BIG_M < abs(weight * offset) < math.inf and _may_cancel(c, operand)
    apart |= not _may_multiply(c, weight, offset)
    for i in range(start, start + count * (c.exact and not long)):
        apart |= not _may_multiply(c, weight, c.factor[i])
    if apart:
        _add_term(c, node, _node(c, operand, offset, c.whole), weight)
        return
    if c.exact and sum_error(c.offset[node], weight * offset) != 0:
        _add_term(c, node, constant(c.new, weight * offset), 1.0)
    else:
        c.offset[node] += weight * offset
    if long:
        _add_term(c, node, _node(c, operand, 0.0, c.bare), weight)
    else:
        for i in range(start, start + count):
            _add_term(c, node, signed(c.term[i]), weight * c.factor[i])


@inline
def _may_cancel(c: _Copy, old: int) -> bool:
    """Whether some term of a form has the opposite sign to its constant."""
    for i in range(c.start[old], c.start[old] + c.count[old]):  # noqa: SIM110
        if c.factor[i] * c.offset[old] < 0:
            return True
    return False


@inline
def _finish(c: _Copy, node: int) -> None:
    """Put the terms in order, by Shell's sort, and drop those that cancel out."""
    start, end, terms = signed(c.start[node]), c.used, c.term
    gap = end - start
    while gap > 1:
        gap = gap // 3 + 1
        for i in range(start + gap, end):
            term, place = terms[i], i
            while place - gap >= start and terms[place - gap] > term:
                terms[place] = terms[place - gap]
                place -= gap
            terms[place] = term
    c.used = start
    for i in range(start, end):
        # A term that cancels out still counts if it can be undefined.
        if c.total[terms[i]] != 0 or _is_risky(c, signed(terms[i])):
            terms[c.used], c.factor[c.used] = terms[i], c.total[terms[i]]
            c.used += 1
    c.count[node] = c.used - start


@inline
def _is_risky(c: _Copy, node: int) -> bool:
    new = c.new.nodes
    while c.rated <= node:
        risky = may_fail(new, signed(c.rated))
        for edge in range(new.first[c.rated], new.first[c.rated + 1]):
            risky |= c.risky[new.operand[edge]] != 0 or not math.isfinite(new.weight[edge])
        c.risky[c.rated] = risky
        c.rated += 1
    return bool(c.risky[node])
