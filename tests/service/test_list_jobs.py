"""Jobs on variables of the type `lists`, checked against plain Python and brute force."""

import math
import random
from itertools import accumulate, pairwise, permutations

import pytest

from benchmarks.harness import until
from tests.service.holding import held_back_after

OPTIONS = {"deterministic": True, "seed": 1, "workers": 1, "max_probes": 300_000}
LENGTH = "sum(d[a][b] for a, b in pairwise([0] + r + [0]))"
LOAD = "sum(q[c] for c in r)"
DISTANCE = f"sum({LENGTH} for r in R)"
LONGEST = f"max({LENGTH} for r in R)"
ROOM = f"all({LOAD} <= room for r in R)"
ARRIVALS = "accumulate(d[a][b] for a, b in pairwise([0] + r))"
CHARGES = (
    "accumulate(pairwise([0] + r + [0]),"
    " lambda b, leg: min(130, b + 60*(leg[0] == 3)) - d[leg[0]][leg[1]], initial=130)"
)
# Each is an objective and its constraints.
RULES = {
    "capacity": (DISTANCE, [ROOM]),
    "open routes": ("sum(d[a][b] for r in R for a, b in pairwise([0] + r))", [ROOM]),
    "backhauls": (DISTANCE, ["all(a % 2 <= b % 2 for r in R for a, b in pairwise(r))"]),
    "arrivals": (f"sum(sum({ARRIVALS}) for r in R)", []),
    "longest": (LONGEST, []),
    "range": (f"{DISTANCE} + 9*(max({LOAD} for r in R) - min({LOAD} for r in R))", []),
    "squares": (f"{DISTANCE} + sum({LOAD}**2 for r in R)", []),
    "conflict": (DISTANCE, ["list_of(R, 1) != list_of(R, 2)"]),
    "order": (DISTANCE, [ROOM, "list_of(R, 4) == list_of(R, 1)", "place_of(R, 4) <= 0"]),
    "first items": (DISTANCE, ["R[0][0] == 2", "R[1][0] == 5"]),
    "battery": (DISTANCE, [f"all(b >= 0 for r in R for b in {CHARGES})"]),
    "cost by load": (
        "sum(d[([0] + r)[i]][r[i]]*sum(q[c] for c in r[i:]) for r in R for i in range(len(r)))",
        [],
    ),
    "tours": ("sum(d[r[i - 1]][r[i]] for r in R for i in range(len(r)))", [ROOM]),
}


def routing(objective=DISTANCE, constraints=(ROOM,), items=5, lists=2, more=(), **settings):
    draw = random.Random(1).random
    towns = [(60 * draw(), 60 * draw()) for _ in range(items + 1)]
    q = [0] + [1 + int(9 * draw()) for _ in range(items)]
    d = [[round(math.dist(a, b)) for b in towns] for a in towns]
    routes = {"name": "R", "type": "lists", "size": lists, "lower": 1, "upper": items}
    return {
        "parameters": {"d": d, "q": q, "room": math.ceil(1.3 * sum(q) / lists)},
        "variables": [routes | settings, *more],
        "minimize": objective,
        "constraints": list(constraints),
    }


def evaluator(document):
    """A function of the lists: Python's value of the objective, or inf if a rule is broken."""
    rules = " and ".join(document["constraints"]) or "True"
    scope = document["parameters"] | {
        "accumulate": accumulate,
        "pairwise": pairwise,
        "inf": math.inf,
        "list_of": lambda lists, c: next((k for k, r in enumerate(lists) if c in r), -1),
        "place_of": lambda lists, c: next((r.index(c) for r in lists if c in r), -1),
    }
    function = eval(f"lambda R: ({document['minimize']}) if {rules} else inf", scope)

    def value(lists):
        try:
            return function(lists)
        except IndexError:
            return math.inf

    return value


def arrangements(optional=False):
    """Every way to put five items into two lists."""
    for count in range(6) if optional else [5]:
        for order in map(list, permutations(range(1, 6), count)):
            yield from ([order[:cut], order[cut:]] for cut in range(count + 1))


def assert_best(api, document, truth=None):
    """Assert that the job finds the optimum of `truth`, which has only lists as variables."""
    value = evaluator(truth or document)
    best = min(map(value, arrangements(document["variables"][0].get("optional"))))
    job = api.solve(document, **OPTIONS)
    point = job["incumbent"]
    assert point["feasible"]
    assert point["objective"] == pytest.approx(best, rel=1e-5)
    assert value(point["x"]["R"]) == pytest.approx(best)
    return point


def answer(job):
    assert job["stop_reason"] == "probe_limit" and job["incumbent"]["feasible"]
    return job["incumbent"]["x"], job["incumbent"]["objective"], job["progress"]["probes"]


@pytest.fixture
def api(threaded):
    return threaded(workers=1)


@pytest.mark.parametrize("name", RULES)
def test_a_rule_gives_what_brute_force_gives(api, name):
    assert_best(api, routing(*RULES[name]))


@pytest.mark.parametrize(
    ("variable", "objective", "row", "plain"),
    [
        ({"lower": 0, "upper": 999}, "y", f"{LENGTH} <= y", (LONGEST, [])),
        (
            {"size": 2, "type": "binary"},
            f"{DISTANCE} + 40*y[0] + 25*y[1]",
            f"{LOAD} <= 99*y[k]",
            (f"{DISTANCE} + 40*(len(R[0]) > 0) + 25*(len(R[1]) > 0)", []),
        ),
        (
            {"size": 2, "lower": 0, "upper": 99},
            f"{DISTANCE} + y[0]**2 + y[1]**2",
            f"y[k] == {LOAD}",
            RULES["squares"],
        ),
    ],
    ids=["makespan", "binaries that open a list", "loads"],
)
def test_other_variables_follow_the_lists(api, variable, objective, row, plain):
    rows = [f"all({row} for k, r in enumerate(R))"]
    assert_best(api, routing(objective, rows, more=[{"name": "y"} | variable]), routing(*plain))


def test_lateness_is_priced(api):
    rule = {"expr": f"all(at <= 40 for r in R for at in {ARRIVALS})", "penalty": 2}
    priced = f"{DISTANCE} + 2*sum(max(at - 40, 0) for r in R for at in {ARRIVALS})"
    assert_best(api, routing(DISTANCE, [rule]), routing(priced, []))


def test_optional_items_are_left_out(api):
    rules = [f"all({LENGTH} <= 90 for r in R)"]
    point = assert_best(api, routing(f"-sum({LOAD} for r in R)", rules, optional=True))
    left_out = point["left_out"]["R"]
    assert left_out and sorted(sum(point["x"]["R"], left_out)) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(("items", "lists"), [(1, 1), (1, 3), (3, 7)])
def test_there_may_be_one_item_or_more_lists_than_items(api, items, lists):
    document = routing(DISTANCE, ["all(len(r) <= 1 for r in R)"], items, lists)
    point = api.solve(document, **OPTIONS)["incumbent"]
    assert point["objective"] == 2 * sum(document["parameters"]["d"][0])
    assert len(point["x"]["R"]) == lists


def test_ranks_are_kept_in_order(api):
    document = routing(constraints=[])
    aims = [LONGEST, document.pop("minimize")]
    values = [evaluator(document | {"minimize": aim}) for aim in aims]
    job = api.solve(document | {"objectives": [{"minimize": aim} for aim in aims]}, **OPTIONS)
    best = min([value(lists) for value in values] for lists in arrangements())
    assert [value(job["incumbent"]["x"]["R"]) for value in values] == best


def test_too_little_room_is_not_feasible_and_the_list_is_named(api):
    job = api.solve(routing(), **OPTIONS, data={"room": 3})
    assert not job["incumbent"]["feasible"]
    assert "in R[" in job["warnings"][0]


@pytest.mark.parametrize("probes", [1, 5000])
def test_the_answer_is_never_worse_than_a_feasible_start(api, probes):
    document = routing(items=60, lists=6)
    start, objective, _ = answer(api.solve(document, **OPTIONS | {"max_probes": 2_000_000}))
    job = api.solve(document, **OPTIONS | {"max_probes": probes, "seed": 2}, start=start)
    assert answer(job)[1] <= objective


def test_a_partial_start_is_completed(api):
    document = routing(items=60, lists=6)
    x, objective, _ = answer(api.solve(document, **OPTIONS, start={"R": [[1, 2, 3]]}))
    assert sorted(c for r in x["R"] for c in r) == list(range(1, 61))
    assert evaluator(document)(x["R"]) == objective


def test_a_target_a_stall_and_a_cancel_each_end_a_job(api):
    document, options = routing(items=20, lists=3), OPTIONS | {"max_probes": 10**10}
    target = answer(api.solve(document, **OPTIONS))[1]
    assert api.solve(document, **options, target=target)["stop_reason"] == "target"
    assert api.solve(document, **options, stop_on_stall=True)["stop_reason"] == "stalled"
    job = api.submit(document, **options)
    until(lambda: api.job(job)["incumbent"])
    api.cancel(job)
    job = api.wait(job)
    assert job["stop_reason"] == "cancelled"
    assert sorted(c for r in job["incumbent"]["x"]["R"] for c in r) == list(range(1, 21))


def test_a_large_job_on_two_workers_repeats_also_after_a_restart(threaded, tmp_path):
    document = routing(items=300, lists=20)
    options = OPTIONS | {"workers": 2, "max_probes": 16_000_000}
    api = threaded(tmp_path)
    expected = answer(api.solve(document, **options))
    assert evaluator(document)(expected[0]["R"]) == expected[1]

    with held_back_after(8_000_000, variables=300) as made:
        job = api.submit(document, **options)
        until(lambda: sum(made) > 8_000_000)
        assert api.job(job)["state"] == "running"
        api.stop()
    assert answer(threaded(tmp_path).wait(job)) == expected
