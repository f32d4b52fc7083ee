"""`deepen.minimize`: SciPy's interface for minimising a black-box function."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from deepen.errors import DeepenError, warn
from deepen.interrupts import keyboard_interrupts
from deepen.modelling.model import Model
from deepen.simulators import cheap
from deepen.simulators.evaluators import Record, answer_of
from deepen.simulators.journal import Journal
from deepen.simulators.process import CallOutcome, Process, attempt
from deepen.simulators.request import Simulators, records_of
from deepen.simulators.scipy_forms import (
    Condition,
    Floats,
    JoinedFunctions,
    read_bounds,
    read_constraints,
)
from deepen.simulators.scipy_options import read_options
from deepen.simulators.scipy_results import Callback, result_at, result_of, result_without_job
from deepen.simulators.space import InputSpace
from deepen.solving import run_job, stall_unless_limited

if TYPE_CHECKING:
    from deepen.results import Job

_NAME = "fun"  # the function's name in stored calls
_MOST_FIRST_CALLS = 100  # points to try for a call that shows how many values each constraint has
_MOST_TIMED = 3  # calls that are timed to decide whether the function is cheap
_SURELY_EXPENSIVE = 0.05  # seconds; after a slower call than this, no more calls are timed
_REFINING_CALLS = 5  # calls per variable, with which a job refines the point of a cheap search
_MOST_REFINED = 60  # with more variables than this, the point is not refined
_TOLERANCE = 1e-6  # the default of a job's option `tolerance`
_LEAST_SECONDS = 0.5  # the least time that a job gets to check the points of a cheap search


@keyboard_interrupts()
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
    """Minimise a black-box function in few calls, and return SciPy's `OptimizeResult`.

    This function may also be passed as the `method` of `scipy.optimize.minimize`.

    Args:
        fun: The objective. It is called as `fun(x, *args)` with a vector `x`, and returns a number.
        x0: The start point. Without it, the search starts at the middle of the bounds.
        args: Further arguments for `fun`.
        bounds: A `Bounds`, or a pair (lower, upper) for each variable. Required without `x0`.
        constraints: One or more of `LinearConstraint`, `NonlinearConstraint` and SciPy's dicts.
        integrality: For each variable, whether it must be an integer.
        callback: A function that gets each better point, in any of SciPy's forms. It ends the
            search by returning True or raising `StopIteration`.
        calls_file: A file that keeps every call. Calls that are already in the file are reused, and
            count towards `max_calls`.
        url: The address of a service that plans the search. `fun` is still called on this machine.
        token: The access token of that service.
        **options: A job's options, such as `max_calls`, `workers`, `call_timeout` and `seed`, or
            options of SciPy's methods, such as `maxfev`.
    """
    read = read_options(options)
    for warning in read.warnings:
        warn(warning)
    options, limit, own = read.job, read.job.get("max_calls"), read.arguments
    calls_file = own.get("calls_file", calls_file)
    space = InputSpace(*read_bounds(bounds, x0), own.get("integrality", integrality))
    conditions = read_constraints(constraints, len(space.start))
    joined = JoinedFunctions(
        fun, args if isinstance(args, tuple) else (args,), conditions, read.gradient
    )
    journal = None if calls_file is None else Journal(calls_file)
    recorded, given = (
        journal.records if journal else [],
        records_of(options.get("calls") or []),
    )
    stall_unless_limited(options)
    url, token = own.get("url", url), own.get("token", token)
    may_be_cheap = not (journal or url) and space.reach.any() and cheap.suits(options, joined)
    if may_be_cheap:
        options.setdefault("seed", secrets.randbits(31))
    points = _points(space, options.get("seed"), joined.linear)
    known_sizes = (record["sizes"] for record in recorded if "sizes" in record)
    sizes = next(known_sizes, None) if joined.nonlinear else [1]
    if sizes is None:
        most = (limit or np.inf) - len(recorded)
        for record in _first_calls(joined, points, recorded + given, most, options):
            recorded, sizes = [*recorded, record], record.get("sizes")
            if journal:
                journal.add(record)
            else:
                given.append(record)
    if sizes is None:
        error = recorded[-1]["error"] if recorded else "there was no point to try"
        return result_without_job(
            space.start, len(recorded), f"Every call failed. The last: {error}"
        )
    joined, earlier, ending = dataclasses.replace(joined, sizes=sizes), len(recorded), None
    watcher = Callback(callback)
    options["max_calls"] = limit and max(limit - len(recorded), 0)
    if may_be_cheap and _is_cheap(joined, points, given):
        search = cheap.CheapSearch(joined, space, options)
        ending = search.run(
            lambda best: watcher.tell(result_at(best.x, best.rank, len(given) + search.calls))
        )
        earlier = len(given) + search.calls
        refined = len(space.start) * bool(conditions) * (len(space.start) <= _MOST_REFINED)
        kept = search.best[: None if refined or not ending else 1]
        given += [_record(made.x, made.outcome) for made in (*kept, search.failure) if made]
        _limit_after(search, ending, options, refined)
    elif may_be_cheap:
        earlier = len(given)
    model = _model(space, joined.linear, joined)
    job = run_job(
        model,
        options | {"calls": given},
        Simulators(model, None, calls_file),
        url=url,
        token=token,
        callback=lambda job: watcher.tell(result_of(job, _vector(space, job), earlier)),
        progress=read.progress,
        interruptible=False,
    )
    if job.state == "failed":
        raise DeepenError(job.error or "the job failed")
    if ending:
        job, earlier = _as_one_search(job, ending, earlier, search.elapsed), 0
    result = watcher.final(result_of(job, _vector(space, job), earlier))
    if read.return_all:
        result["allvecs"] = [space.start, *watcher.points]
    return result


def _is_cheap(joined: JoinedFunctions, points: Iterator[Floats], made: list[Record]) -> bool:
    """Return whether the function is fast enough for `CheapSearch`, by timing a few calls.

    The calls are appended to `made`. A slow call is not always decisive, because it may only have
    had to import something.
    """
    while (
        least := min((call["seconds"] for call in made), default=_SURELY_EXPENSIVE)
    ) >= cheap.CHEAP:
        if (
            len(made) >= _MOST_TIMED
            or least > _SURELY_EXPENSIVE
            or (x := next(points, None)) is None
        ):
            return False
        if not all(_holds(own, x, _TOLERANCE) for own in joined.linear):
            return False  # no point that meets the linear constraints was found; none may exist
        made.append(_record(x.tolist(), attempt(joined.parts, [x])))
    return True


def _limit_after(
    search: cheap.CheapSearch, ending: str | None, options: dict[str, Any], refined: int
) -> None:
    """Set the limits in `options` for the job that follows a cheap search.

    The job gets the time that remains. If the search has ended, the job makes calls only to refine
    the point, in a number that grows with `refined`, the count of variables to refine. Refining
    helps because a search by rank converges slowly where constraints meet, while a surrogate model
    of the constraints finds that place at once.
    """
    if ending:
        wanted = refined and ending not in ("cancelled", "target")
        options |= {
            "max_calls": _REFINING_CALLS * (refined + 1) * bool(wanted),
            "stop_on_stall": True,
        }
    if (limit := options.pop("time_limit", None)) and options["max_calls"] != 0:
        options["time_limit"] = max(limit - search.elapsed, _LEAST_SECONDS)


def _as_one_search(job: Job, ending: str, calls: int, elapsed: float) -> Job:
    """Return the job with the stop reason, calls and time of the cheap search before it."""
    spent = {"calls": calls + (job.progress.calls or 0), "elapsed": elapsed}
    reason = ending if job.stop_reason in ("call_limit", "stalled") else job.stop_reason
    progress = job.progress.model_copy(update=spent)
    return job.model_copy(update={"stop_reason": reason, "progress": progress})


def _record(x: list[float], outcome: CallOutcome) -> Record:
    """Return a call at `x` in the form in which a job stores it."""
    record = {"function": _NAME, "arguments": [x], **answer_of(outcome), "point": x}
    if not outcome.value:
        return record
    flat = [value for part in outcome.value for value in part]
    return record | {"outputs": flat, "sizes": list(map(len, outcome.value))}


def _points(space: InputSpace, seed: Any, linear: Sequence[Condition]) -> Iterator[Floats]:
    """Yield the start and then random points, each moved to meet the linear constraints."""
    random = np.random.default_rng(seed)
    for turn in range(_MOST_FIRST_CALLS):
        x = space.draw(random) if turn else space.start
        if not all(_holds(own, x) for own in linear):
            nearest = run_job(
                _model(space, linear, x),
                {"max_probes": 50_000, "seed": 1},
                Simulators(None, None, None),
                progress=False,
                interruptible=False,
            )
            x = _vector(space, nearest) if nearest.feasible else x
        yield x


def _model(space: InputSpace, linear: Sequence[Condition], goal: JoinedFunctions | Floats) -> Model:
    """Return the model that minimises the function, or the distance to a point."""
    model = Model(getattr(getattr(goal, "objective", None), "__name__", "minimize"))
    columns = zip(space.integer, space.lower, space.upper, space.start, strict=True)
    x = np.hstack(
        [
            (model.integer if integer else model.continuous)(f"x{i}", (), low, high, start=start)
            for i, (integer, low, high, start) in enumerate(columns)
        ]
    )
    for place, own in enumerate(linear):
        _constrain(model, f"linear[{place}]", own.body @ x, own)
    if not isinstance(goal, JoinedFunctions):
        model.minimize(((x - goal) ** 2).sum())
        return model
    outputs = model.call(goal, x, outputs=sum(goal.sizes), name=_NAME)
    ends = np.cumsum(goal.sizes).tolist()
    model.minimize(outputs[0])
    for place, own in enumerate(goal.nonlinear):
        _constrain(model, f"nonlinear[{place}]", outputs[ends[place] : ends[place + 1]], own)
    return model


def _vector(space: InputSpace, job: Job) -> Floats:
    """Return the job's best point as a vector, or the start if the job has no point."""
    return np.array(list(job.x.values()), float) if job.x else space.start


def _holds(linear: Condition, x: Floats, room: float = 0.0) -> bool:
    """Return whether `x` meets a linear constraint, within the tolerance `room`."""
    values = linear.body @ x
    lower, upper = linear.sides(len(values), "a LinearConstraint")
    return bool(np.all((lower - room <= values) & (values <= upper + room)))


def _constrain(model: Model, name: str, body: Any, condition: Condition) -> None:
    """Add the condition's equalities, lower bounds and upper bounds on `body` to the model."""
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
    joined: JoinedFunctions,
    points: Iterator[Floats],
    known: list[Record],
    most: float,
    options: dict[str, Any],
) -> Iterator[Record]:
    """Make calls until one succeeds, at most `most` of them, and yield the record of each.

    A nonlinear constraint does not declare how many values it has, so a successful call must show
    it.
    """
    timeout, tried = options.get("call_timeout"), [record.get("arguments") for record in known]
    apart = timeout is not None or (options.get("workers") or 1) != 1
    process = Process(joined.parts) if apart else None
    with contextlib.closing(process) if process else contextlib.nullcontext():
        for x in (x.tolist() for x in points if most > 0):
            if [x] in tried:
                continue
            outcome = process.call([x], timeout, bool) if process else attempt(joined.parts, [x])
            yield _record(x, outcome)
            if outcome.value:
                return
            tried, most = [*tried, [x]], most - 1
            if most <= 0:
                return
