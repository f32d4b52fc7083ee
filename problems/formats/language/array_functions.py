"""The functions that take or give arrays. They have NumPy's names and meanings."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from problems.errors import ProblemError
from problems.expressions.codes import among
from problems.expressions.terms import COMPARISONS, balanced
from problems.formats.language.arithmetic import Arithmetic, finite
from problems.formats.language.array import SHAPED, Array, Sparse, as_truths
from problems.formats.language.functions import OF_ONE, OF_TWO
from problems.formats.language.lists import Value, as_integer, is_list, scalar
from problems.formats.language.numeric import equal_pairs

_COMPARES = among(*COMPARISONS)
_MOST_DECIMALS = 22  # for which a power of ten is an exact float
_REDUCING = ("sum", "prod", "min", "max", "all", "any")
KEYWORDS = dict.fromkeys((*_REDUCING, "mean", "cumsum", "roll", "concatenate"), ("axis",)) | {
    "norm": ("axis", "ord"),
    "diff": ("axis", "n"),
}


class ArrayFunctions:
    """The built-in functions of arrays. `own` holds those that `Functions` does not have."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self._arithmetic, self._array, self._costs = arithmetic, arithmetic.array, arithmetic.costs
        self.own: dict[str, Callable[..., Value]] = {
            "array": lambda values: self._array(values).value(),
            "reshape": self._reshape,
            "concatenate": self._concatenate,
            "roll": self._roll,
            "sparse": self._sparse,
            "where": arithmetic.where,
            "clip": lambda x, low, high: self._arithmetic.apply(
                "min", self._arithmetic.apply("max", x, low), high
            ),
            "mean": self._mean,
            "norm": self._norm,
            "diff": self._diff,
            "cumsum": self._cumsum,
            "alldiff": lambda values: self._arithmetic.apply("eq", self.clashes(values), 0),
        }
        # The array versions of functions that `Functions` has for numbers and lists.
        self._shared: dict[str, Callable[..., Value]] = {
            **{op: functools.partial(self._of_one, op) for op in OF_ONE},
            **{op: functools.partial(self._of_two, op) for op in (*OF_TWO, "hypot")},
            **{op: functools.partial(self._reduce, op) for op in _REDUCING},
            "log": self._log,
            "round": self._round,
            "dot": self._dot,
        }

    def takes(self, name: str, arguments: Sequence[Value]) -> bool:
        """Return whether this class, and not `Functions`, handles a call with these arguments."""
        if name in self.own:
            return True
        if name == "sum" and arguments and isinstance(arguments[0], list):
            arguments = arguments[0]
        return name in self._shared and any(isinstance(value, SHAPED) for value in arguments)

    def call(self, name: str, arguments: Sequence[Value], keywords: dict[str, Value]) -> Value:
        """Check the arguments, and return the result of the array function `name`."""
        if name in ("min", "max") and len(arguments) > 1 and not keywords:
            return balanced(functools.partial(self._arithmetic.apply, name), arguments)
        if name == "sum" and len(arguments) == 1 and not keywords and type(arguments[0]) is list:
            return self._arithmetic.add(
                arguments[0], [1] * len(arguments[0])
            )  # as Python adds arrays
        function = self.own.get(name) or self._shared[name]
        signature = inspect.signature(function)
        try:
            signature.bind(*arguments, **keywords)
        except TypeError:
            words = (
                f"{word}=" if part.kind == part.KEYWORD_ONLY else word
                for word, part in signature.parameters.items()
            )
            hint = f"It is {name}({', '.join(words)})."
            raise ProblemError(f"{name} cannot take these arguments", hint=hint) from None
        return function(*arguments, **keywords)

    def _of_one(self, op: str, x: Value) -> Value:
        return self._arithmetic.apply(op, x)

    def _of_two(self, op: str, x: Value, y: Value) -> Value:
        return self._arithmetic.apply(op, x, y)

    def _log(self, x: Value, base: Value = None) -> Value:
        logarithm = self._arithmetic.apply("log", x)
        if base is None:
            return logarithm
        return self._arithmetic.apply("div", logarithm, self._arithmetic.apply("log", base))

    def _round(self, x: Value, digits: Value = 0) -> Value:
        """Return `x` rounded as NumPy does, which scales, rounds and scales back.

        So 0.15 rounded to one decimal gives 0.2, where Python gives 0.1.
        """
        if digits == 0:
            return self._arithmetic.apply("round", x)
        if not isinstance(digits, int) or abs(digits) > _MOST_DECIMALS:
            return self._arithmetic.apply("round_to", x, digits)
        there, back = ("mul", "div") if digits > 0 else ("div", "mul")
        scale = 10.0 ** abs(digits)
        return self._arithmetic.apply(
            back, self._arithmetic.apply("round", self._arithmetic.apply(there, x, scale)), scale
        )

    def _dot(self, a: Value, b: Value) -> Value:
        """Return NumPy's `dot`. Unlike @, it multiplies each row of `a` by every matrix in `b`."""
        if isinstance(b, Sparse) or len((stack := self._array(b)).shape) < 3:
            return self._arithmetic.matmul(a, b)
        rows = self._array(a)
        if len(rows.shape) < 2:
            return self._arithmetic.matmul(rows, stack)
        apart = rows.reshaped(*rows.shape[:-1], *[1] * (len(stack.shape) - 1), rows.shape[-1])
        return self._arithmetic.matmul(apart, stack).rearranged(lambda members: members[..., 0, :])

    def _last(self, x: Value, axis: Value) -> Array:
        """Return `x` as an array with `axis` moved to the end, or flattened if `axis` is None."""
        array = self._array(x)
        if axis is None:
            return array.reshaped(array.size)
        return array.rearranged(lambda members: np.moveaxis(members, _axis(axis, array), -1))

    def _reduce(self, op: str, x: Value, *, axis: Value = None) -> Value:
        array = self._last(x, axis)
        if op == "sum":
            return self._arithmetic.total(array).value()
        if not array.shape[-1]:
            if op in ("min", "max"):
                raise ProblemError(f"{op} of an empty array is undefined", hint="Check the slice.")
            return Array(np.full(array.shape[:-1], int(op != "any"))).value()
        if op in ("all", "any"):
            array = self._truths(array)
        while (half := array.shape[-1] // 2) > 0:
            a, b, odd = (
                _cut(array, 0, half),
                _cut(array, half, 2 * half),
                _cut(array, 2 * half, None),
            )
            if op in ("all", "any"):
                pairs = self._arithmetic.where(a, *((b, a) if op == "all" else (a, b)))
            else:
                pairs = self._arithmetic.apply("mul" if op == "prod" else op, a, b)
            if array.nodes is None:  # `pairs` is soon freed, so this copy of it must be counted
                self._costs.spend((pairs.size + odd.size,))
            join = functools.partial(np.concatenate, axis=-1)
            array = self._costs.refundable(self._arithmetic.joined([pairs, odd], join))
        result = array.rearranged(lambda members: members[..., 0]).value()
        return as_truths(result) if op in ("all", "any") else result

    def _truths(self, array: Array) -> Array:
        """Return the array as ones and zeros.

        An array of comparisons is returned unchanged, so that a row can measure how far each
        comparison is violated.
        """
        if array.nodes is not None and (array.numbers == 1).all():
            codes = np.frombuffer(self._arithmetic.builder.graph.nodes.code, np.uint8)[array.nodes]
            if _COMPARES[codes].all():
                return array
        return self._arithmetic.apply("ne", array, 0)

    def _mean(self, x: Value, *, axis: Value = None) -> Value:
        array = self._last(x, axis)
        if not array.shape[-1]:
            raise ProblemError("the mean of an empty array is undefined", hint="Check the slice.")
        return self._arithmetic.apply("div", self._arithmetic.total(array), array.shape[-1])

    def _norm(self, x: Value, ord: Value = None, *, axis: Value = None) -> Value:
        if ord is not None and axis is None and len(self._array(x).shape) > 1:
            hint = "Give axis=, or leave out the order for the root of all squares."
            raise ProblemError("a matrix norm with an order is not supported", hint=hint)
        order, array = 2 if ord is None else scalar(ord), self._last(x, axis)
        if not isinstance(order, int | float) or order < 1:
            raise ProblemError("the order of a norm is a number from 1 up, or inf")
        if order == 2:
            return self._arithmetic.apply(
                "sqrt", self._arithmetic.total(self._arithmetic.apply("square", array))
            )
        sizes = self._arithmetic.apply("abs", array)
        if order in (1, math.inf):
            return self._reduce("sum" if order == 1 else "max", sizes, axis=-1)
        return self._arithmetic.apply(
            "pow", self._arithmetic.total(self._arithmetic.apply("pow", sizes, order)), 1 / order
        )

    def _diff(self, x: Value, n: Value = 1, *, axis: Value = -1) -> Value:
        if axis is None or as_integer(n, "the order of diff") < 0:
            raise ProblemError("diff takes one axis, and an order from 0 up")
        array = self._last(x, axis)
        for _ in range(min(int(n), array.shape[-1])):
            pair = _cut(array, 1, None), _cut(array, 0, -1)
            if array.truths:  # as in NumPy, it tells where neighbours differ
                array = as_truths(self._arithmetic.apply("ne", *pair))
            else:
                array = self._arithmetic.add(pair, [1, -1])
        return array.rearranged(lambda members: np.moveaxis(members, -1, int(axis)))

    def _cumsum(self, x: Value, *, axis: Value = None) -> Value:
        array = self._last(x, axis).rearranged(lambda members: np.moveaxis(members, -1, 0))
        self._costs.spend(array.shape)
        if array.nodes is None:
            sums = finite(np.cumsum(array.numbers, axis=0, dtype=float))
            array = self._costs.refundable(Array(sums))
        elif array.size:
            nodes, width = self._arithmetic.builder.graph.nodes, array.size // len(array.numbers)
            terms, weights = array.nodes.ravel(), array.numbers.ravel()
            heads = nodes.sum([terms[:width]], [weights[:width]])
            # The nodes of the previous partial sums, most of which the next call is about to make.
            earlier = heads[0] + np.arange(array.size - width)
            tails = nodes.sum([earlier, terms[width:]], [1.0, weights[width:]])
            array = Array(np.ones(array.size), np.append(heads, tails)).reshaped(*array.shape)
        return array.rearranged(lambda members: np.moveaxis(members, 0, int(axis or 0)))

    def _reshape(self, x: Value, shape: Value) -> Value:
        array, lengths = self._array(x), self._lengths(shape)
        self._costs.spend((array.size, *[1] * (len(lengths) - 1)))
        try:
            return self._costs.refundable(array.reshaped(*lengths), source=array).value()
        except (ValueError, OverflowError, TypeError):
            raise ProblemError(f"the shape {array.shape} cannot become {lengths}") from None

    def _lengths(self, shape: Value) -> tuple[int, ...]:
        return tuple(as_integer(length, "a length") for length in self._array(shape).scalars())

    def _concatenate(self, parts: Value, *, axis: Value = 0) -> Value:
        if not isinstance(parts, list) or not parts:
            raise ProblemError("concatenate takes a list", hint="Write concatenate([a, b]).")
        arrays = [self._array(part if is_list(part) else [part]) for part in parts]
        along = _axis(axis, arrays[0])
        for array in arrays:
            others = (np.delete(a.shape, along).tolist() for a in (array, arrays[0]))
            if len(array.shape) != len(arrays[0].shape) or next(others) != next(others):
                reason = f"the shapes {arrays[0].shape} and {array.shape} differ off axis {along}"
                raise ProblemError(reason)
        self._costs.spend((sum(array.size for array in arrays),))
        join = functools.partial(np.concatenate, axis=along)
        return self._costs.refundable(self._arithmetic.joined(arrays, join))

    def _roll(self, x: Value, shift: Value, *, axis: Value = None) -> Value:
        array = self._array(x)
        self._costs.spend(array.shape)
        along = None if axis is None else _axis(axis, array)
        steps = as_integer(shift, "a shift") % max(
            array.size if along is None else array.shape[along], 1
        )
        rolled = array.rearranged(lambda members: np.roll(members, steps, along))
        return self._costs.refundable(rolled).value()

    def _sparse(self, values: Value, rows: Value, columns: Value, shape: Value) -> Sparse:
        lengths, parts = self._lengths(shape), self._arithmetic.broadcast([values, rows, columns])
        if len(lengths) != 2 or min(lengths) < 0 or any(p.nodes is not None for p in parts):
            hint = "It is sparse(values, rows, columns, [height, width]), all of them numbers."
            raise ProblemError("sparse cannot take these arguments", hint=hint)
        self._costs.spend((max(lengths),))
        numbers, *places = (finite(part.numbers.ravel()) for part in parts)
        for name, where, length in zip(("row", "column"), places, lengths, strict=True):
            if len(wrong := where[(where < 0) | (where >= length) | (where % 1 != 0)]):
                raise ProblemError(f"the shape {lengths} has no {name} {wrong[0]:g}")
        return Sparse(
            numbers, places[0].astype(int), places[1].astype(int), (lengths[0], lengths[1])
        )

    def clashes(self, values: Value) -> Value:
        """Return the number of pairs of members that are equal."""
        array = self._last(values, None)
        if array.nodes is None:
            self._costs.spend(array.shape)
            return equal_pairs(array.numbers)
        self._costs.spend((array.size, array.size // 2))
        first, second = (_picked(array, places) for places in np.triu_indices(array.size, 1))
        return self._arithmetic.total(self._arithmetic.apply("eq", first, second)).value()


def unlike_numpy(name: str, arguments: Sequence[Value]) -> str:
    """Return a warning if a call with the prefix `np.` has Python's meaning and not NumPy's."""
    kinds = [type(argument) for argument in arguments]
    if name in ("min", "max") and kinds == [Array, int]:
        return (
            f"np.{name}(x, {arguments[1]}) compares each member with {arguments[1]}. "
            f"Write {name}imum for that, or axis={arguments[1]} to work along an axis."
        )
    if name == "sum" and kinds == [list] and any(isinstance(a, SHAPED) for a in arguments[0]):
        return (
            "np.sum of a list of arrays adds them member by member, as Python's sum does. "
            "For the total of all members, write sum(array([a, b]))."
        )
    return ""


def _picked(array: Array, places: Any) -> Array:
    return array.rearranged(lambda members: members[places])


def _cut(array: Array, start: int, stop: int | None) -> Array:
    return array.rearranged(lambda members: members[..., start:stop])


def _axis(axis: Value, array: Array) -> int:
    number, count = as_integer(axis, "an axis"), len(array.shape)
    if not -count <= number < count:
        raise ProblemError(f"the shape {array.shape} has no axis {number}")
    return number % count
