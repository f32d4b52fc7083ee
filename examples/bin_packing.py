"""Pack 60 parcels into the fewest crates, each of which has a limit on weight and on volume."""

import numpy as np

import deepen

random = np.random.default_rng(1)
kilos, litres = random.integers(10, 60, 60), random.integers(20, 90, 60)

m = deepen.Model("bin packing")
weight, volume = m.parameter("kilos", kilos), m.parameter("litres", litres)
crates = m.lists("crates", 30, range(60))
m.add(m.define("weight", [weight[crate].sum() for crate in crates]) <= 120, name="heavy")
m.add(m.define("volume", [volume[crate].sum() for crate in crates]) <= 180, name="full")
m.minimize(sum(crate.size > 0 for crate in crates))

job = deepen.solve(m, time_limit=2)
fewest = np.ceil(max(kilos.sum() / 120, litres.sum() / 180))
print("feasible:", job.feasible, f"{job.objective:.0f} crates, and the totals need {fewest:.0f}")
for parcels in filter(None, job.x["crates"]):
    print(f"{kilos[parcels].sum():4} kg {litres[parcels].sum():4} l ", parcels)
