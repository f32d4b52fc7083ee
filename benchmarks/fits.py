"""The standard errors of 20 fits, beside those of SciPy's `curve_fit` with exact derivatives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import curve_fit

import deepen
from benchmarks.harness import arguments

Curve = Callable[..., Any]

# Each curve, with the true values of its parameters.
CURVES: dict[str, tuple[Curve, list[float]]] = {
    "decay": (lambda t, a, b, c: a * np.exp(-b * t) + c, [2.5, 1.3, 0.5]),
    "two decays": (lambda t, a, b, c, d: a * np.exp(-b * t) + c * np.exp(-d * t), [3, 4, 1, 0.4]),
    "saturation": (lambda t, a, b: a * (1 - np.exp(-b * t)), [240, 0.55]),
    "enzyme": (lambda t, a, b: a * t / (b + t), [2e-4, 0.6]),
    "logistic": (lambda t, a, b, c: a / (1 + np.exp(b - c * t)), [72, 2.6, 1.7]),
    "peak": (lambda t, a, b, c: a * np.exp(-(((t - b) / c) ** 2)), [1e5, 2.2, 0.7]),
    "power": (lambda t, a, b: a * t**b, [0.77, 2.9]),
    "ratio": (lambda t, a, b, c: (a + b * t) / (1 + c * t**2), [1.7, 0.9, 0.8]),
    "wave": (lambda t, a, b, c, d: a * np.exp(-b * t) * np.cos(c * t + d), [2, 0.4, 3, 0.3]),
    "growth": (lambda t, a, b, c: a * np.exp(-b * np.exp(-c * t)), [10, 3, 1.2]),
}
_STEP = 1e-30  # of a complex step, which gives a derivative to the last digit


def digits(curve: Curve, true: list[float], seed: int) -> float:
    """Fit noisy data both ways, and return the digits to which the standard errors agree."""
    t = np.linspace(0.1, 5, 40)
    clean, start = curve(t, *true), 1.1 * np.array(true)
    y = clean + np.random.default_rng(seed).normal(0, 0.01 * abs(clean).max(), len(t))
    m = deepen.Model()
    p = m.continuous("p", len(true), 0, 2 * start, start=start)
    residuals = curve(t, *p) - y
    m.minimize((residuals**2).sum())
    ours = deepen.solve(m, seed=seed, progress=False).standard_error(residuals, p)

    def slopes(t: Any, *values: float) -> Any:
        steps = 1j * _STEP * np.eye(len(values))
        return np.column_stack([curve(t, *(values + step)).imag / _STEP for step in steps])

    covariance = curve_fit(curve, t, y, start, jac=slopes, xtol=1e-14, ftol=1e-14)[1]
    return float(-np.log10(abs(ours / np.sqrt(np.diag(covariance)) - 1).max() + 1e-16))


def main() -> None:
    seeds = (1,) if arguments(__doc__).parse_args().quick else (1, 2)
    found = {name: min(digits(*curve, seed) for seed in seeds) for name, curve in CURVES.items()}
    print(", ".join(f"{name} {each:.1f}" for name, each in found.items()))
    print(f"In {len(seeds) * len(found)} fits, at least {min(found.values()):.1f} digits agree")


if __name__ == "__main__":
    main()
