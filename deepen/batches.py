"""A batch as Python sees it: its state, and a job for each of its scenarios."""

from __future__ import annotations

import functools
import operator
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, overload

from pydantic import PrivateAttr

from deepen import text
from deepen.answers import Goal, Progress, Task
from deepen.data import merged_data
from deepen.history import History
from deepen.labels import label_texts, labels_of
from deepen.plain import plain_data
from deepen.results import Job
from deepen.tables import ResultTable, add_columns, csv_lines

Record = dict[str, Any]

# The fields that the job of each scenario takes from its batch.
_SHARED = "sense", "created", "goals", "lists", "has_resources"


class BatchProgress(Progress):
    """The work that a batch has done."""

    finished: int = 0  # the scenarios whose results are stored
    lanes: int = 0


class Batch(Task):
    """One problem that is solved for many scenarios. It is a sequence of jobs, one for each.

    Attributes:
        scenarios: The number of scenarios.
        counts: The number of finished scenarios by their `status`. Those that failed, for example
            because of bad data, are counted under "failed".
        lists: The names of the variables of the type `lists`.
        has_resources: Whether the problem uses `no_overlap` or `cumulative`.
    """

    progress: BatchProgress
    scenarios: int
    counts: dict[str, int] = {}
    goals: list[Goal] = []
    lists: list[str] = []
    has_resources: bool = False

    _results: History = PrivateAttr(default_factory=History)
    # Returns the constraints and duals of a scenario's point, given its result and its options.
    _explain: Callable[[Record, Record], Record] | None = PrivateAttr(default=None)
    _solved: frozenset[int] | None = PrivateAttr(default=None)  # as in `Job`
    _index: Any = PrivateAttr(default=None)  # the pandas Index of the scenarios, if they had one

    def __len__(self) -> int:
        return self.scenarios

    def __iter__(self) -> Iterator[Job]:  # type: ignore[override]
        return map(self._job, self._results.records())

    @overload
    def __getitem__(self, index: int) -> Job: ...
    @overload
    def __getitem__(self, index: slice) -> list[Job]: ...
    def __getitem__(self, index: int | slice) -> Job | list[Job]:
        results = self._results.records()
        if isinstance(index, slice):
            return [*map(self._job, results[index])]
        return self._job(results[operator.index(index)])

    def _job(self, result: Record) -> Job:
        data = result["data"] if isinstance(result["data"], Mapping) else {}
        options = self.options | {"data": merged_data(self.options.get("data") or {}, data)}
        name = f"{self.name}[{result['index']}]" if result["name"] is None else result["name"]
        shared = {key: getattr(self, key) for key in _SHARED}
        own = {"id": f"{self.id}/{result['index']}", "name": name, "options": options}
        job = Job.model_validate(result | shared | own)
        job._solved = self._solved
        if explain := self._explain:
            job._explanation = History(lambda: [explain(result, options)], keeps=True)
        return job

    def results(self) -> Sequence[Record]:
        """Return each scenario's result as plain data, as the service gives it."""
        return self._results.records()

    def table(self) -> tuple[list[str], list[Record]]:
        """Return the names of the columns of `to_frame`, and each row as a dict."""
        results = self.results()
        labels = (each["incumbent"].get("labels", {}) for each in results if each["incumbent"])
        goals = [goal.model_dump() for goal in self.goals]
        table, columns = ResultTable(goals, next(labels, {}), self.lists), list[str]()
        rows = [table.row(result) for result in results]
        for row in rows:
            add_columns(columns, row)
        return columns, rows

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each scenario: its data, outcome and values."""
        import pandas

        columns, rows = self.table()
        frame = pandas.DataFrame(rows, columns=columns).set_index("scenario")
        return frame if self._index is None else frame.set_axis(self._index)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the table of `to_frame` as CSV, in which text stays text in a spreadsheet.

        Args:
            path: A file to write it to.
        """
        columns, rows = self.table()
        lines = csv_lines([columns, *(map(row.get, columns) for row in rows)])
        if path is not None:
            Path(path).write_text(lines, encoding="utf-8-sig", newline="")
        return lines

    def __getstate__(self) -> dict[Any, Any]:
        state = super().__getstate__()
        own = {"_explain": None, "_results": self._results.fetched()}
        return state | {"__pydantic_private__": state["__pydantic_private__"] | own}

    def __str__(self) -> str:
        counts = ", ".join(f"{count:,} {status}" for status, count in self.counts.items())
        done = f"{self.progress.finished:,} of {text.counted(self.scenarios, 'scenario')}"
        spent = text.duration(self.progress.elapsed)
        return f"{text.plain(self.name)}: {done} in {spent}" + f" ({counts})" * bool(counts)

    def __repr__(self) -> str:
        return f"<Batch {self.id}, {self}; {self.state}>"


def plain_scenarios(scenarios: Any) -> Any:
    """Return scenarios as a list of plain dicts or, for a CSV file's path, as the file's bytes.

    A scenario that cannot be converted becomes the text of its error, so that it fails alone.
    """
    if isinstance(scenarios, str | os.PathLike):
        return Path(scenarios).expanduser().read_bytes()
    if isinstance(scenarios, bytes):
        return scenarios
    if isinstance(scenarios, Mapping):
        raise TypeError("give a list with a dict for each scenario, or a DataFrame with a row each")
    if len(labels := labels_of(scenarios)) == 2:
        scenarios = _rows(scenarios, *labels)
    return [*map(_plain_or_error, scenarios)]


def _rows(table: Any, index: Any, columns: Any) -> Iterator[Record]:
    """Yield the rows of a DataFrame. A column such as ("price", "gas") is one member of "price"."""
    keys = label_texts(columns.get_level_values(0))
    if columns.nlevels > 1:
        places = (place.strip(",") for place in label_texts(columns.droplevel(0)))
        keys = [
            f"{key}[{place}]" if place else key for key, place in zip(keys, places, strict=True)
        ]
    if len(set(keys)) < len(keys):
        raise ValueError("two columns of the scenarios have the same name")
    values = (table.iloc[:, place].tolist() for place in range(len(keys)))
    return map(dict, map(functools.partial(zip, keys), zip(*values, strict=True)))


def _plain_or_error(scenario: Any) -> Any:
    try:
        return plain_data(scenario)
    except (TypeError, ValueError) as error:
        return str(error)
