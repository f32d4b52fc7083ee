"""The wait for an explained point after the search, for one client and for ten at once.

The same model is written in arrays, and row by row in a Python loop.
"""

from __future__ import annotations

import contextlib
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil

import deepen
from benchmarks.harness import Json, Service, arguments

_MANY_CLIENTS = 10


def chain(rows: int, in_a_loop: bool) -> Json:
    """Return the document of a linear program in which each row links two neighbours."""
    random = np.random.default_rng(1)
    weights, limits = random.uniform(1, 2, (2, rows))
    m = deepen.Model()
    x = m.continuous("x", rows + 1, lower=0, upper=1)
    if in_a_loop:
        for i in range(rows):
            m.add(weights[i] * x[i] + x[i + 1] <= limits[i])
    else:
        m.add(weights * x[:-1] + x[1:] <= limits)
    m.maximize(random.uniform(1, 2, rows + 1) @ x)
    return m.document()


def processor_seconds(service: Service) -> float:
    """Return the processor time that the service and its readers have used so far."""
    total = 0.0
    for process in service.family():
        with contextlib.suppress(psutil.Error):
            if process.pid == service.process.pid or "readers" in " ".join(process.cmdline()):
                total += sum(process.cpu_times()[:2])
    return total


def ask(service: Service, document: Json, clients: int) -> tuple[float, float]:
    """Solve a model, and then have the clients ask for its point at once.

    Return the seconds until the last client has its answer, and the processor time for all answers.
    """
    path = f"/v1/jobs/{service.solve(document, seed=1, time_limit=10)['id']}/incumbent"
    used, began = processor_seconds(service), time.perf_counter()
    with ThreadPoolExecutor(clients) as threads:
        answers = list(threads.map(service.http.get, [path] * clients))
    measured = time.perf_counter() - began, processor_seconds(service) - used
    assert all(answer.json()["constraints"][-1]["left"] is not None for answer in answers)
    return measured


def main() -> None:
    rows, repeats = (250, 1) if arguments(__doc__).parse_args().quick else (5000, 3)
    with Service(workers=1) as service:
        ask(service, chain(10, False), 1)  # the first explanation loads the code for duals
        for name, in_a_loop, clients in (
            ("in arrays, one client", False, 1),
            ("in a loop, one client", True, 1),
            ("in a loop, ten clients", True, _MANY_CLIENTS),
        ):
            document = chain(rows, in_a_loop)
            runs = [ask(service, document, clients) for _ in range(repeats)]
            wait, used = map(statistics.median, zip(*runs, strict=True))
            print(f"{rows:,} rows {name:24} wait {wait:5.2f} s, processor {used:5.2f} s")


if __name__ == "__main__":
    main()
