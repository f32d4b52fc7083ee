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
_LARGEST_RADIUS = 1e6  # keeps the region finite when the cost falls without limit
_AFTER_FAILURE = 0.9  # the factor on the radius after a step to a bad point
LEAST_PRICE = 2.0  # the least weight of the scaled violation in the merit function
_GOOD_RATIO = 0.5  # a step that achieves this share of its predicted gain may widen the region
_POOR_RATIO = 0.1  # a step that achieves no more than this share is a miss
_REACH_GROWTH = 1.5  # the factor on the discrete reach after a discrete step succeeds
_REACH_SHRINK = 0.7  # and after a discrete step fails
_KEPT_AFTER_SUCCESS = 0.7  # of the radius: a short good step narrows the region only this far
_GROWTH = 2  # after a good step, the radius is at least this multiple of the step's length
_INPUTS_PER_MISS = 6  # one more miss is tolerated for this many inputs: large models learn slowly
_SHRINK = 0.7  # the usual factor on the radius after too many misses
_RADIUS_BY_LENGTH = 1.5  # a short miss shrinks the radius from this multiple of its own length
_STRONGEST_SHRINK = 0.3  # the least factor on the radius, however short the miss was


class Step(NamedTuple):
    """What the surrogate models predicted for a proposed point."""

    # The predicted fall of the merit, in the cost's units. It is 0 for a point that is proposed
    # only to improve the models.
    gain: float
    length: float  # the largest change of a continuous input, in the inputs' units
    is_discrete: bool  # whether the step changes a discrete input
    origin: bytes | None = None  # for the region's best step, the centre that it was taken from
    radius: float = 0.0  # the region's radius when the step was proposed


@dataclass
class TrustRegion:
    """The box around a centre in which the surrogate models are trusted, and its recent history."""

    centre: bytes
    radius: float = FIRST_RADIUS
    reach: float = FIRST_RADIUS  # the radius for discrete inputs, which may always move by one step
    price: float = LEAST_PRICE  # the weight of the violation in the merit function
    misses: int = 0  # consecutive steps that fell well short of their predicted gain
    missed_leaps: int = 0  # consecutive discrete steps that gained nothing
    idle: int = 0  # consecutive times that the models offered no step worth a call
    age: int = 0  # steps proposed so far
    steps: dict[bytes, Step] = field(default_factory=dict)  # the steps that are not yet judged

    @property
    def waiting(self) -> bool:
        """Return whether a step with a predicted gain is pending.

        While such a step is pending, the region is not narrowed or ended for lack of steps.
        """
        return any(step.gain > 0 for step in self.steps.values())

    def box(self, frame: Frame, centre: Trial, factor: float = 1.0) -> InputBounds:
        """Return the inputs' bounds within the region, with its size multiplied by `factor`."""
        discrete = np.maximum(factor * self.reach * frame.unit, frame.grain)
        width = np.where(frame.discrete, discrete, factor * self.radius * frame.unit)
        return InputBounds(
            np.maximum(centre.u - width, frame.low), np.minimum(centre.u + width, frame.high)
        )

    def judge(self, name: bytes, trial: Trial, centre: Trial, scales: Scales, inputs: int) -> None:
        """Update the centre and the radius from the actual and the predicted gain of a step."""
        step = self.steps.pop(name)
        fall = -math.inf
        if not trial.bad:
            fall = (
                scales.merit(centre, self.price) - scales.merit(trial, self.price)
            ) * scales.cost
        # A speculative step, or a step from an earlier centre, may widen the region but not narrow
        # it.
        counts = step.origin == self.centre or fall > _GOOD_RATIO * step.gain
        if fall > 0:
            self.centre = name
        if step.is_discrete:
            self.missed_leaps = 0 if fall > 0 else self.missed_leaps + 1
            self.reach = min(self.reach * (_REACH_GROWTH if fall > 0 else _REACH_SHRINK), 1.0)
        if not (step.gain and counts) or (step.is_discrete and fall <= 0):
            return
        # The failure moves a wall, so the next step differs even if the radius hardly changes.
        if trial.bad:
            self.radius *= _AFTER_FAILURE
            return
        self.misses = 0 if fall > _POOR_RATIO * step.gain else self.misses + 1
        if fall > _GOOD_RATIO * step.gain:
            self.radius = min(
                max(_KEPT_AFTER_SUCCESS * self.radius, _GROWTH * step.length), _LARGEST_RADIUS
            )
        elif self.misses > inputs // _INPUTS_PER_MISS:
            narrower = max(
                _SHRINK * min(step.radius, _RADIUS_BY_LENGTH * step.length),
                _STRONGEST_SHRINK * step.radius,
            )
            self.radius = min(self.radius, narrower)


def weakest_direction(offsets: np.ndarray) -> tuple[Floats, float]:
    """Return the direction that the points cover least, and a measure of how well they cover it.

    `offsets` are the points' offsets from a centre, in radii, and far points count less. The
    measure is the smallest singular value of the weighted offsets.
    """
    lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
    weighted = offsets / np.maximum(lengths / 2, 1.0) ** 3
    eigenvalues, vectors = np.linalg.eigh(weighted.T @ weighted)
    return vectors[:, 0], math.sqrt(max(eigenvalues[0], 0.0))
