"""Compiles a shape of lists into three functions, which give a list's penalised cost.

Each takes a list's frame, its length, three integers and the address for its outputs:

    refresh(first, tail, _)        the list has changed, but not its `first` and its `tail` items
    evaluate(keep, count, resume)  the list with `count` items of `middle` in place of [keep:resume]
    insert(position, item, _)      the list with one more item

Only `refresh` writes to the list's table, which holds each loop's states and summaries.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from llvmlite import ir

from problems.expressions.emit import DOUBLE, Real
from workers.search.lists.emitting import INTEGER, Emitter, Value
from workers.search.lists.shapes import Shape
from workers.search.lists.streams import Coefficient, LoopAnalysis, Stream, Summary, outermost_loops

# A list's frame holds these addresses.
ITEMS, TABLE, NUMBERS, REFRESH, EVALUATE, INSERT = range(6)
FRAME = 6
# The outputs. Each row's excess follows them, and then each export.
COST, GUIDE, ORDER_FREE_PENALTY = range(3)
FIRST_EXCESS = 3
FUNCTIONS = {"refresh": REFRESH, "evaluate": EVALUATE, "insert": INSERT}

_ITEM = ir.IntType(32)


class Addresses(NamedTuple):
    """What the machine code of a shape is bound to."""

    middle: int  # the new items of a candidate
    multipliers: int  # of the shape's rows
    shift: int  # from an item's number to the integer that the user sees


class Layout:
    """The loops of a shape, and the columns that each has in a list's table."""

    def __init__(self, shape: Shape) -> None:
        self.loops = outermost_loops(shape.steps)
        self.first_column: dict[int, int] = {}
        self.width = 0
        for step, loop in self.loops.items():
            if stream := loop.stream:
                self.first_column[step] = self.width
                self.width += len(loop.updates) + (
                    len(stream.summary.keys) if stream.summary else 0
                )
        self.is_ordered: list[bool] = []  # for each step, whether the items' order may change it
        self.has_pairs: list[bool] = []  # and whether it may depend on two items that are adjacent
        results = {loop.end + 1: loop for loop in self.loops.values()}
        for index, (op, args, _) in enumerate(shape.steps):
            if found := results.get(index):
                outside = {
                    a for s in shape.steps[found.loop : found.end] for a in s.args if a < found.loop
                }
                reads = sum(s.op == "item" for s in shape.steps[found.loop : found.end])
                self.is_ordered.append(
                    not found.is_order_free or any(self.is_ordered[a] for a in outside)
                )
                self.has_pairs.append(reads > 1)
            else:
                self.is_ordered.append(op == "item" or any(self.is_ordered[arg] for arg in args))
                self.has_pairs.append(any(self.has_pairs[arg] for arg in args))

    @property
    def replayed_steps(self) -> int:
        """The number of steps in the loops that have no summary."""
        return sum(
            o.end - o.loop for o in self.loops.values() if not (o.stream and o.stream.summary)
        )


class _Function:
    """The writing of one of the three functions."""

    def __init__(
        self, module: ir.Module, name: str, shape: Shape, layout: Layout, addresses: Addresses
    ) -> None:
        function = ir.Function(module, ir.FunctionType(DOUBLE, [INTEGER] * 6), name)
        function.attributes.add("nounwind")
        self._builder = builder = ir.IRBuilder(function.append_basic_block())
        frame, self._old_length, *self._given, self._outputs = function.args
        self._shape, self._layout, self._addresses = shape, layout, addresses
        own = builder.inttoptr(frame, ir.PointerType())
        self._items, self._table, numbers = (
            builder.inttoptr(
                builder.load(builder.gep(own, [INTEGER(slot)], source_etype=INTEGER), typ=INTEGER),
                ir.PointerType(),
            )
            for slot in (ITEMS, TABLE, NUMBERS)
        )
        self._emitter = Emitter(builder, shape, numbers)

    def refresh(self) -> None:
        self._emitter.length = self._old_length
        self._finish(self._refresh_loop, lambda at: self._stored(self._items, at))

    def evaluate(self) -> None:
        emitter, (keep, count, resume) = self._emitter, self._given
        middle, after = emitter.pointer(self._addresses.middle), emitter.plus(keep, count)
        shift = emitter.minus(after, resume)

        def item(at: Value) -> Value:
            select, is_before = self._builder.select, emitter.test(at, "<", keep)
            is_new = self._builder.and_(self._builder.not_(is_before), emitter.test(at, "<", after))
            index = select(is_before, at, emitter.minus(at, select(is_new, keep, shift)))
            return self._stored(select(is_new, middle, self._items), index)

        emitter.length = emitter.plus(self._old_length, shift)
        self._finish(functools.partial(self._resume_loop, keep, after), item)

    def insert(self) -> None:
        emitter, (position, new, _) = self._emitter, self._given

        def item(at: Value) -> Value:
            select = self._builder.select
            old = self._stored(
                self._items, select(emitter.test(at, "<", position), at, emitter.plus(at, -1))
            )
            return select(
                emitter.test(at, "==", position), emitter.plus(new, self._addresses.shift), old
            )

        def write_loop(loop: LoopAnalysis, stream: Stream) -> list[Value]:
            if stream.summary:
                return self._unrolled(loop, stream, stream.summary)
            return self._resume_loop(position, emitter.plus(position, 1), loop, stream)

        emitter.length = emitter.plus(self._old_length, 1)
        self._finish(write_loop, item)

    def _stored(self, items: Value, index: Value) -> Value:
        number = self._builder.sext(self._emitter.load(items, index, _ITEM), INTEGER)
        return self._emitter.plus(number, self._addresses.shift)

    def _finish(self, write_stream: Any, item: Any) -> None:
        """Write all steps and the outputs. `item` reads the list that is being evaluated."""
        emitter, builder, shape = self._emitter, self._builder, self._shape

        def anywhere(at: Value, step: int) -> Value:
            return item(emitter.clamped(at, 0, emitter.length))

        def write_loop(step: int) -> None:
            loop = self._layout.loops[step]
            if loop.stream is None:
                return emitter.whole_loop(step)
            emitter.read = lambda at, step: item(at)
            emitter.values.update(zip(loop.updates, write_stream(loop, loop.stream), strict=True))
            emitter.read = anywhere
            return None

        emitter.read = anywhere
        emitter.write(0, len(shape.steps), write_loop)
        value = lambda step: emitter.real(emitter.values[step])  # noqa: E731
        own, multipliers = shape.outputs, emitter.pointer(self._addresses.multipliers)
        penalties = {True: DOUBLE(0.0), False: DOUBLE(0.0)}  # by whether the order matters
        for row, step in enumerate(own.excesses):
            violation = emitter.larger(DOUBLE(0.0), value(step), is_defined=True)  # keeps a NaN
            penalty, is_ordered = (
                builder.fmul(emitter.load(multipliers, row), violation),
                self._layout.is_ordered[step],
            )
            penalties[is_ordered] = builder.fadd(penalties[is_ordered], penalty)
        results = (
            value(own.cost),
            value(own.guide),
            penalties[False],
            *map(value, own.excesses + own.exports),
        )
        for index, result in enumerate(results):
            emitter.store(result, emitter.pointer(self._outputs), index)
        total = builder.fadd(builder.fadd(value(own.guide), penalties[False]), penalties[True])
        for step in own.required:  # zero times a value is NaN unless that value is finite
            total = builder.fadd(total, builder.fmul(DOUBLE(0.0), value(step)))
        builder.ret(total)

    def _cells(self, loop: LoopAnalysis, row: Value, is_summary: bool) -> list[Value]:
        """Return the indices in the table of the states before a turn, or of a summary.

        The summary in row r is that of the last r turns, so a change leaves the later ones valid.
        """
        first = self._layout.first_column[loop.loop] + is_summary * len(loop.updates)
        count = len(loop.stream.summary.keys) if is_summary else len(loop.updates)  # type: ignore[union-attr]
        start = self._builder.mul(row, INTEGER(self._layout.width), flags=["nsw"])
        return [self._emitter.plus(start, first + column) for column in range(count)]

    def _loaded(self, loop: LoopAnalysis, row: Value, is_summary: bool = False) -> list[Value]:
        return [
            self._emitter.load(self._table, cell) for cell in self._cells(loop, row, is_summary)
        ]

    def _save(
        self, loop: LoopAnalysis, row: Value, values: Sequence[Value], is_summary: bool = False
    ) -> Sequence[Value]:
        for cell, value in zip(self._cells(loop, row, is_summary), values, strict=True):
            self._emitter.store(value, self._table, cell)
        return values

    def _turns(self, stream: Stream) -> Value:
        return self._emitter.clamped(self._emitter.plus(self._emitter.length, stream.extra), 0)

    def _refresh_loop(self, loop: LoopAnalysis, stream: Stream) -> list[Value]:
        emitter, (unchanged, tail, _), turns = self._emitter, self._given, self._turns(stream)
        self._save(loop, INTEGER(0), [emitter.values[state] for state in loop.updates])
        first = emitter.clamped(emitter.plus(unchanged, -stream.ahead), 0)

        def forwards(turn: Value, states: list[Value]) -> Sequence[Value]:
            return self._save(loop, emitter.plus(turn, 1), emitter.turn(loop.loop, turn, states))

        last = emitter.repeat(first, turns, self._loaded(loop, first), forwards)
        if summary := stream.summary:
            self._save(
                loop,
                INTEGER(0),
                [DOUBLE(0.0 if key == loop.result else -math.inf) for key in summary.keys],
                True,
            )

            def backwards(done: Value, later: list[Value]) -> Sequence[Value]:
                emitter.turn(loop.loop, emitter.minus(emitter.plus(turns, -1), done), last)
                return self._save(
                    loop, emitter.plus(done, 1), self._extended(loop, summary, later), True
                )

            done = emitter.clamped(emitter.plus(tail, stream.extra + stream.behind), 0)
            emitter.repeat(done, turns, self._loaded(loop, done, True), backwards)
        return last

    def _extended(self, loop: LoopAnalysis, summary: Summary, later: list[Value]) -> list[Value]:
        """Return the summary of the turn that was just written, followed by the `later` turns."""
        builder, emitter = self._builder, self._emitter
        larger = functools.partial(
            emitter.larger, is_defined=self._shape.ranges[loop.result].defined
        )

        @functools.cache
        def value(coefficient: Coefficient | None) -> Value:
            if coefficient is None:
                return DOUBLE(-math.inf)
            parts = list(map(value, coefficient.parts))
            if coefficient.op == "max":
                return larger(*parts)
            terms = [
                builder.fmul(DOUBLE(float(w)), emitter.real(emitter.values[s]))
                for w, s in coefficient.steps
            ]
            if coefficient.op == "select":
                return (
                    Real(builder, terms[0]).choose(*(Real(builder, part) for part in parts)).value
                )
            return functools.reduce(builder.fadd, parts + terms, DOUBLE(-0.0))

        paths: dict[int | None, list[Value]] = {key: [] for key in summary.keys}
        for key, rest in zip(summary.keys, later, strict=True):
            if key is None:
                paths[None].append(rest)
            for source, coefficient in summary.updates[key].items() if key is not None else ():
                paths[source].append(builder.fadd(rest, value(coefficient)))
        return [
            functools.reduce(larger, own) if own else DOUBLE(-math.inf) for own in paths.values()
        ]

    def _joined(
        self, loop: LoopAnalysis, summary: Summary, states: list[Value], remaining: Value
    ) -> list[Value]:
        """Return the loop's result, once for each state, from the states before its last turns."""
        builder, by_step = self._builder, dict(zip(loop.updates, states, strict=True))
        larger = functools.partial(
            self._emitter.larger, is_defined=self._shape.ranges[loop.result].defined
        )
        paths = (
            rest
            if key is None
            else (builder.fadd if summary.signs[key] > 0 else builder.fsub)(rest, by_step[key])
            for key, rest in zip(summary.keys, self._loaded(loop, remaining, True), strict=True)
        )
        result = functools.reduce(larger, paths)
        return [result if summary.signs[loop.result] > 0 else builder.fneg(result)] * len(states)

    def _resume_loop(
        self, keep: Value, after: Value, loop: LoopAnalysis, stream: Stream
    ) -> list[Value]:
        """Write a loop for a candidate whose positions from `keep` up to `after` are new."""
        emitter, turns = self._emitter, self._turns(stream)
        first = emitter.clamped(emitter.plus(keep, -stream.ahead), 0)
        stop = (
            emitter.clamped(emitter.plus(after, -stream.behind), 0, turns)
            if stream.summary
            else turns
        )
        states = emitter.repeat(
            first, stop, self._loaded(loop, first), functools.partial(emitter.turn, loop.loop)
        )
        return (
            self._joined(loop, stream.summary, states, emitter.minus(turns, stop))
            if stream.summary
            else states
        )

    def _unrolled(self, loop: LoopAnalysis, stream: Stream, summary: Summary) -> list[Value]:
        """Write out the few turns that see an inserted item, and join the rest to them."""
        emitter, builder, (position, new, _) = self._emitter, self._builder, self._given
        turns = self._turns(stream)
        states = self._loaded(loop, emitter.clamped(emitter.plus(position, -stream.ahead), 0))

        def item(offset: int, at: Value, step: int) -> Value:
            distance = offset + int(loop.position(step).constant)  # type: ignore[union-attr]
            if not distance:
                return emitter.plus(new, self._addresses.shift)
            return self._stored(self._items, emitter.plus(position, distance - (distance > 0)))

        for offset in range(-stream.ahead, 1 - stream.behind):
            turn, emitter.read = emitter.plus(position, offset), functools.partial(item, offset)
            following = emitter.turn(loop.loop, turn, states)
            if not 0 <= offset <= stream.extra:  # the loop may not have this turn
                exists = builder.icmp_unsigned("<", turn, turns)
                following = [
                    builder.select(exists, *pair) for pair in zip(following, states, strict=True)
                ]
            states = following
        remaining = emitter.minus(turns, emitter.plus(position, 1 - stream.behind))
        return self._joined(loop, summary, states, emitter.clamped(remaining, 0))


def write_functions(module: ir.Module, shape: Shape, layout: Layout, addresses: Addresses) -> None:
    """Add a shape's three functions to a module."""
    for name in FUNCTIONS:
        getattr(_Function(module, name, shape, layout, addresses), name)()
