"""Linear and mixed-integer linear programs, with exact answers."""

from __future__ import annotations

import math
from dataclasses import replace

from benchmarks.claims import simplex
from benchmarks.claims.case import Case, Price, Variable
from benchmarks.claims.draws import Draws
from benchmarks.claims.programs import Program, one_sided_rates

INF = math.inf
# A dual may be off by this much, in the units in which the data are small whole numbers.
PRICE_ALLOWANCE = 0.02

Limits = list[tuple[list[int], float, float]]


def _sides(draws: Draws, level: float) -> tuple[float, float]:
    """Return bounds that are usually tight at the level, and that now and then exclude it."""
    room = draws.among(0, 0, 0, 0, 0, 1, 3, -1)
    return draws.among(
        *[(-INF, level + room), (level - room, INF)] * 3, (level, level), (level - 2, level + room)
    )


def scaled(draws: Draws) -> Case:
    """Return a degenerate program of small whole numbers, with its rows and columns rescaled."""
    count, spread, binary = draws.randint(2, 5), draws.among(0, 2, 5, 9), draws.often(0.5)

    def unit() -> float:
        return (
            2.0 ** (3 * draws.randint(-spread, spread)) if binary else draws.decade(-spread, spread)
        )

    vertex = [draws.randint(-3, 3) for _ in range(count)]
    bounds: Limits = [
        (
            [i == j for j in range(count)],
            x - draws.among(INF, INF, 0, 2),
            x + draws.among(INF, INF, 4),
        )
        for i, x in enumerate(vertex)
    ]
    rows: Limits = []
    while len(rows) < count + draws.randint(0, 3):
        if any(weights := [draws.among(0, draws.randint(-7, 7)) for _ in range(count)]):
            rows.append((weights, *_sides(draws, sum(map(int.__mul__, weights, vertex)))))
    pulls = [draws.randint(0, 3) * (1 if lower > -INF else -1) for _, lower, _ in rows]
    costs = [sum(p * row[0][j] for p, row in zip(pulls, rows, strict=True)) for j in range(count)]
    costs[0] += draws.among(0, 0, 1)

    columns, row_units, money = [unit() for _ in vertex], [unit() for _ in rows], unit()
    variables = [
        Variable(f"x{j}", lower * size, upper * size)
        for j, ((_, lower, upper), size) in enumerate(zip(bounds, columns, strict=True))
    ]
    program = Program(variables, [money * c / size for c, size in zip(costs, columns, strict=True)])
    for (weights, lower, upper), factor in zip(rows, row_units, strict=True):
        entries = [factor * w / size for w, size in zip(weights, columns, strict=True)]
        program.add(entries, factor * lower, factor * upper, draws.often(0.3))
    case, plain = program.case(), simplex.minimize(costs, rows + bounds)
    # Rounding in the data may close a ray, and the manual lets a linear row be missed by that much.
    case.bounded = case.bounded and plain is not None and plain.bounded
    case.smooth = spread <= 2
    case.prices = None
    if plain and plain.bounded:
        rates = [
            Price(p.least * money / size, p.most * money / size, PRICE_ALLOWANCE * money / size)
            for p, size in zip(one_sided_rates(costs, rows, bounds), row_units, strict=True)
        ]
        case.prices = lambda _: rates
    return case


def thin(draws: Draws) -> Case:
    """Return a cycle of nearly parallel rows, which meet far away, never, or only just."""
    count, hair = draws.randint(2, 4), draws.either_sign() * draws.decade(-13, -4)
    variables = [
        Variable(f"x{j}", draws.among(0, -INF), draws.among(INF, INF, draws.decade(3, 22)))
        for j in range(count)
    ]
    level = [1.0, -1 + draws.either_sign() * draws.decade(-14, -6), *[0.0] * (count - 2)]
    program = Program(variables, draws.among(level, [draws.decimal(-1, 1) for _ in variables]))
    for j in range(count):
        weights = [0.0] * count
        weights[j], weights[(j + 1) % count] = 1.0, -1.0 + (hair if j == 0 else 0)
        side = draws.among(0, 1, -1, -1e-6, -1.9e-6, -3e-6, 1e-3)
        program.add(weights, side if draws.often(0.2) else -INF, side)
    # The prices of nearly parallel rows are not determined to the accuracy that duals promise.
    return replace(program.case(), prices=None)


def fixed_charge(draws: Draws) -> Case:
    """Return plants with opening charges, big Ms and least outputs, which must meet a demand."""
    count, size, money = draws.randint(2, 3), draws.decade(-4, 7), draws.decade(-7, 7)
    flows = [Variable(f"x{j}", 0, draws.among(INF, INF, 9 * size)) for j in range(count)]
    doors = [Variable(f"y{j}", 0, 1, "integer") for j in range(count)]
    costs = [money * draws.decimal(-0.5, 3) / size for _ in flows]
    costs += [money * draws.decimal(0, 9) * draws.among(1, 1, 1e-4, 1e5) for _ in doors]
    program = Program(flows + doors, costs)
    for j in range(count):
        weights = [float(j == k) for k in range(2 * count)]
        weights[count + j] = -size * draws.among(3, 7, draws.decade(2, 11))
        program.add(weights, upper=0)
        if draws.often(0.4):
            program.add([*weights[:count], *(-2 * size * (j == k) for k in range(count))], lower=0)
    demand = size * draws.among(draws.decimal(0.1, 12), 3.00001, 1e-4, 7)
    yields = [draws.among(1, 1, 0.97, 1e-3, 1e-7) for _ in flows]
    program.add([*yields, *[0] * count], demand, draws.among(demand, INF))
    if draws.often(0.3):
        program.add([0] * count + [1] * count, upper=draws.randint(1, 2))
    return program.case()


def mixed(draws: Draws) -> Case:
    """Return free, integer, stepped and listed variables, in rows whose weights differ widely."""
    offset, spread = draws.among(0, 0, -2, 10**5, 10**8, 10**11), draws.among(0, 0, 3, 7)
    listed = tuple(sorted({draws.decimal(-9, 9) * draws.decade(-spread, spread) for _ in range(3)}))
    variables = [
        Variable("k", offset, offset + 3, "integer"),
        draws.among(Variable("s", -0.375, 0.5, step=0.25), Variable("s", values=listed)),
        Variable("x", draws.among(-INF, 0, -5), draws.among(INF, 1e9, 5)),
        Variable("y", draws.among(-INF, 0, -5), draws.among(INF, 5, 5)),
    ]

    def weights() -> list[float]:
        return [
            draws.decimal(-4, 4) * draws.decade(-spread, 1) * draws.often(0.8) for _ in variables
        ]

    program = Program(variables, weights())
    inside = [*draws.point(variables[:2]).values(), draws.decimal(0, 5), draws.decimal(0, 5)]
    for _ in range(draws.randint(2, 4)):
        row = weights()
        level = math.fsum(w * x for w, x in zip(row, inside, strict=True))
        program.add(row, *_sides(draws, level), turned=draws.often(0.3))
    return program.case()
