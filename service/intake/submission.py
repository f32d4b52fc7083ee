"""Turns what a client sent into what a worker needs.

This may take seconds, so the service does it in a child process: see `readers`.
"""

from __future__ import annotations

import contextlib
import hashlib
import math
import pickle
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from problems import catalogue
from problems.derived import derive, require_continuous
from problems.describe import describe, resource_count
from problems.errors import Infeasible, ProblemError
from problems.expressions.graph import Floats
from problems.formats.files import decode_json, decode_text, decode_with_warnings
from problems.formats.language.source_map import SourceMap
from problems.formats.nl import read_nl
from problems.formats.reading import read_problem
from problems.model import Problem
from problems.packing import packed
from problems.start import start_point
from service.config import Config
from service.destinations import require_allowed
from service.intake.calls import external_names, functions_of, read_calls
from service.intake.description import permutation_names, presolve_line, size_line
from service.intake.kept_model import keep_model
from service.intake.names import layout_of
from service.intake.options import BatchOptions, JobOptions, SearchOptions, SolveOptions
from service.intake.scenarios import prepare_scenarios
from service.intake.sources import StoredSource, decoded_source, stored_form
from workers.compiling import parts_for
from workers.runtime.messages import Payload
from workers.runtime.slices import BatchPayload
from workers.search.contract import Settings

_DOCUMENT_KEYS = {"variables", "minimize", "maximize", "objectives", "nl", "mps", "lp"}
_MOST_FRONT_OBJECTIVES = 4  # with more, the number of zones between the points grows too fast
# A job whose calls a client evaluates, and which has no limit, gets this many calls for each
# variable, and this many more.
_CALLS_BY_VARIABLE = 100
_LARGEST_TYPED = 200_000  # bytes of an uploaded text that is kept as it is, to be edited later
_LARGE = 10_000  # nodes; for a smaller problem, a second thread costs more than it saves


class Files(NamedTuple):
    """A problem as it was saved, not yet decoded."""

    content: bytes
    name: str = ""
    col: bytes | None = None
    row: bytes | None = None


@dataclass(frozen=True)
class Submission:
    """What a client sent: either a request's `body`, or a `problem` with its `options`.

    The options may still be undecoded JSON. `scenarios` is a batch's CSV file, if one was uploaded.
    """

    body: bytes | None = None
    problem: Any = None
    options: bytes | dict[str, Any] | None = None
    scenarios: bytes | None = None

    def digest(self) -> str:
        """Return a hash that tells whether a repeated request is the same.

        Digests are stored, so the way they are computed must never change.
        """
        digest = hashlib.sha256()
        scenarios = [self.scenarios] if self.scenarios else []
        for part in (self.body, self.options, *(self.problem or ()), *scenarios):
            data = part.encode(errors="replace") if isinstance(part, str) else part or b""
            assert isinstance(data, bytes)
            digest.update(b"%d:" % len(data))
            digest.update(data)
        return digest.hexdigest()


@dataclass(frozen=True)
class Prepared:
    """A submission that has been read and checked, and is ready to be stored and run."""

    name: str
    maximize: bool
    variables: int
    warnings: list[str]
    options: SearchOptions
    layout: str
    stored: bytes  # the problem as submitted, which any later release can read again
    payload: bytes  # for the workers of this release
    model: bytes | None  # a job's pickled `KeptModel`; a profile has none
    functions: dict[str, Any]
    calls: list[dict[str, Any]]  # the calls of an earlier job, which are not made again
    kernels: tuple[str, ...]  # the parts of the kernels that the job needs
    goals: list[dict[str, Any]]  # describes each objective, if there are several
    scenarios: tuple[int, list[bytes]] | None  # a batch's: their number, and the stored pages
    permutations: list[str]  # the names of the variables that are permutations
    lists: list[str]  # the names of the variables of the type `lists`
    has_resources: bool  # whether the problem uses `no_overlap` or `cumulative`
    log_lines: list[str]  # the model's size, and what presolve did
    typed: bytes  # a small uploaded JSON or YAML file as UTF-8, or else nothing


class PlacedError(ProblemError):
    """An error whose line and column in the uploaded file are known."""

    line = column = 0


def prepare(submission: Submission, kind: type[SearchOptions], config: Config) -> Prepared:
    """Read and check a submission whose options are of the class `kind`, and return it ready."""
    source, given, mistakes = _unpack(submission, config)
    if submission.scenarios is not None:
        given = {**given, "scenarios": submission.scenarios}
    options = kind.parse(given)
    _require_within_limits(options, config)
    with _located(submission), _explained_by(mistakes):
        if isinstance(source, str):
            source = catalogue.document(source)
        # A problem that is stored already need not be encoded again.
        source_kept = source if config.keeps_problems else None
        source = decoded_source(source)
        problem, model = _read(source, options.data, config, isinstance(options, JobOptions))
    functions, scenarios = functions_of(problem), None
    _check_objectives(options, problem, functions)
    options, calls = _for_functions(options, problem, functions)
    if isinstance(options, BatchOptions):
        scenarios = prepare_scenarios(source, options.scenarios, config.limits)
        options = options.model_copy(update={"scenarios": None})
    with ThreadPoolExecutor(1) as helper:
        # Presolve's kernels and zlib hold no GIL, so for a large problem they run side by side.
        records = (
            helper.submit(_records, problem, source_kept) if len(problem.graph) > _LARGE else None
        )
        payload, warnings, presolved = _payload(source, problem, options, config)
    layout, stored = records.result() if records else _records(problem, source_kept)
    return Prepared(
        options.name or problem.name,
        problem.maximize,
        len(problem.variables),
        [*mistakes, *problem.warnings, *warnings],
        options,
        layout,
        stored,
        payload,
        model,
        functions,
        calls,
        parts_for(problem, options.published),
        [
            {"name": each.name, "sense": "maximize" if each.maximize else "minimize"}
            | {"reltol": each.reltol, "abstol": each.abstol}
            for each in problem.objectives
        ],
        scenarios,
        permutation_names(problem),
        [each.name for each in problem.variables.list_variables],
        resource_count(problem.graph) > 0,
        [size_line(problem), presolved],
        _as_typed(submission.problem, source) if config.keeps_problems else b"",
    )


def _as_typed(sent: Any, source: Any) -> bytes:
    """Return the text of an uploaded document, with its comments and its layout, or nothing."""
    if (
        not isinstance(sent, Files)
        or len(sent.content) > _LARGEST_TYPED
        or "variables" not in source
    ):
        return b""
    typed = decode_text(sent.content).encode(errors="replace")
    return typed if len(typed) <= _LARGEST_TYPED else b""


def _check_objectives(options: SearchOptions, problem: Problem, functions: dict[str, Any]) -> None:
    """Raise `ProblemError` unless the options suit the number of the problem's objectives."""
    count = len(problem.objectives) or 1
    if getattr(options, "front", None) and not 2 <= count <= _MOST_FRONT_OBJECTIVES:
        reason = f"needs 2 to {_MOST_FRONT_OBJECTIVES} objectives, and the problem has {count}"
        hint = "List them in 'objectives', or give each a rank in a Model"
        raise ProblemError(reason, "front", hint=hint)
    if count == 1:
        return
    if not isinstance(options, SolveOptions):
        raise ProblemError("a profile is of one objective", "objectives", hint="Keep the first")
    if external_names(functions) or getattr(options, "counting", None):
        reason = "the search that counts the calls of expensive functions takes one objective"
        hint = (
            "Load the functions as plug-ins and limit the time, or make constraints of the others"
        )
        raise ProblemError(reason, "objectives", hint=hint)


def _read(
    source: Any,
    data: dict[str, Any] | None,
    config: Config,
    keep: bool,
    variables: int | None = None,
) -> tuple[Problem, bytes | None]:
    """Return the problem and, with `keep`, its pickled `KeptModel`.

    `variables` is the number of variables that the problem had when it was stored, if it was.
    """
    source_map = SourceMap() if keep else None
    problem = read_problem(source, config.limits, source_map, data)
    if variables not in (None, len(problem.variables)) and "nl" in source:
        problem = read_nl(source, config.limits, old_sets=True)
    return problem, keep_model(problem, source_map) if source_map else None


def _for_functions(
    options: SearchOptions, problem: Problem, functions: dict[str, Any]
) -> tuple[SearchOptions, list[dict[str, Any]]]:
    """Check that the options suit the problem's functions.

    Return the options, with a default limit on calls where one is needed, and the earlier calls,
    which are taken out of the options.
    """
    external = external_names(functions)
    if external and not (isinstance(options, JobOptions) and options.algorithm == "auto"):
        reason = f"{external[0]} is evaluated by a client, which only a job of 'auto' can wait for"
        raise ProblemError(reason, "functions", hint="Or load it as a plug-in")
    if not isinstance(options, JobOptions):
        return options, []
    if options.counting and not functions:
        reason = "is for a problem that calls a function of your own"
        raise ProblemError(reason, options.counting, hint="Use time_limit or max_probes")
    calls = read_calls(options.calls or [], problem, functions)
    update: dict[str, Any] = {"calls": None}
    if external and options.unlimited:
        update["max_calls"] = _CALLS_BY_VARIABLE * (len(problem.variables) + 1)
    return options.model_copy(update=update), calls


def _records(problem: Problem, source: Any) -> tuple[str, bytes]:
    """Return the two values that the store keeps for a problem.

    The first is JSON with the names and shapes of the variables, and the names and bounds of the
    constraints. The second is the problem as submitted, as compressed JSON.
    """
    stored = source.content if isinstance(source, StoredSource) else stored_form(source)
    return layout_of(problem), stored


def prepare_again(
    stored: bytes, variables: int, options: SearchOptions, config: Config
) -> tuple[bytes, bytes | None]:
    """Read a stored problem again, and return it pickled for the workers, and its kept model.

    The kept model is the pickled `KeptModel` with which a job's points are explained. It is None
    for a profile.
    """
    source = decoded_source(StoredSource(stored))
    problem, model = _read(source, options.data, config, isinstance(options, JobOptions), variables)
    return _payload(source, problem, options, config)[0], model


def read_model_again(
    stored: bytes, variables: int, data: dict[str, Any] | None, config: Config
) -> bytes | None:
    """Read a stored problem again with its job's `data`, and return its pickled `KeptModel`."""
    return _read(decoded_source(StoredSource(stored)), data, config, True, variables)[1]


def check(submission: Submission, config: Config) -> dict[str, Any]:
    """Read a submission without solving it, and return the problem's description."""
    source, given, mistakes = _unpack(submission, config, bare=True)
    if given:
        _require_within_limits(JobOptions.parse(given), config)
    with _located(submission), _explained_by(mistakes):
        problem = read_problem(source, config.limits, data=given.get("data"))
    start_point(problem, given.get("start") or {})
    found = describe(problem)
    from workers.search.proof.intervals import bound_and_conflict_by_intervals  # which loads numba

    bound, conflict = bound_and_conflict_by_intervals(problem, JobOptions.parse(given).tolerance)
    names = None if conflict is None else [problem.constraints.names[row] for row in conflict]
    shown = {"bound": bound, "conflict": names, "warnings": [*mistakes, *problem.warnings]}
    return {"discrete": found["variables"] - found["continuous"], **found, **shown}


def _unpack(
    submission: Submission, config: Config, bare: bool = False
) -> tuple[Any, Any, list[str]]:
    """Return the problem, the options, and warnings of likely mistakes in the problem's file.

    With `bare`, a body may be the problem itself.
    """
    if submission.body is not None:
        body = decode_json(submission.body, config.limits)
        is_document = isinstance(body, dict) and not _DOCUMENT_KEYS.isdisjoint(body)
        if isinstance(body, dict) and "problem" in body:
            return body.pop("problem"), body, []
        if bare and (is_document or isinstance(body, str)):
            return body, {}, []
        hint = 'Send {"problem": ...}, with any options beside it'
        if is_document:
            hint = 'This looks like the problem itself: send {"problem": THIS}, or upload the file'
        raise ProblemError("is required", "problem", hint=hint)
    source, options = submission.problem, submission.options or {}
    if isinstance(options, bytes):
        try:
            options = decode_json(options, config.limits)
        except ProblemError as error:
            raise ProblemError(error.reason, "options", hint=error.hint) from None
    if not isinstance(options, dict):
        raise ProblemError("must be a JSON object", "options", hint='Write {"time_limit": 10}')
    mistakes: list[str] = []
    if isinstance(source, Files):
        source, mistakes = decode_with_warnings(*source, config.limits)
        if "problem" in source and _DOCUMENT_KEYS.isdisjoint(source):  # a saved request
            return source.pop("problem"), source | options, mistakes
    return source, options, mistakes


@contextlib.contextmanager
def _explained_by(mistakes: list[str]) -> Iterator[None]:
    """Add the file's first likely mistake to a `ProblemError`, since it is often the cause."""
    try:
        yield
    except ProblemError as error:
        if not mistakes:
            raise
        hint = f"{error.hint} The cause may be on {mistakes[0]}".lstrip()
        raise type(error)(error.reason, error.field, error.position, hint) from None


@contextlib.contextmanager
def _located(submission: Submission) -> Iterator[None]:
    """Add the line and column in the uploaded file to a `ProblemError`, if they can be found."""
    try:
        yield
    except ProblemError as error:
        if not isinstance(submission.problem, Files) or not error.field:
            raise
        from service.intake.locate import locate

        place = None
        with contextlib.suppress(ProblemError):  # a binary file has no lines
            typed = decode_text(submission.problem.content)
            place = locate(typed, error.field, error.position, error.reason)
        if place is None:
            raise
        placed = PlacedError(*error.args)
        placed.line, placed.column = place
        raise placed from None


def _require_within_limits(options: SearchOptions, config: Config) -> None:
    if options.notify is not None:
        require_allowed(options.notify, config.allow_notify)
    for name, most, flag in (
        ("workers", config.max_lanes, "--max-lanes"),
        ("time_limit", config.max_time_limit, "--max-time-limit"),
    ):
        if (getattr(options, name) or -math.inf) > most:
            hint = f"Ask for less, or have the operator raise {flag}"
            raise ProblemError(f"must be at most {most:,.15g}", name, hint=hint)


def _payload(
    source: Any, problem: Problem, options: SearchOptions, config: Config
) -> tuple[bytes, list[str], str]:
    """Return the workers' pickled payload, the warnings about it, and what presolve did."""
    if options.derived:
        problem = derive(problem, options.derived)
    if options.algorithm == "local":
        require_continuous(problem)
    start, warnings = start_point(problem, options.start or {})
    warnings = [] if options.data else warnings  # new bounds may well leave an old point outside
    settings = Settings(
        algorithm=options.algorithm,
        tolerance=options.tolerance,
        start=start,
        start_duals=_start_duals(problem, options),
        repeatable=isinstance(options, SolveOptions) and options.deterministic,
        gap=options.gap if isinstance(options, SolveOptions) else None,
        population=options.population,
        multiplier_probes=options.multiplier_probes,
        x_insertion=options.x_insertion,
        multiplier_insertion=options.multiplier_insertion,
    )
    if isinstance(options, BatchOptions):
        given = options.data or {}, config.limits, settings, options.start or {}, options.derived
        pickled = pickle.dumps(BatchPayload(dict(source), *given), pickle.HIGHEST_PROTOCOL)
        return pickled, [], presolve_line(None, "")
    if problem.is_structured:
        from problems.presolve.time_scale import time_warnings  # which loads numba

        warnings += time_warnings(problem, settings.gap or 0.0)
    model, proof = None, ""
    # With several objectives, each rank is presolved by its worker.
    if not (options.published or problem.objectives or problem.is_structured):
        from problems.presolve.reduce import presolve  # the service's own process loads no numba

        try:
            model = presolve(problem, options.tolerance)
        except Infeasible as error:
            proof = str(error)
    payload = Payload(problem.unnamed(), settings, model, proof)
    return packed(payload), warnings, presolve_line(model, proof)


def _start_duals(problem: Problem, options: SearchOptions) -> Floats | None:
    """Return the dual that the options give each row, or 0. Rows that are gone are passed over."""
    if (given := getattr(options, "start_duals", None)) is None:
        return None
    return np.array([given.get(name, 0.0) for name in problem.constraints.names])
