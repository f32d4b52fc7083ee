"""Writes the results of a batch as CSV, a part at a time, so that memory does not grow with it."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Iterator

from deepen.tables import ResultTable, add_columns, csv_lines
from service.batches.records import stored_results
from service.intake.names import VariableNames
from service.storage.store import Json, Store, StoredTask

_CELLS_AT_ONCE = 5000  # about this many values are handled before other requests get their turn
_CELLS_BY_ROW = 20  # the cells of a row besides its variables


async def csv_parts(store: Store, entry: StoredTask) -> AsyncIterator[bytes]:
    """Yield the CSV of a batch's results in parts. A first pass over them finds the columns."""
    names = VariableNames(store.layout(entry.number))
    lists = [each.name for each in names.lists]
    table = ResultTable(entry.summary["goals"], names.labels.get("labels", {}), lists)
    size = max(_CELLS_AT_ONCE // (store.variables(entry.number) + _CELLS_BY_ROW), 1)

    def parts() -> Iterator[list[Json]]:
        for first in range(0, entry.summary["scenarios"], size):
            results = stored_results(store, entry, names, first, first + size)
            yield [*map(table.row, results)]

    columns: list[str] = []
    for rows in parts():
        for row in rows:
            add_columns(columns, row)
        await asyncio.sleep(0)
    # The byte order mark tells a spreadsheet that this is UTF-8.
    yield csv_lines([columns]).encode("utf-8-sig")
    for rows in parts():
        yield csv_lines(map(row.get, columns) for row in rows).encode()
        await asyncio.sleep(0)
