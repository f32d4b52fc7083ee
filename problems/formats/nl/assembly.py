"""The kernel that builds the expression graph of a .nl file, with the same results as `Builder`.

An expression with a rare operator, a function call or an infinite number is left to `Builder`.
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
from problems.expressions.codes import CODES, MUL, POW, SUM
from problems.expressions.graph import Graph, IndexArray
from problems.formats.nl.items import Items
from problems.formats.nl.opcodes import EXCHANGED, OPCODES, PLAIN
from problems.jit.kernels import Bytes, Floats, Int32s, inline, kernel, routine, signed
from problems.jit.structs import Struct
from problems.limits import Limits

# Two markers that stand in place of a node. NUMBER marks a constant, and RARE marks a body that is
# left to `Builder`.
NUMBER, RARE = -1, -2

_ADD, _SUBTRACT, _MULTIPLY, _NEGATE, _ADD_ALL = 0, 1, 2, 16, 54
_OPCODES = range(max(OPCODES) + 1)
_CODES = np.array([CODES.get((PLAIN | EXCHANGED).get(opcode, ""), -1) for opcode in _OPCODES])
_EXCHANGED = np.array([opcode in EXCHANGED for opcode in _OPCODES])
_OPERATOR, _VARIABLE, _NUMBER = b"ovn"


class Bodies(NamedTuple):
    """Where each defined variable, constraint and objective lies in a scanned .nl file.

    The formula of each is called a body. It is an expression (a range of tokens) plus linear terms
    (a range of pairs of a variable and a coefficient). Both ranges index the arrays of `Items`, and
    either may be empty. In those arrays, the variable `variables + k` stands for body k, which must
    come earlier.
    """

    first_token: IndexArray
    end_token: IndexArray
    first_pair: IndexArray
    end_pair: IndexArray


class _Assembly(Struct):
    """The kernel's state: the graph being built, the file's items, and a stack of values."""

    arena: Arena
    kind: Bytes
    index: Int32s
    value: Floats
    variables: int
    # The stack starts with the value of each finished body, and the current body's operands lie on
    # top. Each value is `number * node`, or `number` alone where the node is NUMBER.
    node: Int32s
    number: Floats
    depth: int


def assemble(
    items: Items, bodies: Bodies, variables: int, defined: int, limits: Limits
) -> tuple[Graph, Int32s, Floats]:
    """Build one graph for the defined variables, constraints and objective of a .nl file.

    Return the graph, and a node and a weight for each of these formulas, whose value is `weight *
    node`. The first `defined` formulas may have any weight, or be constants, which have the marker
    NUMBER as their node. Each later formula has weight 1. A formula that the kernel cannot build,
    such as one with a function call, has the marker RARE as its node, and the caller must build it.
    """
    ranges = [np.asarray(column, np.int32) for column in bodies]
    lengths, count = ranges[1] - ranges[0] + ranges[3] - ranges[2], len(ranges[0])
    depth = count + lengths.max() + 1
    nodes, edges = int(items.are("on").sum()) + count + 16, 2 * (int(lengths.sum()) + count)
    while True:
        arena = Arena(variables, min(nodes, limits.nodes), edges)
        work = _Assembly(
            arena=arena, kind=items.kind, index=items.index, value=items.value,
            variables=variables, node=np.empty(depth, np.int32), number=np.empty(depth),
        )  # fmt: skip
        _assemble(work, defined, *ranges)
        if not arena.full:
            return arena.graph(), work.node[:count], work.number[:count]
        if arena.size >= variables + limits.nodes:
            raise limits.exceeded("nodes", "the expression graph has too many nodes")
        nodes, edges = 2 * nodes, 2 * edges


@kernel
def _assemble(
    state: _Assembly,
    defined: int,
    tokens: Int32s,
    token_ends: Int32s,
    pairs: Int32s,
    pair_ends: Int32s,
) -> None:
    """Build each defined variable, constraint and objective, and put formula k in stack slot k.

    The file's tokens are in prefix notation, and are read in reverse order. So an operator finds
    its operands on the stack, with the first operand on top.
    """
    for body in range(len(tokens)):
        state.depth, common = body, True
        for item in range(pair_ends[body] - 1, pairs[body] - 1, -1):
            # A zero coefficient only marks where the expression has a derivative.
            if common and state.value[item] != 0:
                common = _load(state, signed(state.index[item]))
                if common:
                    _scale(state, state.depth - 1, state.value[item])
        for item in range(token_ends[body] - 1, tokens[body] - 1, -1):
            common = common and _take(state, item)
        if common:
            _add(state, state.depth - body)
        if not common:
            state.node[body] = RARE
        elif body >= defined:
            _node(state, body)
        if state.arena.full:
            return


@inline
def _take(state: _Assembly, item: int) -> bool:
    """Process one token of an expression: push a number or a variable, or apply an operator.

    Return False if this kernel cannot build the expression, so that `Builder` must do it in Python.
    That is so for a function call, an infinite number, an operator that the kernel lacks, or a
    defined variable that it could not build.
    """
    kind, opcode, top = state.kind[item], signed(state.index[item]), state.depth - 1
    if kind == _VARIABLE:
        return _load(state, opcode)
    if kind == _NUMBER:
        state.node[state.depth], state.number[state.depth] = NUMBER, state.value[item]
        state.depth += 1
        return math.isfinite(state.value[item])
    if kind != _OPERATOR:
        return False
    arity = int(state.value[item])
    if opcode in (_NEGATE, _SUBTRACT):
        state.number[top + 1 - arity] *= -1
    if opcode in (_ADD, _SUBTRACT, _ADD_ALL):
        _add(state, arity)
    elif opcode == _MULTIPLY:
        _multiply(state, top - 1)
    elif _CODES[opcode] >= 0:
        first, last = (top - 1, top) if _EXCHANGED[opcode] else (top, top + 1 - arity)
        _apply(state, _CODES[opcode], first, last)
    else:
        return opcode == _NEGATE
    return True


@routine
def _load(state: _Assembly, variable: int) -> bool:
    """Push a variable of the problem, or the value of a defined variable, onto the stack.

    A defined variable is a shared subexpression of the .nl file, and has an index of at least
    `state.variables`. Return False if this kernel could not build that subexpression, which the
    node RARE marks. The expression that uses it must then be built in Python too.
    """
    body, top = variable - state.variables, state.depth
    state.node[top], state.number[top] = (
        (state.node[body], state.number[body]) if body >= 0 else (variable, 1.0)
    )
    state.depth += 1
    return bool(state.node[top] != RARE)


@routine
def _node(state: _Assembly, slot: int) -> int:
    """Return a graph node that equals the stack value in `slot`, and store it there with weight 1.

    A stack value is a constant or a weight times a node. A constant, or a weight other than 1,
    needs a further node.
    """
    if state.node[slot] == NUMBER:
        state.node[slot] = constant(state.arena, state.number[slot])
    elif state.number[slot] != 1:
        push(state.arena, signed(state.node[slot]), state.number[slot])
        state.node[slot] = close(state.arena, SUM, 0.0)
    state.number[slot] = 1.0
    return signed(state.node[slot])


@routine
def _add(state: _Assembly, count: int) -> None:
    """Replace the top `count` values of the stack with their sum."""
    bottom, total, terms, last = state.depth - count, 0.0, 0, 0
    for slot in range(state.depth - 1, bottom - 1, -1):
        if state.node[slot] == NUMBER:
            total += state.number[slot]
        else:
            terms, last = terms + 1, slot
    if not terms:
        state.node[bottom], state.number[bottom] = (
            NUMBER,
            total if math.isfinite(total) else math.nan,
        )
    else:
        for slot in range(bottom, state.depth):
            if state.node[slot] == NUMBER and state.number[slot] != 0:
                _node(state, slot)
                terms += 1
        if terms == 1:
            state.node[bottom], state.number[bottom] = state.node[last], state.number[last]
        else:
            for slot in range(state.depth - 1, bottom - 1, -1):
                if state.node[slot] != NUMBER:
                    push(state.arena, signed(state.node[slot]), state.number[slot])
            state.node[bottom], state.number[bottom] = close(state.arena, SUM, 0.0), 1.0
    state.depth = bottom + 1


@routine
def _scale(state: _Assembly, slot: int, factor: float) -> None:
    """Multiply the stack value in `slot` by a constant."""
    if state.node[slot] == NUMBER or factor != factor:
        product = state.number[slot] * factor
        state.node[slot], state.number[slot] = (
            NUMBER,
            product if math.isfinite(product) else math.nan,
        )
        return
    # Merging the two factors would round differently from multiplying by each in turn.
    if abs(state.number[slot]) != 1 and abs(factor) != 1:
        _node(state, slot)
    state.number[slot] *= factor


@inline
def _multiply(state: _Assembly, low: int) -> None:
    """Replace the top two values of the stack, in slots `low` and `low + 1`, with their product."""
    high = state.depth = low + 1
    if state.node[low] == NUMBER:
        factor, state.node[low], state.number[low] = (
            state.number[low],
            state.node[high],
            state.number[high],
        )
        _scale(state, low, factor)
    elif state.node[high] == NUMBER:
        _scale(state, low, state.number[high])
    else:
        left = signed(state.node[high]) if abs(state.number[high]) == 1 else _node(state, high)
        right = signed(state.node[low]) if abs(state.number[low]) == 1 else _node(state, low)
        state.node[low] = binary(state.arena, signed(MUL), min(left, right), max(left, right))
        state.number[low] *= state.number[high]


@inline
def _apply(state: _Assembly, code: int, first: int, last: int) -> None:
    """Replace the operands in slots `first` and `last` with the result of the operator `code`.

    For a unary operator, the two slots are the same.
    """
    node, number = NUMBER, 1.0
    if state.node[first] == NUMBER and state.node[last] == NUMBER:
        known = (
            state.number[first] == state.number[first] and state.number[last] == state.number[last]
        )
        number = folded(code, state.number[first], state.number[last]) if known else math.nan
    elif first == last:
        node = unary(state.arena, code, _node(state, first))
    elif code == POW and state.node[last] == NUMBER and is_small_power(state.number[last]):
        node = small_power(state.arena, _node(state, first), state.number[last])
    else:
        node = binary(state.arena, code, _node(state, first), _node(state, last))
    state.depth = min(first, last) + 1
    state.node[state.depth - 1], state.number[state.depth - 1] = node, number
