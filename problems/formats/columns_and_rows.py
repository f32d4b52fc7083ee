"""What the readers of .nl, MPS and LP files share: variables and rows that come as plain arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from problems.expressions.conditions import RowBuilder
from problems.expressions.graph import Floats, IndexArray
from problems.expressions.terms import Builder, Term
from problems.formats.document.variables import NoValue, settled
from problems.model import KINDS, Constraints, JoinedNames, Variable, Variables


def with_binaries(variables: Variables, names: Sequence[str]) -> Variables:
    """Return the variables with auxiliary binaries of these names appended.

    The binaries belong to no block, so answers do not show them.
    """
    more = {"lower": 0, "upper": 1, "kind": KINDS.index("binary"), "step": 0, "start": math.nan}
    columns: dict[str, Any] = {
        key: np.pad(getattr(variables, key), (0, len(names)), constant_values=value)
        for key, value in {**more, "listing": -1}.items()
    }
    return replace(variables, names=JoinedNames([variables.names, names]), **columns)


def settle(variables: Variables) -> dict[int, Variable]:
    """Tighten the bounds in place to values that the variables can take.

    Return the variables that can take no value, as they were declared and keyed by index. A program
    computed their bounds from its data, so the model is infeasible and not mistyped. Such a
    variable is fixed where it violates its bounds least, and `require_bounds` then states the
    violation as a row.
    """
    lower, upper, empty = variables.lower, variables.upper, {}
    crossed = (lower > upper) | (lower == math.inf) | (upper == -math.inf)
    indices = np.flatnonzero(crossed | (variables.kind != 0))
    known: dict[tuple[float, ...], Variable] = {}
    columns = (column[indices].tolist() for column in (lower, upper, variables.kind))
    for index, alike in zip(indices.tolist(), zip(*columns, strict=True), strict=True):
        try:
            variable = known[alike] = known.get(alike) or settled(variables[index])
        except NoValue:
            declared = empty[index] = variables[index]
            if declared.lower == math.inf or declared.upper == -math.inf:
                raise
            value = _least_violating_value(declared)
            variable = settled(replace(declared, lower=value, upper=value))
        lower[index], upper[index] = variable.lower, variable.upper
        variables.step[index] = variable.step
    return empty


def _least_violating_value(variable: Variable) -> float:
    """Return the value of the variable's type that violates its bounds least."""
    if variable.kind == "binary":
        return float(variable.lower > 1 - variable.upper)
    middle = variable.lower / 2 + variable.upper / 2
    return middle if variable.kind == "continuous" else float(round(middle))


def require_bounds(builder: Builder, index: int, declared: Variable) -> None:
    """Add a row for the more violated bound of a variable that can take no value, and warn.

    The job's tolerance then decides whether the violation is acceptable, as for any other row.
    """
    lower, upper, value = declared.lower, declared.upper, builder.variables[index].lower
    kind = "" if declared.kind == "continuous" else f"{declared.kind} "
    name = f"{lower:.15g} <= {kind}{declared.name} <= {upper:.15g}"
    builder.warn(f"variable {declared.name} can take no value within its bounds, {name}")
    sides = (lower, math.inf) if lower - value > value - upper else (-math.inf, upper)
    RowBuilder(builder).between(name, sides[0], Term(index), sides[1])


def add_rows(
    builder: Builder, names: Sequence[str], nodes: IndexArray, lower: Floats, upper: Floats
) -> None:
    """Add a row for each of `lower` and `upper`, with the first of these names and nodes."""
    rows, done = RowBuilder(builder), 0
    crossed = np.flatnonzero((lower > upper) | (lower == math.inf) | (upper == -math.inf))
    for index in (*crossed.tolist(), len(lower)):
        part = slice(done, index)
        own = names if index - done == len(names) else names[part]
        builder.constraints.extend(Constraints(own, nodes[part], lower[part], upper[part]))
        # No point can meet both bounds. They become two rows, so that the solver reports the
        # infeasibility.
        if index < len(lower):
            rows.between(f"{names[index]}.1", lower[index], Term(int(nodes[index])), math.inf)
            rows.between(f"{names[index]}.2", -math.inf, Term(int(nodes[index])), upper[index])
        done = index + 1
