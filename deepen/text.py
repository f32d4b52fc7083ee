"""Formats numbers, names and tables for a terminal."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence

_EXCERPT_REACH = 38  # characters on each side of a fault


def plain(text: object) -> str:
    """Return a user's text on one line, with control characters written as escapes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def harmless(text: str) -> str:
    """Return the same as `plain`, but with the text's line breaks and tabs kept."""
    return "".join(c if c in "\n\t" else plain(c) for c in text.replace("\r\n", "\n"))


def width(text: str) -> int:
    """Return the number of terminal columns that the text takes."""
    return sum(
        2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in text
        if unicodedata.category(c) != "Mn"
    )


def number(value: float | None, digits: int = 10) -> str:
    if value is None:
        return "undefined"
    return str(value) if isinstance(value, int) else f"{value + 0.0:.{digits}g}"


def count(value: float) -> str:
    """Return a count as three digits and a metric prefix, as in 18.2M."""
    for prefix in ("", "k", "M", "G", "T"):
        if value < 999.5:
            return f"{value:.3g}{prefix}"
        value /= 1000
    return f"{value:.3g}P"


def duration(seconds: float) -> str:
    for least, size, unit in ((7200, 3600, "h"), (600, 60, "min"), (0.9995, 1, "s")):
        if seconds >= least:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1000:.3g} ms"


def counted(amount: int, noun: str) -> str:
    """Return the amount with its noun, as in "1 call" or "2,000 calls"."""
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def table(rows: Iterable[Sequence[object]], indent: str = "") -> list[str]:
    """Return the rows as lines with aligned columns."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(width, column)) for column in zip(*cells, strict=True)]

    def line(row: list[str]) -> str:
        padded = (cell + " " * (room - width(cell)) for cell, room in zip(row, widths, strict=True))
        return (indent + "  ".join(padded)).rstrip()

    return [line(row) for row in cells]


def excerpt(text: str, position: int) -> list[str]:
    """Return two lines: the text around `position`, and a mark under that position."""
    first, last = max(position - _EXCERPT_REACH, 0), position + _EXCERPT_REACH
    before = ("..." if first else "") + plain(text[first:position])
    after = plain(text[position:last]) + ("..." if last < len(text) else "")
    return [f"    {before}{after}", f"    {' ' * width(before)}^"]
