"""The built-in functions that take lists whose length varies."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence

from problems.errors import ProblemError
from problems.expressions.terms import Builder, Scalar, Term
from problems.formats.language.lists import Unsized, Value, as_integer, scalar
from problems.formats.language.recurrences import Step, accumulate, pairwise
from problems.formats.language.reductions import Reductions
from problems.formats.language.varying import Varying, VaryingLists


class ListFunctions:
    """The functions of lists whose length varies. `own` holds those that `Functions` lacks."""

    def __init__(self, builder: Builder, lists: VaryingLists) -> None:
        self._builder, self._lists = builder, lists
        reductions = self.reductions = Reductions(builder, lists)
        self.own: dict[str, Callable[..., Value]] = {
            "pairwise": lambda iterable: pairwise(lists, iterable),
            "accumulate": self._accumulate,
            "list_of": reductions.list_of,
            "place_of": reductions.place_of,
        }
        self._shared: dict[str, Callable[..., Value]] = {
            "sum": lambda values, start=0: builder.add([scalar(start), self._sum(values)]),
            "prod": lambda values: reductions.reduce("mul", 1, values),
            "min": functools.partial(self._extreme, "min"),
            "max": functools.partial(self._extreme, "max"),
            "all": lambda values: reductions.reduce("all", 1, values, self._truth),
            "any": lambda values: reductions.reduce("any", 0, values, self._truth),
            "mean": lambda values: builder.apply(
                "div", self._sum(values), reductions.length(values)
            ),
            "len": reductions.length,
            "list": self._list,
            "reversed": lambda values: lists.sliced(values, None, None, -1),
            "zip": lambda *parts: lists.zipped(parts),
            "enumerate": self._enumerate,
            "range": self._range,
        }

    def takes(self, name: str, arguments: Sequence[Value]) -> bool:
        """Return whether this class, and not `Functions`, handles a call with these arguments."""
        if name == "range":
            has_lists = bool(self._builder.variables.list_variables)
            return has_lists and any(isinstance(argument, Term) for argument in arguments)
        return name in self._shared and any(isinstance(value, Unsized) for value in arguments)

    def call(self, name: str, arguments: Sequence[Value]) -> Value:
        try:
            inspect.signature(self._shared[name]).bind(*arguments)
        except TypeError:
            hint = "Give it one list." if name != "range" else "It is range(start, stop, step)."
            raise ProblemError(f"{name} cannot take these arguments", hint=hint) from None
        return self._shared[name](*arguments)

    def extreme(self, op: str, values: Value, default: Value) -> Scalar:
        """Return the "min" or the "max" of any list, or `default` where it is empty."""
        self._builder.require(scalar(default))
        return self.reductions.extreme(op, values, default)

    def _extreme(self, op: str, values: Value) -> Scalar:
        return self.reductions.extreme(op, values)

    def _list(self, values: Value) -> Value:
        self._lists.require(values)
        return values

    def _sum(self, values: Value) -> Scalar:
        return self.reductions.reduce("sum", 0, values)

    def _truth(self, value: Value) -> Scalar:
        number = self.reductions.length(value) if isinstance(value, Unsized) else scalar(value)
        return self._builder.truth(number)

    def _accumulate(
        self, iterable: Value, func: Step | None = None, *, initial: Value = None
    ) -> Value:
        def add(total: Value, member: Value) -> Scalar:
            return self._builder.add([scalar(total), scalar(member)])

        return accumulate(self._builder, self._lists, iterable, func or add, initial)

    def _enumerate(self, values: Value, start: Value = 0) -> Varying:
        own, first = (
            self._lists.indexable(values),
            self._lists.whole(start, "the start of enumerate"),
        )
        total = self._lists.loops.total
        return Varying(own.extent, lambda at: [total((1, first), (1, at)), own.member(at)])

    def _range(self, first: Value, stop: Value = None, step: Value = 1) -> Varying:
        if not (step := as_integer(step, "the step of a range")):
            raise ProblemError("the step of a range cannot be 0")
        start, stop = (0, first) if stop is None else (first, stop)
        return self._lists.ranged(start, stop, step)
