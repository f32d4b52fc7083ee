"""A source map gives the sides of each row as written, and leaves the problem as it is."""

import pickle

import numpy as np
import pytest

from problems.evaluation.check import check, node_values
from problems.formats.language.source_map import SourceMap
from problems.formats.reading import read_problem

SIZE = 210  # long enough for loops and patterns to be read in batches
X = np.random.default_rng(1).uniform(1, 2, SIZE)
C = np.random.default_rng(2).uniform(1, 2, SIZE)


def document(constraints, **more):
    return {
        "variables": [{"name": "x", "shape": [SIZE]}],
        "parameters": {"c": C.tolist()},
        "minimize": "sum(exp(x))",
        "constraints": constraints,
        **more,
    }


def sides_of(source):
    problem = read_problem(source, source_map=(source_map := SourceMap()))
    assert pickle.dumps(problem) == pickle.dumps(read_problem(source))
    source_map, rows = pickle.loads(pickle.dumps(source_map)), problem.constraints
    nodes = node_values(source_map.graph, X)
    return source_map.sides(nodes, check(problem, X).values, rows.lower, rows.upper)


@pytest.mark.parametrize("form", ["written out", "few", "loop", "arrays"])
@pytest.mark.parametrize(
    ("row", "left", "right", "sign"),
    [
        ("2*x[i] <= c[i]", 2 * X, C, 1),
        ("c[i] >= 2*x[i]", C, 2 * X, -1),
        ("3 == x[i]*x[i]", 3 + 0 * X, X * X, -1),
        ("2*x[i] <= x[i] + c[i]", 2 * X, X + C, 1),
        ("x[i] + c[i] >= 2*x[i]", X + C, 2 * X, -1),
        ("0.5 <= x[i] <= 9", X, 0.5 + 0 * X, 1),
    ],
)
def test_the_sides_do_not_depend_on_how_the_rows_are_read(form, row, left, right, sign):
    written = [row.replace("[i]", f"[{i}]") for i in range(SIZE)]
    rows = {
        "written out": written,
        "few": written[:3],
        "loop": [f"all({row} for i in range({SIZE}))"],
        "arrays": [row.replace("[i]", "")],
    }[form]
    # The first constraint has two rows, so a constraint's index is not its row's.
    found, count = sides_of(document(["x[:2] >= -1", *rows])), 3 if form == "few" else SIZE
    assert found.left.tolist() == [*X[:2], *left[:count]]
    assert found.right.tolist() == [-1, -1, *right[:count]]
    assert found.sign.tolist() == [1, 1] + [sign] * count


@pytest.mark.parametrize(
    ("row", "left", "right"),
    [
        ("x[0] != 3", X[0], 3),
        ("x[0] <= 3 if x[1] > 5 else True", X[0], 3),
        ("where(x[1] > 0, inf, x[0]) >= 3", np.inf, 3),
    ],
)
def test_a_side_keeps_its_value_where_the_row_has_another(row, left, right):
    found = sides_of(document([row]))
    assert (found.left[0], found.right[0]) == (left, right)


def test_only_the_nodes_that_no_row_gives_are_kept():
    source = document(["x**2 <= c"], definitions={"first": "[3*x[0]]"})
    read_problem(source, source_map=(source_map := SourceMap()))
    assert len(source_map.graph) == 1
    assert source_map.defined(node_values(source_map.graph, X)) == {"first": [3 * X[0]]}
