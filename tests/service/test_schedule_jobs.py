"""Jobs on schedules, written as a user writes them, give what trying every order gives."""

import itertools

import numpy as np
import pytest

import deepen
from benchmarks.small_schedules import __main__ as small_schedules

QUICK = {"deterministic": True, "workers": 1, "seed": 1, "max_probes": 2_000_000}
LENGTHS, DUE = np.array([3, 5, 2, 4, 3]), np.array([4, 9, 6, 12, 8])
WEIGHTS = np.array([2, 1, 3, 2, 1])


def packed():
    """Return the ends of the tasks in each order, when the machine never waits."""
    orders = np.array(list(itertools.permutations(range(5))))
    return np.take_along_axis(LENGTHS[orders].cumsum(axis=1), orders.argsort(axis=1), axis=1)


def lateness(ends, due=DUE):
    return np.maximum(ends - due, 0) @ WEIGHTS


def machine(lower=0, upper=30, **rule):
    """Return a model of five tasks on one machine, and their starts."""
    m = deepen.Model()
    start = m.integer("start", 5, lower, upper)
    m.add(deepen.no_overlap(start, LENGTHS), name="machine", **rule)
    return m, start


def late_machine():
    m, start = machine()
    m.minimize(lateness(start + LENGTHS))
    return m


@pytest.mark.parametrize("seed", range(6))
def test_a_small_schedule_reaches_its_optimum_without_a_false_claim(seed):
    counts = small_schedules.judged(seed, QUICK["max_probes"])
    assert counts["reached"] and not counts["false"]


def test_a_whole_start_is_kept_by_a_job_that_has_no_time_to_search():
    best = packed()[lateness(packed()).argmin()]
    job = deepen.solve(late_machine(), start={"start": best - LENGTHS}, workers=1, max_probes=10)
    assert job.feasible and job.objective == lateness(best)


def test_a_partial_start_with_a_clash_is_repaired():
    m, start = machine()
    span = m.integer("span", lower=0, upper=40)
    m.add(start + LENGTHS <= span)
    m.minimize(span)
    job = deepen.solve(m, start={"start": [1] * 5}, **QUICK)
    assert (job.status, job.objective) == ("optimal", LENGTHS.sum())


def test_a_deterministic_job_repeats_its_point():
    first, second = (deepen.solve(late_machine(), **QUICK) for _ in range(2))
    assert first.x == second.x and first.objective == lateness(packed()).min()


def test_each_scenario_has_its_own_lengths():
    m = deepen.Model()
    start, lengths = m.integer("start", 5, 0, 60), m.parameter("lengths", LENGTHS)
    m.add(deepen.no_overlap(start, lengths))
    m.minimize((start + lengths).max())
    scenarios = [{"lengths": each} for each in ([3, 5, 2, 4, 3], [9, 0, 1, 0, 1], [7] * 5)]
    assert [job.objective for job in deepen.solve_many(m, scenarios, **QUICK)] == [17, 11, 35]


def test_a_second_rank_breaks_the_ties_of_the_makespan():
    m, start = machine()
    m.minimize((start + LENGTHS).max(), rank=0)
    m.minimize(lateness(start + LENGTHS), rank=1)
    assert deepen.solve(m, **QUICK).objectives == [17, lateness(packed()).min()]


def test_soft_deadlines_cost_what_lateness_costs():
    m, start = machine()
    m.add(start + LENGTHS <= DUE, penalty=3)
    m.minimize(start.sum())
    costs = (packed() - LENGTHS + 3 * np.maximum(packed() - DUE, 0)).sum(axis=1)
    assert deepen.solve(m, **QUICK).objective == pytest.approx(costs.min())


@pytest.mark.parametrize(("penalty", "cost"), [(100, 17), (0.25, 8)])
def test_a_soft_machine_is_overloaded_only_if_that_is_cheap(penalty, cost):
    m, start = machine(penalty=penalty)
    m.minimize((start + LENGTHS).max())
    assert deepen.solve(m, **QUICK).objective == pytest.approx(cost)


def test_a_start_can_be_a_day_and_an_hour():
    m = deepen.Model()
    day, hour = m.integer("day", 5, 0, 4), m.integer("hour", 5, 0, 7)
    m.add([deepen.no_overlap(8 * day + hour, LENGTHS), hour + LENGTHS <= 8])
    m.minimize((8 * day + hour + LENGTHS).max())
    assert deepen.solve(m, **QUICK).objective == 18


def test_a_length_can_grow_with_its_start():
    m, rates = deepen.Model(), np.array([0.1, 0.5, 0.2, 0.05, 0.3])
    start = m.continuous("start", 5, 0, 100)
    m.add(deepen.no_overlap(start, LENGTHS + rates * start))
    m.minimize((start + LENGTHS + rates * start).max())
    # The best order is by length over rate (Browne and Yechiali 1990).
    end = 0.0
    for task in np.argsort(LENGTHS / rates):
        end += LENGTHS[task] + rates[task] * end
    assert deepen.solve(m, **QUICK).objective == pytest.approx(end, rel=1e-4)


def test_starts_need_no_upper_bound():
    m, start = machine(upper=None)
    m.minimize(lateness(start + LENGTHS))
    assert deepen.solve(m, **QUICK).objective == lateness(packed()).min()


def test_starts_without_any_bound_gather_around_a_due_date():
    m, start = machine(lower=None, upper=None)
    m.minimize(abs(start + LENGTHS + 100).sum())
    least = min(abs(ends - due).sum() for ends in packed() for due in ends)
    with pytest.warns(deepen.DeepenWarning, match="No task's start has a lower bound"):
        assert deepen.solve(m, **QUICK).objective == least


def test_a_row_that_gives_the_starts_a_beginning_silences_that_warning():
    m, start = machine(lower=None)
    m.add(start >= 2)
    m.minimize((start + LENGTHS).max())
    job = deepen.solve(m, **QUICK)
    assert (job.objective, job.warnings) == (19, [])


def test_timestamps_as_starts_get_a_warning_unless_the_gap_is_zero():
    m, start = machine(lower=1_700_000_000, upper=1_700_000_100)
    m.minimize((start + LENGTHS).max())
    with pytest.warns(deepen.DeepenWarning, match="starts after 1,700,000,000"):
        deepen.solve(m, **QUICK)
    assert deepen.solve(m, gap=0, **QUICK).warnings == []


@pytest.mark.parametrize(("deadline", "status"), [(16, "infeasible"), (17, "optimal")])
def test_a_deadline_that_is_a_row_is_compared_with_the_load(deadline, status):
    m, start = machine()
    m.add(start + LENGTHS <= deadline, name="due")
    m.add(start[0] <= 25, name="idle")
    m.minimize((start + LENGTHS).max())
    job = deepen.solve(m, **QUICK)
    assert job.status == status
    assert status == "optimal" or job.conflict == ["machine", *(f"due[{i}]" for i in range(5))]


@pytest.mark.parametrize(("deadline", "status"), [(59, "infeasible"), (60, "optimal")])
def test_a_long_chain_is_compared_with_its_deadline(deadline, status):
    m = deepen.Model()
    start = m.integer("start", 30, 0, 10_000)
    m.add([deepen.no_overlap(start[:2], 2), start[:-1] + 2 <= start[1:], start[-1] + 2 <= deadline])
    m.minimize((start + 2).max())
    assert deepen.solve(m, **QUICK).status == status


def test_a_cycle_of_precedences_is_the_conflict():
    m, start = machine(upper=None)
    m.add(start[:3] + LENGTHS[:3] <= np.roll(start[:3], 1), name="after")
    m.minimize(start.sum())
    assert deepen.solve(m, **QUICK).conflict == ["after[0]", "after[1]", "after[2]"]


def test_a_set_up_time_near_the_largest_number_forbids_an_order():
    m = deepen.Model()
    start, setup = m.continuous("start", 5, 0, 99), np.triu(np.full((5, 5), 1e308), 1)
    m.add(deepen.no_overlap(start, LENGTHS, setup=setup))
    m.minimize((start + LENGTHS).max())
    assert np.argsort(deepen.solve(m, **QUICK).x["start"]).tolist() == [4, 3, 2, 1, 0]


def test_a_crew_is_drawn_with_its_machine():
    pytest.importorskip("matplotlib").use("agg")
    m, start = machine()
    m.add(deepen.cumulative(start, LENGTHS, WEIGHTS, 3), name="crew")
    m.minimize((start + LENGTHS).max())
    job = deepen.solve(m, **QUICK)
    assert job.objective == 17 and job.plot().figure.axes
