"""Reads a .nl file, with its optional .col and .row files of names, into a `Problem`."""

from __future__ import annotations

import base64
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from problems.errors import ProblemError
from problems.expressions.conditions import RowBuilder
from problems.expressions.graph import Floats, IndexArray
from problems.expressions.terms import Builder, Term
from problems.formats.document.fields import blaming, entries, kind_of, label
from problems.formats.document.variables import NoValue, settled
from problems.formats.nl import choices
from problems.formats.nl.header import Header, open_nl, unsupported
from problems.limits import Limits
from problems.model import (
    KINDS,
    Constraints,
    JoinedNames,
    Numbered,
    Problem,
    Singles,
    Variable,
    Variables,
)
from problems.spelling import quoted

_LONGEST_NAME = 2000


def read_nl(source: Mapping[str, Any], limits: Limits) -> Problem:
    """Return the problem of a source of the form `{"nl": ..., "col": ..., "row": ...}`."""
    from problems.formats.nl.segments import Segments  # the service's own process loads no numba

    given = entries(source, "", ("nl", "col", "row", "name", "encoding"), {})
    header, data = open_nl(content_of(given, limits))
    _check(header, limits)
    with blaming("nl"):
        segments = Segments(header, data)
        warnings, rows = segments.warnings, header.constraints
        columns = _names(warnings, given, "col", Numbered("x", header.variables), 0)
        # The objective's name comes last, and SCIP writes one even where there is no objective.
        names = _names(warnings, given, "row", Numbered("c", rows + header.logical_constraints), 1)
        variables = _variables(header, columns, *segments.intervals("b"), segments.starts())
        if segments.sets:
            variables = _with_binaries(variables, choices.switch_names(segments.sets))
        empty = _settle(variables)
        builder, nodes = segments.build(variables, limits)
        for warning in warnings:
            builder.warn(warning)
        (lower, upper), complements = segments.intervals("r"), segments.complements()
        lower[complements.rows], upper[complements.rows] = complements.sides()
        _constrain(builder, names, nodes[:-1], lower, upper)
        choices.add_complements(builder, complements, names, nodes)
        if segments.sets:
            choices.add_sets(builder, segments.sets, header.variables)
        for index, declared in empty.items():
            _require_bounds(builder, index, declared)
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
    if header.objectives > 1:
        raise unsupported("several objectives", "Keep one active, or add them up with weights.")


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


def _with_binaries(variables: Variables, names: Sequence[str]) -> Variables:
    """Return the variables with auxiliary binaries of these names appended.

    The binaries belong to no block, so answers do not show them.
    """
    more = {"lower": 0, "upper": 1, "kind": KINDS.index("binary"), "step": 0, "start": math.nan}
    columns: dict[str, Any] = {
        key: np.pad(getattr(variables, key), (0, len(names)), constant_values=value)
        for key, value in {**more, "listing": -1}.items()
    }
    return replace(variables, names=JoinedNames([variables.names, names]), **columns)


def _settle(variables: Variables) -> dict[int, Variable]:
    """Tighten the bounds in place to values that the variables can take.

    Return the variables that can take no value, as they were declared and keyed by index. A program
    computed their bounds from its data, so the model is infeasible and not mistyped. Such a
    variable is fixed where it violates its bounds least, and `_require_bounds` then states the
    violation as a row.
    """
    lower, upper, empty = variables.lower, variables.upper, {}
    crossed = (lower > upper) | (lower == math.inf) | (upper == -math.inf)
    indices = np.flatnonzero(crossed | (variables.kind != 0))
    known: dict[tuple[float, ...], Variable] = {}
    columns = (column[indices].tolist() for column in (lower, upper, variables.kind))
    for index, alike in zip(indices.tolist(), zip(*columns, strict=True), strict=True):
        try:
            variable = known[alike] = known.get(alike) or settled(variables[index])
        except NoValue:
            declared = empty[index] = variables[index]
            if declared.lower == math.inf or declared.upper == -math.inf:
                raise
            value = _least_violating_value(declared)
            variable = settled(replace(declared, lower=value, upper=value))
        lower[index], upper[index] = variable.lower, variable.upper
        variables.step[index] = variable.step
    return empty


def _least_violating_value(variable: Variable) -> float:
    """Return the value of the variable's type that violates its bounds least."""
    if variable.kind == "binary":
        return float(variable.lower > 1 - variable.upper)
    middle = variable.lower / 2 + variable.upper / 2
    return middle if variable.kind == "continuous" else float(round(middle))


def _require_bounds(builder: Builder, index: int, declared: Variable) -> None:
    """Add a row for the more violated bound of a variable that can take no value, and warn.

    The job's tolerance then decides whether the violation is acceptable, as for any other row.
    """
    lower, upper, value = declared.lower, declared.upper, builder.variables[index].lower
    kind = "" if declared.kind == "continuous" else f"{declared.kind} "
    name = f"{lower:.15g} <= {kind}{declared.name} <= {upper:.15g}"
    builder.warn(f"variable {declared.name} can take no value within its bounds, {name}")
    sides = (lower, math.inf) if lower - value > value - upper else (-math.inf, upper)
    RowBuilder(builder).between(name, sides[0], Term(index), sides[1])


def _constrain(
    builder: Builder, names: Sequence[str], nodes: IndexArray, lower: Floats, upper: Floats
) -> None:
    """Add the algebraic constraints with bounds `lower` and `upper`, then the logical ones."""
    rows, done = RowBuilder(builder), 0
    crossed = np.flatnonzero((lower > upper) | (lower == math.inf) | (upper == -math.inf))
    for index in (*crossed.tolist(), len(lower)):
        part = slice(done, index)
        own = names if index - done == len(names) else names[part]
        builder.constraints.extend(Constraints(own, nodes[part], lower[part], upper[part]))
        # No point can meet both bounds. They become two rows, so that the solver reports the
        # infeasibility.
        if index < len(lower):
            rows.between(f"{names[index]}.1", lower[index], Term(int(nodes[index])), math.inf)
            rows.between(f"{names[index]}.2", -math.inf, Term(int(nodes[index])), upper[index])
        done = index + 1
    for index in range(len(lower), len(names)):
        rows.subject = names[index]
        rows.hold(names[index], Term(int(nodes[index])))
