"""Reads a .nl file, with its optional .col and .row files of names, into a `Problem`."""

from __future__ import annotations

import base64
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from problems.errors import ProblemError
from problems.expressions.conditions import RowBuilder
from problems.expressions.graph import Floats
from problems.expressions.terms import Term
from problems.formats.columns_and_rows import add_rows, require_bounds, settle, with_binaries
from problems.formats.document.fields import blaming, entries, kind_of, label
from problems.formats.nl import choices
from problems.formats.nl.header import Header, open_nl, unsupported
from problems.limits import Limits
from problems.model import (
    KINDS,
    Numbered,
    Problem,
    Singles,
    Variables,
)
from problems.spelling import quoted

_LONGEST_NAME = 2000


def read_nl(source: Mapping[str, Any], limits: Limits, old_sets: bool = False) -> Problem:
    """Return the problem of a source of the form `{"nl": ..., "col": ..., "row": ...}`.

    With `old_sets`, each value of the suffix `sos` makes a set of its own, as in jobs that earlier
    releases have stored.
    """
    from problems.formats.nl.segments import Segments  # the service's own process loads no numba

    given = entries(source, "", ("nl", "col", "row", "name", "encoding", "objno"), {})
    header, data = open_nl(content_of(given, limits))
    _check(header, limits)
    objective = _objective(header, given.get("objno"))
    with blaming("nl"):
        segments = Segments(header, data, objective, old_sets)
        warnings, rows = segments.warnings, header.constraints
        columns = _names(warnings, given, "col", Numbered("x", header.variables), 0)
        # The objective's name comes last, and SCIP writes one even where there is no objective.
        numbered = Numbered("c", rows + header.logical_constraints)
        names = _names(warnings, given, "row", numbered, max(header.objectives, 1))
        variables = _variables(header, columns, *segments.intervals("b"), segments.starts())
        if segments.sets:
            variables = with_binaries(variables, choices.switch_names(segments.sets))
        empty = settle(variables)
        builder, nodes = segments.build(variables, limits)
        for warning in warnings:
            builder.warn(warning)
        (lower, upper), complements = segments.intervals("r"), segments.complements()
        lower[complements.rows], upper[complements.rows] = complements.sides()
        add_rows(builder, names, nodes[:-1], lower, upper)
        conditions = RowBuilder(builder)
        for index in range(rows, len(names)):
            conditions.subject = names[index]
            conditions.hold(names[index], Term(int(nodes[index])))
        choices.add_complements(builder, complements, names, nodes)
        if segments.sets:
            choices.add_sets(builder, segments.sets, header.variables)
        for index, declared in empty.items():
            require_bounds(builder, index, declared)
        name = label(given.get("name", "problem"), "name")
        return builder.finish(name, Singles(columns), Term(int(nodes[-1])), segments.maximize)


def content_of(source: Mapping[str, Any], limits: Limits) -> str | bytes:
    """Return the content of the source's .nl file, decoded from base64 if necessary."""
    content = source.get("nl")
    if not isinstance(content, (str, bytes)):
        raise ProblemError(f"expected the text of a .nl file, found {kind_of(content)}", "nl")
    if source.get("encoding") is not None:
        if source["encoding"] != "base64":
            raise ProblemError("the only encoding is 'base64'", "encoding", hint="Leave it out.")
        try:
            content = base64.b64decode(content)
        except ValueError:
            raise ProblemError("this is not base64", "nl", hint="Leave out 'encoding'.") from None
    if len(content) > limits.body_bytes:
        raise limits.exceeded("body_bytes", "the file has too many bytes", "nl")
    return content


def _check(header: Header, limits: Limits) -> None:
    if header.variables > limits.variables:
        raise limits.exceeded(
            "variables", f"the header claims {header.variables:,} variables", "nl"
        )
    if (rows := header.constraints + header.logical_constraints) > limits.nodes:
        raise limits.exceeded("nodes", f"the header claims {rows:,} constraints", "nl")
    if not header.variables:
        raise ProblemError("the model has no variables", "nl", hint="Leave at least one unfixed.")


def _objective(header: Header, objno: object) -> int | None:
    """Return the index of the objective that `objno` picks, counting from 1, or None for none."""
    if objno is None and header.objectives > 1:
        hint = "Keep one active, pick one with objno, or add them up with weights."
        raise unsupported("several objectives", hint)
    chosen = header.objectives if objno is None else objno
    if type(chosen) is not int or not 0 <= chosen <= header.objectives:
        reason = f"must be from 1 to the number of objectives, {header.objectives}, or 0 for none"
        raise ProblemError(reason, "objno")
    return chosen - 1 if chosen else None


def _names(
    warnings: list[str], given: Mapping[str, Any], key: str, numbered: Numbered, spare: int
) -> Sequence[str]:
    """Return `len(numbered)` names from the file under `key`, which has one name on each line.

    Without such a file, return `numbered`. Up to `spare` extra names cause no warning.
    """
    text, count = given.get(key, ""), len(numbered)
    if not isinstance(text, str):
        raise ProblemError(f"expected names, one a line, found {kind_of(text)}", key)
    lines = text.removeprefix("\ufeff").replace("\r", "\n").split("\n")
    names = list(filter(None, map(str.strip, lines)))
    if not names:
        return numbered
    if len(names) < count:
        hint = "Use the file that was written with this .nl, or leave it out."
        raise ProblemError(f"there are {len(names)} names for {count}", key, hint=hint)
    if len(names) > count + spare:
        warnings.append(
            f"{key}: there are {len(names)} names for {count}, and the first are used. "
            "They are wrong if the file was written with another .nl"
        )
    del names[count:]
    label(max(names, key=len, default=""), key, _LONGEST_NAME)
    label("".join(names), key, count * _LONGEST_NAME)
    if len(set(names)) < count:
        repeated = Counter(names).most_common(1)[0][0]
        raise ProblemError(f"{quoted(repeated)} is repeated", key, hint="Make the names differ.")
    return names


def _variables(
    header: Header, names: Sequence[str], lower: Floats, upper: Floats, start: Floats
) -> Variables:
    kind, binary = np.zeros(len(names), np.int8), KINDS.index("binary")
    for block in header.integers:
        kind[block.start : block.stop] = KINDS.index("integer")
    kind[(kind != 0) & (lower == 0) & (upper == 1)] = binary
    kind[header.binaries.start : header.binaries.stop] = binary
    no_lists = np.full(len(names), -1, np.int32)
    return Variables(names, lower, upper, kind, np.zeros(len(names)), start, no_lists)
