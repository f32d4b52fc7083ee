"""Pairs of constraints that only just hold together, or only just fail to."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from benchmarks.claims.arithmetic import Point, defined, double_above
from benchmarks.claims.case import Case, Row, Variable
from benchmarks.claims.draws import Draws

# For u and v near 1, the first body is least at u = v = 1 among the points at which the second
# is at least its value there. Each pair is symmetric, so the same holds all along u = v.
PAIRS = (
    ("{u}**2 + {v}**2", "{u} + {v}"),
    ("{u} + {v}", "{u}*{v}"),
    ("exp({u}) + exp({v})", "{u} + {v}"),
    ("hypot({u}, {v})", "sqrt({u}*{v})"),
    ("{u} + {v}", "log({u}) + log({v})"),
    ("max({u}, {v})", "min({u}, {v})"),
    ("1/{u} + 1/{v}", "-{u} - {v}"),
    ("{u}**4 + {v}**4", "{u}*{v}"),
)


def touching(draws: Draws) -> Case:
    """Return two regions that touch once their rows are widened by about the tolerance."""
    tolerance, unit = draws.among(1e-6, 1e-6, 1e-9, 1e-3), draws.among(1.0, draws.decade(-6, 8))
    shift = unit * draws.among(0, 0, 3, 1000)
    u, v = (f"(({name} - {shift!r})/{unit!r})" for name in "xy")
    variables = [
        Variable(name, shift + unit / 8, shift + unit * draws.among(4, 90)) for name in "xy"
    ]
    x = Fraction(shift) + Fraction(unit)
    contact: Point = {"x": x, "y": x}
    inner, outer = (f"{draws.decade(-2, 5)!r}*({b.format(u=u, v=v)})" for b in draws.choice(PAIRS))
    apart = Fraction(tolerance * draws.among(-100, -1e-3, 0, 0, 0.5, 0.9, 0.99, 1.1, 3, 1e3, 1e5))
    pair = [
        Row(inner, upper=double_above(defined(inner, contact) - apart)),
        Row(outer, lower=-double_above(-defined(outer, contact) - apart), turned=draws.often(0.5)),
    ]
    # These hold throughout the bounds, so no minimal conflict has them.
    idle = [Row(f"sin({u}*{v})", lower=-1), Row(f"{u} - {v}", upper=90), Row(f"{u}*{v}", lower=0)]
    rows = pair + draws.sample(idle, draws.randint(0, 3))
    draws.shuffle(rows)
    diagonal = [Fraction(shift) + Fraction(unit) * Fraction(k, 8) for k in range(2, 32)]
    points = [contact, *({"x": t, "y": t} for t in diagonal)]
    # One row alone is easiest to meet at a corner of the bounds.
    points += [{v.name: v.lower for v in variables}, {v.name: v.upper for v in variables}]

    def can_hold(some: Sequence[Row], slack: float) -> bool:
        return any(all(row.miss(point) <= slack for row in some) for point in points)

    cost = draws.among(f"{u} - 2*{v}", f"{u}*{v}", "0", f"cos(9*{u})")
    return Case(variables, cost, rows, points, can_hold, options={"tolerance": tolerance})
