"""Copy a graph with nodes replaced, sums flattened, and constant factors moved into weights.

Each old node gets a "form": a constant plus a weighted sum of new nodes. A form becomes a new node
only where something other than a sum needs it.

Flattening changes the order of the arithmetic, and so its rounding. A node whose rounding can
decide a jump (see `under_steps`) therefore also gets a literal copy, which the discontinuous
operator uses in place of the form.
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
from problems.expressions.graph import Flags, Graph, IndexArray
from problems.expressions.nodes import (
    Nodes,
    edge_taken,
    gives_integer,
    integer_tables,
    may_fail,
    nodes_of,
)
from problems.expressions.rounding import UNDERFLOW
from problems.jit.kernels import Bytes, Floats, Int32s, inline, kernel, routine, signed
from problems.jit.staggering import staggered
from problems.jit.structs import Struct

_SHORT = 4  # a shared sum of more terms stays one node, so that flattening cannot blow up
# A sum that is this many times longer than the sum that uses it also stays one node. Otherwise a
# chain of sums would copy its terms again at each link.
_DEEP = 64
# Expanding `M * (1 - y)` moves M into the row's side. For an M above this size, that would cause a
# rounding error of over 1e-10 in the side, so `1 - y` stays one node.
_BIG_M = 2e6


class Rules(NamedTuple):
    """The facts and the option that limit how `flatten` may change the arithmetic."""

    integer: Flags  # for each variable
    literal: Flags  # for each node, whether a step depends on its rounding
    huge: Flags  # for each node, whether it is so large that even an integer may be rounded
    exact: bool  # nothing is flattened unless the new weights and constants are exact


class _Copy(Struct):
    """The working state of `flatten`."""

    old: Nodes
    new: Arena
    exact: bool
    place: Int32s  # each variable's index in the new graph
    integer_variable: Bytes
    integer_table: Bytes
    # For each old node:
    replacement: Int32s  # the old node that replaces it, or -1
    shared: Bytes  # whether it is used as an operand more than once
    literal: Bytes
    huge: Bytes
    integer: Bytes  # whether its value is always an integer
    offset: Floats  # the constant of its form
    start: Int32s  # the index in `term` of its form's first term
    count: Int32s  # the number of its form's terms; -1 until the node is in `order`
    form_node: Int32s  # its form as a new node, or -1
    bare: Int32s  # its form without the constant as a new node, or -1
    verbatim: Int32s  # its literal copy, or -1
    # The terms of all forms. The terms of each form are sorted.
    term: Int32s
    factor: Floats
    used: int  # the number of terms stored so far
    # For each new node:
    total: Floats  # its weight in the sum that is being flattened
    met: Int32s  # 1 plus the last old node whose form had it as a term
    risky: Bytes  # whether it may be undefined
    rated: int  # the number of new nodes for which `risky` has been computed
    order: Int32s  # the old nodes, in the order in which they get their forms
    # The stack of the depth-first search: the path from a root, and each path node's next edge.
    path: Int32s
    cursor: Int32s


_UNSET = ("count", "form_node", "bare", "verbatim")


def flatten(
    graph: Graph,
    replacement: IndexArray,
    kept: IndexArray,
    roots: IndexArray,
    bare: range,
    rules: Rules,
) -> tuple[Graph, Int32s, Floats]:
    """Return the flattened graph, the new node of each root, and each root's removed constant.

    `replacement` gives, for each node, the node that replaces it, or -1. `kept` lists the variables
    of the new graph. Only the roots whose positions are in the range `bare` have their constants
    removed.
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
            exact=rules.exact, literal=rules.literal, huge=rules.huge,
            integer_variable=rules.integer,
            integer_table=integer_tables(graph), integer=np.zeros(count, np.uint8),
            offset=staggered(count, float), total=staggered(size, float),
            met=staggered(size, np.int32), risky=np.zeros(size, np.uint8),
            term=np.empty(terms, np.int32), factor=np.empty(terms),
            **{name: staggered(count, np.int32, -1) for name in _UNSET},
            **{name: staggered(count, np.int32) for name in ("start", "order", "path", "cursor")},
        )  # fmt: skip
        _copy(copy, nodes, offsets, bare.start, bare.stop)
        if not arena.full:
            return arena.graph(), nodes, offsets
        room, nodes[:] = 2 * room, roots


@kernel
def _copy(state: _Copy, roots: Int32s, offsets: Floats, first_bare: int, end_bare: int) -> None:
    """Build a simplified copy of the graph, and overwrite `roots` with the new nodes.

    For `first_bare <= i < end_bare`, a finite constant term of root `i` is moved to `offsets[i]`,
    and one that is not finite makes the root NaN. Stop early if the new graph has no more room.
    """
    old = state.old
    for turn in range(_sort(state, roots)):
        node = signed(state.order[turn])
        code, first, last = signed(old.code[node]), old.first[node], old.first[node + 1]
        other = state.replacement[node]
        if other >= 0:
            state.offset[node], state.start[node] = state.offset[other], state.start[other]
            state.count[node], state.integer[node] = state.count[other], state.integer[other]
            continue
        state.offset[node], state.start[node] = 0.0, state.used
        if code == VAR:
            state.integer[node] = state.integer_variable[int(old.datum[node])]
        else:
            integer = gives_integer(old, node, state.integer, state.integer_table)
            state.integer[node] = integer and not state.huge[node]
        if state.literal[node] and not state.integer[node] and code in (SUM, MUL, DIV, POW, SELECT):
            state.verbatim[node] = _copy_literally(state, node)
        if code == CONST:
            state.offset[node] = old.datum[node]
        elif code == VAR:
            _add_term(state, node, signed(state.place[int(old.datum[node])]), 1.0)
        elif code == SUM:
            for edge in range(first, last):
                _add_form(state, node, signed(old.operand[edge]), old.weight[edge])
        elif code == CALL or not _simplify(state, node, code):
            _add_term(state, node, _atom(state, node), 1.0)
        _finish(state, node)
        if state.new.full:
            return
    for i in range(len(roots)):
        root, bare = signed(roots[i]), first_bare <= i < end_bare
        if bare and not math.isfinite(state.offset[root]):
            roots[i] = constant(state.new, math.nan)
        else:
            offsets[i] = state.offset[root] if bare else 0.0
            roots[i] = _node(
                state,
                root,
                state.offset[root] - offsets[i],
                state.bare if bare else state.form_node,
            )


@routine
def _sort(state: _Copy, roots: Int32s) -> int:
    """Write the needed nodes to `order`, each after its operands, and return their number.

    A depth-first search is needed, because a replacement may have a higher index than the users of
    the node that it replaces.
    """
    old, size = state.old, 0
    for root in roots:
        state.path[0], state.cursor[0], depth = root, old.first[root], 0
        while depth >= 0 and state.count[root] < 0:
            node, edge = state.path[depth], signed(state.cursor[depth])
            other = state.replacement[node]
            if other < 0:
                while edge < old.first[node + 1] and state.count[old.operand[edge]] >= 0:
                    edge += 1
                other = old.operand[edge] if edge < old.first[node + 1] else -1
            if other < 0 or state.count[other] >= 0:
                state.order[size], state.count[node] = node, 0
                size, depth = size + 1, depth - 1
            else:
                state.cursor[depth], depth = edge, depth + 1
                state.path[depth], state.cursor[depth] = other, old.first[other]
    return size


@routine
def _node(state: _Copy, old: int, offset: float, made: Int32s) -> int:
    """Return a new node for the weighted terms of the flattened node `old`, plus `offset`.

    The node's own constant is not included. The result is cached in `made`.
    """
    if made[old] < 0:
        start, count = state.start[old], state.count[old]
        if count == 0:
            made[old] = constant(state.new, offset)
        elif count == 1 and offset == 0 and state.factor[start] == 1:
            made[old] = state.term[start]
        else:
            one = constant(state.new, 1.0) if offset != 0 else 0
            for i in range(start, start + count):
                push(state.new, signed(state.term[i]), state.factor[i])
            if offset != 0:
                push(state.new, one, offset)
            made[old] = close(state.new, SUM, 0.0)
    return signed(made[old])


@routine
def _operand(state: _Copy, old: int) -> int:
    """Return the new node that an operator uses in place of the node `old`."""
    return (
        signed(state.verbatim[old])
        if state.verbatim[old] >= 0
        else _node(state, old, state.offset[old], state.form_node)
    )


@inline
def _known(state: _Copy, old: int) -> tuple[bool, float]:
    """Return whether an old node has become a constant, and if so its value."""
    copy = state.verbatim[old]
    if copy >= 0:
        return bool(state.new.nodes.code[copy] == CONST), state.new.nodes.datum[copy]
    return bool(state.count[old] == 0), state.offset[old]


@routine
def _copy_literally(state: _Copy, node: int) -> int:
    """Return a new node that rounds exactly as the old node does. Constants are folded in order."""
    old = state.old
    code, first, last = signed(old.code[node]), old.first[node], old.first[node + 1]
    constant_so_far, value = _known(state, signed(old.operand[first]))
    if code == SELECT and constant_so_far and value == value:
        return _operand(state, signed(old.operand[edge_taken(first, last, value)]))
    total = 0.0
    for edge in range(first, last):
        is_known, latest = _known(state, signed(old.operand[edge]))
        constant_so_far, total = constant_so_far and is_known, total + old.weight[edge] * latest
    if not constant_so_far or code == SELECT:
        return _atom(state, node)
    return constant(state.new, total if code == SUM else folded(code, value, latest))


@routine
def _simplify(state: _Copy, node: int, code: int) -> bool:
    """Try to write the node as a constant plus a weighted sum of new nodes, and return True if so.

    This works for products, and for some operations with constant operands, such as a division by a
    constant. Otherwise nothing is recorded, and the result is False.
    """
    first, last = state.old.first[node], state.old.first[node + 1]
    a, b = signed(state.old.operand[first]), signed(state.old.operand[last - 1])
    (a_known, value), (b_known, other) = _known(state, a), _known(state, b)
    if code == MUL and (a_known or b_known):
        _add_form(state, node, b if a_known else a, value if a_known else other)
    elif code == MUL:
        _add_product(state, node, a, b)
    elif a_known and value != value:
        state.offset[node] = value
    elif a_known and code == SELECT:
        _add_form(state, node, signed(state.old.operand[edge_taken(first, last, value)]), 1.0)
    elif a_known and code == LOOKUP:
        table = int(state.old.datum[node])
        place = state.old.table_first[table] + value
        inside = value >= 0 and place < state.old.table_first[table + 1]
        state.offset[node] = state.old.entries[int(place)] if inside else math.nan
    elif a_known and b_known and not state.exact:
        state.offset[node] = folded(code, value, other)
    elif b_known and code == DIV and other != 0 and _may_multiply(state, 1 / other, other):
        _add_form(state, node, a, 1 / other)
    elif b_known and code == POW and is_small_power(other):
        _add_term(state, node, small_power(state.new, _operand(state, a), other), 1.0)
    else:
        return False
    return True


@inline
def _may_multiply(state: _Copy, a: float, b: float) -> bool:
    """Return whether `a * b` may be folded. In exact mode, the product must not be rounded."""
    if not state.exact or a == 0 or b == 0:
        return True
    return product_error(a, b) == 0 and abs(a * b) > UNDERFLOW


@routine
def _add_product(state: _Copy, node: int, a: int, b: int) -> None:
    """Add `a * b` to the weighted sum that is being built for `node`.

    Constant factors of the operands move into the term's weight: `(2*x) * (3*y)` gives `6 * (x*y)`.
    """
    left_weight, right_weight = _lone_weight(state, a), _lone_weight(state, b)
    if not _may_multiply(state, left_weight, right_weight):
        right_weight = 1.0
    left, right = _without_weight(state, a, left_weight), _without_weight(state, b, right_weight)
    if a == b and left != right:
        left, left_weight = right, 1.0
    if left == right:
        product = unary(state.new, signed(SQUARE), left)
    else:
        product = binary(state.new, signed(MUL), min(left, right), max(left, right))
    _add_term(state, node, product, left_weight * right_weight)


@inline
def _lone_weight(state: _Copy, old: int) -> float:
    """Return w if the node `old` was flattened to a single term with weight w, and otherwise 1."""
    return (
        state.factor[state.start[old]] if state.count[old] == 1 and state.offset[old] == 0 else 1.0
    )


@routine
def _without_weight(state: _Copy, old: int, weight: float) -> int:
    return (
        _node(state, old, state.offset[old], state.form_node)
        if weight == 1
        else signed(state.term[state.start[old]])
    )


@routine
def _atom(state: _Copy, node: int) -> int:
    """Return a new node that applies the old node's operation to the new operands."""
    old = state.old
    for edge in range(old.first[node], old.first[node + 1]):
        _operand(state, signed(old.operand[edge]))  # may create a node, so it must precede any push
    for edge in range(old.first[node], old.first[node + 1]):
        push(state.new, _operand(state, signed(old.operand[edge])), old.weight[edge])
    return close(state.new, old.code[node], old.datum[node])


@routine
def _add_term(state: _Copy, node: int, term: int, weight: float) -> None:
    """Add `weight * term` to the weighted sum that is being built for the old node `node`.

    `term` is a node of the new graph.
    """
    while state.exact and state.met[term] == node + 1 and sum_error(state.total[term], weight) != 0:
        push(state.new, term, weight)  # the weights' sum would be rounded, so make a node
        term, weight = close(state.new, SUM, 0.0), 1.0
        if state.new.full:
            return
    if state.met[term] == node + 1:
        state.total[term] += weight
    elif state.used == len(state.term):
        state.new.full = True
    else:
        state.met[term], state.total[term], state.term[state.used] = node + 1, weight, term
        state.used += 1


@routine
def _add_form(state: _Copy, node: int, operand: int, weight: float) -> None:
    """Add `weight * operand` to the weighted sum that is being built for `node`.

    Both are nodes of the old graph. The operand is expanded into its own terms and constant, unless
    that would copy a long sum or cause harmful rounding.
    """
    start, count, offset = state.start[operand], state.count[operand], state.offset[operand]
    siblings = (
        state.old.first[node + 1] - state.old.first[node] if state.old.code[node] == SUM else 1
    )
    long = count > _SHORT and (state.shared[operand] or count > _DEEP * siblings > _DEEP)
    switches = state.integer[operand] or abs(weight) > _BIG_M
    apart = switches and _BIG_M < abs(weight * offset) < math.inf and _may_cancel(state, operand)
    apart |= not _may_multiply(state, weight, offset)
    for i in range(start, start + count * (state.exact and not long)):
        apart |= not _may_multiply(state, weight, state.factor[i])
    if apart:
        _add_term(state, node, _node(state, operand, offset, state.form_node), weight)
        return
    if state.exact and sum_error(state.offset[node], weight * offset) != 0:
        _add_term(state, node, constant(state.new, weight * offset), 1.0)
    else:
        state.offset[node] += weight * offset
    if long:
        _add_term(state, node, _node(state, operand, 0.0, state.bare), weight)
    else:
        for i in range(start, start + count):
            _add_term(state, node, signed(state.term[i]), weight * state.factor[i])


@inline
def _may_cancel(state: _Copy, old: int) -> bool:
    """Return whether a flattened node has a weight of the opposite sign to its constant.

    An example is `1 - y`.
    """
    for i in range(state.start[old], state.start[old] + state.count[old]):  # noqa: SIM110
        if state.factor[i] * state.offset[old] < 0:
            return True
    return False


@inline
def _finish(state: _Copy, node: int) -> None:
    """Complete the weighted sum that was built for `node`: sort its terms, and drop zero ones.

    The sort is Shell's sort. A term whose weight is zero is kept if it may be undefined.
    """
    start, end, terms = signed(state.start[node]), state.used, state.term
    gap = end - start
    while gap > 1:
        gap = gap // 3 + 1
        for i in range(start + gap, end):
            term, place = terms[i], i
            while place - gap >= start and terms[place - gap] > term:
                terms[place] = terms[place - gap]
                place -= gap
            terms[place] = term
    state.used = start
    for i in range(start, end):
        # A term that cancels out still counts if it can be undefined.
        if state.total[terms[i]] != 0 or _is_risky(state, signed(terms[i])):
            terms[state.used], state.factor[state.used] = terms[i], state.total[terms[i]]
            state.used += 1
    state.count[node] = state.used - start


@inline
def _is_risky(state: _Copy, node: int) -> bool:
    """Return whether a node of the new graph may be undefined."""
    new = state.new.nodes
    while state.rated <= node:
        risky = may_fail(new, signed(state.rated))
        for edge in range(new.first[state.rated], new.first[state.rated + 1]):
            risky |= state.risky[new.operand[edge]] != 0 or not math.isfinite(new.weight[edge])
        state.risky[state.rated] = risky
        state.rated += 1
    return bool(state.risky[node])
