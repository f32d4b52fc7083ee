"""Prepares the definitions that are lists of varying length, so that an answer can show them."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import Any

from problems.errors import ProblemError
from problems.expressions.terms import Builder, Scalar
from problems.formats.language.lists import Unsized, Value
from problems.formats.language.varying import Varying, VaryingLists


@dataclass
class Listing:
    """A list whose length varies. `member` uses a placeholder, which stands for its position."""

    length: Scalar
    member: Value


def with_listings(
    builder: Builder, lists: VaryingLists, definitions: dict[str, Value]
) -> dict[str, Any]:
    """Return the definitions with a `Listing` in place of each list whose length varies.

    None takes the place of such a list if it is filtered, or is itself a member of such a list.
    """
    position, required = builder.placeholder(integer=True), len(builder.required)
    done: dict[tuple[int, bool], tuple[Value, Any]] = {}  # a list may hold one list many times

    def shown(value: Value, is_inner: bool) -> Any:
        if isinstance(value, list):
            if (id(value), is_inner) not in done:
                done[id(value), is_inner] = value, [shown(member, is_inner) for member in value]
            return done[id(value), is_inner][1]
        if not isinstance(value, Unsized):
            return value
        with contextlib.suppress(ProblemError):
            if not is_inner:
                own: Varying = lists.indexable(value)
                if lists.is_empty(own):
                    return []
                return Listing(lists.length(own), shown(own.member(position), True))
        return None

    result = {name: shown(value, False) for name, value in definitions.items()}
    del builder.required[required:]
    return result
