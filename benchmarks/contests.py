"""What the comparisons of routes and of schedules share: problems, runs, checks and the table."""

from __future__ import annotations

import argparse
import csv
import gzip
import json
import math
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import COLD_START, Api, Json
from problems.evaluation.check import check
from problems.formats.reading import read_problem, read_start
from problems.model import Problem

_TOLERANCE = 1e-6  # the largest violation of a feasible answer, for both solvers
_EQUAL = 1e-7  # gaps that differ by less are equal, since only rounding separates them
_GRACE = 120.0  # seconds after its limit, at which a solver is taken to hang
_WARM_UP = 1.0  # seconds


class Instance(NamedTuple):
    """A problem to minimise, with its best known value."""

    name: str
    document: Json
    best: float


class Answer(NamedTuple):
    """A solver's best point, which has not been checked. Times count from the submission."""

    x: Json | None
    seconds: float
    first_feasible: float = math.nan


def parse_arguments(parser: argparse.ArgumentParser, library: str) -> argparse.Namespace:
    """Add the shared options and return all options. Exit if the peer's library is missing."""
    parser.add_argument("--corpus", type=Path, required=True, help="a folder with an index.csv")
    parser.add_argument("--seconds", type=float, default=30.0, help="the time limit of each run")
    parser.add_argument("--seeds", type=int, default=1, help="the number of runs on each problem")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="names, or parts of names")
    options = parser.parse_args()
    if options.seconds <= 0 or options.seeds < 1:
        parser.error("--seconds and --seeds must be positive")
    if not (options.corpus / "index.csv").is_file():
        parser.error(f"{options.corpus} has no index.csv")
    if not find_spec(library):
        parser.error(f"{library} is not installed. It is in the extra `peers`")
    return options


def load_instances(
    options: argparse.Namespace, suite: str, suits_peer: Callable[[Json], bool]
) -> list[Instance]:
    """Return the chosen problems of a suite that the peer can take, and name the others."""
    with (options.corpus / "index.csv").open(encoding="utf-8-sig", newline="") as file:
        best = {r["name"]: float(r["best"]) for r in csv.DictReader(file) if r["suite"] == suite}
    parts = [part for word in options.only or [""] for part in word.split(",")]
    if unknown := [part for part in parts if not any(part in name for name in best)]:
        sys.exit(f"No problem of the suite {suite} matches {unknown}.")
    instances, others = [], []
    for name in best:
        if any(part in name for part in parts):
            packed = (options.corpus / suite / f"{name}.json.gz").read_bytes()
            document = json.loads(gzip.decompress(packed))
            if suits_peer(document):
                instances.append(Instance(name, document, best[name]))
            else:
                others.append(name)
    if others:
        print(f"Left out, since the peer has no model of them: {', '.join(others)}")
    if not instances:
        sys.exit("No problem is left to compare on.")
    return instances[:1] if options.quick else instances


def warm_up(service: Api, document: Json) -> None:
    """Solve a problem briefly, so that no later run pays for loading the search's kernels."""
    service.wait(service.submit(document, time_limit=_WARM_UP, seed=0), COLD_START)


def run_deepen(
    service: Api, document: Json, seconds: float, seed: int, enough: float = -math.inf
) -> Answer:
    """Return Deepen's answer. The job is cancelled at the value `enough`, which it is not told."""
    began, seen, first_feasible = time.perf_counter(), 0, math.nan
    job = service.submit(document, time_limit=seconds, seed=seed, tolerance=_TOLERANCE)
    deadline, ended = time.perf_counter() + seconds + _GRACE, False
    while not ended and time.perf_counter() < deadline:
        # Neither of these two replies holds a point, so they take little time from the search.
        ended = bool(service.get("/v1/jobs", limit=1)["jobs"][0]["stop_reason"])
        news = service.job(job, "history", after=seen)["improvements"]
        elapsed = time.perf_counter() - began
        seen = news[-1]["number"] if news else seen
        if news and news[-1]["feasible"]:
            first_feasible = elapsed if math.isnan(first_feasible) else first_feasible
            if news[-1]["objective"] <= enough:
                break
        time.sleep(0.02 if math.isnan(first_feasible) else 0.25)
    job = service.job(job) if ended else service.wait(service.cancel(job))
    if job["error"]:
        print(f"Deepen failed: {job['error']}", file=sys.stderr)
    return Answer(job["incumbent"] and job["incumbent"]["x"], elapsed, first_feasible)


def run_peer(module: str, document: Json, seconds: float, **settings: float) -> Answer:
    """Return the answer of a peer's module, which runs as a process of its own.

    The module reads the arguments of its `solve` from its input, and prints the answer, as JSON.
    """
    printed = subprocess.run(
        [sys.executable, "-m", module],
        input=json.dumps({"document": document, "seconds": seconds, **settings}),
        stdout=subprocess.PIPE,
        text=True,
        timeout=seconds + _GRACE,
        check=True,
    ).stdout
    return Answer(**json.loads(printed.splitlines()[-1]))


def checked_objective(problem: Problem, answer: Answer) -> float:
    """Return the objective of an answer, or infinity if it is missing, partial or infeasible."""
    if answer.x is None:
        return math.inf
    point = [math.nan if value is None else value for value in read_start(problem, answer.x)]
    verdict = check(problem, point)
    return verdict.objective if verdict.max_violation <= _TOLERANCE else math.inf


class Table:
    """Checks both answers of each run, and prints a row for it."""

    def __init__(self, peer: str) -> None:
        self._peer = peer
        self._gaps: list[tuple[float, float]] = []
        self._first_feasible: list[float] = []
        sides = "".join(f"{name:>12}{'gap':>8}{'s':>6}" for name in ("Deepen", peer))
        print(f"{'problem':24}{'seed':>4}{'best known':>12}{sides}  Deepen feasible, s", flush=True)

    def add(self, instance: Instance, seed: int, ours: Answer, theirs: Answer) -> None:
        """Check and print the answers of Deepen and of the peer."""
        problem = read_problem(instance.document)
        row, gaps = f"{instance.name:24}{seed:4}{instance.best:12.7g}", []
        for answer in (ours, theirs):
            objective = checked_objective(problem, answer)
            gaps.append((objective - instance.best) / max(1.0, abs(instance.best)))
            if math.isfinite(objective):
                row += f"{objective:12.7g}{gaps[-1]:z8.2%}"
            else:
                row += f"{'no point' if answer.x is None else 'infeasible':>20}"
            row += f"{answer.seconds:6.1f}"
        self._gaps.append((gaps[0], gaps[1]))
        if math.isfinite(ours.first_feasible):
            self._first_feasible.append(ours.first_feasible)
            row += f"{ours.first_feasible:20.2f}"
        print(row, flush=True)

    def summarize(self) -> None:
        """Print the means, and how often Deepen is as good as the peer."""
        runs = len(self._gaps)
        if both := [pair for pair in self._gaps if math.isfinite(max(pair))]:
            ours, theirs = map(statistics.mean, zip(*both, strict=True))
            print(
                f"Mean gap of the {len(both)} runs in which both are feasible: "
                f"Deepen {ours:z.2%}, {self._peer} {theirs:z.2%}"
            )
        found = [_count_finite(side) for side in zip(*self._gaps, strict=True)]
        print(f"Feasible, of {runs} runs: Deepen {found[0]}, {self._peer} {found[1]}")
        as_good = sum(math.isfinite(a) and a <= b + _EQUAL for a, b in self._gaps)
        better = sum(a < b - _EQUAL for a, b in self._gaps)
        print(f"Deepen is as good or better in {as_good} of {runs} runs, and better in {better}")
        if times := self._first_feasible:
            print(
                f"Deepen's first feasible point: mean {statistics.mean(times):.2f} s, "
                f"longest {max(times):.2f} s"
            )


def _count_finite(values: Sequence[float]) -> int:
    """Return how many of the values are finite."""
    return sum(map(math.isfinite, values))
