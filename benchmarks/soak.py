"""1,000 short jobs from 20 clients: none is lost, and memory stays flat over the last 800."""

from __future__ import annotations

import sys
import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks.harness import Json, Service, arguments

CLIENTS = 20


def solve(service: Service, number: int) -> Json:
    """Each problem differs from the others, so each is compiled."""
    problem = {
        "variables": [{"name": "x", "size": 4, "lower": -5, "upper": 5}],
        "minimize": f"sum((x[i] - {number / 1000})**2 + cos(3*x[i]) for i in range(4))",
        "constraints": [f"x[0]*x[1] <= {1 + number}"],
    }
    return service.solve(problem, algorithm=("auto", "csa")[number % 2], max_probes=2000)


def memory(service: Service) -> dict[str, float]:
    """In MB."""
    workers = {worker["pid"] for worker in service.workers()}
    sizes = dict.fromkeys(("service", "workers", "Ray and readers"), 0.0)
    for process in service.family():
        part = "workers" if process.pid in workers else "Ray and readers"
        part = "service" if process.pid == service.process.pid else part
        sizes[part] += process.memory_info().rss / 1e6
    return sizes


def main() -> None:
    total = 100 if arguments(__doc__).parse_args().quick else 1000
    fifth, sizes = total // 5, []
    jobs: list[Json] = []
    with Service() as service, ThreadPoolExecutor(CLIENTS) as clients:
        began = time.perf_counter()
        for first in range(0, total, fifth):
            jobs += clients.map(lambda n: solve(service, n), range(first, first + fifth))
            sizes.append(memory(service))
        seconds = time.perf_counter() - began
        stored = {job["id"]: job for job in service.get("/v1/jobs", limit=total)["jobs"]}
    kept = [stored[job["id"]] for job in jobs if job["id"] in stored]
    lost = total - sum(job["state"] == "finished" and bool(job["incumbent"]) for job in kept)
    print(f"{total} jobs from {CLIENTS} clients, {total / seconds:.0f} a second; lost: {lost}")
    print(f"MB after each {fifth} jobs:")
    for part in sizes[0]:
        row = "".join(f"{size[part]:8.1f}" for size in sizes)
        print(f"  {part:16}{row}   last/first {sizes[-1][part] / sizes[0][part]:.3f}")
    sys.exit(bool(lost))


if __name__ == "__main__":
    main()
