"""Sets of variables that leave no nonlinear product or quotient once they are fixed."""

from __future__ import annotations

import numpy as np

from problems.expressions.codes import CONST, DIV, MUL
from problems.expressions.nodes import dependencies
from problems.jit.kernels import Ints, kernel
from problems.presolve.model import SearchModel

_WIDEST = 1e9  # a wider or infinite range counts as this wide, so that mean widths are finite


class Covers:
    """Finds sets of variables that, once fixed, make a model's products and quotients linear.

    The two operands of each product or quotient are put in opposite groups, 0 and 1, where
    possible. In a blending model, one group holds the proportions and the other the flows. A
    product or quotient is ignored if an operand is a constant, or an integer variable with at most
    two values. The object is true if any other remains, even a product of general integers.
    """

    def __init__(self, model: SearchModel) -> None:
        self._model, graph = model, model.graph
        nodes = np.flatnonzero((graph.code == MUL) | (graph.code == DIV))
        factors = np.stack([graph.argument(nodes, place) for place in range(2)]).astype(np.int64)
        harmless = graph.code == CONST  # a product with such a factor is linear, or can be made so
        harmless[: model.size] = model.integer & (model.upper - model.lower <= 1)
        self._factors = factors[:, ~harmless[factors].any(axis=0)]
        self._part, self._side = np.arange(len(graph)), np.zeros(len(graph), np.int64)
        _split(self._factors[0].copy(), self._factors[1].copy(), self._part, self._side)
        # In each connected part, the first side is that of the narrower variables.
        own = np.unique(self._factors[self._factors < model.size])
        widths, key = np.log1p(np.minimum(model.upper - model.lower, _WIDEST)[own]), self._part[own]
        with np.errstate(invalid="ignore"):  # a side without variables has the mean NaN
            means = [
                np.bincount(key, widths * chosen, len(graph)) / np.bincount(key, chosen, len(graph))
                for chosen in (self._side[own] == 0, self._side[own] == 1)
            ]
        self._side ^= (means[0] > means[1])[self._part]

    def __bool__(self) -> bool:
        return bool(self._factors.size)

    def cover(self, side: int) -> Ints:
        """Return the variables to fix so that one operand of each product or quotient is constant.

        The operands are divided into two groups, and `side` (0 or 1) names the preferred group.
        Products and quotients with a constant or a two-valued integer variable as an operand are
        ignored.
        """
        first, second = self._factors
        chosen = np.where(self._side[first] == side, first, second)
        return np.flatnonzero(dependencies(self._model.graph, chosen)[: self._model.size])


@kernel
def _split(first: Ints, second: Ints, part: Ints, side: Ints) -> None:
    """Put the two factors of each product in opposite groups where possible, by union-find.

    Product i has the factors `first[i]` and `second[i]`. `part` holds each node's parent, and
    `side` is 1 if the node is in the opposite group from that parent. At the end, every node's
    parent is the root of its connected component.
    """
    for product in range(len(first)):
        a, b = first[product], second[product]
        _find(part, side, a)
        _find(part, side, b)
        if part[a] != part[b]:
            head = part[b]
            side[head], part[head] = side[a] ^ side[b] ^ 1, part[a]
    for node in range(len(part)):
        _find(part, side, node)


@kernel
def _find(part: Ints, side: Ints, node: int) -> None:
    """Compress the union-find path from `node`, so that each node on it has the root as parent.

    `part` holds each node's parent. `side` is 1 for a node that is in the opposite group from its
    parent, and is updated for the new parents.
    """
    head, total = node, 0
    while part[head] != head:
        head, total = part[head], total ^ side[head]
    while part[node] != head:
        parent, own = part[node], side[node]
        part[node], side[node] = head, total
        node, total = parent, total ^ own
