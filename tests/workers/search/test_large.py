"""What `auto` does on mixed-integer models of over 500 variables."""

import dataclasses

import numpy as np
import pytest

from problems.errors import Infeasible
from problems.evaluation.check import check
from problems.formats.reading import read_problem
from tests.workers.search.commitment import ALL_ON, PROBLEM, UNITS
from workers.search.auto import memory
from workers.search.auto.context import RunContext
from workers.search.auto.heuristics import table
from workers.search.auto.heuristics.branch import _subtree
from workers.search.auto.lane import Lane
from workers.search.auto.merge import merge
from workers.search.auto.workspace import Workspace
from workers.search.branch_and_bound.rounding import fix_in_turn
from workers.search.contract import LaneUpdate, Point, Run, Settings
from workers.search.control import Control
from workers.search.interior_point import local, subproblem
from workers.search.link import Link
from workers.search.solver import Solver


def context_at(x):
    workspace = Workspace(PROBLEM, Settings())
    context = RunContext(workspace, Lane(), Run(1, 1_000_000), Control(2 * UNITS))
    context.settle(workspace.position(x), 1e-3)
    context.lane.meet(context.found)
    context.best, context.found = context.found, None
    return context


@pytest.mark.parametrize("name", ["lns", "sub_mip", "outer", "branch", "start"])
def test_each_heuristic_improves_on_a_poor_point(name):
    context = context_at(ALL_ON)
    with np.errstate(all="ignore"):
        for _ in range(60):
            context.control.probes = 0
            table.suitable(context.workspace)[name].run(context)
            if context.found and context.found.rank < (0, context.best.cost - 1):
                return
    pytest.fail("no better point")


def test_a_dive_ends_with_its_run_and_goes_on_in_the_next():
    solver, run, outcomes = Solver(PROBLEM, Settings()), Run(1, 10_000), []
    while not outcomes or memory.load(run.memory).dive:
        outcomes.append(solver.run(run, Control(2 * UNITS)))
        run = dataclasses.replace(run, seed=run.seed + 1, memory=outcomes[-1].memory)
    points = [o.best for o in outcomes if o.best and o.best.violation <= 1e-6]
    assert len(outcomes) > 3 and outcomes[-1].best is points[-1]
    assert points[-1].cost < points[0].cost


def test_the_gains_of_two_lanes_add_up():
    context = context_at(ALL_ON)
    base, costs = context.best.x, []
    changes = [ALL_ON.copy(), ALL_ON.copy()]
    changes[0][UNITS + 1] = changes[1][UNITS + 101] = 0
    own, other = (context.workspace.position(x) for x in changes)
    for x in (own, other):
        costs.append(context.polish(x))
    context.found = None
    merge(context, base, own, other)
    assert max(costs) < context.best.cost
    assert context.found.cost == pytest.approx(sum(costs) - context.best.cost)


def test_fixing_without_a_conflict_takes_few_passes():
    model = context_at(ALL_ON).local
    lower, upper, before = model.lower.copy(), model.upper.copy(), model.box.passes
    assert fix_in_turn(model.box, lower, upper, model.integers, upper.copy(), np.empty(4 * UNITS))
    assert (lower[model.integers] == 1).all()
    assert model.box.passes - before < UNITS / 10


def test_runs_that_use_highs_repeat():
    runs = [
        Solver(PROBLEM, Settings()).run(Run(4, 5_000_000, lane=1), Control(2 * UNITS))
        for _ in range(2)
    ]
    assert memory.load(runs[0].memory).episodes["sub_mip"]
    assert runs[0].probes == runs[1].probes and np.array_equal(runs[0].best.x, runs[1].best.x)


PIECES = [
    "({0} + 2*{1})", "({0} - {1})", "({0} * {1})", "({0})**2", "({0} / {1})", "sin({0})",
    "exp({0})", "log({0})", "sqrt({0})", "({0})**({1})", "abs({0})", "min({0}, {1})",
    "({0} if {1} < 0.5 else 1)", "hypot({0}, {1})", "(1e9*{0})", "(1e-9*{0})",
]  # fmt: skip
RANGES = [(0, 1), (-3, 4), (2, 2), (0, None), (None, None), (1e-9, 1e-6), (-1e12, 1e12)]


def odd_problem(seed):
    random = np.random.default_rng(seed)

    def text(depth):
        if depth == 0 or random.random() < 0.2:
            return random.choice(["k0", "k1", "k2", "x0", "x1", "x2"])
        return random.choice(PIECES).format(text(depth - 1), text(depth - 1))

    variables = [
        {"name": f"{name}{i}", "type": kind, "lower": lower, "upper": upper}
        for name, kind, choices in (("k", "integer", 3), ("x", "continuous", len(RANGES)))
        for i, (lower, upper) in enumerate(RANGES[r] for r in random.integers(choices, size=3))
    ]
    rows = [f"{text(2)} + x{i} {random.choice(['<=', '>=', '=='])} 1" for i in range(seed % 4)]
    return read_problem({"variables": variables, "minimize": text(3), "constraints": rows})


@pytest.mark.parametrize("seed", range(30))
def test_odd_models_that_are_treated_as_large_give_only_true_points(seed, monkeypatch):
    monkeypatch.setattr(local, "_LARGE", 0)
    monkeypatch.setattr(subproblem, "_WORTH_REDUCING", 0)
    monkeypatch.setattr(table, "_TABLE", [h._replace(after=0) for h in table._TABLE])
    problem = odd_problem(seed)
    try:
        solver = Solver(problem, Settings())
    except Infeasible:
        points = np.random.default_rng(0).uniform(-3, 4, (50, 6))
        assert all(check(problem, problem.variables.nearest(x)).max_violation > 0 for x in points)
        return
    outcome = solver.run(Run(seed, 400_000, lane=seed % 5, lanes=5), Control(6))
    assert outcome.probes >= 400_000
    if outcome.best:
        verdict = check(problem, outcome.best.x)
        assert verdict.objective == pytest.approx(outcome.best.cost)
        assert verdict.max_violation == pytest.approx(outcome.best.violation, abs=1e-7)


def test_a_run_hears_of_a_point_between_its_episodes():
    known = Solver(PROBLEM, Settings()).run(Run(1, 3_000_000), Control(2 * UNITS)).best
    poor = Point(ALL_ON, check(PROBLEM, ALL_ON).objective, 0.0)
    run = Run(2, 1, lane=2, incumbent=poor)
    link = Link()
    link.post(LaneUpdate(known))
    told = Solver(PROBLEM, Settings()).run(run, Control(2 * UNITS), link)
    alone = Solver(PROBLEM, Settings()).run(run, Control(2 * UNITS))
    costs = [memory.load(outcome.memory).record.cost for outcome in (told, alone)]
    assert costs[0] <= known.cost + 1e-6 < costs[1]


def test_a_resident_lane_goes_on_without_its_bytes_and_hands_them_back_at_intervals():
    solver, run = Solver(PROBLEM, Settings()), Run(1, 1_000_000, lane=2, resident=True)
    outcomes = []
    while not outcomes or outcomes[-1].memory is None:
        outcomes.append(solver.run(run, Control(2 * UNITS)))
    assert len(outcomes) > 1
    assert memory.load(outcomes[-1].memory).probes > outcomes[-1].probes


def test_work_goes_to_the_kind_that_gains_most_and_not_most_often():
    lane = Lane()
    for turn in range(40):
        gains = {"crumbs": 1e-7, "loaves": 0.0 if turn % 4 else 1e-3, "nothing": 0.0}
        for kind, gain in gains.items():
            lane.count(kind, 1000, gain)
            lane.charge(kind, 1000, 1.0)
    assert lane.work["loaves"] < 0.5 * lane.work["crumbs"] < 0.5 * lane.work["nothing"]


@pytest.mark.parametrize("lanes", [4, 5, 9, 16])
def test_the_lanes_beyond_the_second_divide_one_tree(lanes):
    ways = [_subtree(Run(1, 1, lane=lane, lanes=lanes)) for lane in range(2, lanes)]
    assert sum(0.5 ** len(way) for way in ways) == 1
    assert not any(a is not b and a == b[: len(a)] for a in ways for b in ways)
