"""Linear and convex models end with a proof, at the optimum that SciPy finds."""

import numpy as np
import pytest
from scipy import optimize, special

import deepen

RANDOM = np.random.default_rng(3)
DATA, NOISE = RANDOM.normal(size=(60, 6)), RANDOM.normal(size=60)
SEEN = DATA @ RANDOM.normal(size=6) + NOISE
LABELS, RISKS, PRIOR = 1.0 * (SEEN > 0), np.cov(DATA.T), RANDOM.dirichlet(np.ones(6))
SIGNS, TWICE = 2 * LABELS - 1, np.column_stack([DATA[:, :5], 2 * DATA[:, 0]])


def cross_entropy(chance):
    return -(LABELS * np.log(chance) + (1 - LABELS) * np.log(1 - chance)).sum()


FREE = {
    "least squares": lambda x: ((DATA @ x - SEEN) ** 2).sum(),
    "collinear": lambda x: ((TWICE @ x - SEEN) ** 2).mean(),
    "expanded": lambda x: x @ (DATA.T @ DATA) @ x - 2 * (SEEN @ DATA) @ x,
    "lasso": lambda x: ((DATA @ x - SEEN) ** 2).sum() + 40 * abs(x).sum(),
    "log-sum-exp": lambda x: np.log(np.exp(DATA @ x + NOISE).sum()),
    "logaddexp": lambda x: np.logaddexp(0, -SIGNS * (DATA @ x)).sum(),
    "log1p": lambda x: np.log1p(np.exp(-SIGNS * (DATA @ x))).mean() + 0.1 * x @ x,
    "logistic": lambda x: (np.log(1 + np.exp(DATA @ x)) - LABELS * (DATA @ x)).sum(),
    "cross entropy": lambda x: cross_entropy(special.expit(DATA @ x)),
    "poisson": lambda x: (np.exp(DATA @ x) - 3 * LABELS * (DATA @ x)).sum(),
    "norm": lambda x: np.linalg.norm(DATA @ x - SEEN),
    "norms": lambda x: np.linalg.norm(DATA[:15] - x, axis=1).sum(),
    "hypot": lambda x: np.hypot(DATA[:9, 0] - x[0], DATA[:9, 1] - x[1]).sum() + x @ x,
    "two norms": lambda x: np.linalg.norm(DATA @ x - SEEN) + 2 * np.linalg.norm(x),
    "hinge": lambda x: (np.maximum(0, 1 - SIGNS * (DATA @ x)) ** 2).sum() + x @ x,
    "weighted": lambda x: (DATA[:6] @ x - SEEN[:6]) @ RISKS @ (DATA[:6] @ x - SEEN[:6]) + x.sum(),
    "rates": lambda x: (np.exp(DATA @ x) - 3 * LABELS * np.log(np.exp(DATA @ x))).sum(),
    "third norm": lambda x: np.linalg.norm(DATA @ x - SEEN, 3),
}
ON_A_SIMPLEX = {
    "entropy": lambda x: (x * np.log(x)).sum() + DATA[0] @ x,
    "entr": lambda x: DATA[1] @ x - special.entr(x).sum(),
    "guarded": lambda x: (x * np.log2(x + 1e-12)).sum() + DATA[2] @ x,
    "divergence": lambda x: (x * np.log(x / PRIOR)).sum() + DATA[0] @ x,
    "differences": lambda x: (x * (np.log(x) - np.log(PRIOR))).sum() + DATA[0] @ x,
    "variance": lambda x: x @ RISKS @ x - 0.1 * DATA[3] @ x,
    "tracking": lambda x: 0.5 * (x - PRIOR) @ RISKS @ (x - PRIOR) - 0.1 * DATA[3] @ x,
    "reverse divergence": lambda x: PRIOR @ np.log(PRIOR / x) + DATA[0] @ x,
    "deviation": lambda x: np.sqrt(x @ RISKS @ x) - 0.1 * DATA[3] @ x,
    "growth": lambda x: -np.log(np.exp(DATA) @ x).sum(),
    "ratio": lambda x: ((1 - x[:3]) ** 2 / x[3:]).sum(),
}


@pytest.mark.parametrize("name", [*FREE, *ON_A_SIMPLEX])
def test_a_convex_model_ends_at_its_optimum_with_a_proof(name):
    m, cost = deepen.Model(), (FREE | ON_A_SIMPLEX)[name]
    x = m.continuous("x", 6, lower=None if name in FREE else 0)
    m.minimize(cost(x))
    if name in ON_A_SIMPLEX:
        m.add(x.sum() == 1)
    job = deepen.solve(m, workers=1, seed=1, max_probes=3_000_000)
    point = (lambda u: u) if name in FREE else special.softmax
    best = optimize.minimize(
        lambda u: cost(point(u)), np.full(6, 0.1), method="Powell", tol=1e-10
    ).fun
    assert (job.status, job.stop_reason, job.warnings) == ("optimal", "target", [])
    assert job.bound <= best and job.objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_a_linear_program_goes_straight_to_highs(seed):
    """Its variables are free, or have one bound, and some cost nothing along a ray."""
    random, m = np.random.default_rng(seed), deepen.Model()
    matrix = random.normal(size=(30, 20)).round(1) * (random.random((30, 20)) < 0.3)
    matrix[:, 1] = -matrix[:, 0]
    lower, integers = np.where(np.arange(20) < 15, 0, -np.inf), 5 * (seed % 2)
    cost = (random.integers(0, 4, 30) @ matrix).round(1) + (np.arange(20) // 5 == 1)
    sides = (matrix @ random.integers(0, 5, 20) - random.random(30)).round(2)
    whole = np.arange(20) // 5 == (1 if integers else 9)
    x = m.continuous("x", 20, lower=lower)
    if integers:
        m.add(x[5:10] == m.integer("k", 5, 0, 9))
    m.add(matrix @ x >= sides)
    m.minimize(cost @ x)
    job = deepen.solve(m, workers=1, seed=1, max_probes=10**7)
    rows, ends = optimize.LinearConstraint(matrix, sides), (lower, np.where(whole, 9, np.inf))
    best = optimize.milp(
        cost, constraints=rows, integrality=whole, bounds=ends, options={"mip_rel_gap": 0}
    )
    assert (job.status, job.incumbent.kind) == ("optimal", "highs")
    assert job.bound <= best.fun + 1e-6 and job.objective == pytest.approx(best.fun, 2e-5)
