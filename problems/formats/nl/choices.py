"""Rewrites special ordered sets and complementarity conditions as ordinary rows."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from problems.expressions.conditions import RowBuilder
from problems.expressions.graph import Floats, IndexArray
from problems.expressions.terms import Builder, Term
from problems.model import Singles

# The largest big-M coefficient of a binary. With larger bounds, a product is the better
# formulation.
_LARGEST_FACTOR = 1e6


class OrderedSet(NamedTuple):
    """A special ordered set (Beale and Tomlin 1970).

    At most `width` members are nonzero, and the nonzero members are adjacent.
    """

    name: str
    members: IndexArray  # in their order
    width: int

    @property
    def switches(self) -> int:
        """The number of binaries needed: one for each window of `width` adjacent members."""
        return len(self.members) - self.width + 1


def switch_names(sets: Sequence[OrderedSet]) -> list[str]:
    """Return the names of the binary variables that model these special ordered sets."""
    return [f"{sos.name}.at[{index}]" for sos in sets for index in range(sos.switches)]


def add_sets(builder: Builder, sets: Sequence[OrderedSet], first_switch: int) -> None:
    """Add the constraints that enforce special ordered sets, by means of binary variables.

    The binaries start at index `first_switch`. A set has one for each window of `width` adjacent
    members. Exactly one binary of each set is 1, and the members outside its window must be zero.
    """
    rows, bounds = RowBuilder(builder), _implied_bounds(builder)
    for sos in sets:
        switches = [Term(first_switch + index) for index in range(sos.switches)]
        first_switch += sos.switches
        rows.between(sos.name, 1, builder.add(switches), 1)
        for index, member in enumerate(sos.members.tolist()):
            name, x = f"{sos.name}.{builder.variables.names[member]}", Term(member)
            on = builder.add(switches[max(index + 1 - sos.width, 0) : index + 1])
            lower, upper = bounds[:, member].tolist()
            if max(-lower, upper) > _LARGEST_FACTOR:
                rows.between(name, 0, builder.multiply(x, builder.subtract(1, on)), 0)
                continue
            if upper > 0:
                rows.compare(name, "le", x, builder.multiply(upper, on))
            if lower < 0:
                rows.compare(
                    f"{name}.2" if upper > 0 else name, "le", builder.multiply(lower, on), x
                )


def _implied_bounds(builder: Builder) -> Floats:
    """Return the lower and upper bounds of the variables, tightened by the rows added so far.

    The weights of a piecewise-linear function need this, because only the row for their sum bounds
    them from above.
    """
    from problems.presolve.bounds import Conflict, tighten  # imported late: they load numba
    from problems.presolve.reduce import standard

    model = standard(builder.finish("", Singles(()), 0, False))
    with contextlib.suppress(Conflict), np.errstate(all="ignore"):
        model = tighten(model)
    return np.array([model.lower, model.upper])


class Complements(NamedTuple):
    """Complementarity conditions, each of which pairs a row with a variable.

    The row may be positive only where its variable is at `lower`, and negative only where it is at
    `upper`. An infinite bound is never reached, so the row cannot have that sign.
    """

    rows: IndexArray
    variables: IndexArray
    lower: Floats
    upper: Floats
    kinds: IndexArray

    @classmethod
    def of(
        cls,
        rows: IndexArray,
        variables: IndexArray,
        kinds: IndexArray,
        lower: Floats,
        upper: Floats,
    ) -> Complements:
        """Return the conditions of the .nl lines `5 k i`, given the bounds of all variables.

        The bits of k say which bounds take part: 1 for the lower, and 2 for the upper. Any other
        bound of the variable only limits the variable.
        """
        lower = np.where(kinds & 1, lower[variables], -math.inf)
        upper = np.where(kinds & 2, upper[variables], math.inf)
        return cls(rows, variables, lower, upper, kinds)

    def sides(self) -> tuple[Floats, Floats]:
        """Return the lower and the upper bound of each complementarity condition's constraint.

        The constraint may be positive only if its variable's `lower` is finite, and negative only
        if `upper` is finite. So each returned bound is 0 or infinite.
        """
        least = np.where(self.upper < math.inf, -math.inf, 0.0)
        return least, np.where(self.lower > -math.inf, math.inf, 0.0)


def add_complements(
    builder: Builder, complements: Complements, names: Sequence[str], nodes: IndexArray
) -> None:
    """Add a row for each finite bound in the complementarity conditions.

    For a lower bound, the row is `min(x - lower, body) <= 0`: either the variable is at the bound,
    or the body is not positive. The row for an upper bound has the opposite signs.
    """
    for row, variable, lower, upper, kind in zip(*(c.tolist() for c in complements), strict=True):
        body = Term(int(nodes[row]))
        if kind == 0 and body.node < len(builder.variables):
            builder.warn(
                f"{names[row]} complements no bound, so it is read as an equality. Pyomo writes "
                "this for complements(inequality(lower, a, upper), b), and loses `upper`: "
                "if that is your model, exchange the two arguments."
            )
        for side, bound, sign in (("lower", lower, 1), ("upper", upper, -1)):
            if math.isfinite(bound):
                slack = builder.add((Term(variable), bound), (sign, -sign))
                both = builder.apply("min", slack, builder.multiply(sign, body))
                RowBuilder(builder).between(f"{names[row]}.{side}", -math.inf, both, 0)
