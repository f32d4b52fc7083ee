"""Continuous models that are not convex: poles, domain edges, large offsets and saddles."""

from __future__ import annotations

import math
from fractions import Fraction

from benchmarks.claims.arithmetic import Point, defined, precise
from benchmarks.claims.case import Case, Row, Variable
from benchmarks.claims.draws import Draws, weighted

# Each of these has a pole, the edge of its domain or an infinite slope where u is zero.
SINGULAR = (
    "1/{u}",
    "{v}/{u}",
    "{u}/({u} + 1e-9)",
    "1/({u}**2 + 1e-14)",
    "log({u})",
    "log(abs({u}) + 1e-30)",
    "{u}*log({u})",
    "sqrt({u})*{v}",
    "sqrt(-{u}*{u}) + {v}",
    "sqrt({u}*{v})",
    "{u}**0.01",
    "{u}**{u}",
    "abs({v})**{u}",
    "{u}**-3",
    "cbrt({u})*{v}",
    "sin({u})/{u}",
    "sin(1/{u})",
    "tan({u} + 1.5707963267948966)",
    "exp(-1/{u})",
    "tanh(1e-6/{u})",
    "log1p({u} - 1)",
    "expm1({u})/{u}",
    "(log({u}) if {u} > 0 else {v})",
)
WAVY = (
    "{u}*{v}",
    "{u}**2*{v}",
    "{u}**3 - {v}**2",
    "sin(3*{u})*{v}",
    "cos({u}*{v})",
    "tanh({u}) - sinh({v})/9",
    "{u}/(1 + {v}**2)",
    "exp(-{u}**2)*{v}",
    "min({u}, {v})*abs({v})",
    "({u} - {v})*({u} + {v})",
)
# At the origin, each of these is stationary and is not a minimum.
SADDLES = (
    "x*y",
    "x**2 - y**2",
    "x**3 + y**2",
    "x**3 - 3*x*y**2",
    "x**2 - y**4",
    "-x**4 - y**4",
    "x**2*y",
    "cos(x) + cos(y)",
    "x**2 + y**2 - 2.01*x*y",
    "x**2 - abs(y)",
    "-x**2*y**2",
    "x**2 - 1e-3*y**2",
)
SAMPLES = 100


def _mixture(draws: Draws, shapes: tuple[str, ...], terms: list[str], count: int = 2) -> str:
    def part() -> str:
        u, v = draws.sample(terms, 2)
        return f"({draws.choice(shapes).format(u=u, v=v)})"

    return weighted((draws.decimal(-3, 3) for _ in range(count)), (part() for _ in range(count)))


def poles(draws: Draws) -> Case:
    """Return singular terms, with candidates at every distance from their singular points."""
    centres = {name: draws.among(0.0, 1.0, draws.decimal(-5, 5)) for name in "xy"}
    variables = [
        Variable(name, x - draws.among(0, 1e-9, 1, 3), x + draws.among(1e-7, 2, 2, 50))
        for name, x in centres.items()
    ]
    terms = [f"({name} - {x!r})" for name, x in centres.items()]

    def beside(x: float) -> float:
        step = draws.either_sign() * draws.among(draws.decade(-15, 0), draws.decade(-300, 0))
        return draws.among(x, x + step, x + step, math.nextafter(x, x + step), x + draws.random())

    points: list[Point] = [{n: beside(x) for n, x in centres.items()} for _ in range(SAMPLES)]
    cost = _mixture(draws, SINGULAR, terms, draws.randint(1, 2))
    if draws.often(0.5):
        cost = f"max({cost}, {-draws.decade(0, 12)!r}) + {terms[0]}*{terms[1]}"
    case = Case(variables, cost, candidates=points, bounded=cost.startswith("max"))
    body, inside = _mixture(draws, SINGULAR, terms, 1), draws.choice(points)
    if (value := precise(body, inside)) is not None and abs(value) < 1e30:
        case.rows.append(draws.row_through(body, inside, draws.among(0, 0.1)))
    return case


def far_away(draws: Draws) -> Case:
    """Return a wavy model in a small box that lies far from the origin."""
    centres = {name: draws.either_sign() * draws.decade(3, 12) for name in "xy"}
    variables = [Variable(name, x - 2, x + 3) for name, x in centres.items()]
    terms = [f"({name} - {x!r})" for name, x in centres.items()]
    (x, y), points = centres.values(), [draws.point(variables) for _ in range(SAMPLES)]
    raw = draws.among(
        "sin(x) + cos(y)", f"(x*y - {x * y!r})/{x!r}", f"(x*x - {x * x!r})/{x!r}", "0"
    )
    case = Case(variables, f"{_mixture(draws, WAVY, terms)} + {raw}", candidates=points)
    for _ in range(draws.randint(0, 2)):
        body = draws.among(_mixture(draws, WAVY, terms), "x - y", "x/y", "hypot(x, y)", "0.1*x + y")
        case.rows.append(draws.row_through(body, points[0], draws.among(0, 0, 0.5)))
    return case


def equalities(draws: Draws) -> Case:
    """Return a chain of equalities, each of which fixes a new variable from the earlier ones."""
    variables = [Variable(name, draws.among(-2, 0), draws.among(1, 3)) for name in "xy"]
    points = [dict(draws.point(variables)) for _ in range(SAMPLES // 3)]
    rational = tuple(shape for shape in WAVY if not any(f in shape for f in ("sin", "cos", "exp")))
    rows = []
    for name in "zw"[: draws.randint(1, 2)]:
        body = _mixture(draws, rational, [variable.name for variable in variables], 1)
        factor, reach = draws.decade(-5, 5), draws.among(math.inf, 1e9, 2)
        for point in points:
            point[name] = defined(body, point) / Fraction(factor)
        variables.append(Variable(name, -reach, reach))
        rows.append(Row(f"{factor!r}*{name} - ({body})", 0, 0, turned=draws.often(0.3)))
    cost = _mixture(draws, rational, [variable.name for variable in variables], 3)
    return Case(variables, cost, rows, list(points))


def saddles(draws: Draws) -> Case:
    """Return a model that starts at a saddle or a maximum, where a local solve must not stop."""
    variables = [Variable(name, draws.among(-2, -2, 0), draws.among(1, 30)) for name in "xy"]
    cost = f"{draws.decade(-1, 4)!r}*({draws.choice(SADDLES)}) + {draws.among(0, 0, 1, -50)}"
    rows = draws.among([], [], [Row("x*x + y*y", upper=1)], [Row("y - x*x", upper=0)])
    points = [draws.point(variables) for _ in range(SAMPLES)]
    return Case(variables, cost, rows, points, smooth=True, options={"start": {"x": 0, "y": 0}})
