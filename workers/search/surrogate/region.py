"""A trust region that moves downhill (Conn, Scheinberg and Vicente 2009, chapter 10)."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from problems.jit.kernels import Floats
from workers.search.surrogate.frame import Frame
from workers.search.surrogate.neighbourhood import Scales
from workers.search.surrogate.subproblem import InputBounds
from workers.search.surrogate.trials import Trial

FIRST_RADIUS = 0.25  # in the inputs' units
_LARGEST_RADIUS = 1e6
_AFTER_FAILURE = 0.9  # of the radius
LEAST_PRICE = 2.0


class Step(NamedTuple):
    """What was expected of a point."""

    gain: float  # of the merit, in the cost's units; 0 for a point that only informs the surfaces
    length: float  # of its continuous part
    leaps: bool  # it changes a discrete input
    origin: bytes | None = None  # the centre that it was the best step from, if it was
    radius: float = 0.0  # of the region, then


@dataclass
class TrustRegion:
    centre: bytes
    radius: float = FIRST_RADIUS
    reach: float = FIRST_RADIUS  # for discrete inputs, which may always move by one step
    price: float = LEAST_PRICE  # of a violation, in the merit
    misses: int = 0  # steps in a row that have failed
    missed_leaps: int = 0
    idle: int = 0  # steps in a row that promised next to nothing
    age: int = 0
    steps: dict[bytes, Step] = field(default_factory=dict)  # that are still to be judged

    @property
    def waiting(self) -> bool:
        """For a step that promises a gain. Until then it neither narrows nor ends."""
        return any(step.gain > 0 for step in self.steps.values())

    def box(self, frame: Frame, centre: Trial, factor: float = 1.0) -> InputBounds:
        discrete = np.maximum(factor * self.reach * frame.unit, frame.grain)
        width = np.where(frame.discrete, discrete, factor * self.radius * frame.unit)
        return InputBounds(
            np.maximum(centre.u - width, frame.low), np.minimum(centre.u + width, frame.high)
        )

    def judge(self, name: bytes, trial: Trial, centre: Trial, scales: Scales, inputs: int) -> None:
        step = self.steps.pop(name)
        fall = -math.inf
        if not trial.bad:
            fall = (
                scales.merit(centre, self.price) - scales.merit(trial, self.price)
            ) * scales.cost
        # A side bet, or a step from an earlier centre, may widen the region but not narrow it.
        telling = step.origin == self.centre or fall > 0.5 * step.gain
        if fall > 0:
            self.centre = name
        if step.leaps:
            self.missed_leaps = 0 if fall > 0 else self.missed_leaps + 1
            self.reach = min(self.reach * (1.5 if fall > 0 else 0.7), 1.0)
        if not (step.gain and telling) or (step.leaps and fall <= 0):
            return
        if trial.bad:  # the wall has moved, so the next step will differ even in the same region
            self.radius *= _AFTER_FAILURE
            return
        self.misses = 0 if fall > 0.1 * step.gain else self.misses + 1
        if fall > 0.5 * step.gain:
            self.radius = min(max(0.7 * self.radius, 2 * step.length), _LARGEST_RADIUS)
        elif self.misses > inputs // 6:
            narrower = max(0.7 * min(step.radius, 1.5 * step.length), 0.3 * step.radius)
            self.radius = min(self.radius, narrower)


def weakest_direction(offsets: np.ndarray) -> tuple[Floats, float]:
    """The direction of which points at these offsets, in radii, say least; and how much."""
    lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
    weighted = offsets / np.maximum(lengths / 2, 1.0) ** 3
    roots, vectors = np.linalg.eigh(weighted.T @ weighted)
    return vectors[:, 0], math.sqrt(max(roots[0], 0.0))
