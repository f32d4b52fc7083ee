"""Fits the values of the option `start` to a model's labels and to its edited bounds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from deepen.labels import labels_of
from deepen.modelling.alignment import in_order_of, labels_in, series_of
from deepen.modelling.choices import named, positions_of
from deepen.modelling.nodes import dense, value_of
from deepen.modelling.operands import Operand


def start_values(variables: Mapping[str, Operand], start: Any) -> Any:
    """Return a dict of values, or an earlier job's `Incumbent`, as plain values by name.

    Anything that does not fit is passed on unchanged, so that the service names the mistake.
    """
    if isinstance(start, Mapping):
        return {
            name: _by_label(variables[name], value) if name in variables else value
            for name, value in start.items()
        }
    if not isinstance(getattr(start, "x", None), Mapping):
        return getattr(start, "x", start)
    values, labels = dict(start.x), getattr(start, "labels", None) or {}
    for name in values.keys() & variables.keys():
        declaration = variables[name].term.declaration
        earlier, own = labels.get(name), declaration.entries.get("labels")
        if earlier and own and earlier != own and len(earlier) == len(own):
            values[name] = _relabelled(values[name], earlier, own)
        values[name] = declaration.within_limits(values[name])
    return values


def _by_label(variable: Operand, value: Any) -> Any:
    """Return a Series, a DataFrame or a dict in the order of the variable's own labels."""
    labels, names = labels_in(variable), variable.term.choices
    if not labels or not labels_of(value := series_of(value)):
        return value
    ordered = in_order_of(labels, positions_of(names, value) if names else value)
    numbers = np.broadcast_to(value_of(dense(ordered.term)), variable.term.shape)
    return (named(names, numbers) if names else numbers).tolist()


def _relabelled(values: Any, earlier: list[list[str]], own: list[list[str]]) -> Any:
    """Return an earlier job's values under other labels, with None for each label that is new."""
    table = np.pad(np.array(values, object), (0, 1), constant_values=np.array(None))
    places = [{label: at for at, label in enumerate(axis)} for axis in earlier]
    picked = [
        [place.get(label, -1) for label in axis] for place, axis in zip(places, own, strict=True)
    ]
    return table[np.ix_(*picked)].tolist()
