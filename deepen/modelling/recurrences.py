"""Makes the nodes for `accumulate`, whose function is called with placeholders."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from deepen.modelling.expression import Expression
from deepen.modelling.lengths import Length, total_length
from deepen.modelling.list_nodes import ListNode, Placeholder, column
from deepen.modelling.loops import Body, separated, zipped
from deepen.modelling.nodes import (
    LOGIC,
    LOOP,
    ArrayNode,
    Builtin,
    Form,
    Kind,
    Term,
    common_kind,
    kind_of,
    shape_of,
)
from deepen.modelling.operands import ListValued, dense_term


def accumulated(
    function: Callable[..., Any], sources: Sequence[ListNode], initial: Any
) -> list[ListNode]:
    """Return the running results of a function, as one list for each number in its state."""
    if initial is None and len(sources) > 1:
        raise TypeError("with several arrays, accumulate needs a first value, such as initial=0")
    for source in sources[1:]:
        sources[0].length.check_equal(source.length)
    is_tuple = isinstance(initial, tuple | list)
    firsts = [] if initial is None else _numbers(initial, len(initial) if is_tuple else None)
    members = [Placeholder(source.kind) for source in sources]
    states, results = _traced(function, firsts or sources, members, is_tuple)
    body = Body(results, [*states, *members])
    state, member = body.name(0), body.name(1)
    names = [*_parts(state, len(states), is_tuple), *_parts(member, len(members), len(members) > 1)]
    step = _tupled(body.forms(names), is_tuple)
    start = (", initial=", *_tupled([(LOGIC,)] * len(firsts), is_tuple)) if firsts else ()
    arguments = (*zipped(len(sources)), ", lambda ", state, ", ", member, ": ", *step, *start)
    form, operands = (
        (Builtin("accumulate"), "(", *arguments, ")"),
        (*sources, *body.operands, *firsts),
    )
    compute = functools.partial(_running, body.function(), len(sources), len(body.operands))
    length = total_length([sources[0].length, Length.fixed(int(bool(firsts)))])
    if not is_tuple:
        return [ListNode(form, operands, compute, states[0].kind, length, op=LOOP)]
    rows = ArrayNode(LOOP, form, operands, compute, (-1, len(states)), Kind.REAL)
    return [column(rows, at, state, each.kind, length) for at, each in enumerate(states)]


def _traced(
    function: Callable[..., Any],
    firsts: Sequence[Term],
    members: Sequence[Placeholder],
    is_tuple: bool,
) -> tuple[list[Placeholder], list[Term]]:
    """Return placeholders for the state, and the terms that the function computes from them.

    If the function returns a wider type than it was given, it is called again with that type.
    """
    states = [Placeholder(kind_of(first)) for first in firsts]
    while True:
        running = tuple(map(Expression, states))
        returned = function(running if is_tuple else running[0], *map(Expression, members))
        results = _numbers(returned, len(states) if is_tuple else None)
        kinds = [common_kind(pair) for pair in zip(states, results, strict=True)]
        if kinds == [state.kind for state in states]:
            return states, results
        states = [Placeholder(kind) for kind in kinds]


def _numbers(state: Any, count: int | None) -> list[Term]:
    """Return the terms of a state, which is a tuple of `count` numbers, or one number for None."""
    parts = list(state) if count and isinstance(state, tuple | list) else [state]
    if len(parts) == (count or 1) and not any(
        p is None or isinstance(p, ListValued) for p in parts
    ):
        terms = list(map(dense_term, parts))
        if not any(map(shape_of, terms)):
            return terms
    raise TypeError(
        "the running value of accumulate is one number or a tuple of numbers, and the function "
        "must return as many as initial= has. For two numbers write initial=(0, 0)"
    )


def _parts(name: str, count: int, is_tuple: bool) -> list[Form]:
    """Return the text for each number in an argument of the lambda."""
    return [(name, f"[{at}]") for at in range(count)] if is_tuple else [(name,)]


def _tupled(forms: Sequence[Form], is_tuple: bool) -> Form:
    return ("[", *separated(forms), "]") if is_tuple else forms[0]


def _running(step: Callable[..., list[Any]], lists: int, shared: int, *operands: Any) -> Any:
    """Return the state after each turn.

    The operands are `lists` lists, `shared` values for each call of `step`, and any first state.
    """
    same, first = operands[lists : lists + shared], operands[lists + shared :]
    states: list[Any] = [first] if first else []
    for turn in zip(*operands[:lists], strict=True):
        states.append(step(*same, *states[-1], *turn) if states else turn)
    return np.array(states, float)
