"""Evaluates the `for` clauses of loops. A loop over a list of constant length is unrolled."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

from problems.errors import ProblemError
from problems.expressions.terms import Builder, Scalar, Term
from problems.formats.language.batch import Batch
from problems.formats.language.lists import Filtered, Unsized, Value, is_list
from problems.formats.language.parser import Clause, Syntax, placed
from problems.formats.language.varying import Nested, Spliced, Varying, VaryingLists

Visit = Callable[[Scalar], None]
# Is given the remaining clauses, the list of varying length that the first of them runs over, and
# the condition from the clauses before.
VisitUnsized = Callable[[Sequence[Clause], Unsized, Scalar], None]


class Trees(Protocol):
    """The parts of the evaluator that a loop needs."""

    builder: Builder
    lists: VaryingLists
    batch: Batch

    def value(self, tree: Syntax) -> Value: ...

    def condition(self, tree: Syntax) -> Scalar: ...

    def fully_defined_value(self, tree: Syntax) -> Value: ...


class Comprehensions:
    """The loops that are being evaluated, and the names that they have bound."""

    def __init__(self, trees: Trees) -> None:
        self._trees, self._builder, self._lists = trees, trees.builder, trees.lists
        self.locals: dict[str, Value] = {}
        # The current subscript of each loop that is being unrolled, or None if it has none.
        self.turn: list[int | None] = []
        self._repeats = 1  # how often the enclosing loops are expected to reach this point

    @contextmanager
    def scope(self, names: dict[str, Value]) -> Iterator[None]:
        """Make a copy of `names` the names that loops have bound, for the `with` block."""
        saved = self.locals, self._repeats
        self.locals = dict(names)
        try:
            yield
        finally:
            self.locals, self._repeats = saved

    def loop(
        self,
        clauses: Sequence[Clause],
        source: Value,
        visits: tuple[Visit, VisitUnsized],
        outer: Scalar = 1,
        numbered: bool = True,
    ) -> None:
        """Call the first of `visits` once for each iteration of a loop, with its names bound.

        It receives the condition on variables under which the iteration counts. `source` is the
        value that the first clause runs over, and `outer` is the condition from enclosing clauses.
        A clause over a list whose length varies is not unrolled, but given to the second of
        `visits`. Without `numbered`, the first clause adds no subscript to `turn`.
        """
        builder, clause, inner = self._builder, clauses[0], clauses[1:]
        if isinstance(source, Unsized):
            return visits[1](clauses, source, outer)
        members, repeats = self._members(clause, source), self._repeats
        self.turn.append(None)
        try:
            with self.scope(self.locals):
                for place, member in enumerate(members):
                    self._repeats = repeats * (len(members) - place)
                    condition = outer
                    if isinstance(source, Filtered):
                        condition, member = builder.both(outer, member[0]), member[1]
                    self.bind(clause.target, member)
                    if numbered:
                        self.turn[-1] = member if isinstance(member, int) else place
                    if clause.test is not None:
                        with builder.branch(condition):
                            condition = builder.both(condition, self._trees.condition(clause.test))
                        if condition == 0:
                            continue
                    if inner:
                        with builder.branch(condition):
                            following = self._trees.fully_defined_value(inner[0].source)
                            self.loop(inner, following, visits, condition)
                    elif isinstance(condition, Term):
                        with builder.branch(condition):
                            visits[0](condition)
                    else:
                        visits[0](condition)
                    if not place & 1023:
                        builder.spend(0)
        finally:
            self.turn.pop()

    def _members(self, clause: Clause, source: Value) -> Sequence[Value]:
        """Return the members that a clause runs over, and count the work of unrolling it."""
        try:
            members = (
                source.members if isinstance(source, Filtered) else self._lists.members(source)
            )
            work = len(members) * clause.cost
            # The length of a row such as `neighbours[i]` says nothing about the next row's.
            shared = clause.source.kind == "name" and clause.source.data not in self.locals
            regular = shared or isinstance(source, range)
            self._builder.spend(work + 8, work * (self._repeats - 1) if regular else 0)
        except ProblemError as error:
            raise placed(error, clause.source) from None
        return members

    def bind(self, target: Syntax, value: Value) -> None:
        """Give the name `target`, or each name of a list of them, its value."""
        if target.kind == "name":
            self.locals[target.data] = value
            return
        if target.kind != "list":
            raise ProblemError("a loop needs a name after 'for'", position=target.position)
        members = self._lists.members(value) if is_list(value) else [value]
        if len(members) != len(target.parts) or not is_list(value):
            raise ProblemError(
                f"{len(target.parts)} names cannot take {len(members)} values",
                position=target.position,
                hint="Loop over zip(a, b), enumerate(a) or a list of such rows.",
            )
        self._builder.spend(len(members))
        for part, member in zip(target.parts, members, strict=True):
            self.bind(part, member)

    def value(self, tree: Syntax, reduction: str = "") -> Value:
        """Return the members of a loop.

        `reduction` names the function that at once reduces them to one number, if there is one.
        For "sum", any list of the same sum may be returned.
        """
        batch, source = self._trees.batch, self._trees.fully_defined_value(tree.data[0].source)
        if batch.suits(tree, source):
            with batch.attempt(tree):
                return batch.members(tree, source, reduction == "sum")
        values = self._collected(tree.parts[0], tree.data, source)
        return values if reduction else self._checked(values)

    def _checked(self, values: Value) -> Value:
        """Return the same members, after computing one of each part whose length varies."""
        if isinstance(values, Spliced):
            return Spliced([(test, self._checked(part)) for test, part in values.parts])
        if isinstance(values, Nested):
            outer = values.outer
            inner = Varying(outer.extent, lambda at: self._checked(values.inner(outer.member(at))))
            return Nested(outer, values.inner, self._lists.checked(inner)[0].defined)
        return self._lists.checked(values)[0] if isinstance(values, Varying) else values

    def _collected(self, member: Syntax, clauses: Sequence[Clause], source: Value) -> Value:
        """Return the values of `member` in all iterations of these clauses."""
        members: list[Value] = []
        conditions: list[Scalar] = []
        unsized: set[int] = set()  # the indices in `members` of whole lists, whose length varies

        def visit(condition: Scalar) -> None:
            conditions.append(condition)
            members.append(self._trees.value(member))

        def visit_unsized(rest: Sequence[Clause], values: Unsized, condition: Scalar) -> None:
            unsized.add(len(members))
            conditions.append(condition)
            members.append(self._mapped(member, rest, values))

        self.loop(clauses, source, (visit, visit_unsized))
        is_filtered = any(isinstance(condition, Term) for condition in conditions)
        if not unsized:
            return Filtered(list(zip(conditions, members, strict=True))) if is_filtered else members
        if len(members) == 1 and not is_filtered:
            return members[0]
        parts = (part if index in unsized else [part] for index, part in enumerate(members))
        tests = (test if isinstance(test, Term) else 1 for test in conditions)
        return Spliced(list(zip(tests, parts, strict=True)))

    def _mapped(self, member: Syntax, clauses: Sequence[Clause], source: Value) -> Value:
        """Return what `_collected` does, for a source whose length varies. It is computed later."""
        names = dict(self.locals)

        def over(values: Value) -> Value:
            with self.scope(names):
                return self._collected(member, clauses, values)

        if isinstance(source, Spliced):
            return Spliced([(condition, over(part)) for condition, part in source.parts])
        if isinstance(source, Nested):
            return Nested(source.outer, lambda each: over(source.inner(each)))
        if len(clauses) > 1 or clauses[0].test:
            return Nested(source, lambda each: over([each]))
        return Varying(source.extent, lambda position: over([source.member(position)])[0])
