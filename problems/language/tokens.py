"""Cuts an expression into tokens, and gives each operator its one spelling."""

from __future__ import annotations

import re
import unicodedata

KEYWORDS = frozenset({"if", "else", "for", "in", "and", "or", "not"})
END = ""

# One character for one, so that a position in the result is a position in the user's text.
_LOOKALIKES = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {
    ord(character): ord(plain)
    for plain, characters in {
        "-": "\u2212\u2010\u2011\u2013\u2014",
        "*": "×·⋅∗∙",
        "/": "÷∕⁄",
        "≤": "⩽≦",
        "≥": "⩾≧",
        " ": "\u200b\u200e\u200f\u2060\ufeff",
    }.items()
    for character in characters
}
_SPELLINGS = {
    "^": "**", "=": "==", "≤": "<=", "=<": "<=", "≥": ">=", "=>": ">=",
    "≠": "!=", "<>": "!=", "&&": "and", "||": "or",
}  # fmt: skip
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
# Wider than \w, which leaves out the combining marks that many scripts are written with.
_LETTER = rf"[^\x00-\x40\x5b-\x5e\x60\x7b-\x7f\s≤≥≠{SUPERSCRIPTS}]"
_TOKEN = re.compile(
    rf"{_LETTER}(?:{_LETTER}|[0-9])*+"
    rf"|(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?{_DIGITS})?"
    rf"|\*\*|//|[<>=!]=|=[<>]|<>|&&|\|\||[{SUPERSCRIPTS}]+|#[^\n]*|\\(?=\r?\n)|\S"
)


def canonical(name: str) -> str:
    """As in Python, names that differ only in their Unicode form are one name."""
    return name if name.isascii() else unicodedata.normalize("NFKC", name)


def tokenize(text: str) -> tuple[list[str], list[int]]:
    """The tokens, closed by END, and where each starts."""
    if not text.isascii():
        text = text.translate(_LOOKALIKES)
    tokens, starts = [], []
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] == "#" or (token == "\\" and text.startswith(("\r", "\n"), match.end())):
            continue
        tokens.append(_SPELLINGS.get(token, token))
        starts.append(match.start())
    return [*tokens, END], [*starts, len(text)]
