"""The form that presolve works on: a cost to minimise over continuous and integer variables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from problems.expressions.graph import Flags, Floats, Graph, IndexArray
from problems.model import Problem


@dataclass(frozen=True, eq=False)
class RowTable:
    """The rows of a model, as arrays. Each row requires `lower <= value of node <= upper`.

    A row with both sides infinite requires only that its node is defined.
    """

    node: IndexArray
    lower: Floats
    upper: Floats
    origin: IndexArray  # the index of the submitted constraint that each row comes from, or -1

    @classmethod
    def of(
        cls, nodes: Any, lower: Any = -np.inf, upper: Any = np.inf, origin: Any = -1
    ) -> RowTable:
        """Return rows on these nodes. Each other argument is an array, or one value for all."""
        count = len(nodes)
        sides = np.full(count, lower, float), np.full(count, upper, float)
        return cls(np.asarray(nodes, np.int32), *sides, np.full(count, origin, np.int32))

    @classmethod
    def submitted(cls, problem: Problem) -> RowTable:
        """Return the problem's constraints, followed by a row for each required definition."""
        rows = problem.constraints
        own = cls.of(rows.node, rows.lower, rows.upper, np.arange(len(rows)))
        return own + cls.of(problem.required) if problem.required else own

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, chosen: IndexArray | Flags) -> RowTable:
        return RowTable(*(column[chosen] for column in vars(self).values()))

    def __add__(self, other: RowTable) -> RowTable:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return RowTable(*map(np.concatenate, pairs))


class Definitions(NamedTuple):
    """The variables that were eliminated by solving a constraint for them.

    `variable[k]` has the coefficient `coefficient[k]` in the submitted constraint `origin[k]`.
    """

    variable: IndexArray = np.zeros(0, np.int32)
    origin: IndexArray = np.zeros(0, np.int32)
    coefficient: Floats = np.zeros(0)


@dataclass(frozen=True, eq=False)
class SearchModel:
    """A problem in the form that presolve and the searches use.

    After `rewrite`, variable j is node j, and no two rows have the same node. Models share their
    arrays, so the arrays must never be modified.
    """

    graph: Graph
    lower: Floats
    upper: Floats
    integer: Flags
    objective: int
    rows: RowTable
    # For postsolve: the node that computes each variable of the model that this was derived from.
    outputs: IndexArray
    sources: IndexArray  # each variable's index in that original model
    definitions: Definitions = Definitions()

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def roots(self) -> IndexArray:
        """The node of the cost, followed by the node of each row."""
        return np.concatenate([[self.objective], self.rows.node], dtype=np.int32)
