"""Writes each list's share of a problem as one program, and groups the lists by its shape.

Lists of one shape differ only in their numbers, such as a vehicle's capacity, and share their
machine code.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from problems.expressions.compounds import Fold, ListVariable
from problems.expressions.graph import Floats, Graph, Node
from problems.expressions.ranges import Range, ranges_of
from workers.search.lists.split import NO_LIST, Split


class Column(NamedTuple):
    """A constant, such as a capacity, that differs between lists which share one program.

    Its values are stored in a column of `Shape.numbers`.
    """

    column: int
    range: Range


class Table(NamedTuple):
    """The entries that a look-up reads: `size` of them, from `first` on."""

    entries: np.ndarray  # of the smallest type that holds them exactly, to suit the caches
    range: Range
    first: float | Column
    size: float | Column


class Outputs(NamedTuple):
    """The steps whose values the search needs."""

    cost: int
    guide: int
    excesses: tuple[int, ...]  # by how much each row is violated, if that is positive
    levelled: int  # how many of these, at the end, are excesses over the level
    required: tuple[int, ...]
    exports: tuple[int, ...]


@dataclass
class Shape:
    """The program of some lists.

    Its steps are those of a `Fold`, but with other data. A constant's is a number or a `Column`, a
    look-up's is a `Table`, and an input or a pick counts from the column `first_input`.
    """

    variable: ListVariable
    lists: list[int]
    steps: list[Node]
    outputs: Outputs
    numbers: Floats  # a row for each list
    inputs: np.ndarray  # for each list, the nodes whose values follow its numbers

    @property
    def first_input(self) -> int:
        return self.numbers.shape[1]

    @functools.cached_property
    def ranges(self) -> list[Range]:
        def given(step: Node) -> Range:
            if step.op in ("length", "item"):
                return Range.of_list(step.op, self.variable)
            if isinstance(step.data, Column | Table):
                return step.data.range
            return Range.of([step.data]) if step.op == "const" else Range(defined=False)

        return ranges_of(self.steps, given)


class _Program:
    """One list's program, with its constants and its tables kept apart from its steps."""

    def __init__(self, split: Split, k: int) -> None:
        self._split, self._nodes = split, split.editor.nodes
        self.steps: list[tuple[str, tuple[int, ...], Any]] = []
        self.numbers: list[float] = []  # one for each constant and each look-up, in their order
        self.inputs: list[int] = []
        self._step_of: dict[int, int] = {}
        editor, share = split.editor, split.shares[k]
        cost = editor.sum(share.cost)
        guide = cost if share.guide == share.cost else editor.sum(share.guide)
        excesses = [editor.excess(row.node, row.lower, row.upper) for row in share.rows]
        split.owner += [k] * (len(editor.nodes) - len(split.owner))
        self.outputs = Outputs(
            self._written(cost),
            self._written(guide),
            tuple(map(self._written, excesses + share.levelled)),
            len(share.levelled),
            tuple(map(self._written, share.required)),
            tuple(map(self._written, share.exports)),
        )

    def _add(self, op: str, args: tuple[int, ...] = (), data: Any = None) -> int:
        if op == "sum":  # any other weight than 1 or -1 may differ between lists
            pairs = zip(args, data, strict=True)
            args = tuple(
                a if abs(w) == 1 else self._add("mul", (self._add("const", (), w), a))
                for a, w in pairs
            )
            data = tuple(weight if abs(weight) == 1 else 1.0 for weight in data)
        elif op in ("const", "lookup"):
            self.numbers.append(data)
            data = None
        self.steps.append((op, args, data))
        return len(self.steps) - 1

    def _written(self, root: int) -> int:
        """Write the steps that a node needs, and return its own step."""
        waiting = [root]
        while waiting:
            op, args, data = self._nodes[node := waiting[-1]]
            missing = [arg for arg in args if self._is_local(arg) and arg not in self._step_of]
            if self._is_local(node) and missing:
                waiting += reversed(missing)
            elif self._is_local(waiting.pop()) and node not in self._step_of:
                is_fold = isinstance(data, Fold)
                self._step_of[node] = (
                    self._inlined(data, args)
                    if is_fold
                    else self._add(op, tuple(map(self._operand, args)), data)
                )
        return self._operand(root)

    def _is_local(self, node: int) -> bool:
        return self._split.owner[node] != NO_LIST and self._nodes[node].op != "const"

    def _operand(self, node: int) -> int:
        """Return the step of a node that is written already, is a constant, or is an input."""
        if self._is_local(node):
            return self._step_of[node]
        if self._nodes[node].op == "const" and node != self._split.level:
            return self._add("const", (), self._nodes[node].data)
        self.inputs.append(node)
        return self._add("input", (), len(self.inputs) - 1)

    def _inlined(self, fold: Fold, operands: tuple[int, ...]) -> int:
        own: list[int] = []
        for op, args, data in fold.steps:
            if op == "pick":
                self.inputs += operands[data[0] : data[0] + data[1]]
                data = len(self.inputs) - data[1], data[1]
            is_input = op == "input"
            own.append(
                self._operand(operands[data])
                if is_input
                else self._add(op, tuple(own[a] for a in args), data)
            )
        return own[-1]


def shapes_of(split: Split, graph: Graph) -> list[Shape]:
    """Return the shapes of all lists. `graph` holds the tables."""
    alike = defaultdict[tuple[Any, ...], dict[int, _Program]](dict)
    for k, (variable, _) in enumerate(split.lists):
        program = _Program(split, k)
        alike[variable, tuple(program.steps), program.outputs][k] = program
        program.steps = []  # only one copy of them is needed
    tables = functools.cache(functools.partial(_joined, graph))
    return [_shape(*key, programs, graph, tables) for key, programs in alike.items()]  # type: ignore[call-arg]


def _shape(
    variable: ListVariable,
    written: Any,
    outputs: Outputs,
    programs: dict[int, _Program],
    graph: Graph,
    tables: Any,
) -> Shape:
    given = iter(np.array([program.numbers for program in programs.values()], float).T)
    columns: list[Floats] = []

    def number(values: Floats) -> float | Column:
        if (values == values[0]).all() or np.isnan(values).all():
            return float(values[0])
        columns.append(values)
        return Column(len(columns) - 1, Range.of(values))

    steps = []
    for op, args, data in written:
        if op == "const":
            data = number(next(given))
        elif op == "lookup":
            own, which = np.unique(next(given).astype(int), return_inverse=True)
            sizes = np.diff(graph.table_first)[own].astype(float)
            ends = number((np.cumsum(sizes) - sizes)[which]), number(sizes[which])
            data = Table(*tables(tuple(own.tolist())), *ends)  # type: ignore[call-arg]
        steps.append(Node(op, args, data))
    numbers = np.array(columns).reshape(len(columns), len(programs)).T
    inputs = np.array([program.inputs for program in programs.values()], int)
    return Shape(variable, list(programs), steps, outputs, numbers, inputs)


def _joined(graph: Graph, tables: tuple[int, ...]) -> tuple[np.ndarray, Range]:
    """Return the entries of these tables, one table after another, and their range."""
    first = graph.table_first
    entries = np.concatenate([graph.entries[first[table] : first[table + 1]] for table in tables])
    with np.errstate(all="ignore"):
        copies = (entries.astype(kind) for kind in (np.int16, np.int32, np.float32))
        return next((c for c in copies if (c == entries).all()), entries), Range.of(entries)
