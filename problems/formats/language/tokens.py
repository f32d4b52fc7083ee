"""Splits an expression into tokens, and gives each operator its standard spelling."""

from __future__ import annotations

import itertools
import re

KEYWORDS = frozenset({"if", "else", "for", "in", "and", "or", "not"})
END = ""

# Each look-alike character maps to exactly one plain character, so that a position in the result is
# also a position in the user's text.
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
_DIGITS = r"[0-9]++(?:_[0-9]++)*+"
# Wider than \w, which leaves out the combining marks that many scripts are written with.
_LETTER = rf"[^\x00-\x40\x5b-\x5e\x60\x7b-\x7f\s≤≥≠{SUPERSCRIPTS}]"
_LETTER_OR_DIGIT = _LETTER.replace(r"\x00-\x40", r"\x00-\x2f\x3a-\x40")
_TOKEN = re.compile(
    rf"([-+()\[\],]|{_LETTER}{_LETTER_OR_DIGIT}*+"
    rf"|(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?{_DIGITS})?"
    rf"|\*\*|//|[<>=!]=|=[<>]|<>|&&|\|\||[{SUPERSCRIPTS}]+|\S)"
)
_IGNORED = re.compile(r"#[^\n]*|\\(?=\r?\n)")  # comments, and marks of a continued line


def tokenize(text: str, most: int) -> tuple[list[str], list[int]]:
    """Return up to `most` tokens followed by END, and the offset at which each token starts."""
    if not text.isascii():
        text = text.translate(_LOOKALIKES)
    if "#" in text or "\\" in text:
        text = _IGNORED.sub(lambda match: " " * len(match[0]), text)
    pieces = _TOKEN.split(text, most)  # gaps and tokens alternate; no Python loop is needed
    written = pieces[1::2]
    starts = itertools.islice(itertools.accumulate(map(len, pieces)), 0, None, 2)
    return [*map(_SPELLINGS.get, written, written), END], list(starts)
