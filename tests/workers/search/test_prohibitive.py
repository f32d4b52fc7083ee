"""Huge costs that stand for "not allowed" do not set the temperature."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import deepen
from workers.search.annealing.prohibitive import ordinary_rises, softened


def test_rises_beyond_a_wide_gap_are_left_out():
    assert ordinary_rises(np.array([3e7, -2.0, 0.0, 1e7, 5.0, 2e7])).tolist() == [0, 2, 5]


@pytest.mark.parametrize("rises", [np.geomspace(1e-6, 1e6, 30), np.array([1e-16, 1e-16, 1, 2, 3])])
def test_neither_a_wide_range_nor_rounding_makes_a_gap(rises):
    assert len(ordinary_rises(rises)) == len(rises)


def test_prohibitive_entries_become_moderate_and_keep_their_order():
    table = np.array([[0, 4, 1e6], [10, 0, 1e6 + 3], [1e12, 7, 0]])
    soft = softened(table, 2.0)
    assert soft[:2].tolist() == [[0, 4, 20], [10, 0, 23]] and soft[2].tolist() == [46, 7, 0]


def test_a_table_without_them_is_left_alone():
    table = np.random.default_rng(0).uniform(0, 100, (9, 9))
    assert softened(table, 2.0) is table


def solve(model):
    return deepen.solve(model, max_probes=3_000_000, workers=1, seed=1, deterministic=True)


@pytest.mark.parametrize("price", [1e7, 1e15])
def test_a_tour_finds_the_short_ring_among_few_roads(price):
    n, random = 40, np.random.default_rng(3)
    length, ring = random.integers(20, 100, (n, n)).astype(float), random.permutation(n)
    length[random.random((n, n)) > 0.08] = price
    length[ring, np.roll(ring, 1)] = 19
    m = deepen.Model()
    order = m.permutation("order", n)
    m.minimize(m.parameter("length", np.minimum(length, length.T))[np.roll(order, 1), order].sum())
    assert solve(m).objective == 19 * n


def test_an_assignment_with_barred_places_reaches_the_exact_optimum():
    n, random = 25, np.random.default_rng(4)
    cost = np.where(random.random((n, n)) < 0.5, 1e9, random.integers(1, 100, (n, n)))
    m = deepen.Model()
    place = m.permutation("place", n)
    m.minimize(m.parameter("cost", cost)[np.arange(n), place].sum())
    assert solve(m).objective == cost[linear_sum_assignment(cost)].sum()
