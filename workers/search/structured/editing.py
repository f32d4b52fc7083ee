"""Edits a problem's graph freely, and then puts the nodes that are still needed back in order."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from problems.expressions.compounds import Compound
from problems.expressions.draft import NodeList
from problems.expressions.graph import Graph, Node
from problems.expressions.nodes import integer_tables
from problems.expressions.operators import OPERATORS
from problems.expressions.terms import balanced
from problems.model import Variables

# A weighted sum of nodes, by node. The key `CONSTANT` holds the constant term.
Linear = dict[int, float]
CONSTANT = -1
_MOST_OPENED = 100_000  # sums that one linear form opens; shared sums could make it exponential


class GraphEditor:
    """A graph to which nodes can be added, and whose variables can be replaced by any node."""

    def __init__(self, graph: Graph, variables: Variables) -> None:
        self._graph, self.variables = graph, variables
        self.nodes = list(graph.nodes)
        self.replaced: dict[int, int] = {}  # the node that stands for each replaced variable
        self._integer: list[bool] = []
        with np.errstate(invalid="ignore"):  # a table may hold infinities
            self._integer_tables = integer_tables(graph) if len(graph.entries) else np.zeros(0)

    def add(self, op: str, *args: int, data: object = None) -> int:
        self.nodes.append(Node(op, args, data))
        return len(self.nodes) - 1

    def constant(self, value: float) -> int:
        return self.add("const", data=float(value))

    def sum(self, form: Linear) -> int:
        """Return a node for a weighted sum."""
        terms = {node: weight for node, weight in form.items() if node != CONSTANT and weight}
        if form.get(CONSTANT) or not terms:
            terms[self.constant(form.get(CONSTANT, 0.0))] = 1.0
        if list(terms.values()) == [1]:
            return next(iter(terms))
        return self.add("sum", *terms, data=tuple(terms.values()))

    def maximum(self, nodes: Sequence[int], op: str = "max") -> int:
        return balanced(lambda left, right: self.add(op, left, right), nodes)

    def excess(self, node: int, lower: float, upper: float) -> int:
        """Return a node for how far a node lies beyond its bounds. One of them must be finite."""
        sides = [{node: -1.0, CONSTANT: lower}] * (lower > -np.inf)
        sides += [{node: 1.0, CONSTANT: -upper}] * (upper < np.inf)
        # The constant is always written, so that rows which differ only in it have one shape.
        nodes = [
            self.add("sum", node, self.constant(s[CONSTANT]), data=(s[node], 1.0)) for s in sides
        ]
        return self.maximum(nodes)

    def linear(self, node: int, weight: float = 1.0) -> Linear:
        """Return `weight * node` as a weighted sum of variables and nonlinear nodes."""
        form, waiting, opened = {CONSTANT: 0.0}, [(node, weight)], 0
        while waiting:
            node, weight = waiting.pop()
            op, args, data = self.nodes[node]
            if node in self.replaced:
                waiting.append((self.replaced[node], weight))
            elif op == "const":
                form[CONSTANT] += weight * data
            elif op == "sum" and (opened := opened + 1) < _MOST_OPENED:
                waiting += zip(
                    reversed(args), (weight * own for own in reversed(data)), strict=True
                )
            elif op == "div" and self.nodes[args[1]].op == "const" and self.nodes[args[1]].data:
                waiting.append((args[0], weight / self.nodes[args[1]].data))
            else:
                form[node] = form.get(node, 0.0) + weight
        return {node: weight for node, weight in form.items() if weight or node == CONSTANT}

    def pieces(self, node: int, op: str = "max") -> list[int]:
        """Return the nodes of which this one is the maximum, or with "min" the minimum."""
        found, seen, waiting = [], set(), [node]
        while waiting:
            if (node := self.resolved(waiting.pop())) not in seen:
                seen.add(node)
                if self.nodes[node].op == op:
                    waiting += reversed(self.nodes[node].args)
                else:
                    found.append(node)
        return found

    def resolved(self, node: int) -> int:
        while node in self.replaced:
            node = self.replaced[node]
        return node

    def below(self, roots: Iterable[int], seen: set[int] | None = None) -> Iterator[int]:
        """Yield the roots and all nodes that they depend on, each after its operands.

        The nodes in `seen` are left out, and the others are added to it.
        """
        seen = set() if seen is None else seen
        waiting = [(self.resolved(root), False) for root in roots][::-1]
        while waiting:
            node, is_ready = waiting.pop()
            if is_ready:
                yield node
            elif node not in seen:
                seen.add(node)
                waiting.append((node, True))
                waiting += [(self.resolved(arg), False) for arg in reversed(self.nodes[node].args)]

    def is_integer(self, form: Linear) -> bool:
        """Return whether a weighted sum is known to be an integer at every point."""
        for op, args, data in self.nodes[len(self._integer) : max(form) + 1]:
            operands = all(self._integer[arg] for arg in args[op == "select" :])
            if op == "var":
                variable = self.variables[data]
                grid = variable.values or (variable.origin, variable.step)
                found = variable.discrete and all(number % 1 == 0 for number in grid)
            elif op in ("const", "sum"):
                found = operands and all(w % 1 == 0 for w in (data if args else [data]))
            elif op in OPERATORS:
                found = OPERATORS[op].integer in (("always", "kept") if operands else ("always",))
            elif isinstance(data, Compound):
                found = data.integer
            else:
                found = bool(self._integer_tables[data]) if op == "lookup" else operands
            self._integer.append(found)
        return all(w % 1 == 0 and (n == CONSTANT or self._integer[n]) for n, w in form.items())

    def finish(self, roots: Iterable[int]) -> tuple[Graph, np.ndarray]:
        """Return the graph of the variables and these roots, and the new index of each node."""
        nodes, count = NodeList(), len(self.variables)
        nodes.variables(np.arange(count))
        moved = [*range(count), *[-1] * (len(self.nodes) - count)]
        for node in self.below([*roots, *self.replaced], set(range(count))):
            op, args, data = self.nodes[node]
            moved[node] = len(nodes)
            nodes.append(Node(op, tuple(moved[self.resolved(arg)] for arg in args), data))
        for variable in self.replaced:
            moved[variable] = moved[self.resolved(variable)]
        columns = {
            name: np.array(getattr(nodes, name))
            for name in ("code", "first", "operand", "weight", "datum")
        }
        graph = dataclasses.replace(self._graph, compounds=tuple(nodes.compounds), **columns)  # type: ignore[arg-type]
        return graph, np.array(moved)
