"""Labels and choices in documents."""

import pytest

from problems.errors import ProblemError
from problems.evaluation.check import check
from problems.formats.reading import read_problem, read_start
from service.intake.names import VariableNames, layout_of

STUFF = {"name": "stuff", "type": "choice", "values": ["oak", "steel"], "size": 2, "start": "steel"}
DOCUMENT = {
    "parameters": {
        "price": {"steel": 5, "gold": 9, "oak": 3},
        "mix": {"oak": [1, 2], "steel": [3, 4]},
    },
    "variables": [STUFF, {"name": "x", "labels": [["Oslo", "Århus"], [2026, " b"]], "lower": 0}],
    "definitions": {"total": {"expr": "sum(x, axis=1)", "labels": ["Oslo", "Århus"]}},
    "minimize": "sum(price[s] for s in stuff) + 10 * mix[stuff[0]][1] + 100 * mix[stuff[1], 0]",
    "constraints": [
        "x[0, 0] <= 9",
        {"name": "cap", "expr": "total <= 5", "labels": ["Oslo", "Århus"]},
        {"name": "apart", "expr": "[x[i, 0] != 1 for i in range(2)]", "labels": ["A", "B"]},
        "x[0, 0] <= 8",
    ],
}


def test_labels_name_variables_and_rows():
    problem = read_problem(DOCUMENT)
    assert list(problem.variables.names[2:4]) == ["x[Oslo,2026]", "x[Oslo, b]"]
    rows = ["constraints[0]", "cap[Oslo]", "cap[Århus]", "apart[A]", "apart[B]", "constraints[3]"]
    assert list(problem.constraints.names) == rows
    names = VariableNames(layout_of(problem))
    assert names.of([1, 4]) == ["stuff[1]", "x[Århus,2026]"]
    assert names.labels["labels"]["total"] == [["Oslo", "Århus"]]
    assert names.named([0, 1, 2, 3, 4, 5]) == {"stuff": ["oak", "steel"], "x": [[2, 3], [4, 5]]}


def test_a_choice_indexes_an_object_by_name_and_starts_from_a_name():
    problem = read_problem(DOCUMENT)
    assert check(problem, [0, 1, 0, 0, 0, 0]).objective == 8 + 20 + 300
    assert problem.variables.start[:2].tolist() == [1, 1]
    start = {"stuff": ["steel", None], "stuff[1]": "oak", "x[Oslo,2026]": 2}
    assert read_start(problem, start)[:4] == [1, 0, 2, None]
    with pytest.raises(ProblemError, match="'stel' is not a name of this choice.*steel"):
        read_start(problem, {"stuff": "stel"})


def test_a_long_loop_over_choices_is_read_like_a_short_one():
    variables = [STUFF | {"size": 300}]
    objective = "sum(price[stuff[i]] for i in range(300))"
    document = {"parameters": DOCUMENT["parameters"], "variables": variables, "minimize": objective}
    assert check(read_problem(document), [0, 1] * 150).objective == 1200


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"minimize": "price[0]"}, "only be indexed by a choice"),
        ({"minimize": "sum(price)"}, "only be indexed by a choice"),
        ({"minimize": "price[1 - stuff[0]]"}, "only be indexed by a choice"),
        ({"parameters": {"price": {"oak": 1}}}, "no value for 'steel'"),
        ({"variables": [STUFF | {"values": ["a", "a"]}]}, "given twice"),
        ({"variables": [STUFF | {"values": [1, 2]}]}, "list of names"),
        ({"variables": [STUFF | {"upper": 1}]}, "takes no 'upper'"),
        (
            {"variables": [STUFF | {"labels": ["a"]}]},
            r"shape \(1,\) are given for the shape \(2,\)",
        ),
        ({"variables": [STUFF | {"labels": ["SE", False]}]}, "Add quotes"),
        ({"definitions": {"total": {"expr": "x", "labels": ["a", "b"]}}}, "labels for the shape"),
        ({"constraints": [{"expr": "x <= 1", "labels": ["a"]}]}, "the constraint has 4"),
    ],
)
def test_a_mistake_in_labels_or_choices_is_named(change, said):
    with pytest.raises(ProblemError, match=said):
        read_problem(DOCUMENT | change)
