"""The cooperative schedule's policy, on a pool that is only a clock."""

import heapq
import random

import pytest

from scheduler.asynchronous import AsynchronousSchedule, shortest_run
from scheduler.ladder import Ladder
from scheduler.schedules import Deepening, Fixed, ScheduleState

SCHEDULE = Deepening(Ladder(10, 2, 1), target=5)


def schedule():
    return AsynchronousSchedule(SCHEDULE, ScheduleState())


def places(turns):
    return [(turn.lane, turn.round.number, turn.round.probes) for turn in turns]


def test_a_free_lane_goes_on_and_a_slow_or_new_one_joins_the_newest_round():
    r = schedule()
    assert places(r.start(2)) == [(0, 1, 10), (1, 1, 10)]
    for expected in [(1, 2, 20), (1, 3, 40)]:
        r.finish(1)
        assert places(r.start(2)) == [expected]
    assert list(r.close()) == []
    r.finish(0)
    assert [round_.number for round_ in r.close()] == [1, 2]
    assert places(r.start(3)) == [(0, 3, 40), (2, 3, 40)]


def test_it_goes_on_from_a_stored_state_towards_the_users_target():
    (turn,) = AsynchronousSchedule(SCHEDULE, ScheduleState(rounds=4, step=4)).start(1)
    assert turn.round == (5, 160, 5)


def test_short_runs_are_skipped_in_later_rounds_and_the_ladder_goes_on_from_there():
    r, lengths = schedule(), []
    for shortest in (0, 100, 100, 0):
        r.skip_runs_below(shortest)
        (turn,) = r.start(1)
        r.finish(0)
        lengths.append((turn.round.number, turn.round.probes))
    assert lengths == [(1, 10), (2, 160), (3, 320), (4, 640)]


def test_a_length_that_the_user_has_fixed_is_kept():
    r = AsynchronousSchedule(Fixed(10), ScheduleState())
    r.skip_runs_below(100)
    assert places(r.start(1)) == [(0, 1, 10)]


def test_few_workers_skip_nothing_and_many_end_at_most_200_runs_a_second():
    assert shortest_run(16) == 0
    assert all(workers / shortest_run(workers) < 200 for workers in range(32, 1025))


@pytest.mark.parametrize("seed", range(20))
def test_whatever_the_pool_does_the_budget_holds_and_rounds_close_in_order(seed):
    chance, r = random.Random(seed), schedule()
    left, now, ends, closed, seen = 100_000, 0.0, [], [], set()
    while left:
        lanes = chance.randint(1, 6)
        for turn in r.start(lanes, left):
            assert (turn.lane, turn.round) not in seen and turn.round.number not in closed
            seen.add((turn.lane, turn.round))
            probes = min(int(turn.round.probes * chance.uniform(1, 5)), turn.limit)
            heapq.heappush(ends, (now + probes, turn.lane, probes))
        assert 0 < sum(turn.limit for turn in r.running.values()) <= left
        now, lane, probes = heapq.heappop(ends)
        left -= probes
        r.finish(lane)
        closed += [round_.number for round_ in r.close()]
    assert not r.running and closed == list(range(1, max(s[1].number for s in seen) + 1))
