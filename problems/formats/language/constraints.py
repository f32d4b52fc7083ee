"""Turns a constraint's syntax tree into named rows.

A comparison or a range gives one row. A family, which is a constraint with a loop, gives many.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial

import numpy as np

from problems.errors import ProblemError
from problems.expressions.conditions import RowBuilder
from problems.expressions.terms import Scalar, Term
from problems.formats.language.array_rows import ArrayRows
from problems.formats.language.batch import Turns
from problems.formats.language.evaluator import Evaluator, scalars
from problems.formats.language.list_rows import ListRows
from problems.formats.language.lists import Unsized, Value, scalar
from problems.formats.language.parser import COMPARISONS, Clause, Syntax, placed
from problems.formats.language.source_map import SourceMap
from problems.model import Constraints, Subscripted


class ConstraintReader:
    """A reader that adds the rows of constraints to the evaluator's builder."""

    def __init__(self, evaluator: Evaluator, source_map: SourceMap | None = None) -> None:
        self._evaluator, self._source_map = evaluator, source_map
        self._builder = evaluator.builder
        self._rows = RowBuilder(evaluator.builder)
        self._array_rows = ArrayRows(evaluator.arrays, evaluator.array_functions, self._rows)
        self._list_rows = ListRows(evaluator.builder, evaluator.lists)

    def read(self, name: str, tree: Syntax, soft: bool = False) -> None:
        """Add the rows of one constraint, with names that start with `name`.

        A `soft` constraint may be broken, so it must not restrict the variables in any other way.
        """
        self._rows.subject, self._array_rows.soft, self._list_rows.soft = name, soft, soft
        self._read(name, tree)

    def _read(self, name: str, tree: Syntax) -> None:
        try:
            self._dispatch(name, tree)
        except ProblemError as error:
            raise placed(error, tree) from None

    def _dispatch(self, name: str, tree: Syntax) -> None:
        function = self._evaluator.builtin_name(tree.parts[0]) if tree.kind == "call" else None
        only = tree.parts[1] if function and len(tree.parts) == 2 else None
        if function == "all" and only and only.kind in ("loop", "list", "compare"):
            self._read(name, only)
        elif function == "alldiff" and only:
            self._array_rows.all_different(name, self._evaluator.value(only))
        elif function in ("no_overlap", "cumulative"):
            self._rows.between(name, -np.inf, self._evaluator.calls.overload(tree, name), 0)
        elif tree.kind == "loop":
            self._family(name, tree)
        elif tree.kind in ("and", "list"):
            for index, part in enumerate(tree.parts):
                self._read(f"{name}.{index + 1}", part)
        elif tree.kind == "if":
            self._cases(name, tree)
        elif tree.kind == "compare" and all(symbol in COMPARISONS for symbol in tree.data):
            self._chain(name, tree)
        else:
            logical = tree.kind in ("or", "not", "compare") or function in ("all", "any")
            for member, (condition,) in self._array_rows.members(
                name, [self._evaluator.value(tree)]
            ):
                if not (logical or self._rows.is_condition(scalar(condition))):
                    raise ProblemError(
                        "a constraint must compare something",
                        hint="Add <=, >= or ==, as in 'x + y <= 0'.",
                    )
                self._rows.hold(member, condition)

    def _family(self, name: str, tree: Syntax) -> None:
        """Add the rows for all iterations of a loop, in one batch if possible."""
        batch, source = (
            self._evaluator.batch,
            self._evaluator.fully_defined_value(tree.data[0].source),
        )
        if batch.suits(tree, source):
            with batch.attempt(tree):
                first = batch.columns.repeated(source, 1)
                turns, _, subscripts = batch.turns(tree.data, Turns(1, {}), first, labelled=True)
                names = Subscripted(name, np.column_stack(subscripts))
                source_map, row = self._source_map, self._builder.constraints.count
                record = partial(source_map.compare_family, row) if source_map else None
                rows = Constraints(names, *batch.rows(tree.parts[0], turns, record))
                self._builder.constraints.extend(rows)
                return
        loops = self._evaluator.comprehensions
        outer = len(loops.turn)

        def member(condition: Scalar) -> None:
            subscripts = [str(each) for each in loops.turn[outer:] if each is not None]
            self._read(f"{name}[{','.join(subscripts)}]" if subscripts else name, tree.parts[0])

        def over_list(clauses: Sequence[Clause], values: Unsized, condition: Scalar) -> None:
            def over(members: Value) -> None:
                loops.loop(clauses, members, (member, over_list), numbered=False)

            # Inside the loop a side has no single value, and no permutation may be declared.
            saved = self._source_map, self._array_rows.soft
            self._source_map, self._array_rows.soft = None, True
            try:
                self._list_rows.add(values, over)
            finally:
                self._source_map, self._array_rows.soft = saved

        loops.loop(tree.data, source, (member, over_list))

    def _cases(self, name: str, tree: Syntax) -> None:
        """Add the rows of `a if test else b`. Each constraint applies only in its own branch."""
        builder, last, cases = self._builder, tree.parts[-1], 0
        with ExitStack() as branches:
            for yes, test in zip(tree.parts[:-1:2], tree.parts[1::2], strict=True):
                condition = self._evaluator.condition(test)
                if isinstance(condition, Term):
                    cases += 1
                    with builder.branch(condition):
                        self._read(f"{name}.{cases}", yes)
                    branches.enter_context(builder.branch(builder.opposite(condition)))
                elif condition:
                    last = yes
                    break
            self._read(f"{name}.{cases + 1}" if cases else name, last)

    def _chain(self, name: str, tree: Syntax) -> None:
        """Add the rows of a chain of comparisons, whose sides may be arrays."""
        values = [self._evaluator.value(part) for part in tree.parts]
        row = self._builder.constraints.count
        if not self._array_rows.compare(name, tree.data, values):
            for member, sides in self._array_rows.members(name, values):
                self._compare(member, tree, scalars(sides, tree))
        elif self._source_map and len(values) == 2:
            arrays = map(self._evaluator.arrays.array, values)
            self._source_map.compare_arrays(row, tree.data[0], arrays)

    def _compare(self, name: str, tree: Syntax, sides: list[Scalar]) -> None:
        """Add one row for a range with constant ends, or else one row for each comparison."""
        ops, exchanged = zip(*(COMPARISONS[symbol] for symbol in tree.data), strict=True)
        if len(sides) == 3 and set(ops) <= {"le", "lt"} and exchanged[0] == exchanged[1]:
            order = -1 if exchanged[0] else 1
            (lower, body, upper), (below, above) = sides[::order], ops[::order]
            if isinstance(body, Term) and not (isinstance(lower, Term) or isinstance(upper, Term)):
                lower += self._rows.margin(below, lower, body)
                upper -= self._rows.margin(above, body, upper)
                if lower <= upper:
                    self._rows.between(name, lower, body, upper)
                    return
        for index, op in enumerate(ops):
            written = sides[index : index + 2]
            if self._source_map:
                row, in_branch = self._builder.constraints.count, self._builder.in_branch
                self._source_map.compare(row, tree.data[index], written[0], written[1], in_branch)
            left, right = written[:: -1 if exchanged[index] else 1]
            self._rows.compare(f"{name}.{index + 1}" if len(ops) > 1 else name, op, left, right)
