import math

import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.claims import __main__ as command
from benchmarks.claims import simplex, trial
from benchmarks.claims.case import Case, Row, Variable
from benchmarks.claims.checks import faults
from benchmarks.claims.families import FAMILIES
from benchmarks.claims.programs import Program


def diet(need=4):
    """Return a program whose least cost is 9, at x = 3 and y = 1, with the duals 3 and -1."""
    program = Program([Variable("x", 0, 9), Variable("y", 0, 9)], [2, 3])
    program.add([1, 1], lower=need)
    program.add([1, 0], upper=3)
    program.add([0, 1], upper=8)
    return program.case()


def answer(case):
    job = trial.solve(case, {"workers": 1, "seed": 0, "max_probes": 20_000})
    assert not faults(case, job)
    return job


def caught(case, job, point=None, **changes):
    """Return the kinds of fault that are found after the job and its incumbent are changed."""
    if point:
        changes["incumbent"] = job.incumbent.model_copy(update=point)
    return {kind for kind, _ in faults(case, job.model_copy(update=changes))}


def test_the_first_seeds_pass_and_are_counted(capsys):
    assert command.main(["0", "10"]) == 0
    assert "| all | 10 |" in capsys.readouterr().out


def test_a_false_claim_is_printed_and_fails_the_command(monkeypatch, capsys):
    solve = trial.solve
    monkeypatch.setattr(trial, "make", lambda seed: ("scaled_lp", diet()))
    monkeypatch.setattr(trial, "solve", lambda *a: solve(*a).model_copy(update={"bound": 9.5}))
    assert command.main(["7", "1"]) == 1
    printed = capsys.readouterr().out
    assert "seed 7 (scaled_lp) bound" in printed and '"minimize": "2*x + 3*y"' in printed


def test_a_seed_always_gives_the_same_problem():
    for seed in range(len(FAMILIES)):
        assert trial.make(seed)[1].document() == trial.make(seed)[1].document()


@pytest.mark.parametrize("sign", [1, -1])
def test_doctored_answers_are_caught_in_either_sense(sign):
    case = diet()
    case.maximize = sign < 0
    job = answer(case)
    first, *others = job.incumbent.constraints
    flipped = {"constraints": [first.model_copy(update={"dual": -first.dual}), *others]}
    worse = {"x": {"x": 2.0, "y": 2.0}, "objective": sign * 10.0}
    assert caught(case, job, bound=sign * 9.000001) == {"bound"}
    assert caught(case, job, flipped) == {"dual"}
    assert caught(case, job, status="infeasible") == {"infeasible"}
    assert caught(case, job, status="unbounded") == {"unbounded"}
    assert caught(case, job, worse) == {"optimal"}
    assert caught(case, job, worse, status="locally_optimal") == {"local"}
    assert caught(case, job, {"x": {"x": 3.0, "y": 0.9}, "objective": sign * 8.7}) == {"feasible"}
    assert caught(case, job, {"objective": sign * 8.9}) == {"objective"}
    assert caught(case, job, warnings=["The bound 10 was false"]) == {"retracted"}


def test_a_false_or_padded_conflict_is_caught():
    case = diet(need=13)
    job = answer(case)
    assert caught(case, job, conflict=["r0", "r2"]) == {"conflict"}
    assert caught(case, job, conflict=["r0", "r1", "r2"]) == {"minimal"}


def test_a_point_that_is_feasible_only_through_rounding_refutes_nothing():
    assert Case([Variable("x")], "x", [Row("x + 1", upper=1)], [{"x": 1e-17}]).best() is None


def test_the_exact_simplex_method_agrees_with_scipy():
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(100):
        costs, rows, sides = (random.integers(-3, 4, shape) for shape in (3, (6, 3), 6))
        limits = [(r, -math.inf, s) for r, s in zip(rows.tolist(), sides.tolist(), strict=True)]
        found = simplex.minimize(costs.tolist(), limits)
        peer = linprog(costs, rows, sides, bounds=(None, None), options={"presolve": False})
        outcomes.add(peer.status)
        assert peer.status == (2 if found is None else 0 if found.bounded else 3)
        if peer.status == 0:
            assert float(found.cost) == pytest.approx(peer.fun)
    assert outcomes == {0, 2, 3}
