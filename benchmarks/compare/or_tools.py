"""OR-Tools: its routing solver with guided local search for a tour, and CP-SAT for the rest."""

from __future__ import annotations

from typing import Any

import numpy as np
from ortools.constraint_solver import pywrapcp, routing_enums_pb2
from ortools.sat.python import cp_model

from benchmarks.compare.cases import Rules
from benchmarks.compare.clock import Clock
from benchmarks.compare.nl_file import Unreadable
from problems.evaluation.check import node_values
from problems.model import Problem
from problems.presolve.bounds import enclosures
from problems.presolve.model import SearchModel
from problems.presolve.reduce import standard
from workers.search.permutations.pairs import pairs_of
from workers.search.permutations.tour import tour_of

_THREADS = 8  # CP-SAT runs its neighbourhood searches only with several, even on fewer cores


def solve(problem: Problem, rules: Rules, clock: Clock) -> None:
    model, variables = standard(problem), problem.variables
    if not (variables.step == 1).all() or not np.isfinite(variables.upper - variables.lower).all():
        raise Unreadable("OR-Tools takes only bounded integers")
    whole = [group for group in variables.permutations if len(group) == model.size]
    pairs = pairs_of(model, whole[0], 0.0) if whole and not len(model.rows) else None
    tour = pairs and tour_of(pairs, 1)
    if tour and not tour.is_open and not (tour.distance % 1).any():
        _route(tour.distance.astype(int).tolist(), rules, clock)
    else:
        _satisfy(problem, model, rules, clock)


def _route(distance: list[list[int]], rules: Rules, clock: Clock) -> None:
    clock.start()
    manager = pywrapcp.RoutingIndexManager(len(distance), 1, 0)
    routing = pywrapcp.RoutingModel(manager)
    routing.SetArcCostEvaluatorOfAllVehicles(routing.RegisterTransitMatrix(distance))
    best = np.inf

    def relay() -> None:
        nonlocal best
        if (cost := routing.CostVar().Value()) < best:
            best, stops = cost, [routing.Start(0)]
            while not routing.IsEnd(following := routing.NextVar(stops[-1]).Value()):
                stops.append(following)
            clock.claim(cost, np.array([manager.IndexToNode(stop) for stop in stops], float))

    routing.AddAtSolutionCallback(relay)
    settings = pywrapcp.DefaultRoutingSearchParameters()
    settings.first_solution_strategy = routing_enums_pb2.FirstSolutionStrategy.PATH_CHEAPEST_ARC
    guided = routing_enums_pb2.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    settings.local_search_metaheuristic = guided
    settings.time_limit.FromMilliseconds(int(1000 * rules.seconds))
    routing.SolveWithParameters(settings)


def _satisfy(problem: Problem, model: SearchModel, rules: Rules, clock: Clock) -> None:
    sat, values = cp_model.CpModel(), list[Any]()
    lows, highs = enclosures(model)
    tables = [[_whole(entry) for entry in table] for table in model.graph.tables]
    hints = _first_values(problem, model)
    for (op, args, data), low, high, hint in zip(
        model.graph.nodes, lows, highs, hints, strict=True
    ):
        operands = [values[arg] for arg in args]
        if op == "const":
            value: Any = _whole(data)
        elif op == "sum":
            value = cp_model.LinearExpr.weighted_sum(operands, list(map(_whole, data)))
        elif op == "index" and lows[args[0]] >= 0:
            value = operands[0]
        else:
            value = sat.new_int_var(_whole(np.ceil(low)), _whole(np.floor(high)), "")
            sat.add_hint(value, hint)
            if op == "lookup":
                position = sat.new_int_var(0, len(tables[data]) - 1, "")
                sat.add_hint(position, hints[args[0]])
                sat.add(position == operands[0])
                sat.add_element(position, tables[data], value)
            else:
                _tie(sat, op, value, operands)
        values.append(value)
    for group in problem.variables.permutations:
        sat.add_all_different(values[member] for member in group)
    for node, low, high in zip(model.rows.node, model.rows.lower, model.rows.upper, strict=True):
        sat.add_linear_constraint(
            values[node], int(np.ceil(max(low, -1e18))), int(min(high, 1e18) // 1)
        )
    sat.minimize(values[model.objective])

    class Relay(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            point = [self.value(variable) for variable in values[: model.size]]
            clock.claim(self.objective_value, np.array(point, float))

    solver = cp_model.CpSolver()
    solver.parameters.num_workers, solver.parameters.random_seed = _THREADS, rules.seed
    clock.start()
    solver.solve(sat, Relay())


def _first_values(problem: Problem, model: SearchModel) -> list[int]:
    """Of every node, with each permutation in order: a hint, which gives CP-SAT a first point."""
    x = model.lower.copy()
    for group in problem.variables.permutations:
        x[group] += np.arange(len(group))
    return np.nan_to_num(node_values(model.graph, x)).astype(int).tolist()


def _tie(sat: Any, op: str, value: Any, operands: list[Any]) -> None:
    if op in ("mul", "square"):
        sat.add_multiplication_equality(value, [operands[0], operands[-1]])
    elif op in ("min", "max"):
        getattr(sat, f"add_{op}_equality")(value, operands)
    elif op == "abs":
        sat.add_abs_equality(value, operands[0])
    elif op != "var":
        raise Unreadable(f"it is not translated for CP-SAT: {op}")


def _whole(number: float) -> int:
    if not float(number).is_integer():
        raise Unreadable("CP-SAT takes only whole numbers")
    return int(number)
