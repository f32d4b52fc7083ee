"""Problems that can be asked for by name. They are ordinary documents, without their answers."""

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
    """A copy that the caller may change. `G7` finds `g07`, as the thesis spells it."""
    key = name.strip().lower().replace("-", "_").replace(" ", "_")
    if len(key) == 2 and key[0] == "g":
        key = f"g0{key[1]}"
    if key not in _DOCUMENTS:
        hint = suggestion(key, _DOCUMENTS, f"It has {', '.join(_DOCUMENTS)}.")
        if key.startswith("{"):
            hint = "Send the document as a JSON object, not as a string that holds one."
        raise ProblemError(f"the catalogue has no problem named {quoted(name)}", hint=hint)
    return {"name": key, **copy.deepcopy(_DOCUMENTS[key])}
