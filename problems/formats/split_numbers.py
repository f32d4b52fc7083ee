"""Finds numbers that were written with a comma inside a list, as in [1,000, 5].

In a list, such a comma splits the number into two members. Spacing is the evidence. Someone who
puts a space after some commas of a list, and none after a comma between digits, may have meant
those digits as one number.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

# In characters. A longer file was written by a program, and is not worth the time to scan.
_LONGEST_JSON = 1_000_000
_JSON_PROSE = re.compile(r'(?i)"(?:name|description|nl|col|row)"\s*+:\s*+"(?:[^"\\]++|\\.)*+"')
_NUMBER = r"[0-9][0-9.]*+(?:[eE][-+]?[0-9]++)?"
_PARTS = re.compile(
    r"(?P<opening>[\[({])|(?P<closing>[\])}])"
    rf"|(?<![\w.])(?P<digits>{_NUMBER}(?:,{_NUMBER})++)"
    r"|(?P<wrapped>,[ \t]*+\n)|(?P<spaced>,[ \t])"
)
_ONE_NUMBER = re.compile(
    r"(?:[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"  # 1,234,567.5
    r"|[1-9]\d?(?:,\d\d)+,\d{3}(?:\.\d*)?"  # 12,34,567, as in India
    r"|(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+),\d+"  # 0,5 and 1.234,5
    r")(?:[eE][-+]?\d+)?"
)
# Matches a member with a leading zero, such as the 000 of 1,000 or the 05 of 0,05, unless the
# member before it has a leading zero too.
_PADDED = re.compile(r"(?:^|,)(?:0|[1-9][\d.]*+),0\d")


@dataclass
class _Brackets:
    """The numbers and commas found directly inside one pair of brackets."""

    digits: list[re.Match[str]] = field(default_factory=list)  # numbers joined by bare commas
    spaced: bool = False  # a comma has a space after it
    wrapped: bool = False  # a comma ends its line

    def suspect(self) -> re.Match[str] | None:
        """Return the first text in these brackets, such as `1,000`, that may be one split number.

        The commas in such a text separate values, but the user may have meant a single number. The
        text qualifies if it looks like one number and another comma in the brackets has a space
        after it. A comma at the end of a line counts like that space, if no text joins more than
        two numbers. The text also qualifies if a leading zero follows a number without one, as in
        `1,000` or `0,05`. Return None if no text qualifies.
        """
        # Compact lists are often wrapped, so a line break alone is weaker evidence than a space.
        in_pairs = self.wrapped and all(found[0].count(",") == 1 for found in self.digits)
        for found in self.digits:
            stands_out = (self.spaced or in_pairs) and _ONE_NUMBER.fullmatch(found[0])
            if stands_out or _PADDED.search(found[0]):
                return found
        return None


def split_numbers(text: str) -> Iterator[str]:
    """Yield a warning for each list in which a comma may have split a number in two.

    The caller must have removed comments, names and descriptions from `text`.
    """
    if not re.search(r"\d,\d", text):
        return
    stack: list[_Brackets] = []
    for found in _PARTS.finditer(text):
        if found.lastgroup == "opening":
            stack.append(_Brackets())
        elif not stack:
            continue
        elif found.lastgroup == "digits":
            stack[-1].digits.append(found)
        elif found.lastgroup == "spaced":
            stack[-1].spaced = True
        elif found.lastgroup == "wrapped":
            stack[-1].wrapped = True
        elif suspect := stack.pop().suspect():
            line = text.count("\n", 0, suspect.start()) + 1
            yield (
                f"line {line}: the comma in '{suspect[0][:40]}' separates two values. "
                "Write a number with a decimal point and nothing between its thousands, "
                "or put a space after the comma if two values are meant."
            )


def split_numbers_in_json(text: str) -> Iterator[str]:
    """Yield a warning for each JSON list in which a comma may have split a number, as in [1,000].

    Brackets inside expressions are checked too, but names, descriptions and embedded .nl files are
    not. A text of over a million characters is not checked, because a program wrote it.
    """
    if len(text) <= _LONGEST_JSON:
        yield from split_numbers(_JSON_PROSE.sub(lambda prose: blanked(prose[0]), text))


def blanked(text: str) -> str:
    """Return only the line breaks of `text`, so that later lines keep their line numbers."""
    return "\n" * text.count("\n")
