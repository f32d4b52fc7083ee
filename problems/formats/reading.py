"""The entry point of the readers. It turns a problem in any supported format into a `Problem`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from problems import catalogue, collector
from problems.errors import ProblemError
from problems.formats.document import read_document
from problems.formats.document.fields import is_sequence, kind_of, number, path, spread
from problems.formats.document.labels import positions_of
from problems.formats.document.list_variables import item_numbers
from problems.formats.language.source_map import SourceMap
from problems.formats.nl import read_nl
from problems.formats.programs import FORMATS, read_program
from problems.limits import DEFAULT_LIMITS, Limits
from problems.model import Problem, Singles
from problems.spelling import canonical, quoted, suggestion


@collector.paused()
def read_problem(
    source: object,
    limits: Limits = DEFAULT_LIMITS,
    source_map: SourceMap | None = None,
    data: Mapping[str, Any] | None = None,
) -> Problem:
    """Return the problem given by a document, a catalogue name, or the text of a file.

    A file is given as `{"mps": ...}`, `{"lp": ...}` or `{"nl": ..., "col": ..., "row": ...}`. If a
    `source_map` is passed with a document, it is filled with the definitions and comparisons as
    they were written. `data` gives new values to some of a document's parameters.
    """
    if isinstance(source, str):
        source = catalogue.document(source)
    if not isinstance(source, Mapping):
        raise ProblemError(
            f"expected a problem, found {kind_of(source)}",
            hint='Give a document, the name of a catalogue problem, or a file as {"nl": TEXT}.',
        )
    if data and ("nl" in source or not FORMATS.keys().isdisjoint(source)):
        hint = "Only a document or a Model has parameters."
        raise ProblemError("a .nl, MPS or LP file has no data to replace", "data", hint=hint)
    try:
        if "nl" in source:
            return read_nl(source, limits)
        if not FORMATS.keys().isdisjoint(source):
            return read_program(source, limits)
        return read_document(source, limits, source_map, data)
    except RecursionError:
        raise limits.exceeded("nesting", "the problem is nested too deeply") from None


def read_start(problem: Problem, start: object) -> list[float | None]:
    """Return each variable's value in the mapping `start`, or None where it gives no value.

    `start` has the form `{name: value}`. The value of a block of variables is a list, or one number
    for all its members. That of a variable of the type `lists` is some or all of its lists.
    """
    if not isinstance(start, Mapping):
        hint = 'Write {"name": value}.'
        raise ProblemError(f"expected an object, found {kind_of(start)}", "start", hint=hint)
    blocks = {canonical(block.name): block for block in problem.blocks}
    if not all(canonical(str(name)) in blocks for name in start):  # it may name single members
        blocks = {canonical(each.name): each for each in Singles(problem.variables.names)} | blocks
    choices = {
        index: block.choices
        for block in problem.blocks
        if block.choices
        for index in range(block.first, block.first + (block.size or 1))
    }
    point: list[float | None] = [None] * len(problem.variables)
    for name, value in start.items():
        field = path("start", name)
        block = blocks.get(canonical(str(name)))
        if block is None:
            hint = suggestion(name, (block.name for block in problem.blocks))
            raise ProblemError(f"no variable is named {quoted(name)}", field, hint=hint)
        if block.lists:
            value = item_numbers(block.lists, value, field)
        elif any(
            own.first <= block.first < own.members.stop for own in problem.graph.list_variables
        ):
            raise ProblemError(
                "lists are given together", field, hint='Write {"name": [[1, 2], [3]]}.'
            )
        if names := choices.get(block.first):
            value = positions_of(names, value, field)
        if block.shape and is_sequence(value):
            value = spread(value, block.shape, field)
        if is_sequence(value) and len(value) != block.size:
            raise ProblemError(
                f"a list of {len(value)} is given for "
                + ("one variable" if block.size is None else f"a size of {block.size}"),
                field,
            )
        members = value if is_sequence(value) else [value] * (block.size or 1)
        for index, member in enumerate(members, block.first):
            if member is not None:
                point[index] = float(number(member, field))
    return point
