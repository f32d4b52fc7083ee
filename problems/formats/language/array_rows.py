"""Turns a constraint on arrays into one row for each member, with a name such as `once[2]`."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from problems.expressions.conditions import RowBuilder
from problems.formats.language.arithmetic import Arithmetic
from problems.formats.language.array import SHAPED, Array
from problems.formats.language.array_functions import ArrayFunctions
from problems.formats.language.lists import Value
from problems.model import Constraints, Subscripted

_PLAIN = (["=="], ["<="], [">="], ["<=", "<="], [">=", ">="])


class ArrayRows:
    """A builder of the rows for comparisons of arrays and for `alldiff`."""

    def __init__(self, arithmetic: Arithmetic, functions: ArrayFunctions, rows: RowBuilder) -> None:
        self._arithmetic, self._functions, self._rows = arithmetic, functions, rows
        self._builder = arithmetic.builder
        self.soft = False  # whether the constraint that is being read may be broken

    def members(self, name: str, values: list[Value]) -> Iterator[tuple[str, list[Value]]]:
        """Yield the name and the scalar operands of each constraint in an elementwise comparison.

        The operands `values` are broadcast together. If none is an array, there is one constraint.
        """
        if not any(isinstance(value, SHAPED) for value in values):
            yield name, values
            return
        arrays = self._arithmetic.broadcast(values)
        self._builder.spend(30 * arrays[0].size)
        members = zip(*(array.scalars() for array in arrays), strict=True)
        yield from zip(Subscripted.of(name, arrays[0].shape), map(list, members), strict=True)

    def compare(self, name: str, symbols: Sequence[str], values: list[Value]) -> bool:
        """Add all rows of a comparison of arrays at once, and return True.

        Return False, and add no row, if the rows must be added one by one.
        """
        shaped = any(isinstance(value, SHAPED) for value in values)
        if not shaped or symbols not in _PLAIN or self._builder.in_branch:
            return False
        sides = self._arithmetic.broadcast(values)[:: -1 if symbols[0] == ">=" else 1]
        shape, equal = sides[0].shape, symbols == ["=="]
        if len(sides) == 3:
            lower, body, upper = sides
        elif sides[1].nodes is None:
            lower, body, upper = sides[1] if equal else Array(np.full(shape, -np.inf)), *sides
        elif sides[0].nodes is None:
            lower, body, upper = *sides, sides[0] if equal else Array(np.full(shape, np.inf))
        else:
            return self.compare(
                name, ["==" if equal else "<="], [self._arithmetic.add(sides, (1, -1)), 0]
            )
        low, high = (side.numbers.ravel().astype(float) for side in (lower, upper))
        ranged = lower.nodes is None and upper.nodes is None and body.nodes is not None
        if (
            not ranged
            or not body.size
            or not ((low <= high) & (low < np.inf) & (high > -np.inf)).all()
        ):
            return False
        nodes = self._arithmetic.nodes(body).ravel()
        self._builder.constraints.extend(Constraints(Subscripted.of(name, shape), nodes, low, high))
        return True

    def all_different(self, name: str, values: Value) -> None:
        """Add a row that requires the number of equal pairs among the values to be 0.

        If the values belong to a permutation, no pair can be equal, and the row is constant.
        """
        clashes = (
            0 if self._permutes(self._arithmetic.array(values)) else self._functions.clashes(values)
        )
        self._rows.between(name, -np.inf, clashes, 0)

    def _permutes(self, array: Array) -> bool:
        """Return whether the array's members are distinct variables of one permutation.

        If they are n integer variables that share the same n values and are in no permutation yet,
        they are first declared a new permutation.
        """
        variables, plain = self._builder.variables, (array.numbers == 1).all()
        if array.nodes is None or not plain or array.size < 2 or self._builder.in_branch:
            return False
        members = array.nodes.ravel().astype(np.int64)
        if members.max() >= len(variables) or len(np.unique(members)) < len(members):
            return False
        for other in variables.permutations:
            if np.isin(members, other).any():
                return bool(np.isin(members, other).all())
        if self.soft:
            return False
        lower, upper = variables.lower[members], variables.upper[members]
        integer = (variables.step[members] == 1).all() and lower[0].is_integer()
        if not integer or (lower != lower[0]).any() or (upper != lower + len(members) - 1).any():
            return False
        permutations = (*variables.permutations, members)
        self._builder.variables = dataclasses.replace(variables, permutations=permutations)
        return True
