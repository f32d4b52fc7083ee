"""The evaluated points, each checked on the problem as submitted by means of the stored calls."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from problems import plugins
from problems.evaluation.check import Verdict, judged, node_values
from problems.expressions.codes import CALL, VAR
from problems.expressions.graph import Shapes
from problems.jit.kernels import Floats
from workers.search.calls import CallRecord, packed, unpacked
from workers.search.surrogate.frame import Frame
from workers.search.surrogate.penalties import LEAST_PENALTY, penalties_among, shrink_penalties

# It takes this many points, plus one for each input, to show that a row is flat.
_EXTRA_POINTS_FOR_FLATNESS = 2
_NEGLIGIBLE_VIOLATION = 1e-7  # the subproblem's tolerance: a violation this small is no loss


class Trial(NamedTuple):
    """A point whose calls have all been answered, with its cost and its row values."""

    submitted: Floats  # the point, in the variables of the problem as submitted
    verdict: Verdict
    x: Floats  # the point, in the variables of the frame's model
    u: Floats  # the inputs of the calls
    outputs: Floats  # the outputs of the calls
    cost: float
    rows: Floats  # the value of each row of the frame's model
    penalised: bool = False  # a penalty or a pass/fail row makes it worse than some other point

    @property
    def bad(self) -> bool:
        """Return whether the point must be avoided: it is penalised, or it has no objective."""
        return self.penalised or math.isnan(self.verdict.objective)


class Trials:
    """The finished and the unfinished points of a search, each named by its packed values.

    This is only a cache: any worker could rebuild it from the calls.
    """

    def __init__(
        self,
        frame: Frame,
        complete: Callable[[Trial], Floats | None],
        rank: Callable[[Trial], tuple[float, float]],
    ) -> None:
        """Start with no points.

        `complete` may return a better point that needs the same calls as a trial. `rank` returns a
        sort key that is lowest for the best trial.
        """
        self._frame, self._complete, self._rank = frame, complete, rank
        self._ledger: dict[tuple[str, Shapes, bytes], CallRecord] = {}
        self._points: dict[tuple[str, Shapes, bytes], bytes] = {}
        self._known: dict[bytes, Trial] = {}
        self.done: dict[bytes, Trial] = {}  # in the order of their first calls
        # unfinished points, with the calls that each has not yet requested
        self.open: dict[bytes, list[CallRecord]] = {}

    def update(self, calls: Sequence[CallRecord]) -> None:
        """Rebuild `done` and `open` from all the calls of the job."""
        before, self._ledger = self._ledger, {call.key: call for call in calls}
        if any(call.error and call != self._ledger.get(key) for key, call in before.items()):
            self._known.clear()  # a call that was given up has been answered after all
        self.done, self.open = {}, {}
        for call in calls:
            if call.key not in self._points:
                self._points[call.key] = self._point_of(call)
        for point in dict.fromkeys(filter(None, (self._points[call.key] for call in calls))):
            if point not in self._known:
                values, missing, waits = self._evaluate(point)
                if missing or waits:
                    self.open[point] = missing
                    continue
                self._known[point] = self._completed(point, values)
            self.done[point] = self._known[point]
        self._set_penalties_aside()
        self._set_failures_aside()

    def _set_failures_aside(self) -> None:
        """Mark as penalised the points that violate a pass/fail row.

        Such a row has one value where it holds and another where it fails, so it gives no slope.
        """
        good = {point: trial for point, trial in self.done.items() if not trial.bad}
        if (
            len(good) < _EXTRA_POINTS_FOR_FLATNESS + len(self._frame.inputs)
            or self._frame.discrete.all()
        ):
            return
        rows, values = self._frame.model.rows, np.array([trial.rows for trial in good.values()])
        broken = (values < rows.lower) | (values > rows.upper)
        best = min(map(self._rank, good.values()))
        for row in np.flatnonzero(self._frame.modelled_rows & broken.any(0) & ~broken.all(0)):
            failures, passes = values[broken[:, row], row], values[~broken[:, row], row]
            if len(failures) > 1 and np.ptp(failures) == np.ptp(passes) == 0:
                for point, fails in zip(good, broken[:, row], strict=True):
                    if fails and self._rank(good[point]) > best:
                        self.done[point] = good[point]._replace(penalised=True)

    def _set_penalties_aside(self) -> None:
        """Mark as penalised the points that a huge stand-in output, such as 1e30, makes worse.

        The best point is never marked. Where such an output only satisfies a constraint, the point
        is kept with a smaller value.
        """
        good = {point: trial for point, trial in self.done.items() if not trial.bad}
        outputs = np.array([trial.outputs for trial in good.values()])
        penalties = np.zeros(outputs.shape, bool)
        for output in np.flatnonzero((abs(outputs) >= LEAST_PENALTY).any(axis=0)):
            penalties[:, output] = penalties_among(outputs[:, output])
            outputs[:, output] = shrink_penalties(outputs[:, output], penalties[:, output])
        if not penalties.any():
            return
        model, best = self._frame.model, min(map(self._rank, good.values()))
        for (point, trial), own, affected in zip(good.items(), outputs, penalties, strict=True):
            if not affected.any():
                continue
            values = self._frame.values(trial.x, own)
            cost, rows = float(values[model.objective]), values[model.rows.node]
            moved = rows != trial.rows
            broken = (trial.rows < model.rows.lower) | (trial.rows > model.rows.upper)
            if trial.cost > cost or (moved & broken).any():
                self.done[point] = trial._replace(penalised=self._rank(trial) > best)
            elif trial.cost == cost:
                # A row that the penalty meets must stay met.
                within = np.clip(rows, model.rows.lower, model.rows.upper)
                if (within == rows)[moved].all():
                    self.done[point] = trial._replace(outputs=own, rows=rows)

    def ask(self, submitted: Floats) -> list[CallRecord]:
        """Return the calls that a point needs and that are not yet requested, now as pending."""
        return self.begin(packed(submitted), self._evaluate(packed(submitted))[1])

    def begin(self, point: bytes, calls: list[CallRecord]) -> list[CallRecord]:
        """Record a point's calls as pending, and return the calls that were not known before."""
        calls = [call for call in calls if call.key not in self._ledger]
        if calls:
            self._ledger.update((call.key, call) for call in calls)
            self.open[point] = []
        return calls

    def _evaluate(self, point: bytes) -> tuple[Floats, list[CallRecord], bool]:
        """Return the nodes' values, the missing calls, and whether any call is pending."""
        missing, pending = {}, []

        def look_up(name: str, shapes: Shapes, arguments: Sequence[float]) -> float:
            if not all(map(math.isfinite, arguments)):
                return math.nan
            function, output = plugins.split(name)
            asked = CallRecord(function, shapes, packed(arguments), point)
            if (call := self._ledger.get(asked.key)) is None:
                missing[asked.key] = asked
            elif call.outputs is None:
                pending.append(call)
            return call.outputs[output] if call and call.outputs else math.nan

        values = node_values(self._frame.problem.graph, unpacked(point), look_up)
        return values, list(missing.values()), bool(pending)

    def _completed(self, point: bytes, values: Floats) -> Trial:
        """Return the trial for this point, or for an improved point that needs no new call.

        The improved point comes from `complete`, which optimises the variables that no call depends
        on. It is rejected if its largest violation is above this point's and is not negligible.
        """
        trial = self._trial(unpacked(point), values)
        if (other := self._complete(trial)) is None:
            return trial
        values, missing, waits = self._evaluate(packed(other))
        rival = self._trial(other, values)
        worse = rival.verdict.max_violation > max(
            trial.verdict.max_violation, _NEGLIGIBLE_VIOLATION
        )
        return trial if missing or waits or worse else rival

    def _trial(self, submitted: Floats, values: Floats) -> Trial:
        frame, model = self._frame, self._frame.model
        x, outputs = frame.position(submitted), frame.outputs_of(values)
        own, verdict = frame.values(x, outputs), judged(frame.problem, submitted, values)
        cost_and_rows = float(own[model.objective]), own[model.rows.node]
        return Trial(submitted, verdict, x, own[frame.inputs], outputs, *cost_and_rows)

    def _point_of(self, call: CallRecord) -> bytes:
        """Return the packed point that a call belongs to, or empty bytes if there is none.

        A call from outside this search may carry no point that fits the problem. The point is then
        rebuilt, as far as possible, from the call's arguments.
        """
        frame, graph = self._frame, self._frame.problem.graph
        variables, arguments = frame.problem.variables, unpacked(call.arguments)
        if len(unpacked(call.point)) == len(variables):
            point = unpacked(call.point)
            if (variables.nearest(point) == point).all() and not self._evaluate(call.point)[1]:
                return call.point
        else:
            point = frame.submitted(frame.start)
        for node in np.flatnonzero(graph.code == CALL):
            name, shapes = graph.calls[int(graph.datum[node])]
            if (plugins.split(name)[0], shapes) == call.key[:2]:
                operands = graph.operand[graph.first[node] : graph.first[node + 1]]
                plain = graph.code[operands] == VAR
                if point.tobytes() != call.point or (variables.nearest(point) != point).any():
                    point[operands[plain]] = arguments[plain]
                break
        return packed(point) if (variables.nearest(point) == point).all() else b""
