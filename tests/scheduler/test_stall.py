from scheduler.stall import Stall


def test_a_stall_needs_four_times_the_work_of_the_last_real_gain():
    stall = Stall()
    stall.note((0.0, 5.0), 100)
    stall.note((0.0, 5.0 - 1e-9), 300)
    assert stall.has_stalled(400, depth=6)
    assert not stall.has_stalled(399, depth=6) and not stall.has_stalled(400, depth=5)
    stall.note((0.0, 4.9), 400)
    assert not stall.has_stalled(1000, depth=9)


def test_without_a_feasible_point_it_waits_longer():
    stall = Stall()
    stall.note((1.0, 5.0), 100)
    stall.note((0.999, 1.0), 200)
    assert stall.has_stalled(1600, depth=8) and not stall.has_stalled(1500, depth=8)
    stall.note((0.0, 9.0), 1600)
    assert not stall.has_stalled(1700, depth=8)
