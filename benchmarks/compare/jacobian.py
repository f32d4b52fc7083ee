"""Exact first derivatives of a problem, as expressions, for the peers that can use them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from problems.expressions.draft import GraphDraft
from problems.expressions.operators import OPERATORS
from problems.model import Constraint, Constraints, Problem

_TESTS = {"<": "lt", "<=": "le", "==": "eq", "!=": "ne"}
_EXCHANGED_TESTS = {">": "lt", ">=": "le"}


class Jacobian(NamedTuple):
    """Row 0 is the objective's, and the constraints' follow."""

    entries: Problem  # its constraints are the entries that are not always zero
    rows: list[int]
    columns: list[int]


def differentiate(problem: Problem) -> Jacobian:
    """By one reverse sweep for each row."""
    graph = GraphDraft.of(problem.graph)
    entries, rows, columns = [], [], []
    for row, output in enumerate(problem.outputs[: 1 + len(problem.constraints)]):
        shares: dict[int, list[int]] = {output: [graph.constant(1)]}
        for node in reversed(_beneath(graph, output)):
            if node not in shares:
                continue
            adjoint = graph.sum(shares[node])
            if graph.nodes[node].op == "var":
                entries.append(Constraint("", adjoint))
                rows.append(row)
                columns.append(graph.nodes[node].data)
            for operand, slope in _slopes(graph, node):
                if graph.value_of(operand) is None:
                    shares.setdefault(operand, []).append(graph.apply("mul", adjoint, slope))
    nothing = graph.constant(0)
    derived = Problem(
        "", graph.graph(), problem.variables, (), nothing, constraints=Constraints.of(entries)
    )
    return Jacobian(derived, rows, columns)


def _beneath(graph: GraphDraft, root: int) -> list[int]:
    """The nodes that `root` is computed from, and itself, in order."""
    seen, waiting = {root}, [root]
    while waiting:
        fresh = set(graph.nodes[waiting.pop()].args) - seen
        seen |= fresh
        waiting += fresh
    return sorted(seen)


def _slopes(graph: GraphDraft, node: int) -> Iterator[tuple[int, int]]:
    """Each operand that the node's value moves with, and the partial derivative."""
    op, args, data = graph.nodes[node]
    if op == "sum":
        yield from zip(args, map(graph.constant, data), strict=True)
    elif op == "select":
        one, zero = graph.constant(1), graph.constant(0)
        for place, branch in enumerate(args[1:]):
            marks = (one if other == place else zero for other in range(len(args) - 1))
            yield branch, graph.select(args[0], *marks)
    elif op in OPERATORS and (slopes := OPERATORS[op].slopes):
        result = _Symbol(graph, node)
        partials = slopes(*(_Symbol(graph, arg) for arg in args), result)
        yield from zip(args, map(result.node_of, partials), strict=False)  # second ones follow


@dataclass(frozen=True)
class _Symbol:
    """Stands in for `emit.Real`, so that an operator's `slopes` write nodes of a graph."""

    graph: GraphDraft
    node: int

    def node_of(self, other: Any) -> int:
        return other.node if isinstance(other, _Symbol) else self.graph.constant(other)

    def _apply(self, op: str, *operands: object) -> _Symbol:
        return _Symbol(self.graph, self.graph.apply(op, *map(self.node_of, operands)))

    def __add__(self, other: _Symbol | float) -> _Symbol:
        return _Symbol(self.graph, self.graph.sum((self.node, self.node_of(other))))

    def __sub__(self, other: _Symbol | float) -> _Symbol:
        return self + -other

    def __rsub__(self, other: float) -> _Symbol:
        return -self + other

    def __neg__(self) -> _Symbol:
        return self * -1

    def __mul__(self, other: _Symbol | float) -> _Symbol:
        return self._apply("mul", self, other)

    def __truediv__(self, other: _Symbol | float) -> _Symbol:
        return self._apply("div", self, other)

    def __rtruediv__(self, other: float) -> _Symbol:
        return self._apply("div", other, self)

    __radd__ = __add__
    __rmul__ = __mul__

    def call(self, name: str, *others: _Symbol | float) -> _Symbol:
        return self._apply(name.removeprefix("llvm.").removesuffix(".f64"), self, *others)

    def pick(self, test: str, other: object, yes: object, no: object) -> _Symbol:
        if test in _TESTS:
            holds = self._apply(_TESTS[test], self, other)
        else:
            holds = self._apply(_EXCHANGED_TESTS[test], other, self)
        return _Symbol(self.graph, self.graph.select(holds.node, *map(self.node_of, (yes, no))))
