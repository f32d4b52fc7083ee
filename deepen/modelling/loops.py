"""Turns an expression of placeholders into a loop over lists.

The loop is one node. Its text holds the text of every part that depends on a placeholder. The other
parts, and the lists, are its operands. So no placeholder is left for the writer to see.
"""

from __future__ import annotations

import copy
import functools
import math
import string
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from deepen.modelling.list_nodes import ListNode, Placeholder
from deepen.modelling.nodes import (
    EVERY,
    LOGIC,
    LOOP,
    SUM,
    ArrayNode,
    Builtin,
    Form,
    Kind,
    LoopName,
    Term,
    choices_of,
    expanded,
    in_order,
    numeric_kind,
)
from deepen.modelling.operations import call_form

_LONGEST_BODY = 200_000  # pieces of text; a part is written again for each of its uses


def placeholders_in(member: Term) -> list[Placeholder]:
    """Return the placeholders in a term that stand for the members of lists."""
    return [node for node in in_order([member]) if isinstance(node, Placeholder) and node.source]


def _dependents(roots: Sequence[Term], placeholders: Collection[ArrayNode]) -> list[ArrayNode]:
    """Return the nodes that are computed from these placeholders, each after its operands."""
    known, found = set(map(id, placeholders)), []
    for node in in_order(roots):
        if not known.isdisjoint(map(id, node.operands)):
            known.add(id(node))
            found.append(node)
    return found


def substituted(member: ArrayNode, replace: Callable[[ListNode], ArrayNode]) -> ArrayNode:
    """Return the term with `replace(source)` in place of the placeholder of each source list."""
    own = placeholders_in(member)
    new = {id(each): replace(each.source) for each in own if each.source}
    for node in _dependents([member], own):
        twin = new[id(node)] = copy.copy(node)
        twin.operands = tuple(new.get(id(each), each) for each in node.operands)
    return new[id(member)]


class Body:
    """The terms `results`, which a loop computes from its `placeholders` in each turn."""

    def __init__(self, results: Sequence[Term], placeholders: Sequence[ArrayNode]) -> None:
        if any(map(choices_of, results)):
            raise TypeError("a choice is a name, not a number. Compare it with == or !=")
        self._results, self._placeholders = results, placeholders
        self._nodes = _dependents(results, placeholders)
        inner = (p for node in self._nodes for p in node.form if isinstance(p, LoopName))
        self._depth = 1 + max((name.depth for name in inner), default=0)
        self.operands: list[Term] = []  # in the order in which `forms` has written them

    def name(self, number: int) -> LoopName:
        """Return a name for a variable of this loop, which no loop inside it uses."""
        rounds, letter = divmod(number, len(string.ascii_lowercase))
        suffix = str(self._depth) if self._depth > 1 else ""
        name = LoopName(f"_{string.ascii_lowercase[letter] * (rounds + 1)}{suffix}")
        name.depth = self._depth
        return name

    def forms(self, names: Sequence[Form]) -> list[Form]:
        """Return each result's template, given each placeholder's text. Call this only once."""
        texts = dict(zip(map(id, self._placeholders), names, strict=True))
        inside = set(map(id, self._nodes))
        return [self._form(result, texts, inside) for result in self._results]

    def _form(self, result: Term, texts: Mapping[int, Form], inside: Collection[int]) -> Form:
        form: list[str | int] = []
        waiting: list[Any] = [(result, LOGIC)]
        while waiting:
            if len(form) > _LONGEST_BODY:
                raise ValueError(
                    "this function is too long to write out, because it uses its intermediate "
                    "results many times. Compute what it needs beforehand, and pass that as arrays"
                )
            if isinstance(piece := waiting.pop(), str):
                form.append(piece)
                continue
            term, least = piece
            if id(term) in texts:
                form += texts[id(term)]
            elif id(term) not in inside:
                form.append(least)
                self.operands.append(term)
            else:
                waiting += reversed(expanded(term, least))
        return tuple(form)

    def function(self) -> Callable[..., list[Any]]:
        """Return a function from the values of `operands` and the placeholders to the results."""
        terms = [*self.operands, *self._placeholders, *self._nodes]
        slots = {id(term): slot for slot, term in enumerate(terms)}
        steps = [
            (n.compute, n.shape, [slots[id(each)] for each in n.operands]) for n in self._nodes
        ]
        return functools.partial(_run, steps, [slots[id(result)] for result in self._results])


def _run(steps: Sequence[Any], results: Sequence[int], *given: Any) -> list[Any]:
    values = list(given)
    for compute, shape, slots in steps:
        values.append(np.array(compute(*(values[slot] for slot in slots)), float).reshape(shape))
    return [values[slot] for slot in results]


def separated(forms: Sequence[Form]) -> Form:
    """Return the templates one after another, with commas between them."""
    return tuple(piece for form in forms for piece in (", ", *form))[1:]


def zipped(count: int) -> Form:
    """Return the template for what a loop over `count` lists at once runs over."""
    return call_form(Builtin("zip"), count) if count > 1 else (SUM,)


def _generator(
    member: ArrayNode, source: ListNode
) -> tuple[Form, tuple[Term, ...], Callable[..., Any]]:
    """Return the template, the operands and the function for `member for a, b in zip(A, B)`.

    The loop runs over `source` if the member has no placeholder.
    """
    own = placeholders_in(member) or [source.member]
    body = Body([member], own)
    names = [(body.name(number),) for number in range(len(own))]
    form = (*body.forms(names)[0], " for ", *separated(names), " in ", *zipped(len(own)))
    operands = (*body.operands, *(each.source for each in own))
    return form, operands, functools.partial(_members, body.function(), len(body.operands))


def _members(function: Callable[..., list[Any]], count: int, *operands: Any) -> Any:
    """Return a loop's members. The first `count` operands are the same in each turn."""
    turns = zip(*operands[count:], strict=True)
    return np.array([function(*operands[:count], *turn)[0] for turn in turns], float)


def listed(member: ArrayNode) -> ListNode:
    """Return the list of the values that a term takes as its placeholders run over their lists."""
    source = placeholders_in(member)[0].source
    assert source
    if member is source.member:
        return source
    form, operands, compute = _generator(member, source)
    return ListNode(("[", *form, "]"), operands, compute, member.kind, source.length, op=LOOP)


def reduced(name: str, member: ArrayNode, source: ListNode, default: Term = None) -> ArrayNode:
    """Return the sum, prod, min, max, all or any of the values that a term of placeholders takes.

    `source` is a list with one member for each value. `default` is the min or the max of no values,
    which is otherwise undefined.
    """
    form, operands, members = _generator(member, source)
    if default is not None:
        form, operands = ("[", *form, "], default=", SUM), (*operands, default)
    logical = name in ("all", "any")
    kind = Kind.TRUTH if logical else numeric_kind(member)
    compute = functools.partial(_reduce, name, members, default is not None)
    return ArrayNode(
        EVERY if name == "all" else LOOP,
        (Builtin(name), "(", *form, ")"),
        operands,
        compute,
        (),
        member.kind if name in ("min", "max") else kind,
        logical=logical,
    )


def _reduce(name: str, members: Callable[..., Any], has_default: bool, *operands: Any) -> Any:
    values = members(*(operands[:-1] if has_default else operands))
    if not len(values) and name in ("min", "max"):
        return operands[-1] if has_default else math.nan
    return getattr(np, name)(values)
