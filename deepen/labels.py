"""Compares the labels of pandas data, which Deepen takes by position."""

from __future__ import annotations

import sys
from typing import Any

_SHOWN = 4  # the most labels that a message lists


def labels_of(value: Any) -> tuple[Any, ...]:
    """Return the Index of each axis of a Series or a DataFrame, and nothing for other values."""
    pandas = sys.modules.get("pandas")  # no value can be of pandas unless it has been imported
    labelled = pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)
    return tuple(value.axes) if labelled else ()


def label_texts(index: Any) -> list[str]:
    """Return the labels of a pandas Index as the text that a document holds."""
    levels = (index.get_level_values(k).astype(str).tolist() for k in range(index.nlevels))
    return [",".join(map(str, parts)) for parts in zip(*levels, strict=True)]


def check_same_order(first: Any, second: Any) -> None:
    """Raise ValueError if the labels that both indexes hold come in different orders."""
    own, other = (dict.fromkeys(labels.tolist()) for labels in (first, second))
    if [label for label in own if label in other] != [label for label in other if label in own]:
        raise ValueError(
            f"the labels {shown(first)} and {shown(second)} are in different orders, and variables "
            "take data by position. Put the data in one order, as with b = b.reindex(a.index), "
            "or pass it as .to_numpy() if the order is meant"
        )


def shown(labels: Any) -> str:
    """Return the first few labels, for a message."""
    more = ", ..." if len(labels) > _SHOWN else ""
    return f"[{', '.join(map(repr, labels[:_SHOWN].tolist()))}{more}]"
