"""The families of problems. Each is a function from random draws to a case."""

from __future__ import annotations

from collections.abc import Callable

from benchmarks.claims.case import Case
from benchmarks.claims.draws import Draws
from benchmarks.claims.families import (
    borderline,
    convex,
    discrete,
    linear,
    prices,
    rugged,
    runaway,
    steps,
)

FAMILIES: dict[str, Callable[[Draws], Case]] = {
    "scaled_lp": linear.scaled,
    "thin_lp": linear.thin,
    "fixed_charge": linear.fixed_charge,
    "mixed_lp": linear.mixed,
    "knapsack": discrete.knapsack,
    "tables": discrete.tables,
    "integer_convex": discrete.integer_convex,
    "convex": convex.planted,
    "least_squares": convex.least_squares,
    "look_alike": convex.look_alike,
    "flat_valley": convex.flat_valley,
    "poles": rugged.poles,
    "far_away": rugged.far_away,
    "equalities": rugged.equalities,
    "saddles": rugged.saddles,
    "steps": steps.nested,
    "borderline": borderline.touching,
    "runaway": runaway.far_turn,
    "prices": prices.blocks,
}
