"""`no_overlap` and `cumulative` mean what a check of every moment and every pair of tasks says."""

import itertools
import math
import random

import pytest

from problems.errors import ProblemError
from problems.evaluation.check import check
from problems.formats.reading import read_problem, read_start

TASKS = 4
VARIABLES = [
    {"name": "s", "size": TASKS, "lower": -2, "upper": 12},
    {"name": "n", "size": TASKS, "type": "integer", "lower": -1, "upper": 3},
    {"name": "on", "size": TASKS, "type": "binary"},
    {"name": "c", "lower": -1, "upper": 6},
]
EACH = f"for i in range({TASKS})"
CALLS = [
    "no_overlap(s, n)",
    "no_overlap(s, 2)",
    "no_overlap(s, long)",
    "no_overlap([], [])",
    "no_overlap([s[0], s[0], 3], [n[0], on[0], 1])",
    "no_overlap(lengths=n, starts=s)",
    "no_overlap(s, n, setup=gap)",
    "no_overlap(s, long, gap)",
    "no_overlap(s, n, setup=1)",
    "no_overlap(s, n, setup=c)",
    "no_overlap(s, long, setup=[[t * on[0] + n[1] for t in row] for row in gap])",
    f"no_overlap([s[i] + n[i] {EACH}], [long[i] * on[i] {EACH}])",
    f"no_overlap([s[i] {EACH} if on[i]], [n[i] {EACH} if on[i]])",
    f"no_overlap([s[i] / on[i] {EACH} if on[i]], 2)",
    "cumulative(s, n, use, 3)",
    "cumulative(s, long, n, c)",
    "cumulative(s, 3, 1, 2)",
    "cumulative(s, n, use, inf)",
    "cumulative([], [], [], c)",
    "cumulative(s, n, uses=use, capacity=c - 1 if on[0] else 2)",
    f"cumulative([s[i] {EACH} if n[i]], 4, [2 / n[i] {EACH} if n[i]], c)",
]
FORMS = [
    "{}",
    "not {}",
    "{} or on[1] == 1",
    "not ({} and on[1] == 1)",
    "{} if on[1] else not {}",
    "on[1] <= ({})",
    "all({} for j in range(2) if on[j])",
    "any(not {} for j in range(2) if on[j])",
]


def no_overlap(starts, lengths, setup=0):
    lengths = lengths if isinstance(lengths, list) else [lengths] * len(starts)
    tasks = sorted((starts[i], i) for i in range(len(starts)) if lengths[i] > 0)
    return all(
        start + lengths[i] + max(setup[i][j] if isinstance(setup, list) else setup, 0) <= later
        for (start, i), (later, j) in itertools.pairwise(tasks)
    )


def cumulative(starts, lengths, uses, capacity):
    lengths, uses = (v if isinstance(v, list) else [v] * len(starts) for v in (lengths, uses))
    tasks = list(zip(starts, lengths, uses, strict=True))
    moments = [-math.inf, *starts, *(start + length for start, length, _ in tasks)]
    loads = (sum(u for start, length, u in tasks if start <= t < start + length) for t in moments)
    return max(loads) <= capacity


def verdict(problem, values):
    return check(problem, read_start(problem, values))


@pytest.mark.parametrize("call", CALLS)
def test_the_violation_is_zero_exactly_where_the_constraint_holds(call, points=40):
    rng = random.Random(call)
    data = {
        "long": [rng.choice([0, 0.5, 1, 2, 3]) for _ in range(TASKS)],
        "use": [rng.randint(0, 3) for _ in range(TASKS)],
        "gap": [[rng.randint(0, 3) for _ in range(TASKS)] for _ in range(TASKS)],
    }
    scope = {"no_overlap": no_overlap, "cumulative": cumulative, "inf": math.inf, **data}
    for form in FORMS:
        text = form.replace("{}", call)
        document = {"variables": VARIABLES, "parameters": data, "constraints": [text]}
        problem = read_problem(document | {"minimize": f"1 if {call} else 0"})
        assert not problem.warnings
        for _ in range(points):
            values = {
                "s": [rng.randint(-4, 20) / 2 for _ in range(TASKS)],
                "n": [rng.randint(-1, 3) for _ in range(TASKS)],
                "on": [rng.randint(0, 1) for _ in range(TASKS)],
                "c": rng.randint(-2, 12) / 2,
            }
            found = verdict(problem, values)
            assert (found.max_violation == 0) == eval(text, scope | values), (text, values)
            assert found.objective == eval(call, scope | values), values


def scheduled(constraint, objective="0"):
    return read_problem(
        {"variables": VARIABLES, "minimize": objective, "constraints": [constraint]}
    )


ZEROS = {"n": 0, "on": 0, "c": 0}


def test_the_rounding_of_earlier_loads_is_no_overload():
    call = "cumulative(s, 2, [0.1, 0.2, 0.3, 0], 0.3)"
    assert verdict(scheduled(call), ZEROS | {"s": [0, 1, 5, 0]}).max_violation == 0


def test_a_soft_resource_costs_its_overload():
    problem = scheduled({"expr": "cumulative(s, 2, 2, 3)", "penalty": 10})
    assert verdict(problem, ZEROS | {"s": [0, 0.5, 5, 9]}).objective == 15


def test_the_tasks_may_come_from_lists_that_are_not_empty():
    lists = {"name": "routes", "type": "lists", "size": 3, "lower": 1, "upper": 3}
    constraint = "no_overlap([r[0] for r in routes if r], 2)"
    problem = read_problem({"variables": [lists], "minimize": "0", "constraints": [constraint]})
    assert verdict(problem, {"routes": [[1, 2], [], [3]]}).max_violation == 0
    assert verdict(problem, {"routes": [[2, 1], [], [3]]}).max_violation == 1


@pytest.mark.parametrize(
    "call",
    [
        "no_overlap(s)",
        "no_overlap(c, 1)",
        "no_overlap(s, [1, 2])",
        "no_overlap([s, s], 1)",
        "no_overlap(s, inf)",
        "no_overlap(s, inf if on[0] else 1)",
        "no_overlap(s, 1, setup=[1, 2, 3, 4])",
        "no_overlap(s, 1, setup=-1)",
        "no_overlap(s, 1, setup=inf)",
        "no_overlap(s, 1, gap=1)",
        f"no_overlap([s[i] {EACH} if on[i]], n)",
        f"no_overlap([s[i] {EACH} if on[i]], 1, setup=1)",
        "cumulative(s, 1, 1)",
        "cumulative(s, 1, 1, [2, 3])",
        "cumulative(s, 1, 1, -inf)",
    ],
)
def test_a_wrong_call_is_refused_with_a_hint(call):
    with pytest.raises(ProblemError) as refusal:
        scheduled(call)
    assert refusal.value.hint
