"""Splits a problem into what each list decides alone, and what couples the lists."""

from __future__ import annotations

import dataclasses
import itertools
from dataclasses import dataclass, field
from math import inf

import numpy as np

from problems.expressions.compounds import Fold, OneList
from problems.expressions.graph import Node
from problems.expressions.operators import OPERATORS
from problems.model import Constraint, Problem
from workers.search.structured.editing import CONSTANT, GraphEditor, Linear
from workers.search.structured.network import Root

# In place of the one list on which a node depends:
NO_LIST, COUPLED = -1, -2
_STEPS = ("lt", "le", "eq", "ne", "ceil", "floor", "sign")


@dataclass
class Share:
    """The parts of a problem that depend on one list, and on no other."""

    cost: Linear = field(default_factory=dict)
    guide: Linear = field(default_factory=dict)  # the cost that the search follows
    rows: list[Constraint] = field(default_factory=list)
    levelled: list[int] = field(default_factory=list)  # nodes that should stay below the level
    required: list[int] = field(default_factory=list)
    exports: list[int] = field(default_factory=list)  # the nodes that coupled nodes use


class Split:
    """A problem's shares, one for each list, and the `roots` that belong to no single list.

    If the cost is the largest of several lists' values, nearly all moves leave it unchanged. The
    search then follows the sum of those values, and keeps each below `level` as if that were a row.
    The level is a node that the search sets just below the best maximum so far.
    """

    def __init__(self, problem: Problem) -> None:
        self.editor = editor = GraphEditor(problem.graph, problem.variables)
        variables = problem.variables.list_variables
        self.lists: list[OneList] = [(v, k) for v in variables for k in range(v.size)]
        self.number_of = {one: number for number, one in enumerate(self.lists)}
        self.owner = [NO_LIST] * len(problem.variables)
        for variable in variables:
            self.owner[variable.members] = [COUPLED] * variable.items
        self._own_new_nodes()
        self.shares, self.roots = [Share() for _ in self.lists], list[Root]()
        self.level: int | None = None
        self.level_step = 0.0  # the least gain of the maximum, or 0 if it is not an integer
        cost = editor.linear(problem.objective, problem.sense)
        self.constant = cost.pop(CONSTANT)
        self._divide_rows(problem)
        self._divide_cost(cost)
        self._break_ties(cost)
        self._own_new_nodes()
        self._find_exports()

    def _own_new_nodes(self) -> None:
        for node in self.editor.nodes[len(self.owner) :]:
            self.owner.append(self._owner_of(node))

    def _owner_of(self, node: Node) -> int:
        owners = {self.owner[arg] for arg in node.args} - {NO_LIST}
        if isinstance(node.data, Fold):
            if owners and any(step.op == "pick" for step in node.data.steps):
                return COUPLED
            owners.update(map(self.number_of.__getitem__, node.data.lists))
        elif owners and (node.op == "call" or (node.op == "select" and len(node.args) > 3)):
            return COUPLED
        return COUPLED if len(owners) > 1 else next(iter(owners), NO_LIST)

    def _divide_rows(self, problem: Problem) -> None:
        for row in problem.constraints:
            if row.lower == -inf and row.upper == inf:
                self._require(row.node)
            elif (k := self.owner[row.node]) >= 0:
                self.shares[k].rows.append(row)
            elif pieces := self._pieces_of_lists(row):
                for piece in pieces:
                    self.shares[self.owner[piece]].rows.append(dataclasses.replace(row, node=piece))
            else:
                self.roots.append(Root(row.node, lower=row.lower, upper=row.upper))
        for node in problem.required:
            self._require(node)

    def _pieces_of_lists(self, row: Constraint) -> list[int]:
        """Return the lists' own values, if the row holds just where each of them meets it."""
        if row.lower > -inf and row.upper < inf:
            return []
        nodes = self.editor.nodes
        pieces = [
            piece
            for piece in self.editor.pieces(row.node, "max" if row.upper < inf else "min")
            if not (nodes[piece].op == "const" and row.lower <= nodes[piece].data <= row.upper)
        ]
        return pieces if all(self.owner[piece] >= 0 for piece in pieces) else []

    def _require(self, root: int) -> None:
        """Require each part of a node to be defined, unless that part always is."""
        for node in self.editor.linear(root).keys() - {CONSTANT}:
            if any(_may_fail(self.editor.nodes[each]) for each in self.editor.below([node])):
                if (k := self.owner[node]) >= 0:
                    self.shares[k].required.append(node)
                else:
                    self.roots.append(Root(node))

    def _divide_cost(self, cost: Linear) -> None:
        is_levelled = len(cost) == 1 and self._level(*next(iter(cost.items())))
        for node, weight in cost.items():
            if (k := self.owner[node]) >= 0:
                self.shares[k].cost[node] = self.shares[k].guide[node] = weight
            else:
                self.roots.append(Root(node, weight, 0.0 if is_levelled else weight))

    def _level(self, node: int, weight: float) -> bool:
        """Introduce the level if `weight * node` is the largest of single lists' values."""
        editor = self.editor
        pieces = editor.pieces(node, "max" if weight > 0 else "min")
        pieces = [piece for piece in pieces if editor.nodes[piece].op != "const"]
        if self.owner[node] != COUPLED or any(self.owner[piece] < 0 for piece in pieces):
            return False
        self.level = editor.add("const", data=0.0)
        self.level_step = abs(weight) * editor.is_integer({node: 1})
        for piece in pieces:
            share = self.shares[self.owner[piece]]
            share.guide[piece] = weight
            share.levelled.append(editor.sum({piece: weight, self.level: -1.0}))
        return True

    def _break_ties(self, cost: Linear) -> None:
        """If the cost only counts lists, prefer full lists, so that others become empty."""
        own = {node: weight for node, weight in cost.items() if self.owner[node] != NO_LIST}
        if not own or not all(self.owner[node] >= 0 and self._is_step(node) for node in own):
            return
        editor, weight = self.editor, float(np.mean(np.abs(list(own.values()))))
        for (variable, index), share in zip(self.lists, self.shares, strict=True):
            fills = [editor.sum({r.node: 1 / r.upper}) for r in share.rows if 0 < r.upper < inf]
            if not fills:
                length = editor.add(
                    "call", data=Fold((Node("length", (), 0),), ((variable, index),))
                )
                fills = [editor.sum({length: variable.size**0.5 / variable.items})]
            else:
                fills = [editor.add("min", fill, editor.constant(1)) for fill in fills]
            share.guide |= {editor.add("square", fill): -weight / len(fills) for fill in fills}

    def _is_step(self, node: int) -> bool:
        """Return whether a node depends on its list only through comparisons and rounding."""
        op, args, _ = self.editor.nodes[node]
        if self.owner[node] == NO_LIST or op in _STEPS:
            return True
        return op != "call" and all(map(self._is_step, args[op == "select" :]))

    def _find_exports(self) -> None:
        local = {node for node, owner in enumerate(self.owner) if owner >= 0}
        coupled = self.editor.below([root.node for root in self.roots], set(local))
        used = itertools.chain.from_iterable(self.editor.nodes[node].args for node in coupled)
        for node in sorted(local.intersection(used)):
            self.shares[self.owner[node]].exports.append(node)


def _may_fail(node: Node) -> bool:
    op, _, data = node
    if op == "call":
        return not data.total
    return not OPERATORS[op].total if op in OPERATORS else op == "const" and data != data
