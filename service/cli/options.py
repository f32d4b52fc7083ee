"""The options of a job as words: flags of `solve` and `profile`, and AMPL's `key=value`.

The service judges the values. Its own model is not read here, since loading it would slow `--help`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple


def number(word: str) -> float:
    return float(word)


def integer(word: str) -> int:
    """Also as people write large ones: 1e6."""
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
    read: Callable[[str], Any]
    placeholder: str
    help: str


JOB_OPTIONS = {
    "time_limit": Option(number, "SECONDS", "default 60, or none where probes are limited"),
    "target": Option(number, "VALUE", "stop at a feasible point with an objective this good"),
    "gap": Option(number, "SHARE", "stop this near to the proven bound; default 1e-5"),
    "max_probes": Option(integer, "N", "stop after so many probes, over all lanes"),
    "max_calls": Option(integer, "N", "stop after so many calls of plug-ins, and make each count"),
    "call_timeout": Option(number, "SECONDS", "end a call that takes longer: it is a bad point"),
    "stop_on_stall": Option(switch, "", "stop once longer runs no longer improve the point"),
    "workers": Option(integer, "N", "lanes of parallel runs; default a fair share"),
    "seed": Option(integer, "N", "default random, and reported; 0 if deterministic"),
    "deterministic": Option(switch, "", "the same seed, workers and probes give the same point"),
    "tolerance": Option(number, "VALUE", "the largest violation that is feasible; default 1e-6"),
    "name": Option(str, "TEXT", "a label; default the problem's name"),
    "algorithm": Option(str, "NAME", "auto (default), local, csa, csaga, cga or dlm"),
    "schedule": Option(str, "NAME", "cooperative, anytime, deepening or fixed"),
    "probes": Option(integer, "N", "the length of each run of the fixed schedule"),
    "n0": Option(integer, "N", "the length of the first run; default by the problem's size"),
    "rho": Option(number, "FACTOR", "the growth of the run length; default 2"),
    "k": Option(integer, "N", "rounds at each run length; default 3"),
    "population": Option(integer, "N", "points that csaga or cga keeps"),
    "multiplier_probes": Option(str, "KIND", "probabilistic or greedy"),
    "x_insertion": Option(str, "KIND", "annealing or deterministic"),
    "multiplier_insertion": Option(str, "KIND", "annealing or deterministic"),
    "derived": Option(str, "KIND", "solve the discrete or the mixed form of the problem"),
}

PROFILE_OPTIONS = {
    name: option
    for name, option in JOB_OPTIONS.items()
    if name not in ("gap", "stop_on_stall", "deterministic", "schedule", "probes")
    and name not in ("max_calls", "call_timeout")
} | {
    "time_limit": Option(number, "SECONDS", "how long to measure; default 30"),
    "target": Option(number, "VALUE", "the objective whose time to reach is measured"),
}
