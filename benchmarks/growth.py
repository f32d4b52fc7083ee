"""How time and memory grow when a routing problem, a job shop or a project is ten times as large.

Each problem is generated, and is solved by a fresh service with one worker, after a small job of
the same kind. The time runs from the submission to the first feasible point. The memory is the
peak growth of the service's processes, until a few seconds after that point. A long read makes the
service start a spare reader for other users' problems, so the memory is shown with and without it.
"""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.contests import warm_up
from benchmarks.harness import Json, Service, arguments
from benchmarks.scaling import memory_growth, summary
from benchmarks.scheduling import forms

_PATIENCE = 300.0  # seconds
_SEARCHING = 3.0  # seconds after the first feasible point, so that the search's memory counts too
_WARM_UP_SIZE = 50
_VAN_ROOM = 100  # which is enough for about 18 customers
_SPARE_VANS = 1.1  # the fleet, as a multiple of the fewest vans that could carry all demand
_MACHINES = 10
_RESOURCES = 4
_REACH = 30  # a task of a project follows two of this many tasks before it


class Cost(NamedTuple):
    """What it took to reach a feasible point."""

    accepted: float  # seconds until the document has been read
    feasible: float  # seconds
    megabytes: float  # the growth of the processes that read and solve the problem
    with_spare: float  # the same, plus any process that the service has started meanwhile


def routing(customers: int) -> Json:
    """Return a routing problem with capacities, whose distances come from coordinates."""
    random = np.random.default_rng(1)
    x, y = np.hstack([[[500], [500]], random.uniform(0, 1000, (2, customers)).round(2)]).tolist()
    demand = [0, *random.integers(1, 11, customers).tolist()]
    vans = math.ceil(_SPARE_VANS * sum(demand) / _VAN_ROOM)
    routes = {"name": "routes", "type": "lists", "size": vans, "lower": 1, "upper": customers}
    return {
        "parameters": {"x": x, "y": y, "q": demand, "room": _VAN_ROOM},
        "variables": [routes],
        "subexpressions": {"trips": "[[0] + r + [0] for r in routes]"},
        "minimize": "sum(hypot(x[a] - x[b], y[a] - y[b]) for t in trips for a, b in pairwise(t))",
        "constraints": ["all(sum(q[c] for c in r) <= room for r in routes)"],
    }


def job_shop(tasks: int) -> Json:
    """Return a job shop in which each job visits all machines, in an order of its own."""
    random = np.random.default_rng(1)
    machine = np.concatenate([random.permutation(_MACHINES) for _ in range(tasks // _MACHINES)])
    data = {
        "length": random.integers(1, 100, tasks).tolist(),
        "before": [[i - 1, i] for i in range(tasks) if i % _MACHINES],
        "machines": [np.flatnonzero(machine == k).tolist() for k in range(_MACHINES)],
    }
    return _schedule(data, forms.MACHINES)


def project(tasks: int) -> Json:
    """Return a project whose tasks share several resources."""
    random = np.random.default_rng(1)
    data = {
        "length": random.integers(1, 11, tasks).tolist(),
        "before": [
            [i - 1 - int(back), i]
            for i in range(_REACH, tasks)
            for back in random.choice(_REACH, 2, replace=False)
        ],
        "use": random.integers(0, 11, (_RESOURCES, tasks)).tolist(),
        "room": [25] * _RESOURCES,
    }
    return _schedule(data, forms.shared_resources(_RESOURCES))


def _schedule(data: Json, resources: str) -> Json:
    """Return the document that minimises the makespan, under precedences and this constraint."""
    tasks, horizon = len(data["length"]), sum(data["length"])
    starts = {"name": "start", "type": "integer", "size": tasks, "lower": 0, "upper": horizon}
    return {
        "parameters": data,
        "variables": [starts],
        "minimize": forms.makespan(tasks),
        "constraints": [forms.PRECEDENCES, resources],
    }


def _await_feasible(service: Service) -> None:
    """Return when the latest job has a feasible point, or raise an error if it ends without."""
    while not ((job := summary(service))["incumbent"] or {}).get("feasible"):
        if job["stop_reason"]:
            raise RuntimeError(f"the job ended without a feasible point: {job}")
        time.sleep(0.01)


def _measure(generate: Callable[[int], Json], size: int) -> Cost:
    """Return what a problem of this size costs a fresh service."""
    body = json.dumps({"problem": generate(size), "time_limit": _PATIENCE, "seed": 1})
    with Service(workers=1) as service:
        warm_up(service, generate(_WARM_UP_SIZE))
        with memory_growth(service) as peaks:
            began = time.perf_counter()
            job = service.http.post("/v1/jobs", content=body).raise_for_status().json()
            accepted = time.perf_counter() - began
            _await_feasible(service)
            feasible = time.perf_counter() - began
            time.sleep(_SEARCHING)
        service.cancel(job)
    return Cost(accepted, feasible, peaks["existing"] / 1e6, peaks["all"] / 1e6)


def main() -> None:
    """Measure each kind of problem at two sizes, and print the ratios."""
    shrink = 10 if arguments(__doc__).parse_args().quick else 1
    labels = ("read, s", "first feasible point, s", "memory, MB", "with a spare reader, MB")
    for title, generate, size in (
        ("Routing, customers", routing, 1000 // shrink),
        ("Job shop, tasks", job_shop, 500 // shrink),
        ("Project, tasks", project, 500 // shrink),
    ):
        costs = _measure(generate, size), _measure(generate, 10 * size)
        print(f"{title:28}{size:10,}{10 * size:10,}     ratio")
        for label, small, large in zip(labels, *costs, strict=True):
            ratio = large / small if small else math.nan
            print(f"  {label:26}{small:10.2f}{large:10.2f}{ratio:10.1f}", flush=True)


if __name__ == "__main__":
    main()
