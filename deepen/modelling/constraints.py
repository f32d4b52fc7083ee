"""A model's constraints: how each is written in the document, and found again in an answer."""

from __future__ import annotations

import itertools
import math
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from deepen.labels import label_texts
from deepen.modelling.alignment import in_order_of, labels_in
from deepen.modelling.indexing import broadcast_to
from deepen.modelling.nodes import ArrayNode, Term, dense, in_order, shape_of, value_of, varies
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

    penalty: Term = None  # of each unit by which a row is broken, or None if the rows must hold

    def __init__(self, name: str, conditions: Sequence[Operand], penalty: Any = None) -> None:
        self.name, self.identity = name, uuid.uuid4().int
        self._comparisons: list[_Comparison] = []
        if any(each.term.labelled and labels_in(each) for each in conditions):
            self._add_with_labels(conditions)
        else:
            self._comparisons += map(_Comparison, rows_of([each.term for each in conditions]))
        if penalty is not None:
            self.penalty = self._penalty_term(penalty)

    def _add_with_labels(self, conditions: Sequence[Operand]) -> None:
        for condition in conditions:
            labels = labels_in(condition) if condition.term.labelled else ()
            for node in rows_of([condition.term]):
                lengths = tuple(map(len, labels))
                fits = lengths == node.shape and all(each.is_unique for each in labels)
                self._comparisons.append(_Comparison(node, labels if fits else ()))

    def _penalty_term(self, penalty: Any) -> Term:
        """Return a user's penalty as one number, or as a term with a member for each row."""
        first = self._comparisons[0] if self._comparisons else None
        term = dense(in_order_of(first.labels if first else (), penalty).term)
        if varies(term):
            raise TypeError(
                "a penalty cannot depend on variables. Add such a cost to the objective"
            )
        if not (np.isfinite(prices := value_of(term)) & (prices >= 0)).all():
            raise ValueError("a penalty is a finite number from 0 up")
        if shape_of(term) and first:
            shape = first.node.shape
            if len(self._comparisons) > 1:
                if any(node.shape for node in self.nodes):
                    raise ValueError("several comparisons of arrays take one number as penalty")
                shape = (len(self._comparisons),)
            try:
                np.broadcast_to(prices, shape)
            except ValueError:
                reason = f"the penalty has the shape {prices.shape}, and the constraint {shape}"
                raise ValueError(reason) from None
            term = broadcast_to(term, shape)
        return term

    @property
    def nodes(self) -> list[ArrayNode]:
        """The node of each of the constraint's conditions."""
        return [comparison.node for comparison in self._comparisons]

    def entries(self, writer: Writer) -> list[dict[str, Any]]:
        """Return the constraint's entries for a document: one, unless labels call for several."""
        texts = [writer.text(node) for node in self.nodes]
        soft = {} if self.penalty is None else {"penalty": writer.text(self.penalty)}
        if not any(comparison.labels for comparison in self._comparisons):
            text = texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"
            return [{"name": self.name, "expr": text, **soft}]
        return [
            {"name": stem, "expr": text, **soft}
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
