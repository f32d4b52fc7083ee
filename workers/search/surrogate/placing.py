"""Points that need no surface: the first design, new beginnings, and the nearest to a target."""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats, Matrix
from workers.search.calls import unpacked
from workers.search.surrogate.frame import Frame
from workers.search.surrogate.neighbourhood import distances
from workers.search.surrogate.region import FIRST_RADIUS
from workers.search.surrogate.subproblem import InputBounds, SurrogateProblem
from workers.search.surrogate.trials import Trial, Trials


class Placer:
    def __init__(self, frame: Frame, trials: Trials, random: np.random.Generator) -> None:
        self.frame, self._trials, self.random = frame, trials, random

    def pending(self) -> Matrix:
        return self.known()[len(self._trials.done) :]

    def designed(self, axis: int) -> Floats:
        """The start, and then a step from it along each input."""
        frame = self.frame
        if axis < 0 or not frame.steered[axis]:
            return self.nearest(frame.inputs_at(frame.start), frame.start)
        first = next(iter({**self._trials.done, **self._trials.open}), None)
        x = frame.position(unpacked(first)) if first else frame.start
        u, step = frame.inputs_at(x).copy(), max(FIRST_RADIUS * frame.unit[axis], frame.grain[axis])
        roomier = frame.high[axis] - u[axis] >= min(u[axis] - frame.low[axis], step)
        u[axis] += step if roomier else -step
        return self.nearest(u, x)

    def nearest(self, target: Floats, x: Floats) -> Floats:
        """The point with these inputs; or, where the algebra forbids that, with the nearest."""
        frame, x = self.frame, x.copy()
        target = np.clip(np.nan_to_num(target), frame.low, frame.high)
        x[frame.inputs[frame.direct]] = target[frame.direct]
        x, rows = frame.sampler.fit(x), frame.model.rows[~frame.modelled_rows]
        values = frame.values(x)
        holds = ((rows.lower <= values[rows.node]) & (values[rows.node] <= rows.upper)).all()
        there = frame.direct | ~frame.steered | (values[frame.inputs] == target)
        if holds and there.all():
            return x
        return SurrogateProblem(frame, x, InputBounds(frame.low, frame.high)).nearest(
            target, self.random
        )

    def known(self) -> Matrix:
        """The inputs of every point that is paid for or pending."""
        frame = self.frame
        pending = (frame.inputs_at(frame.position(unpacked(name))) for name in self._trials.open)
        return np.nan_to_num([*(trial.u for trial in self._trials.done.values()), *pending])

    def beginning(self, best: Trial | None, turn: int) -> tuple[Floats, bool]:
        """In turn: the best point with a few inputs drawn again, a point far from all others, and
        a neighbour of the best in its discrete inputs; and whether it is the last kind."""
        frame, random = self.frame, self.random
        x = best.x if best else frame.start
        u = np.nan_to_num(best.u if best else frame.inputs_at(x))
        low, high = np.maximum(frame.low, u - frame.unit), np.minimum(frame.high, u + frame.unit)
        draws = random.uniform(low - frame.grain / 2, high + frame.grain / 2, (8, len(u)))
        kind = turn % (5 if frame.discrete.any() else 2)
        if best and kind > 1:
            moves = random.choice([-1, 1], len(u)) * frame.grain
            kept = random.permutation(np.flatnonzero(frame.discrete))[random.integers(1, 3) :]
            moves[kept] = 0.0
            return self.nearest(u + moves, x), True
        if best and kind == 0:
            redrawn = random.random(draws.shape) < min(2 / len(u), 0.5)
            redrawn[np.arange(len(draws)), random.integers(len(u), size=len(draws))] = True
            draws = np.where(redrawn, draws, u)
        known = self.known() if best else u[None]
        return self.nearest(
            max(draws, key=lambda draw: distances(frame, known, draw).min()), x
        ), False
