"""Makes the nodes for the operators and functions of the document language."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from deepen.modelling.axes import Axis
from deepen.modelling.nodes import (
    COMPARISON,
    LOGIC,
    POWER,
    PRODUCT,
    SIGN,
    SUM,
    ArrayNode,
    Builtin,
    Form,
    Kind,
    Shape,
    Term,
    axes_of,
    common_kind,
    is_logical,
    kind_of,
    numeric_kind,
    shape_of,
    varies,
)

INFIXES: dict[str, tuple[np.ufunc, int]] = {
    "+": (np.add, SUM), "-": (np.subtract, SUM), "*": (np.multiply, PRODUCT),
    "/": (np.divide, PRODUCT), "//": (np.floor_divide, PRODUCT), "%": (np.mod, PRODUCT),
    "**": (np.power, POWER), "<=": (np.less_equal, COMPARISON), "<": (np.less, COMPARISON),
    ">=": (np.greater_equal, COMPARISON), ">": (np.greater, COMPARISON),
    "==": (np.equal, COMPARISON), "!=": (np.not_equal, COMPARISON),
}  # fmt: skip
MIRRORED = {"<=": ">=", "<": ">", ">=": "<=", ">": "<", "==": "==", "!=": "!="}
_FORMS = {
    symbol: (level + (level in (POWER, COMPARISON)), f" {symbol} ", level + 1)
    for symbol, (_, level) in INFIXES.items()
}


def broadcast(operands: Sequence[Term]) -> tuple[Shape, tuple[Axis, ...]]:
    """Return the shape and the axes that result from broadcasting the operands together.

    Axes that line up are linked, so that they share their pandas labels from now on. Raise
    ValueError if the shapes do not fit, or if the labels are in conflicting orders.
    """
    if not any(map(shape_of, operands)):
        return (), ()
    arrays = [operand for operand in operands if shape_of(operand)]
    shapes = [array.shape for array in arrays]
    try:
        shape = np.broadcast_shapes(*shapes) if len(set(shapes)) > 1 else shapes[0]
    except ValueError:
        raise ValueError(
            f"the shapes {' and '.join(map(str, shapes))} do not fit together. "
            "x.T exchanges axes, and x[:, None] adds one"
        ) from None
    nodes = [array for array in arrays if isinstance(array, ArrayNode)]
    if nodes and all(node.shape == shape and node.axes == nodes[0].axes for node in nodes):
        return shape, nodes[0].axes
    axes: dict[int, Axis] = {}
    for node in nodes:
        for place, axis in enumerate(node.axes, -len(node.shape)):
            if node.shape[place] == shape[place]:
                axes.setdefault(place, axis).pair_with(axis)
    return shape, tuple(axes.get(place) or Axis(shape[place]) for place in range(-len(shape), 0))


def infix(symbol: str, left: Term, right: Term, kind: Kind | None = None) -> ArrayNode:
    """Return the node for `left symbol right`, with the sides in that order."""
    (compute, level), operands = INFIXES[symbol], (left, right)
    shape, axes = broadcast(operands)
    logical = level == COMPARISON
    if kind is None:
        kind = Kind.TRUTH if logical else Kind.REAL if symbol == "/" else numeric_kind(left, right)
    form = _FORMS[symbol]
    return ArrayNode(
        symbol, form, operands, compute, shape, kind, level=level, logical=logical, axes=axes
    )


def compared(symbol: str, left: Term, right: Term) -> ArrayNode:
    """Return the comparison. If only one side holds variables, that side is put on the left.

    Python exchanges the sides of `140 <= x` without telling us, and NumPy does not. The sign of a
    dual depends on which side is on the right, so the order must not depend on the sides' types.
    """
    if varies(right) and not varies(left):
        return infix(MIRRORED[symbol], right, left)
    return infix(symbol, left, right)


def negated(term: Term) -> ArrayNode:
    shape, kind, axes = shape_of(term), numeric_kind(term), axes_of(term)
    return ArrayNode(
        "negative", ("-", POWER), (term,), np.negative, shape, kind, level=SIGN, axes=axes
    )


def call_form(name: str, count: int, tail: str = "") -> Form:
    """Return the template for the text `name(a, b, ...)` of a call with `count` operands.

    The template holds pieces of text and, in place of each operand, a level of precedence. `tail`
    is the text of further arguments.
    """
    between: Form = (LOGIC, ", ")
    return (name, "(", *between * (count - 1), LOGIC, f"{tail})")


def memberwise(
    name: str, compute: Callable[..., Any], *operands: Term, kind: Kind = Kind.REAL, tail: str = ""
) -> ArrayNode:
    """Return a call of a built-in function whose result has the operands' broadcast shape."""
    shape, axes = broadcast(operands)
    form = call_form(Builtin(name), len(operands), tail)
    return ArrayNode(name, form, operands, compute, shape, kind, axes=axes)


def minimum(a: Term, b: Term) -> ArrayNode:
    return memberwise("minimum", np.minimum, a, b, kind=common_kind((a, b)))


def maximum(a: Term, b: Term) -> ArrayNode:
    return memberwise("maximum", np.maximum, a, b, kind=common_kind((a, b)))


def where(condition: Term, x: Term, y: Term) -> ArrayNode:
    """Return the node for np.where(condition, x, y).

    The result is itself a condition if both branches are conditions, or if one is a condition and
    the other is constant truth values.
    """
    result = memberwise("where", np.where, condition, x, y, kind=common_kind((x, y)))
    result.logical = (is_logical(x) or is_logical(y)) and all(
        is_logical(branch) or (kind_of(branch) is Kind.TRUTH and not varies(branch))
        for branch in (x, y)
    )
    return result


def truth(term: Term) -> ArrayNode:
    """Return the condition that the term is not zero."""
    return term if is_logical(term) else infix("!=", term, 0)


def connected(word: str, left: Term, right: Term, kind: Kind = Kind.TRUTH) -> ArrayNode:
    """Return `left and right`, or `left or right`."""
    a, b = truth(left), truth(right)
    join = np.logical_and if word == "and" else np.logical_or
    shape, axes = broadcast((a, b))
    if not shape:
        form: Form = (COMPARISON, f" {word} ", COMPARISON)
        return ArrayNode(word, form, (a, b), join, (), kind, level=LOGIC, logical=True)
    # The language has these two words only for single numbers, so arrays use `where`.
    operands, form = (a, b, a) if word == "and" else (a, a, b), call_form(Builtin("where"), 3)
    return ArrayNode(word, form, operands, np.where, shape, kind, logical=True, axes=axes)


def product(left: Term, right: Term) -> ArrayNode:
    """Return `left @ right`. Either may be a sparse matrix."""
    a, b = shape_of(left), shape_of(right)
    inner = -min(len(b), 2)
    if not a or not b or a[-1] != b[inner]:
        raise ValueError(f"@ cannot multiply the shapes {a} and {b}. * multiplies member by member")
    stack, own, other = np.broadcast_shapes(a[:-2], b[:-2]), axes_of(left), axes_of(right)
    own[-1].pair_with(other[inner])
    shape = (*stack, *a[-2:-1], *(b[-1:] if len(b) > 1 else ()))
    axes = (*map(Axis, stack), *own[-2:-1], *(other[-1:] if len(b) > 1 else ()))
    form, kind = (PRODUCT, " @ ", PRODUCT + 1), numeric_kind(left, right)
    return ArrayNode(
        "@", form, (left, right), operator.matmul, shape, kind, level=PRODUCT, axes=axes
    )
