"""Translates the options of SciPy's methods into those of a job."""

from __future__ import annotations

import difflib
import math
import numbers
import os
from typing import Any, NamedTuple

import numpy as np

from deepen.errors import DeepenError

JOB_OPTIONS = frozenset({
    "algorithm", "call_timeout", "calls", "derived", "deterministic", "gap", "k", "max_calls",
    "max_probes", "multiplier_insertion", "multiplier_probes", "n0", "name", "population",
    "probes", "rho", "schedule", "seed", "start", "stop_on_stall", "target", "time_limit",
    "tolerance", "workers", "x_insertion", "data", "front", "start_duals",
    "notify", "priority", "tags",
})  # fmt: skip
# These steer the steps of one of SciPy's methods, or say when they have converged.
_WITHOUT_EFFECT = frozenset({
    "method", "tol", "hess", "hessp", "accuracy", "adaptive", "barrier_tol", "c1", "c2", "direc",
    "eps", "eta", "factorization_method", "fatol", "final_tr_radius", "finite_diff_rel_step",
    "ftol", "gtol", "hess_inv0", "inexact", "initial_barrier_parameter",
    "initial_barrier_tolerance", "initial_constr_penalty", "initial_simplex", "initial_tr_radius",
    "initial_trust_radius", "iprint", "maxCGit", "max_trust_radius", "maxcor", "maxls", "mesg_num",
    "minfev", "norm", "offset", "rescale", "rhobeg", "scale", "sparse_jacobian", "stepmx",
    "subproblem_maxiter", "xatol", "xrtol", "xtol",
})  # fmt: skip
_CAPS = ("max_calls", "maxfev", "maxfun", "maxiter")
_SYNONYMS = {
    "rng": "seed", "catol": "tolerance", "feasibility_tol": "tolerance", "f_target": "target",
}  # fmt: skip
_ARGUMENTS = ("integrality", "calls_file", "url", "token")  # named arguments of `minimize`
_MOST_CALLS = 10**9  # the largest `max_calls` that a job accepts


class Options(NamedTuple):
    """The keywords of `minimize`, sorted by what they control."""

    job: dict[str, Any]
    arguments: dict[str, Any]  # named arguments of `minimize` that were given inside `options`
    progress: bool | None
    gradient: bool  # the objective returns its gradient too
    return_all: bool
    warnings: list[str]


def read_options(keywords: dict[str, Any]) -> Options:
    """Return the extra keywords of `minimize`, and the entries of its `options`, as `Options`.

    As in SciPy, an unknown option gives a warning, and an unknown keyword is an error.
    """
    # SciPy passes each of its `options` to a method as a keyword, and always passes `hessp`.
    strict = set() if "hessp" in keywords else set(keywords)
    given = {**(keywords.get("options") or {}), **keywords, "options": None}
    given = {key: value for key, value in given.items() if value is not None}
    shown = [given.pop(key) for key in ("progress", "disp", "verbose") if key in given]
    gradient, return_all = given.pop("jac", None) is True, bool(given.pop("return_all", False))
    arguments = {key: given.pop(key) for key in _ARGUMENTS if key in given}
    caps = [_cap(key, given.pop(key)) for key in _CAPS if key in given]
    job: dict[str, Any] = {}
    warnings = []
    for key, value in given.items():
        if key in _SYNONYMS:
            job.setdefault(_SYNONYMS[key], value)
        elif key in JOB_OPTIONS or key == "idempotency_key":
            job[key] = value
        elif key in strict and key not in _WITHOUT_EFFECT:
            hint = _suggestion(key)
            raise DeepenError(
                f"{key}: there is no such option.{hint}", 422, key, None, hint.strip()
            )
        elif key not in _WITHOUT_EFFECT:
            warnings.append(f"The option {key!r} is unknown, and is ignored.{_suggestion(key)}")
    if caps:
        job["max_calls"] = min(caps)
    if job.get("max_calls") == _MOST_CALLS:  # no cap: some other limit has to end the search
        job.setdefault("stop_on_stall", all(key not in job for key in ("time_limit", "max_probes")))
    if job.get("target") == -math.inf:
        del job["target"]
    if "seed" in job:
        job["seed"] = _seed(job["seed"])
    if callable(job.get("workers")):
        del job["workers"]
        warnings.append("A map as `workers` is ignored. Give the number of calls to make at once.")
    elif job.get("workers") == -1:
        job["workers"] = os.cpu_count() or 1
    return Options(job, arguments, any(shown) if shown else None, gradient, return_all, warnings)


def _cap(name: str, value: Any) -> int:
    """Return the limit on function calls that an option such as `maxiter` or `maxfev` sets.

    The result is at least 1, because SciPy evaluates x0 even with `maxiter=0`. Raise `ValueError`
    for an invalid value.
    """
    least = 0 if name == "maxiter" else 1
    number = value.item() if getattr(value, "size", None) == 1 else value
    if not isinstance(number, numbers.Real) or not float(number) >= least:
        raise ValueError(f"{name} must be a number from {least} up, not {value!r}")
    return max(int(min(float(number), _MOST_CALLS)), 1)


def _seed(given: Any) -> Any:
    """Return a job's seed for anything that `numpy.random.default_rng` takes."""
    if isinstance(given, np.random.RandomState):
        return int(given.randint(2**31))
    if isinstance(given, str | float) or (isinstance(given, int | np.integer) and given < 2**63):
        return given  # for the job to check
    return int(np.random.default_rng(given).integers(2**63))


def _suggestion(key: str) -> str:
    close = difflib.get_close_matches(str(key), [*JOB_OPTIONS, *_CAPS, *_ARGUMENTS], 1, 0.7)
    return f" Did you mean {close[0]!r}?" if close else ""
