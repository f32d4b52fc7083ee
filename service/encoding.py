"""JSON as the service writes it."""

from __future__ import annotations

import json
import math
from typing import Any

import pydantic_core


def to_json(value: Any) -> bytes:
    """Return the value as JSON. A number that is not finite becomes null."""
    try:
        return pydantic_core.to_json(value, inf_nan_mode="null")
    except (pydantic_core.PydanticSerializationError, UnicodeError):
        # A string holds half a surrogate pair. JSON can escape that, but UTF-8 cannot encode it.
        return json.dumps(_finite(value)).encode()


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
