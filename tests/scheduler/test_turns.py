"""Shares among users, and their turns when workers are too few."""

import collections
import random

from scheduler.shares import Demand, shares_by_user
from scheduler.turns import Turns

ANY = Demand(0, None)


def test_users_share_first_however_many_jobs_they_have():
    assert shares_by_user(8, [[ANY] * 6, [ANY]]) == [[1, 1, 1, 1, 0, 0], [4]]
    assert shares_by_user(8, [[ANY], [Demand(0, 1)]]) == [[7], [1]]


def test_a_priority_counts_only_among_the_jobs_of_one_user():
    urgent = [Demand(9, 3), Demand(5, None), ANY]
    assert shares_by_user(10, [urgent, [ANY]]) == [[3, 2, 0], [5]]


def test_no_worker_is_idle_while_a_job_wants_one():
    draw = random.Random(1)
    for _ in range(300):
        wishes = [[draw.choice([None, 1, 3]) for _ in range(draw.randint(1, 4))] for _ in range(3)]
        users = [[Demand(-(k // 2), wanted) for k, wanted in enumerate(own)] for own in wishes]
        workers = draw.randint(0, 12)
        given = sum(map(sum, shares_by_user(workers, users)))
        assert given == min(workers, sum(wanted or 99 for own in wishes for wanted in own))


def test_a_new_user_goes_first_and_then_all_get_equal_time():
    turns, held = Turns(), collections.Counter()
    turns.advance([1, 2], 2, 0.5)
    assert turns.ordered([1, 2, 3])[0] == 3
    for _ in range(20_000):
        held.update(turns.ordered([1, 2, 3])[:2])
        turns.advance([1, 2, 3], 2, 0.5)
    assert len(held) == 3 and max(held.values()) < 1.05 * min(held.values())
