"""Fixes the variables that an expression picks, frees them, and reads or changes their bounds."""

from __future__ import annotations

import math
from typing import Any, cast

import numpy as np

from deepen.modelling.alignment import in_order_of, labels_in, series_of
from deepen.modelling.choices import positions_of
from deepen.modelling.declarations import Declaration
from deepen.modelling.nodes import MOVE, ArrayNode, value_of, varies
from deepen.modelling.operands import Operand, pandas_container
from deepen.modelling.symbols import Variable, numbers_of

_NOT_A_VARIABLE = (
    "only a variable, or some of its members, can be fixed or has bounds. "
    "For any other expression, add a constraint"
)


def bounds_of(picked: Operand, side: str) -> Any:
    """Return the "lower" or "upper" bounds of the picked members, in their shape and labels.

    The result is read-only, because an assignment to one of its items would not reach the model.
    """
    declaration, members = _members(picked.term)
    if picked.term.choices:
        raise TypeError("a choice has names, and no bounds")
    bounds = declaration.bound(side)[members].reshape(picked.term.shape)
    bounds.flags.writeable = False
    labels = labels_in(picked) if picked.term.labelled else ()
    return cast(Any, pandas_container(labels).wrap)(bounds, copy=False) if labels else bounds[()]


def set_bounds(picked: Operand, side: str, value: Any) -> None:
    """Change the "lower" or "upper" bounds of the picked members. None removes the bounds."""
    declaration, members = _members(picked.term)
    if value is None:
        value = -math.inf if side == "lower" else math.inf
    declaration.set_bound(side, members, _for_each_member(picked, value, f"the {side} bound"))


def fix(picked: Operand, value: Any) -> None:
    declaration, members = _members(picked.term)
    if names := picked.term.choices:
        value = positions_of(names, series_of(value))
    values = _for_each_member(picked, value, "a fixed value")
    declaration.check_allowed(members, values)
    declaration.fix(members, values)


def free(picked: Operand) -> None:
    declaration, members = _members(picked.term)
    declaration.fix(members, math.nan)


def _members(term: ArrayNode) -> tuple[Declaration, Any]:
    """Return the declaration of the variable that a term picks from, and the flat positions."""
    node = term
    while node.op == MOVE and varies(node.operands[0]) and not any(map(varies, node.operands[1:])):
        node = node.operands[0]
    if not isinstance(node, Variable):
        raise TypeError(_NOT_A_VARIABLE)
    positions = value_of(term, lambda _: np.arange(math.prod(node.shape)))
    return node.declaration, np.ravel(positions).astype(int)


def _for_each_member(picked: Operand, value: Any, what: str) -> Any:
    """Return a flat array with one number for each picked member, matched by label if possible."""
    labels = labels_in(picked) if picked.term.labelled else ()
    given = in_order_of(labels, value).term
    numbers = np.asarray(numbers_of(given, what), float)
    try:
        spread = np.broadcast_to(numbers, picked.term.shape)
    except ValueError:
        reason = f"{what} has the shape {numbers.shape}, and the variables {picked.term.shape}"
        raise ValueError(reason) from None
    if isinstance(given, ArrayNode):  # so that data in conflicting orders is noticed
        for own, other in zip(picked.term.axes[::-1], given.axes[::-1], strict=False):
            own.pair_with(other)
    return spread.ravel()
