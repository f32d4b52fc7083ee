"""Precedences are found however they are written, and each form of model gets its method."""

import pytest

from problems.errors import Infeasible
from problems.formats.reading import read_problem
from workers.search.contract import Run, Settings
from workers.search.control import Control
from workers.search.link import Link
from workers.search.schedules.bounds import makespan_bound
from workers.search.schedules.search import ScheduleSearch
from workers.search.schedules.structure import Structure

MAKESPAN = "max(s[i] + p[i] for i in range(4))"
MACHINES = ["no_overlap([s[0], s[2]], [p[0], p[2]])", "no_overlap([s[1], s[3]], [p[1], p[3]])"]


def shop(*rows, cost=MAKESPAN, variables=(), upper=60):
    return read_problem(
        {
            "parameters": {"p": [7, 5, 2, 3]},
            "variables": [
                {"name": "s", "type": "integer", "size": 4, "lower": 0, "upper": upper},
                *variables,
            ],
            "minimize": cost,
            "constraints": list(rows),
        }
    )


def search(problem, probes=300_000):
    """Return the outcome of one run, and the method that began it."""
    solver = ScheduleSearch(problem, Settings(gap=1e-5))
    outcome = solver.run(Run(1, probes, limit=probes), Control(len(problem.variables)), Link())
    assert outcome.best.violation == 0
    return outcome, solver._methods[solver._first].name


@pytest.mark.parametrize(
    "precedence",
    [
        "s[0] + 7 <= s[1]",
        "s[1] - s[0] >= p[0]",
        "2 * s[0] + 14 <= 2 * s[1]",
        "-s[1] <= -7 - s[0]",
        "(s[1] - s[0]) / 7 >= 1",
        "max(s[0] + 7, 3) <= s[1]",
    ],
)
def test_each_wording_of_a_precedence_gives_the_chain_as_the_bound(precedence):
    structure = Structure(shop(precedence, *MACHINES))
    variable = structure.variable
    arcs = [(variable[a.source], variable[a.target]) for a in structure.arcs if a.source >= 0]
    assert arcs == [(0, 1)]
    assert makespan_bound(structure) == 12


def test_a_makespan_may_be_a_variable():
    end = {"name": "end", "type": "integer", "lower": 0, "upper": 100}
    rows = ["s[0] + 7 <= s[1]", "all(s[i] + p[i] <= end for i in range(4))", *MACHINES]
    outcome, method = search(shop(*rows, cost="end", variables=[end]))
    assert (outcome.best.cost, outcome.proof.bound, method) == (12, 12, "machines")


@pytest.mark.parametrize(
    ("resource", "bound"), [("no_overlap(s, p)", 17), ("cumulative(s, p, [2, 2, 1, 2], 3)", 11)]
)
def test_the_load_of_a_resource_is_a_bound(resource, bound):
    assert makespan_bound(Structure(shop(resource))) == bound


def test_tasks_that_cannot_fit_are_infeasible_and_those_that_just_fit_are_not():
    with pytest.raises(Infeasible, match="do not fit"):
        ScheduleSearch(shop("no_overlap(s, p)", upper=9), Settings())
    assert search(shop("no_overlap(s, p)", upper=10))[0].best.cost == 17


@pytest.mark.parametrize(
    ("rows", "cost", "best", "method"),
    [
        (["cumulative(s, p, 1, 2)"], MAKESPAN, 9, "projects"),
        (["no_overlap(s, p)"], "sum(s[i] + p[i] for i in range(4))", 34, "tasks"),
        (["no_overlap(s, p)"], "sum(abs(s[i] - 30) for i in range(4))", 12, "tasks"),
    ],
)
def test_each_form_gets_its_method_and_its_optimum(rows, cost, best, method):
    outcome, first = search(shop(*rows, cost=cost))
    assert (outcome.best.cost, first) == (best, method)


def test_a_row_that_the_methods_for_a_makespan_ignore_is_met_in_the_end():
    outcome, _ = search(shop("no_overlap(s, p)", "s[0] * s[1] >= 100"), 2_000_000)
    assert outcome.best.cost == 20  # task 1 starts at 8 and task 0 at 13


def test_a_task_may_stand_between_two_others_whose_set_up_time_is_long():
    setup = "[[0, 1, 0, 0], [0, 0, 0, 0], [3, 0, 3, 0], [0, 3, 3, 0]]"
    machine = f"no_overlap([s[0], s[1], s[2], 1], [1, 1, 2, 1], setup={setup})"
    problem = shop(machine, "s[2] == s[1] + 1", "s[2] <= 5", cost="sum(s)", upper=14)
    assert search(problem, 3_000_000)[0].best.cost == 11


@pytest.mark.parametrize(
    ("length", "rows"), [("s[1] - s[0]", ["s[1] >= s[0] + 1"]), ("n", ["s[1] == s[0] + n"])]
)
def test_a_task_may_last_until_the_next_one_starts(length, rows):
    machine = f"no_overlap([s[0], s[1]], [{length}, 2], setup=[[0, 1], [0, 0]])"
    variable = {"name": "n", "type": "integer", "lower": 1, "upper": 2}
    problem = shop(machine, *rows, cost="sum(s)", variables=[variable])
    outcome = ScheduleSearch(problem, Settings()).run(Run(1, 500_000), Control(5), Link())
    assert outcome.best.violation == 1  # the set-up never fits, and the search ends all the same
