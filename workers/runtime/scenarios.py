"""Reads a batch's problem with the data of one scenario."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from deepen.data import merged_data
from problems.derived import derive, require_continuous
from problems.errors import ProblemError
from problems.evaluation.culprits import worst_rows
from problems.expressions.graph import Floats
from problems.formats.document.fields import kind_of
from problems.formats.document.reuse import ReusedDocument
from problems.formats.language.source_map import SourceMap
from problems.formats.reading import read_problem
from problems.soft import broken_rows
from problems.start import start_point
from workers.runtime.loading import LoadedProblem
from workers.runtime.messages import MOST_VIOLATED, Found, Payload
from workers.runtime.slices import BatchPayload


class LoadedScenario(LoadedProblem):
    """One scenario's problem. Its checked points carry the names that only this reading knows."""

    def __init__(self, payload: Payload, source_map: SourceMap | None) -> None:
        super().__init__(payload)
        self._source_map = source_map

    def details(self, found: Found, nodes: Floats) -> Mapping[str, Any]:
        """Return the point's `definitions`, its `broken` soft rows, and its `violated` rows."""
        rows, details = self.problem.constraints, dict[str, Any]()
        if (source_map := self._source_map) and source_map.graph:
            with np.errstate(all="ignore"):
                x = found.point.x
                details["definitions"] = source_map.defined(source_map.node_values(x), x)
        if self.problem.soft:
            details["broken"] = [
                {"name": rows.names[row], "violation": violation, "cost": cost}
                for row, violation, cost in broken_rows(self.problem, found.values, self.tolerance)
            ]
        if found.point.violation > self.tolerance:
            notes = super().details(found, nodes).get("culprits", {})
            worst = worst_rows(self.problem, found.values, self.tolerance, MOST_VIOLATED).items()
            details["violated"] = [(rows.names[row], by, notes.get(row, "")) for row, by in worst]
        if misses := found.assessment.relative_misses:
            details["missed"] = [rows.names[miss.row] for miss in misses]
        return details


class Scenarios:
    """The problem of a batch, which is parsed once and unrolled for each scenario."""

    def __init__(self, payload: BatchPayload) -> None:
        self._payload, self._source = payload, ReusedDocument(payload.source)
        self._has_definitions = any(
            str(key).strip().lower() == "definitions" and section
            for key, section in payload.source.items()
        )

    def load(self, encoded: bytes) -> LoadedScenario:
        """Return the problem of the scenario whose data is this JSON, or raise `ProblemError`."""
        payload, data = self._payload, json.loads(encoded)
        if isinstance(data, str):  # what the reader of the scenarios has found wrong with this one
            raise ProblemError(data)
        if not isinstance(data, dict):
            hint = 'Write {"parameter": value}.'
            raise ProblemError(f"expected an object, found {kind_of(data)}", "data", hint=hint)
        source_map = SourceMap() if self._has_definitions else None
        data = merged_data(payload.data, data)
        problem = read_problem(self._source, payload.limits, source_map, data)
        problem = derive(problem, payload.derived) if payload.derived else problem
        if payload.settings.algorithm == "local":
            require_continuous(problem)
        start, _ = start_point(problem, payload.start)
        settings = dataclasses.replace(payload.settings, start=start)
        return LoadedScenario(Payload(problem, settings), source_map)
