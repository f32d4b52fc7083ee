"""Writes the steps of a list's program as LLVM instructions, with integers where they suffice."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from problems.expressions.emit import DOUBLE, Real
from problems.expressions.operators import OPERATORS
from problems.expressions.ranges import Range
from workers.search.lists.shapes import Column, Shape, Table

INTEGER, POINTER = ir.IntType(64), ir.PointerType()
_LARGEST_INTEGER = 2.0**52
_TESTS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "min": "<", "max": ">"}
_ENTRY_TYPES = {"int16": ir.IntType(16), "int32": ir.IntType(32), "float32": ir.FloatType()}

Value = Any  # an LLVM value, which is a 64-bit integer or a double
# Returns the item at a position. It is also given the step that computes the position.
Reader = Callable[[Value, int], Value]


class Emitter:
    """Writes one function's instructions. `values` holds the latest value of each step."""

    def __init__(self, builder: ir.IRBuilder, shape: Shape, numbers: Value) -> None:
        """`numbers` points to the list's row of numbers and inputs."""
        self.builder, self._shape, self._numbers = builder, shape, numbers
        self.values: dict[int, Value] = {}
        self.length: Value = None
        self.read: Reader
        self._ends = {s.args[0]: i for i, s in enumerate(shape.steps) if s.op == "repeat"}

    def load(self, pointer: Value, index: Value | int, kind: ir.Type = DOUBLE) -> Value:
        address = self.builder.gep(pointer, [self.integer(index)], source_etype=kind)
        return self.builder.load(address, typ=kind)

    def store(self, value: Value, pointer: Value, index: Value | int) -> None:
        address = self.builder.gep(pointer, [self.integer(index)], source_etype=DOUBLE)
        self.builder.store(self.real(value), address)

    def pointer(self, address: Value | int) -> Value:
        return self.builder.inttoptr(self.integer(address), POINTER)

    def real(self, value: Value | float) -> Value:
        if isinstance(value, int | float):
            return DOUBLE(float(value))
        return value if value.type == DOUBLE else self.builder.sitofp(value, DOUBLE)

    def integer(self, value: Value | int) -> Value:
        """Return a value as an integer. It must be known to be one."""
        if isinstance(value, int | float):
            return INTEGER(int(value))
        return value if value.type == INTEGER else self.builder.fptosi(value, INTEGER)

    def plus(self, value: Value, other: Value | int) -> Value:
        return self.builder.add(value, self.integer(other), flags=["nsw"])

    def minus(self, value: Value, other: Value) -> Value:
        return self.builder.sub(value, other, flags=["nsw"])

    def test(self, left: Value, symbol: str, right: Value | int) -> Value:
        return self.builder.icmp_signed(symbol, left, self.integer(right))

    def clamped(self, value: Value, low: Value | int, high: Value | None = None) -> Value:
        """Return an integer moved to at most `high`, and then to at least `low`."""
        select = self.builder.select
        value = value if high is None else select(self.test(value, ">", high), high, value)
        return select(self.test(value, "<", low), self.integer(low), value)

    def larger(self, a: Value, b: Value, is_defined: bool) -> Value:
        """Return the larger of two doubles. A NaN is passed on, unless `is_defined` is true."""
        if is_defined:
            return self.builder.select(self.builder.fcmp_ordered(">", a, b), a, b)
        return OPERATORS["max"].code(Real(self.builder, a), Real(self.builder, b)).value

    def repeat(
        self,
        first: Value,
        stop: Value,
        states: Sequence[Value],
        turn: Callable[..., Sequence[Value]],
    ) -> list[Value]:
        """Write a loop from `first` up to `stop`, and return the last states.

        `turn` is given the counter and the states, and returns the next states.
        """
        builder, states = self.builder, list(map(self.real, states))
        before, (head, body, after) = (
            builder.block,
            (builder.append_basic_block() for _ in range(3)),
        )
        builder.branch(head)
        builder.position_at_end(head)
        counter, *carried = phis = [builder.phi(each.type) for each in (first, *states)]
        builder.cbranch(self.test(counter, "<", stop), body, after)
        builder.position_at_end(body)
        following = [*map(self.real, turn(counter, carried))]
        for phi, start, update in zip(
            phis, (first, *states), (self.plus(counter, 1), *following), strict=True
        ):
            phi.add_incoming(start, before)
            phi.add_incoming(update, builder.block)
        builder.branch(head)
        builder.position_at_end(after)
        return carried

    def turn(self, loop: int, counter: Value, states: Sequence[Value]) -> list[Value]:
        """Write one turn of the loop that begins at the step `loop`, and return the next states."""
        carried = self._shape.steps[self._ends[loop]].args[1:]
        self.values[loop] = counter
        self.values.update(zip(carried[::2], states, strict=True))
        self.write(loop + 1, self._ends[loop], self.whole_loop)
        return [self.real(self.values[update]) for update in carried[1::2]]

    def whole_loop(self, loop: int) -> None:
        """Write a loop from its first turn to its last, and give its states their final values."""
        steps, builder = self._shape.steps, self.builder
        own, turns = steps[self._ends[loop]].args[1::2], self.values[steps[loop].args[0]]
        first = [self.real(self.values[state]) for state in own]
        if turns.type == DOUBLE:
            is_defined = builder.fcmp_ordered("ord", turns, turns)
            first = [builder.select(is_defined, value, DOUBLE(math.nan)) for value in first]
            turns = self.integer(builder.select(is_defined, turns, DOUBLE(0.0)))
        last = self.repeat(INTEGER(0), turns, first, lambda i, states: self.turn(loop, i, states))
        self.values.update(zip(own, last, strict=True))

    def write(self, step: int, stop: int, write_loop: Callable[[int], None]) -> None:
        """Write the steps from `step` up to `stop`, with `write_loop` for the outermost loops."""
        while step < stop:
            if self._shape.steps[step].op == "loop":
                write_loop(step)
                step = self._ends[step]
            else:
                self.values[step] = self._value(step)
            step += 1

    def _number(self, number: float | Column) -> Value:
        if isinstance(number, Column):
            value = self.load(self._numbers, number.column)
            return self.integer(value) if _is_integer(number.range) else value
        return self.integer(number) if _is_integer(Range.of([number])) else self.real(number)

    def _value(self, step: int) -> Value:
        (op, args, data), builder = self._shape.steps[step], self.builder
        operands, ranges = [self.values[arg] for arg in args], self._shape.ranges
        match op:
            case "const":
                return self._number(data)
            case "state" | "final":
                return operands[0]
            case "length":
                return self.length
            case "input":
                return self.load(self._numbers, self._shape.first_input + data)
            case "item":
                return self._at(operands[0], lambda at: self.read(at, args[0]))
            case "pick":
                first = self._shape.first_input + data[0]
                last = INTEGER(data[1] - 1)
                return self._at(
                    operands[0],
                    lambda at: self.load(
                        self._numbers, self.plus(self.clamped(at, 0, last), first)
                    ),
                )
            case "lookup":
                return self._at(
                    operands[0],
                    lambda at: self._entry(
                        data, at, operands[0].type == INTEGER, ranges[args[0]], ranges[step]
                    ),
                )
            case "select" if operands[0].type == INTEGER:
                test, *branches = operands
                branches = (
                    branches
                    if branches[0].type == branches[1].type
                    else list(map(self.real, branches))
                )
                return builder.select(self.test(test, "!=", 0), *branches)
        are_integers = all(each.type == INTEGER for each in operands) and _is_integer(ranges[step])
        if are_integers and (found := self._on_integers(op, operands, data)) is not None:
            return found
        return self._on_reals(op, list(map(self.real, operands)), data, ranges[step].defined)

    def _at(self, position: Value, read: Callable[[Value], Value]) -> Value:
        """Return what `read` gives at a position, or NaN if that position is undefined."""
        if position.type == INTEGER:
            return read(position)
        builder = self.builder
        size = Real(builder, position).call("llvm.fabs.f64").value
        is_defined = builder.fcmp_ordered("<", size, DOUBLE(_LARGEST_INTEGER))
        found = read(self.integer(builder.select(is_defined, position, DOUBLE(0.0))))
        return builder.select(is_defined, self.real(found), DOUBLE(math.nan))

    def _entry(self, table: Table, at: Value, is_exact: bool, known: Range, result: Range) -> Value:
        builder, size = self.builder, table.size
        fewest = size.range.low if isinstance(size, Column) else size
        if not (is_exact and known.low >= 0 and known.high < fewest):
            at = self.clamped(at, 0, self.plus(self._number(size), -1))
        kind = _ENTRY_TYPES.get(table.entries.dtype.name, DOUBLE)
        entry = self.load(
            self.pointer(table.entries.ctypes.data), self.plus(at, self._number(table.first)), kind
        )
        if isinstance(kind, ir.IntType):
            return builder.sext(entry, INTEGER)
        return entry if kind == DOUBLE else builder.fpext(entry, DOUBLE)

    def _on_integers(self, op: str, operands: list[Value], weights: Any) -> Value | None:
        """Return the result of an operation on integers, or None if it needs doubles."""
        builder, a, b = self.builder, operands[0], operands[-1]
        if op == "sum":
            total = INTEGER(0)
            for operand, weight in zip(operands, weights, strict=True):
                total = self.plus(total, operand) if weight > 0 else self.minus(total, operand)
            return total
        if op in ("min", "max"):
            return builder.select(self.test(a, _TESTS[op], b), a, b)
        if op in _TESTS:
            return builder.zext(self.test(a, _TESTS[op], b), INTEGER)
        if op == "index":  # it is known to be in range, and LLVM removes a test that cannot hold
            return builder.select(self.test(a, "<", 0), self.plus(a, b), a)
        return builder.mul(a, b, flags=["nsw"]) if op == "mul" else None

    def _on_reals(self, op: str, operands: list[Value], weights: Any, is_defined: bool) -> Value:
        builder, (a, *others) = self.builder, operands
        if op == "sum":
            total = a if weights[0] > 0 else builder.fneg(a)
            for operand, weight in zip(others, weights[1:], strict=True):
                total = (builder.fadd if weight > 0 else builder.fsub)(total, operand)
            return total
        if is_defined and op in _TESTS:
            holds = builder.fcmp_ordered(_TESTS[op], a, *others)
            return (
                builder.select(holds, a, *others)
                if op in ("min", "max")
                else builder.zext(holds, INTEGER)
            )
        first, *rest = (Real(builder, each) for each in operands)
        return (first.choose(*rest) if op == "select" else OPERATORS[op].code(first, *rest)).value


def _is_integer(known: Range) -> bool:
    return known.integer and known.defined and max(-known.low, known.high) < _LARGEST_INTEGER
