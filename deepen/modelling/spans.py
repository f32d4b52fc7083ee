"""Tells roughly which values a term can take, from the bounds of its variables.

A few of NumPy's functions can be written in a document only for some values, as `&` can for 0
and 1. This decides whether such a form is accepted. One span covers all members of an array.
"""

from __future__ import annotations

from math import inf

import numpy as np

from deepen.modelling.declarations import Span
from deepen.modelling.nodes import LOOP, MEMBER, MOVE, ArrayNode, Kind, Term, dense, in_order, pin
from deepen.modelling.symbols import Variable

SPAN_USE = "in an expression with &, |, np.fmin, np.fmax or clip, which is valid only for some data"
_ANYTHING = (-inf, inf)
_RISING = frozenset({
    "sqrt", "exp", "expm1", "log", "log2", "log10", "log1p", "tanh", "atan", "sinh", "asinh", "erf",
    "floor", "ceil", "trunc", "round", "sign", "minimum", "maximum", "+",
})  # fmt: skip
# Outside these closed intervals, NumPy's functions give NaN.
_DOMAINS = {
    **dict.fromkeys(("sqrt", "log", "log2", "log10"), (0, inf)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1, 1)),
    "log1p": (-1, inf),
    "acosh": (1, inf),
}


def span_of(term: Term) -> Span:
    """Return two numbers between which every member lies, wherever it is defined."""
    return _span(term, _spans(term))


def may_be_nan(term: Term) -> bool:
    """Return whether computing the term may give a NaN within its variables' bounds."""
    spans = _spans(term)
    for node in in_order([term]):
        own = [_span(operand, spans) for operand in node.operands]
        if node.op in (MEMBER, LOOP, "item"):  # what a list holds is not known here
            risky = node.kind not in (Kind.TRUTH, Kind.BINARY, Kind.INTEGER)
        elif node.op in _DOMAINS:
            risky = own[0][0] < _DOMAINS[node.op][0] or own[0][1] > _DOMAINS[node.op][1]
        elif node.op in ("/", "//", "%", "fmod"):
            risky = _holds_zero(own[1]) and (_holds_zero(own[0]) or node.op in ("%", "fmod"))
        else:
            risky = node.op == "**" and own[0][0] < 0 and not _is_one_integer(own[1])
        if risky:
            return True
    return False


def _spans(term: Term) -> dict[int, Span]:
    """Return a lower and an upper bound on the values of each node in the term, by its id."""
    spans: dict[int, Span] = {}
    pin(term, SPAN_USE)
    with np.errstate(all="ignore"):
        for node in in_order([term]):
            low, high = _from_operands(node, [_span(each, spans) for each in node.operands])
            spans[id(node)] = -inf if np.isnan(low) else low, inf if np.isnan(high) else high
    return spans


def _span(term: Term, spans: dict[int, Span]) -> Span:
    if isinstance(term, ArrayNode):
        return spans[id(term)]
    numbers = np.asarray(dense(term), float)
    return (numbers.min(), numbers.max()) if numbers.size else (0, 0)


def _from_operands(node: ArrayNode, own: list[Span]) -> Span:
    """Return a lower and an upper bound on a node's values, from its operands' bounds `own`."""
    if isinstance(node, Variable):
        for side in node.declaration.formulas.keys() - {"start"}:
            pin(node.declaration.formulas[side], SPAN_USE)
        return node.declaration.assumed_span()
    if node.logical or node.kind is Kind.TRUTH:
        return 0, 1
    if node.op == MEMBER:
        return (0, 1) if node.kind is Kind.BINARY else _ANYTHING
    lows, highs = zip(*own, strict=True)
    op, (low, high) = node.op, own[0]
    if op in (MOVE, "name", "min", "max", "mean"):
        return low, high
    if op in ("join", "where"):
        return min(lows[op == "where" :]), max(highs[op == "where" :])
    if op in _RISING:
        return node.compute(*lows), node.compute(*highs)
    if op == "negative":
        return -high, -low
    if op == "-":
        return low - highs[1], high - lows[1]
    if op == "*" or (op == "/" and not _holds_zero(own[1])):
        corners = [0 if 0 in (a, b) else node.compute(a, b) for a in own[0] for b in own[1]]
        return np.min(corners), np.max(corners)
    if op == "abs":
        return max(low, -high, 0), max(-low, high)
    if op == "%" and lows[1] > 0:
        return 0, highs[1] - (node.kind is Kind.INTEGER)
    if op in ("sin", "cos"):
        return -1, 1
    even = op == "**" and _is_one_integer(own[1]) and lows[1] % 2 == 0
    keeps_sign = op in ("sum", "prod", "cumsum", "@") and min(lows) >= 0
    if even or keeps_sign or op in ("square", "hypot", "cosh") or (op == "**" and low >= 0):
        return 0, inf
    return _ANYTHING


def _holds_zero(span: Span) -> bool:
    return span[0] <= 0 <= span[1]


def _is_one_integer(span: Span) -> bool:
    return span[0] == span[1] and float(span[0]).is_integer()
