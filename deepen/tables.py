"""The results of a batch as a table, with a row for each scenario and a column for each value."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from deepen.list_tables import has_list_for_each
from deepen.summary import members

_OUTCOME = ("status", "objective", "bound", "gap", "seconds", "error", "warnings")


class ResultTable:
    """Turns the results of one batch into rows. A row is a dict from column names to values.

    The columns are the scenario's name, its data, the outcome, the variables and the definitions.
    A user's name that would repeat an earlier column gets a prefix, as in "variable status".
    A variable of the type `lists` has one column, whose cells are lists of lists. So has a
    definition with a list for each of its lists, since their lengths differ between scenarios.
    """

    def __init__(
        self, goals: Sequence[Mapping[str, Any]], labels: Mapping[str, Any], lists: Sequence[str]
    ) -> None:
        self._goals, self._labels, self._lists = goals, labels, lists
        self._columns: dict[tuple[str, str], str] = {}
        self._taken = {"scenario", *_OUTCOME, "penalty"}

    def _column(self, kind: str, name: str) -> str:
        if (kind, name) not in self._columns:
            column = name
            while column in self._taken:
                column = f"{kind} {column}"
            self._taken.add(column)
            self._columns[kind, name] = column
        return self._columns[kind, name]

    def row(self, result: Mapping[str, Any]) -> dict[str, Any]:
        """Return the row of one result. Of its scenario's data, only single numbers are shown."""
        best, data = result["incumbent"] or {}, result["data"]
        row = {"scenario": result["index"] if result["name"] is None else result["name"]}
        for key, value in data.items() if isinstance(data, Mapping) else ():
            if not isinstance(value, list | Mapping):
                row[self._column("parameter", key)] = value
        row |= {
            "status": "failed" if result["state"] == "failed" else result["status"],
            "objective": best.get("objective"),
        }
        for goal, value in zip(self._goals, best.get("objectives", ()), strict=False):
            row[self._column("objective", goal["name"])] = value
        if "broken" in best:
            row["penalty"] = sum(each["cost"] for each in best["broken"])
        for kind, values in (("variable", "x"), ("definition", "definitions")):
            for name, value in best.get(values, {}).items():
                is_whole = name in self._lists or (
                    kind == "definition" and has_list_for_each(value, best["x"], self._lists)
                )
                labels = self._labels.get(name, ())
                for label, member in [(name, value)] if is_whole else members(name, value, labels):
                    row[self._column(kind, label)] = member
        return row | {
            "bound": result["bound"],
            "gap": result["gap"],
            "seconds": result["progress"]["elapsed"],
            "error": result["error"],
            "warnings": " ".join(result["warnings"]) or None,
        }


def add_columns(columns: list[str], row: Mapping[str, Any]) -> None:
    """Insert a row's new columns into `columns`, each after the one that it follows in the row."""
    if not (new := row.keys() - set(columns)):
        return
    place = 0
    for column in row:
        if column in new:
            columns.insert(place, column)
            place += 1
        else:
            place = columns.index(column) + 1


def csv_lines(rows: Iterable[Iterable[Any]]) -> str:
    """Return rows of cells as CSV, in which a spreadsheet takes no text for a formula or a date."""
    lines = io.StringIO()
    csv.writer(lines).writerows(map(_cell, row) for row in rows)
    return lines.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        return json.dumps(value)
    if not isinstance(value, str):
        return value
    text = value.encode(errors="backslashreplace").decode().replace("\0", "\\x00")
    return text if not text or text[0].isalpha() or text[0] == "_" else f"'{text}"
