"""Convex models with a planted optimum, and models that only look convex."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from benchmarks.claims import simplex
from benchmarks.claims.arithmetic import Point, defined, double_above, precise, slope
from benchmarks.claims.case import Case, Price, Row, Variable
from benchmarks.claims.draws import Draws, weighted

# In these shapes, a, b and c are affine. So are p and q, which are positive at the planted point.
CONVEX = (
    "{a}**2 + {b}**2",
    "{a}**2 + 1.999999*{a}*{b} + {b}**2",
    "sqrt({a}**2 + {b}**2 + {p}**2)",
    "norm([{a}, {b}, {p}])",
    "hypot({a}, {p})",
    "(abs({a})**3 + abs({p})**3)**(1/3)",
    "({a}**4 + {p}**4)**0.25",
    "log(exp({a}) + exp({b}) + 0.3*exp({c}))",
    "log(1 + exp({a})) + log1p(exp(-{b}))",
    "logaddexp({a}, {b})",
    "{p}*log({p}) + {q}*log({q})",
    "{p}*log({p}/{q})",
    "({a}**2 + {b}**2)/{p}",
    "-sqrt({p}*{q})",
    "-{p}**0.3*{q}**0.7",
    "-log({p}) - sqrt({q})",
    "exp({a}**2/9) + cosh({b})",
    "max({a}, 0)**2 + {p}**1.5",
)
NEARLY_CONVEX = (
    "{a}**2 - 0.001*{b}**2",
    "{a}**2 + 2.000001*{a}*{b} + {b}**2",
    "sqrt({p}**2 + 1 - 0.01*{b}**2)",
    "sqrt({p}**2 - 0.04)",
    "sqrt({a}**2 + abs({p}))",
    "sqrt({a}**2 + {p}**2 + 2.1*{a}*{p} + 4)",
    "(abs({q})**0.9 + abs({p})**0.9)**(1/0.9)",
    "(abs({a})**3 + abs({p})**3)**0.33",
    "({q}**3 + {p}**3)**(1/3)",
    "({a}**4 + {p}**2)**0.25",
    "hypot({a}**2 - 4, {p})",
    "norm([{a}*{b}, {p}])",
    "log(exp({a}) + 3 - 0.01*exp({b}))",
    "log(exp({a}) - 0.01)",
    "log(exp({a}) + {p})",
    "log(exp(-{a}**2) + exp({b}))",
    "log(1 + {a}**2)",
    "{p}*log({q})",
    "{p}*log({p} + 0.5)",
    "({p} - 0.6)*log({p})",
    "{p}*log({q}/{p})",
    "{p}*log(abs({p}))",
    "{a}**2/{p}",
    "({a}**2 - 0.1)/{p}",
    "{a}**2/(1 + {b}**2)",
    "{a}*{b}/{p}",
    "-sqrt({p}*{q})",
    "-{p}**0.31*{q}**0.7",
    "-{p}**1.2*{q}**-0.3",
    "-({p}*{q}*{p})**0.34",
    "1/({p}*{q})",
    "{p}**-2 + {q}**3",
    "({a}**2 - 1)**2",
    "max({a}, -1 - {b}**2)**2",
    "abs(exp({a}) - 2)",
    "log({p})**2",
)
SAMPLES = 150
# The planted prices apply to a point that is this near the planted one, in each variable's unit.
NEAR = 1e-4
# They are well determined only if the tight rows' gradients have no singular value below this.
INDEPENDENT = 0.5
# A dual may be off by this much, in the cost's own unit.
PRICE_ALLOWANCE = 0.1


def _shape(draws: Draws, shapes: Sequence[str], centre: Point, units: list[float]) -> str:
    """Return one of the shapes, filled with affine terms that are small at the centre."""

    def affine(low: float) -> str:
        weights = [draws.decimal(-2, 2) / unit * draws.often(0.7) for unit in units]
        weights[draws.randrange(len(units))] = 0.0
        if not any(weights):
            weights[0] = 1 / units[0]
        body = weighted(weights, centre)
        return f"({body} + {draws.decimal(low, 2) - float(defined(body, centre))!r})"

    while True:
        terms = {name: affine(-2) for name in "abc"} | {name: affine(0.3) for name in "pq"}
        if precise(text := f"({draws.choice(shapes).format(**terms)})", centre) is not None:
            return text


def _stationary(draws: Draws, shapes: Sequence[str]) -> Case:
    """Return a model whose cost is tilted, so that a chosen point meets the KKT conditions."""
    count, spread = draws.randint(2, 4), draws.among(0, 0, 2, 6)
    units = [draws.decade(-spread, spread) for _ in range(count)]
    centre = {f"x{j}": unit * draws.decimal(-3, 3) for j, unit in enumerate(units)}
    reaches = draws.among((3, 10), (3, 100, 10**5), (3, math.inf), (math.inf,))
    variables = [
        Variable(name, x - unit * draws.choice(reaches), x + unit * draws.choice(reaches))
        for (name, x), unit in zip(centre.items(), units, strict=True)
    ]
    curve = _shape(draws, shapes, centre, units)
    if draws.often(0.6):
        squares = (f"({name}/{unit!r})**2" for name, unit in zip(centre, units, strict=True))
        curve += f" + {draws.among(1, 0.01, 1e-6)}*({' + '.join(squares)})"
    money, rows, lagrangian = draws.among(1.0, draws.decade(-8, 8)), [], curve
    prices, gradients = [], []
    for _ in range(draws.randint(0, count - 1)):
        body = _shape(draws, draws.among(shapes, CONVEX), centre, units)
        price = draws.among(0, draws.decimal(0.2, 3), draws.decimal(0.2, 3))
        level = double_above(defined(body, centre)) + (0 if price else 0.5)
        rows.append(draws.among(Row(body, upper=level), Row(f"-{body}", -level, turned=True)))
        lagrangian += f" + {price}*{body}"
        rate = money * price * (1 if rows[-1].turned else -1)
        prices.append(Price(rate, rate, money * PRICE_ALLOWANCE))
        if price:
            pairs = zip(centre, units, strict=True)
            gradients.append([float(slope(body, centre, name)) * unit for name, unit in pairs])
    tilt = weighted((-float(slope(lagrangian, centre, name)) for name in centre), centre)
    case = Case(variables, f"{money!r}*({curve} + {tilt})", rows, [centre], bounded=False)
    case.candidates += [draws.point(variables) for _ in range(SAMPLES)]

    def prices_at(point: Point) -> list[Price]:
        pairs = zip(centre.items(), units, strict=True)
        return prices if all(abs(point[n] - x) <= NEAR * unit for (n, x), unit in pairs) else []

    if not gradients or np.linalg.svd(np.array(gradients), compute_uv=False).min() > INDEPENDENT:
        case.prices = prices_at
    return case


def planted(draws: Draws) -> Case:
    """Return a model of convex shapes, each of which is convex around the planted optimum."""
    case = _stationary(draws, CONVEX)
    case.smooth = True
    return case


def look_alike(draws: Draws) -> Case:
    """Return a model that just fails to be convex, and start it at a stationary point."""
    case = _stationary(draws, NEARLY_CONVEX)
    case.options["start"] = case.candidates[0]
    return case


def least_squares(draws: Draws) -> Case:
    """Return an ill-conditioned polynomial fit, whose normal equations are solved exactly."""
    count, origin = draws.randint(2, 5), draws.among(0, 0, 10, 2000)
    noise, size = draws.among(0, 1e-9, 1e-5, 1e-2, 1), draws.decade(-5, 6)
    names, times = [f"c{j}" for j in range(count)], range(count + draws.randint(0, 4))
    basis = [[(origin + time / 4) ** j for j in range(count)] for time in times]
    truth = [draws.decimal(-2, 2) / (1 + origin) ** j for j in range(count)]
    data = [
        size * (math.fsum(map(float.__mul__, line, truth)) + noise * draws.gauss())
        for line in basis
    ]
    residuals = [f"({weighted(line, names)} - {y!r})" for line, y in zip(basis, data, strict=True)]
    columns = [[Fraction(line[j]) for line in basis] for j in range(count)]
    targets = [Fraction(y) for y in data]
    normal: list[simplex.Limit] = []
    for column in columns:
        side, *weights = (
            sum(a * b for a, b in zip(column, other, strict=True)) for other in [targets, *columns]
        )
        normal.append((weights, side, side))
    solution = simplex.minimize([0] * count, normal)
    assert solution is not None
    squares = " + ".join(f"{residual}**2" for residual in residuals)
    cost = draws.among(squares, squares, f"sqrt({squares})", f"norm([{', '.join(residuals)}])")
    # The optimum is rounded to doubles, so that the point which refutes a claim could be reported.
    fit = dict(zip(names, map(float, solution.x), strict=True))
    return Case([Variable(name) for name in names], cost, candidates=[fit], smooth=True)


def flat_valley(draws: Draws) -> Case:
    """Return a quadratic form with a null direction, which a hair bends or tilts either way."""
    count, reach = draws.randint(2, 5), draws.among(1e3, 1e6, 1e9, math.inf)
    names = [f"x{j}" for j in range(count)]
    valley = [*(draws.randint(-3, 3) for _ in names[1:]), 1]
    factors = []
    for _ in range(count):
        weights = [draws.randint(-4, 4) for _ in names[1:]]
        factors.append([*weights, -sum(map(int.__mul__, weights, valley))])
    places = [(i, j) for i in range(count) for j in range(count)]
    entries = [float(sum(line[i] * line[j] for line in factors)) for i, j in places]
    hair = draws.either_sign() * draws.decade(-15, -6)
    bend, tilt = draws.among((hair, 0), (0, hair), (abs(hair), math.sqrt(abs(hair))))
    entries[-1] += bend
    form = weighted(entries, (f"{names[i]}*{names[j]}" for i, j in places))
    cost = f"{form} + {tilt!r}*{names[-1]} + {draws.among(0, 1, 100)}"
    lengths = [sign * 2.0**exponent for sign in (-1, 1) for exponent in range(0, 60, 2)]
    points: list[Point] = [
        {name: length * x for name, x in zip(names, valley, strict=True)} for length in lengths
    ]
    variables = [Variable(name, -reach, reach) for name in names]
    return Case(variables, cost, candidates=points, bounded=reach < math.inf)
