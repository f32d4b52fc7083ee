"""Turns a constraint on each member of a list, whose length varies, into one row for that list."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from problems.expressions.compounds import NO_EXTREME
from problems.expressions.terms import Builder, Scalar, Term
from problems.formats.language.lists import Value
from problems.formats.language.varying import Nested, Spliced, Varying, VaryingLists
from problems.model import Constraint, ConstraintList


class ListRows:
    """A builder of rows whose value is the largest violation among a list's members.

    For a soft constraint it is the sum of the violations, since each unit of each has its price.
    """

    def __init__(self, builder: Builder, lists: VaryingLists) -> None:
        self._builder, self._lists, self._loops = builder, lists, lists.loops
        self.soft = False  # whether the constraint that is being read may be broken

    def add(self, values: Value, read: Callable[[Value], None]) -> None:
        """Add the rows for a list. `read` adds the rows for a list whose length does not vary.

        Rows of one name become one row.
        """
        builder = self._builder
        for name, excess in self._excesses(values, read).items():
            if not self.soft:  # a list without members meets the constraint
                excess = builder.select(builder.apply("eq", excess, -NO_EXTREME), 0, excess)
            builder.constraints.append(
                Constraint(name, builder.node(builder.guarded(excess)), -inf, 0.0)
            )

    def _excesses(self, values: Value, read: Callable[[Value], None]) -> dict[str, Scalar]:
        """Return, by the name of each row, the amount by which the members violate it."""
        builder, loops = self._builder, self._loops
        if isinstance(values, Varying | Nested):
            outer = values if isinstance(values, Varying) else values.outer
            if self._lists.is_empty(outer):
                return {}
            with loops.running(outer.extent) as loop:
                member, states = outer.member(loop.counter), {}
                inner = values.inner(member) if isinstance(values, Nested) else [member]
                for name, excess in self._excesses(inner, read).items():
                    state = states[name] = loops.state(loop, 0 if self.soft else -NO_EXTREME)
                    loops.update(loop, state, self._joined([state, excess]))
            return {name: loops.result(loop, state) for name, state in states.items()}
        found: dict[str, list[Scalar]] = {}
        if isinstance(values, Spliced):
            for condition, part in values.parts:
                with builder.branch(condition):
                    for name, excess in self._excesses(part, read).items():
                        found.setdefault(name, []).append(excess)
        else:
            outside, builder.constraints = builder.constraints, ConstraintList()
            try:
                read(values)
                rows = builder.constraints.joined()
            finally:
                builder.constraints = outside
            for row in rows:
                found.setdefault(row.name, []).append(self._excess(row))
        return {name: self._joined(excesses) for name, excesses in found.items()}

    def _joined(self, excesses: list[Scalar]) -> Scalar:
        return self._builder.add(excesses) if self.soft else self._builder.reduce("max", excesses)

    def _excess(self, row: Constraint) -> Scalar:
        builder, body = self._builder, Term(row.node)
        gaps = [builder.subtract(row.lower, body)] if row.lower > -inf else []
        gaps += [builder.subtract(body, row.upper)] if row.upper < inf else []
        return builder.reduce("max", [*gaps, 0] if self.soft or not gaps else gaps)
