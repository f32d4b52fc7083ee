"""Reads and checks single fields of a document, accepting the ways in which people write them."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from problems.errors import ProblemError
from problems.formats.language.tokens import KEYWORDS
from problems.spelling import canonical, quoted, suggestion


class blaming:
    """A context manager that attaches `field` to any `ProblemError` that names no field yet."""

    def __init__(self, field: str) -> None:
        self._field = field

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, ProblemError):
            field = error.field or self._field
            raise type(error)(error.reason, field, error.position, error.hint) from None


def _is_nan(value: object) -> bool:
    """Return whether the value is NaN, or a word for it: JSON and YAML have no such number."""
    if isinstance(value, str):
        return bool(re.fullmatch(r"(?i)[-+]?(?:(?:np|numpy|math)?\.)?nan", value.strip()))
    return isinstance(value, numbers.Real) and value != value


def kind_of(value: object) -> str:
    """Return a short description of a value for an error message, such as "a list"."""
    if _is_nan(value):
        return "NaN"
    if isinstance(value, str):
        return f"the text {quoted(value)}"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, Mapping):
        return "an object"
    if isinstance(value, numbers.Real):
        return "a number"
    return "a list" if is_sequence(value) else f"a {type(value).__name__}"


def is_sequence(value: object) -> bool:
    return isinstance(value, (list, tuple)) or getattr(value, "ndim", 0) > 0


def spread(value: Any, shape: tuple[int, ...], field: str) -> list[Any]:
    """Broadcast nested lists to `shape`, and return the members as one flat list."""
    try:
        given = value if isinstance(value, np.ndarray) else np.array(value, object)
        return np.broadcast_to(given, shape).ravel().tolist()
    except ValueError:
        reason = f"the shape {_shape_of(value)} is given for the shape {shape}"
        raise ProblemError(reason, field, hint="Give one number, or a shape that fits.") from None


def _shape_of(value: Any) -> tuple[int, ...]:
    shape: list[int] = []
    while is_sequence(value) and len(shape) < 32:
        shape.append(len(value))
        value = value[0] if len(value) else None
    return tuple(shape)


def entries(
    value: object, field: str, keys: Collection[str], synonyms: Mapping[str, str]
) -> dict[str, Any]:
    """Return an object's entries under their standard keys, leaving out null values.

    An unknown key or a repeated key raises `ProblemError`.
    """
    if not isinstance(value, Mapping):
        hint = f"Its keys are {', '.join(keys)}."
        raise ProblemError(f"expected an object, found {kind_of(value)}", field, hint=hint)
    found: dict[str, Any] = {}
    for written, entry in value.items():
        key = written
        if key not in keys:
            key = str(written).strip().lower()
            key = synonyms.get(key, key)
        if key not in keys:
            hint = suggestion(key, keys, f"The keys here are {', '.join(keys)}.")
            raise ProblemError(f"unknown key {quoted(written)}", path(field, written), hint=hint)
        if entry is not None:
            if key in found:
                raise ProblemError(
                    f"'{key}' is given twice", path(field, written), None, "Keep one."
                )
            found[key] = entry
    return found


def named_entries(given: Mapping[str, Any], key: str) -> Iterator[tuple[str, object, Any]]:
    """Yield the field, the name and the value of each entry in a document's section `key`."""
    section = given.get(key, {})
    if not isinstance(section, Mapping) and section != []:
        hint = 'Write {"name": value}.'
        raise ProblemError(f"expected an object, found {kind_of(section)}", key, hint=hint)
    for name, value in dict(section).items():
        yield path(key, name), name, value


def path(field: str, key: object) -> str:
    """Return the field path of an object's entry, with the key shortened and made printable."""
    shown = str(key)[:200]
    return f"{field}.{shown if shown.isprintable() else ascii(shown)}".lstrip(".")


def number(value: object, field: str, finite: bool = True) -> float:
    """Return a value as a number. Text such as "1.5" is accepted, and an integer stays exact."""
    if type(value) is float and math.isfinite(value):
        return value
    hint = ""
    result = math.nan
    try:
        if isinstance(value, str):
            text = value.strip().replace("\u2212", "-").replace("∞", "inf")
            if re.fullmatch(r"[-+]?[\d.,' \xa0\u202f]+", text):
                hint = "Write decimals with a point, and no separator between thousands."
            result = float(re.sub(r"(?i)^([-+]?)(?:np|numpy|math)?\.(?=inf$)", r"\1", text))
            if text.lstrip("+-").isdigit() and math.isfinite(result):
                return int(text)
        elif isinstance(value, numbers.Real):
            result = float(value)
            if isinstance(value, numbers.Integral):
                return int(value)
    except OverflowError:
        raise ProblemError("the number is too large", field) from None
    except ValueError:
        pass
    if math.isnan(result):
        if _is_nan(value):
            hint = "A value may be missing from the data: fill it in."
        raise ProblemError(f"expected a number, found {kind_of(value)}", field, hint=hint)
    if finite and math.isinf(result):
        raise ProblemError("expected a finite number", field)
    return result


def identifier(value: object, field: str) -> str:
    """Check that the value is a name that expressions can use, and return it as written."""
    if not isinstance(value, str):
        hint = "Put it in quotes." if value is not None else 'Add one, as in "name": "x".'
        raise ProblemError(f"expected a name, found {kind_of(value)}", field, hint=hint)
    name = value.strip()
    if canonical(name) in KEYWORDS:
        raise ProblemError(f"'{name}' is a reserved word", field, hint=f"Call it '{name}_'.")
    if not name.isidentifier() or len(name) > 200:
        hint = "A name is up to 200 letters, digits and underscores, and starts with no digit."
        if "[" in name:
            hint = "For x[0], x[1] and so on, declare the name x with a 'size'."
        raise ProblemError(f"{quoted(name)} cannot be a name", field, hint=hint)
    return name


def expression_text(value: object, field: str) -> str:
    """Return the text of an expression, which may also be given as a plain number."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return repr(number(value, field))
    if not isinstance(value, str):
        hint = 'Write it as text, such as "x + 2*y".'
        raise ProblemError(f"expected an expression, found {kind_of(value)}", field, hint=hint)
    return value


def label(value: object, field: str, longest: int = 200) -> str:
    """Check and return a display name, such as a constraint's. Expressions never use such names."""
    if isinstance(value, (int, float)):
        value = number(value, field)
    elif not isinstance(value, str):
        raise ProblemError(f"expected text, found {kind_of(value)}", field, hint="Add quotes.")
    text = str(value).strip()
    if len(text) > longest:
        raise ProblemError(f"a name has at most {longest} characters", field, hint="Shorten it.")
    if re.search("[\0\ud800-\udfff]", text):
        raise ProblemError("the name is not valid text", field, hint="Save the file as UTF-8.")
    return text
