"""Describes each line of an expression, so that `yaml_slips` can find lines joined by mistake."""

from __future__ import annotations

import re
from typing import NamedTuple

from problems.formats.language.tokens import KEYWORDS, tokenize

_RELATIONS = frozenset({"<", "<=", ">", ">=", "==", "!=", "in", "not"})
_LOGICAL_FUNCTIONS = frozenset({"all", "any", "alldiff"})


class Line(NamedTuple):
    """A line that starts outside all brackets, with the further lines that its brackets span."""

    offset: int  # the number of lines below the expression's first line
    column: int
    text: str  # without its comment and its indentation
    first: str  # its first token
    follows_operand: bool  # the text above ends in an operand, so it may be complete
    condition_above: bool  # the text above it states a condition, such as a comparison
    condition_from_here: bool  # the text from this line on states a condition
    in_conditional: bool  # the expression has the form `a if c else b`

    @property
    def could_open(self) -> bool:
        """Whether an expression can start with this line's first token."""
        return self.first in ("-", "+", "(", "[", "not") or _is_operand(self.first)


def without_comments(expression: str) -> str:
    return re.sub(r"#.*", "", expression)


def lines_of(expression: str) -> list[Line]:
    """Return a `Line` for each line of the expression that holds more than a comment."""
    texts = without_comments(expression).split("\n")
    # Each group is a line's offset, and its tokens with their bracket depths.
    groups: list[tuple[int, list[tuple[int, str]]]] = []
    depth = 0
    for offset, text in enumerate(texts):
        tokens = _tokens(text)
        if tokens and depth == 0:
            groups.append((offset, []))
        for token in tokens:
            depth = max(depth - (token in (")", "]")), 0)
            groups[-1][1].append((depth, token))
            depth += token in ("(", "[")
    conditions = [index for index, (_, own) in enumerate(groups) if _states_condition(own)]
    in_conditional = any((0, "if") in own for _, own in groups)
    lines, last = [], ""
    for index, (offset, own) in enumerate(groups):
        text = texts[offset]
        lines.append(
            Line(
                offset=offset,
                column=len(text) - len(text.lstrip()),
                text=text.strip(),
                first=own[0][1],
                follows_operand=ends_in_operand(last),
                condition_above=bool(conditions) and conditions[0] < index,
                condition_from_here=bool(conditions) and conditions[-1] >= index,
                in_conditional=in_conditional,
            )
        )
        last = own[-1][1]
    return lines


def ends_in_operand(line: str) -> bool:
    """Return whether the line ends in a name, a number or a closing bracket."""
    return any(last in (")", "]") or _is_operand(last) for last in _tokens(line)[-1:])


def _tokens(line: str) -> list[str]:
    return tokenize(f"{line}\n", len(line) + 1)[0][:-1]


def _is_operand(token: str) -> bool:
    return token not in KEYWORDS and (token.isidentifier() or token.lstrip(".")[:1].isdigit())


def _states_condition(tokens: list[tuple[int, str]]) -> bool:
    """Return whether the (bracket depth, token) pairs state a comparison or a logical test."""
    outer = [token for depth, token in tokens if depth == 0]
    if any(token in _RELATIONS or token.lower() in _LOGICAL_FUNCTIONS for token in outer):
        return True
    if outer[outer[:1] == ["-"] :] not in (["(", ")"], ["[", "]"]):
        return False
    # The line is one pair of brackets. A comparison after an `if` or a `for` in them only selects
    # values, so it does not count.
    for token in (token for depth, token in tokens if depth == 1):
        if token in _RELATIONS or token in ("if", "for"):
            return token in _RELATIONS
    return False
