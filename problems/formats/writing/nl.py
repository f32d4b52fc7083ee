"""Writes a problem as a .nl file in text form, with its .col and .row files (Gay 2005)."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from problems.errors import ProblemError
from problems.formats.writing.algebraic import Algebraic, Sum, distinct_names
from problems.model import Problem

# Each operator in prefix notation, where a and b stand for its operands.
_FORMULAS = {
    **{op: f"o{code} a" for op, code in {
        "floor": 13, "ceil": 14, "abs": 15, "tanh": 37, "tan": 38, "sqrt": 39, "sinh": 40,
        "sin": 41, "log10": 42, "log": 43, "exp": 44, "cosh": 45, "cos": 46, "atanh": 47,
        "atan": 49, "asinh": 50, "asin": 51, "acosh": 52, "acos": 53,
    }.items()},
    **{op: f"o{code} a b" for op, code in {
        "mul": 2, "div": 3, "fmod": 4, "pow": 5, "atan2": 48, "round_to": 57,
    }.items()},
    **{op: f"o35 o{code} a b n1 n0" for op, code in {
        "lt": 22, "le": 23, "eq": 24, "ne": 30,
    }.items()},
    "min": "o11 2 a b",
    "max": "o12 2 a b",
    "square": "o5 a n2",
    "cube": "o5 a n3",
    "hypot": "o39 o0 o5 a n2 o5 b n2",
    "expm1": "o0 o44 a n-1",
    "log1p": "o43 o0 a n1",
    "log2": f"o3 o43 a n{math.log(2)!r}",
    "logaddexp": "o43 o0 o44 a o44 b",
    "round": "o57 a n0",
    "trunc": "o58 a n0",
    "sign": "o35 o22 a n0 n-1 o35 o22 n0 a n1 n0",
}  # fmt: skip
_UNWRITABLE = {
    **dict.fromkeys(("index", "lookup"), "an index that depends on variables"),
    "call": "a call of your own function",
    "mod": "the operator %",
    "floordiv": "the operator //",
}


class NlFiles(NamedTuple):
    """The texts of a .nl file and of the files that name its variables and its constraints."""

    nl: str
    col: str
    row: str


def nl_files(problem: Problem) -> NlFiles:
    """Return the files for a problem. Raise `ProblemError` if the format lacks an operator."""
    return _Writer(Algebraic(problem)).files()


class _Writer:
    """A model in the order that the format demands: what is nonlinear first, and integers last."""

    def __init__(self, model: Algebraic) -> None:
        self._model, nodes = model, model.nodes
        self._rows = sorted(model.rows, key=lambda row: not row.terms.nonlinear)
        roots = [n for row in model.rows for n in row.terms.nonlinear] + [
            *model.objective.nonlinear
        ]
        used = self._needed(roots)
        self._nonlinear = {nodes[node].data for node in used if nodes[node].op == "var"}
        self._order = sorted(range(len(model.columns)), key=self._group)
        self._place = {column: place for place, column in enumerate(self._order)}
        # A node that is used twice becomes a defined variable, so that the text stays short.
        uses = Counter(itertools.chain(roots, *(nodes[node].args for node in used)))
        shared = (node for node in sorted(used) if uses[node] > 1 and nodes[node].args)
        self._defined = {node: index for index, node in enumerate(shared, len(self._order))}

    def _needed(self, roots: Iterable[int]) -> set[int]:
        """Return the roots, and all nodes that they depend on."""
        seen = set(roots)
        waiting = list(seen)
        while waiting:
            fresh = set(self._model.nodes[waiting.pop()].args) - seen
            seen |= fresh
            waiting += fresh
        return seen

    def _group(self, index: int) -> int:
        """Return a column's group: nonlinear, nonlinear integer, linear, binary or integer."""
        column = self._model.columns[index]
        if index in self._nonlinear:
            return int(column.integer)
        return 2 if not column.integer else 3 if (column.lower, column.upper) == (0, 1) else 4

    def files(self) -> NlFiles:
        columns = distinct_names([column.name for column in self._model.columns])
        rows = distinct_names([*(row.name for row in self._rows), "objective"])
        ordered = [columns[index] for index in self._order]
        texts = self._lines(ordered, rows), ordered, rows
        return NlFiles(*("".join(f"{line}\n" for line in lines) for lines in texts))

    def _lines(self, column_names: list[str], row_names: list[str]) -> Iterator[str]:
        model, rows = self._model, self._rows
        columns = [model.columns[index] for index in self._order]
        jacobian = [self._gradient(row.terms) for row in rows]
        gradient, groups = self._gradient(model.objective), Counter(map(self._group, self._order))
        equal = sum(row.lower == row.upper for row in rows)
        ranges = sum(0 < row.upper - row.lower < math.inf for row in rows)
        curved_rows, curved = sum(bool(row.terms.nonlinear) for row in rows), len(self._nonlinear)
        yield "g3 1 1 0"
        yield f" {len(columns)} {len(rows)} 1 {ranges} {equal}"
        yield f" {curved_rows} {int(bool(model.objective.nonlinear))}"
        yield from (" 0 0", f" {curved} {curved} {curved}", " 0 0 0 1")
        yield f" {groups[3]} {groups[4]} {groups[1]} 0 0"
        yield f" {sum(map(len, jacobian))} {len(gradient)}"
        yield " " + " ".join(
            str(max(len(n.encode()) for n in each)) for each in (row_names, column_names)
        )
        yield f" {len(self._defined)} 0 0 0 0"
        for node, index in self._defined.items():
            yield from (f"V{index} 0 0", *self._prefix(self._formula(node)))
        for index, row in enumerate(rows):
            yield from (f"C{index}", *self._nonlinear_part(row.terms))
        yield from (f"O0 {int(model.maximize)}", *self._nonlinear_part(model.objective))
        if starts := [f"{j} {c.start!r}" for j, c in enumerate(columns) if c.start is not None]:
            yield from (f"x{len(starts)}", *starts)
        yield from ("r", *(_interval(row.lower, row.upper) for row in rows)) if rows else ()
        yield from ("b", *(_interval(column.lower, column.upper) for column in columns))
        if rows:
            counts = Counter(place for entries in jacobian for place in entries)
            totals = itertools.accumulate(counts[place] for place in range(len(columns) - 1))
            yield from (f"k{len(columns) - 1}", *map(str, totals))
        for heading, entries in (*((f"J{i}", e) for i, e in enumerate(jacobian)), ("G0", gradient)):
            if entries:
                yield from (
                    f"{heading} {len(entries)}",
                    *(f"{j} {w!r}" for j, w in entries.items()),
                )

    def _gradient(self, terms: Sum) -> dict[int, float]:
        """Return the linear coefficient, which may be 0, of every column that a sum depends on.

        The keys are the columns' positions in the .nl file, in increasing order.
        """
        nodes = (self._model.nodes[node] for node in self._needed(terms.nonlinear))
        weights = {node.data: 0.0 for node in nodes if node.op == "var"} | terms.linear
        return dict(sorted((self._place[column], float(w)) for column, w in weights.items()))

    def _nonlinear_part(self, terms: Sum) -> Iterator[str]:
        parts = [_weighted(node, weight) for node, weight in terms.nonlinear.items()]
        parts += [[f"n{terms.constant!r}"]] if terms.constant or not parts else []
        return self._prefix(_added(parts))

    def _formula(self, node: int) -> list[str | int]:
        """Return a node in prefix notation, in which an integer stands for another node."""
        op, args, data = self._model.nodes[node]
        if op == "var":
            return [f"v{self._place[data]}"]
        if op == "const":
            return [f"n{data!r}"] if data == data else ["o39", "n-1"]
        if op == "sum":
            return _added([_weighted(arg, weight) for arg, weight in zip(args, data, strict=True)])
        if op == "select" and len(args) == 3:
            return ["o35", "o30", args[0], "n0", *args[1:]]
        if op not in _FORMULAS:
            feature = _UNWRITABLE.get("index" if op == "select" else op, f"the function {op}")
            raise ProblemError(f"a .nl file cannot hold {feature}")
        return [{"a": args[0], "b": args[-1]}.get(word, word) for word in _FORMULAS[op].split()]

    def _prefix(self, formula: list[str | int]) -> Iterator[str]:
        """Yield the lines of a formula, with each node that it refers to written out."""
        waiting = formula[::-1]
        while waiting:
            if isinstance(item := waiting.pop(), str):
                yield item
            elif item in self._defined:
                yield f"v{self._defined[item]}"
            else:
                waiting += reversed(self._formula(item))


def _weighted(node: int, weight: float) -> list[str | int]:
    return [node] if weight == 1 else ["o2", f"n{weight!r}", node]


def _added(parts: list[list[str | int]]) -> list[str | int]:
    opening: list[str | int] = (
        ["o54", str(len(parts))] if len(parts) > 2 else ["o0"] * (len(parts) - 1)
    )
    return [*opening, *itertools.chain.from_iterable(parts)]


def _interval(lower: float, upper: float) -> str:
    lower, upper = float(lower), float(upper)
    if lower == upper:
        return f"4 {lower!r}"
    if math.isinf(lower):
        return "3" if math.isinf(upper) else f"1 {upper!r}"
    return f"2 {lower!r}" if math.isinf(upper) else f"0 {lower!r} {upper!r}"
