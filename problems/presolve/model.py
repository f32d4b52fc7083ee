"""The form that presolve works on: a cost to minimise over continuous and integer variables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from problems.expressions.graph import Flags, Floats, Graph, Places
from problems.model import Problem


@dataclass(frozen=True, eq=False)
class RowTable:
    """With both bounds infinite, a row only asks that its node be defined."""

    node: Places
    lower: Floats
    upper: Floats
    origin: Places  # the submitted constraint that each is, or -1

    @classmethod
    def of(
        cls, nodes: Any, lower: Any = -np.inf, upper: Any = np.inf, origin: Any = -1
    ) -> RowTable:
        """One number may stand for all rows."""
        count = len(nodes)
        sides = np.full(count, lower, float), np.full(count, upper, float)
        return cls(np.asarray(nodes, np.int32), *sides, np.full(count, origin, np.int32))

    @classmethod
    def submitted(cls, problem: Problem) -> RowTable:
        rows = problem.constraints
        own = cls.of(rows.node, rows.lower, rows.upper, np.arange(len(rows)))
        return own + cls.of(problem.required) if problem.required else own

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, chosen: Places | Flags) -> RowTable:
        return RowTable(*(column[chosen] for column in vars(self).values()))

    def __add__(self, other: RowTable) -> RowTable:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return RowTable(*map(np.concatenate, pairs))


class Definitions(NamedTuple):
    """Variables that were solved for: each has this coefficient in that submitted constraint."""

    variable: Places = np.zeros(0, np.int32)
    origin: Places = np.zeros(0, np.int32)
    coefficient: Floats = np.zeros(0)


@dataclass(frozen=True, eq=False)
class SearchModel:
    """After `rewrite`, variable j is node j, and no two rows have the same node.

    Models share their arrays, so nothing may write to one.
    """

    graph: Graph
    lower: Floats
    upper: Floats
    integer: Flags
    objective: int
    rows: RowTable
    # Postsolve: the nodes that give the variables of the model that this one was made from.
    outputs: Places
    sources: Places  # for each variable, the one of that model that it stands for
    definitions: Definitions = Definitions()

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def roots(self) -> Places:
        return np.concatenate([[self.objective], self.rows.node], dtype=np.int32)
