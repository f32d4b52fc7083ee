"""The built-in functions and constants."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

from problems.errors import ProblemError
from problems.expressions.terms import NODE_WORK, Builder, Scalar, balanced
from problems.formats.language.array import Array
from problems.formats.language.lists import (
    Filtered,
    ListChoice,
    Lists,
    Value,
    as_integer,
    is_list,
    scalar,
)

CONSTANTS: dict[str, float] = {
    "pi": math.pi, "Pi": math.pi, "PI": math.pi, "π": math.pi, "e": math.e,
    "inf": math.inf, "True": 1, "true": 1, "False": 0, "false": 0,
}  # fmt: skip
OF_ONE = (
    "abs", "sign", "floor", "ceil", "trunc", "sqrt", "square", "exp", "log2", "log10", "sin", "cos",
    "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf",
    "erfc", "expm1", "log1p", "cbrt",
)  # fmt: skip
OF_TWO = ("atan2", "pow", "mod", "fmod", "logaddexp")
_ALIASES = {
    "ln": "log", "fabs": "abs", "absolute": "abs", "sgn": "sign", "int": "trunc", "power": "pow",
    "minimum": "min", "maximum": "max", "product": "prod", "fsum": "sum", "ceiling": "ceil",
    "asarray": "array", "tuple": "list", "arange": "range",
} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}  # fmt: skip


def standard_name(name: str) -> str:
    """Return the standard spelling of a function's name: `sqrt` for `SQRT`, `log` for `ln`."""
    return _ALIASES.get(name.lower(), name.lower())


class Functions:
    """The built-in functions of numbers and lists. `ArrayFunctions` has those of arrays."""

    def __init__(self, builder: Builder, lists: Lists) -> None:
        self._builder, self._lists = builder, lists
        many = math.inf
        # Each entry is a function, then the fewest and the most arguments that it takes.
        self.table: dict[str, tuple[Callable[..., Value], int, float]] = {
            **{op: (partial(self._operator, op), 1, 1) for op in OF_ONE},
            **{op: (partial(self._operator, op), 2, 2) for op in OF_TWO},
            "log": (self._log, 1, 2),
            "round": (self._round, 1, 2),
            "float": (scalar, 1, 1),
            "hypot": (self._hypot, 1, many),
            "sum": (self._sum, 1, 2),
            "prod": (self._prod, 1, 1),
            "min": (partial(self._extreme, "min"), 1, many),
            "max": (partial(self._extreme, "max"), 1, many),
            "all": (partial(self._quantifier, builder.both, 1), 1, 1),
            "any": (partial(self._quantifier, builder.either, 0), 1, 1),
            "dot": (self._dot, 2, 2),
            "len": (self._len, 1, 1),
            "range": (self._range, 1, 3),
            "list": (lambda values: list(self._members(values)), 1, 1),
            "reversed": (lambda values: self._members(values)[::-1], 1, 1),
            "zip": (self._zip, 1, many),
            "enumerate": (self._enumerate, 1, 2),
        }

    def call(self, name: str, arguments: Sequence[Value]) -> Value:
        """Check the number of arguments, and return the result of the built-in function `name`."""
        function, fewest, most = self.table[name]
        if not fewest <= len(arguments) <= most:
            wanted = f"{fewest}" if fewest == most else f"{fewest} to {most}"
            raise ProblemError(
                f"{name} takes {'at least 1' if most == math.inf else wanted} "
                f"argument{'s' * (1 < most < math.inf)}, not {len(arguments)}",
                hint="Put several numbers in a list." if name in ("sum", "prod") else "",
            )
        return function(*arguments)

    def _members(self, values: Value) -> Sequence[Value]:
        members = self._lists.members(values)
        self._builder.spend(4 * len(members))
        return members

    def _scalars(self, values: Value, neutral: float) -> list[Scalar]:
        """Return a list's members as scalars, with `neutral` wherever a filter excludes one."""
        if isinstance(values, Filtered):
            self._builder.spend(4 * len(values.members))
            select = self._builder.select
            return [select(test, scalar(value), neutral) for test, value in values.members]
        return [scalar(value) for value in self._members(values)]

    def _operator(self, op: str, *arguments: Value) -> Scalar:
        return self._builder.apply(op, *map(scalar, arguments))

    def _log(self, *arguments: Value) -> Scalar:
        logarithms = [self._operator("log", argument) for argument in arguments]
        return logarithms[0] if len(arguments) == 1 else self._operator("div", *logarithms)

    def _round(self, value: Value, digits: Value = 0) -> Scalar:
        if digits == 0:
            return self._operator("round", value)
        if isinstance(value, (int, float)) and isinstance(digits, int) and abs(digits) < 300:
            return round(value, digits)
        return self._operator("round_to", value, digits)

    def _hypot(self, *arguments: Value) -> Scalar:
        if len(arguments) == 1:
            return self._operator("abs", *arguments)
        return self._builder.reduce("hypot", [scalar(argument) for argument in arguments])

    def _sum(self, values: Value, start: Value = 0) -> Scalar:
        if isinstance(values, range) and values:
            values = [len(values) * (values[0] + values[-1]) // 2]
        return self._builder.add([scalar(start), *self._scalars(values, 0)])

    def _prod(self, values: Value) -> Scalar:
        return self._builder.reduce("mul", self._scalars(values, 1) or [1])

    def _extreme(self, op: str, *arguments: Value) -> Scalar:
        """Return the min or max of the arguments. It is undefined where a filter excludes all."""
        builder = self._builder
        values = arguments[0] if len(arguments) == 1 else list(arguments)
        if not isinstance(values, Filtered):
            members = self._scalars(values, 0)
            if not members:
                raise ProblemError(f"{op} of an empty list is undefined", hint="Check the range.")
            if all(type(member) is int for member in members):
                return (min if op == "min" else max)(cast(list[int], members))
            return builder.reduce(op, members)

        def join(a: tuple[Scalar, Scalar], b: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            of_first = builder.select(b[0], builder.apply(op, a[1], b[1]), a[1])
            return builder.either(a[0], b[0]), builder.select(a[0], of_first, b[1])

        builder.spend(4 * NODE_WORK * len(values.members))
        present, value = balanced(join, [(test, scalar(value)) for test, value in values.members])
        return builder.select(present, value, math.nan)

    def _quantifier(self, join: Callable[..., Scalar], neutral: int, values: Value) -> Scalar:
        truths = [self._builder.truth(value) for value in self._scalars(values, neutral)]
        return balanced(join, truths or [neutral])

    def _dot(self, left: Value, right: Value) -> Scalar:
        first, second = self._members(left), self._members(right)
        if len(first) != len(second):
            raise ProblemError(f"dot needs lists of one length, not {len(first)} and {len(second)}")
        pairs = zip(first, second, strict=True)
        return self._builder.add([self._builder.multiply(scalar(a), scalar(b)) for a, b in pairs])

    def _len(self, values: Value) -> Scalar:
        if isinstance(values, Filtered):
            self._builder.spend(4 * len(values.members))
            return self._builder.add([self._builder.truth(test) for test, _ in values.members])
        if isinstance(values, ListChoice):
            self._builder.require(values.position)
            return len(values.options[0])
        return len(values.numbers if isinstance(values, Array) else self._lists.members(values))

    def _range(self, *arguments: Value) -> range:
        ends = [as_integer(argument, "an argument of range") for argument in arguments]
        if ends[2:] == [0]:
            raise ProblemError("the step of a range cannot be 0")
        members, limits = range(*ends), self._builder.limits
        if members[limits.expansion :]:
            raise limits.exceeded("expansion", "this range has too many members")
        return members

    def _zip(self, *arguments: Value) -> list[Value]:
        self._builder.spend(4 * sum(len(self._lists.members(values)) for values in arguments))
        return [list(row) for row in zip(*map(self._members, arguments), strict=False)]

    def _enumerate(self, values: Value, start: Value = 0) -> list[Value]:
        first = as_integer(start, "the start of enumerate")
        return self._zip(range(first, first + len(self._lists.members(values))), values)

    def flatten(self, value: Value) -> tuple[tuple[int, ...], list[Scalar]]:
        """Return the shape of a plug-in's argument, and its numbers as a flat list."""
        shape, level = [], [value]
        while any(map(is_list, level)):
            rows = [self._members(member) for member in level if is_list(member)]
            if len(rows) < len(level) or len(set(map(len, rows))) > 1:
                raise ProblemError("the rows of a plug-in's argument must have one length")
            shape.append(len(rows[0]))
            level = [member for row in rows for member in row]
        return tuple(shape), level
