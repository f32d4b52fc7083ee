"""A value for each of many turns of a loop, and arithmetic on all of them at once.

It rounds as `Builder` does. Whatever is unusual raises `Irregular`, and is then read turn by turn.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from problems.expressions.draft import SMALL_POWERS
from problems.expressions.graph import Floats, Places, Terms, offsets, spans
from problems.expressions.operators import OPERATORS
from problems.expressions.terms import ALWAYS_WHOLE, Builder, Term
from problems.formats.language.array import Array

# Numbers in an array, `Weighted`, `Ragged`, or a list of columns for lists of one short length.
Column = Any

DISCOUNT = 4  # a step that is taken in an array counts for so much less against the limit
_EXACT = 2.0**53  # Python's integers are exact beyond, and those of an array are not
_DEEPEST = 16  # lists within lists
_FEW_FIELDS = 8
# Where NumPy gives what Python does, to the last bit.
_UFUNCS: dict[str, Any] = {
    "mul": np.multiply, "div": np.divide, "mod": np.mod, "floordiv": np.floor_divide,
    "lt": np.less, "le": np.less_equal, "eq": np.equal, "ne": np.not_equal,
    "min": np.minimum, "max": np.maximum, "abs": np.abs, "sqrt": np.sqrt,
}  # fmt: skip
_KEEP_INTEGERS = frozenset({"mul", "mod", "min", "max", "pow"})
_NO_LIMIT = {"min": np.inf, "max": -np.inf}


class Irregular(Exception):
    """This cannot be done in arrays. Reading it turn by turn tells whether it is an error."""


class Weighted(NamedTuple):
    """A `Term` for each turn."""

    node: Places
    weight: Floats


class Ragged(NamedTuple):
    """A list for each turn: so many of `members`, from `start` on."""

    start: Places
    length: Places
    members: Column

    @classmethod
    def of(cls, length: Places, members: Column) -> Ragged:
        return cls(offsets(length)[:-1], length, members)


def insist(condition: Any) -> None:
    if not condition:
        raise Irregular


def is_numbers(column: Column) -> bool:
    return isinstance(column, np.ndarray)


def take(column: Column, places: Places) -> Column:
    if isinstance(column, Weighted):
        return Weighted(column.node[places], column.weight[places])
    if isinstance(column, Ragged):
        return Ragged(column.start[places], column.length[places], column.members)
    return column[places] if is_numbers(column) else [take(field, places) for field in column]


def wholes(column: Column) -> Places:
    insist(is_numbers(column) and (abs(column) < _EXACT).all() and (column % 1 == 0).all())
    return column.astype(np.int64)


def member(lists: Column, index: Column) -> Column:
    places = wholes(index)
    if isinstance(lists, list):
        insist((places == places[0]).all() and -len(lists) <= places[0] < len(lists))
        return lists[places[0]]
    insist(
        isinstance(lists, Ragged) and ((-lists.length <= places) & (places < lists.length)).all()
    )
    return take(lists.members, lists.start + places % lists.length)


class Columns:
    def __init__(self, builder: Builder) -> None:
        self._builder, self._nodes = builder, builder.graph.nodes
        self._converted: dict[int, tuple[object, Column]] = {}  # by id, with what has that id

    def spend(self, turns: int, cost: int) -> None:
        """Before anything is made for so many turns, of which there must be some."""
        self._builder.spend(turns * cost // DISCOUNT)
        insist(0 < turns <= self._builder.limits.nodes)

    def repeated(self, value: Any, turns: int) -> Column:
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
            self._converted[id(value)] = value, None  # stays so if it is irregular
            self._converted[id(value)] = value, self.of(value)
        insist((members := self._converted[id(value)][1]) is not None)
        return Ragged(np.zeros(turns, np.int32), np.full(turns, len(value)), members)

    def of(self, values: Sequence[Any], depth: int = 0) -> Column:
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
            return self.ranges(wholes(ends[:, 0]), length, wholes(ends[:, 1]))
        mixed = len(set(map(type, values[0]))) > 1
        if mixed and length.min() == length.max() <= _FEW_FIELDS:
            return [self.of(field, depth + 1) for field in zip(*values, strict=True)]
        return Ragged.of(length, self.of(list(itertools.chain.from_iterable(values)), depth + 1))

    def ranges(self, start: Places, length: Places, step: Places) -> Ragged:
        self.spend(int(length.sum(dtype=float)), 1)
        insist((abs(start) + abs(step) * length.astype(float) < _EXACT).all())
        owner, place = spans(np.zeros(len(length), np.int32), length)
        return Ragged.of(length, start[owner] + step[owner] * place)

    def opened(self, lists: Column, cost: int) -> tuple[Places, Places, Column]:
        """The members of all turns' lists: the turn of each, its place in the list, and itself."""
        insist(isinstance(lists, Ragged))
        self.spend(int(lists.length.sum()), cost)
        owner, places = spans(lists.start, lists.length)
        return owner, places - lists.start[owner], take(lists.members, places)

    def weighted(self, value: Column) -> Weighted:
        if isinstance(value, Weighted):
            return value
        insist(is_numbers(value) and not np.isnan(value).any())
        if (value == value[0]).all():
            nodes = np.full(len(value), self._builder.graph.constant(value[0]), np.int32)
        else:
            distinct, which = np.unique(value + 0.0, return_inverse=True)
            nodes = self._nodes.constants(distinct)[which]
        return Weighted(nodes, np.ones(len(value)))

    def nodes(self, value: Column) -> Places:
        value = self.weighted(value)
        return self._absorbed(value, value.weight != 1).node

    def _absorbed(self, value: Weighted, chosen: Any) -> Weighted:
        """With the chosen weights moved into nodes."""
        if not chosen.any():
            return value
        nodes = value.node.copy()
        nodes[chosen] = self._nodes.sum([nodes[chosen]], [value.weight[chosen]])
        return Weighted(nodes, np.where(chosen, 1.0, value.weight))

    def _made(self, nodes: Places) -> Weighted:
        self._builder.spend(0)
        return Weighted(nodes, np.ones(len(nodes)))

    def add(self, values: Sequence[Column], signs: Sequence[int]) -> Column:
        if all(map(is_numbers, values)):
            whole = all(value.dtype.kind == "i" for value in values)
            terms = (sign * value for value, sign in zip(values, signs, strict=True))
            return functools.reduce(
                lambda a, b: _checked(np.add(a, b, dtype=float), whole, a, b), terms
            )
        nodes, weights = zip(*map(self.weighted, values), strict=True)
        weights = tuple(sign * weight for weight, sign in zip(weights, signs, strict=True))
        return self._made(self._nodes.sum(nodes, weights))

    def total(self, lists: Column) -> Column:
        owner, _, members = self.opened(lists, 4)
        if is_numbers(members):
            whole = members.dtype.kind == "i"
            _checked(np.bincount(owner, abs(members)), whole)
            return _checked(np.bincount(owner, members, len(lists.length)), whole)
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
            whole = op in _KEEP_INTEGERS and all(value.dtype.kind == "i" for value in values)
            if op in _UFUNCS:
                result = _UFUNCS[op](*(value.astype(float) for value in values))
            else:
                result = list(map(OPERATORS[op].apply, *(value.tolist() for value in values)))
            result = np.asarray(result, float)
            whole = op in ALWAYS_WHOLE or (whole and not (result % 1).any())
            return _checked(result, whole, *values)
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
        """Return the min or max of the two, with no new node where the limit is infinite."""
        if free.all():
            return value
        limited = self.apply(op, take(value, ~free), limit[~free])
        return self.merged(free, take(value, free), limited)

    def merged(self, chosen: Any, yes: Column, no: Column) -> Column:
        """`yes` has the values of the chosen turns, and `no` those of the others."""

        def merge(a: Any, b: Any) -> Any:
            both = np.empty(len(chosen), np.result_type(a, b))
            both[chosen], both[~chosen] = a, b
            return both

        if is_numbers(yes) and is_numbers(no):
            return merge(yes, no)
        return Weighted(*map(merge, self.weighted(yes), self.weighted(no)))


def _checked(numbers: Any, whole: bool, *operands: Any) -> Column:
    """A result may be infinite only where one of its operands is. Elsewhere that is an overflow."""
    if (small := abs(numbers) < (_EXACT if whole else np.inf)).all():
        return numbers.astype(np.int64) if whole else numbers
    insist((small | (np.isinf(numbers) & np.isinf(operands).any(axis=0))).all())
    return numbers
