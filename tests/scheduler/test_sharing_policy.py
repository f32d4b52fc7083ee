"""The pure parts of sharing: the lanes' roles, and the pool of good points."""

import collections

import numpy as np
import pytest

from scheduler.elite import SIZE, Elite
from scheduler.rewards import Rewards, relative_gain
from scheduler.roles import GENERALISTS, role

SHARES = {"lns": 2.0, "anneal": 1.0, "branch": 1.0}


def dealt(reward_rates, specialists=40):
    lanes, time = GENERALISTS + specialists, collections.Counter()
    for lane in range(GENERALISTS, lanes):
        time.update(role(lane, lanes, SHARES, reward_rates))
    return time


def test_lanes_follow_the_shares_and_then_what_has_paid():
    assert dealt({}) == pytest.approx({"lns": 20, "anneal": 10, "branch": 10})
    after = dealt({"branch": 0.9})
    assert after["branch"] > 30 and after["anneal"] > 1 and after["lns"] > 1


def test_one_specialist_does_every_kind_and_each_of_many_does_few():
    assert dealt({}, 1) == pytest.approx({"lns": 0.5, "anneal": 0.25, "branch": 0.25})
    assert all(1 <= len(role(lane, 16, SHARES, {})) <= 2 for lane in range(2, 16))


def test_a_small_change_of_the_votes_moves_few_lanes():
    before, after = (
        [role(lane, 42, SHARES, {"anneal": part}).keys() for lane in range(2, 42)]
        for part in (0.1, 0.12)
    )
    assert 0 < sum(a != b for a, b in zip(before, after, strict=True)) <= 4


def test_a_kind_is_paid_by_its_gains_for_its_work():
    rewards = Rewards()
    rewards.add_work({"expensive": 9000, "cheap": 500, "slight": 500, "useless": 100}, {})
    for kind, after in (("expensive", 90.0), ("cheap", 90.0), ("slight", 99.9999)):
        rewards.record(kind, 0, relative_gain(100.0, after))
    reward_rates = rewards.reward_rates()
    assert reward_rates["slight"] < reward_rates["expensive"] < reward_rates["cheap"] / 3
    assert "useless" not in reward_rates and sum(reward_rates.values()) < 1


def test_work_is_counted_once_and_work_without_a_gain_lowers_the_trust():
    rewards = Rewards()
    rewards.add_work({"lns": 100}, {})
    rewards.record("lns", 0, 0.01)
    before = rewards.reward_rates()["lns"]
    rewards.add_work({"lns": 400}, {"lns": 100})
    assert rewards.all_probes == 400 and rewards.reward_rates()["lns"] < before / 2


def test_the_pool_holds_the_best_of_each_basin():
    random, elite = np.random.default_rng(1), Elite(np.zeros(0, int))
    least = {}
    for _ in range(500):
        basin = int(random.integers(30))
        cost = basin + random.random()
        elite.offer(cost, np.array([2.0**basin * (1 + 1e-3 * random.random())]), basin)
        least[basin] = min(cost, least.get(basin, cost))
    assert [member.cost for member in elite.members] == sorted(least.values())[:SIZE]


def test_points_that_differ_in_a_large_integer_are_not_alike():
    elite = Elite(np.array([0]))
    assert all(elite.offer(1.0, np.array([value]), None) for value in (1000.0, 1001.0))
