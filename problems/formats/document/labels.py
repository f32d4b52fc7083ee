"""Reads the labels of a document's variables, definitions and constraints, and a choice's names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from problems.errors import ProblemError
from problems.formats.document.fields import is_sequence, kind_of, label
from problems.formats.language.array import MOST_AXES
from problems.model import Labels
from problems.spelling import quoted, suggestion

_LONGEST = 1000  # characters in a label


def read_labels(given: Any, field: str) -> Labels:
    """Return the labels of each axis, given one list for each axis or a single list of labels."""
    if not is_sequence(given) or not len(given):
        hint = 'Write ["gas", "coal"], or one such list for each axis.'
        raise ProblemError(f"expected a list of labels, found {kind_of(given)}", field, hint=hint)
    if not all(map(is_sequence, given)):
        return (distinct_texts(given, field),)
    if len(given) > MOST_AXES:
        raise ProblemError(f"an array has at most {MOST_AXES} axes", field)
    return tuple(distinct_texts(axis, f"{field}[{at}]") for at, axis in enumerate(given))


def distinct_texts(given: Sequence[Any], field: str) -> tuple[str, ...]:
    """Return a list of labels as text, after checking that it has some and that they differ."""
    texts: dict[str, None] = {}
    for at, value in enumerate(given):
        if isinstance(value, bool):
            hint = "Add quotes, so that YAML reads it as text."
            raise ProblemError("a label is not a truth value", f"{field}[{at}]", hint=hint)
        checked = label(value, f"{field}[{at}]", _LONGEST)
        text = str(value) if isinstance(value, str) else checked
        if text in texts:
            raise ProblemError(f"{quoted(text)} is given twice", f"{field}[{at}]", hint="Keep one.")
        texts[text] = None
    if not texts:
        raise ProblemError("expected a list of at least one label", field)
    return tuple(texts)


def check_shape(labels: Labels, shape: Sequence[int], field: str) -> None:
    """Raise `ProblemError` unless there is one label for each position along each axis."""
    if (own := tuple(map(len, labels))) != tuple(shape):
        reason = f"labels for the shape {own} are given for the shape {tuple(shape)}"
        raise ProblemError(reason, field, hint="Give one label for each position on each axis.")


def positions_of(names: Sequence[str], given: Any, field: str) -> Any:
    """Return the position among a choice's names of one name, or of each name in nested lists."""
    if is_sequence(given):
        members = given.tolist() if isinstance(given, np.ndarray) else given
        return [positions_of(names, member, field) for member in members]
    if given is None:
        return None
    if not isinstance(given, str) or given not in names:
        hint = suggestion(given, names, f"Its names include {quoted(names[0])}.")
        raise ProblemError(f"{quoted(given)} is not a name of this choice", field, hint=hint)
    return names.index(given)
