"""Convex models that are built from their optimum and its unique duals."""

from __future__ import annotations

import math

from benchmarks.claims.arithmetic import Point, defined, double_above, slope
from benchmarks.claims.case import Case, Price, Row, Variable
from benchmarks.claims.draws import Draws, weighted

# These are convex for positive u and v, and they rise with u. The first two are linear.
BODIES = (
    "{u} + 0.5*{v}",
    "3*{u} - {v}",
    "{u}**2 + {v}**2",
    "hypot({u}, {v})",
    "exp({u}) - log({v})",
    "max({u}, {v} - 9) + abs({v} - 7)",
    "{u}**2/{v}",
)
# Each of these is least at w = 1, where it has a kink or a bound.
KINKS = ("abs({w} - 1)", "max({w} - 1, 3 - 3*{w})", "hypot({w} - 1, 2*{w} - 2)", "({w} - 1)**4")
# A dual may be off by this share of its block's own scale.
ALLOWANCE = 0.01


def _row(draws: Draws, body: str, level: float, linear: bool) -> tuple[Row, int]:
    """Return one way to write `body <= level`, and the sign that it gives to the price."""
    lower = draws.among(
        -math.inf, -math.inf, level - abs(level) - 1, level if linear else -math.inf
    )
    if draws.often(0.5):
        return Row(body, lower, level, draws.often(0.4)), 1
    return Row(f"-({body})", -level, -lower, draws.often(0.4)), -1


def blocks(draws: Draws) -> Case:
    """Return independent blocks of one row each, whose prices differ by many powers of ten."""
    variables, rows, prices, parts = [], [], [], []
    optimum: dict[str, float] = {}
    spread = draws.among(0, 2, 5)
    for block in range(draws.randint(1, 3)):
        unit, money, size = (draws.decade(-spread, spread) for _ in range(3))
        centre: Point = {f"{name}{block}": unit * draws.decimal(0.5, 3) for name in "uv"}
        u, v = (f"({name}/{unit!r})" for name in centre)
        shape, price = draws.choice(BODIES), draws.among(0, *[draws.decimal(0.1, 4)] * 4)
        body = f"{size!r}*({shape.format(u=u, v=v)})"
        curve = draws.among(f"{u}**2 + {v}**2", f"exp({u}) + 1/{v}", f"{u}*log({u}) + {v}**4")
        lagrangian = f"{curve} + {price / size!r}*{body}"
        tilt = weighted((-float(slope(lagrangian, centre, name)) for name in centre), centre)
        level = double_above(defined(body, centre)) + (0 if price else size * draws.among(1, 0.02))
        row, sign = _row(draws, body, level, linear=bool(price) and shape in BODIES[:2])
        rate = -sign * price * money / size
        variables += [Variable(name, unit / 10, unit * draws.among(5, math.inf)) for name in centre]
        parts.append(f"{money!r}*({curve} + {tilt})")
        rows.append(row)
        prices.append(Price(rate, rate, ALLOWANCE * money / size))
        optimum |= centre
    if draws.often(0.5):
        variables.append(Variable("w", draws.among(1, -4), 6, draws.among("continuous", "integer")))
        parts.append(f"{draws.decade(-spread, spread)!r}*{draws.choice(KINKS).format(w='w')}")
        optimum["w"] = 1
    smooth = all(variable.continuous for variable in variables)
    cost = " + ".join(parts)
    return Case(variables, cost, rows, [optimum], prices=lambda _: prices, smooth=smooth)
