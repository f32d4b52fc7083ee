"""Reduces a list whose length varies to one number: its sum, its maximum, or an item's place."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

from problems.expressions.compounds import NO_EXTREME, ListVariable
from problems.expressions.terms import NODE_WORK, Builder, Scalar, Term, balanced
from problems.formats.language.lists import Filtered, Unsized, Value, scalar
from problems.formats.language.varying import Nested, Spliced, Varying, VaryingLists

Measure = Callable[[Value], Scalar]


class Reductions:
    """The reductions of any list, whether or not its length varies."""

    def __init__(self, builder: Builder, lists: VaryingLists) -> None:
        self._builder, self._lists, self._loops = builder, lists, lists.loops
        self._numbers: dict[ListVariable, list[Term]] = {}  # the variables that encode the items

    def reduce(self, op: str, neutral: float, values: Value, measure: Measure = scalar) -> Scalar:
        """Return the members' measures joined by `op`, or `neutral` for an empty list.

        `op` is "sum", "mul", "min" or "max", or is "all" or "any" for measures that are 0 or 1.
        """
        builder = self._builder
        builder.spend(4 * NODE_WORK)
        if isinstance(values, Varying | Nested):
            outer = values if isinstance(values, Varying) else values.outer
            if self._lists.is_empty(outer):
                return neutral
            with self._loops.running(outer.extent) as loop:
                state, member = self._loops.state(loop, neutral), outer.member(loop.counter)
                if isinstance(values, Nested):
                    addend = self.reduce(op, neutral, values.inner(member), measure)
                else:
                    addend = measure(member)
                self._loops.update(loop, state, self._joined(op, [state, addend]))
            return self._loops.result(loop, state)
        if isinstance(values, Filtered):
            values = Spliced([(condition, [member]) for condition, member in values.members])
        if not isinstance(values, Spliced):
            return self._joined(op, [*map(measure, self._lists.members(values))] or [neutral])
        parts = []
        for condition, part in values.parts:
            with builder.branch(condition):
                found = self.reduce(op, neutral, part, measure)
            parts.append(builder.select(condition, found, neutral))
        return self._joined(op, parts or [neutral])

    def _joined(self, op: str, numbers: Sequence[Scalar]) -> Scalar:
        builder = self._builder
        if op not in ("all", "any"):
            return builder.add(numbers) if op == "sum" else builder.reduce(op, numbers)
        if any(map(builder.is_partial, numbers[1:])):
            # As in Python, the members after the one that decides need not be defined.
            return balanced(builder.both if op == "all" else builder.either, numbers)
        return builder.reduce("min" if op == "all" else "max", numbers)

    def length(self, values: Value) -> Scalar:
        if isinstance(values, Varying):
            return self._lists.length(values)
        return self.reduce("sum", 0, values, lambda member: 1)

    def extreme(self, op: str, values: Value, default: Scalar = math.nan) -> Scalar:
        """Return the "min" or the "max" of a list, or `default` where the list is empty."""
        neutral = NO_EXTREME if op == "min" else -NO_EXTREME
        found = self.reduce(op, neutral, values)
        if self._is_filled(values):
            return found
        builder = self._builder
        if self._loops.has_read_infinity:  # then a list with members can give `neutral` too
            is_empty = builder.opposite(self.length(values))
        else:
            is_empty = builder.apply("eq", found, neutral)
        if default != default and isinstance(is_empty, Term):
            # This index is 0 or undefined. Unlike a NaN, it leaves the result known as an integer.
            return builder.add([found, builder.apply("index", 0, builder.opposite(is_empty))])
        return builder.select(is_empty, default, found)

    def _is_filled(self, values: Value) -> bool:
        """Return whether a list is known never to be empty."""
        if isinstance(values, Spliced):
            return any(test == 1 and self._is_filled(part) for test, part in values.parts)
        if isinstance(values, Varying):
            return self._loops.least((1, values.extent)) >= 1
        return not isinstance(values, Unsized | Filtered) and bool(self._lists.members(values))

    def contains(self, values: Value, item: Scalar) -> Scalar:
        """Return `item in values`."""
        builder = self._builder
        builder.spend(NODE_WORK)
        builder.require(item)  # an empty list would never read it
        if isinstance(values, Varying) and not isinstance(item, Term):
            if values.source:
                variable, index = values.source
                return builder.apply("eq", self._list_index(variable, item), index)
            if values.parts:
                return balanced(builder.either, [self.contains(p, item) for p in values.parts])
        return self.reduce("max", 0, values, lambda each: builder.apply("eq", item, scalar(each)))

    def list_of(self, lists: Value, item: Value) -> Scalar:
        """Return the index of the first of the lists that holds the item, or -1."""
        if variable := self._variable_of(lists):
            return self._list_index(variable, scalar(item))
        return self._first_holder(lists, scalar(item), lambda index, values: index)

    def place_of(self, lists: Value, item: Value) -> Scalar:
        """Return the item's position in the first of the lists that holds it, or -1."""
        builder, item = self._builder, scalar(item)
        if not (variable := self._variable_of(lists)):
            return self._first_holder(lists, item, lambda _, values: self._position(values, item))
        number, index = self._number(variable, item), self._list_index(variable, item)
        place = builder.subtract(number, builder.multiply(variable.items, index))
        if variable.optional or isinstance(item, Term) or not isinstance(number, Term):
            return builder.select(builder.apply("lt", number, 0), -1, place)
        return place

    def _variable_of(self, lists: Value) -> ListVariable | None:
        """Return the variable whose own lists these are, if they are all of them in order."""
        members = self._lists.members(lists)
        if not members or not isinstance(members[0], Varying) or not members[0].source:
            return None
        variable = members[0].source[0]
        self._builder.spend(len(members) // 8)
        sources = (getattr(member, "source", None) for member in members)
        are_own = (s and s[0] is variable and s[1] == index for index, s in enumerate(sources))
        return variable if len(members) == variable.size and all(are_own) else None

    def _number(self, variable: ListVariable, item: Scalar) -> Scalar:
        """Return the number that encodes where an item is, or -1 if there is no such item."""
        builder, index = self._builder, self._builder.subtract(item, variable.lower)
        if not isinstance(index, Term):
            is_item = index % 1 == 0 and 0 <= index < variable.items
            return Term(variable.first + int(index)) if is_item else -1
        if variable not in self._numbers:
            self._numbers[variable] = [Term(variable.first + k) for k in range(variable.items)]
        nearest = builder.apply("min", builder.apply("max", index, 0), variable.items - 1)
        nearest = builder.apply("floor", nearest)
        number = self._lists.index(self._numbers[variable], nearest)
        return builder.select(builder.apply("eq", nearest, index), number, -1)

    def _list_index(self, variable: ListVariable, item: Scalar) -> Scalar:
        # With the half, rounding cannot carry the product across a whole number.
        middle = self._builder.add([self._number(variable, item), 0.5])
        return self._builder.apply("floor", self._builder.multiply(1 / variable.items, middle))

    def _first_holder(
        self, lists: Value, item: Scalar, answer: Callable[[int, Value], Scalar]
    ) -> Scalar:
        found: Scalar = -1
        for index, values in reversed(list(enumerate(self._lists.members(lists)))):
            found = self._builder.select(self.contains(values, item), answer(index, values), found)
        return found

    def _position(self, values: Value, item: Scalar) -> Scalar:
        """Return the first position at which a list holds the item, if it does."""
        own, is_item = (
            self._lists.indexable(values),
            functools.partial(self._builder.apply, "eq", item),
        )
        places = Varying(
            own.extent,
            lambda at: self._builder.select(is_item(scalar(own.member(at))), at, NO_EXTREME),
        )
        return self.reduce("min", NO_EXTREME, places)
