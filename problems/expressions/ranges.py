"""Finds the range of each step of a `Fold`, and whether it is an integer and always defined.

The ranges tell which subscripts need no check. They are not rounded outwards, so no proof may use
them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from problems.expressions.compounds import ListVariable
from problems.expressions.graph import Node
from problems.expressions.operators import OPERATORS


class Range(NamedTuple):
    """What is known of a value wherever it is used."""

    low: float = -inf
    high: float = inf
    integer: bool = False
    defined: bool = True

    @classmethod
    def of(cls, numbers: Any) -> Range:
        """Return the range of a value that is one of these numbers."""
        numbers = np.asarray(numbers, float)
        if np.isnan(numbers).any():
            return cls(defined=False)
        return cls(
            float(numbers.min()), float(numbers.max()), bool((np.rint(numbers) == numbers).all())
        )

    @classmethod
    def of_list(cls, op: str, variable: ListVariable) -> Range:
        """Return the range of the "length", or of an "item", of one of a variable's lists."""
        if op == "length":
            return cls(0, variable.items, True)
        return cls(variable.lower, variable.lower + variable.items - 1, True)


def ranges_of(steps: Sequence[Node], given: Callable[[Node], Range]) -> list[Range]:
    """Return the range of each step.

    `given` returns the range of the values that a step takes from outside the program: a constant,
    an input, the inputs of a pick, a table's entries, a list's length or a list's items.
    """
    # Each state is taken to be a defined integer, until a pass over its updates shows otherwise.
    assumed = {index: Range(integer=True) for index, step in enumerate(steps) if step.op == "state"}
    while True:
        ranges: list[Range] = []
        for index, step in enumerate(steps):
            operands = [ranges[arg] for arg in step.args]
            if step.op == "state":
                ranges.append(_unbounded([assumed[index], *operands]))
            else:
                ranges.append(range_of(step, operands, given))
        updated = {
            state: _unbounded([ranges[state], ranges[update], ranges[step.args[0]]])
            for step in steps
            if step.op == "repeat"
            for state, update in zip(step.args[1::2], step.args[2::2], strict=True)
        }
        if all(ranges[state] == found for state, found in updated.items()):
            return ranges
        assumed |= updated


def _unbounded(operands: Sequence[Range]) -> Range:
    return Range(-inf, inf, all(r.integer for r in operands), all(r.defined for r in operands))


def range_of(step: Node, operands: list[Range], given: Callable[[Node], Range]) -> Range:
    """Return the range of a step that is not a state, or of a node, from those of its operands."""
    op, joined = step.op, _unbounded(operands)
    if op in ("const", "input", "pick", "lookup", "length", "item"):
        found = given(step)
        return found._replace(defined=found.defined and joined.defined)
    if op == "loop":
        return Range(0, max(operands[0].high - 1, 0), True, joined.defined)
    if op in ("repeat", "final"):
        return joined
    if op == "select":
        lows, highs, integers, _ = zip(*operands[1:], strict=True)
        return Range(min(lows), max(highs), all(integers), joined.defined)
    if op == "sum":
        terms = [_product(r, Range(w, w)) for r, w in zip(operands, step.data, strict=True)]
        low, high = (sum(ends) for ends in zip(*terms, strict=True))
        integer = joined.integer and all(weight % 1 == 0 for weight in step.data)
        return Range(
            low if low == low else -inf, high if high == high else inf, integer, joined.defined
        )
    kind = OPERATORS[op].integer
    integer = kind == "always" or (kind == "kept" and joined.integer)
    return Range(*_ends(op, *operands), integer, joined.defined and _is_total(op, *operands))


def _product(a: Range, b: Range) -> tuple[float, float]:
    products = [x * y if x and y else 0.0 for x in a[:2] for y in b[:2]]
    return min(products), max(products)


def _rounded(low: float, high: float) -> tuple[float, float]:
    return float(np.floor(low)), float(np.ceil(high))


def _ends(op: str, a: Range, b: Range = Range()) -> tuple[float, float]:  # noqa: B008
    """Return the least and the greatest value of an operator's result."""
    match op:
        case "lt" | "le" | "eq" | "ne":
            return 0, 1
        case "min":
            return min(a.low, b.low), min(a.high, b.high)
        case "max":
            return max(a.low, b.low), max(a.high, b.high)
        case "mul":
            return _product(a, b)
        case "abs":
            return max(a.low, -a.high, 0), max(-a.low, a.high)
        case "index":
            return max(a.low, 0) if a.low >= 0 else 0, min(
                a.high if a.low >= 0 else inf, b.high - 1
            )
        case "mod" if b.low > 0:
            return 0, b.high - (a.integer and b.integer)
        case "div" | "floordiv" if b.low > 0 and b.high < inf:
            ends = [x / y for x in a[:2] for y in b[:2]]
            return (min(ends), max(ends)) if op == "div" else _rounded(min(ends), max(ends))
        case "floor" | "ceil" | "round" | "trunc":
            return _rounded(a.low, a.high)
        case "square" | "sqrt" | "hypot" | "exp":
            return 0, inf
    return -inf, inf


def _is_total(op: str, a: Range, b: Range = Range()) -> bool:  # noqa: B008
    """Return whether the operator is defined for all operands in these ranges."""
    match op:
        case "index":
            return a.integer and -b.low <= a.low and a.high < b.low
        case "div" | "mod" | "fmod" | "floordiv":
            return b.low > 0 or b.high < 0
        case "sqrt":
            return a.low >= 0
        case "pow":
            return a.low > 0 or (a.low >= 0 and b.low >= 0)
    return OPERATORS[op].total
