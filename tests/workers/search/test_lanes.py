"""Lanes of one job: who does which kind, and what a run makes of news."""

import numpy as np
import pytest

from problems.evaluation.check import check
from tests.workers.search.commitment import ALL_ON, PROBLEM, UNITS
from workers.search.auto.heuristics import table
from workers.search.contract import LaneUpdate, Point, Run, Settings
from workers.search.control import Control
from workers.search.link import Link
from workers.search.solver import Solver

POOR = Point(ALL_ON, check(PROBLEM, ALL_ON).objective, 0.0)


def work_of(lane, reward_rates):
    link, control = Link(), Control(2 * UNITS)
    run = Run(
        1, 1, lane=lane, lanes=16, incumbent=POOR, update=LaneUpdate(reward_rates=reward_rates)
    )
    outcome = Solver(PROBLEM, Settings()).run(run, control, link)
    work = link.work(outcome.probes)
    assert sum(work.values()) == outcome.probes
    return max(work, key=work.get)


def test_specialists_differ_and_most_follow_what_has_paid():
    assert len({work_of(lane, {}) for lane in range(2, 16)}) >= 4
    kinds = [work_of(lane, {"reheat": 0.9}) for lane in range(2, 16)]
    assert kinds.count("start") == 4 and kinds.count("reheat") >= 7


def test_the_first_point_breaks_off_an_opening_that_is_no_longer_wanted(monkeypatch):
    link, seen = Link(), []

    def outer(context):
        link.post(LaneUpdate(POOR))
        seen.append(context.control.must_stop())

    swapped = [h._replace(run=outer) if h.name == "outer" else h for h in table._TABLE]
    monkeypatch.setattr(table, "_TABLE", swapped)
    run = Run(1, 100_000, lane=15, lanes=16)
    outcome = Solver(PROBLEM, Settings()).run(run, Control(2 * UNITS), link)
    assert seen == [True] and outcome.probes >= run.probes


@pytest.mark.parametrize("halted", [False, True])
def test_a_halt_outlasts_a_break(halted):
    control = Control(1)
    control.interrupt_work()
    if halted:
        control.halt()
    assert control.must_stop()
    control.resume()
    assert control.must_stop() == halted


def test_unread_news_comes_as_one_with_the_latest_best_point():
    link, (a, b, c) = Link(), (Point(np.zeros(1), cost, 0.0) for cost in (3.0, 2.0, 5.0))
    for update in (LaneUpdate(a), LaneUpdate(b), *[LaneUpdate(None, (c,), {"lns": 0.5})] * 9):
        link.post(update)
    update = link.update()
    assert update.best is b and update.others[0] is c and update.reward_rates == {"lns": 0.5}
    assert link.update() is None
