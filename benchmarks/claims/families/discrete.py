"""Discrete problems whose truth comes from trying every point."""

from __future__ import annotations

from benchmarks.claims.arithmetic import defined
from benchmarks.claims.case import Case, Row, Variable, enumerated
from benchmarks.claims.draws import Draws, weighted


def knapsack(draws: Draws) -> Case:
    """Return a knapsack with large and nearly equal weights, which must often be filled exactly."""
    count, most = draws.among((8, 1), (5, 2), (4, 3), (3, 6))
    variables = [Variable(f"k{j}", 0, most, "integer") for j in range(count)]
    names, rows = [variable.name for variable in variables], []
    planted, unit = draws.point(variables), draws.among(1, 1, 1, 0.1, 2**-20)
    for _ in range(draws.randint(1, 2)):
        base, noise = int(draws.decade(1, 10)), draws.among(9, 1000, 10**5)
        weights = [base * draws.randint(1, 3) + draws.randint(0, noise) for _ in names]
        body = weighted((unit * weight for weight in weights), names)
        level = float(defined(body, planted)) + unit * draws.among(0, 0, 0, 1, -1)
        rows.append(draws.among(Row(body, level, level), Row(body, upper=level)))
    money, premium = draws.decade(-9, 6), draws.among(0, 10**3, 10**7)
    values = [-w / base - premium - draws.among(0, 1e-3, 1) * draws.random() for w in weights]
    if draws.often(0.3):
        total = sum(planted.values())
        rows.append(Row(" + ".join(names), total, total))
    return enumerated(variables, weighted((money * value for value in values), names), rows)


def tables(draws: Draws) -> Case:
    """Return nested look-ups by a permutation and an integer, with some indices out of range."""
    variables = [Variable("p", type="permutation", size=4), Variable("k", -3, 4, "integer")]

    def index(depth: int) -> str:
        a, b = (f"p[{place}]" for place in draws.sample(range(4), 2))
        if depth and draws.often(0.4):
            return f"{[draws.randint(-4, 3) for _ in range(4)]}[{index(depth - 1)}]"
        return draws.among(a, "k", "p[k]", f"p[{a}]", f"{a} - {b}", f"({a} + k) % 4", "k // 2")

    def term() -> str:
        def line() -> list[float]:
            return [draws.decimal(-9, 9) * draws.among(1, 1, 1, 1e-8, 1e8) for _ in range(4)]

        single, double = (
            f"{line()}[{index(2)}]",
            f"{[line() for _ in range(4)]}[{index(0)}][{index(1)}]",
        )
        chosen = f"[k*k, 1/(k - 0.5), p[0] - k, sqrt(k + 3)][{index(1)}]"
        return draws.among(single, double, chosen, f"({index(1)})*({index(1)})")

    rows = [
        draws.among(Row(term(), upper=side), Row(term(), lower=side), Row(index(2), side, side))
        for side in (draws.randint(-1, 3) for _ in range(draws.randint(0, 4)))
    ]
    return enumerated(variables, " + ".join(term() for _ in range(3)), rows)


def integer_convex(draws: Draws) -> Case:
    """Return a convex or nearly convex model on a grid, as outer approximation would take it."""
    low = draws.among(0, 0, -3, 1, 10**4, 10**8)
    variables = [
        Variable("i", low, low + 6, "integer"),
        Variable("j", -2, 3, "integer"),
        draws.among(Variable("s", 0, 2, step=0.5), Variable("s", values=(1e-6, 0.3, 1.7, 40.0))),
    ]

    def affine() -> str:
        terms = (f"(i - {low})", "j", "s")
        return (
            f"({weighted((draws.decimal(-2, 2) for _ in terms), terms)} + {draws.decimal(-3, 3)})"
        )

    def curve() -> str:
        a, b = affine(), affine()
        return draws.among(
            *(f"{a}**2", f"exp({a})", f"hypot({a}, {b})", f"logaddexp({a}, {b})", f"{a}**4"),
            *(f"{a}**2/(s + 0.1)", f"-log({a})", f"-sqrt({a})", f"1/{a}", f"{a}*{b}", f"{a}**3"),
            *(f"{a}*log({a})", f"abs({a})**1.5", f"max({a}, {b})**2", f"{a}**-2", "j*j*s"),
        )

    rows = [Row(curve(), upper=draws.decimal(-1, 9)) for _ in range(draws.randint(0, 3))]
    weights = [draws.decade(-4, 4) * draws.among(1, 1, 1, -1) for _ in range(3)]
    return enumerated(variables, weighted(weights, (f"({curve()})" for _ in weights)), rows)
