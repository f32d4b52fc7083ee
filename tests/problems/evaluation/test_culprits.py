"""A violated row names the lists, items and tasks that are at fault."""

import numpy as np
import pytest

from problems.evaluation.check import node_values
from problems.evaluation.culprits import culprits, worst_rows
from problems.evaluation.timetables import timetables
from problems.formats.reading import read_problem, read_start

VARIABLES = [
    {"name": "routes", "type": "lists", "size": 3, "lower": 1, "upper": 5, "optional": True},
    {"name": "start", "size": 3, "lower": 0, "upper": 20},
]
POINT = {"routes": [[2], [], [4, 1, 3]], "start": [0, 3, 4]}


def evaluated(constraint, **point):
    problem = read_problem({"variables": VARIABLES, "minimize": "0", "constraints": [constraint]})
    return problem, node_values(problem.graph, np.array(read_start(problem, POINT | point), float))


@pytest.mark.parametrize(
    ("constraint", "note"),
    [
        ("all(sum(r) <= 5 for r in routes)", "in routes[2]"),
        ("all(c <= 3 for r in routes for c in r)", "in routes[2]"),
        ("max(sum(r) for r in routes) <= 5", "in routes[2]"),
        ("sum(sum(r) for r in routes) <= 5", "in routes[0], routes[2] and routes[1]"),
        (
            "list_of(routes, 1) == list_of(routes, 2)",
            "item 1 is at place 1 of routes[2] and item 2 is at place 0 of routes[0]",
        ),
        ("list_of(routes, 5) >= 0", "item 5 is left out of routes"),
        ("no_overlap(start, [2, 5, 2])", "start[1] and start[2] overlap from 4 to 6"),
        ("no_overlap(start, [9, 0, 2])", "start[0] and start[2] overlap from 4 to 6"),
        (
            "no_overlap(start, 1, setup=[[0, 5, 0], [0, 0, 1], [0, 0, 0]])",
            "the set-up between start[0] and start[1] is 3 too short",
        ),
        (
            "no_overlap(start, 1, setup=start[1] - 1)",
            "the set-up between start[1] and start[2] is 2 too short",
        ),
        (
            "cumulative(start, [5, 4, 9], [3, 4, 5], 10)",
            "start[0], start[1] and start[2] use 12 of 10 from 4 to 5",
        ),
        ("cumulative(start, 1, [3, 4, 11], 10)", "start[2] uses 11 of 10 from 4 to 5"),
        ("cumulative(start, 1, 1, start[0] - 1)", "the capacity is -1, which is below 0"),
        ("start[1] + start[2] <= 1", ""),
    ],
)
def test_the_worst_row_names_what_is_at_fault(constraint, note):
    problem, nodes = evaluated(constraint)
    (row,) = worst_rows(problem, nodes[problem.constraints.node], 1e-6, 1)
    assert culprits(problem, nodes, row) == note


def test_a_timetable_accounts_for_the_whole_overload():
    generator = np.random.default_rng(1)
    for constraint in (
        "no_overlap(start, [2, 0, 3], setup=[[0, 1, 2], [3, 0, 1], [2, 2, 0]])",
        "no_overlap(start, [2, 1, 3], setup=[[0, 1, 2], [3, 0, 1], [2, 2, 0]])",
        "cumulative(start, [2, 4, 3], [1, 2, 3], 4)",
        "cumulative(start, 0 * start[0], 1, 4)",
    ):
        for _ in range(15):
            problem, nodes = evaluated(constraint, start=generator.integers(0, 9, 3).tolist())
            (table,) = timetables(problem.graph, nodes)
            overload = nodes[problem.constraints.node[0]]
            assert table.overloads.amounts.sum() + table.missing_setups.sum() == overload
            assert table.clashing(1e-6).any() == (overload > 0)
