"""Reads a document's `parameters`, with the values that the option `data` puts in their place."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from deepen.data import DataError, new_values, parameter_of
from problems.errors import ProblemError
from problems.formats.document import fields
from problems.formats.document.fields import blaming, named_entries
from problems.formats.document.labels import read_labels
from problems.formats.document.reuse import ReusedDocument
from problems.formats.language.evaluator import Evaluator
from problems.formats.language.lists import Value
from problems.spelling import canonical, quoted, suggestion

DEEPEST_TABLE = 16  # the deepest nesting of lists in a parameter or a definition


class Parameters:
    """The parameters of one reading of a document, whose sections are `given`."""

    def __init__(
        self, given: Mapping[str, Any], data: Mapping[str, Any] | None, kept: ReusedDocument
    ) -> None:
        self.entries = list(named_entries(given, "parameters"))
        self._own = {canonical(str(name).strip()): value for _, name, value in self.entries}
        self._new = _new_values(given, self._own, data) if data else {}
        self._kept = kept

    def __contains__(self, name: str) -> bool:
        return name in self._own

    def add(self, evaluator: Evaluator, name: str, field: str) -> None:
        """Give a parameter its value. An object is a table that a choice can index by name."""
        is_new, kept = name in self._new, self._kept
        value = self._new[name] if is_new else self._own[name]
        field = fields.path("data", name) if is_new else field
        with blaming(field):
            if isinstance(value, Mapping):
                evaluator.tables_by_name.tables[name] = {
                    str(key): _checked(evaluator, member, fields.path(field, key), 1)
                    for key, member in value.items()
                }
            elif not is_new and name in kept.parameters:
                evaluator.names[name] = kept.parameters[name]
                if name in kept.arrays:
                    evaluator.arrays.note_array(kept.parameters[name], kept.arrays[name])
            else:
                truth_lists = evaluator.arrays.truth_lists
                evaluator.names[name] = _checked(evaluator, value, field, 0)
                if not is_new and evaluator.arrays.truth_lists == truth_lists:
                    kept.parameters[name] = evaluator.names[name]

    def keep_arrays(self, evaluator: Evaluator) -> None:
        """Keep for the next reading each array that this one has made of a parameter."""
        for name, value in self._kept.parameters.items():
            if (array := evaluator.arrays.array_made_of(value)) is not None:
                self._kept.arrays[name] = array


def _new_values(
    given: Mapping[str, Any], own: dict[str, Any], data: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the new value of each parameter that `data` changes."""
    names = set(map(parameter_of, data))
    labels = {
        key: read_labels(written, field)
        for field, name, written in named_entries(given, "parameter_labels")
        if (key := canonical(str(name))) in names
    }
    try:
        return new_values(own, labels, data)
    except DataError as error:
        hint = _hint(given, error) if error.word else ""
        raise ProblemError(error.reason, fields.path("data", error.key), hint=hint) from None
    except (ValueError, IndexError):
        reason = "the labels do not fit the shape of their parameter"
        raise ProblemError(reason, "parameter_labels") from None


def _hint(given: Mapping[str, Any], error: DataError) -> str:
    """Return the hint for an unknown name or label in `data`."""
    for section in ("definitions", "subexpressions"):
        if error.word == parameter_of(error.key) and error.word in (given.get(section) or ()):
            return f"It is one of the {section}, and only a parameter can be replaced."
    listed = ", ".join(map(quoted, error.known[:8])) + ", ..." * (len(error.known) > 8)
    otherwise = f"Known: {listed}." if listed else "The problem has no parameters."
    return suggestion(error.word, error.known, otherwise)


def _checked(evaluator: Evaluator, value: Any, field: str, depth: int) -> Value:
    """Return a parameter as a number or as nested lists. `depth` counts the enclosing lists."""
    if not fields.is_sequence(value):
        try:
            return fields.number(value, field, finite=False)
        except ProblemError as error:
            if field.startswith("parameters") and not error.hint:
                error.hint = (
                    "A parameter is a number or a list; an expression belongs in 'definitions'."
                )
            raise
    if depth == DEEPEST_TABLE:
        raise ProblemError(f"a table has at most {DEEPEST_TABLE} dimensions", field)
    evaluator.builder.spend(len(value) + 20)
    value = value.tolist() if hasattr(value, "tolist") else value
    kinds = set(map(type, value))
    if kinds == {float} and math.isfinite(sum(value)):
        return list(value)
    if kinds == {bool}:
        evaluator.arrays.note_truths(truths := list(map(int, value)))
        return truths
    return [
        member
        if type(member) in (float, int) and abs(member) < 1e308
        else _checked(evaluator, member, f"{field}[{index}]", depth + 1)
        for index, member in enumerate(value)
    ]
