"""Compares the names that a user writes, quotes them in messages, and suggests corrections."""

from __future__ import annotations

import difflib
import itertools
import unicodedata
from collections.abc import Iterable, Sequence


def canonical(name: str) -> str:
    """Return the normal form of a name, so that Unicode variants are equal, as in Python."""
    return name if name.isascii() else unicodedata.normalize("NFKC", name)


def quoted(text: object) -> str:
    """Return a user's text in quotes, shortened, and with control characters made visible."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def suggestion(word: object, known: Iterable[str], otherwise: str = "") -> str:
    """Return a "Did you mean" hint with the closest known name, or `otherwise` if none is close."""
    by_lower = {name.lower(): name for name in itertools.islice(known, 5000) if len(name) < 100}
    close = difflib.get_close_matches(str(word)[:100].lower(), by_lower, n=1, cutoff=0.7)
    return f"Did you mean {quoted(by_lower[close[0]])}?" if close else otherwise


def listed(names: Sequence[str], most: int) -> str:
    """Return the names as "a, b and c". Beyond `most` of them, the rest are only counted."""
    shown = list(names[:most]) + [f"{len(names) - most:,} more"] * (len(names) > most)
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))
