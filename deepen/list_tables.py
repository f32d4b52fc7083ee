"""Shows a variable of the type `lists` as a table, with a row for each list."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any

from deepen import text
from deepen.answers import Incumbent

SHOWN_ITEMS = 12  # a longer list is shortened to this many members


def shortened(values: Any, most: int | None = SHOWN_ITEMS, digits: int = 7) -> str:
    """Return a list as text, with at most `most` members. It may hold other lists."""
    if not isinstance(values, list):
        return text.number(values, digits)
    if most and any(isinstance(member, list) for member in values):
        most = max(most // 3, 1)  # for the list and for each of its members
    shown = [shortened(member, most and max(most, 3), digits) for member in values[:most]]
    rest = len(values) - len(shown)
    return f"[{', '.join(shown + [f'... {rest:,} more'] * bool(rest))}]"


def figures_of(lists: Sequence[Any], definitions: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Return the definitions that have one number for each of these lists."""
    return {
        name: value
        for name, value in definitions.items()
        if isinstance(value, list)
        and len(value) == len(lists)
        and not any(isinstance(member, list) for member in value)
    }


def has_list_for_each(value: Any, point: Mapping[str, Any], lists: Sequence[str]) -> bool:
    """Return whether a value has a list for each list of a variable, as arrival times do.

    `lists` names the variables of the type `lists` in `point`.
    """
    return (
        isinstance(value, list)
        and any(len(value) == len(point.get(name, ())) for name in lists)
        and any(isinstance(member, list) for member in value)
    )


class ListTable:
    """One variable's lists at an incumbent, each with its items and its figures."""

    def __init__(self, name: str, incumbent: Incumbent, everything: bool = False) -> None:
        """With `everything`, no list is shortened, and each empty list has a row too."""
        lists, self._most = incumbent.x[name], None if everything else SHOWN_ITEMS
        self.figures = figures_of(lists, incumbent.definitions)
        self.heads = ["list", *self.figures, "items"]
        self.rows = [
            [
                f"{name}[{k}]",
                *(text.number(figure[k], 7) for figure in self.figures.values()),
                shortened(items, self._most),
            ]
            for k, items in enumerate(lists)
            if items or everything
        ]
        self._size, self._left_out = len(lists), incumbent.left_out.get(name, [])

    def remarks(self, shown: int | None, where: str) -> Iterator[str]:
        """Yield lines on what the first `shown` rows omit. `where` says how to get all rows."""
        if rest := len(self.rows[shown:] if shown else ()):
            yield f"... and {text.counted(rest, 'more list')}{where}"
        if empty := self._size - len(self.rows):
            verb = "is" if empty == 1 else "are"
            yield f"{empty:,} of {text.counted(self._size, 'list')} {verb} empty."
        if left_out := self._left_out:
            count = text.counted(len(left_out), "item")
            yield f"Left out: {count}, {shortened(left_out, self._most)}"

    def lines(self, most: int | None, where: str) -> list[str]:
        """Return the table as indented lines of text, with at most `most` lists."""
        table = text.table([self.heads, *self.rows[:most]], indent="  ")
        return table + [f"  {remark}" for remark in self.remarks(most, where)]

    def html(self, most: int, where: str) -> str:
        """Return the table as HTML, with at most `most` lists."""

        def row(tag: str, cells: Sequence[str]) -> str:
            own = (
                f'<{tag} style="text-align: left">{escape(text.plain(c))}</{tag}>' for c in cells
            )
            return f"<tr>{''.join(own)}</tr>"

        rows = row("th", self.heads) + "".join(row("td", cells) for cells in self.rows[:most])
        remarks = "".join(f"<div>{escape(line)}</div>" for line in self.remarks(most, where))
        return f"<table>{rows}</table>{remarks}"
