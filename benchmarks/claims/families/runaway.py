"""Models that turn only far from the origin, so that they look unbounded or look bounded."""

from __future__ import annotations

from benchmarks.claims.arithmetic import Point
from benchmarks.claims.case import Case, Row, Variable
from benchmarks.claims.draws import Draws

# Each entry is a cost and the body of a row that is at most 1, for x >= 1 and y >= 0. The number
# h is tiny, and f is its reciprocal.
BOUNDED = (
    ("-x + {h}*x**2 + y", "-y"),
    ("-x + {h}*x**1.5", "y - x"),
    ("-log(x) + {h}*x", "y - x"),
    ("-sqrt(x) + {h}*x + y", "-y"),
    ("-min(x, {f})", "y - x"),
    ("abs(x - {f}) - {f} + y", "-y"),
    ("-x/(1 + {h}*x)", "y - x"),
    ("-{f}*tanh({h}*x)", "y - x"),
    ("-x + exp({h}*x)", "y - x"),
    ("-(x % {f})", "y - x"),
    ("(-x if x < {f} else 0)", "y - x"),
    ("x**-0.001 + 1/log(x + 1)", "y - x"),
    ("-x - y", "{h}*x + {h}*y"),
    ("-x", "{h}*sqrt(x) + y"),
    ("-x", "x*(y + {h})"),
    ("y - x", "x - y"),
    ("y - x", "x + 1 - y + exp(-x)"),
    ("y**2 - x**2", "x**2 - y**2"),
    ("sqrt(x*x + 1) - x", "y - x"),
    ("(x + 1)**2 - x**2 - 2*x + y", "-y"),
    ("x*log(x) - x*log(x + 1)", "y - x"),
)
UNBOUNDED = (
    ("(y - 1)**2 + 1 - {h}*x", "-y"),
    ("(y - 1)**2 + 1 - {h}*log(x)", "-y"),
    ("x - {h}*x**2 + y", "-y"),
    ("x**2 - {h}*x**3 + y", "-y"),
    ("min(x, {f} - x) + y", "-y"),
    ("(x if x < {f} else -x) + y", "-y"),
    ("log(x) - {h}*x + y", "-y"),
    ("(x - y)**2 + 1 - {h}*y", "y - x"),
    ("1 - {h}*y", "y*y - x"),
    ("1 + 1/x - {h}*y", "exp(-x) + y - x"),
    ("hypot(x, 1) - x - {h}*y + 1", "y - x"),
)


def far_turn(draws: Draws) -> Case:
    """Return one of the models above, which turns somewhere between 1e3 and 1e140."""
    bounded, far = draws.often(0.6), draws.among(draws.decade(3, 20), draws.decade(20, 140))
    shapes = draws.choice(BOUNDED if bounded else UNBOUNDED)
    cost, body = (shape.format(h=repr(1 / far), f=repr(far)) for shape in shapes)
    variables = [Variable("x", 1, type=draws.among("continuous", "continuous", "integer"))]
    places = [1.0, far / 2, far, far * far / 4, *(10.0**exponent for exponent in range(1, 300, 7))]
    points: list[Point] = [{"x": x, "y": y} for x in places for y in (0.0, 1.0, x, x**0.5 / 2)]
    if not variables[0].continuous:
        # A double cannot hold every integer beyond this.
        points = [point for point in points if point["x"] <= 2**53]
    return Case([*variables, Variable("y", 0)], cost, [Row(body, upper=1)], points, bounded=bounded)
