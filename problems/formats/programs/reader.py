"""Turns the text of an MPS or LP file into a `Problem`."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from problems.errors import ProblemError
from problems.expressions.conditions import RowBuilder
from problems.expressions.graph import IndexArray, Terms
from problems.expressions.terms import Builder, Term
from problems.formats.columns_and_rows import add_rows, require_bounds, settle, with_binaries
from problems.formats.document.fields import entries, kind_of, label
from problems.formats.nl import choices
from problems.formats.programs.lp import parse_lp
from problems.formats.programs.mps import parse_mps
from problems.formats.programs.program import OBJECTIVE, Program
from problems.limits import Limits
from problems.model import KINDS, Problem, Singles, Variables
from problems.spelling import quoted

FORMATS = {"mps": parse_mps, "lp": parse_lp}
_SUFFIXES = {"mps": "mps", "qps": "mps", "lp": "lp"}
_BEGINNINGS = {
    "mps": re.compile(r"(?i)\s*+(\*.*+\n\s*+)*+(NAME|ROWS|OBJSENSE)(?=\s)(?!\s*:)"),
    "lp": re.compile(r"(?i)\s*+(\\|(min|max)(imi[sz]e|imum)?(?=\s)(?!\s*:))"),
}
_LONGEST_NAME = 2000


def format_of(text: str, suffix: str = "") -> str | None:
    """Return "mps" or "lp" if a file is of that format, by its beginning or else by its suffix."""
    found = next((key for key, beginning in _BEGINNINGS.items() if beginning.match(text)), None)
    return found or (None if text.lstrip().startswith("{") else _SUFFIXES.get(suffix))


def read_program(source: Mapping[str, Any], limits: Limits) -> Problem:
    """Return the problem of a source of the form `{"mps": TEXT}` or `{"lp": TEXT}`."""
    key = next(key for key in FORMATS if key in source)
    given = entries(source, "", (key, "name"), {})
    if not isinstance(text := given.get(key), str):
        raise ProblemError(f"expected the text of the file, found {kind_of(text)}", key)
    if len(text) > limits.body_bytes:
        raise limits.exceeded("body_bytes", "the file has too many bytes", key)
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    try:
        program = FORMATS[key](text, limits)
        return _problem(
            program, label(given.get("name") or program.name[:200] or "problem", ""), limits
        )
    except ProblemError as error:
        raise ProblemError(error.reason, key, hint=error.hint) from None


def _problem(program: Program, name: str, limits: Limits) -> Problem:
    columns, rows = list(program.columns), sorted(program.rows, key=program.rows.__getitem__)
    if not columns:
        raise ProblemError("the model has no variables")
    label(max(*columns, *rows, "", key=len), "", _LONGEST_NAME)
    label("".join((*columns, *rows)), "", (len(columns) + len(rows)) * _LONGEST_NAME)
    if math.isinf(program.constant):
        raise ProblemError("the objective's constant cannot be infinite")
    sets, gapped = _ordered_sets(program), _with_a_gap(program)
    switches = [*choices.switch_names(sets), *(f"{columns[column]}.on" for column in gapped)]
    variables = with_binaries(_variables(program, columns), switches)
    empty = settle(variables)
    builder = Builder(variables, limits)
    for warning in program.warnings:
        builder.warn(warning)
    nodes = _sums(program, builder)
    add_rows(builder, rows, nodes[1:], np.array(program.row_lower), np.array(program.row_upper))
    if sets:
        choices.add_sets(builder, sets, len(columns))
    for switch, column in enumerate(gapped, len(variables) - len(gapped)):
        _add_gap(builder, program, column, Term(switch))
    for index, declared in empty.items():
        require_bounds(builder, index, declared)
    objective = builder.add([Term(int(nodes[0])), program.constant])
    return builder.finish(name, Singles(columns), objective, program.maximize)


def _variables(program: Program, names: list[str]) -> Variables:
    lower, upper, count = np.array(program.lower), np.array(program.upper), len(names)
    semi = list(program.semicontinuous)
    lower[semi], upper[semi] = np.minimum(lower[semi], 0.0), np.maximum(upper[semi], 0.0)
    kind = np.zeros(count, np.int8)
    kind[list(program.integers)] = KINDS.index("integer")
    kind[(kind != 0) & (lower == 0) & (upper == 1)] = KINDS.index("binary")
    no_start, no_lists = np.full(count, math.nan), np.full(count, -1, np.int32)
    return Variables(names, lower, upper, kind, np.zeros(count), no_start, no_lists)


def _sums(program: Program, builder: Builder) -> IndexArray:
    """Add the program's terms to the graph. Return the objective's node, and then each row's."""
    graph, count = builder.graph.nodes, len(program.rows) + 1
    nodes, second = np.array(program.term_column), np.array(program.term_second)
    builder.spend(len(nodes))
    squares, products = second == nodes, (second >= 0) & (second != nodes)
    nodes[products] = graph.apply("mul", nodes[products], second[products])
    nodes[squares] = graph.apply("square", nodes[squares])
    owner, weights = np.array(program.term_row) - OBJECTIVE, np.array(program.term_weight)
    # A sum needs a term, so an empty row gets the constant 0.
    unused = np.flatnonzero(np.bincount(owner, minlength=count) == 0)
    owner, weights = np.append(owner, unused), np.append(weights, np.ones(len(unused)))
    nodes = np.append(nodes, np.full(len(unused), builder.graph.constant(0)))
    order = np.argsort(owner, kind="stable")
    return graph.sums(Terms(owner[order], nodes[order], weights[order]), count)


def _ordered_sets(program: Program) -> list[choices.OrderedSet]:
    sets, taken = [], set(program.rows)
    for name, width, weights in program.sets:
        if len(set(weights.values())) < len(weights) and width > 1:
            reason = f"two members of the special ordered set {quoted(name)} have the same weight"
            raise ProblemError(reason, hint="The weights give their order, so they must differ.")
        while name in taken:
            name += "_"
        taken.add(name)
        if len(weights) > width:
            members = np.array(sorted(weights, key=weights.__getitem__))
            sets.append(choices.OrderedSet(name, members, width))
    return sets


def _with_a_gap(program: Program) -> list[int]:
    """Return the semicontinuous columns whose bounds do not include 0."""
    return [
        column
        for column in sorted(program.semicontinuous)
        if not program.lower[column] <= 0 <= program.upper[column]
    ]


def _add_gap(builder: Builder, program: Program, column: int, on: Term) -> None:
    """Add the rows that keep a column within its bounds if `on` is 1, and at 0 otherwise."""
    rows, x, name = RowBuilder(builder), Term(column), builder.variables.names[column]
    for side, bound in (("lower", program.lower[column]), ("upper", program.upper[column])):
        if math.isinf(bound):
            rows.between(f"{name}.{side}", 0, builder.multiply(x, builder.subtract(1, on)), 0)
        else:
            pair = builder.multiply(bound, on), x
            rows.compare(f"{name}.{side}", "le", *(pair if side == "lower" else pair[::-1]))
