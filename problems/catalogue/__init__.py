"""The built-in problems. Each is an ordinary document, and does not include its answer."""

from __future__ import annotations

import copy
from typing import Any

from problems.catalogue.engineering import ENGINEERING
from problems.catalogue.standard import STANDARD
from problems.errors import ProblemError
from problems.spelling import quoted, suggestion

_DOCUMENTS = STANDARD | ENGINEERING


def names() -> list[str]:
    return list(_DOCUMENTS)


def document(name: str) -> dict[str, Any]:
    """Return a copy of the named problem's document, which the caller may change.

    The thesis's spelling is accepted too: `G7` finds `g07`.
    """
    key = name.strip().lower().replace("-", "_").replace(" ", "_")
    if len(key) == 2 and key[0] == "g":
        key = f"g0{key[1]}"
    if key not in _DOCUMENTS:
        hint = suggestion(key, _DOCUMENTS, f"It has {', '.join(_DOCUMENTS)}.")
        if key.startswith("{"):
            hint = "Send the document as a JSON object, not as a string that holds one."
        raise ProblemError(f"the catalogue has no problem named {quoted(name)}", hint=hint)
    return {"name": key, **copy.deepcopy(_DOCUMENTS[key])}
