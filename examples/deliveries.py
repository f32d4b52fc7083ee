"""Route up to 8 vans to 50 customers, each with a time window, for the least distance."""

import matplotlib.pyplot as plt
import numpy as np

import deepen

random = np.random.default_rng(1)
places = np.vstack([[25, 25], random.uniform(0, 50, (50, 2))])  # place 0 is the depot
earliest = random.integers(0, 180, 50)

m = deepen.Model("deliveries")
travel = m.parameter("travel", np.linalg.norm(places[:, None] - places, axis=2))  # 1 km a minute
demand = m.parameter("demand", np.append(0, random.integers(1, 10, 50)))
opens = m.parameter("opens", np.append(0, earliest))
closes = m.parameter("closes", np.append(360, earliest + 120))
routes, distances = m.lists("routes", 8, range(1, 51)), []
for van, route in enumerate(routes):
    trip = np.concatenate([[0], route, [0]])
    legs = travel[trip[:-1], trip[1:]]
    at = deepen.accumulate(  # each stop takes 5 minutes, and a van that is early waits
        lambda at, leg, opening: np.maximum(at + 5 + leg, opening), legs, opens[trip[1:]], initial=0
    )
    m.add(at[1:] <= closes[trip[1:]], name=f"windows of van {van}")
    distances.append(legs.sum())
m.add(m.define("load", [demand[route].sum() for route in routes]) <= 50, name="capacity")
m.minimize(m.define("distance", distances).sum())

job = deepen.solve(m, time_limit=2)
print("feasible:", job.feasible, f"{job.objective:.1f} km")
print(job)
for stops in filter(None, job.x["routes"]):
    plt.plot(*places[[0, *stops, 0]].T, "o-")
plt.plot(*places[0], "ks", markersize=10)
plt.gca().set(aspect="equal", xlabel="km", ylabel="km")
plt.savefig("deliveries.png")
