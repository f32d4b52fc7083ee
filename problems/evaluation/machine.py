"""Compiles a problem's outputs to machine code for this processor."""

from __future__ import annotations

import ctypes
import math
import struct
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from problems import plugins
from problems.expressions.emit import Real
from problems.expressions.graph import Node
from problems.expressions.operators import OPERATORS
from problems.interrupts import checkpoint
from problems.jit.modules import CompiledModule
from problems.model import Problem

# LLVM's compile time grows faster than a function's length, so the code is split into functions
# of about this many instructions.
CHUNK_INSTRUCTIONS = 2000

_ENTRY = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
_TESTS = {"<": "olt", "<=": "ole", ">": "ogt", ">=": "oge", "==": "oeq", "!=": "one", "ord": "ord"}
Guards = frozenset[tuple[int, bool]]  # pairs of a condition node and its required truth value


class Machine:
    """A problem compiled to a C function `void (const double *x, double *work)`.

    The function is at `address`, and is valid as long as this object lives. `work` must hold
    `work_size` numbers. After a call it begins with the values of `Problem.outputs`, where a value
    that is not finite means undefined. Threads may call the function at once, each with its own
    `work`.
    """

    def __init__(self, problem: Problem) -> None:
        self._variables, self._outputs = len(problem.variables), len(problem.outputs)
        self._tables = problem.graph.tables
        program = _Program(problem.graph.nodes, problem.outputs, self._tables)
        self.work_size = program.work_size
        # It is not optimised: that would delay the job, and straight-line code gains little.
        self._code = CompiledModule(program.text())
        self.address = self._code.address("evaluate")

    def __call__(self, x: Sequence[float] | NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the values of `Problem.outputs` at `x`."""
        point, work = np.ascontiguousarray(x, np.float64), np.empty(self.work_size)
        if point.shape != (self._variables,):
            raise ValueError(f"expected {self._variables} values, got {point.size}")
        _ENTRY(self.address)(point.ctypes.data, work.ctypes.data)
        return work[: self._outputs]


class _Chunk:
    """One LLVM function, written as text.

    It has the methods of `ir.IRBuilder` that `Real` needs, and is ten times as fast.
    """

    def __init__(self, module: ir.Module) -> None:
        self.module = module  # holds only declarations
        self.lines: list[str] = []

    def write(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def real(self, value: str) -> Real:
        return Real(cast(ir.IRBuilder, self), value)

    def load(self, array: str, index: int | str) -> Real:
        return self.real(self.write(f"load double, ptr {self._element(array, index)}"))

    def store(self, value: Real, index: int) -> None:
        address = self._element("%work", index)
        self.lines.append(f"store double {_operand(value.value)}, ptr {address}")

    def _element(self, array: str, index: int | str) -> str:
        return self.write(f"getelementptr double, ptr {array}, i64 {index}")

    def _binary(self, instruction: str, left: Any, right: Any) -> str:
        return self.write(f"{instruction} double {_operand(left)}, {_operand(right)}")

    def fadd(self, left: Any, right: Any) -> str:
        return self._binary("fadd", left, right)

    def fsub(self, left: Any, right: Any) -> str:
        return self._binary("fsub", left, right)

    def fmul(self, left: Any, right: Any) -> str:
        return self._binary("fmul", left, right)

    def fdiv(self, left: Any, right: Any) -> str:
        return self._binary("fdiv", left, right)

    def fneg(self, value: Any) -> str:
        return self.write(f"fneg double {_operand(value)}")

    def fcmp_ordered(self, test: str, left: Any, right: Any) -> str:
        return self._binary(f"fcmp {_TESTS[test]}", left, right)

    def select(self, test: str, yes: Any, no: Any) -> str:
        return self.write(f"select i1 {test}, double {_operand(yes)}, double {_operand(no)}")

    def call(self, function: ir.Function, args: Sequence[Any]) -> str:
        operands = ", ".join(f"double {_operand(arg)}" for arg in args)
        return self.write(f"call double @{function.name}({operands})")


def _operand(value: str | ir.Constant) -> str:
    return value if isinstance(value, str) else _literal(value.constant)


def _literal(number: float) -> str:
    return "0x" + struct.pack(">d", number).hex()


def _pointer(address: int) -> str:
    return f"inttoptr (i64 {address} to ptr)"


class _Program:
    """The LLVM code that computes all nodes in order, split into chunks.

    A value passes from one chunk to a later chunk through the array `work`.
    """

    def __init__(
        self, nodes: Sequence[Node], outputs: Sequence[int], tables: Sequence[NDArray[np.float64]]
    ) -> None:
        self._nodes, self._tables = nodes, tables
        self._chunks = [_Chunk(ir.Module())]
        self._values: dict[int, Real] = {}  # each node's most recently computed or loaded value
        self._slots: dict[int, int] = {}
        self._lists: dict[tuple[int, ...], int] = {}  # where each list of nodes begins in `work`
        self.work_size = len(outputs)
        self._guards = _guards(nodes, outputs)
        for node, (op, _, _) in enumerate(nodes):
            if op not in ("const", "var"):
                self._make_room()
                self._values[node] = self._compute(node)
        for index, node in enumerate(outputs):
            self._make_room()
            self._chunk.store(self._value(node), index)

    def text(self) -> str:
        lines = [str(function) for function in self._chunk.module.functions]
        parameters = "(ptr %x, ptr %work)"
        calls = [f"call void @part{i}{parameters}" for i in range(len(self._chunks) - 1)]
        bodies = {f"part{i}": chunk.lines for i, chunk in enumerate(self._chunks[:-1])}
        for name, body in {**bodies, "evaluate": calls + self._chunk.lines}.items():
            lines += [f"define void @{name}{parameters} nounwind {{", *body, "ret void", "}"]
        return "\n".join(lines)

    @property
    def _chunk(self) -> _Chunk:
        return self._chunks[-1]

    def _make_room(self) -> None:
        """Start a new chunk if the current chunk is full."""
        if len(self._chunk.lines) >= CHUNK_INSTRUCTIONS:
            checkpoint()
            self._chunks.append(_Chunk(self._chunk.module))

    def _reserve(self, size: int) -> int:
        """Reserve `size` numbers in `work`, and return the index of the first."""
        self.work_size += size
        return self.work_size - size

    def _value(self, node: int) -> Real:
        """Return the node's value in a form that the current chunk can use."""
        op, _, data = self._nodes[node]
        if op == "const":
            return self._chunk.real(_literal(data))
        if op == "var":
            return self._chunk.load("%x", data)
        value = self._values[node]
        if value.builder is not self._chunk:
            if node not in self._slots:
                self._slots[node] = self._reserve(1)
                cast(_Chunk, value.builder).store(value, self._slots[node])
            value = self._values[node] = self._chunk.load("%work", self._slots[node])
        return value

    def _compute(self, node: int) -> Real:
        op, args, data = self._nodes[node]
        if op == "sum":
            return self._sum(node)
        if op == "call":
            return self._call(node)
        if op == "select" and len(args) > 3:
            return self._member(args[0], args[:0:-1])
        first, *others = map(self._value, args)
        if op == "select":
            return first.choose(*others)
        if op == "lookup":
            return self._lookup(data, first)
        return OPERATORS[op].code(first, *others)

    def _sum(self, node: int) -> Real:
        _, terms, weights = self._nodes[node]
        self._values[node] = self._chunk.real(_literal(0.0))
        for term, weight in zip(terms, weights, strict=True):
            self._make_room()
            total, value = self._value(node), self._value(term)
            if weight == -1:
                self._values[node] = total - value
            else:
                self._values[node] = total + (value if weight == 1 else value * weight)
            self._slots.pop(node, None)  # what is stored there is an earlier partial sum
        return self._values[node]

    def _lookup(self, table: int, position: Real) -> Real:
        safe = position.pick(">=", 0.0, position, 0.0)
        index = self._chunk.write(f"fptosi double {safe.value} to i64")
        entry = self._chunk.load(_pointer(self._tables[table].ctypes.data), index)
        return entry.needing(position, position)

    def _member(self, position: int, members: tuple[int, ...]) -> Real:
        """Emit the code that picks one of the nodes `members` by the value of the node `position`.

        Return the picked value. Each list is written to the array `work` once, and indexed there.
        """
        if members not in self._lists:
            self._lists[members] = self._reserve(len(members))
            for slot, member in enumerate(members, self._lists[members]):
                self._make_room()
                value = self._value(member)
                self._chunk.store(value, slot)
        given, last = self._value(position), len(members) - 1
        steps = given.call("llvm.fabs.f64").call("llvm.ceil.f64")
        slot_number = steps.pick("<", last, steps, last) + self._lists[members]
        index = self._chunk.write(f"fptosi double {slot_number.value} to i64")
        return self._chunk.load("%work", index).needing(given, given)

    def _call(self, node: int) -> Real:
        _, args, (name, shapes) = self._nodes[node]
        first = self._reserve(len(args))
        for index, arg in enumerate(args):
            self._make_room()
            value = self._value(arg)
            if index == 0:
                value = self._guarded(node, value)
            self._chunk.store(value, first + index)
        arguments = self._chunk.write(f"getelementptr double, ptr %work, i64 {first}")
        function = _pointer(plugins.address(name, shapes))
        return self._chunk.real(self._chunk.write(f"call double {function}(ptr {arguments})"))

    def _guarded(self, node: int, argument: Real) -> Real:
        """Return `argument`, changed to NaN when the call `node` is in a branch that is not taken.

        This skips the call, because a plug-in is never run on an undefined argument.
        """
        undefined = argument.constant(math.nan)
        for condition, truth in sorted(self._guards.get(node, ())):
            if condition < node:
                branches = (argument, undefined) if truth else (undefined, argument)
                argument = self._value(condition).choose(*branches)
        return argument


def _guards(nodes: Sequence[Node], outputs: Sequence[int]) -> dict[int, Guards]:
    """Return, for each node, the branch conditions that hold whenever its value is needed.

    Only call nodes use these conditions, so the result is empty for a graph without calls.
    """
    if all(node.op != "call" for node in nodes):
        return {}
    guards: dict[int, Guards] = dict.fromkeys(outputs, frozenset())
    for node in reversed(range(len(nodes))):
        op, args, _ = nodes[node]
        for index, arg in enumerate(args):
            needed = guards.setdefault(node, frozenset())
            if op == "select" and len(args) == 3 and index > 0:
                needed |= {(args[0], index == 1)}
            guards[arg] = guards[arg] & needed if arg in guards else needed
    return guards
