"""The test problems G1 to G13 in their standard form, and the Rastrigin of Chen (2001, eq. 1.7)."""

from __future__ import annotations

from typing import Any


def _x(size: int, lower: object, upper: object) -> list[dict[str, Any]]:
    return [{"name": "x", "size": size, "lower": lower, "upper": upper}]


STANDARD: dict[str, dict[str, Any]] = {
    "g01": {
        "description": "A concave quadratic under nine linear inequalities",
        "variables": _x(13, 0, [1] * 9 + [100] * 3 + [1]),
        "minimize": "5*sum(x[:4]) - 5*sum(v**2 for v in x[:4]) - sum(x[4:])",
        "constraints": [
            "all(2*x[i] + 2*x[j] + x[9 + i] + x[9 + j] <= 10 for j in range(3) for i in range(j))",
            "all(x[9 + i] <= 8*x[i] for i in range(3))",
            "all(x[9 + i] <= 2*x[3 + 2*i] + x[4 + 2*i] for i in range(3))",
        ],
    },
    "g02": {
        "description": "Keane's bump: very many local maxima in 20 variables",
        "variables": _x(20, 0, 10),
        "definitions": {
            "bump": "sum(cos(v)**4 for v in x) - 2*prod(cos(v)**2 for v in x)",
            "norm": "sqrt(sum((i + 1)*x[i]**2 for i in range(20)))",
        },
        "maximize": "abs(bump)/norm",
        "constraints": ["prod(x) >= 0.75", "sum(x) <= 7.5*len(x)"],
    },
    "g03": {
        "description": "The largest product on the unit sphere",
        "variables": _x(10, 0, 1),
        "maximize": "sqrt(len(x))**len(x)*prod(x)",
        "constraints": ["sum(v**2 for v in x) == 1"],
    },
    "g04": {
        "description": "Himmelblau's quadratic problem with three ranges",
        "variables": _x(5, [78, 33, 27, 27, 27], [102, 45, 45, 45, 45]),
        "definitions": {
            "u": "85.334407 + 0.0056858*x[1]*x[4] + 0.0006262*x[0]*x[3] - 0.0022053*x[2]*x[4]",
            "v": "80.51249 + 0.0071317*x[1]*x[4] + 0.0029955*x[0]*x[1] + 0.0021813*x[2]**2",
            "w": "9.300961 + 0.0047026*x[2]*x[4] + 0.0012547*x[0]*x[2] + 0.0019085*x[2]*x[3]",
        },
        "minimize": "5.3578547*x[2]**2 + 0.8356891*x[0]*x[4] + 37.293239*x[0] - 40792.141",
        "constraints": ["0 <= u <= 92", "90 <= v <= 110", "20 <= w <= 25"],
    },
    "g05": {
        "description": "A cubic cost under three trigonometric equalities",
        "variables": _x(4, [0, 0, -0.55, -0.55], [1200, 1200, 0.55, 0.55]),
        "minimize": "3*x[0] + 1e-6*x[0]**3 + 2*x[1] + 2e-6/3*x[1]**3",
        "constraints": [
            "-0.55 <= x[3] - x[2] <= 0.55",
            "1000*sin(-x[2] - 0.25) + 1000*sin(-x[3] - 0.25) + 894.8 == x[0]",
            "1000*sin(x[2] - 0.25) + 1000*sin(x[2] - x[3] - 0.25) + 894.8 == x[1]",
            "1000*sin(x[3] - 0.25) + 1000*sin(x[3] - x[2] - 0.25) + 1294.8 == 0",
        ],
    },
    "g06": {
        "description": "A cubic on a thin crescent between two circles",
        "variables": _x(2, [13, 0], 100),
        "minimize": "(x[0] - 10)**3 + (x[1] - 20)**3",
        "constraints": [
            "(x[0] - 5)**2 + (x[1] - 5)**2 >= 100",
            "(x[0] - 6)**2 + (x[1] - 5)**2 <= 82.81",
        ],
    },
    "g07": {
        "description": "A quadratic in ten variables under eight inequalities",
        "variables": _x(10, -10, 10),
        "minimize": "x[0]**2 + x[1]**2 + x[0]*x[1] - 14*x[0] - 16*x[1] + (x[2] - 10)**2"
        " + 4*(x[3] - 5)**2 + (x[4] - 3)**2 + 2*(x[5] - 1)**2 + 5*x[6]**2"
        " + 7*(x[7] - 11)**2 + 2*(x[8] - 10)**2 + (x[9] - 7)**2 + 45",
        "constraints": [
            "4*x[0] + 5*x[1] - 3*x[6] + 9*x[7] <= 105",
            "10*x[0] - 8*x[1] - 17*x[6] + 2*x[7] <= 0",
            "-8*x[0] + 2*x[1] + 5*x[8] - 2*x[9] <= 12",
            "3*(x[0] - 2)**2 + 4*(x[1] - 3)**2 + 2*x[2]**2 - 7*x[3] <= 120",
            "5*x[0]**2 + 8*x[1] + (x[2] - 6)**2 - 2*x[3] <= 40",
            "x[0]**2 + 2*(x[1] - 2)**2 - 2*x[0]*x[1] + 14*x[4] - 6*x[5] <= 0",
            "0.5*(x[0] - 8)**2 + 2*(x[1] - 4)**2 + 3*x[4]**2 - x[5] <= 30",
            "-3*x[0] + 6*x[1] + 12*(x[8] - 8)**2 - 7*x[9] <= 0",
        ],
    },
    "g08": {
        "description": "Many peaks, and a small feasible region among them",
        "variables": _x(2, 0, 10),
        "maximize": "sin(2*pi*x[0])**3*sin(2*pi*x[1])/(x[0]**3*(x[0] + x[1]))",
        "constraints": ["x[1] >= x[0]**2 + 1", "x[0] >= (x[1] - 4)**2 + 1"],
    },
    "g09": {
        "description": "A polynomial of degree six under four inequalities",
        "variables": _x(7, -10, 10),
        "minimize": "(x[0] - 10)**2 + 5*(x[1] - 12)**2 + x[2]**4 + 3*(x[3] - 11)**2"
        " + 10*x[4]**6 + 7*x[5]**2 + x[6]**4 - 4*x[5]*x[6] - 10*x[5] - 8*x[6]",
        "constraints": [
            "2*x[0]**2 + 3*x[1]**4 + x[2] + 4*x[3]**2 + 5*x[4] <= 127",
            "7*x[0] + 3*x[1] + 10*x[2]**2 + x[3] - x[4] <= 282",
            "23*x[0] + x[1]**2 + 6*x[5]**2 - 8*x[6] <= 196",
            "4*x[0]**2 + x[1]**2 - 3*x[0]*x[1] + 2*x[2]**2 + 5*x[5] - 11*x[6] <= 0",
        ],
    },
    "g10": {
        "description": "A train of three heat exchangers, badly scaled",
        "variables": _x(8, [100, 1000, 1000] + [10] * 5, [10000] * 3 + [1000] * 5),
        "minimize": "x[0] + x[1] + x[2]",
        "constraints": [
            "0.0025*(x[3] + x[5]) <= 1",
            "0.0025*(x[4] + x[6] - x[3]) <= 1",
            "0.01*(x[7] - x[4]) <= 1",
            "833.33252*x[3] + 100*x[0] - x[0]*x[5] <= 83333.333",
            "1250*x[4] + x[1]*x[3] - x[1]*x[6] - 1250*x[3] <= 0",
            "x[2]*x[7] - x[2]*x[4] + 2500*x[4] >= 1250000",
        ],
    },
    "g11": {
        "description": "The point of a parabola nearest to (0, 1)",
        "variables": _x(2, -1, 1),
        "minimize": "x[0]**2 + (x[1] - 1)**2",
        "constraints": ["x[1] == x[0]**2"],
    },
    "g12": {
        "description": "A feasible region of 729 separate balls",
        "variables": _x(3, 0, 10),
        "maximize": "1 - sum((v - 5)**2 for v in x)/100",
        "constraints": ["sum(min((v - centre)**2 for centre in range(1, 10)) for v in x) <= 1/16"],
    },
    "g13": {
        "description": "An exponential under three nonlinear equalities",
        "variables": _x(5, [-2.3] * 2 + [-3.2] * 3, [2.3] * 2 + [3.2] * 3),
        "minimize": "exp(prod(x))",
        "constraints": [
            "sum(v**2 for v in x) == 10",
            "x[1]*x[2] == 5*x[3]*x[4]",
            "x[0]**3 + x[1]**3 == -1",
        ],
    },
    "rastrigin": {
        "description": "Rastrigin's function, feasible only on 1,024 small islands",
        "variables": _x(10, -5.12, 5.12),
        "minimize": "10*len(x) + sum(v**2 - 10*cos(2*pi*v) for v in x)",
        "constraints": ["all(abs((x[i] - 4.2)*(x[i] + 3.2)) <= 0.1 for i in range(10))"],
    },
}
