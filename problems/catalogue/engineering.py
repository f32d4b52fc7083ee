"""Well-known design problems with nonsmooth functions, integer variables and stock sizes."""

from __future__ import annotations

from typing import Any

_WIRE_GAUGES = [
    0.009, 0.0095, 0.0104, 0.0118, 0.0128, 0.0132, 0.014, 0.015, 0.0162, 0.0173, 0.018, 0.02,
    0.023, 0.025, 0.028, 0.032, 0.035, 0.041, 0.047, 0.054, 0.063, 0.072, 0.08, 0.092, 0.105,
    0.12, 0.135, 0.148, 0.162, 0.177, 0.192, 0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331,
    0.362, 0.394, 0.4375, 0.5,
]  # fmt: skip

ENGINEERING: dict[str, dict[str, Any]] = {
    "pressure_vessel": {
        "description": "The cheapest tank of a given volume, from plate sold in 16ths of an inch",
        "variables": [
            {"name": "shell", "lower": 0.0625, "upper": 6.1875, "step": 0.0625},
            {"name": "head", "lower": 0.0625, "upper": 6.1875, "step": 0.0625},
            {"name": "radius", "lower": 10, "upper": 200},
            {"name": "length", "lower": 10, "upper": 200},
        ],
        "definitions": {
            "material": "0.6224*shell*radius*length + 1.7781*head*radius**2",
            "welding": "shell**2*(3.1661*length + 19.84*radius)",
        },
        "minimize": "material + welding",
        "constraints": [
            {"name": "shell_stress", "expr": "shell >= 0.0193*radius"},
            {"name": "head_stress", "expr": "head >= 0.00954*radius"},
            {"name": "volume", "expr": "pi*radius**2*(length + 4/3*radius) >= 750*12**3"},
        ],
    },
    "coil_spring": {
        "description": "The lightest compression spring, with whole coils of a stock wire",
        "parameters": {"load": 1000, "preload": 300, "modulus": 11.5e6, "strength": 189000},
        "variables": [
            {"name": "coils", "type": "integer", "lower": 1, "upper": 70},
            {"name": "diameter", "lower": 0.6, "upper": 3},
            {"name": "wire", "values": _WIRE_GAUGES},
        ],
        "definitions": {
            "ratio": "diameter/wire",
            "correction": "(4*ratio - 1)/(4*ratio - 4) + 0.615/ratio",
            "stiffness": "modulus*wire**4/(8*coils*diameter**3)",
        },
        "minimize": "pi**2/4*diameter*wire**2*(coils + 2)",
        "constraints": [
            {"name": "shear", "expr": "8*correction*load*diameter/(pi*wire**3) <= strength"},
            {"name": "free_length", "expr": "load/stiffness + 1.05*(coils + 2)*wire <= 14"},
            {"name": "thinnest_wire", "expr": "wire >= 0.2"},
            {"name": "winding", "expr": "ratio >= 3"},
            {"name": "preload_travel", "expr": "preload/stiffness <= 6"},
            {"name": "working_travel", "expr": "(load - preload)/stiffness >= 1.25"},
        ],
    },
    "gear_train": {
        "description": "Four gears whose ratio comes nearest to 1/6.931; the error in millionths",
        "variables": [
            {"name": "driving", "type": "integer", "size": 2, "lower": 12, "upper": 60},
            {"name": "driven", "type": "integer", "size": 2, "lower": 12, "upper": 60},
        ],
        "minimize": "1e6*abs(prod(driving)/prod(driven) - 1/6.931)",
    },
    "dispatch_valve_3": {
        "description": "Three generators share 850 MW; their steam valves ripple the fuel cost",
        "parameters": {
            "least": [100, 100, 50],
            "fixed": [561, 310, 78],
            "linear": [7.92, 7.85, 7.97],
            "quadratic": [0.001562, 0.00194, 0.00482],
            "height": [300, 200, 150],
            "frequency": [0.0315, 0.042, 0.063],
        },
        "variables": [
            {"name": "power", "size": 3, "lower": [100, 100, 50], "upper": [600, 400, 200]}
        ],
        "definitions": {
            "fuel": "sum(fixed) + dot(linear, power) + dot(quadratic, [p**2 for p in power])",
            "ripple": "sum(abs(height[i]*sin(frequency[i]*(power[i] - least[i])))"
            " for i in range(3))",
        },
        "minimize": "fuel + ripple",
        "constraints": [{"name": "demand", "expr": "sum(power) == 850"}],
    },
    "reliability_series": {
        "description": "Quality and spares for five stages in series; failures in millionths",
        "parameters": {
            "price": [2.33e-5, 1.45e-5, 0.541e-5, 8.05e-5, 1.95e-5],
            "bulk": [1, 2, 3, 4, 2],
            "mass": [7, 8, 8, 6, 9],
        },
        "variables": [
            {"name": "reliability", "size": 5, "lower": 0.5, "upper": 0.999999},
            {"name": "units", "type": "integer", "size": 5, "lower": 1, "upper": 10},
        ],
        "definitions": {
            "unit_cost": "[p*(-1000/log(r))**1.5 for p, r in zip(price, reliability)]",
            "works": "prod(1 - (1 - r)**n for r, n in zip(reliability, units))",
        },
        "minimize": "1e6*(1 - works)",
        "constraints": [
            {"name": "volume", "expr": "dot(bulk, [n**2 for n in units]) <= 110"},
            {"name": "cost", "expr": "dot(unit_cost, [n + exp(n/4) for n in units]) <= 175"},
            {"name": "weight", "expr": "dot(mass, [n*exp(n/4) for n in units]) <= 200"},
        ],
    },
    "points_in_square_10": {
        "description": "Ten points in the unit square, as far from each other as they can be",
        "variables": [
            {"name": "x", "size": 10, "lower": 0, "upper": 1},
            {"name": "y", "size": 10, "lower": 0, "upper": 1},
        ],
        "maximize": "min(hypot(x[i] - x[j], y[i] - y[j]) for j in range(10) for i in range(j))",
    },
}
