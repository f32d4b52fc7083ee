"""One cooling of the walk, between temperatures that each lane learns for itself.

The temperature falls geometrically (Chen 2001, eq. 4.8). The thesis samples its first value;
here both ends follow the share of uphill moves that earlier coolings accepted.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from problems.expressions.graph import Places
from problems.jit.kernels import Floats
from problems.presolve.model import SearchModel
from problems.presolve.reduce import condense
from workers.search.annealing.prohibitive import ordinary_rises
from workers.search.annealing.stage import place, survey, walk
from workers.search.annealing.walker import (
    JUMP_AND_REPAIR,
    MEND,
    NUDGE_AND_REPAIR,
    PAIR,
    SWAP,
    Walker,
)
from workers.search.control import Control
from workers.search.permutations.orders import Orders
from workers.search.tape.build import tape_of, tape_of_nodes

_STAGES, _QUENCH = 36, 4  # the last few are far colder, and no multiplier falls in them
_LONGEST_STAGE = 100_000  # probes, after which a new best point is shown
_BOILING, _FROZEN = 0.3, 0.002  # shares of large uphill moves that are accepted
_QUENCH_FROM, _QUENCH_TO = 0.3, 1e-3  # of the coldest temperature: a descent into the basin
_FIRST_STEP = 0.3  # of a variable's range
_REHEAT_STEP = 0.1  # of that, for a walk that should stay near its start
_SWEEPS_TO_DRIFT = 300  # probes for each variable, from which a full evaluation a stage is cheap
_MOST_SURVEYED = 3000  # moves, which is ample for a median
_FIRST_COLD = 1e-4  # of the hottest temperature, until a cooling has shown where the walk freezes
_FIRST_PENALTY = 3  # hottest temperatures for a large move's violation, so that few are accepted
_LEAST_SCALE = 1e-9  # of a row, which multipliers are divided by
_LEAST_HEAT, _MOST_HEAT = 1e-30, 1e20  # keep quotients by the temperature finite
_SMOOTHED_STAGES = 5  # one stage has too few uphill moves to give a rate
_FEWEST_UPHILL = 500  # in the smoothed counts; with fewer, the rates are noise
_HEATING = 3  # how much hotter to aim, where no stage boiled
_WIDEST_RANGE, _NARROWEST_RANGE = 1e-6, 0.1  # cold over hot: the stages must span it, and cool


@dataclass
class Temperatures:
    """What a lane has learnt about a problem's temperatures."""

    hot: float = 0.0
    cold: float = 0.0
    scales: Floats | None = None
    multipliers: Floats | None = None  # as the last cooling left them


class Annealer:
    """Takes and gives points of `model`, and walks on a copy with fewer variables."""

    def __init__(
        self,
        model: SearchModel,
        tolerance: float,
        probe_effort: int,
        without: frozenset[str],
        permutations: Sequence[Places] = (),
    ) -> None:
        own: Places = np.arange(model.size)
        small = condense(model) if "presolve" not in without else None
        if small is None or small.size == 0:
            small, self._sources, outputs = model, own, own
        else:
            self._sources, outputs = small.sources, small.outputs
        self.size = small.size
        self._expand = tape_of_nodes(small.graph, small.size, outputs)
        kept = [np.searchsorted(self._sources, group) for group in permutations if len(group) > 1]
        orders = Orders(kept, small.lower)
        self.walker = w = Walker(
            tape_of(small), small.lower, small.upper, small.integer, tolerance, probe_effort, orders
        )
        w.allowed[:] = 1
        if not small.rows or "moves" in without:
            w.allowed[[NUDGE_AND_REPAIR, JUMP_AND_REPAIR, MEND]] = 0
        if small.size < 2 or "moves" in without:
            w.allowed[[SWAP, PAIR]] = 0

    def cool(
        self,
        start: Floats,
        probes: int,
        heat: float,
        learnt: Temperatures,
        seed: int,
        control: Control,
        show: Callable[[Floats], bool],
    ) -> list[Floats]:
        """Returns the best feasible point, if there was one, and the last point.

        `heat` is 1 to begin at the hottest temperature, and 0 at the coldest. `show` gets best
        points during a long walk, and may end it by returning True.
        """
        w, n = self.walker, self.size
        w.tape.control = self._expand.control = control
        w.random.state, w.best_cost, w.due = seed, math.inf, 0
        w.turn, w.passes = seed % n, 0
        w.gain[:] = w.spent[:] = 0
        x = np.clip(start[self._sources], w.lower, w.upper)
        w.steps[:] = np.minimum(_FIRST_STEP * (w.upper - w.lower), 1 + abs(x)) * (
            1 if heat == 1 else _REHEAT_STEP
        )
        place(w, x)
        self._prepare(learnt, heat)
        first = learnt.cold * (learnt.hot / learnt.cold) ** heat
        quench = learnt.cold * np.geomspace(_QUENCH_FROM, _QUENCH_TO, _QUENCH)
        ladder = np.concatenate([np.geomspace(first, learnt.cold, _STAGES), quench])
        began, shown, shown_at = control.probes, math.inf, control.probes
        rates = []
        for stage, temperature in enumerate(ladder.tolist()):
            w.temperature, w.relaxing, w.uphill, w.climbed = temperature, stage < _STAGES, 0, 0
            end = began + probes * (stage + 1) // len(ladder)
            while control.probes < end:
                walk(w, min(end, control.probes + _LONGEST_STAGE))
                stop = control.due()
                if w.best_cost < shown and (w.eager or control.probes > shown_at + _LONGEST_STAGE):
                    shown, shown_at = w.best_cost, control.probes
                    stop |= show(self._expand.row_values(w.best))
                if stop:
                    return self._points()
            if probes > _SWEEPS_TO_DRIFT * n:
                place(w, w.tape.values[:n].copy())
            rates.append((w.uphill, w.climbed))
        learnt.multipliers = w.multiplier.copy()
        if heat == 1:
            _learn(learnt, ladder, np.array(rates))
        return self._points()

    def _prepare(self, learnt: Temperatures, heat: float) -> None:
        w = self.walker
        if learnt.scales is None:
            w.scale[:] = 0
            rises = np.zeros(min(3 * self.size + (5 if w.eager else 30), _MOST_SURVEYED))
            survey(w, rises)
            rises = ordinary_rises(rises[np.isfinite(rises) & (rises > 0)])
            cost = abs(np.nan_to_num(w.tape.values[w.tape.objective]))
            usual = np.median(rises) if len(rises) else max(cost / self.size, 1.0)
            learnt.hot = min(max(float(usual), _LEAST_HEAT), _MOST_HEAT)
            learnt.cold = _FIRST_COLD * learnt.hot
            learnt.scales = np.where(w.scale > 0, np.maximum(w.scale, _LEAST_SCALE), 1.0)
        w.scale[:] = learnt.scales
        fresh = heat == 1 or learnt.multipliers is None
        w.multiplier[:] = _FIRST_PENALTY * learnt.hot / w.scale if fresh else learnt.multipliers

    def _points(self) -> list[Floats]:
        w = self.walker
        points = [w.best] if w.best_cost < math.inf else []
        if not points or w.violated_count:
            points.append(w.tape.values[: self.size])
        return [self._expand.row_values(point) for point in points]


def _learn(learnt: Temperatures, ladder: Floats, counts: Floats) -> None:
    """Move the range towards the temperatures between boiling and frozen."""
    window = np.ones(_SMOOTHED_STAGES)
    tried = np.convolve(counts[:, 0], window, "same")
    if tried.sum() < _FEWEST_UPHILL:
        return
    rate = np.convolve(counts[:, 1], window, "same") / np.maximum(tried, 1)
    boiling, moving = np.flatnonzero(rate > _BOILING), np.flatnonzero(rate > _FROZEN)
    hot = ladder[boiling[-1]] if len(boiling) else _HEATING * learnt.hot
    cold = ladder[moving[-1]] if len(moving) else learnt.hot
    learnt.hot = min(max(math.sqrt(learnt.hot * hot), _LEAST_HEAT), _MOST_HEAT)
    cold = math.sqrt(learnt.cold * cold)
    learnt.cold = min(max(cold, _WIDEST_RANGE * learnt.hot), _NARROWEST_RANGE * learnt.hot)
