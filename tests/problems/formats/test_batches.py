"""Long loops and repeated patterns are read in arrays, and mean what they mean turn by turn."""

import random

import numpy as np
import pytest

from problems.errors import ProblemError
from problems.evaluation.check import check
from problems.formats.language import batch, columns, patterns
from problems.formats.reading import read_problem

SIZE = 24


def document(*constraints, objective="0"):
    rng = random.Random(1)
    return {
        "parameters": {
            "c": [rng.uniform(-2, 2) for _ in range(SIZE)],
            "cap": [rng.choice([1, 2.5, "inf"]) for _ in range(SIZE)],
            "near": [rng.sample(range(SIZE), i % 4) for i in range(SIZE)],
            "a": [[rng.randint(-3, 3) for _ in range(SIZE)] for _ in range(SIZE)],
            "edges": [[i, (5 * i + 1) % SIZE, 0.1 * i + 0.05] for i in range(SIZE)],
            "n": SIZE,
        },
        "variables": [
            {"name": "x", "size": SIZE},
            *({"name": f"y{i}"} for i in range(SIZE)),
        ],
        "minimize": objective,
        "constraints": list(constraints),
    }


def meaning(source):
    try:
        problem = read_problem(source)
    except ProblemError as error:
        return str(error)
    verdict = check(problem, np.random.default_rng(1).uniform(0.1, 2, 2 * SIZE))
    rows = problem.constraints
    assert list(rows.names) == [row.name for row in rows]
    sides = rows.lower.tolist(), rows.upper.tolist()
    return repr((verdict.objective + 0.0, (verdict.values + 0.0).tolist(), list(rows.names))), sides


@pytest.fixture
def both_ways(monkeypatch):
    """Asserts that the two ways agree to the last bit, and tells whether arrays did the work."""

    def compare(source):
        meanings, given_up = [], []
        monkeypatch.setattr(columns.Irregular, "__init__", lambda error: given_up.append(error))
        for fewest in (10**100, 2):
            monkeypatch.setattr(batch, "MIN_BATCH_ITERATIONS", fewest)
            monkeypatch.setattr(patterns, "MIN_BATCH_ITERATIONS", fewest)
            meanings.append(meaning(source))
        assert meanings[0] == meanings[1], source["constraints"][:2]
        return not given_up

    return compare


@pytest.mark.parametrize(
    "family",
    [
        "x[i]**2 + x[i]*x[i+1] <= 1 for i in range(n - 1)",
        "-1 <= 0.3*(0.7*x[i]) - x[-i]/3 <= cap[i] for i in range(0, n, 2)",
        "c[i] >= sum(a[i][j]*x[j] for j in range(n) if a[i][j] and j != i) for i in range(n)",
        "sum(x[j] for j in near[i]) + x[i] == x[(i + 1) % n] for i in range(n)",
        "w*(x[i] - x[j])**3 >= -w for i, j, w in edges",
        "x[i] + x[j] <= i*j for i in range(n) for j in range(i) if not (i + j) % 3 or j < 2 < i",
        "(x[i-1] if i > 0 else 0.5) + max(x[i], c[i], 0.2) <= sin(i) for i in range(n)",
        "dot(a[i], x) <= sum(x[i:i+3]) + len(near[i]) for i in range(n)",
        "v*x[k] <= 2**k for k, v in enumerate(x)",
        "sum(k*u*v for k, (u, v) in enumerate(zip(a[i], x))) == sum(x) for i in range(n)",
        "log(x[int(v)]) <= v for v in c",
    ],
)
def test_a_regular_family_is_read_in_arrays(both_ways, family):
    assert both_ways(document(f"[{family}]"))


@pytest.mark.parametrize(
    "family",
    [
        "x[i + 1] <= 1 for i in range(n)",
        "x[i] <= 1/i for i in range(n)",
        "x[i] <= -cap[i] for i in range(n)",
        "c[i] <= x[i] <= 0 for i in range(n)",
        "x[i] < 1 for i in range(n) if x[i] > 1",
        "c[round(x[i])] <= 10**i % 7 for i in range(n)",
        "x[0] <= (3**(i + 30) + 1) % 2 for i in range(n)",
        "x[0] <= v for v in cap",
    ],
)
def test_any_other_is_read_or_refused_turn_by_turn(both_ways, family):
    assert not both_ways(document(f"[{family}]"))


FORMS = ["({} + {})", "({} - {} + {})", "{}*{}", "({}/{})", "-{}", "({})**2", "({})**({})",
         "abs({})", "exp(-({})**2)", "min({}, {})", "({} <= {})", "({} if i % 3 else {})",
         "floor({})", "sum({} for j in range(1 + i % 3))", "({})//2", "({})%3"]  # fmt: skip


def expression(rng, leaves, forms=FORMS, depth=3):
    if not depth or rng.random() < 0.2:
        return rng.choice(leaves)
    return rng.choice(forms).format(*(expression(rng, leaves, forms, depth - 1) for _ in "abc"))


@pytest.mark.parametrize("seed", range(5))
def test_random_loops_agree(both_ways, seed):
    rng, leaves = random.Random(seed), ["x[i]", "x[i-2]", "y0", "c[i]", "i", "a[i][3]", "2", "0.1"]
    texts = [expression(rng, leaves) for _ in range(30)]
    assert sum(both_ways(document(objective=f"sum({t} for i in range(n))")) for t in texts) > 15


@pytest.mark.parametrize("seed", range(5))
def test_constraints_that_are_written_out_agree(both_ways, seed):
    rng, regular = random.Random(seed), 0
    forms = [form for form in FORMS if " i " not in form and "**({})" not in form]
    for _ in range(10):
        shapes = [
            f"{expression(rng, ['Y', 'Y', 'x[I]', 'N', '2Y', '1e-3Y'], forms)} + Y" for _ in "ab"
        ]
        words = {
            "Y": lambda: f"y{rng.randrange(SIZE)}",
            "I": lambda: str(rng.randrange(SIZE)),
            "N": lambda: rng.choice(["3", "0.25", "1e-2", "7.", ".1", "1E+2"]),
        }
        texts = [
            "".join(words[c]() if c in words else c for c in f"{rng.choice(shapes)} >= -N")
            for _ in range(60)
        ]
        regular += both_ways(document(*texts, "y0 <= 1"))
    assert regular > 5


@pytest.mark.parametrize("odd", ["y99 + 1 <= 2", "y1 + 1e999 <= 2", "pi + 1 <= 2", "x + 1 <= 2"])
def test_one_odd_constraint_among_its_like_keeps_its_meaning_or_its_error(both_ways, odd):
    assert not both_ways(document(*(f"y{i} + {i} <= 2" for i in range(SIZE)), odd))
