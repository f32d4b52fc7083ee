"""The nodes whose value is a list, and those that read a list's length or its members."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from deepen.modelling.indexing import example_subscript, indexed, members_at, subscript_text
from deepen.modelling.lengths import Length, total_length
from deepen.modelling.nodes import (
    ATOM,
    COMPARISON,
    LOGIC,
    LOOP,
    MEMBER,
    SUM,
    VARYING,
    ArrayNode,
    Builtin,
    Form,
    Kind,
    Term,
    common_kind,
    kind_of,
    shape_of,
    unchanged,
)
from deepen.modelling.operations import call_form

_MOST_LISTED = 8  # an array with at most this many members is joined to a list member by member


class Placeholder(ArrayNode):
    """A node that stands for each member of the list `source` in turn.

    An argument of the function of `accumulate` has no source.
    """

    __slots__ = ("source",)

    def __init__(self, kind: Kind, source: ListNode | None = None) -> None:
        super().__init__(MEMBER, ("member",), (), unchanged, (), kind)
        self.source = source


class ListNode(ArrayNode):
    """A node that is a list in a document, and whose length may depend on variables."""

    __slots__ = ("length", "member", "slices")

    def __init__(
        self,
        form: Form,
        operands: tuple[Term, ...],
        compute: Callable[..., Any],
        kind: Kind,
        length: Length,
        *,
        op: str = "list",
        level: int = ATOM,
    ) -> None:
        super().__init__(op, form, operands, compute, VARYING, kind, level=level)
        self.length, self.member = length, Placeholder(kind, self)
        self.slices: dict[str, ListNode] = {}  # by their text, so that a loop reads each only once


def as_list(array: Term) -> ListNode:
    """Return a vector of fixed length, or a single number, as a list."""
    count = shape_of(array)[0] if shape_of(array) else 1
    form = call_form(Builtin("list"), 1)
    operands: tuple[Term, ...] = (array,)
    if 0 < count <= _MOST_LISTED:
        form = ("[", *call_form("", count)[2:-1], "]")
        if shape_of(array):
            is_node = isinstance(array, ArrayNode)
            operands = tuple(
                indexed(array, [k]) if is_node else array[k].item() for k in range(count)
            )
    numbers = tuple(int(each) if isinstance(each, bool) else each for each in operands)
    return ListNode(form, numbers, end_to_end, kind_of(array), Length.fixed(count))


def end_to_end(*values: Any) -> Any:
    """Return numbers and vectors as one vector."""
    return np.hstack(values)


def joined(parts: Sequence[ListNode]) -> ListNode:
    """Return the lists one after another."""
    form = ((SUM + 1, " + ") * len(parts))[:-1]
    length = total_length([part.length for part in parts])
    return ListNode(form, tuple(parts), end_to_end, common_kind(parts), length, level=SUM)


def sliced(source: ListNode, part: slice) -> ListNode:
    """Return a slice of a list. Its ends and its step are integers or None."""
    if (text := subscript_text(part)) not in source.slices:
        form, length = (ATOM, f"[{text}]"), source.length.sliced(part)
        compute = operator.itemgetter(part)
        source.slices[text] = ListNode(form, (source,), compute, source.kind, length)
    return source.slices[text]


def item(source: ListNode, position: Term) -> ArrayNode:
    """Return the member at a position. It is undefined where the list is too short."""
    example_subscript(position)  # raises if the position cannot be an index
    compute = functools.partial(members_at, [np.zeros(0, int)])
    return ArrayNode("item", (ATOM, "[", LOGIC, "]"), (source, position), compute, (), source.kind)


def size(source: ListNode) -> ArrayNode:
    """Return the number of a list's members."""
    return ArrayNode("len", call_form(Builtin("len"), 1), (source,), len, (), Kind.INTEGER)


def positions(source: ListNode) -> ListNode:
    """Return the list of the positions 0, 1, 2 and so on, as long as the source."""
    form = call_form(Builtin("range"), 1)
    return ListNode(form, (size(source),), np.arange, Kind.INTEGER, source.length)


def contains(source: ListNode, number: Term) -> ArrayNode:
    """Return the condition that a list holds a number."""
    form, operands = (SUM, " in ", SUM), (number, source)
    return ArrayNode("in", form, operands, np.isin, (), Kind.TRUTH, level=COMPARISON, logical=True)


def column(rows: ArrayNode, at: int, name: str, kind: Kind, length: Length) -> ListNode:
    """Return the member `at` of each row in a list of rows. `name` is the loop's variable."""
    form = ("[", name, f"[{at}] for ", name, " in ", SUM, "]")
    return ListNode(form, (rows,), operator.itemgetter((..., at)), kind, length, op=LOOP)
