"""Conflicts, against brute force on small seeded problems."""

import itertools

import numpy as np
import pytest

from problems.evaluation.check import check
from problems.formats.reading import read_problem
from workers.search.proof.conflict import refutation

LATTICE = np.array(list(itertools.product(range(-2, 3), repeat=4)), float)


def random_rows(seed):
    random = np.random.default_rng(seed)
    forms = ["{}*x[{}]", "{}*x[{}]", "{}*x[{}]**2", "{}*x[{}]*x[0]", "{}*abs(x[{}])"]

    def term():
        return random.choice(forms).format(random.integers(-3, 4), random.integers(4))

    return [f"{term()} + {term()} + x[{k % 4}] <= {random.integers(-5, 2)}" for k in range(7)]


def test_a_conflict_is_infeasible_and_needs_each_member():
    declared = [{"name": "x", "size": 4, "type": "integer", "lower": -2, "upper": 2}]
    sizes = []
    for seed in range(40):
        document = {"variables": declared, "minimize": "0", "constraints": random_rows(seed)}
        problem = read_problem(document)
        holds = np.array([check(problem, point).violations == 0 for point in LATTICE])
        proof = refutation(problem, 1e-6, 1e9)
        assert (proof is None) == holds.all(axis=1).any()
        if proof:
            sizes.append(len(proof.conflict))
            assert proof.least and not holds[:, proof.conflict].all(axis=1).any()
            for place in range(len(proof.conflict)):
                assert holds[:, np.delete(proof.conflict, place)].all(axis=1).any()
    assert len(sizes) > 10 and max(sizes) > 2


def refuted(variables, rows, cost="0"):
    document = {"variables": variables, "minimize": cost, "constraints": rows}
    return refutation(read_problem(document), 1e-6, 1e9)


def test_a_member_is_needed_only_if_a_real_permutation_meets_the_rest():
    proof = refuted(
        [{"name": "p", "type": "permutation", "size": 5}], ["p[0] >= 1", "p[0] + p[1] <= 0"]
    )
    assert (proof.conflict, proof.least) == ([1], True)


@pytest.mark.parametrize(
    ("rows", "conflict", "alone"),
    [(["x - y <= -1"], [0], False), (["x - y <= -1", "x >= 3", "y <= 2"], [0, 1, 2], True)],
)
def test_rows_are_not_blamed_for_an_undefined_objective(rows, conflict, alone):
    variables = [{"name": name, "type": "integer", "lower": 0, "upper": 5} for name in "xy"]
    proof = refuted(variables, rows, "log(x - y)")
    assert (proof.conflict, proof.alone) == (conflict, alone)


@pytest.mark.parametrize(
    ("row", "possible"),
    [
        ("6*a + 10*b == 15", False),
        ("6*a + 10*b == 14", True),
        ("0.5*a + 1.5*b == 0.7", False),
        ("0.1*a + 0.2*b == 0.3", True),
        ("4*a*b + 2*a == 7", False),
        ("4*a + 8*b + y == 2", False),
        ("4*a + 8*b + y == 4.5", True),
    ],
)
def test_a_common_divisor_refutes_integers_without_bounds(row, possible):
    variables = [{"name": name, "type": "integer"} for name in "ab"]
    assert (refuted([*variables, {"name": "y", "lower": 0, "upper": 1}], [row]) is None) == possible


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_farkas_ray_is_checked_although_the_variables_are_free(unit):
    random = np.random.default_rng(0)
    matrix = random.integers(-9, 10, (4, 6))
    matrix = np.vstack([matrix, -matrix.sum(axis=0), np.ones(6)])
    sums = [" + ".join(f"{w}*(x[{j}]/{unit})" for j, w in enumerate(row)) for row in matrix]
    variables = [{"name": "x", "size": 6}]
    proof = refuted(variables, [f"{text} >= 0.1" for text in sums])
    assert (proof.conflict, proof.least) == ([0, 1, 2, 3, 4], True)
    assert refuted(variables, [f"{text} >= 1e-7" for text in sums]) is None
