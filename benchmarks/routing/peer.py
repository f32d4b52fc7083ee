"""PyVRP on a routing document. It runs as a process of its own, and reads and prints JSON.

PyVRP keeps its default parameters, which its authors tuned on these families of problems.
"""

from __future__ import annotations

import json
import sys
import time
from collections import defaultdict
from typing import Any

import numpy as np
import pyvrp

from benchmarks.routing.forms import SHIPMENTS, features_of

Json = dict[str, Any]

# PyVRP takes only integers. Loads and times are scaled with the distances, as its own reader does,
# so that its penalties keep their meaning.
_FINE_SCALE = 10_000
_RATE_SCALE = 100  # costs per unit of distance are given in hundredths


class Translation:
    """A routing document as PyVRP's data, and PyVRP's routes as the document's lists."""

    def __init__(self, document: Json) -> None:
        self._features, self._given = features_of(document), document["parameters"]
        self._vehicles = document["variables"][0]["size"]
        self._optional = document["variables"][0].get("optional", False)
        self._distances = np.array(self._given["d"], float)
        self._scale = _FINE_SCALE if (self._distances % 1).any() else 1
        self._pairs = self._given["pairs"] if self._features >= SHIPMENTS else []
        paired = {place for pair in self._pairs for place in pair}
        self._clients = [c for c in range(1, len(self._distances)) if c not in paired]
        self._fleet = self._lists_by_vehicle_type()

    def data(self) -> Any:
        """Return PyVRP's `ProblemData`."""
        scaled = self._distances * self._scale
        # Travel times are rounded up, so that a route that is on time for PyVRP is truly on time.
        durations = np.ceil(scaled) if "windows" in self._features else np.zeros_like(scaled)
        hours = {key: value for key, value in self._window(0).items() if key.startswith("tw_")}
        vehicle_types = [
            pyvrp.VehicleType(len(lists), [room], fixed_cost=hire, unit_distance_cost=rate, **hours)
            for (room, hire, rate), lists in self._fleet.items()
        ]
        return pyvrp.ProblemData(
            # PyVRP's search reads the matrices and not the coordinates.
            locations=[pyvrp.Location(0, 0) for _ in scaled],
            clients=[self._client(place) for place in self._clients],
            depots=[pyvrp.Depot(0, **hours)],
            vehicle_types=vehicle_types,
            distance_matrices=[np.rint(scaled).astype(np.int64)],
            duration_matrices=[durations.astype(np.int64)],
            shipments=[self._shipment(*pair) for pair in self._pairs],
        )

    def lists(self, solution: Any) -> list[list[int]]:
        """Return a solution's routes, each in a list that belongs to its type of vehicle."""
        routes: list[list[int]] = [[] for _ in range(self._vehicles)]
        unused = [iter(lists) for lists in self._fleet.values()]
        for route in solution.routes():
            routes[next(unused[route.vehicle_type()])] = [
                self._clients[stop.idx]
                if stop.is_client()
                else self._pairs[stop.idx][stop.is_delivery()]
                for stop in route
                if not stop.is_depot()
            ]
        return routes

    def _scaled(self, name: str, index: int, factor: int = 1) -> int:
        """Return a parameter's member in PyVRP's units. One number stands for all members."""
        values = self._given[name]
        return round((values[index] if isinstance(values, list) else values) * self._scale * factor)

    def _lists_by_vehicle_type(self) -> dict[tuple[int, int, int], list[int]]:
        """Return the numbers of the lists that have each capacity, fixed cost and rate."""
        fleet = defaultdict(list)
        for k in range(self._vehicles):
            hire, rate = 0, 1
            if "fleet" in self._features:
                hire = self._scaled("hire", k, _RATE_SCALE)
                rate = round(self._given["rate"][k] * _RATE_SCALE)
            fleet[self._scaled("room", k), hire, rate].append(k)
        return fleet

    def _window(self, place: int, prefix: str = "") -> dict[str, int]:
        """Return PyVRP's arguments for the time window and the stay at a place."""
        if "windows" not in self._features:
            return {}
        names = {"tw_early": "opens", "tw_late": "closes", "service_duration": "stay"}
        return {prefix + key: self._scaled(name, place) for key, name in names.items()}

    def _client(self, place: int) -> Any:
        """Return the customer at a place."""
        return pyvrp.Client(
            place,
            delivery=[self._scaled("q", place)],
            prize=self._scaled("prize", place) if "prizes" in self._features else 0,
            required=not self._optional,
            **self._window(place),
        )

    def _shipment(self, pickup: int, delivery: int) -> Any:
        """Return the shipment between two places."""
        windows = self._window(pickup, "pickup_") | self._window(delivery, "delivery_")
        return pyvrp.Shipment(pickup, delivery, amount=[self._scaled("q", pickup)], **windows)


def solve(document: Json, seconds: float, seed: int) -> Json:
    """Return PyVRP's best routes and the time taken. The clock starts once its data are built."""
    translation = Translation(document)
    data = translation.data()
    began = time.perf_counter()

    # PyVRP's own MaxRuntime would not count the time that it takes to build its first solution.
    def is_late(_cost: int) -> bool:
        return time.perf_counter() - began > seconds

    best = pyvrp.solve(data, is_late, seed=seed, collect_stats=False).best
    x = {"routes": translation.lists(best)} if best.is_feasible() else None
    return {"x": x, "seconds": time.perf_counter() - began}


if __name__ == "__main__":
    print(json.dumps(solve(**json.load(sys.stdin))))
