"""Gives a job's points to a caller as SciPy would: in an `OptimizeResult`, and to a callback."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from deepen import summary
from deepen.simulators.scipy_forms import Floats

if TYPE_CHECKING:
    from deepen.results import Job

_STOPPED_BY_CALLBACK = 99  # SciPy's status


def result_of(job: Job, x: Floats, earlier_calls: int) -> Any:
    """Return the job's `OptimizeResult` at `x`, counting the calls made before the job too."""
    best, calls = job.incumbent, earlier_calls + (job.progress.calls or 0)
    result = result_without_job(x, calls, " ".join([summary.effort(job), *summary.remarks(job)]))
    result.update(job=job, success=job.feasible, status=0 if job.feasible else 1)
    if best:
        result.update(fun=best.objective, maxcv=best.max_violation)
    return result


def result_at(x: list[float], rank: tuple[float, float], calls: int) -> Any:
    """Return the result for a point with this violation and value, before a job has checked it."""
    result = result_without_job(np.array(x), calls, "The search is running.")
    result.update(fun=rank[1], maxcv=rank[0], success=not rank[0], status=int(rank[0] > 0))
    return result


def result_without_job(x: Floats, calls: int, message: str) -> Any:
    """Return the result of a solve that has found no point."""
    fields = {
        "x": x, "fun": math.nan, "success": False, "status": 1, "message": message, "nfev": calls,
        "nit": calls, "njev": 0, "nhev": 0, "maxcv": math.inf, "job": None,
    }  # fmt: skip
    try:
        from scipy.optimize import OptimizeResult
    except ImportError:
        return _Result(fields)
    return OptimizeResult(fields)


class _Result(dict[str, Any]):
    """Stands in for SciPy's `OptimizeResult`, where SciPy is not installed."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


class Callback:
    """A wrapper that passes each better point to the user's callback, and keeps the points."""

    def __init__(self, function: Callable[..., Any] | None) -> None:
        self._function, self._told = function, (math.nan, b"")
        self._stop_message = ""
        self.points: list[Floats] = []

    def tell(self, result: Any) -> bool:
        """Pass on the result if its point is new. Return whether the callback has asked to stop."""
        if self._stop_message or (result.fun, result.x.tobytes()) == self._told:
            return bool(self._stop_message)
        self._told = result.fun, result.x.tobytes()
        self.points.append(result.x.copy())
        try:
            if self._function is not None and _call(self._function, result):
                self._stop_message = "`callback` returned True."
        except StopIteration:
            self._stop_message = "`callback` raised `StopIteration`."
        return bool(self._stop_message)

    def final(self, result: Any) -> Any:
        """Return the final result, marked as unsuccessful if the callback stopped the search."""
        if self._stop_message:
            result.update(success=False, status=_STOPPED_BY_CALLBACK, message=self._stop_message)
        return result


def _call(function: Callable[..., Any], result: Any) -> bool:
    """Call a callback in the form that it takes. Return whether it asks to stop."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # some built-in functions have none
        return _is_true(function(result.x))
    by_name = "intermediate_result" in signature.parameters
    if by_name and _binds(signature, intermediate_result=result):
        return _is_true(function(intermediate_result=result))
    if _binds(signature, result.x):
        return _is_true(function(result.x))
    return bool(function(result.x.copy(), result))  # the form of trust-constr


def _is_true(returned: Any) -> bool:
    """Return whether a callback returned True itself.

    Other true values do not count, since a callback may return what it has printed or logged.
    """
    return returned is True or returned is np.True_


def _binds(signature: inspect.Signature, *arguments: Any, **keywords: Any) -> bool:
    try:
        signature.bind(*arguments, **keywords)
    except TypeError:
        return False
    return True
