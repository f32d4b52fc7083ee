"""Makes the object of a task: from a submission, which is stored, or from the store."""

from __future__ import annotations

import logging
import secrets
from collections.abc import Mapping

from service.errors import DamagedRecord, StoreError
from service.intake.options import SearchOptions
from service.intake.submission import Prepared
from service.jobs.task import LARGE_OPTIONS, AnyTask
from service.storage.store import Json, Store, StoredTask
from service.storage.summaries import timestamp
from service.users import User

log = logging.getLogger("deepen.job")

Kind = type[AnyTask]


def stored(
    store: Store,
    kind: Kind,
    prepared: Prepared,
    options: SearchOptions,
    user: User,
    request: tuple[str | None, str | None],
) -> AnyTask:
    """Store a new task, and return it. `request` is its idempotency key and its digest."""
    plain, variables = options.model_dump(), prepared.variables
    summary: Json = {
        "id": secrets.token_hex(8),
        "name": prepared.name,
        "owner": user.name,
        "tags": options.tags,
        "sense": "maximize" if prepared.maximize else "minimize",
        "created": timestamp(),
        "started": None,
        "ended": None,
        "state": "queued",
        "stop_reason": None,
        "error": None,
        "warnings": prepared.warnings,
        "functions": prepared.functions,
        "goals": prepared.goals,
        "permutations": prepared.permutations,
        "lists": prepared.lists,
        "has_resources": prepared.has_resources,
        **({"scenarios": prepared.scenarios[0]} if prepared.scenarios else {}),
        "options": {name: v for name, v in plain.items() if name not in LARGE_OPTIONS},
        "progress": {"elapsed": 0.0, "probes": 0},
    }
    pages = prepared.scenarios[1] if prepared.scenarios else []
    store.require_room(sum(map(len, [prepared.layout, prepared.stored, prepared.typed, *pages])))
    with store.transaction():
        number = store.add(kind.kind, summary["id"], *request)
        store.listing.add(number, kind.kind, user.number, summary)
        store.add_problem(number, variables, plain, prepared.layout, prepared.stored)
        if prepared.typed:
            store.add_source(number, prepared.typed)
        for record in prepared.calls:
            store.set_call(number, record)
        store.add_scenarios(number, pages)
        store.add_log_lines(number, [(0.0, line) for line in prepared.log_lines])
        task = kind(store, StoredTask(number, kind.kind, summary, user.number), options, variables)
        task.first_record()
    task.kernels = prepared.kernels
    log.info("%s=%s accepted: %r, %d variables", kind.kind, task.id, prepared.name, variables)
    return task


def resumed(store: Store, number: int, kinds: Mapping[str, Kind]) -> AnyTask | None:
    """Return an unfinished task from the store. If its record is damaged, end it as failed."""
    (entry,) = store.entries([number])
    try:
        if entry.is_damaged:
            raise DamagedRecord
        kind, checkpoint = kinds[entry.kind], store.checkpoint(number)
        options = kind.Options.parse(store.options(number))
        task = kind(store, entry._replace(checkpoint=checkpoint), options, store.variables(number))
        if checkpoint and task.state == "running":
            task.restore(checkpoint["own"])
            task.note("The service has started again.")
    except StoreError:
        raise
    except Exception as error:  # damaged data can raise nearly anything
        log.error("%s=%s is damaged, and cannot go on: %r", entry.kind, entry.summary["id"], error)
        failure = {"state": "failed", "stop_reason": "error", "error": str(DamagedRecord())}
        with store.transaction():
            store.end_damaged(entry, entry.summary | failure)
        return None
    log.info("%s=%s goes on after %.3f s", task.kind, task.id, task.elapsed)
    return task
