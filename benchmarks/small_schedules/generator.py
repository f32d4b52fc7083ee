"""Draws a small schedule, and finds its best points.

All times lie on a grid. With continuous variables, the grid still holds an optimum. Once the order
and the choices are fixed, each constraint limits a difference of two times, so every vertex lies on
the grid. The cost is then either piecewise linear with its kinks on the grid, or it never falls
when a task starts later. Other costs are drawn only for integer variables.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.claims.case import Case, Row, Variable
from benchmarks.claims.draws import Draws
from benchmarks.small_schedules.rows import Resource, compared
from benchmarks.small_schedules.truth import ROUNDING, column, feasible_points

GOALS = ("makespan", "lateness", "squared", "earliness", "hourly", "completion")
# The widest window of a start, by the number of tasks. It keeps the brute force short.
WINDOWS = {3: 14, 4: 12, 5: 9, 6: 7}
# For the same reason, only this many tasks have a choice.
MOST_CHOICES = 3
# Each length from 1 to 4 divides this amount of work, so each speed on the grid is exact.
WORK = 12
# A case keeps this many of its best points.
KEPT = 20


@dataclass(frozen=True)
class Clock:
    """The grid of times. It begins at `origin`, and has steps of `unit`."""

    continuous: bool = False
    origin: float = 0
    unit: float = 1

    def at(self, steps: int) -> float:
        return self.origin + steps * self.unit


@dataclass(frozen=True)
class Task:
    start: str
    length: str
    end: str
    # The task has this length on each machine that can do it.
    lengths: dict[int, str]
    # These steps are its start and its end in a schedule that the windows are drawn around.
    planned: tuple[int, int]
    # This is the name of the binary variable of an optional task.
    chosen: str = ""


class Shop:
    """Builds one schedule from random draws."""

    def __init__(self, draws: Draws, clock: Clock, goal: str) -> None:
        self.draws, self.clock, self.goal = draws, clock, goal
        self.variables: list[Variable] = []
        self.values: dict[str, Sequence[float] | str] = {}
        self.rows: list[Row] = []
        self.costs: list[str] = []
        self.tasks: list[Task] = []
        self.times: dict[str, list[float]] = {}
        self.choices = 0
        self.machines, self.crew = draws.among((1, False), (2, False), (0, True), (2, True))
        self.capacity = str(draws.randint(3, 5))
        if self.crew and draws.often(0.3):
            self.capacity = self._integer("crew0", 2, 5)
            self.costs.append(f"{self._price(3)}*crew0")
        count = draws.randint(3, 6)
        for index in range(count):
            self.tasks.append(self._task(index, WINDOWS[count]))
        self._precedences()
        self._resources()
        self._objective()

    def _price(self, most: int) -> float:
        return self.draws.randint(1, most) * self.clock.unit

    def _integer(self, name: str, lower: int, upper: int) -> str:
        self.variables.append(Variable(name, lower, upper, "integer"))
        self.values[name] = range(lower, upper + 1)
        return name

    def _time(self, name: str, values: Sequence[float] | str, lower: float, upper: float) -> str:
        kind = "continuous" if self.clock.continuous else "integer"
        self.variables.append(Variable(name, lower, upper, kind))
        self.values[name] = values
        return name

    def _task(self, index: int, window: int) -> Task:
        draws, clock, steps = self.draws, self.clock, self.draws.randint(1, 4)
        length, lengths, chosen = self._lengths(index, steps)
        planned = self.tasks[-1].planned[1] if self.tasks else 0
        if (self.machines != 1) and self.tasks and draws.often(0.3):
            planned -= 1
        first = max(0, planned - draws.randint(window // 3, window))
        first = min(planned, first + draws.among(0, 0, 0, 1, 3))
        times = [clock.at(step) for step in range(first, first + window + 1)]
        lower = times[0]
        if first and draws.often(0.3):
            self.rows.append(compared(f"s{index}", ">=", repr(lower)))
            lower = clock.origin
        start = self._time(f"s{index}", times, lower, times[-1])
        self.times[start], end = times, f"{start} + {length}"
        if draws.often(0.2):
            self.rows.append(compared(f"e{index}", "==", end))
            end = self._time(f"e{index}", end, clock.origin, clock.at(60))
        if draws.often(0.15):
            deadline = clock.at(planned + steps + draws.randint(-1, 3))
            self.rows.append(compared(end, "<=", repr(deadline)))
        return Task(start, length, end, lengths, (planned, planned + steps), chosen)

    def _lengths(self, index: int, steps: int) -> tuple[str, dict[int, str], str]:
        """Return a task's length, its length on each machine, and its binary if it is optional."""
        draws, unit, chosen = self.draws, self.clock.unit, ""
        kind = draws.among("fixed", "fixed", "fixed", "optional", "variable", "machine")
        length, other = repr(steps * unit), repr(draws.randint(1, 4) * unit)
        if self.choices == MOST_CHOICES or (kind == "machine" and self.machines < 2):
            kind = "fixed"
        self.choices += kind != "fixed"
        if kind == "machine" and draws.often(0.5):
            way = self._integer(f"way{index}", 0, 1)
            lengths = {k: f"({n} if {way} == {k} else 0)" for k, n in enumerate((length, other))}
            return f"[{length}, {other}][{way}]", lengths, ""
        if kind == "machine":
            here, there = self._integer(f"a{index}", 0, 1), self._integer(f"b{index}", 0, 1)
            self.rows.append(compared(f"{here} + {there}", "==", "1"))
            lengths = {0: f"{length}*{here}", 1: f"{other}*{there}"}
            return f"({lengths[0]} + {lengths[1]})", lengths, ""
        if kind == "optional":
            chosen = self._integer(f"on{index}", 0, 1)
            self.costs.append(f"{-self._price(8)}*{chosen}")
            length = f"{length}*{chosen}"
        if kind == "variable":
            length = self._variable_length(index, max(steps, 2))
        return length, {draws.randrange(self.machines or 1): length}, chosen

    def _variable_length(self, index: int, longest: int) -> str:
        """Return a length that can be shortened at a price."""
        unit, steps = self.clock.unit, range(max(longest - 2, 1), longest + 1)
        if self.clock.continuous and self.goal != "squared":
            speeds = [WORK / step for step in steps]
            length = f"{WORK * unit}/{self._time(f'speed{index}', speeds, speeds[-1], speeds[0])}"
        else:
            length = f"{unit}*{self._integer(f'n{index}', steps[0], longest)}"
        self.costs.append(f"{self.draws.among(0.5, 1.5, 3)}*({longest * unit} - {length})")
        return length

    def _precedences(self) -> None:
        draws = self.draws
        for index, task in enumerate(self.tasks[1:], 1):
            if draws.often(0.6):
                continue
            before = self.tasks[draws.among(index - 1, draws.randrange(index))]
            end, start = before.end, task.start
            forms = [
                (end, "<=", start),
                (start, ">=", end),
                (f"{start} - {before.start}", ">=", before.length),
                (f"2*({end})", "<=", f"2*{start}"),
                (f"-0.5*{start}", "<=", f"-0.5*({end})"),
                (f"max({end}, {self.tasks[0].end})", "<=", start),
                (f"{end} + {draws.among(-1, 1) * self.clock.unit}", "<=", start),
            ]
            if draws.often(0.15):
                forms = [(start, "==", end)]
            elif draws.often(0.2):
                self.rows.append(compared(f"{start} - ({end})", "<=", repr(self._price(3))))
            self.rows.append(compared(*draws.choice(forms)))

    def _downtime(self, use: str) -> list[tuple[str, str, str]]:
        start = repr(self.clock.at(self.draws.randint(-1, 9)))
        return [(start, repr(self._price(2)), use)] if self.draws.often(0.25) else []

    def _resources(self) -> None:
        draws, unit = self.draws, self.clock.unit
        for machine in range(self.machines):
            tasks = [(t.start, t.lengths[machine], "1") for t in self.tasks if machine in t.lengths]
            tasks += self._downtime("1")
            setup = tuple(tuple(draws.among(0, 0, 1, 3) * unit for _ in tasks) for _ in tasks)
            if tasks:
                setup = setup if draws.often(0.35) else ()
                self.rows.append(Resource("0", tasks=tuple(tasks), setup=setup))
        if self.crew:
            tasks = [(t.start, t.length, str(draws.randint(1, 3))) for t in self.tasks]
            tasks += self._downtime("2")
            self.rows.append(Resource("0", tasks=tuple(tasks), capacity=self.capacity))

    def _at_least(self, name: str, members: list[str], lower: float) -> str:
        """Return the largest member, at times as a variable that rows keep above each of them."""
        largest = f"max({', '.join(members)})"
        if self.draws.often(0.6):
            return largest
        self.rows += [compared(name, ">=", member) for member in members if member != "0"]
        return self._time(name, largest, lower, self.draws.among(math.inf, lower + self.horizon))

    @property
    def horizon(self) -> float:
        return 2 * abs(self.clock.origin) + 100 * self.clock.unit

    def _objective(self) -> None:
        draws = self.draws
        if self.goal != "makespan":
            self.costs += [self._task_cost(index, task) for index, task in enumerate(self.tasks)]
            return
        tails = draws.often(0.3)
        ends = [f"{t.end} + {self._price(4)}" if tails else t.end for t in self.tasks]
        if draws.often(0.2):
            ends = draws.sample(ends, len(ends) - 1)
        if draws.often(0.3):
            self.costs.clear()
        span = self._at_least("span0", ends, self.clock.origin)
        self.costs.append(f"{draws.among(1, 1, 3, 0.25)}*{span} + {draws.among(0, 0, 7, -20.5)}")

    def _task_cost(self, index: int, task: Task) -> str:
        draws, weight = self.draws, self.draws.randint(1, 4)
        due = self.clock.at(draws.randint(1, self.tasks[-1].planned[1]))
        if self.goal == "completion":
            return f"{weight}*({task.end})"
        if self.goal == "hourly":
            hours = int(self.times[task.start][-1]) + 1
            return f"{[draws.randint(0, 9) for _ in range(hours)]}[{task.start}]"
        late = self._at_least(f"late{index}", [f"{task.end} - {due}", "0"], 0)
        cost = f"{weight}*{late}" + ("**2" if self.goal == "squared" else "")
        if self.goal == "earliness":
            early = f"{cost} + {draws.randint(1, 3)}*max({due} - ({task.end}), 0)"
            cost = draws.among(early, early, f"{cost} + abs({task.end} - {due})")
        return f"{task.chosen}*({cost})" if task.chosen and draws.often(0.5) else cost

    def tighten(self, spare: int) -> None:
        """Add a common deadline, which lies this many steps after the earliest that can be met."""
        table = feasible_points(self.values, self.rows)
        ends = column(f"max({', '.join(task.end for task in self.tasks)})", table)
        if not ends.size:
            return
        deadline, as_bounds = float(ends.min()) + spare * self.clock.unit, self.draws.often(0.6)
        for task in self.tasks:
            place = [variable.name for variable in self.variables].index(task.start)
            old, lengths = self.variables[place], column(task.length, table)
            upper = deadline - float(lengths.min())
            if as_bounds and old.lower <= upper < old.upper:
                self.variables[place] = replace(old, upper=upper)
                self.values[old.name] = [t for t in self.times[old.name] if t <= upper + ROUNDING]
            if not as_bounds or upper < old.lower or np.ptp(lengths):
                self.rows.append(compared(task.end, "<=", repr(deadline)))

    def case(self) -> Case:
        """Return the schedule with its best points, of which it has none if it is infeasible."""
        cost, table = " + ".join(self.costs), feasible_points(self.values, self.rows)
        best = np.argsort(column(cost, table), kind="stable")[:KEPT]
        points = [{name: values[line].item() for name, values in table.items()} for line in best]
        return Case(self.variables, cost, self.rows, list(points))


def schedule(seed: int) -> tuple[str, Case]:
    """Return the goal and the case of a seed. The first candidate of the case is an optimum."""
    draws, goal = Draws(seed), GOALS[seed % len(GOALS)]
    continuous = goal != "hourly" and draws.often(0.3)
    shop = Shop(draws, Clock(True, 0, draws.among(1, 0.75)) if continuous else Clock(), goal)
    if draws.often(0.15):
        shop.tighten(draws.among(-1, 0, 1))
    return goal, shop.case()
