"""Schedules with `no_overlap` and `cumulative`, which are aimed at the bounds on a makespan."""

from __future__ import annotations

from benchmarks.claims.case import Case
from benchmarks.claims.draws import Draws
from benchmarks.small_schedules.generator import Clock, Shop


def tight(draws: Draws) -> Case:
    """Return a schedule, often with a deadline that can just be met, or just not."""
    clock = Clock(False, draws.among(0, 0, -7, -40, 1000), 1)
    if draws.often(0.5):
        clock = Clock(True, draws.among(0, -2.5, -40, 1000.25), draws.among(1, 0.25, 0.1, 1.5, 64))
    shop = Shop(draws, clock, draws.among(*["makespan"] * 6, "lateness", "completion"))
    if draws.often(0.5):
        shop.tighten(draws.among(-1, 0, 0))
    return shop.case()
