"""Reads what a document optimises: `minimize`, `maximize`, or the list `objectives`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from problems.errors import ProblemError
from problems.formats.document import fields
from problems.model import Objective
from problems.spelling import quoted

_SENSES = ("minimize", "maximize")
_KEYS = ("name", *_SENSES, "reltol", "abstol", "description")
_SYNONYMS = {"minimise": "minimize", "maximise": "maximize"}
_MOST_OBJECTIVES = 32


class WrittenObjective(NamedTuple):
    """An objective whose expression has not been evaluated yet."""

    field: str  # where the expression is in the document
    text: object
    objective: Objective  # whose `node` is not known yet


def written_objectives(given: Mapping[str, Any]) -> list[WrittenObjective]:
    """Return the objectives of a document whose sections are `given`, in the order of rank."""
    if "objectives" not in given:
        sense = _sense(given, "minimize")
        return [WrittenObjective(sense, given[sense], Objective(sense, -1, sense == "maximize"))]
    for sense in set(_SENSES) & given.keys():
        hint = "Move it into the list."
        raise ProblemError(f"'{sense}' and 'objectives' exclude each other", sense, hint=hint)
    listed = given["objectives"]
    if not isinstance(listed, list | tuple) or not 1 <= len(listed) <= _MOST_OBJECTIVES:
        hint = 'Write [{"name": "cost", "minimize": "..."}, {"name": "yield", "maximize": "..."}].'
        reason = f"expected a list of 1 to {_MOST_OBJECTIVES} objectives"
        raise ProblemError(reason, "objectives", hint=hint)
    written = [_one(entry, rank) for rank, entry in enumerate(listed)]
    names = [each.objective.name for each in written]
    for rank, name in enumerate(names):
        if name in names[:rank]:
            reason = f"{quoted(name)} also names objectives[{names.index(name)}]"
            raise ProblemError(reason, f"objectives[{rank}].name", hint="Rename one of them.")
    return written


def _sense(given: Mapping[str, Any], field: str) -> str:
    senses = [sense for sense in _SENSES if sense in given]
    if len(senses) != 1:
        hint = "Keep one." if senses else 'To look for any feasible point, write "minimize": "0".'
        raise ProblemError("give exactly one of 'minimize' and 'maximize'", field, hint=hint)
    return senses[0]


def _one(entry: object, rank: int) -> WrittenObjective:
    field = f"objectives[{rank}]"
    given = fields.entries(entry, field, _KEYS, _SYNONYMS)
    sense, losses = _sense(given, field), []
    for key in ("reltol", "abstol"):
        losses.append(float(fields.number(given.get(key, 0), f"{field}.{key}")))
        if losses[-1] < 0:
            raise ProblemError("an allowed loss cannot be negative", f"{field}.{key}")
    name = fields.label(given.get("name", field), f"{field}.name")
    objective = Objective(name, -1, sense == "maximize", *losses)
    return WrittenObjective(f"{field}.{sense}", given[sense], objective)
