"""Nested steps, with candidates that lie on their edges."""

from __future__ import annotations

import math

from benchmarks.claims.arithmetic import Point, precise
from benchmarks.claims.case import Case, Variable, enumerated
from benchmarks.claims.draws import Draws, weighted

# In these shapes, u and v are expressions, and g is the width of a step.
STEPS = (
    "floor({u}/{g})",
    "ceil({u}*{g})",
    "round({u}/{g})",
    "round({u} + 0.5)",
    "trunc({u} - {v})",
    "({u} % {g})",
    "({u} % -{g})",
    "({u} // {g})",
    "({u} // ({v} + 0.05))",
    "fmod({u}, {g})",
    "({u} - {g}*floor({u}/{g}))",
    "sign({u} - {g})",
    "({u} + {g} - {u} == {g})",
    "({u}*{g}/{g} != {u})",
    "({u} + {v} > {v} + {g})",
    "({u} + 1e16 - 1e16 < {u})",
    "(sqrt(abs({u}))**2 >= abs({u}))",
    "({u} if {v} >= {g} else -{u})",
    "({u} if {u} < {v} else {v} + {g})",
    "(0 < {u} <= {g} or not {v} < 1)",
    "({u}*{v})",
)
WIDTHS = (0.1, 0.1, 0.3, 0.25, 0.7, 1, 3)
SAMPLES = 200


def nested(draws: Draws) -> Case:
    """Return steps of steps, either of two real variables or on a grid of decimal numbers."""

    def step(depth: int) -> str:
        if depth == 0:
            return draws.among("x", "y")
        inner = {"u": step(depth - 1), "v": step(draws.randrange(depth))}
        return draws.choice(STEPS).format(g=draws.choice(WIDTHS), **inner)

    def edge() -> float:
        x = draws.randint(-10, 30) * draws.among(0.1, 0.05, 0.25)
        return draws.among(x, round(x, 2), math.nextafter(x, 9), math.nextafter(x, -9))

    terms = [step(draws.randint(1, 3)), step(1), "x", "y"]
    cost = weighted((draws.decimal(-2, 2) for _ in terms), terms)
    if on_grid := draws.often(0.4):
        listed = tuple(sorted({round(edge(), 2) for _ in range(12)}))
        variables = [Variable("x", values=listed), Variable("y", -4, 9, "integer")]
        points = [draws.point(variables) for _ in range(2)]
    else:
        variables = [Variable(name, draws.among(-1, 0, 0.3), draws.among(0.6, 3)) for name in "xy"]
        edges: list[Point] = [{"x": edge(), "y": edge()} for _ in range(SAMPLES)]
        points = edges + [draws.point(variables) for _ in range(20)]
    rows = [
        draws.row_through(body, point)
        for body, point in ((step(draws.randint(1, 2)), draws.choice(points)) for _ in range(2))
        if draws.often(0.6) and precise(body, point) is not None
    ]
    return (
        enumerated(variables, cost, rows)
        if on_grid
        else Case(variables, cost, rows, points, bounded=False)
    )
