"""Columns, which hold one value for each turn (iteration) of a loop, and arithmetic on them.

The arithmetic rounds exactly as `Builder` does. Any unusual case raises `Irregular`, and the loop
is then evaluated turn by turn.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from problems.expressions.draft import SMALL_POWERS
from problems.expressions.graph import Floats, IndexArray, Terms, offsets, spans
from problems.expressions.terms import ALWAYS_INTEGER, Builder, Term
from problems.formats.language.array import Array
from problems.formats.language.numeric import computed

# A column is a NumPy array of numbers, a `Weighted`, a `Ragged`, or a list of columns. The last
# form holds short lists of equal length, with one column for each position.
Column = Any

DISCOUNT = 4  # work done in arrays is divided by this before it counts against the limit
_EXACT = 2.0**53  # from here on, Python's integers are still exact but floats are not
_DEEPEST = 16  # the deepest nesting of lists
_FEW_FIELDS = 8
_KEEP_INTEGERS = frozenset({"mul", "mod", "min", "max", "pow"})
_NO_LIMIT = {"min": np.inf, "max": -np.inf}


class Irregular(Exception):
    """Raised when a loop cannot be evaluated in arrays.

    Evaluating the loop turn by turn then shows whether it holds an error.
    """


class Weighted(NamedTuple):
    """One term `weight * node` for each iteration of a loop, where `node` is a graph node."""

    node: IndexArray
    weight: Floats


class Ragged(NamedTuple):
    """One list for each iteration of a loop. The lists may differ in length.

    The list of iteration i is the `length[i]` values of `members` from index `start[i]` on.
    """

    start: IndexArray
    length: IndexArray
    members: Column

    @classmethod
    def of(cls, length: IndexArray, members: Column) -> Ragged:
        """Split `members` into consecutive lists of these lengths, one for each loop iteration."""
        return cls(offsets(length)[:-1], length, members)


def insist(condition: Any) -> None:
    """Raise `Irregular` unless the condition holds."""
    if not condition:
        raise Irregular


def is_numbers(column: Column) -> bool:
    return isinstance(column, np.ndarray)


def take(column: Column, places: IndexArray) -> Column:
    """Given one value for each loop iteration, return those of the iterations at `places`."""
    if isinstance(column, Weighted):
        return Weighted(column.node[places], column.weight[places])
    if isinstance(column, Ragged):
        return Ragged(column.start[places], column.length[places], column.members)
    return column[places] if is_numbers(column) else [take(field, places) for field in column]


def as_integers(column: Column) -> IndexArray:
    """Return the values as an integer array. Raise `Irregular` unless all are exact integers."""
    insist(is_numbers(column) and (abs(column) < _EXACT).all() and (column % 1 == 0).all())
    return column.astype(np.int64)


def member(lists: Column, index: Column) -> Column:
    """Return `lists[i][index[i]]` for each iteration i of a loop."""
    places = as_integers(index)
    if isinstance(lists, list):
        insist((places == places[0]).all() and -len(lists) <= places[0] < len(lists))
        return lists[places[0]]
    insist(
        isinstance(lists, Ragged) and ((-lists.length <= places) & (places < lists.length)).all()
    )
    return take(lists.members, lists.start + places % lists.length)


class Columns:
    """The construction of columns, and arithmetic on them, which adds nodes to a `Builder`.

    A column holds an expression's value in every iteration of a loop. The values are numbers,
    weighted graph nodes or lists.
    """

    def __init__(self, builder: Builder) -> None:
        self._builder, self._nodes = builder, builder.graph.nodes
        # A cache keyed by the id of a list. Each entry also holds the list, so that the id is never
        # reused.
        self._converted: dict[int, tuple[object, Column]] = {}

    def spend(self, turns: int, cost: int) -> None:
        """Charge the work of `turns` loop iterations to the limit on work, before it is done.

        Each iteration counts `cost / DISCOUNT`, since work in arrays is fast. Raise `Irregular` if
        there are no iterations, or more than the limit on nodes.
        """
        self._builder.spend(turns * cost // DISCOUNT)
        insist(0 < turns <= self._builder.limits.nodes)

    def repeated(self, value: Any, turns: int) -> Column:
        """Return `value` repeated for each of `turns` loop iterations, stored in arrays."""
        if isinstance(value, Array):
            insist(value.size)
            members = value.numbers.ravel()
            column: Column = (
                members if value.nodes is None else Weighted(value.nodes.ravel(), members)
            )
            for axis in reversed(range(len(value.shape))):
                column = Ragged.of(
                    np.full(math.prod(value.shape[:axis]), value.shape[axis]), column
                )
            self.spend(value.size, 1)
            return take(column, np.zeros(turns, np.int32))
        if not isinstance(value, list):
            return take(self.of([value]), np.zeros(turns, np.int32))
        if id(value) not in self._converted:
            self._converted[id(value)] = value, None  # stays None if `of` raises `Irregular`
            self._converted[id(value)] = value, self.of(value)
        insist((members := self._converted[id(value)][1]) is not None)
        return Ragged(np.zeros(turns, np.int32), np.full(turns, len(value)), members)

    def of(self, values: Sequence[Any], depth: int = 0) -> Column:
        """Convert a sequence of values, one for each loop iteration, to their form in arrays.

        Numbers give a NumPy array, and terms give a `Weighted`. Lists give a `Ragged`, or one
        result for each position if they are short records of mixed types. Raise `Irregular` for
        anything else.
        """
        kinds = set(map(type, values))
        if kinds <= {int, float}:
            numbers = np.array(values, float)
            insist(int not in kinds or (abs(numbers[np.isfinite(numbers)]) < _EXACT).all())
            return numbers.astype(np.int64) if kinds == {int} else numbers
        if kinds == {Term}:
            nodes = np.array([term.node for term in values], np.int32)
            return Weighted(nodes, np.array([term.weight for term in values], float))
        insist(kinds <= {list, range} and depth < _DEEPEST)
        length = np.array(list(map(len, values)))
        self.spend(int(length.sum()), DISCOUNT)
        if kinds == {range}:
            ends = np.array([(v.start, v.step) for v in values], float)
            return self.ranges(as_integers(ends[:, 0]), length, as_integers(ends[:, 1]))
        mixed = len(set(map(type, values[0]))) > 1
        if mixed and length.min() == length.max() <= _FEW_FIELDS:
            return [self.of(field, depth + 1) for field in zip(*values, strict=True)]
        return Ragged.of(length, self.of(list(itertools.chain.from_iterable(values)), depth + 1))

    def ranges(self, start: IndexArray, length: IndexArray, step: IndexArray) -> Ragged:
        """Return one list for each loop iteration: `length` integers from `start`, `step` apart."""
        self.spend(int(length.sum(dtype=float)), 1)
        insist((abs(start) + abs(step) * length.astype(float) < _EXACT).all())
        owner, place = spans(np.zeros(len(length), np.int32), length)
        return Ragged.of(length, start[owner] + step[owner] * place)

    def opened(self, lists: Column, cost: int) -> tuple[IndexArray, IndexArray, Column]:
        """Flatten one list for each loop iteration into a single sequence of members.

        Return each member's iteration, its index in its own list, and the members themselves. Each
        member is charged to the limit on work, as an iteration of this `cost`.
        """
        insist(isinstance(lists, Ragged))
        self.spend(int(lists.length.sum()), cost)
        owner, places = spans(lists.start, lists.length)
        return owner, places - lists.start[owner], take(lists.members, places)

    def weighted(self, value: Column) -> Weighted:
        """Return each value as a weight times a graph node. Numbers become constant nodes."""
        if isinstance(value, Weighted):
            return value
        insist(is_numbers(value) and not np.isnan(value).any())
        if (value == value[0]).all():
            nodes = np.full(len(value), self._builder.graph.constant(value[0]), np.int32)
        else:
            distinct, which = np.unique(value + 0.0, return_inverse=True)
            nodes = self._nodes.constants(distinct)[which]
        return Weighted(nodes, np.ones(len(value)))

    def nodes(self, value: Column) -> IndexArray:
        """Return a graph node equal to each of the values, which are numbers or weighted nodes."""
        value = self.weighted(value)
        return self._absorbed(value, value.weight != 1).node

    def _absorbed(self, value: Weighted, chosen: Any) -> Weighted:
        """Return equal terms `weight * node`, with weight 1 wherever the mask `chosen` is true.

        There, a new graph node holds the product of the old weight and the old node.
        """
        if not chosen.any():
            return value
        nodes = value.node.copy()
        nodes[chosen] = self._nodes.sum([nodes[chosen]], [value.weight[chosen]])
        return Weighted(nodes, np.where(chosen, 1.0, value.weight))

    def _made(self, nodes: IndexArray) -> Weighted:
        """Check the limit on nodes, and return newly made nodes as terms of weight 1."""
        self._builder.spend(0)
        return Weighted(nodes, np.ones(len(nodes)))

    def add(self, values: Sequence[Column], signs: Sequence[int]) -> Column:
        if all(map(is_numbers, values)):
            integer = all(value.dtype.kind == "i" for value in values)
            terms = (sign * value for value, sign in zip(values, signs, strict=True))
            return functools.reduce(
                lambda a, b: _checked(np.add(a, b, dtype=float), integer, a, b), terms
            )
        nodes, weights = zip(*map(self.weighted, values), strict=True)
        weights = tuple(sign * weight for weight, sign in zip(weights, signs, strict=True))
        return self._made(self._nodes.sum(nodes, weights))

    def total(self, lists: Column) -> Column:
        """Given one list for each iteration of a loop, return the sum of each list."""
        owner, _, members = self.opened(lists, 4)
        if is_numbers(members):
            integer = members.dtype.kind == "i"
            _checked(np.bincount(owner, abs(members)), integer)
            return _checked(np.bincount(owner, members, len(lists.length)), integer)
        members, filled = self.weighted(members), lists.length > 0
        nodes = np.full(len(filled), self._builder.graph.constant(0), np.int32)
        terms = Terms((np.cumsum(filled) - 1)[owner], *members)
        nodes[filled] = self._nodes.sums(terms, int(filled.sum()))
        return self._made(nodes)

    def multiply(self, left: Column, right: Column) -> Column:
        if is_numbers(right):
            left, right = right, left
        if is_numbers(right):
            return self.apply("mul", left, right)
        right = self.weighted(right)
        if is_numbers(left):
            insist(np.isfinite(left).all())
            right = self._absorbed(right, (abs(right.weight) != 1) & (abs(left) != 1))
            return Weighted(right.node, left * right.weight)
        a, b = (self._absorbed(v, abs(v.weight) != 1) for v in (self.weighted(left), right))
        return Weighted(
            self._made(self._nodes.apply("mul", a.node, b.node)).node, a.weight * b.weight
        )

    def apply(self, op: str, *values: Column) -> Column:
        if all(map(is_numbers, values)):
            integer = op in _KEEP_INTEGERS and all(value.dtype.kind == "i" for value in values)
            result = computed(op, values)
            integer = op in ALWAYS_INTEGER or (integer and (result == np.trunc(result)).all())
            return _checked(result, integer, *values)
        if op in _NO_LIMIT:
            for value, limit in (values, values[::-1]):
                if is_numbers(limit) and (free := limit == _NO_LIMIT[op]).any():
                    return self._limited(op, self.weighted(value), limit, free)
        exponent = values[-1]
        fixed = op == "pow" and is_numbers(exponent) and (exponent == exponent[0]).all()
        if fixed and (steps := SMALL_POWERS.get(exponent[0])) is not None:
            return functools.reduce(lambda base, step: self.apply(step, base), steps, values[0])
        return self._made(self._nodes.apply(op, *map(self.nodes, values)))

    def _limited(self, op: str, value: Weighted, limit: Floats, free: Any) -> Column:
        """Return the min or max of `value` and `limit`, with no new node for an infinite limit."""
        if free.all():
            return value
        limited = self.apply(op, take(value, ~free), limit[~free])
        return self.merged(free, take(value, free), limited)

    def merged(self, chosen: Any, yes: Column, no: Column) -> Column:
        """Interleave two sequences of values: `yes` where the mask `chosen` is true, else `no`.

        `yes` has one value for each true position, and `no` has one for each false position.
        """

        def merge(a: Any, b: Any) -> Any:
            both = np.empty(len(chosen), np.result_type(a, b))
            both[chosen], both[~chosen] = a, b
            return both

        if is_numbers(yes) and is_numbers(no):
            return merge(yes, no)
        return Weighted(*map(merge, self.weighted(yes), self.weighted(no)))


def _checked(numbers: Any, integer: bool, *operands: Any) -> Column:
    """Return the results of an operation, as integers if `integer` is set and all are finite.

    Raise `Irregular` if a result is NaN, is too large for an exact integer, or has overflowed. A
    result may be infinite only where one of its operands is.
    """
    if (small := abs(numbers) < (_EXACT if integer else np.inf)).all():
        return numbers.astype(np.int64) if integer else numbers
    insist((small | (np.isinf(numbers) & np.isinf(operands).any(axis=0))).all())
    return numbers
