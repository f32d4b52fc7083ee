"""Twelve published problems with several objectives. The last six have constraints.

Each function takes a vector of variables, or a matrix with one row for each variable. It returns
the objectives, which are minimised, and the constraints, which must be at most zero.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

Values = tuple[list[Any], list[Any]]


class Published(NamedTuple):
    function: Callable[[Any], Values]
    lower: Sequence[float]
    upper: Sequence[float]
    integers: tuple[int, ...] = ()


def zdt2(x: Any) -> Values:
    """Zitzler, Deb and Thiele (2000), as are the next two. Its front is not convex."""
    g = 1 + 9 * x[1:].mean(axis=0)
    return [x[0], g * (1 - (x[0] / g) ** 2)], []


def zdt3(x: Any) -> Values:
    g = 1 + 9 * x[1:].mean(axis=0)
    return [x[0], g * (1 - np.sqrt(x[0] / g) - x[0] / g * np.sin(10 * np.pi * x[0]))], []


def zdt4(x: Any) -> Values:
    g = 91 + (x[1:] ** 2 - 10 * np.cos(4 * np.pi * x[1:])).sum(axis=0)
    return [x[0], g * (1 - np.sqrt(x[0] / g))], []


def kursawe(x: Any) -> Values:
    """Kursawe (1991)."""
    first = (-10 * np.exp(-0.2 * np.sqrt(x[:-1] ** 2 + x[1:] ** 2))).sum(axis=0)
    return [first, (abs(x) ** 0.8 + 5 * np.sin(x**3)).sum(axis=0)], []


def dtlz1(x: Any) -> Values:
    """Deb, Thiele, Laumanns and Zitzler (2002), as is the next."""
    far = x[2:] - 0.5
    size = 0.5 + 50 * (5 + (far**2 - np.cos(20 * np.pi * far)).sum(axis=0))
    return [size * x[0] * x[1], size * x[0] * (1 - x[1]), size * (1 - x[0])], []


def dtlz7(x: Any) -> Values:
    size = 2 + 9 * x[2:].mean(axis=0)
    return [x[0], x[1], 3 * size - (x[:2] * (1 + np.sin(3 * np.pi * x[:2]))).sum(axis=0)], []


def tanaka(x: Any) -> Values:
    """Tanaka and others (1995)."""
    outside = 1 + 0.1 * np.cos(16 * np.arctan(x[0] / x[1])) - x[0] ** 2 - x[1] ** 2
    return [x[0], x[1]], [outside, (x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2 - 0.5]


def osyczka(x: Any) -> Values:
    """Osyczka and Kundu (1995)."""
    a, b, c, d, e, f = x
    spread = 25 * (a - 2) ** 2 + (b - 2) ** 2 + (c - 1) ** 2 + (d - 4) ** 2 + (e - 1) ** 2
    rows = [2 - a - b, a + b - 6, b - a - 2, a - 3 * b - 2]
    return [-spread, (x**2).sum(axis=0)], [*rows, (c - 3) ** 2 + d - 4, 4 - f - (e - 3) ** 2]


def two_bar_truss(x: Any) -> Values:
    """Deb, Pratap and Moitra (2000), as is the next."""
    long, short = np.sqrt(16 + x[2] ** 2), np.sqrt(1 + x[2] ** 2)
    stress = np.maximum(20 * long / (x[2] * x[0]), 80 * short / (x[2] * x[1]))
    return [x[0] * long + x[1] * short, stress], [stress / 1e5 - 1]


def welded_beam(x: Any) -> Values:
    weld, length, height, width = x
    radius = np.sqrt(0.25 * (length**2 + (weld + height) ** 2))
    inertia = np.sqrt(2) * weld * length * (length**2 / 12 + 0.25 * (weld + height) ** 2)
    direct, twist = 6000 / (np.sqrt(2) * weld * length), 6000 * (14 + length / 2) * radius / inertia
    shear = np.sqrt(direct**2 + twist**2 + direct * twist * length / radius)
    buckling = 64746.022 * (1 - 0.0282346 * height) * height * width**3
    cost = 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length)
    rows = [shear / 13600 - 1, 16.8 / (width * height**2) - 1, weld - width, 1 - buckling / 6000]
    return [cost, 2.1952 / (width * height**3)], rows


def disc_brake(x: Any) -> Values:
    """Ray and Liew (2002). The number of surfaces is an integer."""
    inner, outer, force, surfaces = x
    area, cubes = outer**2 - inner**2, outer**3 - inner**3
    rows = [
        20 - (outer - inner),
        2.5 * (surfaces + 1) - 30,
        force / (3.14 * area) - 0.4,
        2.22e-3 * force * cubes / area**2 - 1,
        1 - 2.66e-2 * force * surfaces * cubes / area / 900,
    ]
    return [4.9e-5 * area * (surfaces - 1), 9.82e6 * area / (force * surfaces * cubes)], rows


def speed_reducer(x: Any) -> Values:
    """Golinski's design with two objectives (Kurpati, Azarm and Wu 2002). Teeth are an integer."""
    face, module, teeth, first, second, thin, thick = x
    volume = (
        0.7854 * face * module**2 * (10 * teeth**2 / 3 + 14.933 * teeth - 43.0934)
        - 1.508 * face * (thin**2 + thick**2)
        + 7.477 * (thin**3 + thick**3)
        + 0.7854 * (first * thin**2 + second * thick**2)
    )
    stress = np.sqrt((745 * first / (module * teeth)) ** 2 + 1.69e7) / (0.1 * thin**3)
    other = np.sqrt((745 * second / (module * teeth)) ** 2 + 1.575e8) / (0.1 * thick**3)
    rows = [
        27 / (face * module**2 * teeth) - 1,
        397.5 / (face * module**2 * teeth**2) - 1,
        1.93 * first**3 / (module * teeth * thin**4) - 1,
        1.93 * second**3 / (module * teeth * thick**4) - 1,
        module * teeth - 40,
        face / module - 12,
        5 - face / module,
        1.9 - first + 1.5 * thin,
        1.9 - second + 1.1 * thick,
        stress / 1300 - 1,
        other / 1100 - 1,
    ]
    return [volume, stress], rows


PROBLEMS = [
    Published(zdt2, [0] * 30, [1] * 30),
    Published(zdt3, [0] * 30, [1] * 30),
    Published(zdt4, [0] + [-5] * 9, [1] + [5] * 9),
    Published(kursawe, [-5] * 3, [5] * 3),
    Published(dtlz1, [0] * 7, [1] * 7),
    Published(dtlz7, [0] * 22, [1] * 22),
    Published(tanaka, [0, 1e-30], [np.pi] * 2),
    Published(osyczka, [0, 0, 1, 0, 1, 0], [10, 10, 5, 6, 5, 10]),
    Published(two_bar_truss, [1e-6, 1e-6, 1], [0.01, 0.01, 3]),
    Published(welded_beam, [0.125, 0.1, 0.1, 0.125], [5, 10, 10, 5]),
    Published(disc_brake, [55, 75, 1000, 2], [80, 110, 3000, 20], (3,)),
    Published(
        speed_reducer, [2.6, 0.7, 17, 7.3, 7.3, 2.9, 5], [3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5], (2,)
    ),
]
