"""`no_overlap` and `cumulative` in a `Model` agree with the document and with a count by time."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

import deepen
from deepen.modelling.symbols import evaluate
from problems.evaluation.check import check
from problems.formats.reading import read_problem, read_start


def test_the_conditions_hold_where_a_count_by_time_says_so():
    rng = np.random.default_rng(0)
    uses, setup = rng.integers(1, 4, 4), rng.integers(0, 3, (4, 4))
    m = deepen.Model()
    s, n = m.integer("s", 4, 0, 12), m.integer("n", 4, 0, 3)
    conditions = [
        deepen.no_overlap(s, n),
        deepen.no_overlap(list(s), n, m.parameter("setup", setup)),
        deepen.no_overlap(s, 2, setup=1),
        deepen.cumulative(s, n, uses, 3),
        deepen.cumulative(s, [2, 2, 2, 2], 1, n[0]),
    ]
    m.add(conditions)
    problem, seen = read_problem(pickle.loads(pickle.dumps(m)).document()), []
    for _ in range(80):
        starts, lengths = rng.integers(0, 13, 4), rng.integers(0, 4, 4)
        since = np.arange(16)[:, None] - starts
        running = (since >= 0) & (since < lengths)
        order = [k for k in np.argsort(starts) if lengths[k]]
        pairs = itertools.pairwise(order)
        expected = [
            running.sum(axis=1).max() <= 1,
            all(starts[a] + lengths[a] + setup[a, b] <= starts[b] for a, b in pairs),
            np.diff(np.sort(starts)).min() >= 3,
            (running @ uses).max() <= 3,
            ((since >= 0) & (since < 2)).sum(axis=1).max() <= lengths[0],
        ]
        point = {"s": starts.tolist(), "n": lengths.tolist()}
        assert [evaluate(each, point) for each in conditions] == expected
        assert (check(problem, read_start(problem, point)).violations == 0).tolist() == expected
        seen.append(expected)
    assert np.any(seen, axis=0).all() and not np.all(seen, axis=0).any()


@pytest.mark.parametrize("depth", [0, 28, 29, 30, 31])
def test_a_condition_is_never_hidden_behind_a_name(depth):
    m = deepen.Model()
    starts = m.continuous("s", 3, 0, 9)
    for _ in range(depth):
        starts = abs(starts)
    apart = deepen.no_overlap(starts, 2)
    m.add(apart)
    m.add(apart, penalty=2)
    m.add(m.define("apart", apart))
    assert all(row["expr"].startswith("no_overlap(") for row in m.document()["constraints"])
    read_problem(m.document())


def test_data_is_matched_by_label():
    m = deepen.Model()
    s = m.continuous("s", pd.Index(["a", "b"]), 0, 9)
    setup = pd.DataFrame([[0, 9], [1, 0]], ["b", "a"], ["b", "a"])
    apart = deepen.no_overlap(s, pd.Series({"b": 5, "a": 1}), setup)
    assert evaluate(apart, {"s": [0, 2]})
    assert not evaluate(apart, {"s": [0, 1.5]})


def test_arguments_that_do_not_fit_are_refused():
    m = deepen.Model()
    s, r = m.continuous("s", 3), m.lists("lists", 2, 3)[0]
    for wrong, advice in [
        (lambda: deepen.no_overlap(s, [1, 2]), "3 tasks"),
        (lambda: deepen.no_overlap(s[0], 1), "one start for each"),
        (lambda: deepen.no_overlap(s, 1, [1, 2, 3]), r"\(3, 3\)"),
        (lambda: deepen.no_overlap(s, 1, -1), "from 0 up"),
        (lambda: deepen.no_overlap(s[r], 1), "length 0"),
        (lambda: deepen.cumulative(s, 1, 1, [1, 2]), "one number"),
    ]:
        with pytest.raises((TypeError, ValueError), match=advice):
            wrong()
