"""Applies the option `data`, which gives some of a problem's parameters new values.

The service uses this before it reads a problem, and the client before it evaluates an expression.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Labels = Sequence[Sequence[str]]  # for each axis of an array, the label of each position

_MEMBER = re.compile(r"([^\[\]]+)\[(.*)\]", re.DOTALL)


class DataError(ValueError):
    """An entry of `data` that does not fit the problem.

    `key` is the entry's key. If a name or a label is unknown, `word` is that name, and `known`
    holds the names that would have been right.
    """

    def __init__(self, key: str, reason: str, word: str = "", known: Iterable[str] = ()) -> None:
        super().__init__(reason)
        self.key, self.reason, self.word, self.known = key, reason, word, list(known)


def parameter_of(key: object) -> str:
    """Return the name of the parameter in a key of `data`, such as "price" for "price[gas]"."""
    return unicodedata.normalize("NFKC", str(key).partition("[")[0].strip())


def merged_data(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """Return the option `data` that has the effect of `first` and then of `second`."""
    replaced = {parameter_of(key) for key in second if "[" not in key} if first else set()
    return {key: v for key, v in first.items() if parameter_of(key) not in replaced} | {**second}


def new_values(
    parameters: Mapping[str, Any], labels: Mapping[str, Labels], data: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the new value of each parameter that `data` changes, or raise `DataError`.

    A key of `data` is a parameter's name, or names one member of it, as "price[2]" or "price[gas]"
    does. A new value must have the shape of the old one. Where a parameter has `labels`, a mapping
    from labels to values may stand in place of a list. Other arrays have their positions as labels.
    """
    changed: dict[str, Any] = {}
    # Whole parameters come first, so that single members are changed within their new values.
    for key, value in sorted(data.items(), key=lambda entry: "[" in entry[0]):
        name = parameter_of(key)
        if name not in parameters:
            raise DataError(key, f"there is no parameter {name!r:.60}", name, parameters)
        old, axes = changed.get(name, parameters[name]), labels.get(name, ())
        if member := _MEMBER.fullmatch(key.strip()):
            changed[name] = _with_member(key, old, axes, member[2], value)
        elif "[" in key:
            raise DataError(key, "the bracket is not closed. Write a member as price[2]")
        else:
            changed[name] = _fitted(key, old, axes, value)
    return changed


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _shape(value: Any) -> tuple[int, ...]:
    """Return the lengths of nested lists, as far down as the lists of one depth are all alike."""
    if hasattr(value, "shape"):
        return tuple(value.shape)
    shape, level = [], [value]
    while level and _is_list(level[0]) and all(map(_is_list, level)):
        if len(set(map(len, level))) > 1:
            break
        shape.append(len(level[0]))
        if not shape[-1] or not _is_list(level[0][0]):
            break
        level = [member for part in level for member in part]
    return tuple(shape)


def _described(shape: tuple[int, ...]) -> str:
    return f"the shape {shape}" if shape else "one number"


def _fitted(key: str, old: Any, axes: Labels, new: Any) -> Any:
    """Return the new value in the order of the old one, after checking its shape and labels."""
    if isinstance(old, Mapping):
        names = [str(name) for name in old]
        parts = zip(names, old.values(), _in_order(key, names, new), strict=True)
        return {name: _fitted(key, own, (), given) for name, own, given in parts}
    if isinstance(new, Mapping):
        axes = axes or [[*map(str, range(length))] for length in _shape(old)]
        if not axes:
            raise DataError(key, "labels are given, and the parameter is one number")
        parts = zip(axes[0], old, _in_order(key, axes[0], new), strict=True)
        return [_fitted(key, own, axes[1:], given) for _, own, given in parts]
    if len(axes) > 1 and _is_list(new) and len(new) == len(old) and isinstance(new[0], Mapping):
        return [_fitted(key, own, axes[1:], given) for own, given in zip(old, new, strict=True)]
    wanted, given_shape = _shape(old), _shape(new)
    is_ragged = len(wanted) == 1 and len(old) > 0 and any(map(_is_list, old))
    if (given_shape[:1] if is_ragged else given_shape) != wanted:
        reason = f"{_described(given_shape)} is given, and the parameter has {_described(wanted)}"
        raise DataError(key, reason)
    return new


def _in_order(key: str, labels: Sequence[str], given: Any) -> list[Any]:
    """Return the values of a mapping in the order of `labels`, which must be exactly its keys."""
    if not isinstance(given, Mapping):
        raise DataError(key, f"give a value for each name, as in {{{labels[0]!r:.40}: 1, ...}}")
    by_text, known = {str(label): value for label, value in given.items()}, set(labels)
    for label in by_text:
        if label not in known:
            raise DataError(key, f"the parameter has no label {label!r:.60}", label, labels)
    for label in labels:
        if label not in by_text:
            raise DataError(key, f"the label {label!r:.60} is missing")
    return [by_text[label] for label in labels]


def _with_member(key: str, old: Any, axes: Labels, place: str, new: Any) -> Any:
    """Return a copy of `old` in which the member at `place`, such as "2,gas", is `new`."""
    if isinstance(old, Mapping):
        names = [str(name) for name in old]
        members = _with_member(key, list(old.values()), [names], place, new)
        return dict(zip(names, members, strict=True))
    if not _is_list(old):
        raise DataError(key, "there are more subscripts than the parameter has axes")
    position, rest = _position(key, axes[0] if axes else None, len(old), place)
    members = old.tolist() if hasattr(old, "tolist") else list(old)
    own = members[position]
    members[position] = (
        _with_member(key, own, axes[1:], rest, new) if rest else _fitted(key, own, axes[1:], new)
    )
    return members


def _position(key: str, labels: Sequence[str] | None, length: int, place: str) -> tuple[int, str]:
    """Return the position that the first subscript in `place` names, and the other subscripts."""
    cuts = [found for found in re.finditer(r"\s*,\s*|\]\[|$", place) if found.start()]
    if labels is None:
        word = place[: cuts[0].start()].strip() if cuts else ""
        if not (word.isdecimal() and word.isascii() and int(word[:18]) < length):
            raise DataError(key, f"a position is from 0 to {length - 1}, not {word!r:.40}")
        return int(word), place[cuts[0].end() :]
    for cut in reversed(cuts):  # a label may hold commas itself, so the longest is tried first
        for word in (place[: cut.start()], place[: cut.start()].strip()):
            if word in labels:
                return labels.index(word), place[cut.end() :]
    word = place[: cuts[0].start()] if cuts else ""
    raise DataError(key, f"the parameter has no label {word!r:.60}", word, labels)
