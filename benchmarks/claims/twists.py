"""Changes to a case that keep a good search from hiding a bad proof.

On a small problem the search finds the optimum. A proof that wrongly discards a region then still
ends at the right value. These twists put the best point where only a sound proof keeps it.
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

from benchmarks.claims.arithmetic import Point, double_above, precise
from benchmarks.claims.case import Case, Row, Variable
from benchmarks.claims.draws import Draws

# The squares of the keys are exact in doubles, and no two of them agree modulo this prime.
PRIME = 179_424_673
# No twist is made around a point or a cost that is larger than this.
LARGEST = 1e100


def well(draws: Draws, case: Case, best: Fraction, point: Point) -> Case:
    """Return the case with a narrow well, which makes some feasible candidate the best point."""
    other = draws.choice(case.candidates)
    cost = precise(case.cost, other)
    if cost is None or not _moderate(cost, other) or not case.meets(other, case.rows):
        cost, other = best, point
    depth = float(cost - best) * 1.001 + draws.among(0.01, 1) * (abs(float(best)) or 1.0)
    places = {name: x for name, x in other.items() if not isinstance(x, list)}
    distance = " + ".join(
        f"(({name} - {float(x)!r})/{1e-7 * (abs(float(x)) or 1.0)!r})**2"
        for name, x in places.items()
    )
    shape = draws.among("{}/(1 + {})", "{}*max(0, 1 - ({}))").format(repr(depth), distance)
    return replace(case, cost=f"{case.cost} - {shape}", prices=None, smooth=False)


def lock(draws: Draws, case: Case, best: Fraction, point: Point) -> Case:
    """Return the case with a small reward for guessing a modular square root."""
    key, reward = draws.randrange(PRIME // 2), draws.among(1e-4, 1e-2) * (abs(float(best)) or 1.0)
    return replace(
        case,
        variables=[*case.variables, Variable("key", 0, PRIME // 2, "integer")],
        cost=f"{case.cost} - {reward!r}*(key*key % {PRIME} == {key * key % PRIME})",
        candidates=[{**point, "key": key}],
        can_hold=None,
        prices=None,
        smooth=False,
    )


def demand(draws: Draws, case: Case, best: Fraction, point: Point) -> Case:
    """Return the case with its best cost as a constraint, so that hardly any point is feasible."""
    rows = [*case.rows, Row(case.cost, upper=double_above(best))]
    return replace(case, rows=rows, can_hold=None, prices=None, smooth=False)


def _moderate(cost: Fraction, point: Point) -> bool:
    sizes = [abs(x) for x in (cost, *point.values()) if not isinstance(x, list)]
    return all(size == 0 or 1 / LARGEST < size < LARGEST for size in sizes)


def twisted(draws: Draws, case: Case) -> Case:
    """Return the case, at times with one of the twists, another gap or the other sense."""
    if draws.often(0.3) and (best := case.best()) and _moderate(*best):
        case = draws.among(well, well, lock, demand)(draws, case, *best)
    case.maximize = draws.often(0.3)
    if draws.often(0.2):
        case.options["gap"] = draws.among(1e-9, 1e-2)
    return case
