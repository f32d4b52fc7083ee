"""Reads the `variables` section of a document."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from problems.errors import ProblemError
from problems.expressions.compounds import ListVariable
from problems.expressions.graph import Floats, IndexArray
from problems.formats.document.fields import (
    blaming,
    entries,
    identifier,
    is_sequence,
    kind_of,
    number,
    spread,
)
from problems.formats.document.labels import check_shape, distinct_texts, positions_of, read_labels
from problems.formats.document.list_variables import as_item_numbers, list_variable
from problems.formats.language.array import MOST_AXES
from problems.limits import Limits
from problems.model import (
    Block,
    JoinedNames,
    Kind,
    Labelled,
    Labels,
    Subscripted,
    Variable,
    Variables,
)
from problems.spelling import canonical, quoted, suggestion

_KEYS = (
    "name", "type", "size", "shape", "lower", "upper", "step", "values", "start", "labels",
    "optional", "description",
)  # fmt: skip
_BY_MEMBER = ("lower", "upper", "step", "start")
# Up to this many members with individual bounds, a Python loop is faster than NumPy's calls.
_FEW = 50
_SYNONYMS = {"lb": "lower", "min": "lower", "ub": "upper", "max": "upper"}
_KINDS: dict[str, Kind] = {
    "continuous": "continuous", "real": "continuous", "float": "continuous",
    "integer": "integer", "int": "integer",
    "binary": "binary", "bin": "binary", "bool": "binary", "boolean": "binary",
}  # fmt: skip
# Beyond this many steps from 0, a float cannot tell neighbouring grid points apart.
MOST_STEPS = 2.0**52
# A rounding tolerance, in steps: 0.3 is on the grid of 0.1, although 0.3 / 0.1 is below 3.
_SLACK = 1e-9


class NoValue(ProblemError):
    """The error for a variable that can take no value within its bounds."""


def read_variables(
    declared: object, limits: Limits
) -> tuple[Variables, dict[str, Block], dict[str, Labels]]:
    """Return all scalar variables, the `Block` of them that each declaration creates, and labels.

    The blocks are keyed by the path of their name in the document, such as `variables[0].name`.
    The labels are keyed by the name itself.
    """
    if not isinstance(declared, (list, tuple)) or not declared:
        raise ProblemError(
            f"expected a list of at least one variable, found {kind_of(declared)}",
            "variables",
            hint='Write [{"name": "x", "lower": 0, "upper": 1}].',
        )
    if len(declared) > limits.variables:
        raise limits.exceeded("variables", "there are too many variables", "variables")
    variables = _Declared()
    blocks, labels = {}, dict[str, Labels]()
    listed = 0
    for index, declaration in enumerate(declared):
        field = f"variables[{index}]"
        given = entries(declaration, field, _KEYS, _SYNONYMS)
        name = identifier(given.get("name"), f"{field}.name")
        kind, lists = str(given.get("type")).strip().lower(), None
        if kind == "lists":
            lists = list_variable(name, len(variables.template_of), given, field, limits)
            given = as_item_numbers(lists, given, field)
            variables.list_variables.append(lists)
        elif "optional" in given:
            hint = "To make a task optional, give it the length 0 where it is left out."
            raise ProblemError(
                "only the type 'lists' takes 'optional'", f"{field}.optional", hint=hint
            )
        shape = _shape(given, field)
        size = math.prod(shape) if shape else _size(given, field)
        if "labels" in given:
            labels[name] = read_labels(given["labels"], f"{field}.labels")
            if size is None and "shape" not in given:
                shape = tuple(map(len, labels[name]))
                size = math.prod(shape)
            check_shape(labels[name], shape or ([size] if size else []), f"{field}.labels")
        choices = _choices(given, field) if kind == "choice" else ()
        given = _as_positions(choices, given, field) if choices else given
        block = Block(name, len(variables.template_of), size, shape, choices, lists)
        if block.first + (block.size or 1) > limits.variables:
            raise limits.exceeded("variables", "there are too many variables", field)
        if is_sequence(given.get("values")):
            listed += len(given["values"]) * (block.size or 1)
            if listed > limits.expansion:
                raise limits.exceeded("expansion", "too many values are listed", field)
        blocks[f"{field}.name"] = block
        for key in _BY_MEMBER:
            if shape and is_sequence(given.get(key)):
                given[key] = spread(given[key], shape, f"{field}.{key}")
        if kind == "permutation":
            given = _as_integers(block, given, field)
            variables.permutations.append(np.arange(block.first, block.first + (block.size or 1)))
        variables.add(block, given, field, labels.get(name))
    return variables.columns(), blocks, labels


def settled(variable: Variable) -> Variable:
    """Return the variable with its bounds tightened to values that it can take.

    Raise `NoValue` if there is no such value.
    """
    lower, upper, step = variable.lower, variable.upper, variable.step
    values = tuple(value for value in variable.values if lower <= value <= upper)
    if lower > upper or lower == math.inf or upper == -math.inf:
        raise NoValue(
            f"{quoted(variable.name)} has no value from lower {lower:g} to upper {upper:g}",
            hint="Exchange the bounds, or check their signs.",
        )
    if variable.kind == "continuous" and not variable.discrete:
        return variable
    if variable.kind == "binary":
        lower, upper = max(lower, 0.0), min(upper, 1.0)
    if variable.kind != "continuous" and not variable.values:
        step = step or 1.0
        lower = float(math.ceil(lower - _SLACK)) if math.isfinite(lower) else lower
    if step:
        if max(lower, -upper) > step * MOST_STEPS:
            raise ProblemError(
                f"{quoted(variable.name)} is too large for a step of {step:g} to change it",
                hint="Measure it in larger units, or make it continuous.",
            )
        # A grid that starts at a stand-in for infinity, such as -1e20, would miss small values.
        lower = -math.inf if lower < -step * MOST_STEPS else lower
        origin = lower if math.isfinite(lower) else 0.0
        if math.isfinite(steps := (upper - origin) / step + _SLACK):
            last = origin + step * math.floor(steps)
            upper = min(upper, last) if variable.kind == "continuous" else last
    if values:
        lower, upper = values[0], values[-1]
    if lower > upper or (variable.values and not values):
        raise NoValue(
            f"{quoted(variable.name)} can take no value between {variable.lower:g} "
            f"and {variable.upper:g}",
            hint="Widen the bounds.",
        )
    return Variable(variable.name, lower, upper, variable.kind, step, values, variable.start)


def _size(given: Mapping[str, Any], field: str) -> int | None:
    if "size" not in given:
        return None
    if is_sequence(given["size"]):
        hint = 'For a table of m by n, give "shape": [m, n] in its place.'
        raise ProblemError("a size is one number", f"{field}.size", hint=hint)
    size = number(given["size"], f"{field}.size")
    if size < 1 or size % 1:
        raise ProblemError(f"a size is a whole number from 1 up, not {size:g}", f"{field}.size")
    return int(size)


def _shape(given: Mapping[str, Any], field: str) -> tuple[int, ...] | None:
    if "shape" not in given:
        return None
    value, field = given["shape"], f"{field}.shape"
    if "size" in given:
        hint = "Keep 'shape' for an array, or 'size' for a list."
        raise ProblemError("'shape' and 'size' exclude each other", field, hint=hint)
    lengths = [number(length, field) for length in (value if is_sequence(value) else [value])]
    if len(lengths) > MOST_AXES or any(length < 1 or length % 1 for length in lengths):
        raise ProblemError(f"a shape lists at most {MOST_AXES} whole numbers from 1 up", field)
    return tuple(map(int, lengths)) or None


def _as_integers(block: Block, given: Mapping[str, Any], field: str) -> dict[str, Any]:
    """Return a permutation's declaration rewritten as integers from 0 to size - 1."""
    if block.size is None:
        raise ProblemError("a permutation needs a 'size'", field, hint='Add one, as in "size": 10.')
    for key in {"lower", "upper", "step", "values"} & given.keys():
        hint = "It holds each of 0 to size - 1 once. Restrict it with constraints."
        raise ProblemError(f"a permutation takes no '{key}'", f"{field}.{key}", hint=hint)
    return {**given, "type": "integer", "lower": 0.0, "upper": block.size - 1.0}


def _choices(given: Mapping[str, Any], field: str) -> tuple[str, ...]:
    """Return the names that a choice may take."""
    values = given.get("values")
    if not is_sequence(values) or not all(isinstance(value, str) for value in given["values"]):
        hint = 'Write ["oak", "steel"]. To choose among numbers, leave out the \'type\'.'
        raise ProblemError("a choice needs a list of names", f"{field}.values", hint=hint)
    return distinct_texts(given["values"], f"{field}.values")


def _as_positions(names: Sequence[str], given: Mapping[str, Any], field: str) -> dict[str, Any]:
    """Return a choice's declaration rewritten as an integer: the position of its name."""
    for key in {"lower", "upper", "step"} & given.keys():
        hint = "It takes one of its 'values'. Leave out those that it may not take."
        raise ProblemError(f"a choice takes no '{key}'", f"{field}.{key}", hint=hint)
    integer = {"type": "integer", "lower": 0.0, "upper": len(names) - 1.0}
    if "start" in given:
        integer["start"] = positions_of(names, given["start"], f"{field}.start")
    return {key: value for key, value in given.items() if key != "values"} | integer


class _Declared:
    """The variables that have been declared so far.

    Members of a block that differ only in their start values share one template `Variable`, so that
    a large block is checked and stored once.
    """

    def __init__(self) -> None:
        self.template_of: list[int] = []  # for each variable, an index into `_templates`
        self._templates: list[Variable] = []
        self._starts: list[float | None] = []
        self._names: list[Sequence[str]] = []
        # The individual bounds of some blocks' members, which override those of their template.
        self._bounds: list[tuple[slice, Floats, Floats]] = []
        self.permutations: list[IndexArray] = []
        self.list_variables: list[ListVariable] = []

    def add(
        self, block: Block, given: Mapping[str, Any], field: str, labels: Labels | None
    ) -> None:
        """Add the variables of one declaration, whose entries are `given`."""
        kind: Kind = _kind(given["type"], f"{field}.type") if "type" in given else "continuous"
        values, size = _values(given, kind, f"{field}.values"), block.size or 1
        *columns, starts = [
            _column(given, key, block.size, field) if key in given else [None] for key in _BY_MEMBER
        ]
        names: Sequence[str]
        names = Subscripted.of(block.name, block.shape or (size,)) if block.size else (block.name,)
        names = Labelled(block.name, labels) if labels else names
        real = kind == "continuous" and not values and columns[2] == [None]
        if real and max(map(len, columns)) > _FEW and self._keep_bounds(block, *columns[:2]):
            columns = [[None]] * 3
        if (length := max(map(len, columns))) > 1:
            columns = [column * (length // len(column)) for column in columns]
        alike: dict[tuple[float | None, ...], int] = {}
        template_of = []
        for index, (lower, upper, step) in enumerate(zip(*columns, strict=True)):
            template_of.append(alike.setdefault((lower, upper, step), len(self._templates)))
            if template_of[-1] < len(self._templates):
                continue
            if step is not None:
                _check_step(step, lower, kind, values, f"{field}.step")
            bounds = -math.inf if lower is None else lower, math.inf if upper is None else upper
            with blaming(field):
                self._templates.append(
                    settled(Variable(names[index], *bounds, kind, step or 0.0, values))
                )
        self.template_of += template_of * (size // length)
        self._starts += starts * (size // len(starts))
        self._names.append(names)

    def _keep_bounds(self, block: Block, *sides: Sequence[float | None]) -> bool:
        """Store the lower and upper bounds of a block's members as arrays, and return True.

        If the bounds leave some member without a value, store nothing and return False.
        """
        lower, upper = (
            np.fmax(np.array(sides[0], float), -np.inf),
            np.fmin(np.array(sides[1], float), np.inf),
        )
        if valid := bool(((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all()):
            self._bounds.append((slice(block.first, block.first + (block.size or 1)), lower, upper))
        return valid

    def columns(self) -> Variables:
        """Return all the declared variables, with one array for each attribute."""
        templates, template_of = Variables.of(self._templates), np.array(self.template_of)
        lower, upper = templates.lower[template_of], templates.upper[template_of]
        for members, low, high in self._bounds:
            lower[members], upper[members] = low, high
        return Variables(
            JoinedNames(self._names), lower, upper, templates.kind[template_of],
            templates.step[template_of], np.array(self._starts, float),
            templates.listing[template_of], templates.lists, tuple(self.permutations),
            tuple(self.list_variables),
        )  # fmt: skip


def _kind(value: object, field: str) -> Kind:
    word = canonical(value).strip().lower() if isinstance(value, str) else ""
    if word not in _KINDS:
        types = "continuous", "integer", "binary", "permutation", "choice", "lists"
        hint = suggestion(word, types, f"Use {', '.join(types)}; or give 'step' or 'values'.")
        raise ProblemError(f"{kind_of(value)} is not a type", field, hint=hint)
    return _KINDS[word]


def _values(given: Mapping[str, Any], kind: Kind, field: str) -> tuple[float, ...]:
    if "values" not in given:
        return ()
    if not is_sequence(given["values"]) or not len(given["values"]):
        raise ProblemError("expected a list of at least one number", field)
    values = {float(number(v, f"{field}[{index}]")) for index, v in enumerate(given["values"])}
    for value in values:
        if (kind == "integer" and value % 1) or (kind == "binary" and value not in (0, 1)):
            raise ProblemError(f"{value:g} is not {kind}", field, hint="Leave out the 'type'.")
    return tuple(sorted(values))


def _column(given: Mapping[str, Any], key: str, size: int | None, field: str) -> list[float | None]:
    """Return the numbers under `key`: a single one for all members, or one for each member."""
    if type(given[key]) is float and math.isfinite(given[key]):
        return [given[key]]

    def read(value: object, path: str) -> float | None:
        absent = isinstance(value, str) and value.strip().lower() in ("", "none", "null")
        if value is None or absent:
            return None
        return float(number(value, path, finite=key in ("step", "start")))

    value, field = given.get(key), f"{field}.{key}"
    if not is_sequence(value):
        return [read(value, field)]
    if len(given[key]) != size:
        raise ProblemError(
            f"a list of {len(given[key])} is given for "
            + ("one variable" if size is None else f"a size of {size}"),
            field,
            hint=f'Give one number, or set "size": {len(given[key])}.',
        )
    return [
        float(member)
        if type(member) in (float, int) and abs(member) < 1e308
        else read(member, f"{field}[{index}]")
        for index, member in enumerate(given[key])
    ]


def _check_step(
    step: float, lower: float | None, kind: Kind, values: tuple[float, ...], field: str
) -> None:
    if values:
        raise ProblemError("'step' and 'values' exclude each other", field, hint="Keep one.")
    if step < 1e-100:
        hint = "Leave it out for a continuous variable."
        wanted = "at least 1e-100" if step > 0 else "positive"
        raise ProblemError(f"a step must be {wanted}, not {step:g}", field, hint=hint)
    if kind != "continuous" and (step % 1 or (lower is not None and lower % 1 > 0)):
        hint = "Leave out the 'type'."
        raise ProblemError(f"this grid has points that are not {kind}", field, hint=hint)
