"""A trust region, when several of its steps are pending at once."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest

from problems.formats.reading import read_problem
from workers.search.calls import Plan, unpacked
from workers.search.contract import Settings
from workers.search.surrogate.neighbourhood import Scales
from workers.search.surrogate.planner import Planner
from workers.search.surrogate.region import FIRST_RADIUS, Step, TrustRegion

NO_ROWS = np.zeros(0)


def radius_after(*answers):
    """Each answer is a step's origin and its fall in cost, where it promised 1."""
    region, scales = TrustRegion(b"centre", 1.0), Scales(1.0, NO_ROWS, NO_ROWS, NO_ROWS)
    for origin, fall in answers:
        region.steps[b"step"] = Step(1.0, 1.0, False, origin, 1.0)
        trial, centre = (SimpleNamespace(cost=c, rows=NO_ROWS, bad=False) for c in (-fall, 0.0))
        region.judge(b"step", trial, centre, scales, 2)
    return region.radius


def test_failed_steps_that_were_pending_together_narrow_it_once():
    assert radius_after((b"centre", -1), (b"centre", -1)) == radius_after((b"centre", -1)) < 1


@pytest.mark.parametrize("origin", [None, b"an earlier centre"])
def test_a_side_bet_or_an_outdated_step_can_only_widen_it(origin):
    assert radius_after((origin, -1)) == 1 < radius_after((origin, 1))


def test_free_evaluators_neither_narrow_nor_end_a_region_that_waits_for_its_step():
    problem = {"variables": [{"name": "x", "lower": -5, "upper": 5}], "functions": {"f": {}}}
    planner = Planner(read_problem(problem | {"minimize": "f(x)"}), Settings())
    first = planner.plan(Plan((), 2), 1, None)
    done = [call._replace(outputs=((unpacked(call.arguments)[0] - 1) ** 2,)) for call in first]
    assert len(planner.plan(Plan(tuple(done), 16), 1, planner.memory)) == 16
    state = pickle.loads(planner.memory)
    assert (state.ends, state.region.radius) == ([], FIRST_RADIUS)
