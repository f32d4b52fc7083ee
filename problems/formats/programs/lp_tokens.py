"""Splits an LP file, in the format that CPLEX introduced, into sections of tokens."""

from __future__ import annotations

import re
from collections.abc import Container
from typing import NamedTuple

from problems.errors import ProblemError
from problems.spelling import quoted

_SECTIONS = {
    "minimize": r"min(?:imi[sz]e|imum)?",
    "maximize": r"max(?:imi[sz]e|imum)?",
    "constraints": r"subject\s+to|such\s+that|s\.t\.|st\.?|lazy\s+constraints",
    "refused": r"general\s+constraints?|gencons|user\s+cuts|pwl(?:obj)?|scenario",
    "bounds": r"bounds?",
    "integers": r"gen(?:erals?)?|int(?:egers?)?",
    "binaries": r"bin(?:ary|aries)?",
    "semicontinuous": r"semi-continuous|semis?",
    "sets": r"sos",
    "end": r"end",
}
_HEADING = re.compile(
    rf"(\s*)(?:{'|'.join(f'(?P<{key}>{form})' for key, form in _SECTIONS.items())})(?=\s|$)", re.I
)
_TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)"
    r"|(?P<symbol>->|<=|=<|>=|=>|==|::|[-+*^<>=:\[\]/])"
    # A name may hold brackets that close again, as in x[1,2].
    r"|(?P<name>[^\s\d\-+*^<>=:\[\]/,;−–—≤≥²³·×÷](?:[^\s\-+*^<>=:\[\]−–—≤≥²³·×÷]|\[[^\s\[\]^*]*\])*)"
    r"|(?P<other>\S)"
)
_RELATIONS = {"<": "<=", "=<": "<=", ">": ">=", "=>": ">=", "==": "="}


class Token(NamedTuple):
    kind: str  # "number", "name", or the symbol itself
    text: str
    line: int


def heading_of(line: str, section: str, names: Container[str]) -> tuple[str, str]:
    """Return the section that a line begins, or "", and the rest of the line.

    `section` is the current section, and `names` are the names so far. A keyword such as `gen` may
    also be a variable's name, so it begins a section only where a variable could not be meant.
    """
    if not (match := _HEADING.match(line)):
        return "", line
    found, word, rest = str(match.lastgroup), match[0].strip(), line[match.end() :]
    if (found in ("minimize", "maximize")) != (not section) and rest.strip():
        return "", line
    if found in ("minimize", "maximize"):
        return ("", line) if section and word in names else (found, rest)
    is_continued = re.match(r"\s*[:<>=*^]", rest) or (rest.strip() and found != "constraints")
    opens_rows = found == "constraints" and section in ("minimize", "maximize") and not is_continued
    is_variable = word in names and (match[1] or rest.strip()) and not opens_rows
    is_operand = re.match(r"\s*([-+:<>=*^]|free\b)", rest, re.I) and not opens_rows
    return ("", line) if is_variable or is_operand or (match[1] and is_continued) else (found, rest)


def tokens_of(text: str, line: int) -> list[Token]:
    """Return the tokens of one line, from which any comment has been removed."""
    tokens = []
    for match in _TOKEN.finditer(text):
        kind, word = str(match.lastgroup), match[0]
        if kind == "other":
            hint = "Write numbers with a decimal point, and use the plain signs -, *, ^, <= and >=."
            raise ProblemError(f"unexpected {quoted(word)}", hint=hint)
        tokens.append(Token(_RELATIONS.get(word, word) if kind == "symbol" else kind, word, line))
    return tokens
