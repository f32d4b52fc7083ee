"""Arithmetic on arrays, as in NumPy. The nodes for a whole array are added in one batch."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from problems.errors import ProblemError
from problems.expressions.graph import IndexArray, Terms
from problems.expressions.terms import Builder, Term
from problems.formats.language.array import Array, Shape, Sparse, as_truths
from problems.formats.language.array_costs import FAST_RATE, ArrayCosts
from problems.formats.language.columns import Column, Columns, Irregular, Weighted, is_numbers
from problems.formats.language.lists import Lists, Value, is_list
from problems.formats.language.numeric import BLOCK, QUICK_OPERATORS

_EXACT = 2**53  # integers of a smaller size are exact as floats


class Arithmetic:
    """The arithmetic operations on arrays of numbers and terms.

    An operand of type `Value` may be an array, a list or a scalar. A result of type `Value` is a
    scalar if it has no axes.
    """

    def __init__(self, builder: Builder, lists: Lists, columns: Columns) -> None:
        self.builder, self._lists, self._columns = builder, lists, columns
        self.costs = ArrayCosts(builder)
        # Both caches are keyed by the id of a list. Each entry also holds the list, so that the id
        # is never reused.
        self._converted: dict[int, tuple[object, Array]] = {}
        self._truth_lists: dict[int, object] = {}  # the lists that were written as truth values

    def array(self, value: Value) -> Array:
        """Return any value as an `Array`. A scalar gives an array without axes."""
        if isinstance(value, Array):
            return value
        if isinstance(value, Sparse):
            self.costs.spend(value.shape)
            dense = np.zeros(value.shape)
            np.add.at(dense, (value.rows, value.columns), value.numbers)
            return self.costs.refundable(Array(dense))
        if isinstance(value, Term):
            return Array(np.array(value.weight, float), np.array(value.node, np.int32))
        if not is_list(value):
            return Array(_numbers(value))
        if id(value) not in self._converted:
            array = self._of_list(self._lists.members(value))
            truths = id(value) in self._truth_lists
            self._converted[id(value)] = value, as_truths(array) if truths else array
        return self._converted[id(value)][1]

    def note_truths(self, values: list[Value]) -> None:
        """Remember that this list was written as truth values, in case it becomes an array."""
        self._truth_lists[id(values)] = values

    @property
    def truth_lists(self) -> int:
        """The number of lists that have been noted as truth values."""
        return len(self._truth_lists)

    def note_array(self, value: Value, array: Array) -> None:
        """Remember the array that an earlier reading has made of this list."""
        self.costs.spend(array.shape)
        self._converted[id(value)] = value, array

    def array_made_of(self, value: Value) -> Array | None:
        """Return the array that has been made of this list, or None if there is none."""
        return self._converted.get(id(value), (None, None))[1]

    def _of_list(self, members: Sequence[Value]) -> Array:
        self.costs.spend((len(members),))
        if isinstance(members, range) and members:
            ends = members.start, members.stop, members.step
            if max(map(abs, ends)) < _EXACT:
                return Array(members.start + members.step * np.arange(len(members)))
        kinds = set(map(type, members))
        if kinds <= {int, float}:
            return Array(_numbers(members))
        if kinds == {Term}:
            terms = self._columns.of(members)
            return Array(terms.weight, terms.node)
        rows = [self.array(member) for member in members]
        if odd := next((row for row in rows if row.shape != rows[0].shape), None):
            reason = f"an array cannot have members of shapes {rows[0].shape} and {odd.shape}"
            raise ProblemError(reason, hint="Pad the shorter ones.")
        self.costs.spend((len(rows), *rows[0].shape))
        return self.joined(rows, np.stack)

    def joined(self, parts: Sequence[Array], how: Callable[[list[Any]], Any]) -> Array:
        """Return the arrays joined by `how`, a function such as `np.stack`."""
        truths = all(part.truths for part in parts)
        if all(part.nodes is None for part in parts):
            return Array(how([part.numbers for part in parts]), None, truths)
        parts = [self._as_terms(part) for part in parts]
        numbers, nodes = [part.numbers for part in parts], [part.nodes for part in parts]
        return Array(how(numbers), how(nodes), truths)

    def _as_terms(self, array: Array) -> Array:
        if array.nodes is not None:
            return array
        nodes = self.nodes(array) if array.size else np.zeros(array.shape, np.int32)
        return Array(np.ones(array.shape), nodes)

    def nodes(self, array: Array) -> IndexArray:
        """Return a graph node for each member, in the shape of the array."""
        with _defined():
            return self._columns.nodes(_column(array)).reshape(array.shape)

    def broadcast(self, values: Sequence[Value]) -> list[Array]:
        """Return the values as arrays of one common shape, by NumPy's broadcasting rules."""
        arrays = [self.array(value) for value in values]
        shape = _common_shape([array.shape for array in arrays])
        self.costs.spend(shape)
        return [array.rearranged(lambda a: np.broadcast_to(a, shape)) for array in arrays]

    def _memberwise(
        self, work: Callable[..., Column], values: Sequence[Value], quick: bool = True
    ) -> Value:
        """Return the result of `work` on the broadcast values.

        `quick` says whether the work takes little time for each member, if all are plain numbers.
        """
        arrays = self.broadcast(values)
        shape = arrays[0].shape
        if not arrays[0].size:
            return Array(np.zeros(shape))
        with _defined():
            if any(map(_varies, arrays)):
                return _shaped(work(*map(_column, arrays)), shape).value()
            self.costs.spend_time(arrays[0].size * len(arrays[2:]), FAST_RATE)
            numbers = work(*(np.atleast_1d(array.numbers) for array in arrays))
        # The order in memory decides in which order NumPy adds the members in a later sum.
        result = Array(np.ascontiguousarray(numbers).reshape(shape))
        return (self.costs.refundable(result) if quick else result).value()

    def add(self, values: Sequence[Value], signs: Sequence[int]) -> Value:
        return self._memberwise(lambda *columns: self._columns.add(columns, signs), values)

    def negate(self, value: Value) -> Value:
        array = self.array(value)
        self.costs.spend(array.shape)
        negated = self.costs.refundable(Array(-array.numbers), FAST_RATE)
        return Array(negated.numbers, array.nodes).value()

    def apply(self, op: str, *values: Value) -> Value:
        if op == "mul":
            return self._memberwise(self._columns.multiply, values)
        work = functools.partial(self._columns.apply, op)
        return self._memberwise(work, values, quick=op in QUICK_OPERATORS)

    def where(self, condition: Value, yes: Value, no: Value) -> Value:
        def select(test: Column, *branches: Column) -> Column:
            if is_numbers(test) and all(map(is_numbers, branches)):
                return np.where(test != 0, *branches)
            if is_numbers(test):
                pairs = zip(*map(self._columns.weighted, branches), strict=True)
                return Weighted(*(np.where(test != 0, *pair) for pair in pairs))
            nodes = self.builder.graph.nodes.apply(
                "select", *map(self._columns.nodes, (test, *branches))
            )
            return Weighted(nodes, np.ones(len(nodes)))

        return self._memberwise(select, (condition, yes, no))

    def sums(self, terms: Terms, count: int) -> Array:
        """Return an array of `count` sums of weighted graph nodes. Term i goes into sum `owner[i]`.

        `terms` must be sorted by its field `owner`. A sum without terms is 0.
        """
        filled = np.bincount(terms.owner, minlength=count) > 0
        nodes = np.full(count, 0 if filled.all() else self.builder.graph.constant(0), np.int32)
        owner = terms.owner if filled.all() else (np.cumsum(filled) - 1)[terms.owner]
        nodes[filled] = self.builder.graph.nodes.sums(terms._replace(owner=owner), filled.sum())
        return Array(np.ones(count), nodes)

    def total(self, array: Array) -> Array:
        """Return the sums along the last axis."""
        *shape, length = array.shape
        if array.nodes is None:
            self.costs.spend_time(array.size)
            self.costs.spend(tuple(shape))
            return self.costs.refundable(Array(finite(array.numbers.sum(axis=-1, dtype=float))))
        self.costs.spend(array.shape)
        owner = np.repeat(np.arange(math.prod(shape), dtype=np.int32), length)
        terms = Terms(owner, array.nodes.ravel(), array.numbers.ravel())
        return self.sums(terms, math.prod(shape)).reshaped(*shape)

    def matmul(self, left: Value, right: Value) -> Value:
        """Return `left @ right`. Either side may be a sparse matrix."""
        a, b = (side if isinstance(side, Sparse) else self.array(side) for side in (left, right))
        if not a.shape or not b.shape or a.shape[-1] != b.shape[-min(len(b.shape), 2)]:
            raise ProblemError(
                f"@ cannot multiply the shapes {a.shape} and {b.shape}",
                hint="The last length of the left must be the first of the right. "
                "* multiplies member by member.",
            )
        if all(isinstance(side, Array) and side.truths for side in (a, b)):
            self.builder.warn(
                "A product of two arrays of truth values counts the pairs that are both true, "
                "where NumPy only tells whether there is one. Write (1*a) @ b to count."
            )
        if max(len(a.shape), len(b.shape)) <= 2 and not (_varies(a) and _varies(b)):
            shape = (*a.shape[:-1], *b.shape[1:])
            if _varies(a) or (isinstance(b, Sparse) and not isinstance(a, Sparse)):
                flipped = self._product(self._matrix(b, 1).transposed(), self._flipped(a))
                return flipped.rearranged(np.transpose).reshaped(*shape).value()
            return self._product(self._matrix(a, 0), self.array(b)).reshaped(*shape).value()
        a, b = self.array(a), self.array(b)
        if len(b.shape) > 1:
            b = b.rearranged(lambda members: np.swapaxes(members, -1, -2))
            if len(a.shape) > 1:
                a = a.rearranged(lambda members: members[..., None, :])
                b = b.rearranged(lambda members: members[..., None, :, :])
        if _varies(a) or _varies(b):
            return self.total(self.array(self.apply("mul", a, b))).value()
        return self._inner_products(a.numbers, b.numbers).value()

    def _inner_products(self, left: Any, right: Any) -> Array:
        """Return `(left * right).sum(axis=-1)` for plain numbers, with no array of all products."""
        *outer, length = shape = _common_shape([left.shape, right.shape])
        self.costs.spend(tuple(outer))
        self.costs.spend_time(math.prod(shape))
        left, right = np.broadcast_to(left, shape), np.broadcast_to(right, shape)
        sums, step = np.empty(math.prod(outer)), BLOCK // max(length, 1) + 1
        for start in range(0, len(sums), step):
            rows = np.unravel_index(np.arange(start, min(start + step, len(sums))), outer)
            with _defined():
                products = np.ascontiguousarray(self._columns.multiply(left[rows], right[rows]))
                sums[start : start + step] = products.sum(axis=-1, dtype=float)
        return self.costs.refundable(Array(finite(sums).reshape(outer)))

    def _matrix(self, value: Array | Sparse, axis: int) -> Sparse:
        """Return a constant matrix or vector as `Sparse`. A vector gets a new axis at `axis`."""
        if isinstance(value, Sparse):
            return value
        self.costs.spend_time(value.size, FAST_RATE)
        numbers = value.numbers
        return Sparse.of(np.expand_dims(numbers, axis) if numbers.ndim == 1 else numbers)

    def _flipped(self, value: Value) -> Array:
        return self.array(value).rearranged(np.transpose)

    def _product(self, matrix: Sparse, other: Array) -> Array:
        """Return `matrix @ other`, with one term for each stored entry and column of `other`."""
        height, width = matrix.shape[0], math.prod(other.shape[1:])
        if other.nodes is None:
            return self._plain_product(matrix, other.numbers.reshape(matrix.shape[1], width))
        self.costs.spend((len(matrix.numbers), width))
        self.costs.spend((height, width))
        order = np.argsort(matrix.rows, kind="stable")
        picked = other.reshaped(matrix.shape[1], width).rearranged(
            lambda members: members.T[:, matrix.columns[order]]
        )
        with np.errstate(all="ignore"):
            weights = finite(picked.numbers * matrix.numbers[order].astype(float)).ravel()
        owner = (matrix.rows[order] + height * np.arange(width)[:, None]).ravel()
        assert picked.nodes is not None
        result = self.sums(Terms(owner, picked.nodes.ravel(), weights), height * width)
        return result.reshaped(width, height).rearranged(np.transpose)

    def _plain_product(self, matrix: Sparse, other: Any) -> Array:
        """Return `matrix @ other`, where `other` is a matrix of plain numbers."""
        # The import is here because the service's own process loads no numba.
        from problems.formats.language.product_kernel import add_product

        entries, columns = len(matrix.numbers), matrix.columns
        height, width = matrix.shape[0], other.shape[1]
        self.costs.spend((height, width))
        self.costs.spend_time(entries + min(entries, len(other)) * width)
        self.costs.spend_time(entries * width, FAST_RATE)
        if entries < len(other):  # convert only the rows that are needed
            other, columns = other[columns], np.arange(entries)
        # The kernel is compiled for one type of each argument: contiguous and writeable.
        numbers, other = (np.require(each, float, ["C", "W"]) for each in (matrix.numbers, other))
        rows, columns = (np.require(each, np.int64, ["C", "W"]) for each in (matrix.rows, columns))
        result = np.zeros((height, width))
        add_product(numbers, rows, columns, other, result)
        # The result is stored by columns. Another order would change the last digits of its sums,
        # and so the coefficients of stored problems.
        return self.costs.refundable(Array(np.asfortranarray(finite(result))))


def finite(numbers: Any) -> Any:
    """Return the numbers as a NumPy array. Raise `ProblemError` if any is not finite."""
    with _defined():
        if not np.isfinite(numbers).all():
            raise Irregular
    return np.asarray(numbers)


def _common_shape(shapes: Sequence[Shape]) -> Shape:
    """Return the shape that arrays of these shapes have after NumPy's broadcasting."""
    shape = shapes[0]
    for other in shapes[1:]:
        pairs = list(zip(*_aligned(shape, other), strict=True))
        if any(a != b and 1 not in (a, b) for a, b in pairs):
            raise ProblemError(
                f"the shapes {shape} and {other} do not fit together",
                hint="From the last axis on, lengths must be equal or 1. "
                "x.T exchanges axes, and x[:, None] adds one.",
            )
        shape = tuple(b if a == 1 else a for a, b in pairs)
    return shape


def _aligned(a: Shape, b: Shape) -> tuple[Shape, Shape]:
    return (1,) * (len(b) - len(a)) + a, (1,) * (len(a) - len(b)) + b


def _varies(value: Array | Sparse) -> bool:
    return isinstance(value, Array) and value.nodes is not None


def _numbers(values: Any) -> Any:
    numbers = np.array(values)
    exact = numbers.dtype.kind == "i" and (abs(numbers) < _EXACT).all()
    return numbers if exact else numbers.astype(float)


def _column(array: Array) -> Column:
    numbers = array.numbers.ravel()
    return numbers if array.nodes is None else Weighted(array.nodes.ravel(), numbers)


def _shaped(column: Column, shape: Shape) -> Array:
    flat = Array(column) if is_numbers(column) else Array(column.weight, column.node)
    return flat.reshaped(*shape)


@contextlib.contextmanager
def _defined() -> Iterator[None]:
    """Turn `Irregular` into a `ProblemError` that reports an undefined member of an array."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Irregular:
        raise ProblemError(
            "a member of this array is undefined or too large, whatever the variables are",
            hint="Check the numbers here. A variable cannot be multiplied by an infinite one.",
        ) from None
