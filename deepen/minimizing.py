"""`deepen.minimize`: SciPy's interface, for a function whose calls are dear."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from deepen.errors import DeepenError, warn
from deepen.modelling.model import Model
from deepen.simulators.evaluators import Record, answer_of
from deepen.simulators.journal import Journal
from deepen.simulators.process import Process, attempt
from deepen.simulators.request import Simulators, records_of
from deepen.simulators.scipy_forms import Condition, Floats, Joined, read_bounds, read_constraints
from deepen.simulators.scipy_options import read_options
from deepen.simulators.scipy_results import Callback, result_of, result_without_job
from deepen.solving import carry_out, stall_unless_limited

if TYPE_CHECKING:
    from deepen.results import Job

_NAME = "fun"  # in its stored calls
_MOST_FIRST_CALLS = 100  # that fail, before one shows how many values the constraints have


def minimize(
    fun: Callable[..., Any],
    x0: Any = None,
    args: Any = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    integrality: Any = None,
    callback: Callable[..., Any] | None = None,
    calls_file: str | os.PathLike[str] | None = None,
    url: str | None = None,
    token: str | None = None,
    **options: Any,
) -> Any:
    """Minimise `fun(x, *args)` in few calls, and return an `OptimizeResult`.

    Bounds, constraints and `callback` are as for `scipy.optimize.minimize`, whose `method` this may
    be. `options` are those of a job, such as `max_calls`, `workers`, `call_timeout` and `seed`.
    `calls_file` keeps every call, and those already in it count towards `max_calls`.
    """
    read = read_options(options)
    for warning in read.warnings:
        warn(warning)
    options, limit, own = read.job, read.job.get("max_calls"), read.arguments
    calls_file = own.get("calls_file", calls_file)
    space = _Space(*read_bounds(bounds, x0), own.get("integrality", integrality))
    conditions = read_constraints(constraints, len(space.start))
    joined = Joined(fun, args if isinstance(args, tuple) else (args,), conditions, read.gradient)
    journal = None if calls_file is None else Journal(calls_file)
    paid, given = journal.records if journal else [], records_of(options.get("calls") or [])
    stall_unless_limited(options)
    known_sizes = (record["sizes"] for record in paid if "sizes" in record)
    sizes = next(known_sizes, None) if joined.nonlinear else [1]
    if sizes is None:
        points, most = space.points(options, joined.linear), (limit or np.inf) - len(paid)
        for record in _first_calls(joined, points, paid + given, most, options):
            paid, sizes = [*paid, record], record.get("sizes")
            if journal:
                journal.add(record)
            else:
                given.append(record)
    if sizes is None:
        error = paid[-1]["error"] if paid else "there was no point to try"
        return result_without_job(space.start, len(paid), f"Every call failed. The last: {error}")
    model = space.model(joined.linear, dataclasses.replace(joined, sizes=sizes))
    options |= {"calls": given, "max_calls": limit and max(limit - len(paid), 0)}
    watcher = Callback(callback, lambda job: result_of(job, space.vector(job), len(paid)))
    job = carry_out(
        model,
        options,
        Simulators(model, None, calls_file),
        url=own.get("url", url),
        token=own.get("token", token),
        callback=watcher.tell,
        progress=read.progress,
        interruptible=False,
    )
    if job.state == "failed":
        raise DeepenError(job.error or "the job failed")
    result = watcher.final_result(job)
    if read.return_all:
        result["allvecs"] = [space.start, *watcher.points]
    return result


class _Space:
    def __init__(
        self, lower: Floats, upper: Floats, start: Floats | None, integrality: Any
    ) -> None:
        try:
            self.whole = np.broadcast_to(np.array(integrality, bool), lower.shape)
        except ValueError:
            raise ValueError(
                f"integrality needs {len(lower)} values, one for each variable"
            ) from None
        self.lower = np.where(self.whole, np.ceil(lower), lower)
        self.upper = np.where(self.whole, np.floor(upper), upper)
        for place in np.flatnonzero(self.lower > self.upper)[:1]:
            raise ValueError(f"there is no integer within the bounds of x[{place}]")
        bounded = np.isfinite(lower) & np.isfinite(upper)
        middle = np.where(bounded, lower, 0) / 2 + np.where(bounded, upper, 0) / 2
        self.start = self._fit(middle if start is None else start)

    def _fit(self, x: Floats) -> Floats:
        return np.clip(np.where(self.whole, np.rint(x), x), self.lower, self.upper) + 0.0

    def points(self, options: dict[str, Any], linear: Sequence[Condition]) -> Iterator[Floats]:
        """The start, and then others at random. Each is moved to where the linear rows hold."""
        random, reach = (
            np.random.default_rng(options.get("seed")),
            4 * np.maximum(abs(self.start), 1),
        )
        low = np.where(self.lower > -np.inf, self.lower, self.start - reach)
        high = np.where(self.upper < np.inf, self.upper, self.start + reach)
        for turn in range(_MOST_FIRST_CALLS):
            x = self._fit(2 * random.uniform(low / 2, high / 2)) if turn else self.start
            if not all(_holds(own, x) for own in linear):
                nearest = carry_out(
                    self.model(linear, x),
                    {"max_probes": 50_000, "seed": 1},
                    Simulators(None, None, None),
                    progress=False,
                    interruptible=False,
                )
                x = self.vector(nearest) if nearest.feasible else x
            yield x

    def model(self, linear: Sequence[Condition], goal: Joined | Floats) -> Model:
        """To minimise the function, or the distance to a point."""
        model = Model(getattr(getattr(goal, "objective", None), "__name__", "minimize"))
        columns = zip(self.whole, self.lower, self.upper, self.start, strict=True)
        x = np.hstack(
            [
                (model.integer if whole else model.continuous)(f"x{i}", (), low, high, start=start)
                for i, (whole, low, high, start) in enumerate(columns)
            ]
        )
        for place, own in enumerate(linear):
            _constrain(model, f"linear[{place}]", own.body @ x, own)
        if not isinstance(goal, Joined):
            model.minimize(((x - goal) ** 2).sum())
            return model
        outputs, ends = (
            model.call(goal, x, outputs=sum(goal.sizes), name=_NAME),
            np.cumsum(goal.sizes).tolist(),
        )
        model.minimize(outputs[0])
        for place, own in enumerate(goal.nonlinear):
            _constrain(model, f"nonlinear[{place}]", outputs[ends[place] : ends[place + 1]], own)
        return model

    def vector(self, job: Job) -> Floats:
        return np.array(list(job.x.values()), float) if job.x else self.start


def _holds(linear: Condition, x: Floats) -> bool:
    values = linear.body @ x
    lower, upper = linear.sides(len(values), "a LinearConstraint")
    return bool(np.all((lower <= values) & (values <= upper)))


def _constrain(model: Model, name: str, body: Any, condition: Condition) -> None:
    lower, upper = condition.sides(body.size, name)
    equal = lower == upper
    for suffix, chosen, compare, side in (
        ("", equal, np.equal, lower),
        (".lower", ~equal & (lower > -np.inf), np.greater_equal, lower),
        (".upper", ~equal & (upper < np.inf), np.less_equal, upper),
    ):
        if chosen.any():
            model.add(compare(body[np.flatnonzero(chosen)], side[chosen]), name + suffix)


def _first_calls(
    joined: Joined,
    points: Iterator[Floats],
    known: list[Record],
    most: float,
    options: dict[str, Any],
) -> Iterator[Record]:
    """A constraint does not say how many values it has. Calls are made until one shows it."""
    timeout, tried = options.get("call_timeout"), [record.get("arguments") for record in known]
    apart = timeout is not None or (options.get("workers") or 1) != 1
    process = Process(joined.parts) if apart else None
    with contextlib.closing(process) if process else contextlib.nullcontext():
        for x in (x.tolist() for x in points if most > 0):
            if [x] in tried:
                continue
            outcome = process.call([x], timeout, bool) if process else attempt(joined.parts, [x])
            record = {"function": _NAME, "arguments": [x], **answer_of(outcome), "point": x}
            if outcome.value:
                flat = [value for part in outcome.value for value in part]
                yield record | {"outputs": flat, "sizes": list(map(len, outcome.value))}
                return
            yield record
            tried, most = [*tried, [x]], most - 1
            if most <= 0:
                return
