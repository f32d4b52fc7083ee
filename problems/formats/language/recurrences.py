"""The functions `accumulate` and `pairwise`, which have the meanings of Python's itertools."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

from problems.errors import ProblemError
from problems.expressions.terms import NODE_WORK, Builder, Scalar, Term
from problems.formats.language.lists import Unsized, Value, is_list, scalar
from problems.formats.language.loops import Loop
from problems.formats.language.varying import Varying, VaryingLists, remembered

Step = Callable[[Value, Value], Value]

_MOST_UNROLLED = 3  # a member at a constant position up to this one needs no loop


def pairwise(lists: VaryingLists, values: Value) -> Value:
    """Return each member together with the next one."""
    if not isinstance(values, Unsized):
        return [list(pair) for pair in itertools.pairwise(lists.members(values))]
    own = lists.indexable(values)
    return lists.zipped([own, lists.sliced(own, 1, None, 1)])


def accumulate(
    builder: Builder, lists: VaryingLists, values: Value, step: Step, initial: Value | None
) -> Value:
    """Return the running results of `step(result, member)`, from `initial` or the first member."""
    if isinstance(values, Varying) and lists.is_empty(values):
        values = []
    if not isinstance(values, Unsized):
        members = lists.members(values)
        builder.spend(4 * NODE_WORK * len(members))
        return list(itertools.accumulate(members, step, initial=initial))
    recurrence = _Recurrence(builder, lists, lists.indexable(values), step, initial)
    checked, recurrence.is_integer = lists.checked(Varying(recurrence.extent, recurrence.member))
    return checked


class _Recurrence:
    """The results of `accumulate` over a list whose length varies."""

    def __init__(
        self, builder: Builder, lists: VaryingLists, values: Varying, step: Step, initial: Value
    ) -> None:
        self._builder, self._lists, self._loops = builder, lists, lists.loops
        self._values, self._step, self._initial = values, step, initial
        self._born = len(builder.graph)  # a loop with an earlier counter may change the results
        self.is_integer = False
        self.member = remembered(self._member)
        self.extent = values.extent
        if initial is not None:
            self.extent = self._loops.total((1, lists.length(values)), (1, 1))

    def _member(self, position: Scalar) -> Value:
        if not isinstance(position, Term) and position <= _MOST_UNROLLED:
            earlier = self.member(position - 1) if position > 0 else None
            return self._first(position) if earlier is None else self._next(earlier, position)
        form = self._loops.linear(position)
        offset = form.pop(None)
        loop = self._loops.open.get(next(iter(form)) or 0) if list(form.values()) == [1] else None
        if loop and loop.counter.node >= self._born:
            return self._carried(loop, position, offset)
        return self._by_own_loop(position)

    def _first(self, position: Scalar) -> Value:
        return self._values.member(position) if self._initial is None else self._initial

    def _next(self, earlier: Value, position: Scalar) -> Value:
        taken = self._loops.total((1, position), (-1, self._initial is not None))
        return self._step(earlier, self._values.member(taken))

    def _carried(self, loop: Loop, position: Scalar, offset: float) -> Value:
        """Return the result at a position that rises by 1 in each turn of a loop, as its state."""
        loops, first = self._loops, self._first(position)
        before = self.member(int(offset) - 1) if offset >= 1 else self._each(first, lambda _: 0)
        states = self._each(before, lambda value: loops.state(loop, value, self.is_integer))
        is_first = loops.less(position, 1)
        with self._builder.branch(self._builder.opposite(is_first)):
            result = self._next(states, position)
        if self._shape(result) != self._shape(states):
            raise ProblemError(
                "the function of accumulate must return as many numbers as its first argument has",
                hint="Give the first value as initial=, such as initial=0 or initial=(0, 0).",
            )
        result = self._lists.select(is_first, first, result)
        for state, value in zip(self._flat(states), self._flat(result), strict=True):
            assert isinstance(state, Term)
            loops.update(loop, state, value)
        return result

    def _by_own_loop(self, position: Scalar) -> Value:
        """Return the result at any position, from a loop that runs up to it."""
        loops = self._loops
        with loops.running(loops.total((1, position), (1, 1)), loops.most(self.extent)) as loop:

            def kept(value: Scalar) -> Term:
                loops.update(loop, state := loops.state(loop, 0), value)
                return state

            states = self._each(self.member(loop.counter), kept)
        return self._each(states, lambda state: loops.result(loop, state))  # type: ignore[arg-type]

    def _each(self, value: Value, change: Callable[[Scalar], Scalar]) -> Value:
        """Return a number or nested lists, with `change` applied to each number."""
        if not is_list(value):
            return change(scalar(value))
        return [self._each(member, change) for member in self._lists.members(value)]

    def _shape(self, value: Value) -> Value:
        return self._each(value, lambda _: math.inf)

    def _flat(self, value: Value) -> list[Scalar]:
        if not is_list(value):
            return [value]
        return [number for member in self._lists.members(value) for number in self._flat(member)]
