"""Builds a smooth model for the local solver.

Kinks are replaced by inequalities, and jumps are replaced by integer variables.
"""

from __future__ import annotations

import dataclasses
from math import inf
from typing import Any

import numpy as np

from problems.expressions.codes import CODES, FLAT, SELECT, among
from problems.expressions.extension import Extension
from problems.expressions.graph import IndexArray
from problems.presolve.bounds import enclosures, may_be_undefined
from problems.presolve.model import RowTable, SearchModel
from problems.presolve.pushes import find_kinks
from problems.presolve.rewrite import rewrite

_MARGIN = 1e-8  # a strict comparison must hold by this fraction of the range of `left - right`
# The operand of `floor` or `ceil` stays this far from the next step, which exceeds a solve's error.
_STEP_MARGIN = 1e-6
_COMPARES = among("lt", "le")
_ROUNDS = among("floor", "ceil")
_REPLACEABLE = _COMPARES | _ROUNDS | among("abs", "min", "max")


def smooth(model: SearchModel) -> tuple[SearchModel, list[int]]:
    """Return the smooth model, and for each added variable the node of `model` that it replaces.

    The smooth model's first variables are those of `model`. A kink stays if inequalities cannot
    replace it, as when the minimum of several costs is minimised. The local solver then follows the
    active piece.
    """
    if not _REPLACEABLE[model.graph.code].any():
        return model, []
    with np.errstate(all="ignore"):
        smoother = _Smoother(model)
        smoother.envelopes()
        smoother.switches()
        smoother.blends()
        smoother.roundings()
        return smoother.result()


class _Smoother:
    """Collects the variables, rows and node replacements that make a model smooth."""

    def __init__(self, model: SearchModel) -> None:
        self.model, self.graph = model, model.graph
        (self.low, self.high), self.risky = enclosures(model), may_be_undefined(model)
        self.used, self.pieces = find_kinks(
            model.graph, model.roots, model.rows.lower, model.rows.upper
        )
        self.extension = Extension(model.graph)
        self.rows = model.rows
        self.replacement = np.full(len(model.graph), -1, np.int32)
        self.meanings: list[int] = []
        self.lower, self.upper, self.integer = [model.lower], [model.upper], [model.integer]

    def result(self) -> tuple[SearchModel, list[int]]:
        model = dataclasses.replace(
            self.model,
            graph=self.extension.graph(),
            lower=np.concatenate(self.lower),
            upper=np.concatenate(self.upper),
            integer=np.concatenate(self.integer),
            rows=self.rows,
            outputs=np.zeros(0, np.int32),
            sources=np.concatenate([self.model.sources, np.full(len(self.meanings), -1)]),
        )
        replaced = np.flatnonzero(self.replacement >= 0)
        return rewrite(model, replaced, self.replacement[replaced]), self.meanings

    def envelopes(self) -> None:
        """Replace `max`, `min` and `abs` nodes by variables and inequalities, where that is valid.

        For example, a `max(a, b)` that the model only prefers smaller becomes t with `t >= a` and
        `t >= b`. `find_kinks` chooses the nodes.
        """
        owner, piece, sign = self.pieces
        nodes = np.unique(owner)
        self.replacement[nodes] = self._variables(nodes, self.low[nodes], self.high[nodes], False)
        side = np.where(self.graph.code[owner] == CODES["min"], -1.0, 1.0)
        gaps = self.extension.sum((self.replacement[owner], piece), (side, -side * sign))
        self.rows += RowTable.of(gaps, 0.0, inf)

    def switches(self) -> None:
        """Replace `<` and `<=` nodes by binary variables, which big-M rows tie to their truth.

        A comparison stays if its operands are unbounded or may be undefined.
        """
        graph, lows, highs = self.graph, self.low, self.high
        nodes = np.flatnonzero(self.used & _COMPARES[graph.code] & ~self.risky)
        left, right = graph.argument(nodes, 0), graph.argument(nodes, 1)
        low, high = lows[left] - highs[right], highs[left] - lows[right]
        bounded = np.isfinite(high - low)
        nodes, left, right = nodes[bounded], left[bounded], right[bounded]
        low, high = low[bounded], high[bounded]
        margin, strict = _MARGIN * (high - low), graph.code[nodes] == CODES["lt"]
        holds_up_to, fails_from = np.where(strict, -margin, 0.0), np.where(strict, 0.0, margin)
        self.replacement[nodes] = self._variables(nodes, 0.0, 1.0, True)
        terms, add = (left, right, self.replacement[nodes]), self.extension.sum
        self.rows += RowTable.of(add(terms, (1.0, -1.0, high - holds_up_to)), -inf, high)
        self.rows += RowTable.of(add(terms, (1.0, -1.0, fails_from - low)), fails_from, inf)

    def blends(self) -> None:
        """Replace each select on a comparison by `no + condition * (yes - no)`.

        That formula still has a meaning when the condition is relaxed to a fraction.
        """
        graph, extension = self.graph, self.extension
        two_way = (graph.code == SELECT) & (np.diff(graph.first) == 3)
        nodes = np.flatnonzero(self.used & two_way & ~self.risky)
        nodes = nodes[_COMPARES[graph.code[graph.argument(nodes, 0)]]]
        condition, yes, no = (graph.argument(nodes, place) for place in range(3))
        change = extension.apply("mul", condition, extension.sum((yes, no), (1.0, -1.0)))
        self.replacement[nodes] = extension.sum((no, change), (1.0, 1.0))

    def roundings(self) -> None:
        """Replace each `floor` and `ceil` by an integer variable within 1 of its operand.

        Nothing is replaced if another step function or a call remains. The model then has no
        relaxation, and a fixed integer would only restrict the local solver.
        """
        graph = self.graph
        nodes = np.flatnonzero(self.used & FLAT[graph.code] & (self.replacement < 0))
        if not len(nodes) or graph.calls or not _ROUNDS[graph.code[nodes]].all():
            return
        self.replacement[nodes] = self._variables(nodes, self.low[nodes], self.high[nodes], True)
        side = np.where(graph.code[nodes] == CODES["floor"], 1.0, -1.0)
        terms = graph.argument(nodes, 0), self.replacement[nodes]
        self.rows += RowTable.of(self.extension.sum(terms, (side, -side)), 0.0, 1 - _STEP_MARGIN)

    def _variables(self, meanings: IndexArray, lower: Any, upper: Any, integer: bool) -> IndexArray:
        """Add a variable for each node in `meanings`, and return the new variables' nodes."""
        count, first = len(meanings), self.model.size + len(self.meanings)
        self.lower.append(np.full(count, lower))
        self.upper.append(np.full(count, upper))
        self.integer.append(np.full(count, integer))
        self.meanings += meanings.tolist()
        return self.extension.variables(np.arange(first, first + count))
