"""Draws a schedule with matplotlib: a Gantt chart, and the load of each shared resource."""

from __future__ import annotations

import collections
import heapq
import itertools
import re
from collections.abc import Sequence
from typing import Any

from deepen import text
from deepen.answers import Resource, ScheduledTask
from deepen.history import new_axes

Row = tuple[str, list[ScheduledTask]]  # a label, and the tasks whose bars are drawn beside it

_OWN_ROWS = 20  # up to this many tasks on no machine get a row each; more of them share rows
_MOST_LABELS = 60  # on the vertical axis
_MOST_NAMED_BARS = 300  # text is slow to draw, and with more bars hardly any name fits
_LOAD_ROWS = 3  # a load profile is as high as this many rows of bars
_ROW_INCHES, _LEAST_INCHES, _MOST_INCHES, _WIDTH_INCHES = 0.28, 2.5, 14.0, 9.0
_FONT_POINTS = 7
_CHARACTER_WIDTH = 0.62  # as a share of the font's size
_BAR, _CLASH = "#a9bcd9", "#d9404d"
# These are light enough for black names, and none is red. The web page has the same in its styles.
_COLOURS = (
    _BAR, "#f2c57c", "#9fd3a8", "#c9b0e3", "#ece592",
    "#8fd6d9", "#c8ab8f", "#7fa6ee", "#b3c46f", "#cfcfcf",
)  # fmt: skip
_FIRST_INDEX = re.compile(r"\[([^,\]]*)")


def plot_schedule(title: str, resources: Sequence[Resource], axes: Any = None) -> Any:
    """Draw a row of bars for each machine and a profile for each other resource. Return the axes.

    Tasks whose starts have the same first index share a colour. Tasks that clash, and any load
    above a capacity, are red.
    """
    rows: list[Row] = [(each.name, each.tasks) for each in resources if each.is_machine]
    rows += _rows_without_machine(resources)
    shared = [each for each in resources if not each.is_machine]
    # Many rows of bars would squeeze the profiles, so these keep a share of the height.
    pitch = max(_LOAD_ROWS, len(rows) / max(2 * len(shared), 8))
    height = max(len(rows) + pitch * len(shared), 1)
    if axes is None:
        axes = new_axes()
        inches = min(max(1 + _ROW_INCHES * height, _LEAST_INCHES), _MOST_INCHES)
        axes.figure.set_size_inches(_WIDTH_INCHES, inches)
        axes.figure.set_layout_engine("constrained")
    labels = [(k + 0.5, label) for k, (label, _) in enumerate(rows) if label]
    labels = labels[:: len(labels) // _MOST_LABELS + 1]
    _draw_bars(axes, rows)
    for k, resource in enumerate(shared):
        floor = len(rows) + pitch * (k + 1)
        peak = _draw_load(axes, resource, floor, 0.8 * pitch)
        limit = "" if resource.capacity is None else f" of {text.number(resource.capacity, 6)}"
        label = f"{text.plain(resource.name)}\npeak {text.number(peak, 6)}{limit}"
        labels.append((floor - 0.4 * pitch, label))
    texts = ["\n".join(map(text.plain, label.split("\n"))) for _, label in labels]
    axes.set_yticks([place for place, _ in labels], texts, parse_math=False, fontsize="small")
    axes.autoscale_view()
    axes.set(xlabel="time", ylim=(height + 0.2, -0.2))
    axes.set_title(text.plain(title), parse_math=False)
    _name_bars(axes, rows)
    return axes


def _rows_without_machine(resources: Sequence[Resource]) -> list[Row]:
    """Return rows for the tasks that are on no machine. Each such task is in one row."""
    on_machine = {_key(task) for each in resources if each.is_machine for task in each.tasks}
    loose: dict[tuple[str, float, float], ScheduledTask] = {}
    for task in (task for each in resources for task in each.tasks):
        if _key(task) not in on_machine and (task.clashes or _key(task) not in loose):
            loose[_key(task)] = task
    tasks = sorted(loose.values(), key=lambda task: task.start)
    if len(tasks) <= _OWN_ROWS:
        return [(task.name, [task]) for task in tasks]
    rows: list[Row] = []
    ends: list[tuple[float, int]] = []  # a heap of the time from which each row is free
    for task in tasks:
        if ends and ends[0][0] <= task.start:
            row = heapq.heappop(ends)[1]
        else:
            row = len(rows)
            rows.append(("" if rows else "tasks", []))
        rows[row][1].append(task)
        heapq.heappush(ends, (task.end, row))
    return rows


def _key(task: ScheduledTask) -> tuple[str, float, float]:
    """Return what identifies a task that uses several resources."""
    return task.name, task.start, task.length


def _group(task: ScheduledTask) -> str:
    """Return what decides a task's colour: the first index in its name, or else the whole name."""
    index = _FIRST_INDEX.search(task.name)
    return index[1] if index else task.name


def _draw_bars(axes: Any, rows: Sequence[Row]) -> None:
    from matplotlib.collections import PolyCollection

    placed = [(k, task) for k, (_, tasks) in enumerate(rows) for task in tasks]
    # Shorter texts come first, so that indices are in the order of their values.
    groups = sorted({_group(task) for _, task in placed}, key=lambda group: (len(group), group))
    colours = dict(zip(groups, itertools.cycle(_COLOURS)))
    for clashes, label in ((False, "task"), (True, "clash")):
        drawn = [(k, task) for k, task in placed if task.clashes == clashes]
        boxes = [
            [(task.start, k + 0.1), (task.end, k + 0.1), (task.end, k + 0.9), (task.start, k + 0.9)]
            for k, task in drawn
        ]
        if boxes:
            colour = _CLASH if clashes else [colours[_group(task)] for _, task in drawn]
            style: dict[str, Any] = {"facecolor": colour, "edgecolor": "#33425b", "linewidth": 0.3}
            axes.add_collection(PolyCollection(boxes, alpha=0.6 if clashes else 1, **style))
            axes.collections[-1].set_label(label)


def _name_bars(axes: Any, rows: Sequence[Row]) -> None:
    """Write each task's name in its bar, if the name fits and its row is not named after it."""
    if sum(len(tasks) for _, tasks in rows) > _MOST_NAMED_BARS:
        return
    (left, right), points = axes.get_xlim(), axes.bbox.width * 72 / axes.figure.dpi
    character = _CHARACTER_WIDTH * _FONT_POINTS * (right - left) / points
    style = {"ha": "center", "va": "center", "fontsize": _FONT_POINTS, "clip_on": True}
    for k, (label, tasks) in enumerate(rows):
        for task in tasks:
            name = text.plain(task.name)
            if task.name != label and text.width(name) * character <= task.length:
                axes.text(task.start + task.length / 2, k + 0.5, name, parse_math=False, **style)


def _draw_load(axes: Any, resource: Resource, floor: float, height: float) -> float:
    """Draw a resource's load upwards from `floor`, and its capacity. Return the highest load."""
    changes = collections.defaultdict[float, float](float)
    for task in resource.tasks:
        changes[task.start] += task.use
        changes[task.end] -= task.use
    times = sorted(changes)
    loads = list(itertools.accumulate(changes[time] for time in times))
    peak, capacity = max(loads, default=0.0), resource.capacity
    lowest = min([0.0, *loads, capacity or 0.0])
    scale = height / (max(peak, capacity or 0.0) - lowest or 1.0)
    zero = floor + scale * lowest  # the vertical axis points down
    levels = [zero - scale * load for load in loads]
    axes.fill_between(times, zero, levels, step="post", color=_BAR, linewidth=0)
    if capacity is not None:
        line = zero - scale * capacity
        if any(task.clashes for task in resource.tasks):
            excess = [min(level, line) for level in levels]
            axes.fill_between(times, line, excess, step="post", color=_CLASH, linewidth=0)
        axes.axhline(line, linestyle="--", linewidth=1, color="grey", label="capacity")
    return peak
