"""Proofs, against brute force on small seeded problems."""

import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from problems.errors import Infeasible
from problems.evaluation.check import check
from problems.formats.reading import read_problem
from problems.presolve.reduce import presolve
from workers.search.contract import Run, Settings
from workers.search.control import Control
from workers.search.linear import highs
from workers.search.proof.conflict import refutation
from workers.search.proof.prover import Prover
from workers.search.solver import Solver

LATTICE = np.array(list(itertools.product(range(-2, 3), repeat=4)), float)


def bound_of(problem, steps):
    try:
        prover = Prover(presolve(problem, 0.0))
    except Infeasible:
        return np.inf
    prover.solve_program = lambda program, effort: highs.solve(
        program, effort, highs.Task.PROVE, 0, Control(0), repeatable=True
    )
    for _ in range(steps):
        if not prover.over:
            prover.step()
    return prover.bound


@pytest.mark.parametrize("whole", [False, True])
@settings(max_examples=80, deadline=None, derandomize=True)
@given(data=st.data())
def test_no_bound_passes_a_feasible_point(random_problems, whole, data):
    problem, points = data.draw(random_problems(rough=True)), LATTICE
    if whole:
        integers = dataclasses.replace(problem.variables, step=np.ones(4))
        problem = dataclasses.replace(problem, variables=integers)
    else:
        points = np.vstack([LATTICE, np.random.default_rng(0).uniform(-2, 2, (300, 4))])
    verdicts = (check(problem, point) for point in points)
    best = min((v.objective for v in verdicts if v.max_violation == 0), default=np.inf)
    assert bound_of(problem, 60) <= best + 1e-7 * (1 + abs(best))


@pytest.mark.parametrize("hair", [1e-13, 1e-9, 5e-7])
def test_rows_that_agree_only_within_the_tolerance_do_not_make_a_poor_point_optimal(hair):
    random = np.random.default_rng(1)
    weights, planted = random.integers(100, size=(5, 40)), random.integers(2, size=40)
    misses = [
        "abs(" + " + ".join(f"{w}*b[{j}]" for j, w in enumerate(row)) + f" - {row @ planted})"
        for row in weights
    ]
    document = {
        "variables": [
            {"name": "b", "type": "binary", "size": 40},
            {"name": "x", "size": 3, "lower": 0, "upper": 1},
        ],
        "minimize": " + ".join(misses),
        "constraints": ["x[0] + x[1] == 1", "x[1] + x[2] == 1", f"x[0] - x[2] == {hair}"],
    }
    problem = read_problem(document)
    assert check(problem, [*planted, 0.5, 0.5, 0.5]).objective == 0
    outcome = Solver(problem, Settings(gap=1e-5)).run(Run(1, 1_000_000), Control(43))
    assert outcome.best.violation <= 1e-6 and outcome.best.cost > 0
    assert outcome.proof.bound <= 0 and not outcome.settled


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
