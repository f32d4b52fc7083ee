"""Each operator's interval, inverse and curvature hold at every point, and are not vacuous."""

import math
from fractions import Fraction

import numpy as np
import pytest

from problems.evaluation.check import node_values
from problems.expressions.draft import GraphDraft
from problems.expressions.graph import Node
from problems.expressions.operators import OPERATORS
from problems.presolve.model import RowTable, SearchModel
from problems.presolve.propagation import NodeIntervals, propagate
from workers.search.proof.cuts import ACROSS, AROUND_POINT, AT_POINT, Cuts, relax

LANDMARKS = [0.0, 1.0, 2.0, 3.0, 0.5, 0.1, 1 / 3, math.pi, math.pi / 2, 49.0, 1e-300, 710.0]
EXACT = {
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "square": lambda a: a * a,
    "cube": lambda a: a**3,
}


def number(random):
    sign = random.choice([-1.0, 1.0])
    if random.random() < 0.4:
        return sign * random.choice(LANDMARKS) + 0.0
    return sign * 10 ** random.uniform(*((-12, 12) if random.random() < 0.4 else (-1, 1)))


def interval(random):
    first, kind = number(random), random.random()
    if kind < 0.25:
        return first, first
    if kind < 0.45:
        return first, first + abs(first) * 10 ** random.uniform(-15, 0)
    if kind < 0.55:
        return (first, math.inf) if random.random() < 0.5 else (-math.inf, first)
    return tuple(sorted((first, number(random))))


def members(random, low, high):
    finite = np.clip([low, high], -1e13, 1e13)
    inside = [*finite, *random.uniform(*finite, 4), *(number(random) for _ in range(6))]
    return [float(x) for x in (*inside, *np.rint(inside)) if low <= x <= high]


def cases(name, count):
    """Models of one operator on random boxes, each with points at which it is defined."""
    random, arity, draft = (
        np.random.default_rng(list(name.encode())),
        OPERATORS[name].arity,
        GraphDraft(),
    )
    node = draft.add(Node(name, tuple([draft.variable(0), draft.variable(1)][:arity])))
    graph, own = draft.graph(), np.arange(2)
    for _ in range(count):
        box = np.array([interval(random), interval(random)])
        if name in ("index", "round_to"):
            box[1] = random.integers(1, 9)
        first, second = (members(random, *ends) for ends in box)
        points = [(random.choice(first), random.choice(second)) for _ in range(12)]
        values = np.array([node_values(graph, x) for x in points])
        model = SearchModel(graph, *box.T, np.zeros(2, bool), node, RowTable.of([]), own, own)
        yield random, model, values[np.isfinite(values[:, node])]


def narrowed(model, result=(-math.inf, math.inf)):
    intervals = NodeIntervals(model)
    intervals.low[2], intervals.high[2] = result
    propagate(intervals, 3)
    return intervals


@pytest.mark.parametrize("name", OPERATORS)
def test_propagation_loses_no_point_and_pins_the_value_at_one(name):
    tried = pinned = 0
    for random, model, values in cases(name, 150):
        for point in values[:3]:
            other = random.choice([point[2], -math.inf, math.inf, *values[:, 2]])
            # The result is known to a few units in the last place, as a row's side would be.
            ends = np.sort([point[2], other]) + np.array([-4e-15, 4e-15]) * abs(point[2])
            found = narrowed(model, ends + [-1e-279, 1e-279])
            assert not found.empty, (model.lower, model.upper, point)
            assert (found.low <= point).all() and (point <= found.high).all(), (point, other)
        whole = narrowed(model)
        assert ((whole.low <= values) & (values <= whole.high)).all(), (model.lower, model.upper)
        for point in values[:1]:
            at = narrowed(
                SearchModel(model.graph, point[:2], point[:2], *list(vars(model).values())[3:])
            )
            tried += 1
            pinned += at.high[2] - at.low[2] <= 1e-13 * abs(point[2]) + 1e-279
            if name in EXACT:
                exact = EXACT[name](*map(Fraction, point[: OPERATORS[name].arity]))
                assert Fraction(at.low[2]) <= exact <= Fraction(at.high[2])
    assert pinned == tried > 15


@pytest.mark.parametrize("name", OPERATORS)
def test_no_cut_removes_a_point_of_the_function(name):
    rows = 0
    for random, model, values in cases(name, 150):
        if (intervals := narrowed(model)).empty or not len(values):
            continue
        cuts = Cuts(np.array([0, 0, 3], np.uint8), np.ones(3), [])
        for manner in (ACROSS, AROUND_POINT, AT_POINT):
            cuts.at[:], cuts.manner = values[0] + [0, 0, random.normal()], manner
            relax(cuts, intervals)
            rows += cuts.count
            shape = cuts.count, 3
            weights, columns = (
                a[: 3 * cuts.count].reshape(shape) for a in (cuts.weight, cuts.column)
            )
            for point in values:
                for weight, column, level in zip(weights, columns, cuts.level, strict=False):
                    terms = [
                        Fraction(w) * Fraction(point[j])
                        for w, j in zip(weight, column, strict=True)
                    ]
                    # The function's own value is rounded. Nothing else in the row is.
                    error = 2e-15 * abs(weight[column == 2].sum() * point[2]) + 1e-279
                    assert sum(terms) + Fraction(error) >= level, (model.lower, model.upper, point)
    assert rows > 50 or not OPERATORS[name].curvature
