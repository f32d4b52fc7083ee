"""The constraints on tasks that share a machine or a resource."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from deepen.modelling.alignment import in_order_of, labels_in
from deepen.modelling.expression import Expression
from deepen.modelling.nodes import (
    LOGIC,
    ArrayNode,
    Builtin,
    Kind,
    Term,
    as_node,
    dense,
    is_labelled,
    shape_of,
    value_of,
    varies,
)
from deepen.modelling.operands import ListValued, dense_term, operand
from deepen.modelling.operations import call_form


def no_overlap(starts: Any, lengths: Any, setup: Any = None) -> Expression:
    """Return the condition that no two tasks run at once, for `Model.add`.

    A task runs from its start up to, but not at, its start plus its length. A task of length 0 is
    left out. Each argument may be an expression or data.

    Args:
        starts: The time at which each task starts.
        lengths: Each task's length, or one length for all.
        setup: The least time between two tasks that follow each other. It is one number, or a table
            with a row for the earlier task and a column for the later one.
    """
    tasks = _Tasks(starts)
    operands = [tasks.starts, tasks.matched(lengths, "lengths")]
    form = call_form(Builtin("no_overlap"), 2)
    if setup is not None:
        operands.append(times := tasks.matched(setup, "setup", axes=2))
        if not varies(times) and not (np.isfinite(own := value_of(times)) & (own >= 0)).all():
            raise ValueError("a set-up time is a finite number from 0 up")
        form = (*form[:-1], ", setup=", LOGIC, ")")
    node = ArrayNode("no_overlap", form, tuple(operands), _apart, (), Kind.TRUTH, logical=True)
    return Expression(node)


def cumulative(starts: Any, lengths: Any, uses: Any, capacity: Any) -> Expression:
    """Return the condition that the running tasks never use more than a capacity, for `Model.add`.

    A task runs from its start up to, but not at, its start plus its length. A task of length 0 uses
    nothing. Each argument may be an expression or data.

    Args:
        starts: The time at which each task starts.
        lengths: Each task's length, or one length for all.
        uses: How much each task uses while it runs, or one amount for all.
        capacity: The most that may be in use at any time.
    """
    tasks, room = _Tasks(starts), dense_term(capacity)
    if shape_of(room):
        raise ValueError(
            "the capacity is one number. For a capacity that falls at times, add a task with a "
            "fixed start that uses it"
        )
    operands = tasks.starts, tasks.matched(lengths, "lengths"), tasks.matched(uses, "uses"), room
    form = call_form(Builtin("cumulative"), 4)
    return Expression(ArrayNode("cumulative", form, operands, _fits, (), Kind.TRUTH, logical=True))


class _Tasks:
    """The starts of some tasks, with which the other arguments of a constraint must agree."""

    def __init__(self, starts: Any) -> None:
        given = operand(_of_fixed_length(starts))
        self.starts = as_node(dense(given.term))
        self._labels = labels_in(given) if is_labelled(given.term) else ()
        if len(self.starts.shape) != 1:
            raise ValueError(
                f"the starts have the shape {self.starts.shape}. Give a vector with one start for "
                "each task, such as start[:, 0] or start.ravel()"
            )

    def matched(self, value: Any, what: str, axes: int = 1) -> Term:
        """Return one number, or an array each of whose `axes` axes runs over the tasks."""
        term = dense(in_order_of(self._labels * axes, _of_fixed_length(value)).term)
        if shape_of(term) not in ((), self.starts.shape * axes):
            raise ValueError(
                f"{what} has the shape {shape_of(term)}, and there are {self.starts.shape[0]} "
                f"tasks. Give one number, or an array of the shape {self.starts.shape * axes}"
            )
        for axis in term.axes if isinstance(term, ArrayNode) else ():
            self.starts.axes[0].pair_with(axis)  # so that labels in conflicting orders are noticed
        return term


def _of_fixed_length(value: Any) -> Any:
    """Return the value, or raise TypeError if it is an array whose length varies."""
    if isinstance(value, ListValued):
        raise TypeError(
            "the tasks cannot be those of a list whose length varies. List every task, and give it "
            "the length 0 where it is absent, as in lengths * (deepen.list_of(lists, tasks) == k)"
        )
    return value


def _apart(starts: Any, lengths: Any, setup: Any = 0.0) -> Any:
    """Return whether each task starts after the end of the one before, and after its set-up."""
    if not all(np.isfinite(each).all() for each in (starts, lengths, setup)):
        return math.nan
    present = np.flatnonzero(np.broadcast_to(lengths, starts.shape) > 0)
    order = present[np.argsort(starts[present])]
    gaps = np.broadcast_to(setup, starts.shape * 2)[order[:-1], order[1:]]
    return ((starts + lengths)[order[:-1]] + np.maximum(gaps, 0) <= starts[order[1:]]).all()


def _fits(starts: Any, lengths: Any, uses: Any, capacity: Any) -> Any:
    """Return whether the load is within the capacity at each time at which it changes."""
    if np.isnan(capacity) or not all(np.isfinite(each).all() for each in (starts, lengths, uses)):
        return math.nan
    ends = starts + lengths
    loads = (np.sum(uses * ((starts <= at) & (at < ends))) for at in np.union1d(starts, ends))
    return max(loads, default=0) <= capacity
