"""Every value that the list search computes incrementally equals that of a full evaluation."""

import ctypes
import math
import random

import numpy as np
import pytest

from problems.errors import Infeasible
from problems.evaluation.check import check
from problems.formats.reading import read_problem, read_start
from tests.problems import list_forms
from workers.search.contract import Run, Settings
from workers.search.control import Control
from workers.search.link import Link
from workers.search.lists import arrangement
from workers.search.lists.assembly import ListModel
from workers.search.lists.compiling import EVALUATE, FRAME, INSERT
from workers.search.lists.search import ListSearch
from workers.search.solver import Solver
from workers.search.structured.implied import reduced

FUNCTION = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_int64] * 6)
ARRIVALS = "accumulate(pairwise(t), lambda at, leg: {}, initial=0)"
WAITING = ARRIVALS.format("max(at + d[leg[0]][leg[1]], q[leg[1]])")
# Each expression of a list `r` and its trip `t`, and how its loop is evaluated after a change.
FORMS = {
    "sum(q[c] for c in r)": "summary",
    "sum(d[a][b] for a, b in pairwise(t))": "summary",
    "sum(d[t[i]][t[i + 1]] for i in range(len(t) - 1))": "summary",
    "sum(d[a][b] for a, b in zip(r, r[1:]))": "summary",
    "sum(d[a][b] * q[c] for a, b, c in zip(t, t[1:], t[2:]))": "summary",
    "sum(hypot(q[a] - q[b], a - b) for a, b in pairwise(r + [0]))": "summary",
    "max((q[c] for c in r if c > 3), default=0)": "summary",
    "min(accumulate((q[c] - 20 for c in r), initial=0))": "summary",
    "min(accumulate(r, lambda left, c: min(left - q[c] + 15, 50), initial=50))": "summary",
    f"max(at - q[c] for c, at in zip(t, {WAITING}))": "summary",
    f"list({WAITING})[-1]": "summary",
    f"sum({WAITING})": "replay",
    f"max({ARRIVALS.format('at + d[leg[0]][leg[1]] * (1 + at / 100)')})": "replay",
    "sum(i * q[c] for i, c in enumerate(r))": "replay",
    "sum(d[a][b] for a in r for b in r)": "whole",
    "sum(q[c] * len(r) for c in r)": "whole",
    "sum(d[r[i - 1]][r[i]] for i in range(len(r)))": "whole",
}


def document_with(expression):
    rng = np.random.default_rng(1)
    return {
        "variables": [{"name": "routes", "type": "lists", "size": 3, "lower": 1, "upper": 12}],
        "parameters": {"d": rng.integers(1, 30, (13, 13)), "q": rng.integers(1, 40, 13)},
        "subexpressions": {"trips": "[[0] + r + [0] for r in routes]"},
        "minimize": f"sum((k + 1) * {expression} for k, (r, t) in enumerate(zip(routes, trips)))",
    }


def candidate(state, function, k, *arguments):
    """Return the merit and the outputs that a compiled function gives for list k."""
    frame = state.frames[k * FRAME : (k + 1) * FRAME]
    call = FUNCTION(int(frame[function]))
    merit = call(frame.ctypes.data, state.store.length[k], *arguments, state.trial.ctypes.data)
    return merit, state.trial.copy()


def compare_candidates(document, seed, trials):
    """Evaluate random changes of one list from its summaries, and then from scratch."""
    problem, rng = read_problem(document), random.Random(seed)
    model = ListModel(reduced(problem, ()), 1e-6)
    state, (own, *_) = model.state, problem.variables.list_variables
    for _ in range(trials):
        x = np.array(read_start(problem, list_forms.point(document, rng)), float)
        lists = own.decode(x[own.members])
        k = rng.randrange(own.size)
        spare = [c for c in range(own.lower, own.lower + own.items) if c not in lists[k]]
        keep = rng.randint(0, len(lists[k]))
        if is_insertion := bool(spare) and rng.random() < 0.5:
            resume, middle = keep, [rng.choice(spare)]
        else:
            resume = rng.randint(keep, len(lists[k]))
            spare += lists[k][keep:resume]
            middle = rng.sample(spare, rng.randint(0, len(spare)))
        model.load(x)
        state.middle[: len(middle)] = np.array(middle, int) - own.lower
        how = (
            (INSERT, k, keep, state.middle[0], 0)
            if is_insertion
            else (EVALUATE, k, keep, len(middle), resume)
        )
        merit, outputs = candidate(state, *how)
        changed = lists[k][:keep] + middle + lists[k][resume:]
        x[own.members] = own.encode([changed if index == k else [] for index in range(own.size)])
        model.load(x)
        assert math.isfinite(merit) == math.isfinite(state.merit[k]), (lists[k], changed)
        if math.isfinite(merit):
            assert merit == pytest.approx(state.merit[k], rel=1e-9, abs=1e-6), (lists[k], changed)
            assert outputs[:2] == pytest.approx(state.outputs[k, :2], abs=1e-9)


def compare_totals(document, seed):
    """After some annealing, compare the running totals with the check of the point."""
    problem = read_problem(document)
    try:
        search = ListSearch(problem, Settings())
    except Infeasible:
        tried = Solver(problem, Settings(algorithm="csa"))
        best = tried.run(Run(seed, 2000), Control(len(problem.variables))).best
        assert best is None or best.violation > 0
        return
    for probes in (2000, 20_000):
        search.run(Run(seed, probes), Control(len(problem.variables)), Link())
        model, x = search._model, np.zeros(len(problem.variables))
        arrangement.write_point(model.state, x)
        verdict = check(search._reduced.problem, x)
        totals = model.state.totals, model.network.totals
        if math.isnan(verdict.objective):
            assert sum(each.undefined for each in totals)
        elif not sum(each.undefined for each in totals):
            cost = sum(each.cost for each in totals) + model.split.constant
            assert cost == pytest.approx(problem.sense * verdict.objective, rel=1e-7, abs=1e-7)
            assert any(each.violated for each in totals) == (
                verdict.violations.max(initial=0) > 1e-6
            )
        else:
            raise AssertionError("the search takes a defined point for undefined")


@pytest.mark.parametrize(("expression", "kind"), FORMS.items())
def test_a_candidate_costs_what_the_changed_list_costs(expression, kind):
    document = document_with(expression)
    (layout,) = ListModel(reduced(read_problem(document), ()), 1e-6).layouts[-1:]
    (stream,) = (loop.stream for loop in layout.loops.values())
    assert ("whole" if stream is None else "summary" if stream.summary else "replay") == kind
    compare_candidates(document, 0, trials=100)
    compare_totals(document, 0)


@pytest.mark.parametrize("seed", range(24))
def test_random_documents_are_evaluated_as_the_check_evaluates_them(seed):
    document = list_forms.document(seed, risky=seed % 2 == 1)
    compare_candidates(document, seed, trials=20)
    compare_totals(document, seed)
