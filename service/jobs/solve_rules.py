"""Turns a job's options into a schedule, and into the rules for solves that workers steer."""

from __future__ import annotations

import math

from scheduler.goals import Ranks
from scheduler.ladder import Ladder
from scheduler.schedules import Anytime, Deepening, Fixed, Schedule
from service.intake.options import SolveOptions
from service.storage.store import Json
from workers.runtime.slices import SolveRules


def schedule_for(options: SolveOptions, sense: float, variables: int) -> Schedule:
    target = -math.inf if options.target is None else sense * options.target
    if options.probes is not None or options.algorithm == "local":
        return Fixed(options.probes or 1, target)  # a local solve takes the probes that it needs
    assert options.n0
    # `cooperative` has the rounds of `deepening`. It differs in when they start.
    ladder = Ladder(options.n0, options.rho, options.k, most=10**8 * max(variables, 1))
    return (Anytime if options.schedule == "anytime" else Deepening)(ladder, target)


def rules_for(options: SolveOptions, schedule: Schedule) -> SolveRules:
    assert options.seed is not None
    limits = options.time_limit or math.inf, options.max_probes or math.inf
    return SolveRules(schedule, options.k, options.seed, *limits, options.stop_on_stall)


def ranks_for(goals: list[Json], schedule: Schedule) -> Ranks:
    """Return the ranks of a problem, given its `goals`, which are empty if it has one objective."""
    losses = tuple((goal["reltol"], goal["abstol"]) for goal in goals)
    return Ranks(tuple(range(len(goals) or 1)), losses, schedule.target)


def takes_helpers(options: SolveOptions) -> bool:
    """Return whether spare workers may join a solve.

    They may not where the result must repeat, or where their probes would count against a limit.
    """
    return not (options.deterministic or options.max_probes or options.algorithm == "local")


def objectives_of(costs: tuple[float, ...], goals: list[Json]) -> list[float]:
    """Return the costs of several objectives as the values that the user's expressions have."""
    pairs = zip(costs, goals, strict=True)
    return [(-cost if goal["sense"] == "maximize" else cost) + 0.0 for cost, goal in pairs]
