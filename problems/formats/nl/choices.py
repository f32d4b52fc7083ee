"""Special ordered sets and complementarity, as ordinary rows."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from problems.expressions.conditions import RowBuilder
from problems.expressions.graph import Floats, Places
from problems.expressions.terms import Builder, Term
from problems.model import Singles

_LARGEST_FACTOR = 1e6  # of a binary: beyond it, a product is the better formulation


class OrderedSet(NamedTuple):
    """At most `width` members are not zero, and those are neighbours (Beale and Tomlin 1970)."""

    name: str
    members: Places  # in their order
    width: int

    @property
    def switches(self) -> int:
        """Its binaries: one for each place that the members which are not zero can have."""
        return len(self.members) - self.width + 1


def switch_names(sets: Sequence[OrderedSet]) -> list[str]:
    return [f"{own.name}.at[{place}]" for own in sets for place in range(own.switches)]


def add_sets(builder: Builder, sets: Sequence[OrderedSet], first_switch: int) -> None:
    rows, bounds = RowBuilder(builder), _implied_bounds(builder)
    for own in sets:
        switches = [Term(first_switch + place) for place in range(own.switches)]
        first_switch += own.switches
        rows.between(own.name, 1, builder.add(switches), 1)
        for place, member in enumerate(own.members.tolist()):
            name, x = f"{own.name}.{builder.variables.names[member]}", Term(member)
            on = builder.add(switches[max(place + 1 - own.width, 0) : place + 1])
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
    """The weights of a piecewise linear function have no upper bounds but their sum."""
    from problems.presolve.bounds import Conflict, tighten  # which load numba
    from problems.presolve.reduce import standard

    model = standard(builder.finish("", Singles(()), 0, False))
    with contextlib.suppress(Conflict), np.errstate(all="ignore"):
        model = tighten(model)
    return np.array([model.lower, model.upper])


class Complements(NamedTuple):
    """Rows that may be positive only where their variable is at `lower`, and negative at `upper`.

    An infinite bound is never reached, so the row cannot have that sign.
    """

    rows: Places
    variables: Places
    lower: Floats
    upper: Floats
    kinds: Places

    @classmethod
    def of(
        cls, rows: Places, variables: Places, kinds: Places, lower: Floats, upper: Floats
    ) -> Complements:
        """Return them from the lines `5 k i`, and the bounds of all variables as written.

        The bits of k say which bounds take part: 1 for the lower, and 2 for the upper. Any other
        bound of the variable only limits it.
        """
        lower = np.where(kinds & 1, lower[variables], -math.inf)
        upper = np.where(kinds & 2, upper[variables], math.inf)
        return cls(rows, variables, lower, upper, kinds)

    def sides(self) -> tuple[Floats, Floats]:
        """Return the least and the greatest value that each row may have."""
        least = np.where(self.upper < math.inf, -math.inf, 0.0)
        return least, np.where(self.lower > -math.inf, math.inf, 0.0)


def add_complements(
    builder: Builder, complements: Complements, names: Sequence[str], nodes: Places
) -> None:
    """Add a row for each finite bound: the variable is there, or its row lacks that sign."""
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
