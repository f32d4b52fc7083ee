"""Lists whose length depends on a variable of the type `lists`: their subscripts, slices and joins.

Such a list is a rule that gives the member at any position. Nothing is computed until a sum, a
constraint or the like opens a loop over it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from problems.errors import ProblemError
from problems.expressions.compounds import ListVariable, OneList
from problems.expressions.terms import NODE_WORK, Builder, Scalar, Term
from problems.formats.language.lists import (
    Filtered,
    Lists,
    Unsized,
    Value,
    as_integer,
    is_list,
    scalar,
)
from problems.formats.language.loops import Loops

_FEW_MEMBERS = 4  # up to this many members are chosen by comparisons, which the search sees through


@dataclass(eq=False)
class Varying(Unsized):
    """A list whose length depends on variables, and whose members can be indexed."""

    extent: Scalar  # the length, except that it may be negative where the list is empty
    member: Callable[[Scalar], Value]  # its result may be anything at a position outside the list
    source: OneList | None = None  # if it is one of a variable's own lists
    parts: Sequence[Value] = ()  # if it is a join, the lists that were joined
    defined: Scalar = 0  # a value that is undefined wherever one of the members is


@dataclass(eq=False)
class Nested(Unsized):
    """The members of the lists that `inner` gives for each member of `outer`."""

    outer: Varying
    inner: Callable[[Value], Value]
    defined: Scalar = 0  # as in `Varying`


@dataclass(eq=False)
class Spliced(Unsized):
    """The members of several lists, each of which counts only where its condition holds."""

    parts: list[tuple[Scalar, Value]]


def remembered(member: Callable[[Scalar], Value]) -> Callable[[Scalar], Value]:
    """Return a rule for members that computes the member at each position only once."""
    known: dict[Any, Value] = {}

    def recall(position: Scalar) -> Value:
        key = (position.node, position.weight) if isinstance(position, Term) else position
        if key not in known:
            known[key] = member(position)
        return known[key]

    return recall


class VaryingLists(Lists):
    """The operations of `Lists`, extended to lists whose length depends on variables."""

    def __init__(self, builder: Builder) -> None:
        super().__init__(builder)
        self.loops = Loops(builder)

    def of_variable(self, variable: ListVariable) -> list[Varying]:
        self._builder.spend(100 * variable.size)
        lists = ((variable, index) for index in range(variable.size))
        return [
            Varying(self.loops.length(one), functools.partial(self.loops.item, one), one)
            for one in lists
        ]

    def length(self, values: Varying) -> Scalar:
        return self.loops.extreme("max", values.extent, 0)

    def is_empty(self, values: Varying) -> bool:
        """Return whether a list is known to have no members, so that none may be asked for."""
        return self.loops.most(values.extent) <= 0

    def indexable(self, values: Value) -> Varying:
        """Return any list as a `Varying`, or raise if its members have no known positions."""
        if isinstance(values, Varying):
            return values
        if isinstance(values, Spliced) and all(condition == 1 for condition, _ in values.parts):
            return self.joined([part for _, part in values.parts])
        if isinstance(values, Unsized):
            raise ProblemError(
                "a loop over a list that has an 'if' or a second 'for' gives no positions",
                hint="Pass it to sum, prod, min, max, len, all or any. To index, zip or accumulate "
                "it, move the condition to the members: 'a if condition else 0'.",
            )
        members = self.members(values)
        return Varying(len(members), functools.partial(self._fixed_member, members))

    def _fixed_member(self, members: Sequence[Value], position: Scalar) -> Value:
        if not members:
            return math.nan
        if not isinstance(position, Term):
            return members[min(max(int(position), 0), len(members) - 1)]
        if isinstance(members, range):
            return self.loops.total((1, members.start), (members.step, position))
        if len(members) > _FEW_MEMBERS:
            return super().index(members, position)
        value = members[-1]
        for place in reversed(range(len(members) - 1)):
            value = self.select(self.loops.less(position, place + 1), members[place], value)
        return value

    def index(self, value: Value, subscript: Scalar) -> Value:
        if not isinstance(value, Unsized):
            return super().index(value, subscript)
        values, loops = self.indexable(value), self.loops
        if not isinstance(subscript, Term):
            subscript = as_integer(subscript, "an index")
        if loops.is_integer(subscript):
            is_negative = loops.less(subscript, 0)
            inside = loops.less(subscript, values.extent) == 1
            if inside and loops.least((1, subscript), (1, values.extent)) >= 0:
                from_end = loops.total((1, subscript), (1, values.extent))
                position = self._builder.select(is_negative, from_end, loops.total((1, subscript)))
                return values.member(position)
        position = self._builder.apply("index", subscript, self.length(values))
        member = values.member(position)
        return self.select(self._builder.apply("le", 0, position), member, member)  # NaN if outside

    def sliced(self, value: Value, start: Value, stop: Value, step: int) -> Varying:
        """Return `value[start:stop:step]`. An end is None or any integer expression."""
        values, loops = self.indexable(value), self.loops
        if self.is_empty(values):
            return values
        length = values.extent if step > 0 or start is stop is None else self.length(values)
        low, high = (0, length) if step > 0 else (-1, loops.total((1, length), (1, -1)))

        def end(given: Value, default: Scalar, is_lower: bool) -> Scalar:
            """Return an end as a position. It may pass the other end, which empties the slice."""
            if given is None:
                return default
            given = self.whole(given, "the end of a slice", max(loops.most(length), 0) + 1)
            wrapped = loops.total((1, given), (1, length))
            wrapped = loops.extreme("max", wrapped, low) if is_lower else wrapped
            direct = given if is_lower else loops.extreme("min", given, high)
            return self._chosen_integer(loops.less(given, 0), [wrapped, direct])

        first = end(start, low if step > 0 else high, step > 0)
        return self._stepped(
            values.member, first, end(stop, high if step > 0 else low, step < 0), step
        )

    def ranged(self, start: Value, stop: Value, step: int) -> Varying:
        """Return `range(start, stop, step)`, whose ends are integers with known bounds."""
        first, last = (self.whole(end, "an argument of range") for end in (start, stop))
        return self._stepped(lambda position: position, first, last, step)

    def _stepped(
        self, member: Callable[[Scalar], Value], first: Scalar, stop: Scalar, step: int
    ) -> Varying:
        builder, loops = self._builder, self.loops
        extent = loops.total((math.copysign(1, step), stop), (-math.copysign(1, step), first))
        if abs(step) > 1:
            turns = builder.apply("ceil", builder.apply("div", extent, abs(step)))
            extent = loops.within(
                turns, min(loops.least((1, extent)), 0), max(loops.most(extent), 0)
            )
        return Varying(extent, lambda position: member(loops.total((1, first), (step, position))))

    def whole(self, value: Value, what: str, limit: float = math.inf) -> Scalar:
        """Return a constant integer or a bounded integer term. `what` names it in an error.

        A value whose size passes `limit` may be replaced by the limit.
        """
        if not isinstance(value := scalar(value), Term):
            return as_integer(value, what)
        if self.loops.is_integer(value):
            return value
        if not self._builder.is_integer(value):
            hint = "Divide with //, or round it with int(...)."
            raise ProblemError(f"{what} must be a whole number at every point", hint=hint)
        low, high = (min(max(end, -limit), limit) for end in self.loops.enclosure(value))
        if not math.isfinite(high - low):
            hint = "Limit it, as in min(max(n, 0), 100)."
            raise ProblemError(f"{what} must have known bounds", hint=hint)
        self._builder.require(value)
        # A point outside the variables' bounds can be checked too, and must not make a long loop.
        clipped = self._builder.apply("max", self._builder.apply("min", value, high), low)
        return self.loops.within(clipped, low, high)

    def _chosen_integer(self, condition: Scalar, options: Sequence[Scalar]) -> Scalar:
        """Return the branch that `Builder.select` takes, with bounds that cover all the options."""
        if not isinstance(condition, Term):
            return self._builder.select(condition, *options)
        low = min(self.loops.least((1, option)) for option in options)
        chosen = self._builder.select(condition, *options)
        return self.loops.within(chosen, low, max(map(self.loops.most, options)))

    def joined(self, parts: Sequence[Value]) -> Varying:
        """Return the lists one after another."""
        loops, builder = self.loops, self._builder
        own = [each for each in map(self.indexable, parts) if not self.is_empty(each)]
        starts: list[Scalar] = [0]
        for each in own:
            starts.append(loops.total((1, starts[-1]), (1, self.length(each))))
            builder.spend(len(starts))

        def member(position: Scalar) -> Value:
            value = None
            for each, start, stop in reversed(list(zip(own, starts, starts[1:], strict=False))):
                is_here = 1 if value is None else loops.less(position, stop)
                if is_here != 0:
                    found = each.member(loops.total((1, position), (-1, start)))
                    value = found if is_here == 1 else self.select(is_here, found, value)
            return math.nan if value is None else value

        return Varying(starts[-1], remembered(member), parts=parts)

    def zipped(self, parts: Sequence[Value]) -> Varying:
        own = list(map(self.indexable, parts))
        extent = functools.reduce(
            functools.partial(self.loops.extreme, "min"), (e.extent for e in own)
        )
        return Varying(extent, remembered(lambda place: [each.member(place) for each in own]))

    def select(self, condition: Scalar, yes: Value, no: Value) -> Value:
        if not (isinstance(yes, Unsized) or isinstance(no, Unsized)):
            return super().select(condition, yes, no)
        if isinstance(yes, Nested | Spliced) or isinstance(no, Nested | Spliced):
            return Spliced([(condition, yes), (self._builder.opposite(condition), no)])
        first, second = self.indexable(yes), self.indexable(no)

        def member(position: Scalar) -> Value:
            if first.extent == 0 or second.extent == 0:
                return (second if first.extent == 0 else first).member(position)
            return self.select(condition, first.member(position), second.member(position))

        extent = self._chosen_integer(condition, [first.extent, second.extent])
        return Varying(extent, remembered(member))

    def choose(self, options: Sequence[Value], position: Term) -> Value:
        if not options or not is_list(options[0]) or not self._holds_varying(options):
            return super().choose(options, position)
        own = list(map(self.indexable, options))
        extents = [each.extent for each in reversed(own)]
        return Varying(
            self._chosen_integer(position, extents * (1 + (len(own) == 1))),
            remembered(lambda place: self.choose([each.member(place) for each in own], position)),
            defined=position,
        )

    def _holds_varying(self, options: Sequence[Value]) -> bool:
        if (id(options), "varying") not in self._derived:
            found = any(isinstance(option, Unsized) for option in options)
            self._derived[id(options), "varying"] = options, found
        return self._derived[id(options), "varying"][1]

    @property
    def tables_take_infinity(self) -> bool:
        return bool(self.loops.open)

    def _leaves_of_unsized(self, values: Unsized) -> Iterator[Scalar]:
        self._builder.spend(4 * NODE_WORK)
        if isinstance(values, Varying | Nested):
            yield values.defined
        if isinstance(values, Varying):
            yield from self.leaves(list(values.parts))
        if isinstance(values, Spliced):
            yield from self.leaves(Filtered(values.parts))

    def checked(self, values: Varying) -> tuple[Varying, bool]:
        """Compute a member of a list once, so that a mistake in it is reported where it stands.

        Return a list of the same members that knows where they are defined, and whether they are
        all integers.
        """
        builder, loops = self._builder, self.loops
        if self.is_empty(values):
            return values, False
        with loops.running(values.extent) as loop:
            numbers = list(self.leaves(values.member(loop.counter)))
            probe = loops.probe(loop, numbers)

        def member(position: Scalar) -> Value:
            first = len(builder.required)
            found = values.member(position)
            del builder.required[first:]  # the loop above has required these for all members
            return found

        defined = loops.result(loop, probe)
        is_integer = builder.graph.nodes[defined.node].data.integer
        return Varying(values.extent, remembered(member), defined=defined), is_integer
