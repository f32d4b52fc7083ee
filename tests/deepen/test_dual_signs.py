"""A dual is the objective's change for each unit added to the right side, whatever its type."""

import itertools
import operator

import numpy as np
import pandas as pd
import pytest

import deepen

STEP = 0.01
CONSTANTS = [
    lambda m, name, value: value,
    lambda m, name, value: np.float64(value),
    lambda m, name, value: np.array([value]),
    lambda m, name, value: [value],
    lambda m, name, value: pd.Series([value]),
    lambda m, name, value: m.parameter(name, value),
    lambda m, name, value: 2 * m.parameter(name, [value / 2]),
]
MIRRORED = {operator.le: operator.ge, operator.ge: operator.le, operator.eq: operator.eq}


def constraints(m, shift):
    """Yield a variable and a row that holds it at 2, with `shift` added to the row's right side."""
    numbers = itertools.count()

    def variable():
        return m.continuous(f"x{next(numbers)}", lower=-9, upper=9)

    def fixed(value):
        return m.continuous(f"x{next(numbers)}", lower=value, upper=value)

    for compare in MIRRORED:
        for constant in CONSTANTS:
            x, side = variable(), constant(m, f"p{next(numbers)}", 2 + shift)
            yield compare, x, compare(x, side)
            x = variable()
            yield compare, x, MIRRORED[compare](side, 1 * x)
        x = variable()
        yield compare, x, compare(1 * x, fixed(2 + shift))
        x = variable()
        yield compare, x, MIRRORED[compare](fixed(2) + 0, m.define(f"d{next(numbers)}", x + shift))
        x = variable()
        yield compare, x, compare(x * np.ones(2), [0, 2 + shift])[1]
        x = variable()
        yield compare, x, m.define(f"d{next(numbers)}", compare(x, 2 + shift))
        x = variable()
        yield compare, x, np.where(fixed(1), compare(x, 2 + shift), x <= 9)


def solved(sense, shift):
    """Return each row's own part of the objective, and its dual."""
    m, parts = deepen.Model(), []
    for number, (compare, x, row) in enumerate(constraints(m, shift)):
        m.add(row, name=f"row{number}")
        cost = -3 * x if compare is operator.le else 3 * x  # it presses against the row
        parts.append(cost if sense == "minimize" else -cost)
    getattr(m, sense)(sum(parts))
    job = deepen.solve(m, workers=1, seed=1, max_probes=20_000)
    rows = [row for row in job.incumbent.constraints if not row.name.endswith(".2")]
    return job.value(parts), [row.dual for row in rows]


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_a_dual_agrees_with_the_change_of_the_objective(sense):
    (before, duals), (after, _) = solved(sense, 0.0), solved(sense, STEP)
    assert np.abs(duals) == pytest.approx(3)
    assert duals == pytest.approx((after - before) / STEP, abs=0.01)


@pytest.mark.parametrize(
    ("text", "dual"),
    [
        ("x >= 2", 3), ("2 <= x", -3), ("2 == x", -3), ("x >= 2 if on else x <= 9", 3),
        ("2 <= x if on else x <= 9", -3), ("-2 >= -x if on else x <= 9", 3),
    ],
)  # fmt: skip
def test_a_document_keeps_its_written_order(text, dual):
    variables = [{"name": "x", "lower": -9, "upper": 9}, {"name": "on", "values": [1]}]
    document = {"variables": variables, "minimize": "3*x", "constraints": [text]}
    job = deepen.solve(document, workers=1, seed=1, max_probes=2000)
    assert job.incumbent.constraints[0].dual == pytest.approx(dual)
