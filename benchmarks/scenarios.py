"""Many solves of one model: beside SciPy, on more workers, and in a very large batch."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np
import psutil
from scipy.optimize import linprog, minimize

import deepen
from benchmarks.harness import Json, Service, arguments, until

CAN = {
    "parameters": {"volume": 330},
    "variables": [
        {"name": "r", "lower": 0.1, "upper": 10, "start": 1},
        {"name": "h", "lower": 0.1, "upper": 20, "start": 1},
    ],
    "minimize": "2*pi*r*(r + h)",
    "constraints": ["pi*r**2*h >= volume"],
}
RUGGED = {
    "parameters": {"shift": 0},
    "variables": [{"name": "x", "size": 12, "lower": -5, "upper": 5}],
    "minimize": "sum((v - shift)**2 - 9*cos(7*v*x[0]) for v in x)",
}
SLEPT_ON = {"variables": [{"name": "x", "upper": 0}], "maximize": "x"}
_REPEATS = 3  # of each side of a comparison, in turn; the median is reported


def _beside(ours: Callable[[], Any], theirs: Callable[[], Any]) -> str:
    """Time two functions that return objectives, and describe the ratio of their times."""
    seconds: list[list[float]] = [[], []]
    for _ in range(_REPEATS):
        results = []
        for function, own in zip((ours, theirs), seconds, strict=True):
            began = time.perf_counter()
            results.append(function())
            own.append(time.perf_counter() - began)
        differing = np.count_nonzero(~np.isclose(results[0], results[1], rtol=1e-5))
    first, second = map(median, seconds)
    return f"{first:.2f} s against {second:.2f} s, {first / second:.2f} times; {differing} differ"


def designs(count: int) -> None:
    volumes = np.linspace(50, 450, count).tolist()

    def by_deepen() -> list[Any]:
        jobs = deepen.solve_many(CAN, [{"volume": v} for v in volumes], algorithm="local")
        assert jobs.counts == {"locally_optimal": count}
        areas = [job.objective for job in jobs]
        assert np.allclose(np.array(areas), 3 * np.cbrt(2 * np.pi * np.square(volumes)))
        return areas

    def by_slsqp(volume: float) -> float:
        fill = {"type": "ineq", "fun": lambda x: math.pi * x[0] ** 2 * x[1] - volume}
        area, bounds = (lambda x: 2 * math.pi * x[0] * (x[0] + x[1])), [(0.1, 10), (0.1, 20)]
        return minimize(area, [1, 1], method="SLSQP", bounds=bounds, constraints=fill).fun

    by_deepen()
    print(f"{count} designs, against SLSQP:", _beside(by_deepen, lambda: [*map(by_slsqp, volumes)]))


def prices(count: int) -> None:
    random = np.random.default_rng(1)
    use = random.random((200, 500)) * (random.random((200, 500)) < 0.05)
    room, usual = 0.3 * use.sum(axis=1) + 0.1, random.uniform(0.5, 1.5, 500)
    hours = usual * random.uniform(0.8, 1.2, (count, 500))
    m = deepen.Model()
    x = m.continuous("x", 500, 0, 1)
    m.add(use @ x <= room)
    m.maximize(m.parameter("price", usual) @ x)

    def by_deepen() -> list[Any]:
        job, objectives = None, []
        for price in hours:
            job = deepen.solve(m, data={"price": price}, start=job)
            assert job.status == "optimal"
            objectives.append(job.objective)
        return objectives

    def by_linprog() -> list[float]:
        return [-linprog(-price, use, room, bounds=(0, 1)).fun for price in hours]

    deepen.solve(m)
    print(f"{count} linear programs, against linprog:", _beside(by_deepen, by_linprog))


def _run(service: Service, problem: Json, scenarios: list[Json], **options: Any) -> Json:
    """Return the ended batch, with its `path`, the `seconds` from its request, and its `memory`."""
    process, began = psutil.Process(service.process.pid), time.perf_counter()
    body, most = {"problem": problem, "scenarios": scenarios, **options}, 0
    batch = service.http.post("/v1/batches", json=body).raise_for_status().json()
    path = f"/v1/batches/{batch['id']}"
    while not batch["stop_reason"]:
        batch, most = service.get(path, wait=1), max(most, process.memory_info().rss)
    assert batch["progress"]["finished"] == len(scenarios) and "failed" not in batch["counts"]
    return batch | {"path": path, "seconds": time.perf_counter() - began, "memory": most}


def workers(count: int) -> None:
    scenarios = [{"shift": shift / count} for shift in range(count)]
    with Service() as service:
        options = {"deterministic": True, "max_probes": 250_000, "gap": 0}
        _run(service, RUGGED, scenarios[:20], **options)
        one, two = (
            _run(service, RUGGED, scenarios, workers=n, **options)["seconds"] for n in (1, 2)
        )
    each = f"{count} scenarios of {1000 * one / count:.0f} ms"
    print(f"{each}: two workers are {one / two:.2f} times as fast as one")


def actors(count: int, pool: int) -> None:
    flags = "--plugin", "benchmarks.sleeping", "--max-workers", pool
    with Service(*flags, workers=pool) as service:
        until(lambda: len(service.workers("idle")) == pool, 900, 0.5)
        probes, seconds = 250_000, 0.05  # at the speed that `benchmarks.sleeping` pretends to have
        options: Json = {"schedule": "fixed", "probes": probes, "max_probes": probes}
        usual: Json = {}
        _run(service, SLEPT_ON, [usual] * 4 * pool, **options)
        batch = _run(service, SLEPT_ON, [usual] * count, **options)
    busy = count * seconds / (pool * batch["progress"]["elapsed"])
    print(f"{count:,} scenarios that sleep 50 ms: {pool} actors sleep {busy:.1%} of the time")


def size(count: int) -> None:
    with Service() as service:
        batches = [
            _run(service, CAN, [{"volume": 50 + k / n} for k in range(n)], algorithm="local")
            for n in (count // 100, count // 10, count)
        ]
        lines = service.http.get(f"{batches[2]['path']}/results?format=csv").text.count("\n")
        most = max(batches[2]["memory"], psutil.Process(service.process.pid).memory_info().rss)
    assert lines == count + 1
    ratio, growth = batches[2]["seconds"] / batches[1]["seconds"], most - batches[0]["memory"]
    seconds = batches[2]["seconds"]
    print(f"{count:,} scenarios take {seconds:.1f} s, {ratio:.1f} times as long as a tenth of them")
    print(f"With their CSV, the service's memory grows by {growth / 2**20:.0f} MB")


def main() -> None:
    parser = arguments(__doc__)
    names = ["designs", "prices", "workers", "actors", "size"]
    parser.add_argument("--parts", nargs="+", choices=names, default=names)
    options = parser.parse_args()
    share = 20 if options.quick else 1
    parts = {
        "designs": lambda: designs(400 // share),
        "prices": lambda: prices(60 // share),
        "workers": lambda: workers(400 // share),
        "actors": lambda: actors(25_600 // share**2, 64 // share),
        "size": lambda: size(100_000 // share),
    }
    for name in options.parts:
        parts[name]()


if __name__ == "__main__":
    main()
