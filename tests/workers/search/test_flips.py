"""Annealing by flips: which models it takes, and that its table is true."""

import itertools

import numpy as np
import pytest

from problems.formats.reading import read_problem
from problems.presolve.reduce import standard
from workers.search.annealing.flips import flips_of
from workers.search.control import Control
from workers.search.tape.build import tape_of
from workers.search.tape.tape import evaluate

N = 9


def model_of(cost, constraints=(), upper=4):
    variables = [{"name": "x", "type": "integer", "lower": 3, "upper": upper, "size": N}]
    document = {"variables": variables, "minimize": cost, "constraints": list(constraints)}
    return standard(read_problem(document))


@pytest.mark.parametrize("seed", range(8))
def test_a_cooling_finds_the_least_and_knows_its_cost(seed):
    random = np.random.default_rng(seed)

    def form():
        terms = (f"{random.normal():.2f}*x[{j}]" for j in random.integers(N, size=3))
        return f"({' + '.join(terms)} + {random.normal():.2f})"

    terms = (f"{form()}*{form()} - {form()}**2 + {form()}" for _ in range(5))
    model = model_of(" + ".join(terms))
    tape, flips = tape_of(model), flips_of(model, 200)

    def cost(x):
        evaluate(tape, np.array(x, float))
        return tape.values[tape.objective]

    starts = random.integers(3, 5, (12, N))
    reached = []
    for start in starts:
        reached.append(cost(flips.cool(start, 100, 1.5, seed, Control(0))))
        assert reached[-1] == pytest.approx(cost(model.lower) + flips.best_cost)
    assert min(reached) == pytest.approx(min(map(cost, itertools.product((3, 4), repeat=N))))


@pytest.mark.parametrize(
    "other",
    [
        {"cost": "x[0]*x[1]*x[2]"},
        {"cost": "exp(x[0] + x[1])"},
        {"cost": "x[0]*x[1]", "upper": 5},
        {"cost": "x[0]*x[1]", "constraints": ["sum(x) >= 30"]},
    ],
)
def test_other_models_are_left_to_the_general_search(other):
    assert flips_of(model_of(**other), 200) is None


def test_a_stop_ends_a_cooling():
    flips, control = flips_of(model_of("x[0]*x[1] - x[1]*x[2]"), 1), Control(0)
    control.halt(5000)
    flips.cool(np.full(N, 3.0), 10**6, 1.0, 1, control)
    assert 5000 <= control.probes < 6000


def test_a_graft_takes_from_the_other_point_the_parts_in_which_it_is_better():
    pairs = " + ".join(f"(x[{j}] - 3)*(x[{j + 1}] - 3)*{c}" for j, c in ((0, -5), (2, -7), (4, 2)))
    flips = flips_of(model_of(f"{pairs} + sum(x)"), 200)
    own, other = np.full(N, 3.0), np.full(N, 3.0)
    own[:2] = other[2:6] = 4
    assert flips.crossover(own, other, Control(N)).tolist() == [4] * 4 + [3] * 5
