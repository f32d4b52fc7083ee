"""The pace counts the waits between rounds, and survives a job without a limit or a restart."""

import math

import pytest

from workers.search.lists.pace import Pace


def after(seconds_left):
    pace = Pace()
    for left in seconds_left[:-1]:
        pace = pace.at_start(left).at_end(1000)
    return pace.at_start(seconds_left[-1])


def test_the_speed_is_that_from_the_start_of_one_round_to_the_next():
    assert after([10, 9.5, 9, 8.5]).speed == pytest.approx(2000)


@pytest.mark.parametrize("seconds_left", [[10], [math.inf] * 3, [10, 9, 9.5]])
def test_the_speed_is_unknown_without_a_clock_that_runs_down(seconds_left):
    assert after(seconds_left).speed == math.inf
