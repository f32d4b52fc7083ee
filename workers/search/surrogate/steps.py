"""The candidate points that a trust region proposes, the most useful first."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from problems.jit.kernels import Floats
from workers.search.surrogate.neighbourhood import Forecast, SampleNeighbourhood, distances
from workers.search.surrogate.placing import Placer
from workers.search.surrogate.region import LEAST_PRICE, Step, TrustRegion, weakest_direction
from workers.search.surrogate.trials import Trial

# Points with their steps. A point whose step is None does not belong to the trust region.
Candidates = Iterator[tuple[Floats, Step | None]]

_SMALLEST_RADIUS = 1e-7  # the best region ends at this radius
_ROUGH_RADIUS = 2e-3  # any other region ends sooner, since its exact optimum is not needed
_POISED = 0.1  # a direction with less coverage (see `weakest_direction`) needs another point
# A step that leaves less than this share of the violation is worth a call, whatever its cost.
_REPAIR_SHARE = 0.9
_CROWDED = 0.3  # of a step's length: a point this near to a pending point would add little
_LONGER = 2.5  # times the radius: a speculative step, in case the pending step succeeds
_SHORTER = 0.4  # times the pending step's length: a speculative step, in case that step fails
_HELD_BACK = 0.8  # of the radius: a step this long was probably limited by the region
_SPARE_DISCRETE_MISSES = 2  # integers are fixed after more misses than this plus one per input
_IDLE_SHRINK = 0.25  # the factor on the radius when the models offer nothing worth a call
_MOST_IDLE_BEST = 2  # the best region ends after more such shrinks in a row than this
_MOST_IDLE = 1  # any other region ends sooner
_LEAST_REPAIR = 1e-3  # of the violation: a smaller fall does not raise the price
_PRICE_MARGIN = 2  # times the price at which a step towards feasibility would just break even
_PRICE_DECAY = 0.7  # the price falls by at most this factor in a step, which keeps it steady
_LARGEST_PRICE = 1e4  # keeps the cost from vanishing in the merit
_DEVIATIONS = 2  # standard deviations by which a forecast may plausibly be wrong
_TIE_DIGITS = 6  # two sides whose room agrees to these digits tie, and chance decides
_LEAST_SEPARATION = 0.1  # of the radius: a point nearer to a known point shows no new slope
_PERMUTATION_STRIDE = 1.01  # just over 1, to pass the member that holds the next position
_MOST_NEIGHBOUR_VARIABLES = 12  # limits the forecasts that one search for neighbours makes


class Steps:
    """The generator of candidate points for one trust region and its surrogate models."""

    def __init__(
        self, placer: Placer, region: TrustRegion, centre: Trial, near: SampleNeighbourhood
    ) -> None:
        self._placer, self._region, self._centre, self._near = placer, region, centre, near
        self._frame = placer.frame
        self._moving = self._frame.steered & ~self._frame.discrete

    def candidates(self, is_best: bool, least_gain: float, feasible: bool) -> Candidates:
        """Yield every point that the region can propose now, and shrink it when none is left.

        `is_best` says whether this region holds the best point, and `feasible` whether its centre
        is feasible. A predicted gain of `least_gain` or less is not worth a call.
        """
        frame, region, centre, near = self._frame, self._region, self._centre, self._near
        violation = 0.0 if feasible else near.scales.violation(centre)
        while region.radius > (_SMALLEST_RADIUS if is_best else _ROUGH_RADIUS):
            frozen = region.missed_leaps > _SPARE_DISCRETE_MISSES + frame.discrete.sum()
            frozen |= bool(region.missed_leaps and region.age % 2 and self._moving.any())
            fixed = frame.model.integer & frame.hidden & frozen
            forecast = near.best(region.box(frame, centre), region.radius, fixed, region.price)
            step = self._expect(forecast)
            if (
                step.gain > least_gain
                or near.scales.violation(forecast) < _REPAIR_SHARE * violation
            ):
                if self._crowded(forecast):
                    yield from self._speculative_steps(step, fixed)
                    yield from self._beside(forecast)
                else:
                    region.idle = 0
                    yield forecast.x, step._replace(origin=region.centre, radius=region.radius)
            if not frozen and frame.discrete.any():
                yield from self._discrete_neighbours()
            if not self._moving.any():
                return
            yield from self._around(least_gain, bool(violation))
            if region.waiting:
                return
            region.idle, region.radius = region.idle + 1, _IDLE_SHRINK * region.radius
            if region.idle > (_MOST_IDLE_BEST if is_best else _MOST_IDLE):
                return

    def _expect(self, forecast: Forecast) -> Step:
        """Return the step to a forecast point, with its predicted gain.

        This also sets the region's price of a violation, so that a step towards feasibility counts
        as a gain.
        """
        frame, region, centre, scales = self._frame, self._region, self._centre, self._near.scales
        repaired = scales.violation(centre) - scales.violation(forecast)
        is_repair = repaired > _LEAST_REPAIR * scales.violation(centre)
        needed = (
            _PRICE_MARGIN * (forecast.cost - centre.cost) / scales.cost / repaired
            if is_repair
            else 0.0
        )
        region.price = min(max(needed, _PRICE_DECAY * region.price, LEAST_PRICE), _LARGEST_PRICE)
        gain = (
            scales.merit(centre, region.price) - scales.merit(forecast, region.price)
        ) * scales.cost
        change = abs(forecast.u - centre.u) / frame.unit
        return Step(gain, change[self._moving].max(initial=0.0), bool(change[frame.discrete].any()))

    def _crowded(self, forecast: Forecast) -> bool:
        """Return whether a pending point is so near to the forecast point that it adds little."""
        length = distances(self._frame, forecast.u, self._centre.u)
        return bool(
            (distances(self._frame, self._placer.pending(), forecast.u) < _CROWDED * length).any()
        )

    def _speculative_steps(self, step: Step, fixed: np.ndarray) -> Candidates:
        """Yield the steps that would follow if the pending step did very well, or if it failed."""
        region = self._region
        longer = _LONGER * region.radius * (step.length >= _HELD_BACK * region.radius)
        for radius in filter(None, (longer, _SHORTER * step.length)):
            box = region.box(self._frame, self._centre, radius / region.radius)
            if not self._crowded(forecast := self._near.best(box, radius, fixed, region.price)):
                yield forecast.x, self._expect(forecast)

    def _beside(self, forecast: Forecast) -> Candidates:
        """Yield a point that shows the slopes near the forecast point, the likely next centre."""
        if self._moving.any():
            radius = _CROWDED * float(distances(self._frame, forecast.u, self._centre.u))
            offsets = (self._placer.known() - forecast.u) / self._frame.unit / radius
            yield from self._along(weakest_direction(offsets[:, self._moving])[0], radius, forecast)

    def _around(self, least_gain: float, is_violated: bool) -> Candidates:
        """Yield a point along the direction whose slope is least known at the centre.

        The point is proposed only if the centre is infeasible, or if the models' uncertainty there
        could hide a gain above `least_gain`.
        """
        radius, moving, scales = self._region.radius, self._moving, self._near.scales
        offsets = (self._placer.known() - self._centre.u) / self._frame.unit / radius
        lengths = np.linalg.norm(offsets[:, ~moving], axis=1, keepdims=True)
        direction, coverage = weakest_direction(
            offsets[:, moving] / np.maximum(lengths / 2, 1) ** 2
        )
        for x, step in self._along(direction, radius, self._centre) if coverage < _POISED else ():
            deviation = self._near.forecast(x).deviation
            if (
                is_violated
                or _DEVIATIONS
                * (deviation[-1] + scales.cost * (deviation[:-1] / scales.rows).sum())
                > least_gain
            ):
                yield x, step

    def _along(self, direction: Floats, radius: float, at: Trial | Forecast) -> Candidates:
        """Yield the point one radius from `at` along the direction, if it is a new point.

        Of the two sides, the one on which the bounds leave more room is taken.
        """
        frame, placer, offset = self._frame, self._placer, np.zeros(len(at.u))
        offset[self._moving] = radius * direction * frame.unit[self._moving]
        signs, forward = placer.random.permutation([-1, 1]), offset / frame.unit**2
        sides = [np.clip(at.u + sign * offset, frame.low, frame.high) for sign in signs]
        target = max(
            sides, key=lambda side: round(abs((side - at.u) @ forward) / radius**2, _TIE_DIGITS)
        )
        found = placer.nearest(target, at.x)
        apart = distances(frame, placer.known(), frame.inputs_at(found)).min()
        if apart > _LEAST_SEPARATION * radius or not frame.steered.all():
            yield found, Step(0, 0, False)

    def _discrete_neighbours(self) -> Candidates:
        """Yield the neighbours in one integer that the models' uncertainty cannot rule out."""
        frame, centre, price, scales = (
            self._frame,
            self._centre,
            self._region.price,
            self._near.scales,
        )
        integers = np.flatnonzero(frame.model.integer & frame.hidden)
        stride = _PERMUTATION_STRIDE if frame.permutations else 1.0
        neighbours: list[tuple[float, int, Forecast]] = []
        for variable in self._placer.random.permutation(integers)[:_MOST_NEIGHBOUR_VARIABLES]:
            for sign in (-1, 1):
                x = centre.x + sign * stride * (np.arange(len(centre.x)) == variable)
                if (x := frame.sampler.fit(x))[variable] != centre.x[variable]:
                    forecast = self._near.forecast(x)
                    rows = (forecast.deviation[:-1] / scales.rows).max(initial=0)
                    deviation = forecast.deviation[-1] / scales.cost + price * rows
                    neighbours.append(
                        (
                            scales.merit(forecast, price) - _DEVIATIONS * deviation,
                            len(neighbours),
                            forecast,
                        )
                    )
        for merit, _, forecast in sorted(neighbours):
            if merit < scales.merit(centre, price):
                yield self._placer.nearest(forecast.u, forecast.x), Step(0, 0, True)
