"""AMPL's solver protocol, as real Pyomo speaks it."""

import os
import re
import sys
from pathlib import Path

import pytest

pyo = pytest.importorskip("pyomo.environ")
ApplicationError = pytest.importorskip("pyomo.common.errors").ApplicationError
Ending = pyo.TerminationCondition


@pytest.fixture
def solver(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    return pyo.SolverFactory("deepen")


def crates():
    model = pyo.ConcreteModel()
    model.big = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    model.small = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    model.weight = pyo.Constraint(expr=2 * model.big + model.small <= 11)
    model.worth = pyo.Objective(expr=3 * model.big + 2 * model.small, sense=pyo.maximize)
    return model


def two_objectives():
    model = crates()
    model.heft = pyo.Objective(expr=model.big)
    return model


def piecewise(representation):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(-9, 9))
    shape = {"pw_pts": [0, 1, 2, 3, 4], "f_rule": [3, 1, 4, 0, 2], "pw_constr_type": "EQ"}
    model.curve = pyo.Piecewise(model.y, model.x, pw_repn=representation, **shape)
    model.cost = pyo.Objective(expr=model.y)
    return model


def test_an_unchanged_model_is_solved(solver, anywhere):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-5, 5))
    model.n = pyo.Var(domain=pyo.Integers, bounds=(0, 6))
    model.on = pyo.Var(domain=pyo.Binary)
    model.miss = pyo.Expression(expr=abs(model.x - 1.5) + (model.n - 3.8) ** 2)
    model.near = pyo.Constraint(expr=model.miss <= 4)
    bonus = pyo.Expr_if(IF=model.n <= 3, THEN=2, ELSE=0)
    model.gain = pyo.Objective(expr=bonus + model.on - model.miss, sense=pyo.maximize)
    assert solver.available()
    results = solver.solve(model, options={"target": 2.359, "seed": 3, "deterministic": True})
    assert results.solver.id == 0
    assert "seed 3" in results.solver.message
    assert (model.n.value, model.on.value) == (3, 1)
    assert model.x.value == pytest.approx(1.5, abs=1e-3)


def test_a_point_at_a_limit_is_loaded_and_not_called_optimal(solver, remote):
    model = crates()
    # The algorithm `auto` might prove this point optimal before the limit.
    results = solver.solve(model, options={"max_probes": 30000, "seed": 1, "algorithm": "csa"})
    assert results.solver.termination_condition == Ending.maxIterations
    assert (model.big.value, model.small.value) == (1, 9)


def test_no_feasible_point_never_reads_as_solved(solver, remote):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 7))
    model.reach = pyo.Constraint(expr=pyo.sin(model.x) + pyo.cos(model.x) >= 1.9)
    model.cost = pyo.Objective(expr=model.x)
    results = solver.solve(model, options={"max_probes": 9000}, symbolic_solver_labels=True)
    assert results.solver.termination_condition == Ending.infeasible
    assert "violates reach (by 0.486)" in results.solver.message


@pytest.mark.parametrize(
    ("build", "options", "words"),
    [
        (crates, {"time_limt": 1}, "no option time_limt. Did you mean 'time_limit'?"),
        (crates, {"schedule": "deepening"}, "needs a target. Give one"),
        (crates, {"url": "127.0.0.1:1"}, "Is `deepen serve` running there?"),
        (two_objectives, {}, "Keep one active"),
    ],
)
def test_pyomo_shows_each_refusal_with_its_hint(solver, remote, caplog, build, options, words):
    with pytest.raises(ApplicationError):
        solver.solve(build(), options=options)
    assert words in caplog.text


@pytest.mark.parametrize(
    "declared", [{"bounds": (3, 2)}, {"bounds": (0.2, 0.8), "domain": pyo.Integers}]
)
def test_a_variable_without_a_value_reads_as_infeasible(solver, remote, declared):
    model = crates()
    model.spare = pyo.Var(**declared)
    model.worth.expr += model.spare
    results = solver.solve(model, symbolic_solver_labels=True)
    assert (results.solver.id, results.solver.termination_condition) == (200, Ending.infeasible)
    assert "variable spare can take no value" in results.solver.message


@pytest.mark.parametrize("name", ["Bob's", 'the "best" seed=2 run'])
def test_a_name_arrives_from_pyomo_as_it_was_written(solver, remote, name):
    solver.solve(crates(), options={"name": name, "target": 21, "wantsol": 1})
    assert remote.get("/v1/jobs")["jobs"][0]["name"] == name


@pytest.mark.parametrize("representation", ["INC", "SOS2"])
def test_piecewise_is_solved(solver, remote, representation):
    model = piecewise(representation)
    model.near = pyo.Constraint(expr=model.x <= 2.5)  # where the convex hull would give 0.25
    assert solver.solve(model).solver.termination_condition == Ending.optimal
    assert (model.x.value, model.y.value) == pytest.approx((1, 1), abs=1e-5)


@pytest.mark.parametrize(("kind", "best"), [(1, [0, 0, 0, 5]), (2, [4, -3, 0, 0])])
@pytest.mark.parametrize("bounds", [(-9, 9), (None, None)])
def test_an_ordered_set_allows_only_neighbours(solver, remote, kind, best, bounds):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=bounds)
    model.set = pyo.SOSConstraint(var=model.x, sos=kind, weights={0: 2, 1: 1, 2: 3, 3: 4.5})
    misses = (model.x[i] - wanted for i, wanted in enumerate([4, -3.5, 0, 5]))
    model.cost = pyo.Objective(expr=sum(miss**2 for miss in misses))
    model.floor = pyo.Constraint(expr=model.x[1] >= -3)
    solver.solve(model, options={"seed": 1})
    assert [model.x[i].value for i in range(4)] == pytest.approx(best, abs=1e-4)


def test_complementarity_is_solved(solver, remote):
    mpec = pytest.importorskip("pyomo.mpec")
    model = pyo.ConcreteModel()
    model.x, model.y, model.z = pyo.Var(), pyo.Var(), pyo.Var()
    model.either = mpec.Complementarity(expr=mpec.complements(model.x >= 0, model.y >= 1))
    model.other = mpec.Complementarity(expr=mpec.complements(model.z <= 1, model.z <= model.y))
    model.cost = pyo.Objective(expr=(model.x - 1) ** 2 + (model.y - 3) ** 2 + model.z**2)
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    solver.solve(model, options={"seed": 1})
    assert model.cost() == pytest.approx(2, rel=2e-5)  # the job ends once it is within its gap
    assert [v.value for v in (model.x, model.y, model.z)] == pytest.approx([0, 3, 1], abs=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_convex_model_is_optimal_and_has_duals(solver, anywhere, sign):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.room = pyo.Constraint(expr=model.x + model.y <= 2)
    model.least = pyo.Constraint(expr=model.x >= 0.75)
    cost = (model.x - 1) ** 2 + (model.y - 2) ** 2
    model.cost = pyo.Objective(expr=sign * cost, sense=sign)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert solver.solve(model).solver.termination_condition == Ending.optimal
    duals = [model.dual[model.room], model.dual[model.least]]
    assert duals == pytest.approx([-1.5 * sign, sign], rel=1e-4)


def test_a_local_solve_reads_as_solved_and_says_locally(solver, remote):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=0.9)
    model.cost = pyo.Objective(expr=(model.x**2 - 1) ** 2 + 0.3 * model.x)
    results = solver.solve(model, options={"algorithm": "local"})
    assert results.solver.termination_condition == Ending.optimal
    assert "locally" in results.solver.message
    assert model.x.value == pytest.approx(0.96015, abs=1e-4)  # the higher of the two valleys


def test_an_unbounded_model_reads_as_such(solver, remote):
    model = crates()
    model.spare = pyo.Var()
    model.worth.expr += model.spare
    results = solver.solve(model, symbolic_solver_labels=True, load_solutions=False)
    assert results.solver.termination_condition == Ending.unbounded
    assert "spare runs away" in results.solver.message


@pytest.mark.parametrize(
    ("inherited", "words", "code", "message"),
    [
        ("target 21 seed = 4", [], 0, "seed 4"),  # as AMPL passes them
        ("seed=4", ["seed=5", "target=21", 'algorithm="csa"', "deterministic"], 0, "seed 5"),
        ("", ["timelimit=1"], 500, "Did you mean 'time_limit'?"),
        ("", ["seed=often"], 500, "seed"),
        ("seed", [], 500, "seed: the value is missing"),
        ("name='open", [], 500, "no quote closes"),
        (
            "wantsol=8",
            ["target =22 max_probes= 3e4 seed=1 algorithm=csa"],
            403,
            "The target 22 was missed by 1.",
        ),
    ],
)
def test_options_come_from_the_variable_and_then_the_words(
    deepen, monkeypatch, inherited, words, code, message
):
    crates().write("my.model.nl")
    monkeypatch.setenv("deepen_options", inherited)
    status, out, err = deepen("my.model", "-AMPL", *words)
    assert status == (2 if code == 500 else 0)
    answer = Path("my.model.sol").read_text()
    assert message in answer and message in out + err
    assert f"\nobjno 0 {code}\n" in answer


@pytest.mark.parametrize(
    ("words", "written", "out"),
    [
        (["-s", "m"], True, "Deepen, (feasible|optimal), target reached"),
        (["m.nl", "wantsol=1"], True, "Deepen, (feasible|optimal), target reached"),
        (["m", "wantsol=10"], False, "x0  1\nx1  9\n"),
    ],
)
def test_by_hand_wantsol_says_what_is_written_and_printed(deepen, words, written, out):
    crates().write("m.nl")
    assert re.match(out, deepen(*words, "target=21").out)
    assert Path("m.sol").exists() == written


def test_reduced_costs_and_bounds_are_filled_in(solver):
    from deepen.pyomo import Deepen

    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=(0, 4))
    model.x[3].bounds = 1, 1
    model.room = pyo.Constraint(expr=sum(model.x.values()) <= 7)
    gain = 5 * model.x[0] + 2 * model.x[1] + model.x[2] / 2 + 9 * model.x[3] ** 2
    model.gain = pyo.Objective(expr=gain, sense=pyo.maximize)
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert isinstance(with_bounds := pyo.SolverFactory("deepen"), Deepen)
    found = with_bounds.solve(model, options={"time_limit": 60}).problem
    assert (found.lower_bound, found.upper_bound) == pytest.approx((33, 33), rel=1e-4)
    assert found.lower_bound <= found.upper_bound
    assert [model.rc[x] for x in model.x.values()] == pytest.approx([3, 0, -1.5, 16])


@pytest.mark.parametrize(("objno", "big"), [(1, 1), (2, 0)])
def test_objno_picks_one_of_several_objectives(solver, objno, big):
    model = two_objectives()
    solver.solve(model, options={"objno": objno, "time_limit": 60})
    assert model.big.value == big


def test_a_start_of_nan_is_ignored(solver):
    model = crates()
    model.big.set_value(float("nan"), skip_validation=True)
    solver.solve(model, options={"time_limit": 60})
    assert (model.big.value, model.small.value) == (1, 9)
