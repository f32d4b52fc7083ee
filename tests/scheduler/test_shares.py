from hypothesis import given, settings
from hypothesis import strategies as st

from scheduler.shares import fair_shares


def test_the_oldest_get_what_does_not_divide():
    assert fair_shares(8, [None, None, None]) == [3, 3, 2]
    assert fair_shares(1, [None, None]) == [1, 0]


def test_what_a_small_job_leaves_goes_to_the_others():
    assert fair_shares(8, [1, None, 100]) == [1, 4, 3]


@settings(derandomize=True, database=None, deadline=None)
@given(st.integers(0, 40), st.lists(st.none() | st.integers(1, 20), max_size=8))
def test_no_worker_idles_and_no_job_trails_while_it_wants_more(workers, wanted):
    shares = fair_shares(workers, wanted)
    assert sum(shares) <= workers
    for share, cap in zip(shares, wanted, strict=True):
        assert cap is None or share <= cap
        if share != cap:
            assert sum(shares) == workers and share >= max(shares) - 1
