"""Points that need no surrogate model: the initial design, restarts, and projections."""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats, Matrix
from workers.search.calls import unpacked
from workers.search.surrogate.frame import Frame
from workers.search.surrogate.neighbourhood import distances
from workers.search.surrogate.region import FIRST_RADIUS
from workers.search.surrogate.subproblem import InputBounds, SurrogateProblem
from workers.search.surrogate.trials import Trial, Trials

_RESTART_DRAWS = 8  # a restart takes the most isolated of this many random points
_RESTART_CYCLE_DISCRETE = 5  # with discrete inputs, three restarts in five try a discrete neighbour
_RESTART_CYCLE = 2  # without discrete inputs, the other two kinds of restart alternate
_MOVED_INPUTS_LIMIT = 3  # exclusive: a discrete neighbour differs in one or two inputs
_REDRAWN_INPUTS = 2  # about this many inputs are redrawn, so that most of the best point stays
_MOST_REDRAW_CHANCE = 0.5  # for each input, so that this also holds with few inputs


class Placer:
    """Chooses points to evaluate by distance alone, without using the surrogate models.

    It tries to satisfy the algebraic constraints, which are those that need no external call.
    """

    def __init__(self, frame: Frame, trials: Trials, random: np.random.Generator) -> None:
        self.frame, self._trials, self.random = frame, trials, random

    def pending(self) -> Matrix:
        """Return the inputs of every point that still waits for a call."""
        return self.known()[len(self._trials.done) :]

    def designed(self, axis: int) -> Floats:
        """Return a point of the initial design: a base point, moved along the input `axis`.

        The base is the first trial once there is one (a finished trial before a pending one), and
        the start until then. For a negative axis, or an input that the search cannot set, the
        target is the start, without a move. The result is as near to its target as the algebraic
        constraints allow.
        """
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
        """Return a point whose inputs are as near to `target` as the algebraic rows allow.

        The search for that point starts from `x`.
        """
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
        """Return the inputs of every point that is evaluated or pending."""
        frame = self.frame
        pending = (frame.inputs_at(frame.position(unpacked(name))) for name in self._trials.open)
        return np.nan_to_num([*(trial.u for trial in self._trials.done.values()), *pending])

    def restart_point(self, best: Trial | None, turn: int) -> tuple[Floats, bool]:
        """Return a point to restart from, and whether it is a discrete neighbour of `best`.

        `turn` cycles through three kinds of point: the best point with a few inputs redrawn, a
        point far from all others, and a neighbour of the best point in its discrete inputs.
        """
        frame, random = self.frame, self.random
        x = best.x if best else frame.start
        u = np.nan_to_num(best.u if best else frame.inputs_at(x))
        low, high = np.maximum(frame.low, u - frame.unit), np.minimum(frame.high, u + frame.unit)
        draws = random.uniform(
            low - frame.grain / 2, high + frame.grain / 2, (_RESTART_DRAWS, len(u))
        )
        kind = turn % (_RESTART_CYCLE_DISCRETE if frame.discrete.any() else _RESTART_CYCLE)
        if best and kind > 1:
            moves = random.choice([-1, 1], len(u)) * frame.grain
            kept = random.permutation(np.flatnonzero(frame.discrete))[
                random.integers(1, _MOVED_INPUTS_LIMIT) :
            ]
            moves[kept] = 0.0
            return self.nearest(u + moves, x), True
        if best and kind == 0:
            redrawn = random.random(draws.shape) < min(
                _REDRAWN_INPUTS / len(u), _MOST_REDRAW_CHANCE
            )
            redrawn[np.arange(len(draws)), random.integers(len(u), size=len(draws))] = True
            draws = np.where(redrawn, draws, u)
        known = self.known() if best else u[None]
        return self.nearest(
            max(draws, key=lambda draw: distances(frame, known, draw).min()), x
        ), False
