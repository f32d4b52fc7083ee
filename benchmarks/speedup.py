"""How many times sooner several workers reach what one reaches, under two schedules. For Linux.

Workers that outnumber the cores are time-sliced, and the job's clock is slowed to match.
"""

from __future__ import annotations

import math
import os
import statistics
import time
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import Json, Service, arguments
from problems.formats.files import decode_file

_SCHEDULES = ("cooperative", "anytime")
_CORES = len(os.sched_getaffinity(0))
_BASE_SEEDS = range(101, 105)  # of the one-worker jobs, the second worst of which sets the goal
_CLOSE = 1e-4  # of the goal
_PATIENCE = 1.5  # times the seconds of one worker, over the root of the workers
_TICK, _TICKS_BY_POLL = 0.025, 8


class Trace(NamedTuple):
    steps: list[tuple[float, float]]  # the time and the cost of each feasible improvement
    seconds: float

    @property
    def cost(self) -> float:
        return self.steps[-1][1] if self.steps else math.inf


def expected_time(traces: Sequence[Trace], goal: float) -> float:
    """With restarts: all the time spent, over the successes. None counts as half of one."""
    hits = [next((at for at, cost in trace.steps if cost <= goal), None) for trace in traces]
    spent = sum(t.seconds if at is None else at for t, at in zip(traces, hits, strict=True))
    return spent / (len(hits) - hits.count(None) or 0.5)


def _pace(workers: int) -> float:
    """The share of a core that a busy worker has now. An idle one leaves more to the others."""
    running = int(Path("/proc/stat").read_text().partition("procs_running")[2].split()[0])
    return min(1.0, _CORES / max(min(running - 1, workers), 1))


def _follow(service: Service, problem: Any, goal: float, limit: float, **options: Any) -> Trace:
    """The job is stopped from outside, at the goal or after `limit` seconds of its clock."""
    workers = options["workers"]
    job = service.submit(problem, time_limit=limit * max(workers / _CORES, 1), **options)
    sense, began = 1 if job["sense"] == "minimize" else -1, time.monotonic()
    real, sliced = [0.0], [0.0]
    while not job["stop_reason"]:
        for _ in range(_TICKS_BY_POLL):
            time.sleep(_TICK)
            real.append(time.monotonic() - began)
            sliced.append(sliced[-1] + (real[-1] - real[-2]) * _pace(workers))
        job = service.job(job)
        best = job["incumbent"]
        if sliced[-1] > limit or (best and best["feasible"] and sense * best["objective"] <= goal):
            job = service.cancel(job)
    steps = [
        (float(np.interp(step["elapsed"], real, sliced)), sense * step["objective"])
        for step in _history(service, job)
        if step["feasible"]
    ]
    return Trace(steps, sliced[-1])


def _history(service: Service, job: Json) -> list[Json]:
    steps, after = [], 0
    while after is not None:
        page = service.job(job, "history", after=after)
        steps += page["improvements"]
        after = page["next"]
    return steps


def _measure(
    service: Service, problem: Any, counts: Sequence[int], seconds: float, seeds: Sequence[int]
) -> dict[tuple[str, int], float]:
    """Nothing if one worker has too seldom a point."""

    def alone(seed: int) -> Trace:
        return _follow(service, problem, -math.inf, seconds, workers=1, seed=seed)

    with ThreadPoolExecutor(min(_CORES, max(counts))) as pool:
        base = list(pool.map(alone, _BASE_SEEDS))
    goal = sorted(trace.cost for trace in base)[-2]
    goal += _CLOSE * max(abs(goal), 1.0)
    ratios = {}
    for schedule in _SCHEDULES if goal < math.inf else ():
        for count in counts:
            limit = _PATIENCE * seconds / count**0.5
            traces = [
                _follow(service, problem, goal, limit, workers=count, seed=seed, schedule=schedule)
                for seed in seeds
            ]
            ratios[schedule, count] = expected_time(base, goal) / expected_time(traces, goal)
    return ratios


def plot(means: dict[tuple[str, int], float], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.8), dpi=110, layout="constrained")
    axes, counts = figure.subplots(), sorted({count for _, count in means})
    axes.plot([1, counts[-1]], [1, counts[-1]], ":", color="grey", label="linear")
    for schedule in _SCHEDULES:
        axes.plot(counts, [means[schedule, count] for count in counts], "o-", label=schedule)
    if counts[-1] > _CORES:
        axes.axvspan(_CORES, counts[-1], color="grey", alpha=0.1, label="time-sliced")
    axes.set(xscale="log", yscale="log", xlabel="Workers", ylabel="Times sooner than one worker")
    ticks = [1, *counts]
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_yticks(ticks, map(str, ticks))
    axes.minorticks_off()
    axes.legend()
    figure.savefig(path)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("models", nargs="*", type=Path, help="that one worker improves for seconds")
    parser.add_argument("--workers", nargs="+", type=int, default=[2, 4, 8, 16])
    parser.add_argument("--seconds", type=float, default=8.0, help="of a job with one worker")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    parser.add_argument("--plot", type=Path, help="a picture to write, with matplotlib")
    args = parser.parse_args()
    problems: dict[str, Any] = {p.stem: decode_file(p.read_bytes(), p.name) for p in args.models}
    if args.quick:
        problems, args.workers, args.seconds = problems or {"g02": "g02"}, [2], 0.4
    elif not problems:
        parser.error("name at least one model")
    ratios, most = defaultdict(list), max(args.workers)
    with Service("--max-workers", most, workers=most) as service:
        service.until(lambda: len(service.workers("idle")) == most)
        for name, problem in problems.items():
            measured = _measure(service, problem, args.workers, args.seconds, args.seeds)
            for key, ratio in measured.items():
                ratios[key].append(ratio)
            print(f"{name}: {_line(measured) or 'left out, for want of a point'}", flush=True)
    # With few seeds a geometric mean would flatter: one lucky job makes a ratio of any size.
    means = {key: statistics.harmonic_mean(values) for key, values in ratios.items()}
    print(f"harmonic mean: {_line(means)}")
    if args.plot and means:
        plot(means, args.plot)


def _line(ratios: dict[tuple[str, int], float]) -> str:
    return ", ".join(f"{name} {count}: {ratio:.2f}" for (name, count), ratio in ratios.items())


if __name__ == "__main__":
    main()
