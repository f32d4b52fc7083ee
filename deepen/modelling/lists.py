"""A variable of the type `lists`, and the functions that Deepen adds for lists."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from deepen.modelling import varying_functions  # noqa: F401  (it gives the lists NumPy's functions)
from deepen.modelling.expression import Expression
from deepen.modelling.lengths import Length
from deepen.modelling.list_nodes import ListNode, end_to_end
from deepen.modelling.loops import reduced, separated
from deepen.modelling.nodes import ATOM, LOGIC, VARYING, ArrayNode, Builtin, Kind, Term
from deepen.modelling.operands import ListValued
from deepen.modelling.operations import call_form, truth
from deepen.modelling.recurrences import accumulated
from deepen.modelling.rows import rows_of
from deepen.modelling.symbols import ListsVariable
from deepen.modelling.varying import VaryingArray, as_array, as_vector, for_each


class Lists(Sequence[VaryingArray]):
    """The lists that `Model.lists` returns. Each of them is an array whose length varies."""

    def __init__(self, variable: ListsVariable) -> None:
        self.variable, entries = variable, variable.declaration.entries
        count, sizes = entries["size"], np.arange(len(variable.items) + 1)
        if count == 1 and not entries.get("optional"):  # the only list holds all items
            sizes = sizes[-1:]
        self._lists: list[VaryingArray] = []
        for index in range(count):
            compute = functools.partial(_items_of, index, variable.items.start)
            length = Length(Counter([(variable.identity, index)]), sizes)
            node = ListNode((ATOM, f"[{index}]"), (variable,), compute, Kind.INTEGER, length)
            self._lists.append(VaryingArray(node.member))

    def __len__(self) -> int:
        return len(self._lists)

    def __iter__(self) -> Iterator[VaryingArray]:
        return iter(self._lists)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, Expression | ListValued | tuple):
            raise TypeError(
                "a list is picked by a plain integer, as in routes[0][-1]. To pick by a variable, "
                "stack one number for each list, as in np.stack([r.size for r in routes])[k]"
            )
        return self._lists[index]

    def __contains__(self, value: object) -> bool:
        if not isinstance(value, VaryingArray):
            raise TypeError("for `c in routes` write deepen.list_of(routes, c) >= 0")
        return any(value is each for each in self._lists)

    def fix(self, value: Any) -> None:
        """Raise TypeError, which says how to hold items in place with constraints."""
        self._lists[0].fix(value)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        raise TypeError(
            "these lists differ in length, so they are no array. Take one at a time, as in "
            "sum(d[r].sum() for r in routes)"
        )

    def __repr__(self) -> str:
        name, items = self.variable.name, self.variable.items
        return f"<Lists {name!r}: {len(self):,} of the items {items[0]} to {items[-1]}>"


def _items_of(index: int, first: int, places: Any) -> Any:
    """Return one list's items in order, from the value of a `ListsVariable`."""
    own = np.flatnonzero(places[0] == index)
    return first + own[np.argsort(places[1, own])]


def lists_entries(size: Any, items: Any, optional: Any) -> dict[str, Any]:
    """Return the keys that declare lists in a document, after checking a user's arguments."""
    if not _is_count(size):
        raise ValueError(f"size is the number of lists, an integer from 1 up, not {size!r:.60}")
    items = range(items) if _is_count(items) else items
    if not isinstance(items, range) or items.step != 1 or not items:
        raise ValueError(
            f"items is a count from 1 up, or a range with the step 1 such as range(1, 21), not "
            f"{items!r:.60}. Number other items, and keep their data in parameters"
        )
    if not isinstance(optional, bool | np.bool_):
        raise TypeError(
            "optional is True or False for all items. To require some of them, add "
            "deepen.list_of(routes, required) >= 0"
        )
    entries = {"type": "lists", "size": int(size), "lower": items[0], "upper": items[-1]}
    return entries | ({"optional": True} if optional else {})


def _is_count(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool) and bool(value > 0)


def list_rows(condition: VaryingArray) -> list[Expression]:
    """Return one constraint for each comparison in a condition on all members of an array."""
    if condition.member.kind is not Kind.TRUTH and not condition.member.logical:
        raise TypeError("a constraint must compare something, as in m.add(load[r] <= 1)")
    rows = rows_of([truth(condition.member)])
    return [Expression(reduced("all", row, condition.source)) for row in rows]


def defined_lists(value: Any) -> tuple[Any, ArrayNode] | None:
    """Return what `Model.define` gives back for arrays whose length varies, and their node.

    Return None if the value is neither such an array nor a sequence that holds one.
    """
    if isinstance(value, VaryingArray):
        return value, value.node
    if not isinstance(value, list | tuple | Lists):
        return None
    if not any(isinstance(each, VaryingArray) for each in value):
        return None
    nodes = tuple(as_vector(each).node for each in value)
    form = ("[", *separated([(LOGIC,)] * len(nodes)), "]")
    return tuple(value), ArrayNode("lists", form, nodes, end_to_end, VARYING, Kind.REAL)


def accumulate(function: Callable[..., Any], *arrays: Any, initial: Any = None) -> Any:
    """Return the running results of a function over arrays, as `itertools.accumulate` does.

    The result's length varies if that of the arrays does.

    Args:
        function: A function of the running value and one member of each array, which returns the
            next running value. It receives expressions, so write np.maximum and np.where in place
            of `max` and `if`.
        *arrays: One or more vectors that are always equally long.
        initial: The first running value, which makes the result one member longer. By default the
            first member is taken, which needs a single array. If it is a tuple, the function
            receives and returns a tuple, and the result is a tuple of arrays.
    """
    if not callable(function) or not arrays:
        raise TypeError(
            "give the function first and then the arrays, as in "
            "deepen.accumulate(lambda total, each: total + each, demand[r])"
        )
    nodes = accumulated(function, [as_vector(each).node for each in arrays], initial)
    is_fixed = not any(isinstance(each, VaryingArray) for each in arrays)
    results = [Expression(as_array(n)) if is_fixed else VaryingArray(n.member) for n in nodes]
    return tuple(results) if isinstance(initial, tuple | list) else results[0]


def list_of(lists: Lists, item: Any) -> Any:
    """Return the index of the list that holds an item, or -1 if no list does.

    Args:
        lists: What `Model.lists` returned.
        item: A number or an expression. For an array of them, the result is an array.
    """
    return _located("list_of", 0, lists, item)


def place_of(lists: Lists, item: Any) -> Any:
    """Return an item's position in the list that holds it, counted from 0, or -1 if no list does.

    Args:
        lists: What `Model.lists` returned.
        item: A number or an expression. For an array of them, the result is an array.
    """
    return _located("place_of", 1, lists, item)


def _located(name: str, row: int, lists: Lists, items: Any) -> Any:
    """Return a call of `list_of` or `place_of`, which read this row of the variable's value."""
    if not isinstance(lists, Lists):
        raise TypeError(
            f"{name} takes all the lists that m.lists returned, as in deepen.{name}(routes, 5). "
            "For one list write (r == 5).any()"
        )
    form = call_form(Builtin(name), 2)
    compute = functools.partial(_look_up, row, lists.variable.items)

    def node(item: Term) -> ArrayNode:
        return ArrayNode(name, form, (lists.variable, item), compute, (), Kind.INTEGER)

    return for_each(node, items)


def _look_up(row: int, items: range, places: Any, item: Any) -> Any:
    if item % 1 == 0 and int(item) in items:
        return places[row, int(item) - items.start]
    return np.nan if np.isnan(item) else -1
