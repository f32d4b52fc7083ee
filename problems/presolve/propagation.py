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
from problems.expressions.nodes import (
    Nodes,
    edges_taken,
    gives_integer,
    integer_tables,
    nodes_of,
    under_steps,
)
from problems.expressions.rounding import EPSILON, LIBRARY_ERROR, UNDERFLOW
from problems.jit.kernels import Bytes, Floats, inline, kernel, routine, signed
from problems.jit.structs import Struct
from problems.presolve.model import SearchModel

_GAIN = 0.01  # another pass is made if some interval has shrunk by this fraction
_LONGEST_SCAN = 2000  # a look-up over more entries than this uses the range of the whole table
# A bound that excludes an integer by at most this much still admits it, to allow for rounded data.
_NEAR_INTEGER = 1e-6
_EXACT_INTEGERS = 2.0**53  # from this size on, floating point rounds even a sum of integers
_FINEST_STRIDE = 1e-6  # a common divisor below this fraction of a weight is too small to be useful


class NodeIntervals(Struct):
    """An interval for each node of a model, with the working state of `propagate`.

    A node's interval holds its value at every feasible point at which the node is defined. This
    means the exact value, except for a node under a step (see `under_steps`), where it means the
    floating-point value. Variable j is node j.
    """

    graph: Nodes
    low: Floats
    high: Floats
    integer: Bytes  # whether the node is always an integer, and is computed without rounding
    huge: Bytes  # whether it is under a step, and so large that even an integer may be rounded
    under_step: Bytes
    root: Bytes  # whether it is the cost, a row or a variable
    needed: Bytes  # whether it must be defined, unlike a branch that may not be taken
    table_low: Floats
    table_high: Floats
    integer_table: Bytes
    # Ends that cross by at most this relative amount are merged into one value. Proofs use zero.
    leniency: float
    empty: bool  # whether propagation has shown that no point is feasible
    culprit: int  # the node whose interval became empty
    shrunk: bool  # whether the current pass has narrowed enough to justify another pass
    # For each term of the current sum, the lower and upper bound on the total of the later terms:
    later_low: Floats
    later_high: Floats

    def __init__(self, model: SearchModel, with_rows: bool = True) -> None:
        graph, rows, starts = model.graph, model.rows, model.graph.table_first[:-1]
        low, high = np.full(len(graph), -inf), np.full(len(graph), inf)
        integer, root, huge = np.zeros((3, len(graph)), np.uint8)
        low[: model.size], high[: model.size] = model.lower, model.upper
        integer[: model.size] = model.integer
        if with_rows:
            np.maximum.at(low, rows.node, rows.lower)
            np.minimum.at(high, rows.node, rows.upper)
            root[: model.size] = root[model.roots] = 1
        later = np.empty((2, np.diff(graph.first).max(initial=0) if with_rows else 0))
        super().__init__(
            graph=nodes_of(graph), low=low, high=high, integer=integer, root=root,
            needed=root.copy(), under_step=under_steps(graph, model.integer), huge=huge,
            table_low=np.minimum.reduceat(graph.entries, starts),
            table_high=np.maximum.reduceat(graph.entries, starts),
            integer_table=integer_tables(graph), later_low=later[0], later_high=later[1],
        )  # fmt: skip


@kernel
def propagate(intervals: NodeIntervals, passes: int) -> int:
    """Narrow the intervals in at most `passes` passes, and return the number of passes made."""
    intervals.empty = False
    for node in range(len(intervals.low)):
        intervals.needed[node] = intervals.root[node]
    for done in range(passes):
        intervals.shrunk = done == 0
        for node in range(len(intervals.low)):
            low, high = _enclosure(intervals, node)
            intervals.huge[node] = intervals.under_step[node] and _is_huge(
                intervals, node, low, high
            )
            if intervals.huge[node]:
                intervals.integer[node] = False
            _cut(intervals, node, low, high)
            if intervals.root[node] and intervals.graph.code[node] == SUM and not intervals.empty:
                _pass_to_terms(intervals, node)  # now, so that a chain of rows takes one pass
        for node in range(len(intervals.low) - 1, -1, -1):
            if intervals.needed[node] and not intervals.empty:
                _pass_down(intervals, node)
        if intervals.empty or not intervals.shrunk:
            return done + 1
    return passes


@inline
def is_rounded(intervals: NodeIntervals, node: int) -> bool:
    """Return whether the node's value includes the error of its floating-point operation."""
    return bool(intervals.under_step[node] and not intervals.integer[node])


@routine
def _is_huge(intervals: NodeIntervals, node: int, low: float, high: float) -> bool:
    """Return whether a result or a partial sum can be too large for exact integer arithmetic.

    Infinite ends are ignored. Otherwise no unbounded integer expression would count as an integer.
    """
    graph, size = intervals.graph, 0.0
    if graph.first[node] == graph.first[node + 1]:
        return False
    if graph.code[node] != SUM:
        return bool(_finite_size(low, high) >= _EXACT_INTEGERS)
    for edge in range(graph.first[node], graph.first[node + 1]):
        term = graph.operand[edge]
        size += abs(graph.weight[edge]) * _finite_size(intervals.low[term], intervals.high[term])
    return bool(size >= _EXACT_INTEGERS)


@inline
def _finite_size(low: float, high: float) -> float:
    return max(abs(low) if low > -inf else 0.0, abs(high) if high < inf else 0.0)


@inline
def _refute(intervals: NodeIntervals, node: int) -> None:
    """Record that the node has no possible value, which may prove the model infeasible.

    It does so only if the node must be defined at every feasible point. Otherwise nothing changes.
    """
    if intervals.needed[node] and not intervals.empty:
        intervals.empty, intervals.culprit = True, node


@routine
def _cut(intervals: NodeIntervals, node: int, low: float, high: float) -> None:
    """Intersect the node's interval with `[low, high]`. An end that is NaN is ignored."""
    old_low, old_high = intervals.low[node], intervals.high[node]
    low = low if old_low < low < inf else old_low
    high = high if -inf < high < old_high else old_high
    if intervals.integer[node]:
        low, high = np.ceil(low - _NEAR_INTEGER), np.floor(high + _NEAR_INTEGER)
    if low > high:
        if (
            low - high > intervals.leniency * max(1.0, min(abs(low), abs(high)))
            or intervals.integer[node]
        ):
            _refute(intervals, node)
            return
        low = high = old_high if low > old_high else max(old_low, high)
    intervals.low[node], intervals.high[node] = low, high
    step = _GAIN * (high - low if high - low < inf else min(abs(low), abs(high)))
    intervals.shrunk |= low > old_low + step or high < old_high - step


@inline
def _widened(low: float, high: float, share: float) -> Pair:
    if not share:
        return low, high
    return low - share * abs(low) - UNDERFLOW, high + share * abs(high) + UNDERFLOW


@routine
def _term(intervals: NodeIntervals, edge: int, share: float) -> Pair:
    """Return the interval of one weighted term of a sum, widened by the relative error `share`."""
    node, weight = intervals.graph.operand[edge], intervals.graph.weight[edge]
    low, high = (
        (intervals.low[node], intervals.high[node])
        if weight > 0
        else (intervals.high[node], intervals.low[node])
    )
    if abs(weight) == 1:
        return _widened(weight * low, weight * high, share)
    return _widened(multiply_down(weight, low), multiply_up(weight, high), share)


@inline
def _enclosure(intervals: NodeIntervals, node: int) -> Pair:
    """Return the node's interval as computed from the intervals of its operands."""
    graph = intervals.graph
    code, first, last = signed(graph.code[node]), graph.first[node], graph.first[node + 1]
    if code in (VAR, CALL):
        return -inf, inf
    intervals.integer[node] = gives_integer(graph, node, intervals.integer, intervals.integer_table)
    if code == CONST:
        if graph.datum[node] != graph.datum[node]:
            _refute(intervals, node)
        return graph.datum[node], graph.datum[node]
    if code == SUM:
        return _enclose_sum(intervals, node)
    left, right = graph.operand[first], graph.operand[last - 1]
    a, b = (
        (intervals.low[left], intervals.high[left]),
        (intervals.low[right], intervals.high[right]),
    )
    if code == SELECT:
        begin, end = edges_taken(first, last, a[0], a[1])
        low, high = inf, -inf
        for branch in graph.operand[begin : end + 1]:
            low, high = min(low, intervals.low[branch]), max(high, intervals.high[branch])
        return low, high
    if code == LOOKUP:
        return _enclose_entries(intervals, int(graph.datum[node]), a[0], a[1])
    if a[0] == a[1] and b[0] == b[1]:
        value = operate(code, a[0], b[0])
        if value != value:
            _refute(intervals, node)
        elif abs(value) < inf and (JUMPING[code] or is_rounded(intervals, node)):
            return value, value
    return image(code, a, b)


@inline
def _enclose_sum(intervals: NodeIntervals, node: int) -> Pair:
    graph, low, high, value, fixed = intervals.graph, 0.0, 0.0, 0.0, is_rounded(intervals, node)
    for edge in range(graph.first[node], graph.first[node + 1]):
        least, most = _term(intervals, edge, 0.0)
        low, high = add_down(low, least), add_up(high, most)
        if fixed:
            term = graph.operand[edge]
            value, fixed = (
                value + graph.weight[edge] * intervals.low[term],
                intervals.low[term] == intervals.high[term],
            )
    return (value, value) if fixed and abs(value) < inf else (low, high)


@inline
def _enclose_entries(intervals: NodeIntervals, table: int, low: float, high: float) -> Pair:
    start = intervals.graph.table_first[table]
    length = intervals.graph.table_first[table + 1] - start
    first, last = int(min(max(low, 0.0), length)), int(max(min(high, length - 1.0), -1.0))
    if last - first > _LONGEST_SCAN or last - first == length - 1:
        return intervals.table_low[table], intervals.table_high[table]
    least, most = inf, -inf
    for entry in intervals.graph.entries[start + first : start + last + 1]:
        least, most = min(least, entry), max(most, entry)
    return least, most


@inline
def _pass_down(intervals: NodeIntervals, node: int) -> None:
    """Narrow the node's operands to the values that can give a result in the node's interval."""
    graph, low, high = intervals.graph, intervals.low[node], intervals.high[node]
    code, first, last = signed(graph.code[node]), graph.first[node], graph.first[node + 1]
    if first == last:
        return
    left, right = signed(graph.operand[first]), signed(graph.operand[last - 1])
    if code == SELECT:
        intervals.needed[left] = 1
        begin, end = edges_taken(first, last, intervals.low[left], intervals.high[left])
        if begin == end:
            taken = signed(graph.operand[begin])
            intervals.needed[taken] = 1
            _cut(intervals, taken, low, high)
        return
    for edge in range(first, last):
        intervals.needed[graph.operand[edge]] = 1
    if code == SUM:
        _pass_to_terms(intervals, node)
    elif code > CALL:
        result = _widened(low, high, LIBRARY_ERROR * is_rounded(intervals, node))
        a, b = (
            (intervals.low[left], intervals.high[left]),
            (intervals.low[right], intervals.high[right]),
        )
        ends: tuple[float, ...] = preimage(code, result, a, b)  # type: ignore[call-arg]
        _cut(intervals, left, ends[0], ends[1])
        _cut(intervals, right, ends[2], ends[3])


@routine
def _pass_to_terms(intervals: NodeIntervals, node: int) -> None:
    """Narrow each term of a sum, using the intervals of the sum and of the other terms.

    The other terms are added up for each term. Subtracting the term from the total instead would
    fail when the term is huge.
    """
    graph = intervals.graph
    first, last = signed(graph.first[node]), signed(graph.first[node + 1])
    share = (last - first + 2) * EPSILON * is_rounded(intervals, node)
    low, high = _widened(intervals.low[node], intervals.high[node], share)
    least = most = 0.0
    for edge in range(last - 1, first - 1, -1):
        intervals.later_low[edge - first], intervals.later_high[edge - first] = least, most
        a, b = _term(intervals, edge, share)
        least, most = add_down(least, a), add_up(most, b)
    if low <= least and most <= high:
        return
    if not share and _falls_between_steps(intervals, node):
        _refute(intervals, node)
    least = most = 0.0
    for edge in range(first, last):
        term, weight = signed(graph.operand[edge]), graph.weight[edge]
        near = add_down(low, -add_up(most, intervals.later_high[edge - first]))
        far = add_up(high, -add_down(least, intervals.later_low[edge - first]))
        a, b = _term(intervals, edge, share)
        if weight and (near > a or far < b):
            near, far = _widened(near, far, share)
            near, far = (near, far) if weight > 0 else (far, near)
            _cut(intervals, term, divide_down(near, weight), divide_up(far, weight))
            a, b = _term(intervals, edge, share)
        least, most = add_down(least, a), add_up(most, b)


@inline
def _falls_between_steps(intervals: NodeIntervals, node: int) -> bool:
    """Return whether a sum's interval has no multiple of its integer terms' common divisor.

    This shows, for example, that `6*a + 10*b` is never 15, however wide the ranges of a and b are.
    """
    graph, low, high, stride = intervals.graph, intervals.low[node], intervals.high[node], 0.0
    for edge in range(graph.first[node], graph.first[node + 1]):
        term, size = graph.operand[edge], abs(graph.weight[edge])
        if intervals.integer[term] and intervals.low[term] < intervals.high[term]:
            finest = _FINEST_STRIDE * size
            while size:  # Euclid's algorithm, which is exact on floats
                stride, size = size, np.fmod(stride, size)
                if stride < finest:
                    return False
        else:
            least, most = _term(intervals, edge, 0.0)
            low, high = add_down(low, -most), add_up(high, -least)
        if high - low >= (stride or inf):
            return False
    if not stride:
        return False
    low, high = divide_down(low, stride) - _NEAR_INTEGER, divide_up(high, stride) + _NEAR_INTEGER
    return bool(np.ceil(low) > np.floor(high))
