"""One cooling of the walk, between temperatures that each lane learns for itself.

The temperature falls geometrically (Chen 2001, eq. 4.8). The thesis samples its first value;
here both ends follow the share of uphill moves that earlier coolings accepted.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from problems.expressions.graph import IndexArray
from problems.jit.kernels import Floats
from problems.presolve.model import SearchModel
from problems.presolve.reduce import condense
from workers.search.annealing.prohibitive import ordinary_rises
from workers.search.annealing.stage import place, survey, walk
from workers.search.annealing.walker import (
    JUMP_AND_REPAIR,
    NUDGE_AND_REPAIR,
    PAIR,
    REPAIR,
    SWAP,
    Walker,
)
from workers.search.control import Control
from workers.search.permutations.orders import Orders
from workers.search.tape.build import tape_of, tape_of_nodes

_STAGES = 36  # temperatures in a cooling, from the first down to the cold end of the range
_QUENCH = 4  # further stages, far colder, in which no multiplier falls
_LONGEST_STAGE = 100_000  # probes between reports of a new best point during a long stage
_HOT_ACCEPTANCE = 0.3  # the hot end of the range accepts this share of large uphill moves
_COLD_ACCEPTANCE = 0.002  # the cold end accepts this share
# The quench descends into the basin. Its first and last temperatures, relative to the cold end:
_QUENCH_FROM = 0.3
_QUENCH_TO = 1e-3
_FIRST_STEP = 0.3  # a variable's first step, as a share of its range
_REHEAT_STEP = 0.1  # shortens the first step, for a walk that should stay near its start
# With more probes per variable than this, a cooling can afford a full evaluation after each stage,
# which clears rounding errors.
_SWEEPS_FOR_REFRESH = 300
# The first temperature is the median cost change of a sample of moves.
_SURVEYED_PER_VARIABLE = 3  # so that most variables are in the sample
_EXTRA_SURVEYED = 30  # so that a small model has enough moves for a median
_EXTRA_SURVEYED_WITH_CALLS = 5  # fewer, since plug-in calls may be slow
_MOST_SURVEYED = 3000  # ample for a median
_FIRST_COLD = 1e-4  # cold over hot, until a cooling has shown where the walk freezes
# A large move's violation first costs this many times the hot temperature, so that few such moves
# are accepted.
_FIRST_PENALTY = 3
_LEAST_SCALE = 1e-9  # a floor for a row's scale, since its multiplier is divided by the scale
# Limits on the hot temperature, which keep quotients by the temperature finite.
_LEAST_HEAT = 1e-30
_MOST_HEAT = 1e20
_SMOOTHED_STAGES = 5  # stages that are pooled, since one has too few uphill moves for a rate
_FEWEST_UPHILL = 500  # with fewer uphill moves in the pooled counts, the rates are noise
_HEATING = 3  # aim this many times hotter if no stage accepted enough uphill moves
_WIDEST_RANGE = 1e-6  # the least ratio of cold to hot, so that the stages can span the range
_NARROWEST_RANGE = 0.1  # the greatest ratio, so that the walk still cools


@dataclass
class Temperatures:
    """What a lane has learnt about a problem's temperatures."""

    hot: float = 0.0
    cold: float = 0.0
    scales: Floats | None = None  # see `Walker.scale`
    multipliers: Floats | None = None  # as the last cooling left them


class Annealer:
    """Constrained simulated annealing on a presolved model.

    The points that it takes and returns are points of `model`. The walk itself runs on a condensed
    copy of the model, which may have fewer variables.
    """

    def __init__(
        self,
        model: SearchModel,
        tolerance: float,
        probe_effort: int,
        without: frozenset[str],
        permutations: Sequence[IndexArray] = (),
    ) -> None:
        own: IndexArray = np.arange(model.size)
        condensed = condense(model) if "presolve" not in without else None
        if condensed is None or condensed.size == 0:
            condensed, self._sources, outputs = model, own, own
        else:
            self._sources, outputs = condensed.sources, condensed.outputs
        self.size = condensed.size
        self._expand = tape_of_nodes(condensed.graph, condensed.size, outputs)
        kept = [np.searchsorted(self._sources, group) for group in permutations if len(group) > 1]
        orders = Orders(kept, condensed.lower)
        self.walker = walker = Walker(
            tape_of(condensed),
            condensed.lower,
            condensed.upper,
            condensed.integer,
            tolerance,
            probe_effort,
            orders,
        )
        walker.allowed[:] = 1
        if not condensed.rows or "moves" in without:
            walker.allowed[[NUDGE_AND_REPAIR, JUMP_AND_REPAIR, REPAIR]] = 0
        if condensed.size < 2 or "moves" in without:
            walker.allowed[[SWAP, PAIR]] = 0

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
        """Make one cooling of about `probes` probes from `start`, and update `learnt`.

        Return a list of the best feasible point, if there was one, and then the last point, if that
        is infeasible or the only one.

        `heat` is 1 to begin at the hottest temperature, and 0 to begin at the coldest. `show`
        receives best points during a long walk, and may end the walk by returning True.
        """
        walker, n = self.walker, self.size
        walker.tape.control = self._expand.control = control
        walker.random.state, walker.best_cost, walker.until_update = seed, math.inf, 0
        walker.turn, walker.passes = seed % n, 0
        walker.gain[:] = walker.spent[:] = 0
        x = np.clip(start[self._sources], walker.lower, walker.upper)
        walker.steps[:] = np.minimum(_FIRST_STEP * (walker.upper - walker.lower), 1 + abs(x)) * (
            1 if heat == 1 else _REHEAT_STEP
        )
        place(walker, x)
        self._prepare(learnt, heat)
        first = learnt.cold * (learnt.hot / learnt.cold) ** heat
        quench = learnt.cold * np.geomspace(_QUENCH_FROM, _QUENCH_TO, _QUENCH)
        temperatures = np.concatenate([np.geomspace(first, learnt.cold, _STAGES), quench])
        began, shown, shown_at = control.probes, math.inf, control.probes
        rates = []
        for stage, temperature in enumerate(temperatures.tolist()):
            walker.temperature, walker.relaxing, walker.uphill, walker.uphill_accepted = (
                temperature,
                stage < _STAGES,
                0,
                0,
            )
            end = began + probes * (stage + 1) // len(temperatures)
            while control.probes < end:
                walk(walker, min(end, control.probes + _LONGEST_STAGE))
                stop = control.must_stop()
                if walker.best_cost < shown and (
                    walker.eager or control.probes > shown_at + _LONGEST_STAGE
                ):
                    shown, shown_at = walker.best_cost, control.probes
                    stop |= show(self._expand.row_values(walker.best))
                if stop:
                    return self._points()
            if probes > _SWEEPS_FOR_REFRESH * n:
                place(walker, walker.tape.values[:n].copy())
            rates.append((walker.uphill, walker.uphill_accepted))
        learnt.multipliers = walker.multiplier.copy()
        if heat == 1:
            _learn(learnt, temperatures, np.array(rates))
        return self._points()

    def _prepare(self, learnt: Temperatures, heat: float) -> None:
        """Set each constraint's violation scale and penalty multiplier before an annealing run.

        If `learnt` has no scales yet, random moves are sampled to estimate them and the range of
        temperatures.
        """
        walker = self.walker
        if learnt.scales is None:
            walker.scale[:] = 0
            extra = _EXTRA_SURVEYED_WITH_CALLS if walker.eager else _EXTRA_SURVEYED
            rises = np.zeros(min(_SURVEYED_PER_VARIABLE * self.size + extra, _MOST_SURVEYED))
            survey(walker, rises)
            rises = ordinary_rises(rises[np.isfinite(rises) & (rises > 0)])
            cost = abs(np.nan_to_num(walker.tape.values[walker.tape.objective]))
            usual = np.median(rises) if len(rises) else max(cost / self.size, 1.0)
            learnt.hot = min(max(float(usual), _LEAST_HEAT), _MOST_HEAT)
            learnt.cold = _FIRST_COLD * learnt.hot
            learnt.scales = np.where(walker.scale > 0, np.maximum(walker.scale, _LEAST_SCALE), 1.0)
        walker.scale[:] = learnt.scales
        fresh = heat == 1 or learnt.multipliers is None
        walker.multiplier[:] = (
            _FIRST_PENALTY * learnt.hot / walker.scale if fresh else learnt.multipliers
        )

    def _points(self) -> list[Floats]:
        walker = self.walker
        points = [walker.best] if walker.best_cost < math.inf else []
        if not points or walker.violated_count:
            points.append(walker.tape.values[: self.size])
        return [self._expand.row_values(point) for point in points]


def _learn(learnt: Temperatures, temperatures: Floats, counts: Floats) -> None:
    """Move the learnt range towards the temperatures that gave the wanted acceptance rates.

    `counts` has a row for each of the `temperatures`: the uphill moves tried, and those accepted.
    """
    uphill, accepted = counts[:, 0], counts[:, 1]
    window = np.ones(_SMOOTHED_STAGES)
    tried = np.convolve(uphill, window, "same")
    if tried.sum() < _FEWEST_UPHILL:
        return
    rate = np.convolve(accepted, window, "same") / np.maximum(tried, 1)
    too_hot, moving = (
        np.flatnonzero(rate > _HOT_ACCEPTANCE),
        np.flatnonzero(rate > _COLD_ACCEPTANCE),
    )
    hot = temperatures[too_hot[-1]] if len(too_hot) else _HEATING * learnt.hot
    cold = temperatures[moving[-1]] if len(moving) else learnt.hot
    learnt.hot = min(max(math.sqrt(learnt.hot * hot), _LEAST_HEAT), _MOST_HEAT)
    cold = math.sqrt(learnt.cold * cold)
    learnt.cold = min(max(cold, _WIDEST_RANGE * learnt.hot), _NARROWEST_RANGE * learnt.hot)
