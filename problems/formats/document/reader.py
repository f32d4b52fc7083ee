"""Reads a problem document into a `Problem`."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from problems.errors import ProblemError
from problems.expressions.infinities import remove_infinities
from problems.expressions.terms import Builder, Term
from problems.formats.document import fields
from problems.formats.document.fields import blaming, kind_of
from problems.formats.document.labels import check_shape, read_labels
from problems.formats.document.overflow import refuse_overflow
from problems.formats.document.undefined import definitions_that_forbid_points
from problems.formats.document.variables import read_variables
from problems.formats.language.array import Array
from problems.formats.language.constraints import ConstraintReader
from problems.formats.language.evaluator import Evaluator
from problems.formats.language.functions import CONSTANTS
from problems.formats.language.lists import Value
from problems.formats.language.parser import Syntax, free_names, parse
from problems.formats.language.patterns import read_patterns
from problems.formats.language.source_map import SourceMap
from problems.limits import Limits
from problems.model import Block, Constraint, Labelled, Labels, Problem
from problems.spelling import canonical, quoted

_KEYS = (
    "name", "description", "parameters", "variables", "functions", "definitions",
    "subexpressions", "minimize", "maximize", "constraints",
)  # fmt: skip
_SYNONYMS = {"minimise": "minimize", "maximise": "maximize", "subject_to": "constraints"}
_PERCENTAGE = re.compile(r"(?m)^[^#\n]*?(?<![\w.])(\d+(?:\.\d+)?)% ")  # outside a comment
_DEEPEST_TABLE = 16  # the deepest nesting of lists in a parameter or a definition
_MOST_OUTPUTS = 10_000  # the most outputs that a declared function may have

_Definition = tuple[str, Syntax] | list["_Definition"]  # an expression with its field, or a list


def read_document(
    document: Mapping[str, Any], limits: Limits, source_map: SourceMap | None = None
) -> Problem:
    """Return the problem that a document states, and fill `source_map` if one is given."""
    if "objective" in document:
        hint = "Name it 'minimize' or 'maximize'."
        raise ProblemError("unknown key 'objective'", "objective", hint=hint)
    given = fields.entries(document, "", _KEYS, _SYNONYMS)
    senses = [sense for sense in ("minimize", "maximize") if sense in given]
    if len(senses) != 1:
        hint = "Keep one." if senses else 'To look for any feasible point, write "minimize": "0".'
        raise ProblemError("give exactly one of 'minimize' and 'maximize'", "minimize", hint=hint)
    variables, blocks, labels = read_variables(given.get("variables"), limits)
    reader = _Reader(Builder(variables, limits), labels)
    builder, evaluator = reader.builder, reader.evaluator
    for field, block in blocks.items():
        evaluator.names[reader.declare(block.name, field)] = _terms(block)
        if block.choices:
            members = range(block.first, block.first + (block.size or 1))
            evaluator.tables_by_name.choices.update(dict.fromkeys(members, block.choices))
    for field, name, value in _named(given, "parameters"):
        with blaming(field):
            reader.add_parameter(reader.declare(name, field), value, field)
    for field, name, declared in _named(given, "functions"):
        evaluator.external[reader.declare(name, field)] = _outputs(declared, field)
    reader.define(given)
    with blaming(senses[0]):
        objective = evaluator.number(reader.parse(given[senses[0]], senses[0]))
        builder.node(objective)
    reader.constrain(given.get("constraints", []), source_map)
    if source_map:
        names = (str(name) for _, name, _ in _named(given, "definitions"))
        definitions = {name: evaluator.names[canonical(name)] for name in names}
        source_map.finish(builder.graph.graph(shared=True), definitions)
    name = fields.label(given.get("name", "problem"), "name")
    objective = remove_infinities(builder, objective, senses[0])
    reader.warn_of_definitions(builder.node(objective))
    problem = builder.finish(name, list(blocks.values()), objective, senses[0] == "maximize")
    if builder.overflowed:
        refuse_overflow(problem, senses[0])
    return dataclasses.replace(problem, external=evaluator.external, labels=labels)


def _outputs(declared: object, field: str) -> int | None:
    """Return a declared function's number of outputs, or None if it returns a single number."""
    if not isinstance(declared, Mapping):
        hint = 'Write {"outputs": 3}, or {} for one number.'
        raise ProblemError(f"expected an object, found {kind_of(declared)}", field, hint=hint)
    count = fields.entries(declared, field, ("outputs", "description"), {}).get("outputs")
    if count is not None and (type(count) is not int or not 1 <= count <= _MOST_OUTPUTS):
        reason = f"must be a whole number from 1 to {_MOST_OUTPUTS:,}"
        raise ProblemError(reason, f"{field}.outputs")
    return count


def _terms(block: Block) -> Value:
    """Return the value that a declared variable's name has in expressions.

    This is one term for a scalar, a list of terms for a `size`, or an array for a `shape`.
    """
    if block.size is None:
        return Term(block.first)
    if block.shape is None:
        return list(map(Term, range(block.first, block.first + block.size)))
    nodes = np.arange(block.first, block.first + block.size, dtype=np.int32)
    return Array(np.ones(block.size), nodes).reshaped(*block.shape)


class _Reader:
    """The state of reading one document: its declared names, evaluator and graph builder."""

    def __init__(self, builder: Builder, labels: dict[str, Labels]) -> None:
        self.builder = builder
        self._labels = labels  # of the variables; those of the definitions are added to it
        builder.takes_infinity = True
        self._required: dict[str, slice] = {}  # each definition's part of `builder.required`
        self.evaluator = Evaluator(builder, {})
        self._declared: dict[str, str] = {}
        self.evaluator.declared = self._declared

    def declare(self, name: object, field: str) -> str:
        """Record that `field` declares a name, which must be new. Return its canonical spelling."""
        key = canonical(fields.identifier(name, field))
        if key in self._declared:
            raise ProblemError(
                f"{quoted(name)} is already declared, at {self._declared[key]}",
                field,
                hint="Rename one of them.",
            )
        self._declared[key] = field
        return key

    def parse(self, text: object, field: str) -> Syntax:
        """Return the syntax tree of the text in `field`. Warn if a % looks like a percentage."""
        text = fields.expression_text(text, field)
        self.evaluator.field = field
        self.builder.spend(len(text) // 3)
        if "%" in text and (found := _PERCENTAGE.search(text)):
            self.builder.warn(
                f"{field}: the % after {found[1]} gives the remainder of a division. "
                f"For a percentage, write {found[1]}/100 * ..."
            )
        return parse(text, self.builder.limits)

    def add_parameter(self, name: str, value: Any, field: str) -> None:
        """Give a parameter its value. An object is a table that a choice can index by name."""
        if not isinstance(value, Mapping):
            self.evaluator.names[name] = self.parameter(value, field, 0)
            return
        self.evaluator.tables_by_name.tables[name] = {
            str(key): self.parameter(member, fields.path(field, key), 1)
            for key, member in value.items()
        }

    def parameter(self, value: Any, field: str, depth: int) -> Value:
        """Return a parameter as a number or as nested lists. `depth` counts the enclosing lists."""
        if not fields.is_sequence(value):
            try:
                return fields.number(value, field, finite=False)
            except ProblemError as error:
                error.hint = error.hint or (
                    "A parameter is a number or a list; an expression belongs in 'definitions'."
                )
                raise
        if depth == _DEEPEST_TABLE:
            raise ProblemError(f"a table has at most {_DEEPEST_TABLE} dimensions", field)
        self.builder.spend(len(value) + 20)
        value = value.tolist() if hasattr(value, "tolist") else value
        kinds = set(map(type, value))
        if kinds == {float} and math.isfinite(sum(value)):
            return list(value)
        if kinds == {bool}:
            self.evaluator.arrays.note_truths(truths := list(map(int, value)))
            return truths
        return [
            member
            if type(member) in (float, int) and abs(member) < 1e308
            else self.parameter(member, f"{field}[{index}]", depth + 1)
            for index, member in enumerate(value)
        ]

    def define(self, given: Mapping[str, Any]) -> None:
        """Evaluate all definitions and subexpressions, each after the ones that it uses.

        They may be written in any order, because many tools sort the keys of an object.
        """
        pending, labelled = {}, []
        for section in ("definitions", "subexpressions"):
            for field, name, text in _named(given, section):
                key = self.declare(name, field)
                if section == "definitions" and isinstance(text, Mapping) and "expr" in text:
                    entry = fields.entries(text, field, ("expr", "labels"), {})
                    labelled += [(str(name), entry["labels"], field)] if "labels" in entry else []
                    text, field = entry.get("expr"), f"{field}.expr"
                pending[key] = self._parsed(text, field, 0)
        self._define_in_order(pending)
        for name, written, field in labelled:
            labels = self._labels[name] = read_labels(written, f"{field}.labels")
            with blaming(field):
                shape = self.evaluator.arrays.array(self.evaluator.names[canonical(name)]).shape
            check_shape(labels, shape, f"{field}.labels")

    def _define_in_order(self, pending: dict[str, _Definition]) -> None:
        for first in list(pending):
            waiting = {first: _uses(pending[first])} if first in pending else {}
            while waiting:
                name = next(reversed(waiting))
                used = next((used for used in waiting[name] if used in pending), None)
                if used is None:
                    self._define(name, pending.pop(name))
                    del waiting[name]
                elif used in CONSTANTS:
                    self.builder.warn(
                        f"{self._declared[name]}: {used} is the built-in constant here, because "
                        f"your own {used} is not defined before it. Rename yours."
                    )
                elif used in waiting:
                    raise ProblemError(
                        f"{quoted(used)} is defined in terms of itself",
                        self._declared[name],
                        hint="Make it a variable, and add the equation as a constraint.",
                    )
                else:
                    waiting[used] = _uses(pending[used])

    def _parsed(self, text: Any, field: str, depth: int) -> _Definition:
        with blaming(field):
            if not fields.is_sequence(text) or depth == _DEEPEST_TABLE:
                return field, self.parse(text, field)
            self.builder.spend(20 * len(text))
            return [self._parsed(t, f"{field}[{i}]", depth + 1) for i, t in enumerate(text)]

    def _define(self, name: str, definition: _Definition) -> None:
        with blaming(self._declared[name]):
            value = self.evaluator.names[name] = self._value(definition)
            if self._declared[name].startswith("definitions"):
                first = len(self.builder.required)
                self.evaluator.lists.require(value)
                if first < (last := len(self.builder.required)):
                    self._required[self._declared[name]] = slice(first, last)

    def warn_of_definitions(self, objective: int) -> None:
        """Warn of each definition that may be undefined at points which are otherwise allowed."""
        if not self._required:
            return
        builder = self.builder
        outputs = np.append(builder.constraints.joined().node, objective)
        nodes = {field: np.array(builder.required[part]) for field, part in self._required.items()}
        graph = builder.graph.graph()
        for field in definitions_that_forbid_points(graph, builder.variables, outputs, nodes):
            builder.warn(
                f"{field} may be undefined at some points, as after a division by zero. Those "
                "points are rejected, though the objective and the constraints do not need it "
                "there. To allow them, guard it, as in where(n > 0, 1/n, 0), or compute it after "
                "the solve."
            )

    def _value(self, definition: _Definition) -> Value:
        if isinstance(definition, list):
            return [self._value(member) for member in definition]
        self.evaluator.field = definition[0]
        with blaming(definition[0]):
            return self.evaluator.value(definition[1])

    def constrain(self, declared: object, source_map: SourceMap | None) -> None:
        """Read the `constraints` section, and add its rows to the builder."""
        reader = ConstraintReader(self.evaluator, source_map)
        fields_by_name: dict[str, str] = {}
        listed = list(_constraints(declared))
        rows = read_patterns(self.evaluator, [text for _, _, text, _ in listed], source_map)
        for index, (field, name, text, labels) in enumerate(listed):
            first = self.builder.constraints.count
            if fields_by_name.setdefault(name, field) != field:
                raise ProblemError(
                    f"{quoted(name)} also names {fields_by_name[name].removesuffix('.expr')}",
                    field.removesuffix(".expr"),
                    hint="Rename one of them.",
                )
            if source_map:
                source_map.begin_constraint(first)
            if index in rows:
                self.builder.constraints.append(Constraint(name, *rows[index]))
            elif isinstance(text, str):
                with blaming(field):
                    reader.read(name, self.parse(text, field))
            else:
                hint = 'Write it as text, such as "x + y <= 1".'
                reason = f"expected a constraint, found {kind_of(text)}"
                raise ProblemError(reason, field, hint=hint)
            if labels is not None:
                self._label_rows(first, name, labels, f"{field.removesuffix('.expr')}.labels")

    def _label_rows(self, first: int, name: str, labels: Any, field: str) -> None:
        """Name the rows of a constraint, which begin at the row `first`, by their labels."""
        names = Labelled(name, read_labels(labels, field))
        if (count := self.builder.constraints.count - first) != len(names):
            reason = f"labels for {len(names):,} rows are given, and the constraint has {count:,}"
            raise ProblemError(reason, field, hint="Give one label for each position on each axis.")
        self.builder.constraints.rename_latest(names)


def _uses(definition: _Definition) -> Iterator[str]:
    """Yield the names that a definition uses."""
    if isinstance(definition, list):
        for member in definition:
            yield from _uses(member)
    else:
        yield from free_names(definition[1])


def _named(given: Mapping[str, Any], key: str) -> Iterator[tuple[str, object, Any]]:
    """Yield the field, the name and the value of each entry in the section `key`."""
    section = given.get(key, {})
    if not isinstance(section, Mapping) and section != []:
        hint = 'Write {"name": value}.'
        raise ProblemError(f"expected an object, found {kind_of(section)}", key, hint=hint)
    for name, value in dict(section).items():
        yield fields.path(key, name), name, value


def _constraints(declared: object) -> Iterator[tuple[str, str, object, object]]:
    """Yield the field, the name, the text and the labels, or None, of each constraint."""
    if isinstance(declared, str):
        yield "constraints", "constraints[0]", declared, None
    elif isinstance(declared, Mapping) and "expr" not in declared:
        for name, text in declared.items():
            name = fields.label(name, "constraints")
            yield f"constraints.{name}", name, text, None
    elif isinstance(declared, (list, tuple)):
        for index, entry in enumerate(declared):
            field = f"constraints[{index}]"
            if isinstance(entry, Mapping):
                keys = ("name", "expr", "labels", "description")
                given = fields.entries(entry, field, keys, {"expression": "expr"})
                name = fields.label(given.get("name", field), f"{field}.name")
                yield f"{field}.expr", name, given.get("expr"), given.get("labels")
            else:
                yield field, field, entry, None
    else:
        hint = 'Write ["x + y <= 1"].'
        raise ProblemError(f"expected a list, found {kind_of(declared)}", "constraints", hint=hint)
