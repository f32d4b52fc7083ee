"""How a job's time and memory grow from 100,000 to 1,000,000 variables, on one worker.

With a model, the share of the time to its best known value that passes before the search begins.
"""

from __future__ import annotations

import contextlib
import json
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from benchmarks.harness import Json, Service, arguments
from problems.formats.files import decode_file

_SOLVED = 1e-4  # of the best value
_PATIENCE = 900.0  # seconds


class Times(NamedTuple):
    """In seconds since the request was sent."""

    accepted: float  # it has been read and presolved
    searching: float  # the first probe has been reported
    solved: float


def ring_problem(size: int) -> Json:
    """A row that is not convex on each two neighbours, and one on all. The optimum is `size`."""
    turn = f"for i in range({size})"
    return {
        "variables": [{"name": "x", "size": size, "lower": 0, "upper": 3}],
        "minimize": f"sum((x[i] - 2)**2 + (x[i] - x[i-1])**2 {turn})",
        "constraints": [f"[x[i]**2 + x[i]*x[i-1] <= 2 {turn}]", f"sum(x) >= {size / 10}"],
    }


def summary(service: Service) -> Json:
    """Of the latest job, without its point."""
    return service.get("/v1/jobs", limit=1)["jobs"][0]


def _solve(service: Service, problem: Any, best: float) -> Times:
    body = json.dumps({"problem": problem, "time_limit": _PATIENCE, "seed": 1})
    began, searching = time.perf_counter(), 0.0
    job = service.http.post("/v1/jobs", content=body).raise_for_status().json()
    accepted = time.perf_counter() - began
    while not (job := summary(service))["stop_reason"]:
        seconds, found = time.perf_counter() - began, job["incumbent"]
        searching = searching or (seconds if job["progress"]["probes"] else 0.0)
        if found and found["feasible"]:
            gap = (found["objective"] - best) * (-1 if job["sense"] == "maximize" else 1)
            if gap <= _SOLVED * max(1, abs(best)):
                return Times(accepted, searching, seconds)
        time.sleep(0.02)
    raise RuntimeError(f"the job ended short of its optimum: {job}")


@contextlib.contextmanager
def memory_growth(service: Service) -> Iterator[dict[str, float]]:
    """Yield the most bytes by which the service's processes have grown so far.

    The keys are "worker", "existing" for the processes that run already, and "all", which also
    counts any process that the service starts meanwhile.
    """
    (worker,), done = service.workers(), threading.Event()
    existing = [process.pid for process in service.family()]

    def sizes() -> dict[str, int]:
        resident = {}
        for process in service.family():
            with contextlib.suppress(psutil.NoSuchProcess):
                resident[process.pid] = process.memory_info().rss
        return {
            "worker": resident.get(worker["pid"], 0),
            "existing": sum(resident.get(pid, 0) for pid in existing),
            "all": sum(resident.values()),
        }

    def follow() -> None:
        while not done.wait(0.1):
            for name, size in sizes().items():
                peaks[name] = max(peaks[name], size - before[name])

    before = sizes()
    peaks = dict.fromkeys(before, 0.0)
    thread = threading.Thread(target=follow)
    thread.start()
    try:
        yield peaks
    finally:
        done.set()
        thread.join()


def _measure(size: int) -> dict[str, float]:
    with Service(workers=1) as service, memory_growth(service) as peaks:
        times = _solve(service, ring_problem(size), size)
    return {
        "read and presolved, s": times.accepted,
        "searching, s": times.searching,
        "at the optimum, s": times.solved,
        "the worker's memory, MB": peaks["worker"] / 1e6,
        "all processes', MB": peaks["all"] / 1e6,
    }


def _show_share(model: Path, best: float) -> None:
    with Service(workers=1) as service:
        times = _solve(service, decode_file(model.read_bytes(), model.name), best)
    print(", ".join(f"{name} after {seconds:.2f} s" for name, seconds in times._asdict().items()))
    print(f"before the search: {times.searching / times.solved:.0%}")


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("model", nargs="?", type=Path, help="a .nl file or a document")
    parser.add_argument("best", nargs="?", type=float, help="its best known value")
    args = parser.parse_args()
    if args.model:
        if args.best is None:
            parser.error("give the model's best known value too")
        _show_share(args.model, args.best)
        return
    sizes = (1000, 10_000) if args.quick else (100_000, 1_000_000)
    small, large = map(_measure, sizes)
    print(f"{'variables':24}{sizes[0]:10,}{sizes[1]:10,}     ratio")
    for name in small:
        print(f"{name:24}{small[name]:10.1f}{large[name]:10.1f}{large[name] / small[name]:10.1f}")


if __name__ == "__main__":
    main()
