"""A model's constraints: how each is written in the document, and found again in an answer."""

from __future__ import annotations

import itertools
import math
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from deepen.modelling.alignment import label_texts, labels_in
from deepen.modelling.nodes import ArrayNode, in_order
from deepen.modelling.operands import Operand, pandas_container
from deepen.modelling.rows import rows_of
from deepen.modelling.writer import Writer


class _Comparison(NamedTuple):
    """One of the conditions in a constraint, with the pandas Index of each axis if it has any."""

    node: ArrayNode
    labels: tuple[Any, ...] = ()

    def row_names(self, stem: str) -> Iterator[str]:
        """Yield the name that an answer gives to each row, such as `cap[gas]` or `cap[0,1]`."""
        positions = ([*map(str, range(length))] for length in self.node.shape)
        axes = [*map(label_texts, self.labels)] if self.labels else positions
        for place in itertools.product(*axes):
            yield f"{stem}[{','.join(place)}]" if place else stem


class ModelConstraint:
    """A constraint of a `Model`, as `Model.add` returns it.

    Pass it to `job.dual`, `job.violation` or `Model.remove`.

    Attributes:
        name: The constraint's name in results.
    """

    def __init__(self, name: str, conditions: Sequence[Operand]) -> None:
        self.name, self.identity = name, uuid.uuid4().int
        self._comparisons: list[_Comparison] = []
        if not any(each.term.labelled and labels_in(each) for each in conditions):
            self._comparisons += map(_Comparison, rows_of([each.term for each in conditions]))
            return
        for condition in conditions:
            labels = labels_in(condition) if condition.term.labelled else ()
            for node in rows_of([condition.term]):
                lengths = tuple(map(len, labels))
                fits = lengths == node.shape and all(each.is_unique for each in labels)
                self._comparisons.append(_Comparison(node, labels if fits else ()))

    @property
    def nodes(self) -> list[ArrayNode]:
        """The node of each of the constraint's conditions."""
        return [comparison.node for comparison in self._comparisons]

    def entries(self, writer: Writer) -> list[dict[str, Any]]:
        """Return the constraint's entries for a document: one, unless labels call for several."""
        texts = [writer.text(node) for node in self.nodes]
        if not any(comparison.labels for comparison in self._comparisons):
            text = texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"
            return [{"name": self.name, "expr": text}]
        return [
            {"name": stem, "expr": text}
            | ({"labels": [*map(label_texts, comparison.labels)]} if comparison.labels else {})
            for stem, text, comparison in zip(self._stems(), texts, self._comparisons, strict=True)
        ]

    def _stems(self) -> list[str]:
        count = len(self._comparisons)
        return [self.name] if count == 1 else [f"{self.name}.{k + 1}" for k in range(count)]

    def check_among(self, solved: Collection[int]) -> None:
        """Raise ValueError unless `solved`, the identities of a job's constraints, has this one."""
        if self.identity not in solved:
            raise ValueError(
                f"this job has no constraint {self.name!r}, or has another one of that name. "
                "Was it added after the solve, or to another model?"
            )

    def values(self, rows: Mapping[str, Any], field: str) -> Any:
        """Return the "dual" or the "violation" of each row, in the constraint's shape and labels.

        `rows` holds an answer's rows by name. Several single conditions give one array, and several
        conditions on arrays give a list.
        """
        results = []
        for stem, comparison in zip(self._stems(), self._comparisons, strict=True):
            values = [value_of_row(rows, name, field) for name in comparison.row_names(stem)]
            array = np.reshape(values, comparison.node.shape)[()]
            labels = comparison.labels
            results.append(pandas_container(labels).wrap(array) if labels else array)
        if len(results) == 1:
            return results[0]
        return results if any(map(np.shape, results)) else np.array(results)

    def __getstate__(self) -> tuple[Any, ...]:
        return list(in_order(self.nodes)), vars(self)  # see `Expression.__reduce__`

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        vars(self).update(state[1])

    def __repr__(self) -> str:
        count = sum(math.prod(node.shape) for node in self.nodes)
        return f"<Constraint {self.name!r}: {count:,} {'row' if count == 1 else 'rows'}>"


def value_of_row(rows: Mapping[str, Any], name: str, field: str) -> float:
    """Return the "dual" or the "violation" of the row with this name, or NaN if it has none.

    A condition such as `(x <= 1).all()` is one value in a model, and several rows in an answer. Its
    violation is the largest of theirs, and it has no dual.
    """
    stems = f"{name}.", f"{name}["
    found = [rows[name]] if name in rows else [r for n, r in rows.items() if n.startswith(stems)]
    if not found:
        raise ValueError(f"this job has no constraint {name!r}. Was it added after the solve?")
    values = np.array([getattr(row, field) for row in found], float)
    return float(values.max()) if field == "violation" or len(found) == 1 else math.nan
