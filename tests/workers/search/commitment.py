"""A mixed-integer model that counts as large, and a poor point of it."""

import numpy as np

from problems.formats.reading import read_problem

UNITS = 300


def commitment():
    """Generators that cost something to have on, and serve demands in groups of five."""
    return read_problem({
        "variables": [
            {"name": "p", "lower": 0, "upper": 10, "size": UNITS},
            {"name": "on", "type": "binary", "size": UNITS},
        ],
        "minimize": f"sum((8 + 5*sin(i*i))*on[i] + (2 + cos(i))*p[i]**2/9 for i in range({UNITS}))",
        "constraints": [
            f"all(p[i] <= 10*on[i] for i in range({UNITS}))",
            f"all(sum(p[5*g:5*g + 5]) >= 14 + 6*sin(g) for g in range({UNITS // 5}))",
        ],
    })  # fmt: skip


PROBLEM = commitment()
ALL_ON = np.concatenate([np.full(UNITS, 5.0), np.ones(UNITS)])
