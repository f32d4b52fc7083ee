"""The points that a trust region offers, in the order of their worth."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from problems.jit.kernels import Floats
from workers.search.surrogate.neighbourhood import Forecast, SampleNeighbourhood, distances
from workers.search.surrogate.placing import Placer
from workers.search.surrogate.region import LEAST_PRICE, Step, TrustRegion, weakest_direction
from workers.search.surrogate.trials import Trial

Offers = Iterator[tuple[Floats, Step | None]]  # with no step, a point is none of the region's

_SMALLEST_RADIUS, _ROUGH_RADIUS = 1e-7, 2e-3  # for the best region, and for any other
_POISED = 0.1  # see `weakest_direction`
_MENDING = 0.9  # a step that leaves less of the violation is worth a call, whatever it costs
_CROWDED = 0.3  # of a step's length: a point so near to a pending one would tell little more
_LONGER, _SHORTER = 2.5, 0.4  # times a pending step: the side bets of free evaluators
_HELD_BACK = 0.8  # of the radius: a step so long would have gone further


class Steps:
    def __init__(
        self, placer: Placer, region: TrustRegion, centre: Trial, near: SampleNeighbourhood
    ) -> None:
        self._placer, self._region, self._centre, self._near = placer, region, centre, near
        self._frame = placer.frame
        self._moving = self._frame.steered & ~self._frame.discrete

    def offers(self, leads: bool, least: float, feasible: bool) -> Offers:
        """All that it has to give for now. A gain of `least` is not worth a call."""
        frame, region, centre, near = self._frame, self._region, self._centre, self._near
        missed = 0.0 if feasible else near.scales.violation(centre)
        while region.radius > (_SMALLEST_RADIUS if leads else _ROUGH_RADIUS):
            frozen = region.missed_leaps > 2 + frame.discrete.sum()
            frozen |= bool(region.missed_leaps and region.age % 2 and self._moving.any())
            fixed = frame.model.integer & frame.hidden & frozen
            hope = near.best(region.box(frame, centre), region.radius, fixed, region.price)
            step = self._expect(hope)
            if step.gain > least or near.scales.violation(hope) < _MENDING * missed:
                if self._crowded(hope):
                    yield from self._side_bets(step, fixed)
                    yield from self._beside(hope)
                else:
                    region.idle = 0
                    yield hope.x, step._replace(origin=region.centre, radius=region.radius)
            if not frozen and frame.discrete.any():
                yield from self._leaps()
            if not self._moving.any():
                return
            yield from self._around(least, bool(missed))
            if region.waiting:
                return
            region.idle, region.radius = region.idle + 1, 0.25 * region.radius
            if region.idle > (2 if leads else 1):
                return

    def _expect(self, hope: Forecast) -> Step:
        """It sets the price of a violation so that a step towards feasibility is a gain."""
        frame, region, centre, scales = self._frame, self._region, self._centre, self._near.scales
        mended = scales.violation(centre) - scales.violation(hope)
        real = mended > 1e-3 * scales.violation(centre)
        needed = 2 * (hope.cost - centre.cost) / scales.cost / mended if real else 0.0
        region.price = min(max(needed, 0.7 * region.price, LEAST_PRICE), 1e4)
        gain = (scales.merit(centre, region.price) - scales.merit(hope, region.price)) * scales.cost
        change = abs(hope.u - centre.u) / frame.unit
        return Step(gain, change[self._moving].max(initial=0.0), bool(change[frame.discrete].any()))

    def _crowded(self, hope: Forecast) -> bool:
        length = distances(self._frame, hope.u, self._centre.u)
        return bool(
            (distances(self._frame, self._placer.pending(), hope.u) < _CROWDED * length).any()
        )

    def _side_bets(self, step: Step, fixed: np.ndarray) -> Offers:
        """The steps that would follow if the pending one did very well, or failed."""
        region = self._region
        longer = _LONGER * region.radius * (step.length >= _HELD_BACK * region.radius)
        for radius in filter(None, (longer, _SHORTER * step.length)):
            box = region.box(self._frame, self._centre, radius / region.radius)
            if not self._crowded(hope := self._near.best(box, radius, fixed, region.price)):
                yield hope.x, self._expect(hope)

    def _beside(self, hope: Forecast) -> Offers:
        """Where the next centre is likely to be, learn the slopes."""
        if self._moving.any():
            radius = _CROWDED * float(distances(self._frame, hope.u, self._centre.u))
            offsets = (self._placer.known() - hope.u) / self._frame.unit / radius
            yield from self._along(weakest_direction(offsets[:, self._moving])[0], radius, hope)

    def _around(self, least: float, missed: bool) -> Offers:
        """Learn the slope that is least known at the centre, if the doubt about it matters."""
        radius, moving, scales = self._region.radius, self._moving, self._near.scales
        offsets = (self._placer.known() - self._centre.u) / self._frame.unit / radius
        lengths = np.linalg.norm(offsets[:, ~moving], axis=1, keepdims=True)
        direction, told = weakest_direction(offsets[:, moving] / np.maximum(lengths / 2, 1) ** 2)
        for x, step in self._along(direction, radius, self._centre) if told < _POISED else ():
            doubt = self._near.forecast(x).doubt
            if missed or 2 * (doubt[-1] + scales.cost * (doubt[:-1] / scales.rows).sum()) > least:
                yield x, step

    def _along(self, direction: Floats, radius: float, at: Trial | Forecast) -> Offers:
        """To the side that the bounds leave more room on."""
        frame, placer, offset = self._frame, self._placer, np.zeros(len(at.u))
        offset[self._moving] = radius * direction * frame.unit[self._moving]
        signs, forward = placer.random.permutation([-1, 1]), offset / frame.unit**2
        sides = [np.clip(at.u + sign * offset, frame.low, frame.high) for sign in signs]
        target = max(sides, key=lambda side: round(abs((side - at.u) @ forward) / radius**2, 6))
        found = placer.nearest(target, at.x)
        apart = distances(frame, placer.known(), frame.inputs_at(found)).min()
        if apart > 0.1 * radius or not frame.steered.all():
            yield found, Step(0, 0, False)

    def _leaps(self) -> Offers:
        """Neighbours in one integer that the surfaces cannot rule out."""
        frame, centre, price, scales = (
            self._frame,
            self._centre,
            self._region.price,
            self._near.scales,
        )
        integers = np.flatnonzero(frame.model.integer & frame.hidden)
        stride = 1.01 if frame.permutations else 1.0  # past the member that holds the next place
        hopes: list[tuple[float, int, Forecast]] = []
        for variable in self._placer.random.permutation(integers)[:12]:
            for sign in (-1, 1):
                x = centre.x + sign * stride * (np.arange(len(centre.x)) == variable)
                if (x := frame.sampler.fit(x))[variable] != centre.x[variable]:
                    hope = self._near.forecast(x)
                    rows = (hope.doubt[:-1] / scales.rows).max(initial=0)
                    doubt = hope.doubt[-1] / scales.cost + price * rows
                    hopes.append((scales.merit(hope, price) - 2 * doubt, len(hopes), hope))
        for merit, _, hope in sorted(hopes):
            if merit < scales.merit(centre, price):
                yield self._placer.nearest(hope.u, hope.x), Step(0, 0, True)
