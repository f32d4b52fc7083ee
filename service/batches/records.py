"""The result of a scenario: as it is stored, and as clients see it."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Iterator, Sequence

import numpy as np

from problems.errors import Infeasible
from problems.expressions.compounds import ListVariable
from service.intake.names import VariableNames
from service.intake.options import BatchOptions
from service.jobs import reasons
from service.jobs.incumbent import DOUBLE
from service.jobs.solve_rules import objectives_of
from service.jobs.solves import Solve
from service.jobs.task import state_after
from service.storage.store import Json, Store, StoredTask
from workers.runtime.slices import SolveState

_EMPTY: Json = {
    "status": "unknown",
    "stop_reason": None,
    "error": None,
    "warnings": [],
    "progress": {"elapsed": 0.0, "probes": 0},
    "incumbent": None,
    "bound": None,
    "gap": None,
    "conflict": None,
}


def result_record(
    solve: Solve,
    options: BatchOptions,
    sense: float,
    goals: list[Json],
    lists: Sequence[ListVariable],
) -> tuple[Json, bytes | None]:
    """Return the record of a solve that has ended, and its point's values if it has a point.

    The record has the fields of a job's answer. Those that have their usual value are left out.
    """
    state, found = solve.state, solve.state.found
    assert state.reason
    record: Json = {
        "status": state.status(solve.goal, options.gap, options.tolerance),
        "state": state_after(state.reason),
        "stop_reason": state.reason,
        "progress": {"elapsed": state.seconds, "probes": state.probes + solve.helper_probes},
        "warnings": [*state.warnings, *_doubts(state, options, lists)],
        **_failure(state),
    }
    is_feasible = found is not None and found.point.violation <= options.tolerance
    cost = found.point.cost if found and is_feasible else math.inf
    claims = dataclasses.replace(state.first_claims, cost=cost)
    if state.reason != "infeasible" and (bound := claims.shown_bound()) is not None:
        record |= {"bound": sense * bound + 0.0, "gap": claims.shown_gap()}
    if found:
        record["incumbent"] = {
            "objective": sense * found.point.cost + 0.0,
            **({"objectives": objectives_of(found.costs, goals)} if goals else {}),
            "feasible": is_feasible,
            "max_violation": found.point.violation,
            "elapsed": state.found_at[0],
            "probes": state.found_at[1],
            "kind": found.kind,
            **{key: found.details[key] for key in found.details.keys() & {"definitions", "broken"}},
        }
    record = {key: value for key, value in record.items() if value != _EMPTY.get(key, ...)}
    record.setdefault("status", "unknown")
    return record, found.point.x.astype(DOUBLE).tobytes() if found else None


def _failure(state: SolveState) -> Json:
    """Return the fields `error` and `conflict` of a solve that has ended."""
    if isinstance(proof := state.error, Infeasible):
        conflict = None if proof.conflict is None else [*state.names] if proof.alone else []
        return {"error": reasons.why_infeasible(proof, state.names), "conflict": conflict}
    if state.reason == "unbounded":
        return {"error": reasons.why_unbounded(state.names)}
    return {"error": state.error}


def _doubts(
    state: SolveState, options: BatchOptions, lists: Sequence[ListVariable]
) -> Iterator[str]:
    """Yield the warnings that a job with this outcome would get."""
    found = state.found
    if isinstance(state.error, Infeasible) and state.names and not state.error.least:
        yield reasons.NOT_LEAST
    if state.reason in ("cancelled", "error", "infeasible", "unbounded"):
        return
    if found is None:
        yield reasons.why_undefined(lists) if state.probes else reasons.NO_TIME
        return
    if options.deterministic and state.reason == "time_limit":
        yield reasons.NOT_REPEATABLE
    if worst := found.details.get("violated"):
        yield reasons.why_empty(worst)
    elif state.first_claims.bound == -math.inf and found.assessment.extreme:
        yield reasons.MAY_BE_UNBOUNDED
    if misses := found.assessment.relative_misses:
        yield reasons.describe_relative_miss(misses, found.details["missed"], options.tolerance)


def stored_results(
    store: Store, entry: StoredTask, names: VariableNames, first: int, last: int
) -> list[Json]:
    """Return the results of the scenarios from `first` up to but not including `last`.

    A scenario that has not finished has the state "queued", or "cancelled" if its batch has ended.
    """
    last = min(last, entry.summary["scenarios"])
    stored = store.results(entry.number, first, last)
    unfinished = {"state": "cancelled" if entry.summary["stop_reason"] else "queued"}
    results = []
    for index, (name, data) in enumerate(store.scenarios(entry.number, first, last), first):
        record, x = stored.get(index, (unfinished, None))
        if x is not None:
            point = np.frombuffer(x, DOUBLE)
            record["incumbent"] |= {"x": names.named(point.tolist()), **names.left_out(point)}
        results.append({"index": index, "name": name, "data": json.loads(data), **_EMPTY, **record})
    return results
