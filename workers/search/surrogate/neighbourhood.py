"""The local models around a centre: a surface for each output, and a merit for any point."""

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

_FEWEST_POINTS = 40  # the cap on a surface's points is never lower than this
_MOST_POINTS = 90  # nor higher, unless the inputs are many: a fit's work grows with the cube
_FAR = 40.0  # in radii: a point further away would cost a surface its last digits
_FITTING = 2.5e7  # the multiply-adds that one step may spend on the hyperparameters of all outputs
_FEWEST_CHANGES = 6  # tried on each form in one step, even if that exceeds the budget
_MOST_CHANGES = 250  # tried on each form in one step, however cheap they are
_EXPANSIONS = 3  # the most subproblems in a row, each expanded at the solution of the one before
# A row is taken to change between neighbouring points by at most this multiple of its usual size.
_STEEPEST = 20.0
_CAUTION = 1.0  # standard deviations by which a point keeps inside a modelled inequality
_POINTS_BY_INPUT = 8  # the cap on points for each input, from `_FEWEST_POINTS` to `_MOST_POINTS`
_SPARE_POINTS = 10  # the cap always allows two points for each input, and this many more
_LEAST_POINTS_BY_TERM = 3  # far points are used too, up to this many for each linear coefficient
_WIDE_RATIO = 2  # a positive input may be logged if its bounds differ by more than this factor
_UNBOUNDED_LOG_SPAN = 3.0  # the unit of a logged input that has no upper bound
_COVARIANCE_WORK = 15  # the multiply-adds of one covariance entry, beside those for its inputs
_NESTED_PASSES = 3  # a forecast follows calls that are nested this deep
_FIRST_STARTS = 2  # local solves of the first subproblem. Later ones refine its solution
_STRICT_PRICE = 10  # times the price: a refined step should not trade feasibility for cost
_SETTLED = 0.03  # of the step's length: after a smaller move, no further expansion is made
_LEAST_MARGIN = 1e-6  # of a row's change over the region: the margin even where a model is sure
_MARGIN_SHARES = (1.0, 0.2)  # the full margins are tried first, and then smaller margins
_AFFORDABLE_LOSS = 0.5  # the share of the predicted gain that the margins may cost


class Forecast(NamedTuple):
    """A point with the cost and the constraint values that the surrogate models predict for it."""

    x: Floats
    u: Floats
    cost: float
    rows: Floats
    deviation: Floats  # a standard deviation for each row, and last for the cost


class Scales(NamedTuple):
    """How fast the cost and each constraint change near a centre, per scaled input distance.

    `lower` and `upper` are the constraints' bounds.
    """

    cost: float
    rows: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, frame: Frame, centre: Trial, trials: Sequence[Trial]) -> Scales:
        """Return the scales estimated from the trials that are nearest to the centre."""
        own, rows = np.append(centre.rows, centre.cost), frame.model.rows
        apart = distances(frame, np.array([trial.u for trial in trials]), centre.u)
        near = [i for i in np.argsort(apart) if apart[i] > 0][: 2 * len(centre.u) + 2]
        values = [_comparable_values(frame, centre, trials[i]) for i in near]
        changes = [abs(mark - own) / apart[i] for i, mark in zip(near, values, strict=True)]
        ordered = np.sort(np.array(changes or [np.zeros(len(own))]), axis=0)
        # Take the median of the nonzero rates, since a single point may lie beyond a jump.
        zeros = (ordered == 0).sum(axis=0)
        middle = np.minimum((zeros + len(ordered)) // 2, len(ordered) - 1)
        rates = ordered[middle, np.arange(len(own))]
        if near:
            sizes = np.median(np.abs([own, *values]), 0)[:-1]
            most = _STEEPEST * sizes / np.median(apart[near])
            rates[:-1] = np.where(most > 0, np.minimum(rates[:-1], most), rates[:-1])
        rates[:-1][~frame.modelled_rows] = 0.0  # an algebraic equality changes by rounding alone
        rates = np.where((rates > 0) & (rates < math.inf), rates, np.maximum(abs(own), 1.0))
        return cls(float(rates[-1]), rates[:-1], rows.lower, rows.upper)

    def violation(self, point: Trial | Forecast) -> float:
        """Return the sum of the rows' violations, each divided by its scale."""
        beyond = np.maximum(np.maximum(self.lower - point.rows, point.rows - self.upper), 0.0)
        return float((beyond / self.rows).sum())

    def merit(self, point: Trial | Forecast, price: float) -> float:
        """Return the scaled cost plus `price` times the scaled violation. Lower is better."""
        return point.cost / self.cost + price * self.violation(point)


def _comparable_values(frame: Frame, centre: Trial, trial: Trial) -> Floats:
    """Return a trial's row values followed by its cost, for comparison with the centre.

    For the rows, the variables that no call depends on take the centre's values. The trial's own
    values were chosen to keep those rows satisfied, and would hide how fast the rows change.
    """
    rows = trial.rows
    if not frame.hidden.all():
        x = np.where(frame.hidden, trial.x, centre.x)
        held = frame.values(x, trial.outputs)[frame.model.rows.node]
        rows = np.where(np.isfinite(held), held, rows)
    return np.append(rows, trial.cost)


def distances(frame: Frame, points: Matrix, u: Floats) -> Floats:
    """Return the Euclidean distance from `u` to each point, in the inputs' units."""
    return np.sqrt((((points - u) / frame.unit) ** 2).sum(axis=-1))


class SampleNeighbourhood:
    """The surrogate models of all outputs, fitted to the good points nearest to a centre."""

    def __init__(
        self,
        frame: Frame,
        centre: Trial,
        trials: Sequence[Trial],
        radius: float,
        forms: Sequence[Floats],
        random: np.random.Generator,
    ) -> None:
        """Fit the surfaces. The hyperparameters in `forms` are improved in place."""
        self._frame, self._centre, self._random = frame, centre, random
        good, inputs = [trial for trial in trials if not trial.bad], len(centre.u)
        self.scales = Scales.of(frame, centre, good)
        points = np.array([trial.u for trial in good])
        apart = distances(frame, points, centre.u)
        apart[next(i for i, trial in enumerate(good) if trial is centre)] = -1.0
        most = max(
            min(max(_POINTS_BY_INPUT * inputs, _FEWEST_POINTS), _MOST_POINTS),
            2 * inputs + _SPARE_POINTS,
        )
        count = min(
            max(
                int((apart < _FAR * radius).sum()),
                _LEAST_POINTS_BY_TERM * inputs + _LEAST_POINTS_BY_TERM,
            ),
            most,
        )
        chosen = np.argsort(apart, kind="stable")[:count]
        points, outputs = points[chosen], np.array([good[i].outputs for i in chosen])
        wide = (frame.low > 0) & (frame.high > _WIDE_RATIO * frame.low)
        spans = np.where(frame.high < math.inf, np.log(frame.high / frame.low), _UNBOUNDED_LOG_SPAN)
        systems = (
            Coordinates.of(points, centre.u, frame.unit, np.zeros(inputs, bool)),
            Coordinates.of(points, centre.u, np.where(wide, spans, frame.unit), wide),
        )
        both = tuple((system, system(points)) for system in systems)
        each = len(points) ** 2 * (2 * inputs + _COVARIANCE_WORK + len(points) / 6) * len(forms)
        changes = int(np.clip(_FITTING / each, _FEWEST_CHANGES, _MOST_CHANGES))
        self._surfaces: list[Surface | float] = []
        for own, y, form in zip(frame.inputs_of, outputs.T, forms, strict=True):
            y = np.where(np.isfinite(y), y, y[0])  # an output in an unused branch may be NaN
            draws = random.random((changes * (len(y) > len(own)), 4))
            varies = np.ptp(y) > 0 and len(own)
            self._surfaces.append(Surface(both, own, y, 0, form, draws) if varies else float(y[0]))
        self.noisy = any(isinstance(each, Surface) and each.noisy for each in self._surfaces)
        self._walls = self._walls_among(trials, radius)

    def _walls_among(self, trials: Sequence[Trial], radius: float) -> Walls | None:
        """Return planes in the inputs' space that keep steps away from the bad points, or None."""
        centre, unit = self._centre.u, radius * self._frame.unit
        offsets = np.nan_to_num((np.array([trial.u for trial in trials]) - centre) / unit)
        bad = np.array([trial.bad for trial in trials])
        if not (walls := walls_between(offsets[~bad], offsets[bad])):
            return None
        normals = walls[0] / unit
        return normals, normals @ centre + walls[1]

    def forecast(self, x: Floats) -> Forecast:
        """Return the predicted cost and rows at `x`, with their standard deviations."""
        frame, model = self._frame, self._frame.model
        outputs, u = self._centre.outputs, frame.inputs_at(x)
        # One call may take another call's output.
        for _ in range(1 if frame.steered.all() else _NESTED_PASSES):
            u = u if frame.steered.all() else frame.values(x, outputs)[frame.inputs]
            predicted = [
                s.predict(u) if isinstance(s, Surface) else (s, 0.0) for s in self._surfaces
            ]
            outputs, deviations = np.array(predicted).T
        roots = np.append(model.rows.node, model.objective)
        values = frame.values(x, outputs)[roots]
        signs = self._random.choice([-1.0, 1.0], len(outputs))
        deviation = np.nan_to_num(
            abs(frame.values(x, outputs + signs * deviations)[roots] - values)
        )
        return Forecast(x, u, float(values[-1]), values[:-1], deviation)

    def best(self, box: InputBounds, radius: float, fixed: np.ndarray, price: float) -> Forecast:
        """Return the forecast of the most promising point in the box.

        The point keeps a margin inside each modelled inequality, unless that loses too much of the
        predicted gain.
        """
        scales, frame = self.scales, self._frame
        bold = self._solve(
            self._centre, box, radius, fixed, np.zeros(len(scales.rows)), _FIRST_STARTS
        )
        fixed = fixed | frame.model.integer
        for _ in range(_EXPANSIONS - 1):
            again = self._solve(bold, box, radius, fixed, np.zeros(len(scales.rows)), 1)
            moved = distances(frame, again.u, bold.u) / (
                distances(frame, bold.u, self._centre.u) or 1
            )
            if scales.merit(again, _STRICT_PRICE * price) < scales.merit(
                bold, _STRICT_PRICE * price
            ):
                bold = again
            if bold is not again or moved < _SETTLED:
                break
        slack = np.minimum(scales.upper - bold.rows, bold.rows - scales.lower)
        margins = np.where(scales.lower < scales.upper, _CAUTION * bold.deviation[:-1], 0.0)
        margins += np.where(scales.lower < scales.upper, _LEAST_MARGIN * radius * scales.rows, 0.0)
        if not (slack < margins)[frame.modelled_rows & (margins > 0)].any():
            return bold
        gain = abs(scales.merit(self._centre, price) - scales.merit(bold, price))
        for share in _MARGIN_SHARES:
            careful = self._solve(bold, box, radius, fixed, share * margins, 1)
            if scales.merit(careful, price) - scales.merit(bold, price) <= _AFFORDABLE_LOSS * gain:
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
        """Optimise the surrogate models' quadratic expansions around `at`, within `box`.

        Return the solution, with the cost and the constraint values that the models predict there.
        """
        expansions = [s.expand(at.u) if isinstance(s, Surface) else s for s in self._surfaces]
        goal = Goal(self.scales.cost * radius, self.scales.rows * radius, margins, self._walls)
        subproblem = SurrogateProblem(self._frame, at.x, box, fixed)
        return self.forecast(subproblem.best(expansions, goal, self._random, starts))
