"""Expressions on variables of the type `lists` mean what they mean in Python."""

import math

import numpy as np
import pytest

from problems.errors import ProblemError
from problems.evaluation.check import check
from problems.formats.reading import read_problem, read_start
from problems.limits import Limits
from tests.problems.list_checks import faults
from tests.problems.list_forms import document, draft

ROUTES = {"name": "routes", "type": "lists", "size": 12, "lower": 1, "upper": 6}
CHOSEN = {"name": "chosen", "type": "lists", "size": 1, "lower": 0, "upper": 4, "optional": True}


def written(objective="0", *constraints, **definitions):
    """Return a document with the generator's tables, many `routes`, and one optional list `r`."""
    base = draft(0)
    plain = [variable for variable in base["variables"] if variable.get("type") != "lists"]
    return {
        "variables": [*plain, ROUTES, CHOSEN],
        "parameters": base["parameters"] | {"cap": [math.inf] * 4 + [3, 2, math.inf]},
        "definitions": {"r": "chosen[0]", **definitions},
        "minimize": objective,
        "constraints": list(constraints),
    }


@pytest.mark.parametrize("first", range(0, 120, 30))
def test_random_documents_agree_with_python(first):
    for seed in range(first, first + 30):
        assert not list(faults(document(seed), points=6)), seed


@pytest.mark.parametrize("first", range(0, 60, 30))
def test_random_documents_with_undefined_points_agree_with_python(first):
    for seed in range(first, first + 30):
        found = faults(document(seed, risky=True), points=6)
        # Python also fails on a value that nothing uses, which the reader may leave out.
        assert not [fault for fault in found if fault[0] != "defined only here"], seed


@pytest.mark.parametrize(
    "objective",
    [
        "sum(d[r[i - 1]][r[i]] for i in range(len(r)))",
        "sum(d[t[i]][t[(i + 1) % len(t)]] for t in routes for i in range(len(t)))",
        "sum(d[r[i]][r[i + 1]] for i in range(len(r)))",
        "r[-2] + r[k]",
        "sum(routes[r[0] * 4])",
        "sum(r[: len(r) // 2]) + 9 * sum(r[k:]) + sum(range(min(len(r), 2)))",
        "sum(r[: place_of(chosen, 3)])",
        "sum(sum(d[c][:c]) for c in r)",
        "sum(i * c for i, c in enumerate([c for t in routes for c in t]))",
        "sum(d[a][b] for a, b in pairwise(" + " + ".join(f"routes[{i}]" for i in range(12)) + "))",
        "sum(accumulate(r, lambda a, b: a + sum(accumulate(r, lambda u, v: u + v * a + b)) / 64))",
        "sum(accumulate(r, lambda a, b: [a + b, 1 / a][0]))",
        "sum(accumulate(r, lambda a, b: [a + b, 1 / b][0]))",
        "any(1 / c > 0 for c in r) + all(1 / c > 1 for c in r)",
        "max(r, default=1 / k)",
        "1 / k in r",
        "sum(v for t in [1] if not k for v in accumulate(chosen[k], lambda a, b: [a, 1 / b][0]))",
        "min(7, min((cap[c] for c in r), default=1))",
        "(2 in [c for c in range(4) if y[c]]) + (not [c for c in range(2) if y[c]])",
        "sum(y[c] for c in [4 for i in range(0)][len(r) :]) + sum(q[c] for c in r[2:1])",
    ],
)
def test_an_objective_has_its_value_and_is_undefined_where_python_fails(objective):
    assert not list(faults(written(objective), points=30))


@pytest.mark.parametrize(
    "constraint",
    [
        "all(r[i] < r[i + 1] for i in range(len(r) - 1))",
        "all(c < 3 if k else c > 1 for c in r)",
        "all(all(a <= b + 2 for a in r) for b in r)",
        "all(c != k and c * 2 <= cap[c] for c in r)",
        "not any(c > 3 for c in r)",
        "min(r) < k",
        "x <= min((cap[c] for c in r), default=0)",
        {"expr": "all(1 <= c <= k + 1 for t in routes for c in t if c != 3)", "penalty": 3},
    ],
)
def test_a_constraint_holds_where_it_does_in_python(constraint):
    assert not list(faults(written("0", constraint), points=30))


@pytest.mark.parametrize(
    ("objective", "definition"),
    [
        ("sum(w * c for c in r)", "1 / k"),
        ("sum(r)", "y[p[1]]"),
        ("0", "[1 / c for c in r]"),
        ("0", "chosen[k]"),
        ("0", "[list(accumulate(t)) for t in routes]"),
        ("0", "list(zip(r, r[1:]))"),
    ],
)
def test_a_definition_is_shown_and_must_be_defined(objective, definition):
    assert not list(faults(written(objective, w=definition), points=30))


def test_a_filtered_definition_must_be_defined():
    found = faults(written(w="[1 / c for t in chosen for c in t if c < 3]"), points=30)
    assert {fault[0] for fault in found} == {"definition"}  # it has no positions, so is not shown


@pytest.mark.parametrize(
    "objective",
    [
        "r",
        "r == [1, 2]",
        "sum(r * k)",
        "sum(q[r])",
        "max(r, 3)",
        "max(r or [0])",
        "sum(r[:x])",
        "sum(r[::k])",
        "sum(range(sum(r)))",
        "sum(range(len(r) * 10**9))",
        "sum(a for a, b in r)",
        "[c for c in r if c][0]",
        "sum(accumulate(r, lambda a: a))",
        "sum(accumulate(r, lambda a, b: [a, b]))",
        "lambda a, b: a",
        "list_of(r, 1)",
        "no_overlap(r, 1)",
        "sum(no_overlap([c, 1], 1) for c in r)",
    ],
)
def test_a_refusal_says_what_to_write(objective):
    with pytest.raises(ProblemError) as refusal:
        read_problem(written(objective))
    assert refusal.value.hint and refusal.value.field == "minimize"


@pytest.mark.parametrize(
    ("first", "rule"),
    [("r", "@ + @"), ("[c for c in r if c]", "@ + @"), ("r", "@[1:] + @[:1]")],
)
def test_a_list_that_doubles_in_each_definition_meets_the_limit(first, rule):
    chain = {f"a{i + 1}": rule.replace("@", f"a{i}") for i in range(60)}
    with pytest.raises(ProblemError, match="the limit is"):
        read_problem(written("sum(a60)", a0=first, **chain), Limits(expansion=300_000))


def test_the_word_of_an_argument_is_no_use_of_a_definition():
    definitions = {
        "total": "sum(i * c for i, c in enumerate(routes[0], start=1)) + max(routes[0], default=0)",
        "start": "total + 1",
        "default": "total + 2",
    }
    problem = read_problem({"variables": [ROUTES], "definitions": definitions, "minimize": "start"})
    x = read_start(problem, {"routes": [[3, 2], [1, 4, 5, 6]]})
    assert check(problem, x).objective == 11


@pytest.mark.parametrize("rest", ["[b]", "[b][1]", "[b, 1]", "[1][b]", "[[0, b]][1]", "[1:][0][b]"])
def test_chained_subscripts_of_an_array_give_what_numpy_gives(rest):
    table = np.arange(7.0**3).reshape(7, 7, 7)
    member = f"sum(T[a]{rest} + array([0]))"
    document = {
        "variables": [ROUTES],
        "parameters": {"table": table},
        "subexpressions": {"T": "array(table)"},
        "minimize": f"sum({member} for a, b in pairwise(routes[0]))",
    }
    problem = read_problem(document)
    expected = sum(
        eval(f"t[a]{rest}", {"t": table, "a": a, "b": b}).sum() for a, b in [(3, 2), (2, 6)]
    )
    assert (
        check(problem, read_start(problem, {"routes": [[3, 2, 6], [1, 4, 5]]})).objective
        == expected
    )


def test_two_chained_subscripts_of_an_array_are_one_look_up():
    document = {
        "variables": [ROUTES],
        "parameters": {"d": np.arange(49).reshape(7, 7)},
        "minimize": "sum(array(d)[a][b] for a, b in pairwise(routes[0]))",
    }
    (fold,) = read_problem(document).graph.compounds
    assert [step.op for step in fold.steps].count("lookup") == 1


def test_a_very_long_chain_of_lists_is_refused():
    chain = {f"a{i + 1}": f"zip(a{i})" for i in range(4000)}
    with pytest.raises(ProblemError, match="too deeply"):
        read_problem(written("sum(1 for c in a4000)", a0="r", **chain))


def test_a_point_outside_the_bounds_makes_no_long_loop():
    problem = read_problem(written("sum(len(r) for i in range(k))"))
    x = problem.variables.nearest(problem.variables.lower)
    x[1] = 1e15
    assert check(problem, x).max_violation > 0


@pytest.mark.parametrize(
    "name",
    [
        "lambda", "default", "setup", "initial", "func", "pairwise", "accumulate", "list_of",
        "place_of", "no_overlap", "cumulative", "starts", "lists",
    ],
)  # fmt: skip
@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("@ * 2 + max(@, 1) - (@ if @ else 0)", 6),
        ("max(1, @ == 3) + min(5, @ = 3)", 2),
        ("sum(@ for @ in range(4) if @ in [1, 3])", 4),
        ("sum([@ for i in range(2)]) + (@ and @) + (@ or 1) + (@ not in [1])", 13),
        ("sum([1, 2, 3, 4, 5][@:]) if @ > 5 else @", None),
    ],
)
def test_the_new_words_remain_free_as_names(name, text, value):
    text = text.replace("@", name)
    if value is None:
        declared = {"variables": [{"name": "x"}], "parameters": {name: 3}}
    else:
        declared = {"variables": [{"name": name}]}
    assert check(read_problem(declared | {"minimize": text}), [3]).objective == (value or 3)


@pytest.mark.parametrize(
    "change",
    [
        {"size": 0}, {"size": 1.5}, {"size": "many"}, {"size": [2]}, {"size": True}, {"size": None},
        {"size": 10**9}, {"lower": 7}, {"lower": 0.5}, {"lower": [1, 2]}, {"lower": -math.inf},
        {"upper": math.inf}, {"upper": math.nan}, {"upper": 10**8}, {"upper": 10**400},
        {"optional": 1}, {"optional": "yes"}, {"step": 1}, {"values": [1]}, {"shape": [2, 2]},
        {"labels": ["a"]}, {"type": "integer", "optional": True}, {"start": 1}, {"start": [[9]]},
    ],
)  # fmt: skip
def test_a_bad_declaration_is_refused(change):
    with pytest.raises(ProblemError) as refusal:
        read_problem({"variables": [ROUTES | change], "minimize": "len(routes[0])"})
    assert refusal.value.field.startswith("variables")


@pytest.mark.parametrize(
    "start",
    [
        1, "1", [1, 2], [[1], 2], [[1, 1]], [[1], [1]], [[0]], [[7]], [[1.5]], [[None]], [["a"]],
        [[[1]]], [[math.nan]], [[math.inf]], [[]] * 13, {"0": [1]},
    ],
)  # fmt: skip
def test_a_bad_start_is_refused(start):
    problem = read_problem({"variables": [ROUTES], "minimize": "len(routes[0])"})
    with pytest.raises(ProblemError) as refusal:
        read_start(problem, {"routes": start})
    assert "routes" in refusal.value.field


def test_a_start_may_leave_out_items_and_lists():
    problem = read_problem({"variables": [ROUTES, CHOSEN], "minimize": "len(routes[0])"})
    start = read_start(problem, {"routes": [[], [3, 1]], "chosen": [[2]]})
    assert start == [7, None, 6, None, None, None, -1, -1, 0, -1, -1]
