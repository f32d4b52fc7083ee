"""20 kills at random moments of batches and fronts: nothing is lost, and nothing is counted twice.

The victims are, in turn, a worker, the Ray head and the service.
"""

from __future__ import annotations

import os
import random
import signal
import sys
import time

import numpy as np

from benchmarks.harness import Json, Service, arguments, until
from benchmarks.scenarios import CAN

ARC = {
    "variables": [{"name": "x", "size": 2, "lower": 0, "upper": 1}],
    "objectives": [{"minimize": "x[0]"}, {"minimize": "x[1]"}],
    "constraints": ["x[0]**2 + x[1]**2 >= 1"],
}
_SCENARIOS, _POINTS = 1500, 50
_SPACING = 2 / _POINTS  # a point that leaves the front must have a neighbour this near


class Witness:
    """A client that keeps a batch and a front going, and remembers all that it was shown."""

    def __init__(self, service: Service) -> None:
        self.service, self.faults = service, set[str]()
        self.results: dict[str, dict[int, Json]] = {}  # by each batch's path
        self.front = f"/v1/jobs/{service.submit(ARC, front=_POINTS, time_limit=3600)['id']}"
        self._points = np.zeros((0, 2))

    def look(self, more: bool = True) -> bool:
        """Compare the latest batch and the front with what was seen. Return whether it ended."""
        path = next(reversed(self.results), None)
        ended = path is None or self._review(path)
        if ended and more:
            scenarios = [{"volume": 50 + k / 10} for k in range(_SCENARIOS)]
            body = {"problem": CAN, "scenarios": scenarios, "algorithm": "local"}
            answer = self.service.http.post("/v1/batches", json=body).raise_for_status()
            self.results[answer.headers["Location"]] = {}
        front = self.service.get(f"{self.front}/front")["front"]
        points = np.reshape([point["objectives"] for point in front], (-1, 2))
        if len(points) < len(self._points) or not all(
            (points <= old + _SPACING).all(axis=1).any() for old in self._points
        ):
            self.faults.add("the front lost a part")
        if len(np.unique(points, axis=0)) < len(points):
            self.faults.add("the front has a point twice")
        self._points = points
        return ended

    def _review(self, path: str) -> bool:
        batch, seen = self.service.get(path), self.results[path]
        pages = (self.service.get(f"{path}/results", after=k) for k in range(0, _SCENARIOS, 1000))
        now = {r["index"]: r for page in pages for r in page["results"] if r["stop_reason"]}
        if any(now.get(index) != result for index, result in seen.items()):
            self.faults.add(f"{path} lost or changed a result")
        if batch["stop_reason"] and batch["counts"] != {"locally_optimal": len(now)}:
            self.faults.add(f"{path} counted {batch['counts']} for {len(now)} results")
        if batch["stop_reason"] and len(now) != _SCENARIOS:
            self.faults.add(f"{path} ended with {len(now)} results")
        seen.update(now)
        return bool(batch["stop_reason"])


def _victim(service: Service, turn: int, chance: random.Random) -> int:
    if turn % 3 == 0:
        return int(chance.choice(service.workers("idle", "busy"))["pid"])
    heads = (process for process in service.family() if process.name() == "gcs_server")
    return next(heads).pid if turn % 3 == 1 else service.process.pid


def main() -> None:
    kills, chance = 3 if arguments(__doc__).parse_args().quick else 20, random.Random(1)
    with Service() as service:
        witness = Witness(service)
        for turn in range(kills):
            until(lambda: len(service.workers("idle", "busy")) == 2)
            moment = time.monotonic() + chance.uniform(0.1, 1.5)
            while time.monotonic() < moment:
                witness.look()
            names = {worker["id"] for worker in service.workers()}
            os.kill(_victim(service, turn, chance), signal.SIGKILL)
            if turn % 3 == 2:
                service.kill()
                service.start()
            else:
                until(lambda: {worker["id"] for worker in service.workers()} != names)  # noqa: B023
        until(lambda: witness.look(more=False))
    scenarios = sum(map(len, witness.results.values()))
    print(f"{kills} kills during {scenarios:,} scenarios and a front: {len(witness.faults)} faults")
    print(*witness.faults, sep="\n")
    sys.exit(bool(witness.faults))


if __name__ == "__main__":
    main()
