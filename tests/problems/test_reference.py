"""Whole problems, as Deepen reads and checks them, against an independent evaluator."""

import json
import random
from pathlib import Path

import numpy as np
import pytest
import yaml

from problems import catalogue
from problems.evaluation.check import check
from problems.formats.reading import read_problem
from tests.problems import reference

EXAMPLES = Path(__file__).parents[2] / "examples"
DOCUMENTS = {name: catalogue.document(name) for name in catalogue.names()} | {
    "dispatch.json": json.loads((EXAMPLES / "dispatch.json").read_text()),
    "pipeline.yaml": yaml.safe_load((EXAMPLES / "pipeline.yaml").read_text()),
    "long loops": {
        "parameters": {"n": 600, "weight": [1 + i % 7 for i in range(600)]},
        "variables": [
            {"name": "x", "size": 600, "lower": 0.1, "upper": 3},
            {"name": "on", "size": 600, "type": "binary"},
        ],
        "minimize": "sum(weight[i]*(x[i] - x[i - 1])**2 + on[i]*log(x[i]) for i in range(n))",
        "constraints": [
            "all(x[i]*x[i + 1] <= weight[i]*on[i] for i in range(n - 1) if i % 5 != 2)",
            "all(sum(x[3*i + j] for j in range(3)) == 4 for i in range(n // 3))",
        ],
    },
    "indices and branches": {
        "parameters": {"d": [[(3 * i + j * j) % 11 for j in range(8)] for i in range(8)]},
        "variables": [
            {"name": "p", "size": 8, "type": "permutation"},
            {"name": "k", "type": "integer", "lower": -3, "upper": 7},
            {"name": "y", "size": 8, "lower": -2, "upper": 2},
        ],
        "definitions": {"tour": "sum(d[p[i - 1]][p[i]] for i in range(8))"},
        "maximize": "tour*y[k] + sum(sqrt(v) if v > 0 else floor(3*v) % 4 for v in y) + k // 2",
        "constraints": [
            "all(y[p[i]] <= y[p[i + 1]] <= i - 3 for i in range(7))",
            "-1 <= max(y) + min(y[2:5]) - sum(v for v in y if v > 1) <= 0.5",
        ],
    },
}


def test_the_reference_gives_values_that_were_worked_out_by_hand():
    document = {
        "parameters": {"c": [2, 3]},
        "definitions": {"cost": "dot(c, x)"},
        "minimize": "cost + 1",
        "constraints": ["3 <= x[0] <= 9", "x[1] == 9", "all(v >= 4 for v in x)"],
    }
    assert reference.evaluate(document, {"x": [1, 5]}) == (18, [2, 0, 4, 3, 0])


@pytest.mark.parametrize("name", DOCUMENTS)
def test_the_objective_and_every_violation_agree_at_random_points(name):
    document, chance = DOCUMENTS[name], random.Random(1)
    problem = read_problem(document)
    assert problem.maximize == ("maximize" in document)
    for _ in range(20):
        point = reference.random_point(document, chance)
        objective, violations = reference.evaluate(document, point)
        verdict = check(problem, np.hstack(list(point.values())))
        assert verdict.objective == pytest.approx(objective, rel=1e-9)
        assert verdict.max_violation == pytest.approx(max(violations, default=0), rel=1e-9)
        # A range is one row for Deepen and two comparisons for the reference, so zeros are dropped.
        found, expected = (sorted(filter(None, each)) for each in (verdict.violations, violations))
        assert found == pytest.approx(expected, rel=1e-9)
