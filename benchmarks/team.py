"""A service that many share: a flood of jobs, a large store, and the end of a large job."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import random
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from statistics import median

from benchmarks.harness import Api, Service, arguments, until
from service.config import Config
from service.intake.options import JobOptions
from service.intake.submission import Submission, prepare
from service.jobs import records
from service.jobs.job import Job
from service.storage.store import Store
from service.users import Users

TOKEN = "benchmark"
USERS, PAGE, LISTENERS = 50, 10, 40
FILTERS = (
    "", "name=plan-3", "name=none", "tag=site=s1", "tag=site=none", "state=failed",
    "status=optimal", "since=2999-01-01", "tag=site=s1&status=unknown",
)  # fmt: skip


def connected(service: Service, token: str) -> Api:
    user = Api()
    user.connect(service.url, token)
    return user


def new_user(service: Service, name: str) -> Api:
    return connected(service, service.http.post("/v1/users", json={"name": name}).json()["token"])


def seconds_of(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def flood(count: int) -> None:
    """One user queues jobs that each last an hour, and then others submit short jobs."""
    for workers in (1, 2):
        with Service("--token", TOKEN, workers=workers) as service:
            flooder, waits = new_user(service, "flooder"), []
            for _ in range(count):
                flooder.submit("g02", time_limit=3600, gap=0)
            for number in range(10):
                job = new_user(service, f"other{number}").solve("g06", time_limit=0.2)
                created, ended = (datetime.fromisoformat(job[key]) for key in ("created", "ended"))
                waits.append((ended - created).total_seconds() - job["progress"]["elapsed"])
        print(f"Behind {count:,} jobs on {workers} workers, the longest wait: {max(waits):.3f} s")


def _fill(folder: Path, count: int) -> str:
    """Store this many ended jobs of 50 users, and return the token of one user."""
    prepared, draw = prepare(Submission(problem="g06"), JobOptions, Config()), random.Random(1)
    with contextlib.closing(Store(folder)) as store:
        users = Users(store, TOKEN)
        added = [users.add(f"user{number}", False) for number in range(USERS)]
        for number in range(count):
            options = JobOptions.parse({"tags": {"site": f"s{draw.randrange(2)}"}}).resolved(2, 1)
            named = dataclasses.replace(prepared, name=f"plan-{draw.randrange(4)}")
            user = added[number % USERS][0]
            records.stored(store, Job, named, options, user, (None, None)).end("cancelled")
    return added[0][1]


def _listing_seconds(client: Api, query: str) -> float:
    def ask() -> None:
        client.http.get(f"/v1/jobs?limit={PAGE}&{query}").raise_for_status()

    return median(seconds_of(ask) for _ in range(60))


def _store_times(count: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        token, starts = _fill(Path(folder), count), []
        with contextlib.closing(Service("--token", TOKEN, workers=0, data_dir=Path(folder))) as api:
            for turn in range(3):
                if turn:
                    api.stop()
                began = time.perf_counter()
                api.start(ready=False)
                api.get("/healthz")
                starts.append(time.perf_counter() - began)
            times = {"the start": median(starts)}
            for role, client in (("a user", connected(api, token)), ("an administrator", api)):
                for query in FILTERS:
                    times[f"{role}: {query or 'no filter'}"] = _listing_seconds(client, query)
    return times


def store(count: int) -> None:
    small, large = _store_times(count // 100), _store_times(count)
    print(f"With {count // 100:,} and with {count:,} stored jobs:")
    for name, first in small.items():
        print(
            f"  {name:48}{1e3 * first:8.1f} ms{1e3 * large[name]:8.1f} ms{large[name] / first:6.2f}"
        )


def ending(count: int) -> None:
    """The longest wait for /healthz while a large job ends and its listeners get it."""
    problem = {
        "variables": [{"name": "x", "size": count, "lower": 0, "upper": 1, "start": 1 / math.pi}],
        "minimize": "sum(sin(7*array(x)))",
    }
    with Service(workers=1) as service, ThreadPoolExecutor(LISTENERS) as listeners:
        job = service.submit(problem, time_limit=600, gap=0, algorithm="csa")
        until(lambda: service.get("/v1/jobs")["jobs"][0]["incumbent"])
        service.scale(0)
        service.job(job)
        path, begun = f"/v1/jobs/{job['id']}", threading.Semaphore(0)

        def listen() -> None:
            with service.http.stream("GET", f"{path}/events") as stream:
                begun.release()
                for _ in stream.iter_raw():
                    pass

        streams = [listeners.submit(listen) for _ in range(LISTENERS)]
        for _ in streams:
            begun.acquire()
        cancel = threading.Thread(target=service.http.post, args=(f"{path}/cancel",))
        cancel.start()
        stall = 0.0
        while not all(stream.done() for stream in streams):
            stall = max(stall, seconds_of(lambda: service.get("/healthz")))
        cancel.join()
        # A new name changes the job, so its answer is made again.
        one = seconds_of(lambda: service.http.patch(path, json={"name": "renamed"}))
    print(
        f"The end of a job of {count:,} variables with {LISTENERS} listeners holds up others for "
        f"{1e3 * stall:.0f} ms. One answer with its point takes {1e3 * one:.0f} ms"
    )


def main() -> None:
    parts = {"flood": (flood, 1000), "store": (store, 100_000), "ending": (ending, 200_000)}
    parser = arguments(__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    chosen = parser.parse_args()
    for name in chosen.parts:
        measure, count = parts[name]
        measure(count // 20 if chosen.quick else count)


if __name__ == "__main__":
    main()
