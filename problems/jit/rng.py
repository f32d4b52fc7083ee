"""A small, fast random generator for kernels (SplitMix64), whose whole state is one seed."""

from __future__ import annotations

import math

import numpy as np

from problems.jit.kernels import inline
from problems.jit.structs import Struct


class Random(Struct):
    """The state of one random generator."""

    state: int


@inline
def uniform(random: Random) -> float:
    """Return a uniform random number in [0, 1)."""
    bits = np.uint64(random.state) + np.uint64(0x9E3779B97F4A7C15)
    random.state = int(np.int64(bits))
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@inline
def below(random: Random, count: int) -> int:
    """Return a uniform random integer from 0 to `count - 1`."""
    return int(uniform(random) * count)


@inline
def between(random: Random, low: float, high: float) -> float:
    return low + uniform(random) * (high - low)


@inline
def metropolis(random: Random, rise: float, temperature: float) -> bool:
    """Return whether to accept a probe that is worse by `rise` (Chen 2001, eq. 2.9).

    A `rise` of NaN is never accepted.
    """
    if rise <= 0:
        return True
    # Beyond 20 temperatures the chance is 2e-9, which is not worth an exponential.
    return rise < 20 * temperature and uniform(random) < math.exp(-rise / temperature)
