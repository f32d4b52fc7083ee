"""What the points near a centre say: a surface for each output, and a merit for any point."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from problems.jit.kernels import Floats, Matrix
from workers.search.surrogate.frame import Frame
from workers.search.surrogate.subproblem import Goal, InputBounds, SurrogateProblem
from workers.search.surrogate.surface import Coordinates, Surface
from workers.search.surrogate.trials import Trial
from workers.search.surrogate.walls import Walls, walls_between

_FEWEST_POINTS, _MOST_POINTS = 40, 90  # the limits of what a surface is given, but for many inputs
_FAR = 40.0  # radii: a point beyond would cost a surface its last digits
_FITTING = 2.5e7  # multiply-and-adds for the forms of all outputs, in one step
_FEWEST_CHANGES, _MOST_CHANGES = 6, 250  # tried on one form in one step
_EXPANSIONS = 3  # each at the best point of the one before
_STEEPEST = 20.0  # times its usual size: the most that a row is taken to change between neighbours
_CAUTION = 1.0  # standard deviations by which a point keeps inside a modelled inequality


class Forecast(NamedTuple):
    x: Floats
    u: Floats
    cost: float
    rows: Floats
    doubt: Floats  # a standard deviation for each row, and last for the cost


class Scales(NamedTuple):
    """How fast the cost and each row change near a centre, for a unit of the inputs."""

    cost: float
    rows: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, frame: Frame, centre: Trial, trials: Sequence[Trial]) -> Scales:
        own, rows = np.append(centre.rows, centre.cost), frame.model.rows
        apart = distances(frame, np.array([trial.u for trial in trials]), centre.u)
        near = [i for i in np.argsort(apart) if apart[i] > 0][: 2 * len(centre.u) + 2]
        marks = [_beside(frame, centre, trials[i]) for i in near]
        changes = [abs(mark - own) / apart[i] for i, mark in zip(near, marks, strict=True)]
        ordered = np.sort(np.array(changes or [np.zeros(len(own))]), axis=0)
        # The median of those that are not zero, since one point may lie up a cliff.
        zeros = (ordered == 0).sum(axis=0)
        middle = np.minimum((zeros + len(ordered)) // 2, len(ordered) - 1)
        rates = ordered[middle, np.arange(len(own))]
        if near:
            sizes = np.median(np.abs([own, *marks]), 0)[:-1]
            most = _STEEPEST * sizes / np.median(apart[near])
            rates[:-1] = np.where(most > 0, np.minimum(rates[:-1], most), rates[:-1])
        rates[:-1][~frame.modelled_rows] = 0.0  # an algebraic equality changes by rounding alone
        rates = np.where((rates > 0) & (rates < math.inf), rates, np.maximum(abs(own), 1.0))
        return cls(float(rates[-1]), rates[:-1], rows.lower, rows.upper)

    def violation(self, point: Trial | Forecast) -> float:
        beyond = np.maximum(np.maximum(self.lower - point.rows, point.rows - self.upper), 0.0)
        return float((beyond / self.rows).sum())

    def merit(self, point: Trial | Forecast, price: float) -> float:
        return point.cost / self.cost + price * self.violation(point)


def _beside(frame: Frame, centre: Trial, trial: Trial) -> Floats:
    """Its rows and its cost. For the rows, the variables that no call depends on are the centre's,
    since its own have been chosen to hold those rows still."""
    rows = trial.rows
    if not frame.hidden.all():
        x = np.where(frame.hidden, trial.x, centre.x)
        held = frame.values(x, trial.outputs)[frame.model.rows.node]
        rows = np.where(np.isfinite(held), held, rows)
    return np.append(rows, trial.cost)


def distances(frame: Frame, points: Matrix, u: Floats) -> Floats:
    return np.sqrt((((points - u) / frame.unit) ** 2).sum(axis=-1))


class SampleNeighbourhood:
    def __init__(
        self,
        frame: Frame,
        centre: Trial,
        trials: Sequence[Trial],
        radius: float,
        forms: Sequence[Floats],
        random: np.random.Generator,
    ) -> None:
        """`forms` are improved in place."""
        self._frame, self._centre, self._random = frame, centre, random
        good, inputs = [trial for trial in trials if not trial.bad], len(centre.u)
        self.scales = Scales.of(frame, centre, good)
        points = np.array([trial.u for trial in good])
        apart = distances(frame, points, centre.u)
        apart[next(i for i, trial in enumerate(good) if trial is centre)] = -1.0
        most = max(min(max(8 * inputs, _FEWEST_POINTS), _MOST_POINTS), 2 * inputs + 10)
        count = min(max(int((apart < _FAR * radius).sum()), 3 * inputs + 3), most)
        chosen = np.argsort(apart, kind="stable")[:count]
        points, outputs = points[chosen], np.array([good[i].outputs for i in chosen])
        wide = (frame.low > 0) & (frame.high > 2 * frame.low)
        spans = np.where(frame.high < math.inf, np.log(frame.high / frame.low), 3.0)
        systems = (
            Coordinates.of(points, centre.u, frame.unit, np.zeros(inputs, bool)),
            Coordinates.of(points, centre.u, np.where(wide, spans, frame.unit), wide),
        )
        both = tuple((system, system(points)) for system in systems)
        each = len(points) ** 2 * (2 * inputs + 15 + len(points) / 6) * len(forms)
        changes = int(np.clip(_FITTING / each, _FEWEST_CHANGES, _MOST_CHANGES))
        self._surfaces: list[Surface | float] = []
        for own, y, form in zip(frame.inputs_of, outputs.T, forms, strict=True):
            y = np.where(np.isfinite(y), y, y[0])  # in a branch that is not taken
            draws = random.random((changes * (len(y) > len(own)), 4))
            varies = np.ptp(y) > 0 and len(own)
            self._surfaces.append(Surface(both, own, y, 0, form, draws) if varies else float(y[0]))
        self.noisy = any(isinstance(each, Surface) and each.noisy for each in self._surfaces)
        self._walls = self._walls_among(trials, radius)

    def _walls_among(self, trials: Sequence[Trial], radius: float) -> Walls | None:
        """Return the walls before the points at which a call has failed, in terms of the inputs."""
        centre, unit = self._centre.u, radius * self._frame.unit
        offsets = np.nan_to_num((np.array([trial.u for trial in trials]) - centre) / unit)
        bad = np.array([trial.bad for trial in trials])
        if not (walls := walls_between(offsets[~bad], offsets[bad])):
            return None
        normals = walls[0] / unit
        return normals, normals @ centre + walls[1]

    def forecast(self, x: Floats) -> Forecast:
        frame, model = self._frame, self._frame.model
        outputs, u = self._centre.outputs, frame.inputs_at(x)
        for _ in range(1 if frame.steered.all() else 3):  # one call may take another's output
            u = u if frame.steered.all() else frame.values(x, outputs)[frame.inputs]
            predicted = [
                s.predict(u) if isinstance(s, Surface) else (s, 0.0) for s in self._surfaces
            ]
            outputs, deviations = np.array(predicted).T
        roots = np.append(model.rows.node, model.objective)
        marks = frame.values(x, outputs)[roots]
        signs = self._random.choice([-1.0, 1.0], len(outputs))
        doubt = np.nan_to_num(abs(frame.values(x, outputs + signs * deviations)[roots] - marks))
        return Forecast(x, u, float(marks[-1]), marks[:-1], doubt)

    def best(self, box: InputBounds, radius: float, fixed: np.ndarray, price: float) -> Forecast:
        """The point of the box that promises most. It keeps clear of a side where that is cheap."""
        scales, frame = self.scales, self._frame
        bold = self._solve(self._centre, box, radius, fixed, np.zeros(len(scales.rows)), 2)
        fixed = fixed | frame.model.integer
        for _ in range(_EXPANSIONS - 1):
            again = self._solve(bold, box, radius, fixed, np.zeros(len(scales.rows)), 1)
            moved = distances(frame, again.u, bold.u) / (
                distances(frame, bold.u, self._centre.u) or 1
            )
            if scales.merit(again, 10 * price) < scales.merit(bold, 10 * price):
                bold = again
            if bold is not again or moved < 0.03:
                break
        slack = np.minimum(scales.upper - bold.rows, bold.rows - scales.lower)
        margins = np.where(scales.lower < scales.upper, _CAUTION * bold.doubt[:-1], 0.0)
        margins += np.where(scales.lower < scales.upper, 1e-6 * radius * scales.rows, 0.0)
        if not (slack < margins)[frame.modelled_rows & (margins > 0)].any():
            return bold
        gain = abs(scales.merit(self._centre, price) - scales.merit(bold, price))
        for share in (1.0, 0.2):
            careful = self._solve(bold, box, radius, fixed, share * margins, 1)
            if scales.merit(careful, price) - scales.merit(bold, price) <= 0.5 * gain:
                return careful
        return bold

    def _solve(
        self,
        at: Trial | Forecast,
        box: InputBounds,
        radius: float,
        fixed: np.ndarray,
        margins: Floats,
        starts: int,
    ) -> Forecast:
        expansions = [s.expand(at.u) if isinstance(s, Surface) else s for s in self._surfaces]
        goal = Goal(self.scales.cost * radius, self.scales.rows * radius, margins, self._walls)
        subproblem = SurrogateProblem(self._frame, at.x, box, fixed)
        return self.forecast(subproblem.best(expansions, goal, self._random, starts))
