"""CP-SAT on a scheduling document. It runs as a process of its own, and reads and prints JSON.

The models are those of OR-Tools' own examples: an interval for each task, and in a flexible shop
also an optional interval for each machine that can do the task.
"""

from __future__ import annotations

import json
import sys
import time
from typing import Any

from ortools.sat.python import cp_model

from benchmarks.scheduling.forms import kind_of

Json = dict[str, Any]


class Schedule:
    """The interval model of a document. `variables` has an entry for each of the document's."""

    def __init__(self, document: Json) -> None:
        self.model = model = cp_model.CpModel()
        given, starts, kind = document["parameters"], document["variables"][0], kind_of(document)
        self._horizon = starts["upper"]
        self._starts = [self._new_time() for _ in range(starts["size"])]
        self.variables = {"start": self._starts}
        if kind == "flexible":
            tasks = self._flexible_tasks(given["time"], given["machines"])
        else:
            tasks = [
                model.new_fixed_size_interval_var(start, length, "")
                for start, length in zip(self._starts, given["length"], strict=True)
            ]
        if kind == "job shop":
            for members in given["machines"]:
                # A task of length 0 uses no machine in the document, but it would in CP-SAT.
                model.add_no_overlap([tasks[i] for i in members if given["length"][i]])
        elif kind == "project":
            for uses, room in zip(given["use"], given["room"], strict=True):
                users = [i for i, use in enumerate(uses) if use]
                model.add_cumulative([tasks[i] for i in users], [uses[i] for i in users], room)
        for earlier, later in given["before"]:
            model.add(tasks[earlier].end_expr() <= self._starts[later])
        followed, makespan = {earlier for earlier, _ in given["before"]}, self._new_time()
        ends = [task.end_expr() for i, task in enumerate(tasks) if i not in followed]
        model.add_max_equality(makespan, ends)
        model.minimize(makespan)

    def _new_time(self) -> Any:
        """Return a new variable for a time."""
        return self.model.new_int_var(0, self._horizon, "")

    def _flexible_tasks(self, times: list[list[int]], machines: list[list[list[int]]]) -> list[Any]:
        """Add the choice of machines, and return an interval of variable length for each task."""
        model, tasks = self.model, []
        chosen: list[dict[int, Any]] = [{} for _ in times]
        for members in machines:
            intervals = []
            for i, way in members:
                chosen[i][way] = model.new_bool_var("")
                intervals.append(
                    model.new_optional_fixed_size_interval_var(
                        self._starts[i], times[i][way], chosen[i][way], ""
                    )
                )
            model.add_no_overlap(intervals)
        for start, lengths, ways in zip(self._starts, times, chosen, strict=True):
            domain = cp_model.Domain.from_values([lengths[way] for way in ways])
            length = model.new_int_var_from_domain(domain, "")
            model.add_exactly_one(ways.values())
            for way, is_chosen in ways.items():
                model.add(length == lengths[way]).only_enforce_if(is_chosen)
            tasks.append(model.new_interval_var(start, length, self._new_time(), ""))
        self.variables["way"] = [sum(way * flag for way, flag in ways.items()) for ways in chosen]
        return tasks


class _StopAt(cp_model.CpSolverSolutionCallback):
    """Ends the search at a value, which the search itself never learns."""

    def __init__(self, enough: float) -> None:
        super().__init__()
        self._enough = enough

    def on_solution_callback(self) -> None:
        """Stop if the new solution is good enough."""
        if self.objective_value <= self._enough:
            self.stop_search()


def solve(document: Json, seconds: float, seed: int, workers: int, enough: float) -> Json:
    """Return CP-SAT's best schedule and the time taken. The clock starts once it has a model."""
    schedule, solver = Schedule(document), cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = seconds
    solver.parameters.num_workers, solver.parameters.random_seed = workers, seed
    began, x = time.perf_counter(), None
    if solver.solve(schedule.model, _StopAt(enough)) in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        x = {name: list(map(solver.value, block)) for name, block in schedule.variables.items()}
    return {"x": x, "seconds": time.perf_counter() - began}


if __name__ == "__main__":
    print(json.dumps(solve(**json.load(sys.stdin))))
