"""Fixes the variables that an expression picks, frees them, and reads or changes their bounds."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from deepen.modelling.alignment import in_order_of, labels_in, series_of
from deepen.modelling.choices import positions_of
from deepen.modelling.declarations import Declaration
from deepen.modelling.indexing import rearranged
from deepen.modelling.nodes import MOVE, ArrayNode, Shape, Term, dense, pin, value_of, varies
from deepen.modelling.operands import Operand, pandas_container
from deepen.modelling.spans import SPAN_USE
from deepen.modelling.symbols import Variable, as_answer, holds_symbol, present_value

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
    pin(declaration.formulas.get(side, 0.0), f"in the numbers that .{side} has returned")
    bounds = declaration.bound(side)[members].reshape(picked.term.shape)
    bounds.flags.writeable = False
    labels = labels_in(picked) if picked.term.labelled else ()
    return cast(Any, pandas_container(labels).wrap)(bounds, copy=False) if labels else bounds[()]


def picked_from(picked: Any, numbers: Mapping[str, Any], x: Mapping[str, Any]) -> Any:
    """Return the picked members' entries of `numbers`, in their shape and labels.

    `numbers` has the form of a job's point `x`. An entry that is missing gives NaN.
    """
    if not isinstance(picked, Operand) or not isinstance(
        variable := _variable_of(picked.term), Variable
    ):
        raise TypeError("give a variable of the model, or some of its members")
    if np.shape(x.get(variable.name, ())) != variable.shape or variable.name not in x:
        raise ValueError(f"this job has no variable {variable.name} of shape {variable.shape}")
    whole = np.broadcast_to(np.array(numbers.get(variable.name), float), variable.shape)
    return as_answer(picked, value_of(picked.term, lambda _: whole).astype(float)[()])


def set_bounds(picked: Operand, side: str, value: Any) -> None:
    """Change the "lower" or "upper" bounds of the picked members. None removes the bounds."""
    declaration, members = _members(picked.term)
    if value is None:
        value = -math.inf if side == "lower" else math.inf
    given = _matched(picked, value)
    if varies(given):
        raise TypeError(f"the {side} bound cannot depend on variables. Use m.add for that")
    before = declaration.formulas.get(side, declaration.bound(side).reshape(declaration.shape))
    declaration.set_bound(side, members, _for_each_member(picked, given, f"the {side} bound"))
    formulas = {key: term for key, term in declaration.formulas.items() if key != side}
    if picked.term.op == MOVE and (holds_symbol(before) or holds_symbol(given)):
        place = functools.partial(_placed, declaration.shape, members, picked.term.shape)
        given = rearranged(place, [before, given])
    if holds_symbol(given):
        formulas[side] = given
        if declaration.has_assumed_span:
            pin(given, SPAN_USE)
    declaration.formulas = formulas


def _placed(shape: Shape, members: Any, picked_shape: Shape, parts: list[Any]) -> Any:
    """Return the first of two arrays, with the second stored at the flat positions `members`."""
    whole = np.broadcast_to(parts[0], shape).flatten()
    whole[members] = np.broadcast_to(parts[1], picked_shape).ravel()
    return whole.reshape(shape)


def fix(picked: Operand, value: Any) -> None:
    declaration, members = _members(picked.term)
    if names := picked.term.choices:
        value = positions_of(names, series_of(value))
    if holds_symbol(given := _matched(picked, value)):
        raise TypeError("a fixed value must be numbers. For a parameter, set .lower and .upper")
    values = _for_each_member(picked, given, "a fixed value")
    declaration.check_allowed(members, values)
    declaration.fix(members, values)


def free(picked: Operand) -> None:
    declaration, members = _members(picked.term)
    declaration.fix(members, math.nan)


def _variable_of(node: ArrayNode) -> ArrayNode:
    """Return the node from which this one only picks members, which may be the node itself."""
    while node.op == MOVE and varies(node.operands[0]) and not any(map(varies, node.operands[1:])):
        node = node.operands[0]
    return node


def _members(term: ArrayNode) -> tuple[Declaration, Any]:
    """Return the declaration of the variable that a term picks from, and the flat positions."""
    if not isinstance(node := _variable_of(term), Variable):
        raise TypeError(_NOT_A_VARIABLE)
    pin(term, "to pick the members whose bounds were changed")
    positions = value_of(term, lambda _: np.arange(math.prod(node.shape)))
    return node.declaration, np.ravel(positions).astype(int)


def _matched(picked: Operand, value: Any) -> Term:
    """Return the term of a value for the picked members, matched by label if possible."""
    return dense(in_order_of(labels_in(picked) if picked.term.labelled else (), value).term)


def _for_each_member(picked: Operand, given: Term, what: str) -> Any:
    """Return a flat array with the present value of `given` for each picked member."""
    numbers = np.asarray(present_value(given), float)
    try:
        spread = np.broadcast_to(numbers, picked.term.shape)
    except ValueError:
        reason = f"{what} has the shape {numbers.shape}, and the variables {picked.term.shape}"
        raise ValueError(reason) from None
    if isinstance(given, ArrayNode):  # so that data in conflicting orders is noticed
        for own, other in zip(picked.term.axes[::-1], given.axes[::-1], strict=False):
            own.pair_with(other)
    return spread.ravel()
