"""What a cooperative job costs the service: with 64 Ray actors, and with 1,024 simulated workers.

Runs sleep for as long as they would search, and the job gains twice a second. A client polls it
50 times a second from its start, which is included.
"""

from __future__ import annotations

import asyncio
import contextlib
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks import sleeping
from benchmarks.harness import COLD_START, Api, Service, arguments, percentile, until
from service import server
from service.config import Config
from service.jobs.coordinator import read_here
from workers.pool.base import Handle, Pool
from workers.runtime.messages import Found, RunResult, WorkerReport


class Simulated(Handle):
    """It costs the pickling of each call and answer, and none of Ray's work."""

    def _post(self, ticket: int | None, method: str, arguments: tuple[Any, ...]) -> None:
        pickle.dumps((method, arguments))
        loop, wait = asyncio.get_running_loop(), 0.0
        value: Any = ("simulated", 0)
        if method == "begin":
            self._request, (self._run,) = arguments[0], arguments[0].runs
            self._left = self._seconds = self._run.probes / sleeping.PROBES_A_SECOND
        if method in ("begin", "watch"):
            wait = min(self._left, self._request.silence)
            self._left -= wait
            point = sleeping.gain(self._run, wait)
            found = Found(point, np.zeros(0)) if point else None
            ended = [RunResult(self._run.probes, False, self._seconds, found=found)]
            value = WorkerReport(found=found) if self._left else WorkerReport(ended)
        if ticket is not None:
            loop.call_later(wait, self.answer, ticket, pickle.loads(pickle.dumps(value)))

    def _end(self) -> None:
        """There is nothing behind it."""


class SimulatedPool(Pool):
    def _make(self, name: str) -> Handle:
        return Simulated(name)


async def serve_simulated(workers: int, folder: Path) -> None:
    config = Config(port=0, data_dir=folder)
    with server.listen(config) as listener:
        async with server.coordinating(config, SimulatedPool(workers), read_here) as coordinator:
            print(server.url_of(listener), flush=True)
            await server.answer(coordinator, listener, asyncio.Event())


def measure(label: str, api: Api, processes: list[psutil.Process], seconds: float) -> None:
    def used() -> float:
        return sum(sum(process.cpu_times()[:2]) for process in processes)

    job = api.submit(sleeping.PROBLEM, time_limit=3600)
    before, began, polls = used(), time.perf_counter(), []
    while (now := time.perf_counter()) < began + seconds:
        view = api.job(job)
        polls.append(time.perf_counter() - now)
        time.sleep(0.02)
    share = (used() - before) / (time.perf_counter() - began)
    gains = view["incumbent"]["number"] if view["incumbent"] else 0
    print(
        f"{label}: {view['progress']['lanes']} lanes, {gains} gains, "
        f"{share:.0%} of a core, polls at p99 {1000 * percentile(polls, 0.99):.1f} ms"
    )


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--serve", type=int, help="be the service of so many simulated workers")
    args = parser.parse_args()
    if args.serve:
        with tempfile.TemporaryDirectory() as folder, contextlib.suppress(KeyboardInterrupt):
            asyncio.run(serve_simulated(args.serve, Path(folder)))
        return
    real, simulated, seconds = (3, 16, 3) if args.quick else (64, 1024, 20)
    flags = ("--plugin", sleeping.__name__, "--worker-timeout", 300)
    with Service(*flags, workers=real, env={"PYTHONPATH": str(Path(__file__).parents[1])}) as ray:
        service, *children = ray.family()
        drivers = [child for child in children if "workers.cluster.driver" in child.cmdline()]
        measure("Ray actors; the service and its driver", ray, [service, *drivers], seconds)
    command = [sys.executable, "-m", __spec__.name, "--serve", str(simulated)]
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            api = Api()
            api.connect(process.stdout.readline().strip())
            until(api.ready, COLD_START)
            measure("Simulated workers; the service", api, [process], seconds)
        finally:
            process.send_signal(signal.SIGINT)


if __name__ == "__main__":
    main()
