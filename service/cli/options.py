"""A job's options as flags of `solve` and `profile`, and as AMPL's `key=value`.

The service checks the values. Its `JobOptions` is not imported here, since that would slow
`--help`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple


def number(word: str) -> float:
    return float(word)


def integer(word: str) -> int:
    """Return the integer in `word`, which may also be written like 1e6."""
    try:
        return int(word)
    except ValueError:
        if not float(word).is_integer():
            raise
        return int(float(word))


def switch(word: str) -> bool:
    if word.lower() not in ("1", "true", "yes", "on", "0", "false", "no", "off"):
        raise ValueError(word)
    return word.lower() in ("1", "true", "yes", "on")


class Option(NamedTuple):
    """An option's parser, and its placeholder and description for the help."""

    read: Callable[[str], Any]
    placeholder: str
    help: str


JOB_OPTIONS = {
    "time_limit": Option(
        number, "SECONDS", "stop after this long; default 60, unless probes or calls are limited"
    ),
    "target": Option(number, "VALUE", "stop at a feasible point with an objective this good"),
    "gap": Option(number, "SHARE", "stop at this relative gap to the proven bound; default 1e-5"),
    "front": Option(
        integer, "N", "for several objectives, find up to N points of the Pareto front"
    ),
    "max_probes": Option(integer, "N", "stop after this many probes (trial moves), over all lanes"),
    "max_calls": Option(
        integer, "N", "stop after this many calls of plug-ins, and search with few calls"
    ),
    "call_timeout": Option(
        number, "SECONDS", "end a call that takes longer, and count it as failed"
    ),
    "stop_on_stall": Option(switch, "", "stop once longer runs no longer improve the point"),
    "workers": Option(integer, "N", "parallel lanes; default a fair share of the workers"),
    "seed": Option(
        integer, "N", "the random seed; by default drawn and reported, or 0 if deterministic"
    ),
    "deterministic": Option(
        switch, "", "make the same seed, workers and probe limit give the same point"
    ),
    "tolerance": Option(number, "VALUE", "the largest violation that is feasible; default 1e-6"),
    "name": Option(str, "TEXT", "a label; default the problem's name"),
    "priority": Option(integer, "N", "among your jobs, a higher priority goes first; default 0"),
    "notify": Option(str, "URL", "have the service post the ended job to this URL"),
    "algorithm": Option(str, "NAME", "auto (default), local, csa, csaga, cga or dlm"),
    "schedule": Option(str, "NAME", "cooperative, anytime, deepening or fixed"),
    "probes": Option(integer, "N", "the length of each run of the fixed schedule"),
    "n0": Option(integer, "N", "the length of the first run; by default set by the problem's size"),
    "rho": Option(number, "FACTOR", "the factor by which the run length grows; default 2"),
    "k": Option(integer, "N", "rounds at each run length; default 3"),
    "population": Option(integer, "N", "points that csaga or cga keeps"),
    "multiplier_probes": Option(
        str, "KIND", "how multipliers are proposed: probabilistic or greedy"
    ),
    "x_insertion": Option(
        str, "KIND", "how moves of variables are accepted: annealing or deterministic"
    ),
    "multiplier_insertion": Option(
        str, "KIND", "how moves of multipliers are accepted: annealing or deterministic"
    ),
    "derived": Option(
        str, "KIND", "put continuous variables on a grid: discrete (all) or mixed (half)"
    ),
}

PROFILE_OPTIONS = {
    name: option
    for name, option in JOB_OPTIONS.items()
    if name not in ("gap", "stop_on_stall", "deterministic", "schedule", "probes")
    and name not in ("max_calls", "call_timeout", "front")
} | {
    "time_limit": Option(number, "SECONDS", "how long to measure; default 30"),
    "target": Option(number, "VALUE", "measure the time to reach this objective value"),
}
