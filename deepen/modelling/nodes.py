"""The nodes of a model's expressions. Each knows its text in a document, and its value in NumPy."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import Enum
from typing import Any

import numpy as np

from deepen.modelling.axes import Axis

Shape = tuple[int, ...]
Term = Any  # an ArrayNode, or data: a Python number, a NumPy array or a sparse COO matrix
# The template of a node's text. Each string is written as it is. Each integer stands for the next
# operand, which gets brackets if its level of precedence is lower than that integer.
Form = tuple[str | int, ...]
# The levels of precedence in the document language, from the loosest to the tightest.
LOGIC, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(7)
MOVE = "move"  # the `op` of a node that only picks or rearranges the members of its first operand
LOOP = "loop"  # the `op` of a node whose text is a loop over lists
EVERY = "every"  # the `op` of the loop `all(condition for ...)`
MEMBER = "member"  # the `op` of a placeholder, which stands for each member of a list in turn
# A document measures by how much these conditions are broken only if they have no name.
UNNAMED_CONDITIONS = (EVERY, "no_overlap", "cumulative")
VARYING = (-1,)  # the shape of a list whose length may depend on variables
ESCAPED = (
    "an argument of the function of accumulate has a meaning only inside that function. "
    "To keep another running value, return a tuple, and give a tuple as initial="
)


class Kind(Enum):
    """The type of an array's members. All types are computed as doubles."""

    TRUTH = "truth values"
    BINARY = "binary variables"  # integers, on which ~ is "not"
    INTEGER = "integers"
    REAL = "real numbers"
    CONTINUOUS = "continuous variables"  # real numbers that cannot serve as an index

    __hash__ = object.__hash__  # Enum's own is written in Python, and is slow


DTYPES = {
    Kind.TRUTH: bool, Kind.BINARY: int, Kind.INTEGER: int, Kind.REAL: float, Kind.CONTINUOUS: float,
}  # fmt: skip
_KINDS = {"b": Kind.TRUTH, "i": Kind.INTEGER, "u": Kind.INTEGER, "f": Kind.REAL}
_PYTHON_KINDS = {bool: Kind.TRUTH, int: Kind.INTEGER, float: Kind.REAL}


class Builtin(str):
    """The name of a built-in function, within the template for a node's text in a document.

    It is marked by this class because a model may use the same name for something else.
    """

    __slots__ = ()


class LoopName(str):
    """The name of a loop's variable, within the template for a node's text in a document.

    It is marked by this class so that it can be changed if the model uses the same name.
    """

    depth = 1  # how many levels of loops there are, from this one inwards


def expanded(node: ArrayNode, least: int) -> list[str | tuple[Term, int]]:
    """Return the pieces of a node's text, in brackets if its precedence is below `least`.

    A piece is a string, or a term that is still to be written, with the precedence that it needs.
    """
    if node.level < least:
        return ["(", (node, LOGIC), ")"]
    operands = iter(node.operands)
    return [piece if isinstance(piece, str) else (next(operands), piece) for piece in node.form]


class ArrayNode:
    """An operation on nodes and data, whose result is an array of any shape."""

    __slots__ = (
        "axes", "choices", "compute", "form", "kind", "labelled", "level", "logical", "op",
        "operands", "shape", "varies",
    )  # fmt: skip

    def __init__(
        self,
        op: str,
        form: Form,
        operands: tuple[Term, ...],
        compute: Callable[..., Any],
        shape: Shape,
        kind: Kind,
        *,
        level: int = ATOM,
        logical: bool = False,
        axes: tuple[Axis, ...] | None = None,
    ) -> None:
        self.op, self.form, self.level = op, form, level
        self.operands = operands
        self.compute = compute  # returns its value from the values of the operands
        self.shape, self.kind = shape, kind
        self.logical = logical  # whether a document takes it as a constraint
        self.axes = tuple(map(Axis, shape)) if axes is None else axes
        self.varies: bool = not operands
        self.labelled: bool = False  # whether it depends on a variable with labels, or on a choice
        self.choices: tuple[str, ...] = ()  # if its members are choices, the names that they take
        for operand in operands:
            if isinstance(operand, ArrayNode) and operand.varies:
                self.varies = True
                if operand.labelled:
                    self.labelled = True
        if self.labelled and any(map(choices_of, operands)):
            self.choices = _choices_after(op, operands)


def _choices_after(op: str, operands: tuple[Term, ...]) -> tuple[str, ...]:
    """Return the names that an operation on choices gives. Raise TypeError for arithmetic."""
    names = {choices_of(operand) for operand in operands}
    if op == MOVE:
        return choices_of(operands[0])
    if op in ("join", "alldiff") and len(names) == 1:
        return names.pop() if op == "join" else ()
    if op in ("==", "!=", "call", LOOP, EVERY):
        return ()
    raise TypeError(
        "a choice is a name, not a number. Compare it with == or !=, "
        'or index labelled data with it, as in m.parameter("price", price)[stuff]'
    )


def choices_of(term: Term) -> tuple[str, ...]:
    """Return the names that the term's members take if they are choices, and otherwise ()."""
    return term.choices if isinstance(term, ArrayNode) else ()


def is_labelled(term: Term) -> bool:
    """Return whether the term depends on a variable that has labels, or on a choice."""
    return isinstance(term, ArrayNode) and term.labelled


def unchanged(value: Any) -> Any:
    """Return the value. Unlike a lambda, this can be pickled as part of a node."""
    return value


def varies(term: Term) -> bool:
    """Return whether the term contains a variable. Only it and a placeholder lack operands."""
    return isinstance(term, ArrayNode) and term.varies


def is_logical(term: Term) -> bool:
    """Return whether the term is a condition, which a document takes as a constraint."""
    return isinstance(term, ArrayNode) and term.logical


def shape_of(term: Term) -> Shape:
    return getattr(term, "shape", ())


def axes_of(term: Term) -> tuple[Axis, ...]:
    return term.axes if isinstance(term, ArrayNode) else tuple(map(Axis, shape_of(term)))


def kind_of(term: Term) -> Kind:
    if isinstance(term, ArrayNode):
        return term.kind
    return _PYTHON_KINDS.get(type(term)) or _KINDS[term.dtype.kind]


def common_kind(terms: Iterable[Term]) -> Kind:
    """Return the kind of an array that holds members of all these terms."""
    kinds = set(map(kind_of, terms))
    if len(kinds) == 1:
        return kinds.pop()
    return Kind.REAL if Kind.REAL in kinds or Kind.CONTINUOUS in kinds else Kind.INTEGER


def numeric_kind(*terms: Term) -> Kind:
    """Return the kind of a sum or a product of these terms, in which a truth value counts as 1."""
    return Kind.REAL if float in [DTYPES[kind_of(term)] for term in terms] else Kind.INTEGER


def as_node(term: Term, kind: Kind | None = None) -> ArrayNode:
    """Return a node with the term's value, whose members are of the same type as `kind`."""
    kind = kind or kind_of(term)
    if isinstance(term, ArrayNode) and DTYPES[term.kind] is DTYPES[kind]:
        return term
    shape, axes = shape_of(term), axes_of(term)
    return ArrayNode(MOVE, (ATOM,), (dense(term),), unchanged, shape, kind, axes=axes)


def dense(term: Term) -> Term:
    """Return a sparse matrix as an array, and any other term unchanged."""
    return term.toarray() if hasattr(term, "tocoo") else term


def in_order(roots: Iterable[Term]) -> Iterator[ArrayNode]:
    """Yield each node of these expressions once, after its operands."""
    seen: set[int] = set()
    waiting = [(root, False) for root in roots][::-1]
    while waiting:
        term, opened = waiting.pop()
        if opened:
            yield term
        elif isinstance(term, ArrayNode) and id(term) not in seen:
            seen.add(id(term))
            waiting.append((term, True))
            waiting += [(each, False) for each in reversed(term.operands)]


def pin(term: Term, use: str) -> None:
    """Record that the present values of the term's parameters have shaped the model.

    The option `data` can then no longer replace those parameters. `use` says what they were used
    for, such as "as a mask".
    """
    for node in in_order([term]):
        if getattr(node, "pinned", None) == "":
            node.pinned = use  # type: ignore[attr-defined]


def value_of(
    term: Term,
    variable: Callable[[Any], Any] | None = None,
    replaced: Mapping[int, Any] | None = None,
) -> Any:
    """Return the term's value as an array. `variable` gives the value of each variable in it.

    `replaced` gives other values to some nodes, by their ids. The result is computed in doubles, as
    the solver does, and only then given the type of its kind.
    """
    if not isinstance(term, ArrayNode):
        return np.asarray(dense(term))
    values: dict[int, Any] = {}

    def known(operand: Term) -> Any:
        if isinstance(operand, ArrayNode):
            return values[id(operand)]
        return operand if hasattr(operand, "tocoo") else np.asarray(operand, float)

    with np.errstate(all="ignore"):
        for node in in_order([term]):
            if node.op == MEMBER:
                raise ValueError(ESCAPED)
            if variable and not node.operands:
                value = variable(node)
            elif replaced and id(node) in replaced:
                value = replaced[id(node)]
            else:
                value = node.compute(*map(known, node.operands))
            values[id(node)] = np.array(value, float).reshape(node.shape)
        result = values[id(term)]
        typed = result.astype(bool if term.logical else DTYPES[term.kind])
    return typed if (typed == result).all() else result
