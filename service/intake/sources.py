"""A problem as it is stored, and the reuse of one that is solved again with new data."""

from __future__ import annotations

import functools
import json
import zlib
from typing import Any, NamedTuple

from problems.formats.document.reuse import ReusedDocument
from service.errors import DamagedRecord

_MOST_REUSED = 4  # the problems that one reader keeps parsed
_LARGEST_REUSED = 2**23  # stored bytes; a larger problem would hold too much memory


class StoredSource(NamedTuple):
    """A problem as the store holds it: compressed JSON."""

    content: bytes


def stored_form(source: Any) -> bytes:
    """Return a decoded problem as the store holds it."""
    return zlib.compress(json.dumps(source, default=_plain).encode(), 1)


def decoded_source(source: Any) -> Any:
    """Return a `StoredSource` decoded, and any other problem as it is.

    The latest few stored problems stay in memory, with their expressions parsed.
    """
    if not isinstance(source, StoredSource):
        return source
    if len(source.content) > _LARGEST_REUSED:
        return json.loads(unpacked_source(source.content))
    return _reused(source.content)


@functools.lru_cache(_MOST_REUSED)
def _reused(content: bytes) -> Any:
    return ReusedDocument(json.loads(unpacked_source(content)))


def unpacked_source(content: bytes) -> bytes:
    """Return a stored problem as JSON, or raise `DamagedRecord`."""
    try:
        return zlib.decompress(content)
    except (zlib.error, TypeError):
        raise DamagedRecord from None


def _plain(value: Any) -> Any:
    """Return a JSON form of a value that a Python caller may pass, such as a NumPy array."""
    return value.tolist() if hasattr(value, "tolist") else str(value)
