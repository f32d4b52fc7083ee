"""Reads the arguments of `no_overlap` and `cumulative` into a `Resource` node."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from problems.errors import ProblemError
from problems.expressions.codes import VAR
from problems.expressions.compounds import NO_EXTREME, Resource
from problems.expressions.graph import Node
from problems.expressions.terms import NODE_WORK, Builder, Scalar, Term
from problems.formats.language.arithmetic import Arithmetic
from problems.formats.language.lists import Filtered, Lists, Unsized, Value, is_list, scalar

_OPTIONAL_TASKS = "List every task, and give it the length 0 where it is absent."


class Resources:
    """The two constraints on tasks. Each method returns the amount of the overload."""

    def __init__(self, builder: Builder, lists: Lists, arithmetic: Arithmetic) -> None:
        self._builder, self._lists, self._arithmetic = builder, lists, arithmetic
        self.subject = ""  # the name of the row, or else of the field, that is being read

    def no_overlap(self, starts: Value, lengths: Value, setup: Value = None) -> Scalar:
        if setup is not None and isinstance(starts, Filtered):
            reason = "with setup, the list of tasks cannot have a condition on variables"
            raise ProblemError(reason, hint=_OPTIONAL_TASKS)
        return self._overload(starts, lengths, None, 1, setup)

    def cumulative(self, starts: Value, lengths: Value, uses: Value, capacity: Value) -> Scalar:
        if is_list(capacity):
            hint = "For a capacity that falls at times, add a task with a fixed start that uses it."
            raise ProblemError("the capacity is one number", hint=hint)
        return self._overload(
            starts, lengths, uses, NO_EXTREME if capacity == math.inf else capacity
        )

    def _overload(
        self, starts: Value, lengths: Value, uses: Value, capacity: Scalar, setup: Value = None
    ) -> Scalar:
        builder = self._builder
        if not is_list(starts):
            raise ProblemError("the starts are a list", hint="Give one start for each task.")
        conditions, times = self._members(starts)
        spans = self._for_each_task(lengths, conditions, "lengths")
        spans = [
            builder.select(test, span, 0) for test, span in zip(conditions, spans, strict=True)
        ]
        amounts = self._for_each_task(1 if uses is None else uses, conditions, "uses")
        names = tuple(map(self._task_name, range(len(times)), times))
        times, amounts = (
            self._where_present(times, conditions),
            self._where_present(amounts, conditions),
        )
        table, setups = self._setups(setup, len(times))
        operands = [*times, *spans, *amounts, capacity, *setups]
        builder.spend(NODE_WORK * len(operands))
        if any(not isinstance(each, Term) and math.isinf(each) for each in operands):
            hint = "Use a large finite number."
            raise ProblemError("a start, a length or a use cannot be infinite", hint=hint)
        resource = Resource(self.subject, names, uses is None, table)
        return Term(builder.graph.add(Node("call", tuple(map(builder.node, operands)), resource)))

    def _where_present(self, numbers: list[Scalar], conditions: list[Scalar]) -> list[Scalar]:
        """Return the tasks' numbers, so that those of an absent task need not be defined."""
        builder = self._builder
        return [
            builder.select(test, number, 0) if builder.is_partial(number) else number
            for test, number in zip(conditions, numbers, strict=True)
        ]

    def _members(self, values: Value) -> tuple[list[Scalar], list[Scalar]]:
        """Return the condition under which each member of a list is present, and the members."""
        if isinstance(values, Unsized):
            hint = f"{_OPTIONAL_TASKS} list_of(lists, item) == k says whether list k holds an item."
            raise ProblemError("the tasks cannot be those of a list whose length varies", hint=hint)
        if isinstance(values, Filtered):
            return [test for test, _ in values.members], [scalar(v) for _, v in values.members]
        members = list(map(scalar, self._lists.members(values)))
        return [1] * len(members), members

    def _for_each_task(
        self, values: Value, conditions: Sequence[Scalar], what: str
    ) -> list[Scalar]:
        """Return one number for each task, from a list or from one number for all of them."""
        if not is_list(values):
            return [scalar(values)] * len(conditions)
        own, members = self._members(values)
        if len(members) != len(conditions):
            reason = f"{len(members):,} {what} are given for {len(conditions):,} starts"
            raise ProblemError(reason, hint="Give one for each task, or one number for all.")
        if own != conditions:
            reason = f"the starts and the {what} are listed under different conditions"
            raise ProblemError(reason, hint=_OPTIONAL_TASKS)
        return members

    def _setups(self, setup: Value, tasks: int) -> tuple[int | None, list[Scalar]]:
        """Return the graph's table of constant set-up times, or else the times as operands."""
        if setup is None or not tasks:
            return None, []
        times = self._arithmetic.array(setup)
        if times.shape not in ((), (tasks, tasks)):
            raise ProblemError(
                f"setup has the shape {times.shape}, and there are {tasks:,} tasks",
                hint="Give a row and a column for each task, in the order of the starts.",
            )
        self._builder.spend(tasks * tasks)
        times = times.rearranged(lambda members: np.broadcast_to(members, (tasks, tasks)))
        if times.nodes is not None:
            return None, times.scalars()
        if not (np.isfinite(times.numbers) & (times.numbers >= 0)).all():
            hint = "To forbid one task after another, give a time that is longer than any schedule."
            raise ProblemError("a set-up time is a finite number from 0 up", hint=hint)
        return self._builder.graph.table(times.numbers.ravel().tolist()), []

    def _task_name(self, index: int, start: Scalar) -> str:
        """Return the name of the variable that is a task's start, or else "task" and its index."""
        nodes, variables = self._builder.graph.nodes, self._builder.variables
        is_variable = (
            isinstance(start, Term) and start.weight == 1 and nodes.code[start.node] == VAR
        )
        if isinstance(start, Term) and is_variable and start.node < len(variables):
            return variables.names[start.node]
        return f"task {index}"
