"""Makes the problem of one seed, solves it in several ways, and judges each answer."""

from __future__ import annotations

import warnings
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import deepen
from benchmarks.claims.case import Case
from benchmarks.claims.checks import checked_duals, faults
from benchmarks.claims.draws import Draws
from benchmarks.claims.families import FAMILIES, schedules
from benchmarks.claims.twists import twisted

# The general prover begins after about half of these probes.
PROBES = 300_000
# A solve that needs this many seconds for its probes counts as a hang.
PATIENCE = 30
# The seeds from this one up give schedules, so that each lower seed keeps its case.
FIRST_SCHEDULE = 10**9


@dataclass
class Trial:
    family: str
    case: Case
    counts: Counter[str] = field(default_factory=Counter)
    # Each kind of fault has its first evidence, and the options of the solve that showed it.
    faults: dict[str, tuple[str, dict[str, Any]]] = field(default_factory=dict)


def make(seed: int) -> tuple[str, Case]:
    """Return the family and the case of a seed."""
    family, draws = list(FAMILIES)[seed % len(FAMILIES)], Draws(seed)
    if seed >= FIRST_SCHEDULE:
        return "schedules", twisted(draws, schedules.tight(draws))
    return family, twisted(draws, FAMILIES[family](draws))


def solve(case: Case, options: dict[str, Any]) -> deepen.Job:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", deepen.DeepenWarning)
        return deepen.solve(case.document(), **options)


def run(seed: int) -> Trial:
    """Return what Deepen claimed about the problem of a seed, and which claims were false."""
    trial = Trial(*make(seed))
    # The short solve ends before the search has found a point that would hide a false bound.
    ways: dict[str, dict[str, Any]] = {
        "short": {"max_probes": Draws(seed).among(1, 300, 5000)},
        "full": {"max_probes": PROBES},
    }
    if trial.case.smooth:
        ways["local"] = {"max_probes": PROBES, "algorithm": "local"}
    trial.counts["problems"] = 1
    for way, limits in ways.items():
        options = {"workers": 1, "seed": seed, "time_limit": PATIENCE} | limits | trial.case.options
        try:
            job = solve(trial.case, options)
        except deepen.DeepenError as error:
            trial.faults["refused"] = (str(error), options)
            break
        if way != "short" and (way == "full" or job.status == "locally_optimal"):
            trial.counts[job.status] += 1
        trial.counts["duals"] += len(checked_duals(trial.case, job))
        if job.stop_reason == "time_limit":
            trial.faults.setdefault("hang", (f"it made {job.progress.probes} probes", options))
        for kind, evidence in faults(trial.case, job):
            trial.faults.setdefault(kind, (evidence, options))
    trial.counts["false"] = len(trial.faults)
    return trial
