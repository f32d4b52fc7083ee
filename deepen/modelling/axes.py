"""Remembers which pandas labels the axes of a model's arrays have been paired with.

Labelled data meets a variable without labels by position. If two Series list the same
labels in different orders, and each meets the same variables, one of them is matched wrongly. To
notice that, axes that are paired member by member form one group, which keeps its labels.
"""

from __future__ import annotations

from typing import Any

from deepen.errors import warn
from deepen.labels import check_same_order, shown

_MOST_LABELS = 8  # different indexes that a group keeps; each new one is compared with them all


class Axis:
    """One axis of an array expression, which remembers the pandas labels used along it.

    Axes that an operation matches by position are paired, so that data whose labels are in
    conflicting orders can be detected. Paired axes form a group, kept as a union-find tree.
    """

    __slots__ = ("_labels", "_length", "_parent")

    def __init__(self, length: int) -> None:
        self._length = length
        self._labels: tuple[Any, ...] = ()
        self._parent: Axis | None = None

    def pair_with(self, other: Axis) -> None:
        """Record that two axes are matched by position, so that they share their pandas labels.

        Raise ValueError if their labels are in conflicting orders.
        """
        own, other = self._root(), other._root()
        if own is not other:
            own._length = max(own._length, other._length)
            for labels in other._labels:
                own.label(labels)
            other._parent = own

    def label(self, labels: Any) -> None:
        """Record that data with this pandas Index is used along this axis and those paired with it.

        Raise ValueError if its order conflicts with that of an Index recorded earlier.
        """
        root = self._root()
        if len(labels) < 2 or any(labels.equals(known) for known in root._labels):
            return
        for known in root._labels:
            check_same_order(known, labels)
            if all(len(each) == root._length and not is_default(each) for each in (known, labels)):
                warn(
                    f"data with the labels {shown(known)} and data with the labels "
                    f"{shown(labels)} meet the same variables, and are matched by position. "
                    "If that is meant, pass one of them as .to_numpy()"
                )
        root._labels = (*root._labels, labels)[:_MOST_LABELS]

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        self._root()  # which links this axis to the root, so that pickle follows no long chain
        return None, {name: getattr(self, name) for name in self.__slots__}

    def _root(self) -> Axis:
        root = self
        while root._parent is not None:
            root = root._parent
        if root is not self:
            self._parent = root
        return root


def is_default(labels: Any) -> bool:
    """Return whether the labels are just the positions 0, 1, 2 and so on."""
    return labels.dtype.kind in "iu" and labels.tolist() == list(range(len(labels)))
