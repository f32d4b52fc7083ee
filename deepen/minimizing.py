"""`deepen.minimize`: SciPy's interface, for a function that Deepen cannot see into."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from deepen.errors import DeepenError, warn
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
from deepen.solving import carry_out, stall_unless_limited

if TYPE_CHECKING:
    from deepen.results import Job

_NAME = "fun"  # in its stored calls
_MOST_FIRST_CALLS = 100  # that fail, before one shows how many values the constraints have
_MOST_TIMED, _DOUBTFUL = 3, 0.05  # calls, and the seconds above which one is surely dear
_REFINING_CALLS, _MOST_REFINED = 5, 60  # for each variable; the variables beyond which none is made
_TOLERANCE = 1e-6  # a job's default
_LEAST_SECONDS = 0.5  # for a job to check the points that it is given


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
    space = InputSpace(*read_bounds(bounds, x0), own.get("integrality", integrality))
    conditions = read_constraints(constraints, len(space.start))
    joined = JoinedFunctions(
        fun, args if isinstance(args, tuple) else (args,), conditions, read.gradient
    )
    journal = None if calls_file is None else Journal(calls_file)
    paid, given = journal.records if journal else [], records_of(options.get("calls") or [])
    stall_unless_limited(options)
    url, token = own.get("url", url), own.get("token", token)
    may_be_cheap = not (journal or url) and space.reach.any() and cheap.suits(options, joined)
    if may_be_cheap:
        options.setdefault("seed", secrets.randbits(31))
    points = _points(space, options.get("seed"), joined.linear)
    known_sizes = (record["sizes"] for record in paid if "sizes" in record)
    sizes = next(known_sizes, None) if joined.nonlinear else [1]
    if sizes is None:
        most = (limit or np.inf) - len(paid)
        for record in _first_calls(joined, points, paid + given, most, options):
            paid, sizes = [*paid, record], record.get("sizes")
            if journal:
                journal.add(record)
            else:
                given.append(record)
    if sizes is None:
        error = paid[-1]["error"] if paid else "there was no point to try"
        return result_without_job(space.start, len(paid), f"Every call failed. The last: {error}")
    joined, earlier, ending = dataclasses.replace(joined, sizes=sizes), len(paid), None
    watcher = Callback(callback)
    options["max_calls"] = limit and max(limit - len(paid), 0)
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
    job = carry_out(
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
    """Time the first few calls, and add them to those that were made.

    One that is slow may only have had to import something.
    """
    while (least := min((call["seconds"] for call in made), default=_DOUBTFUL)) >= cheap.CHEAP:
        if len(made) >= _MOST_TIMED or least > _DOUBTFUL or (x := next(points, None)) is None:
            return False
        if not all(_holds(own, x, _TOLERANCE) for own in joined.linear):
            return False  # it is the nearest that could be found, so there may be no point at all
        made.append(_record(x.tolist(), attempt(joined.parts, [x])))
    return True


def _limit_after(
    search: cheap.CheapSearch, ending: str | None, options: dict[str, Any], refined: int
) -> None:
    """Leave the job what remains of the limits. It makes calls only to refine so many variables.

    A search by rank is slow to settle where constraints meet, which a model of them finds at once.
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
    """Return the job with the ending, the calls and the time of the search that went before it."""
    spent = {"calls": calls + (job.progress.calls or 0), "elapsed": elapsed}
    reason = ending if job.stop_reason in ("call_limit", "stalled") else job.stop_reason
    progress = job.progress.model_copy(update=spent)
    return job.model_copy(update={"stop_reason": reason, "progress": progress})


def _record(x: list[float], outcome: CallOutcome) -> Record:
    record = {"function": _NAME, "arguments": [x], **answer_of(outcome), "point": x}
    if not outcome.value:
        return record
    flat = [value for part in outcome.value for value in part]
    return record | {"outputs": flat, "sizes": list(map(len, outcome.value))}


def _points(space: InputSpace, seed: Any, linear: Sequence[Condition]) -> Iterator[Floats]:
    """Yield the start, and then points at random. Each is moved to where the linear rows hold."""
    random = np.random.default_rng(seed)
    for turn in range(_MOST_FIRST_CALLS):
        x = space.draw(random) if turn else space.start
        if not all(_holds(own, x) for own in linear):
            nearest = carry_out(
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
    columns = zip(space.whole, space.lower, space.upper, space.start, strict=True)
    x = np.hstack(
        [
            (model.integer if whole else model.continuous)(f"x{i}", (), low, high, start=start)
            for i, (whole, low, high, start) in enumerate(columns)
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
    return np.array(list(job.x.values()), float) if job.x else space.start


def _holds(linear: Condition, x: Floats, room: float = 0.0) -> bool:
    values = linear.body @ x
    lower, upper = linear.sides(len(values), "a LinearConstraint")
    return bool(np.all((lower - room <= values) & (values <= upper + room)))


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
    joined: JoinedFunctions,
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
            yield _record(x, outcome)
            if outcome.value:
                return
            tried, most = [*tried, [x]], most - 1
            if most <= 0:
                return
