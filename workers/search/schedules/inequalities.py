"""Splits a row into simple inequalities on times, however the row was written."""

from __future__ import annotations

from collections.abc import Collection
from math import inf
from typing import NamedTuple

from problems.model import Constraint
from workers.search.structured.editing import CONSTANT, GraphEditor, Linear

_MOST_PIECES = 100_000  # a row with more is left to the multipliers
_MANY = frozenset((-1, -2, -3))  # in place of three or more time variables


class Inequality(NamedTuple):
    """`times + rest <= 0`, which applies only where each guard's truth is as given."""

    times: dict[int, float]  # the weight of each time variable
    rest: Linear
    guards: tuple[tuple[int, bool], ...]
    hidden: frozenset[int]  # the time variables on which `rest` depends


class Inequalities:
    """Reads expressions as maxima of terms that are linear in the time variables."""

    def __init__(self, editor: GraphEditor, times: Collection[int]) -> None:
        self._editor, self._times = editor, times
        self._below: list[frozenset[int]] = []

    def times_below(self, node: int) -> frozenset[int]:
        """Return the time variables on which a node depends, or three others if they are many."""
        below = self._below
        for index in range(len(below), node + 1):
            parts = (below[arg] for arg in self._editor.nodes[index].args)
            found = frozenset([index] if index in self._times else ()).union(*parts)
            below.append(_MANY if len(found) > 2 else found)
        return below[node]

    def of_row(self, row: Constraint) -> list[Inequality] | None:
        """Return inequalities that together mean the row, or None if they would be too many."""
        found: list[Inequality] = []
        for sign, side in ((1, row.upper), (-1, -row.lower)):
            if side < inf:
                form = self._editor.linear(row.node, sign)
                if (pieces := self.pieces(form | {CONSTANT: form[CONSTANT] - side})) is None:
                    return None
                found += pieces
        return found

    def pieces(self, form: Linear) -> list[Inequality] | None:
        """Return the terms of which a weighted sum is the largest, or None if they are too many."""
        found, waiting = list[Inequality](), [(form, tuple[tuple[int, bool], ...]())]
        for _ in range(_MOST_PIECES):
            if not waiting:
                return found
            form, guards = waiting.pop()
            curved = [
                n for n in form if n != CONSTANT and n not in self._times and self.times_below(n)
            ]
            if len(curved) == 1 and (branches := self._branches(curved[0], form[curved[0]])):
                rest = {node: weight for node, weight in form.items() if node != curved[0]}
                waiting += [(added(rest, part), guards + more) for part, more in branches]
            else:
                times = {node: weight for node, weight in form.items() if node in self._times}
                rest = {node: weight for node, weight in form.items() if node not in times}
                hidden = frozenset[int]().union(*map(self.times_below, curved))
                found.append(Inequality(times, rest, guards, hidden))
        return None

    def _branches(
        self, node: int, weight: float
    ) -> list[tuple[Linear, tuple[tuple[int, bool], ...]]]:
        """Return the terms, with their guards, of which `weight * node` is the largest."""
        editor, (op, args, _) = self._editor, self._editor.nodes[node]
        if op == ("max" if weight > 0 else "min"):
            return [(editor.linear(piece, weight), ()) for piece in editor.pieces(node, op)]
        if op == "abs" and weight > 0:
            return [(editor.linear(args[0], sign * weight), ()) for sign in (1, -1)]
        if op == "select" and len(args) == 3 and not self.times_below(args[0]):
            cases = zip(args[1:], (True, False), strict=True)
            return [(editor.linear(branch, weight), ((args[0], truth),)) for branch, truth in cases]
        return []


def added(first: Linear, second: Linear, weight: float = 1.0) -> Linear:
    """Return `first + weight * second`."""
    total = first | {node: first.get(node, 0.0) + weight * own for node, own in second.items()}
    return {node: own for node, own in total.items() if own or node == CONSTANT}
