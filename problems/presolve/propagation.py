"""An interval for each node of a model, narrowed from the variables up and from the rows down.

This is HC4 (Benhamou, Goualard, Granvilliers and Puget 1999). Ends are rounded outwards, so no
feasible point is lost. Presolve and the prover both use it.
"""

from __future__ import annotations

from math import inf

import numpy as np

from problems.expressions.codes import CALL, CONST, JUMPING, LOOKUP, SELECT, SUM, VAR
from problems.expressions.dispatch import (
    Pair,
    add_down,
    add_up,
    divide_down,
    divide_up,
    image,
    multiply_down,
    multiply_up,
    operate,
    preimage,
)
from problems.expressions.nodes import Nodes, gives_integer, nodes_of, under_steps, whole_tables
from problems.expressions.rounding import EPSILON, LIBRARY_ERROR, UNDERFLOW
from problems.jit.kernels import Bytes, Floats, inline, kernel, routine, signed
from problems.jit.structs import Struct
from problems.presolve.model import SearchModel

_GAIN = 0.01  # another pass is made if some interval has shrunk by this share
_LONGEST_SCAN = 2000  # entries of a table. For a longer range, the whole table's ends are taken
# An end that passes an integer by no more than this still admits it, as rounded data may mean to.
_NEAR_INTEGER = 1e-6
_EXACT_INTEGERS = 2.0**53  # from this size on, floating point rounds even a sum of integers
_FINEST_STRIDE = 1e-6  # of a weight: a common divisor below this excludes nothing of use


class NodeIntervals(Struct):
    """A node's interval holds its value at every feasible point at which it is defined.

    Variable j is node j. A value is the exact one, except under a step, where it is the one that
    floating point gives.
    """

    graph: Nodes
    low: Floats
    high: Floats
    whole: Bytes  # whether the node is always an integer, and is computed without rounding
    vast: Bytes  # whether it is under a step, and so large that even an integer may be rounded
    under_step: Bytes
    root: Bytes  # whether it is the cost, a row or a variable
    needed: Bytes  # whether it must be defined, unlike a branch that may not be taken
    table_low: Floats
    table_high: Floats
    table_whole: Bytes
    # Ends that cross by no more than this share meet in one number. A proof leaves it at zero.
    leniency: float
    empty: bool  # no point is feasible
    culprit: int  # the node at which that showed
    shrunk: bool  # whether the pass in progress has gained enough for another
    # For each term of the sum in hand, the least and the most that the later ones add up to:
    later_low: Floats
    later_high: Floats

    def __init__(self, model: SearchModel, with_rows: bool = True) -> None:
        graph, rows, starts = model.graph, model.rows, model.graph.table_first[:-1]
        low, high = np.full(len(graph), -inf), np.full(len(graph), inf)
        whole, root, vast = np.zeros((3, len(graph)), np.uint8)
        low[: model.size], high[: model.size] = model.lower, model.upper
        whole[: model.size] = model.integer
        if with_rows:
            np.maximum.at(low, rows.node, rows.lower)
            np.minimum.at(high, rows.node, rows.upper)
            root[: model.size] = root[model.roots] = 1
        later = np.empty((2, np.diff(graph.first).max(initial=0) if with_rows else 0))
        super().__init__(
            graph=nodes_of(graph), low=low, high=high, whole=whole, root=root, needed=root.copy(),
            under_step=under_steps(graph, model.integer), vast=vast,
            table_low=np.minimum.reduceat(graph.entries, starts),
            table_high=np.maximum.reduceat(graph.entries, starts), table_whole=whole_tables(graph),
            later_low=later[0], later_high=later[1],
        )  # fmt: skip


@kernel
def propagate(r: NodeIntervals, passes: int) -> int:
    """Narrow the intervals in at most so many passes, and return how many were made."""
    r.empty = False
    for node in range(len(r.low)):
        r.needed[node] = r.root[node]
    for done in range(passes):
        r.shrunk = done == 0
        for node in range(len(r.low)):
            low, high = _enclosure(r, node)
            r.vast[node] = r.under_step[node] and _is_vast(r, node, low, high)
            if r.vast[node]:
                r.whole[node] = False
            _cut(r, node, low, high)
            if r.root[node] and r.graph.code[node] == SUM and not r.empty:
                _pass_to_terms(r, node)  # at once, so that a chain of rows takes one pass
        for node in range(len(r.low) - 1, -1, -1):
            if r.needed[node] and not r.empty:
                _pass_down(r, node)
        if r.empty or not r.shrunk:
            return done + 1
    return passes


@inline
def is_rounded(r: NodeIntervals, node: int) -> bool:
    """Whether the node's value includes the error of its floating-point operation."""
    return bool(r.under_step[node] and not r.whole[node])


@routine
def _is_vast(r: NodeIntervals, node: int, low: float, high: float) -> bool:
    """Whether an operation's result, or a sum on the way to it, can pass the exact integers.

    An infinite end does not count, or no integer without a bound would be known to be one.
    """
    graph, size = r.graph, 0.0
    if graph.first[node] == graph.first[node + 1]:
        return False
    if graph.code[node] != SUM:
        return bool(_finite_size(low, high) >= _EXACT_INTEGERS)
    for edge in range(graph.first[node], graph.first[node + 1]):
        term = graph.operand[edge]
        size += abs(graph.weight[edge]) * _finite_size(r.low[term], r.high[term])
    return bool(size >= _EXACT_INTEGERS)


@inline
def _finite_size(low: float, high: float) -> float:
    return max(abs(low) if low > -inf else 0.0, abs(high) if high < inf else 0.0)


@inline
def _refute(r: NodeIntervals, node: int) -> None:
    if r.needed[node] and not r.empty:
        r.empty, r.culprit = True, node


@routine
def _cut(r: NodeIntervals, node: int, low: float, high: float) -> None:
    """Intersect a node's interval with this one. An end that is NaN says nothing."""
    old_low, old_high = r.low[node], r.high[node]
    low = low if old_low < low < inf else old_low
    high = high if -inf < high < old_high else old_high
    if r.whole[node]:
        low, high = np.ceil(low - _NEAR_INTEGER), np.floor(high + _NEAR_INTEGER)
    if low > high:
        if low - high > r.leniency * max(1.0, min(abs(low), abs(high))) or r.whole[node]:
            _refute(r, node)
            return
        low = high = old_high if low > old_high else max(old_low, high)
    r.low[node], r.high[node] = low, high
    step = _GAIN * (high - low if high - low < inf else min(abs(low), abs(high)))
    r.shrunk |= low > old_low + step or high < old_high - step


@inline
def _widened(low: float, high: float, share: float) -> Pair:
    if not share:
        return low, high
    return low - share * abs(low) - UNDERFLOW, high + share * abs(high) + UNDERFLOW


@routine
def _term(r: NodeIntervals, edge: int, share: float) -> Pair:
    node, weight = r.graph.operand[edge], r.graph.weight[edge]
    low, high = (r.low[node], r.high[node]) if weight > 0 else (r.high[node], r.low[node])
    if abs(weight) == 1:
        return _widened(weight * low, weight * high, share)
    return _widened(multiply_down(weight, low), multiply_up(weight, high), share)


@inline
def _enclosure(r: NodeIntervals, node: int) -> Pair:
    graph = r.graph
    code, first, last = signed(graph.code[node]), graph.first[node], graph.first[node + 1]
    if code in (VAR, CALL):
        return -inf, inf
    r.whole[node] = gives_integer(graph, node, r.whole, r.table_whole)
    if code == CONST:
        return graph.datum[node], graph.datum[node]
    if code == SUM:
        return _enclose_sum(r, node)
    left, right = graph.operand[first], graph.operand[last - 1]
    a, b = (r.low[left], r.high[left]), (r.low[right], r.high[right])
    if code == SELECT:
        yes = r.low[graph.operand[first + 1]], r.high[graph.operand[first + 1]]
        if a[0] > 0 or a[1] < 0:
            return yes
        return b if a[0] == a[1] else (min(yes[0], b[0]), max(yes[1], b[1]))
    if code == LOOKUP:
        return _enclose_entries(r, int(graph.datum[node]), a[0], a[1])
    if a[0] == a[1] and b[0] == b[1]:
        value = operate(code, a[0], b[0])
        if value != value:
            _refute(r, node)
        elif abs(value) < inf and (JUMPING[code] or is_rounded(r, node)):
            return value, value
    return image(code, a, b)


@inline
def _enclose_sum(r: NodeIntervals, node: int) -> Pair:
    graph, low, high, value, fixed = r.graph, 0.0, 0.0, 0.0, is_rounded(r, node)
    for edge in range(graph.first[node], graph.first[node + 1]):
        least, most = _term(r, edge, 0.0)
        low, high = add_down(low, least), add_up(high, most)
        if fixed:
            term = graph.operand[edge]
            value, fixed = value + graph.weight[edge] * r.low[term], r.low[term] == r.high[term]
    return (value, value) if fixed and abs(value) < inf else (low, high)


@inline
def _enclose_entries(r: NodeIntervals, table: int, low: float, high: float) -> Pair:
    start = r.graph.table_first[table]
    length = r.graph.table_first[table + 1] - start
    first, last = int(min(max(low, 0.0), length)), int(max(min(high, length - 1.0), -1.0))
    if last - first > _LONGEST_SCAN or last - first == length - 1:
        return r.table_low[table], r.table_high[table]
    least, most = inf, -inf
    for entry in r.graph.entries[start + first : start + last + 1]:
        least, most = min(least, entry), max(most, entry)
    return least, most


@inline
def _pass_down(r: NodeIntervals, node: int) -> None:
    """Narrow a node's operands to the values that can give one in its own interval."""
    graph, low, high = r.graph, r.low[node], r.high[node]
    code, first, last = signed(graph.code[node]), graph.first[node], graph.first[node + 1]
    if first == last:
        return
    left, right = signed(graph.operand[first]), signed(graph.operand[last - 1])
    if code == SELECT:
        r.needed[left] = 1
        if r.low[left] > 0 or r.high[left] < 0 or r.low[left] == r.high[left]:
            taken = right if r.low[left] == r.high[left] == 0 else signed(graph.operand[first + 1])
            r.needed[taken] = 1
            _cut(r, taken, low, high)
        return
    for edge in range(first, last):
        r.needed[graph.operand[edge]] = 1
    if code == SUM:
        _pass_to_terms(r, node)
    elif code > CALL:
        result = _widened(low, high, LIBRARY_ERROR * is_rounded(r, node))
        a, b = (r.low[left], r.high[left]), (r.low[right], r.high[right])
        ends: tuple[float, ...] = preimage(code, result, a, b)  # type: ignore[call-arg]
        _cut(r, left, ends[0], ends[1])
        _cut(r, right, ends[2], ends[3])


@routine
def _pass_to_terms(r: NodeIntervals, node: int) -> None:
    """Taking a term out of the total would fail on huge ones, so the others are added up."""
    graph = r.graph
    first, last = signed(graph.first[node]), signed(graph.first[node + 1])
    share = (last - first + 2) * EPSILON * is_rounded(r, node)
    low, high = _widened(r.low[node], r.high[node], share)
    least = most = 0.0
    for edge in range(last - 1, first - 1, -1):
        r.later_low[edge - first], r.later_high[edge - first] = least, most
        a, b = _term(r, edge, share)
        least, most = add_down(least, a), add_up(most, b)
    if low <= least and most <= high:
        return
    if not share and _falls_between_steps(r, node):
        _refute(r, node)
    least = most = 0.0
    for edge in range(first, last):
        term, weight = signed(graph.operand[edge]), graph.weight[edge]
        near = add_down(low, -add_up(most, r.later_high[edge - first]))
        far = add_up(high, -add_down(least, r.later_low[edge - first]))
        a, b = _term(r, edge, share)
        if weight and (near > a or far < b):
            near, far = _widened(near, far, share)
            near, far = (near, far) if weight > 0 else (far, near)
            _cut(r, term, divide_down(near, weight), divide_up(far, weight))
            a, b = _term(r, edge, share)
        least, most = add_down(least, a), add_up(most, b)


@inline
def _falls_between_steps(r: NodeIntervals, node: int) -> bool:
    """Whether a sum's interval holds no multiple of the common divisor of its integer terms.

    That shows that `6*a + 10*b` is never 15, however wide the ranges of a and b are.
    """
    graph, low, high, stride = r.graph, r.low[node], r.high[node], 0.0
    for edge in range(graph.first[node], graph.first[node + 1]):
        term, size = graph.operand[edge], abs(graph.weight[edge])
        if r.whole[term] and r.low[term] < r.high[term]:
            finest = _FINEST_STRIDE * size
            while size:  # Euclid's algorithm, which is exact on floats
                stride, size = size, np.fmod(stride, size)
                if stride < finest:
                    return False
        else:
            least, most = _term(r, edge, 0.0)
            low, high = add_down(low, -most), add_up(high, -least)
        if high - low >= (stride or inf):
            return False
    if not stride:
        return False
    low, high = divide_down(low, stride) - _NEAR_INTEGER, divide_up(high, stride) + _NEAR_INTEGER
    return bool(np.ceil(low) > np.floor(high))
