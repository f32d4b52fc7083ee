"""`deepen.minimize` on functions that are cheap, or that say only that they have failed."""

import math

import numpy as np
import pytest
from scipy import optimize

import deepen

# By this clock a call takes no time, so a function is cheap however busy the machine is.
pytestmark = pytest.mark.usefixtures("call_clock")


class Watched:
    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.function(x)


def distance(x):
    return ((x - 2) ** 2).sum()


@pytest.mark.parametrize("size", [8, 20])
def test_rosenbrocks_function_reaches_its_least(size):
    rosen = Watched(optimize.rosen)
    found = deepen.minimize(
        rosen, np.full(size, -1.0), bounds=[(-5, 5)] * size, target=1e-10, seed=1
    )
    assert found.success and found.fun <= 1e-10 and found.fun == optimize.rosen(found.x)
    assert found.nfev == len(rosen.points) == found.job.progress.calls
    assert found.job.stop_reason == "target"


def test_no_call_leaves_the_bounds_the_integers_or_a_linear_constraint():
    watched = Watched(distance)
    found = deepen.minimize(
        watched,
        np.zeros(4),
        bounds=[(-1, 1.5), (-1, 1.5), (0.25, 0.25), (None, None)],
        integrality=[1, 0, 0, 0],
        constraints=optimize.LinearConstraint([0, 1, 0, 1], ub=1),
        seed=1,
    )
    assert found.x == pytest.approx([1, 0.5, 0.25, 0.5], abs=1e-3)
    whole, bounded, fixed, free = np.array(watched.points).T
    assert set(whole) <= {-1, 0, 1} and set(fixed) == {0.25}
    assert (bounded >= -1).all() and (bounded <= 1.5).all() and (bounded + free <= 1 + 1e-6).all()


def test_a_nonlinear_constraint_is_met():
    ball = optimize.NonlinearConstraint(lambda x: x @ x, 0, 4)
    found = deepen.minimize(distance, np.zeros(4), constraints=ball, seed=1)
    assert found.success and found.fun == pytest.approx(4, abs=1e-4)


def test_a_seed_repeats_it():
    first, second = (deepen.minimize(optimize.rosen, [0, 0, 0], seed=5) for _ in range(2))
    assert first.x.tolist() == second.x.tolist()


def test_a_callback_sees_better_points_and_can_end_it():
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result.fun)
        return len(seen) == 5

    found = deepen.minimize(optimize.rosen, [-1, 2, 0], callback=callback, time_limit=600, seed=1)
    assert found.status == 99 and seen == sorted(set(seen), reverse=True) and len(seen) == 5
    assert found.fun <= seen[-1]


def test_a_call_that_raises_is_avoided_and_named():
    with pytest.warns(deepen.DeepenWarning, match="math domain error"):
        found = deepen.minimize(lambda x: x[0] - math.log(x[0]) + x[1] ** 2, [0.1, 3], seed=1)
    assert found.x == pytest.approx([1, 0], abs=1e-4)


def test_a_function_that_becomes_expensive_has_its_calls_planned(call_clock):
    watched = Watched(
        lambda x: call_clock.advance(0.05 * (len(watched.points) > 10)) or distance(x)
    )
    found = deepen.minimize(watched, [0, 0], seed=1)
    assert found.fun < 1e-6 and found.nfev == len(watched.points) < 150


def test_a_wrong_option_is_named_before_any_search():
    watched = Watched(distance)
    with pytest.raises(deepen.DeepenError, match="time_limit"):
        deepen.minimize(watched, [0, 0], time_limit=-1)
    assert not watched.points


@pytest.mark.parametrize("sides", [(0, 0), (-np.inf, 0.5)])
def test_a_constraint_that_says_only_failed_is_followed_along_its_edge(sides):
    failed = optimize.NonlinearConstraint(lambda x: float(x @ x > 2.25), *sides)
    found = deepen.minimize(
        distance, [0.3, -0.5, -0.2], bounds=[(-3, 3)] * 3, constraints=failed, max_calls=120, seed=2
    )
    assert found.success and found.fun == pytest.approx((12**0.5 - 1.5) ** 2, rel=0.02)


def test_the_edge_beyond_which_a_function_has_no_value_is_followed():
    def partial(x):
        return distance(x) if x[0] + 2 * x[1] < 1 else math.nan

    found = deepen.minimize(partial, [-1, -1], bounds=[(-3, 3)] * 2, max_calls=60, seed=1)
    assert found.fun == pytest.approx(5, rel=0.01)


@pytest.mark.parametrize("scale", [1e4, 1e6])
def test_variables_of_very_different_sizes_are_found(scale):
    found = deepen.minimize(
        lambda x: (x[0] * scale - 1) ** 2 + (x[1] / scale - 1) ** 2, [1, 1], seed=1
    )
    assert found.x == pytest.approx([1 / scale, scale], rel=1e-6)


@pytest.mark.filterwarnings("ignore::deepen.DeepenWarning")
def test_linear_constraints_that_cannot_hold_cost_no_call():
    watched, row = Watched(distance), optimize.LinearConstraint([1, 1], lb=20)
    found = deepen.minimize(watched, bounds=[(-5, 5)] * 2, constraints=row)
    assert not found.success and not watched.points


def test_a_function_that_never_has_a_value_is_said_to_be_undefined():
    with pytest.warns(deepen.DeepenWarning, match="No point was found at which the objective"):
        assert not deepen.minimize(lambda x: math.nan, [0, 0], seed=1).success


def test_a_callback_may_end_it_with_numpys_true():
    found = deepen.minimize(optimize.rosen, [-1, 2], callback=lambda x: x[0] > 0.5, seed=1)
    assert found.status == 99


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_a_constraint_that_is_only_clipped_is_still_modelled(seed):
    slope = np.random.default_rng(seed).normal(size=3)
    ball = optimize.NonlinearConstraint(lambda x: min(x @ x - 1, 0.2), -np.inf, 0)
    found = deepen.minimize(
        lambda x: x @ slope,
        np.zeros(3),
        bounds=[(-2, 2)] * 3,
        constraints=ball,
        max_calls=60,
        seed=seed,
    )
    assert found.fun == pytest.approx(-np.linalg.norm(slope), rel=1e-3)
