"""Finish 8 jobs on 5 machines as early as possible, with set-ups between families of products."""

import numpy as np

import deepen

random = np.random.default_rng(1)
minutes = random.integers(5, 40, (8, 5))  # of each step of each job
machine = np.array([random.permutation(5) for _ in range(8)])  # on which that step runs
family = random.integers(0, 3, 8)
setup = 6 * (family[:, None] != family)  # from each job to each other job

m = deepen.Model("job shop")
start = m.integer("start", (8, 5), lower=0, upper=1000)
end = start + minutes
m.add(end[:, :-1] <= start[:, 1:], name="order of steps")
for k in range(5):
    steps = machine == k  # one step of each job
    m.add(deepen.no_overlap(start[steps], minutes[steps], setup=setup), name=f"machine {k}")
m.minimize(end.max())

job = deepen.solve(m, time_limit=2)
print("feasible:", job.feasible, f"all is done after {job.objective:.0f} minutes")
print("starts:", job.value(start), sep="\n")
job.plot().figure.savefig("job_shop.png")
