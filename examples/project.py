"""Plan 12 tasks that share a crew of 8. Hurrying a task costs money, and so does being late."""

import numpy as np

import deepen

random = np.random.default_rng(1)
days, people = random.integers(3, 10, 12), random.integers(2, 6, 12)  # at the normal speed
due = np.sort(random.integers(8, 30, 12))
earlier, later = np.array([[0, 3], [1, 4], [2, 5], [3, 6], [4, 8], [5, 7], [6, 10], [8, 11]]).T

m = deepen.Model("project")
start = m.continuous("start", 12, lower=0, upper=100)
speed = m.continuous("speed", 12, lower=1, upper=2)
length = days / speed
end = start + length
m.add(end[earlier] <= start[later], name="order")
m.add(deepen.cumulative(start, length, people, 8), name="crew")
overtime = m.define("overtime", (days * people * (speed**2 - 1)).sum())
late = m.define("late", np.maximum(end - due, 0))
m.minimize(overtime + 5 * (late**2).sum())

job = deepen.solve(m, time_limit=3)
print("feasible:", job.feasible, f"cost {job.objective:.1f}, overtime {job.value(overtime):.1f}")
for name, values in {"start": start, "speed": speed, "late": late}.items():
    print(f"{name}:", job.value(values).round(2))
job.plot().figure.savefig("project.png")
