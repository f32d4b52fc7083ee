"""Copies a loop out of the graph in which it was written, into a `Fold`."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from problems.expressions.compounds import Fold, OneList
from problems.expressions.draft import NodeList
from problems.expressions.graph import Node

_STRUCTURAL = ("state", "loop", "repeat", "final")
# An expression of lengths and items is copied into a loop up to these sizes, since the search can
# then see through it. Anything larger stays in the graph, as an input of the loop.
_DEEPEST_COPY, _WIDEST_COPY = 12, 4


class Extraction:
    """The making of one fold. `inputs` and `lists` grow with what its steps need."""

    def __init__(self, nodes: NodeList, inside: Collection[int]) -> None:
        """`inside` holds the graph's nodes that depend on the loop's counter or states."""
        self._nodes, self._inside_nodes = nodes, inside
        self.inputs: list[int] = []
        self.lists: list[OneList] = []
        self._steps: list[Node] = []
        self._inside: list[bool] = []  # for each step, whether it belongs in the loop's body
        self._merged: dict[Node, int] = {}
        self._step_of: dict[int, int] = {}  # by the graph's node
        self._runs: dict[tuple[int, ...], int] = {}  # where each run of inputs begins
        self._copyable: dict[int, bool] = {}

    def steps(
        self, counter: int, turns: int, states: dict[int, tuple[int, int]], result: int
    ) -> tuple[Node, ...]:
        """Return the steps that compute the final value of the state `result`.

        All arguments are graph nodes. `states` gives each state's first value and its update.
        """
        body = self._needed(result, states)
        own = [node for node in body if node in states]
        for state in own:
            self._step_of[state] = self._add(Node("state", (self._step(states[state][0]),)))
        loop = self._step_of[counter] = self._add(Node("loop", (self._step(turns),)))
        for node in body:
            self._step(node)
        pairs = (self._step(node) for state in own for node in (state, states[state][1]))
        self._add(Node("repeat", (loop, *pairs)))
        self._add(Node("final", (self._step_of[result],)))
        order = sorted(range(len(self._steps)), key=self._inside.__getitem__)
        place = {step: index for index, step in enumerate(order)}
        ordered = map(self._steps.__getitem__, order)
        return tuple(Node(op, tuple(map(place.__getitem__, a)), data) for op, a, data in ordered)

    def _needed(self, result: int, states: dict[int, tuple[int, int]]) -> list[int]:
        """Return the nodes inside the loop on which the state `result` depends, in order."""
        found, waiting = set(), [result]
        while waiting:
            if (node := waiting.pop()) in self._inside_nodes and node not in found:
                found.add(node)
                waiting += [states[node][1]] if node in states else self._nodes[node].args
        return sorted(found)

    def _add(self, step: Node) -> int:
        is_structural, new = step.op in _STRUCTURAL, len(self._steps)
        index = new if is_structural else self._merged.setdefault(step, new)
        if index == new:
            self._steps.append(step)
            self._inside.append(is_structural or any(self._inside[arg] for arg in step.args))
        return index

    def _step(self, node: int) -> int:
        """Return the step that has the value of a graph node."""
        if node not in self._step_of:
            if node in self._inside_nodes or self._is_copyable(node, 0):
                self._step_of[node] = self._copy(self._nodes[node])
            else:
                self._step_of[node] = self._add(Node("input", (), self._run((node,))))
        return self._step_of[node]

    def _is_copyable(self, node: int, depth: int) -> bool:
        """Return whether a node is a small expression of constants, lengths and items."""
        if node not in self._copyable:
            op, args, data = self._nodes[node]
            is_plain = op != "call" or (isinstance(data, Fold) and data.steps[-1].op != "final")
            self._copyable[node] = (
                is_plain
                and op != "var"
                and len(args) <= _WIDEST_COPY
                and (depth < _DEEPEST_COPY or not args)
                and all(self._is_copyable(arg, depth + 1) for arg in args)
            )
        return self._copyable[node]

    def _copy(self, node: Node) -> int:
        op, args, data = node
        if op == "call":
            return self._inlined(data, args)
        if op == "select" and len(args) > 3:
            return self._picked(self._step(args[0]), args[:0:-1])
        return self._add(Node(op, tuple(map(self._step, args)), data))

    def _inlined(self, fold: Fold, operands: Sequence[int]) -> int:
        """Add the steps of another fold, and return the step of its result."""
        own: list[int] = []
        for op, args, data in fold.steps:
            args = tuple(own[arg] for arg in args)
            if op == "input":
                own.append(self._step(operands[data]))
            elif op == "pick":
                own.append(self._picked(args[0], tuple(operands[data[0] : data[0] + data[1]])))
            else:
                data = self._slot(fold.lists[data]) if op in ("length", "item") else data
                own.append(self._add(Node(op, args, data)))
        return own[-1]

    def _picked(self, position: int, options: tuple[int, ...]) -> int:
        """Return a step that has the value of the graph node `options[position]`."""
        if len(options) > _WIDEST_COPY and not any(o in self._inside_nodes for o in options):
            return self._add(Node("pick", (position,), (self._run(options), len(options))))
        chosen = self._step(options[-1])
        for index in reversed(range(len(options) - 1)):
            test = self._add(Node("le", (position, self._add(Node("const", (), float(index))))))
            chosen = self._add(Node("select", (test, self._step(options[index]), chosen)))
        return chosen

    def _run(self, nodes: tuple[int, ...]) -> int:
        """Make these nodes adjacent inputs, and return the index of the first of them."""
        if nodes not in self._runs:
            self._runs[nodes] = len(self.inputs)
            self.inputs += nodes
        return self._runs[nodes]

    def _slot(self, one: OneList) -> int:
        if one not in self.lists:
            self.lists.append(one)
        return self.lists.index(one)
