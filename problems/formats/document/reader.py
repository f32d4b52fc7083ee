"""Reads a problem document into a `Problem`."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from problems.errors import ProblemError
from problems.expressions.graph import Floats, IndexArray
from problems.expressions.infinities import remove_infinities
from problems.expressions.terms import Builder, Term
from problems.formats.document import fields
from problems.formats.document.bounds import with_numbers_for_bounds
from problems.formats.document.fields import blaming, kind_of, named_entries
from problems.formats.document.labels import check_shape, read_labels
from problems.formats.document.objectives import written_objectives
from problems.formats.document.overflow import refuse_overflow
from problems.formats.document.parameters import DEEPEST_TABLE, Parameters
from problems.formats.document.reuse import ReusedDocument
from problems.formats.document.undefined import definitions_that_forbid_points
from problems.formats.document.variables import read_variables
from problems.formats.language.array import Array
from problems.formats.language.constraints import ConstraintReader
from problems.formats.language.evaluator import Evaluator
from problems.formats.language.functions import CONSTANTS
from problems.formats.language.listings import with_listings
from problems.formats.language.lists import Value
from problems.formats.language.loops import no_functions
from problems.formats.language.parser import Syntax, free_names, parse
from problems.formats.language.patterns import read_patterns
from problems.formats.language.source_map import SourceMap
from problems.limits import Limits
from problems.model import Block, Constraint, Labelled, Labels, Problem, Variables
from problems.soft import softened
from problems.spelling import canonical, quoted

_KEYS = (
    "name", "description", "parameters", "variables", "functions", "definitions",
    "subexpressions", "minimize", "maximize", "objectives", "constraints", "parameter_labels",
)  # fmt: skip
_SYNONYMS = {"minimise": "minimize", "maximise": "maximize", "subject_to": "constraints"}
_PERCENTAGE = re.compile(r"(?m)^[^#\n]*?(?<![\w.])(\d+(?:\.\d+)?)% ")  # outside a comment
_MOST_OUTPUTS = 10_000  # the most outputs that a declared function may have

_Definition = tuple[str, Syntax] | list["_Definition"]  # an expression with its field, or a list


class _Entry(NamedTuple):
    """One entry of the section `constraints`, as it was written."""

    field: str  # where its expression is
    name: str
    text: object
    labels: object = None
    penalty: object = None

    @property
    def place(self) -> str:
        """Where the entry as a whole is."""
        return self.field.removesuffix(".expr")


def read_document(
    document: Mapping[str, Any],
    limits: Limits,
    source_map: SourceMap | None = None,
    data: Mapping[str, Any] | None = None,
) -> Problem:
    """Return the problem that a document states, and fill `source_map` if one is given.

    `data` gives new values to some of the document's parameters.
    """
    if "objective" in document:
        hint = "Name it 'minimize' or 'maximize'."
        raise ProblemError("unknown key 'objective'", "objective", hint=hint)
    given = fields.entries(document, "", _KEYS, _SYNONYMS)
    written, is_reused = written_objectives(given), isinstance(document, ReusedDocument)
    kept = document if isinstance(document, ReusedDocument) else ReusedDocument({})
    parameters = Parameters(given, data, kept)
    variables, blocks, labels = kept.variables or _variables(given, parameters, limits, kept)
    labels = dict(labels)
    reader = _Reader(Builder(variables, limits), labels, kept.trees if is_reused else None)
    builder, evaluator = reader.builder, reader.evaluator
    for field, block in blocks.items():
        value = evaluator.lists.of_variable(block.lists) if block.lists else _terms(block)
        evaluator.names[reader.declare(block.name, field)] = value
        if block.choices:
            members = range(block.first, block.first + (block.size or 1))
            evaluator.tables_by_name.choices.update(dict.fromkeys(members, block.choices))
    for field, name, _ in parameters.entries:
        parameters.add(evaluator, reader.declare(name, field), field)
    for field, name, declared in named_entries(given, "functions"):
        evaluator.external[reader.declare(name, field)] = _outputs(declared, field)
    reader.define(given)
    objectives = {}
    for field, text, _ in written:
        with blaming(field):
            objectives[field] = evaluator.number(reader.parse(text, field))
            builder.node(objectives[field])
    reader.constrain(given.get("constraints", []), source_map)
    parameters.keep_arrays(evaluator)
    if source_map:
        names = (str(name) for _, name, _ in named_entries(given, "definitions"))
        definitions = {name: evaluator.names[canonical(name)] for name in names}
        if variables.list_variables:
            definitions = with_listings(builder, evaluator.lists, definitions)
        source_map.finish(builder.graph.graph(shared=True), definitions)
    name = fields.label(given.get("name", "problem"), "name")
    goals = remove_infinities(builder, objectives)
    ranked = [
        each.objective._replace(node=builder.node(goal))
        for each, goal in zip(written, goals, strict=True)
    ]
    reader.warn_of_definitions([each.node for each in ranked])
    several = ranked if len(ranked) > 1 else ()
    problem = builder.finish(name, list(blocks.values()), goals[0], ranked[0].maximize, several)
    if problem.is_structured and problem.graph.calls:
        raise no_functions()
    if builder.overflowed:
        refuse_overflow(problem, written[0].field)
    if reader.penalties:
        problem = softened(problem, *map(np.concatenate, zip(*reader.penalties, strict=True)))
    return dataclasses.replace(problem, external=evaluator.external, labels=labels)


def _variables(
    given: Mapping[str, Any], parameters: Parameters, limits: Limits, kept: ReusedDocument
) -> tuple[Variables, dict[str, Block], dict[str, Labels]]:
    """Read the variables, and keep them for the next reading unless they depend on the data."""
    declared = with_numbers_for_bounds(given.get("variables"), parameters, limits)
    found = read_variables(declared, limits)
    kept.variables = found if declared is given.get("variables") else None
    return found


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

    def __init__(
        self, builder: Builder, labels: dict[str, Labels], trees: dict[str, Syntax] | None
    ) -> None:
        """`trees` keeps each parsed expression for a later reading, unless it is None."""
        self.builder, self._trees = builder, trees
        # The rows of each soft constraint, and the penalty of each row.
        self.penalties: list[tuple[IndexArray, Floats]] = []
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
        if self._trees is None:
            return parse(text, self.builder.limits)
        if text not in self._trees:
            self._trees[text] = parse(text, self.builder.limits)
        return self._trees[text]

    def define(self, given: Mapping[str, Any]) -> None:
        """Evaluate all definitions and subexpressions, each after the ones that it uses.

        They may be written in any order, because many tools sort the keys of an object.
        """
        pending, labelled = {}, []
        for section in ("definitions", "subexpressions"):
            for field, name, text in named_entries(given, section):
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
            if not fields.is_sequence(text) or depth == DEEPEST_TABLE:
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

    def warn_of_definitions(self, objectives: list[int]) -> None:
        """Warn of each definition that may be undefined at points which are otherwise allowed."""
        if not self._required:
            return
        builder = self.builder
        outputs = np.append(builder.constraints.joined().node, objectives)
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
        rows = read_patterns(self.evaluator, [entry.text for entry in listed], source_map)
        for index, entry in enumerate(listed):
            field, name, text, labels, penalty = entry
            first = self.builder.constraints.count
            if fields_by_name.setdefault(name, field) != field:
                raise ProblemError(
                    f"{quoted(name)} also names {fields_by_name[name].removesuffix('.expr')}",
                    entry.place,
                    hint="Rename one of them.",
                )
            if source_map:
                source_map.begin_constraint(first)
            if index in rows:
                self.builder.constraints.append(Constraint(name, *rows[index]))
            elif isinstance(text, str):
                with blaming(field):
                    reader.read(name, self.parse(text, field), soft=penalty is not None)
            else:
                hint = 'Write it as text, such as "x + y <= 1".'
                reason = f"expected a constraint, found {kind_of(text)}"
                raise ProblemError(reason, field, hint=hint)
            if labels is not None:
                self._label_rows(first, name, labels, f"{entry.place}.labels")
            if penalty is not None:
                self._price_rows(first, penalty, f"{entry.place}.penalty")

    def _price_rows(self, first: int, penalty: Any, field: str) -> None:
        """Record the penalty of each row of a soft constraint, whose rows begin at `first`."""
        rows = np.arange(first, self.builder.constraints.count)
        with blaming(field):
            prices = self.evaluator.arrays.array(self._value(self._parsed(penalty, field, 0)))
        if prices.nodes is not None:
            hint = "For a price that varies, write the cost into the objective."
            raise ProblemError("a penalty cannot depend on variables", field, hint=hint)
        numbers = prices.numbers.astype(float).ravel()
        if not (np.isfinite(numbers) & (numbers >= 0)).all():
            hint = "For a rule that must hold, leave the penalty out."
            raise ProblemError("a penalty is a finite number from 0 up", field, hint=hint)
        if prices.shape and len(numbers) != len(rows):
            reason = f"{len(numbers):,} penalties are given for {len(rows):,} rows"
            raise ProblemError(reason, field, hint="Give one number, or one for each row.")
        self.penalties.append((rows, np.broadcast_to(numbers, rows.shape)))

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


def _constraints(declared: object) -> Iterator[_Entry]:
    """Yield the entries of the section `constraints`, in whichever form it is written."""
    if isinstance(declared, str):
        yield _Entry("constraints", "constraints[0]", declared)
    elif isinstance(declared, Mapping) and "expr" not in declared:
        for name, text in declared.items():
            name = fields.label(name, "constraints")
            if isinstance(text, Mapping) and "expr" in text:
                yield _entry({"name": name, **text}, f"constraints.{name}")
            else:
                yield _Entry(f"constraints.{name}", name, text)
    elif isinstance(declared, (list, tuple)):
        for index, entry in enumerate(declared):
            field = f"constraints[{index}]"
            is_object = isinstance(entry, Mapping)
            yield _entry(entry, field) if is_object else _Entry(field, field, entry)
    else:
        hint = 'Write ["x + y <= 1"].'
        raise ProblemError(f"expected a list, found {kind_of(declared)}", "constraints", hint=hint)


def _entry(written: Mapping[str, Any], field: str) -> _Entry:
    """Return a constraint that is written as an object."""
    keys = ("name", "expr", "labels", "penalty", "description")
    given = fields.entries(written, field, keys, {"expression": "expr"})
    name = fields.label(given.get("name", field), f"{field}.name")
    return _Entry(f"{field}.expr", name, *map(given.get, ("expr", "labels", "penalty")))
