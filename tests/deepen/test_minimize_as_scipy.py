"""`deepen.minimize` takes SciPy's options and values, and is compared with SciPy on them."""

import inspect
import re
import sys
import warnings
from decimal import Decimal

import numpy as np
import pytest
from scipy import optimize, sparse

import deepen
from deepen.simulators.scipy_options import JOB_OPTIONS, read_options
from service.intake.options import JobOptions

BOX = [(-5, 5), (-5, 5)]
pytestmark = pytest.mark.filterwarnings("error::deepen.DeepenWarning")


def bowl(x):
    return (x[0] - 1) ** 2 + 3 * (x[1] + 2) ** 2 + x[0] * x[1]


BEST = np.linalg.solve([[2, 1], [1, 6]], [2, -12])


def through_scipy(function=bowl, bounds=BOX, constraints=(), callback=None, **options):
    return optimize.minimize(
        function, [0, 0], method=deepen.minimize, bounds=bounds, constraints=constraints,
        callback=callback, options={"seed": 1, **options},
    )  # fmt: skip


def test_the_options_of_a_job_are_all_known():
    assert JobOptions.model_fields.keys() == JOB_OPTIONS


def test_the_options_of_scipys_methods_are_all_known():
    module = sys.modules[optimize.minimize.__module__]
    members = vars(module).items()
    methods = [own for name, own in members if re.fullmatch(r"_minimize_(?!scalar)\w+", name)]
    names = {
        name
        for method in methods
        for name, parameter in inspect.signature(method).parameters.items()
        if parameter.default is not parameter.empty
    }
    names -= {"args", "bounds", "constraints", "callback"}
    assert "ftol" in names and read_options({"options": dict.fromkeys(names, 1)}).warnings == []


@pytest.mark.parametrize(
    ("caps", "calls"),
    [
        ({"maxfev": 6, "maxiter": 300}, 6),
        ({"maxiter": 6, "maxfun": 1e12, "max_calls": 9}, 6),
        ({"maxfev": 4.0, "maxiter": None}, 4),
        ({"maxfev": np.inf, "maxiter": np.int8(5)}, 5),
        ({"maxiter": 0}, 1),
    ],
)
def test_the_least_cap_ends_the_solve(caps, calls):
    assert through_scipy(**caps).nfev == calls


@pytest.mark.parametrize("cap", [np.inf, sys.maxsize])
def test_without_a_finite_cap_it_stops_on_a_stall(cap):
    found = through_scipy(maxfev=cap)
    assert found.job.stop_reason == "stalled" and found.x == pytest.approx(BEST, abs=1e-3)


def test_an_unknown_option_is_ignored_with_a_warning():
    with pytest.warns(deepen.DeepenWarning, match="'time_limt' is unknown.*'time_limit'"):
        assert through_scipy(maxfev=3, time_limt=5, ftol=1e-9, adaptive=True).nfev == 3
    with pytest.warns(deepen.DeepenWarning, match="map as `workers`"):
        assert deepen.minimize(bowl, bounds=BOX, options={"maxfev": 3, "workers": map}).nfev == 3


def test_options_with_a_counterpart_take_effect():
    found = through_scipy(f_target=0.0, catol=0.25, return_all=True, integrality=[0, 1], maxfev=99)
    assert found.job.stop_reason == "target" and found.fun <= 0 and found.x[1] % 1 == 0
    assert found.job.options["tolerance"] == 0.25
    assert list(found.allvecs[0]) == [0, 0] and list(found.allvecs[-1]) == list(found.x)
    assert through_scipy(f_target=-np.inf, maxfev=2).job.options["target"] is None
    whole = deepen.minimize(bowl, [0.4, 0], options={"integrality": True, "maxfev": 1})
    assert list(whole.x) == [0, 0]


@pytest.mark.parametrize(
    "source",
    [np.random.default_rng, np.random.RandomState, np.random.SeedSequence, np.random.PCG64,
     np.uint8, lambda number: [number, 7], lambda number: number + 2**70],
)  # fmt: skip
def test_any_source_of_random_numbers_gives_a_seed(source):
    jobs = [deepen.minimize(bowl, bounds=BOX, maxfev=1, rng=source(n)).job for n in (1, 1, 2)]
    first, again, other = (job.options["seed"] for job in jobs)
    assert first == again != other


def stop(*_):
    raise StopIteration


@pytest.mark.parametrize(
    "form",
    [
        lambda seen: lambda xk: stop(seen.append(xk)),
        lambda seen: lambda intermediate_result: stop(seen.append(intermediate_result.x)),
        lambda seen: lambda xk, state: seen.append(state.x) or np.True_,
    ],
)
def test_a_solve_that_the_callback_stops_is_no_success(form):
    seen, theirs = [], optimize.minimize(bowl, [0, 0], callback=stop)
    found = through_scipy(callback=form(seen), maxfev=50)
    assert (found.success, found.status) == (theirs.success, theirs.status)
    assert len(seen) == 1 and found.nfev < 10 and "callback" in found.message


@pytest.mark.parametrize(
    "wrap",
    [np.array, lambda y: np.array([[y]]), lambda y: (y,), complex, np.complex128, np.longdouble,
     Decimal, np.ma.array],
)  # fmt: skip
def test_one_real_number_may_come_in_any_wrapping(wrap):
    found = through_scipy(lambda x: wrap(bowl(x)), maxfev=1)
    assert type(found.fun) is float and found.fun == 13


@pytest.mark.parametrize(
    "given",
    [
        {"bounds": [(None, 1), (np.array([-1.5]), np.inf)]},
        {"bounds": optimize.Bounds(-1, [0.5, np.inf], keep_feasible=True)},
        {"bounds": np.array([[2, 2], [-9, 9]])},
        {"bounds": [(2, 2), (3, 3)]},
        {"constraints": {"type": "INEQ", "fun": lambda x, r: r - x @ x, "args": [2]}},
        {"constraints": {"type": "ineq", "fun": lambda x: np.zeros(0)}},
        {"constraints": optimize.LinearConstraint([[1, 1], [0, 0]], [1, -1], [1, np.inf])},
        {"constraints": optimize.LinearConstraint(sparse.csr_array([[1.0, -1.0]]), ub=1)},
        {"constraints": optimize.NonlinearConstraint(np.sinh, [-np.inf, -1], [1, np.inf])},
    ],
)
def test_bounds_and_constraints_mean_what_they_do_to_slsqp(given):
    given = {"bounds": BOX} | given
    with warnings.catch_warnings(action="ignore"):
        theirs = optimize.minimize(bowl, [0, 0], method="SLSQP", tol=1e-12, **given)
    found = through_scipy(maxfev=40, **given)
    assert found.success and found.x == pytest.approx(theirs.x, abs=2e-3)
    assert found.fun == bowl(found.x) == pytest.approx(theirs.fun, abs=2e-3)


def test_fixed_variables_are_evaluated_once_and_checked():
    too_far = {"type": "ineq", "fun": lambda x: 1 - x[0]}
    with warnings.catch_warnings(action="ignore"):
        found = through_scipy(bounds=[(3, 3), (0, 0)], constraints=too_far)
    assert (found.success, found.fun, found.maxcv, found.nfev) == (False, 16, 2, 1)


def test_a_model_may_call_a_function_of_fixed_variables():
    m = deepen.Model()
    fixed, free = m.continuous("fixed", lower=2, upper=2), m.continuous("free", lower=0, upper=9)
    m.minimize((free - m.call(np.square, fixed)) ** 2)
    job = deepen.solve(m, max_calls=5)
    assert job.x["free"] == pytest.approx(4, abs=1e-3) and job.progress.calls == 1


@pytest.mark.parametrize(
    ("kept", "least"),
    [
        (optimize.NonlinearConstraint(lambda x: x @ x, 0, 2, keep_feasible=True), [1, 1]),
        (optimize.LinearConstraint([1, 1], ub=1, keep_feasible=True), [0.5, 0.5]),
    ],
)
def test_the_function_is_never_called_outside_a_constraint_that_is_kept(kept, least):
    seen = []
    found = through_scipy(
        lambda x: seen.append(x) or (x - 3) @ (x - 3), constraints=kept, maxfev=40
    )
    assert all((kept.fun(x) if hasattr(kept, "fun") else kept.A @ x) <= kept.ub for x in seen)
    assert found.x == pytest.approx(least, abs=0.01)


@pytest.mark.parametrize("vast", [np.inf, sys.float_info.max, 1e30])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_vast_value_meets_or_breaks_a_constraint_by_its_sign(vast, sign):
    def room(x):
        return sign * vast if (x[1] > -0.5 if sign > 0 else x @ x > 4) else 2 - x @ x

    disc = {"type": "ineq", "fun": lambda x: 2 - x @ x}
    theirs = optimize.minimize(bowl, [0, 0], constraints=disc, tol=1e-12)
    found = through_scipy(constraints={"type": "ineq", "fun": room}, maxfev=40)
    assert found.success and found.x == pytest.approx(theirs.x, abs=0.01)


@pytest.mark.parametrize("penalty", [1e20, 1e200, sys.float_info.max, np.inf, np.ma.masked])
@pytest.mark.parametrize("edge", [1, -1])
def test_a_penalty_is_avoided_even_from_a_start_within_it(penalty, edge):
    found = through_scipy(lambda x: penalty if x[1] > edge else bowl(x), maxfev=40)
    assert found.x == pytest.approx(BEST, abs=0.01)


@pytest.mark.parametrize("scale", [1e-300, 1e-160, 1e160, 1e300])
def test_the_size_of_the_values_does_not_matter(scale):
    found = through_scipy(lambda x: scale * bowl(x), maxfev=25)
    assert found.x == pytest.approx(BEST, abs=0.01) and found.fun == scale * bowl(found.x)


def test_a_masked_value_is_not_replaced_by_the_data_under_it():
    found = through_scipy(lambda x: np.ma.array([bowl(x)], mask=x[0] > 0.5), maxfev=15)
    assert found.success and found.x[0] <= 0.5


@pytest.mark.parametrize(
    ("odd", "words"),
    [(np.complex128(-99, 1), "complex"), ([-99 + 1e-9j], "complex"), (-np.inf, "unbounded")],
)
@pytest.mark.parametrize("workers", [1, 2])
def test_a_cost_that_is_no_real_number_makes_a_bad_point_and_a_warning(odd, words, workers):
    def cost(x):
        return odd if x[0] > 2 else x @ x

    with pytest.warns(deepen.DeepenWarning, match=words):
        found = through_scipy(cost, maxfev=6, workers=workers)
    assert found.fun == 0


def test_a_complex_output_of_a_call_in_a_model_makes_a_bad_point():
    m = deepen.Model()
    x = m.continuous("x", lower=-4, upper=4, start=-1)
    m.minimize(x + m.call(lambda x: (1, np.emath.sqrt(x)), x, outputs=2)[1])
    with pytest.warns(deepen.DeepenWarning, match="complex"):
        assert deepen.solve(m, max_calls=15, seed=1).x["x"] >= 0


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"x0": [1j, 0]}, "x0 must be real"),
        ({"x0": np.ma.array([1, 2], mask=[0, 1])}, "finite numbers"),
        ({"bounds": [(0, np.complex128(1, 1))] * 2}, "bounds must be real"),
        ({"bounds": [0, 1]}, "a pair"),
        ({"maxfev": np.nan}, "maxfev must be a number"),
        ({"constraints": optimize.LinearConstraint([1, 2, 3], 0)}, "3 columns for 2"),
        ({"constraints": {"type": "eq", "fun": lambda x: x[x >= 0] if x.any() else 1}}, "and now"),
        ({"fun": lambda x: x}, "one number, not 2"),
    ],
)
def test_what_scipy_would_not_take_is_a_value_error(given, words):
    with pytest.raises(ValueError, match=words):
        deepen.minimize(**{"fun": bowl, "bounds": BOX, "seed": 1, **given})
