"""Choice variables, which take one of several names. A name is computed as its position."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from deepen.modelling.indexing import indexed
from deepen.modelling.nodes import ArrayNode, as_node, choices_of
from deepen.modelling.operands import Operand, contained, container_of, operand


def names_of(values: Iterable[Any]) -> tuple[str, ...]:
    """Return the names that a new choice may take, or raise an error if they are not valid."""
    names = () if isinstance(values, str) else tuple(values)
    if not names or not all(isinstance(name, str) and name for name in names):
        raise ValueError(
            'a choice takes a list of names, as in m.choice("stuff", ["oak", "steel"]). '
            "To choose among numbers, write m.continuous(name, values=numbers)"
        )
    if len(set(names)) < len(names):
        twice = next(name for at, name in enumerate(names) if name in names[:at])
        raise ValueError(f"the name {twice!r} is in the choice twice")
    return tuple(map(str, names))


def positions_of(names: Sequence[str], given: Any) -> Any:
    """Return the position among `names` of a name, or of each name in a list, array or Series."""
    place, texts = {name: at for at, name in enumerate(names)}, np.asarray(given, object)
    for text in texts.flat:
        if not isinstance(text, str) or text not in place:
            raise ValueError(f"{text!r} is not one of the choice's names {list(names)}")
    positions = np.array([place[text] for text in texts.flat], int).reshape(texts.shape)
    container = container_of(given)
    return container.wrap(positions) if container else positions


def named(names: Sequence[str], positions: Any) -> Any:
    """Return the name at a position, or an array of the names at an array of positions."""
    return np.array(names, object)[positions]


def comparable(values: Sequence[Any]) -> list[Operand]:
    """Return the two sides of == or != as positions in one list of names.

    At least one side is a choice. The other is a choice too, or one or more of its names.
    """
    first = next(v for v in values if isinstance(v, Operand) and choices_of(v.term))
    names = choices_of(first.term)
    return [_as_positions(value, names) for value in values]


def _as_positions(value: Any, names: tuple[str, ...]) -> Operand:
    if not isinstance(value, Operand):
        return operand(positions_of(names, value))
    if not (own := choices_of(value.term)):
        raise TypeError("a choice can be compared only with its names, or with another choice")
    if own == names:
        return value
    # A name that the first choice lacks gets a position that it can never take.
    table: ArrayNode = as_node(np.array([names.index(n) if n in names else -1 for n in own]))
    return contained(indexed(table, [value.term]), value.container)
