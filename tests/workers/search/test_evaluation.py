"""Tapes, incremental values, derivatives and boxes agree with plain Python."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from problems.evaluation.check import node_values
from problems.formats.reading import read_problem
from problems.presolve.reduce import standard
from workers.search.tape.box import narrow
from workers.search.tape.build import box_of, tape_of
from workers.search.tape.derivatives import Derivatives, curvature, differentiate
from workers.search.tape.incremental import Incremental, assign, begin, propagate, undo
from workers.search.tape.tape import evaluate

seeded = settings(max_examples=100, deadline=None, derandomize=True, database=None)


def roots(tape):
    return tape.values[[tape.objective, *tape.rows]]


def plain(model, x):
    values = node_values(model.graph, x.tolist())
    return [values[root] for root in model.roots]


@seeded
@given(data=st.data())
def test_incremental_values_equal_a_full_evaluation(random_problems, data):
    model = standard(data.draw(random_problems(rough=True)))
    random = np.random.default_rng(0)
    tape, x = tape_of(model), random.uniform(-2, 2, 4)
    evaluator = Incremental(tape)
    evaluate(tape, x)
    for _ in range(30):
        begin(evaluator)
        moved = x.copy()
        for j in random.integers(4, size=random.integers(1, 4)).tolist():
            moved[j] = random.uniform(-2, 2)
            assign(evaluator, j, moved[j])
            if random.random() < 0.5:
                propagate(evaluator)
        propagate(evaluator)
        if random.random() < 0.5:
            undo(evaluator)
        else:
            x = moved
        assert roots(tape) == pytest.approx(plain(model, x), rel=1e-7, abs=1e-7, nan_ok=True)


@seeded
@given(data=st.data())
def test_derivatives_match_differences(random_problems, data):
    tape = tape_of(standard(data.draw(random_problems(rough=False))))
    d, nodes = Derivatives(tape), [tape.objective, *tape.rows.tolist()]
    weights = np.arange(1.0, 1 + len(nodes))

    def total(x):
        evaluate(tape, x)
        return weights @ roots(tape)

    def gradient(x):
        evaluate(tape, x)
        differentiate(d)
        found = np.zeros(4)
        for node, weight in zip(nodes, weights, strict=True):
            own = slice(d.start[node], d.start[node + 1])
            found[d.variable[own]] += weight * d.gradient[own]
        return found

    def differences(function, x):
        return np.array([(function(x + h) - function(x - h)) / 2e-6 for h in 1e-6 * np.eye(4)])

    x = np.array([0.3, -0.7, 0.9, -0.2])
    slopes, bends = differences(total, x), differences(gradient, x)
    assert gradient(x) == pytest.approx(slopes, rel=1e-4, abs=1e-5)
    np.add.at(d.adjoint, nodes, weights)
    curvature(d)
    hessian = np.diag(d.hessian[:4])
    hessian[d.pairs] = hessian[d.pairs[::-1]] = d.hessian[4:]
    assert hessian == pytest.approx(bends, rel=1e-4, abs=1e-5)


@seeded
@given(data=st.data())
def test_narrowing_keeps_every_feasible_point(random_problems, data):
    model = standard(data.draw(random_problems(rough=True)))
    tape, random = tape_of(model), np.random.default_rng(0)
    box = box_of(model, tape, 1e-6)
    for x in random.uniform(-2, 2, (30, 4)):
        if evaluate(tape, x) == 0:
            reach = random.choice([0.0, 0.5, 4.0], 4)
            lower, upper = np.maximum(x - reach, -2), np.minimum(x + reach, 2)
            assert narrow(box, lower, upper)
            assert (lower <= x + 1e-9).all() and (x <= upper + 1e-9).all()


def test_a_long_sum_recovers_from_a_term_that_swallowed_the_others():
    variables = [{"name": "x", "size": 6}]
    tape = tape_of(standard(read_problem({"variables": variables, "minimize": "sum(x)"})))
    evaluator = Incremental(tape)
    evaluate(tape, np.ones(6))
    for value in (1e20, 2.0):
        begin(evaluator)
        assign(evaluator, 0, value)
        propagate(evaluator)
    assert roots(tape) == [7.0]
