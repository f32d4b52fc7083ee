"""A job's records, such as its improvements, and their plots."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

from deepen import text
from deepen.answers import JobState
from deepen.errors import DeepenError
from deepen.summary import point_lines

Records = Sequence[dict[str, Any]]


class History:
    """A list of a job's records, or a function that fetches them.

    All histories compare equal, so that they do not affect the comparison of jobs.
    """

    def __init__(self, source: Records | Callable[[], Records] = (), keeps: bool = False) -> None:
        """With `keeps`, the records can no longer change, so they are fetched only once."""
        self._source, self._keeps = source, keeps

    def records(self) -> Records:
        if self._keeps and callable(self._source):
            self._source = self._source()
        return self._source() if callable(self._source) else self._source

    def __eq__(self, other: object) -> bool:
        return isinstance(other, History)

    def __deepcopy__(self, memo: object) -> History:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the records if they are here. A pickle must not hold the token to fetch them."""
        return History, (_left_behind if callable(self._source) else self._source,)

    def fetched(self) -> History:
        """Return a history that holds the records, or this history if they cannot be fetched."""
        with contextlib.suppress(DeepenError):
            return History(self.records())
        return self


def _left_behind() -> Records:
    raise DeepenError(
        "this copy was pickled without these records, which are on the service. "
        "Fetch it again by its id, as with Client.job"
    )


def new_axes(**settings: Any) -> Any:
    """Return the axes of a new matplotlib figure."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("job.plot() needs matplotlib: pip install matplotlib") from None
    return pyplot.subplots(subplot_kw=settings)[1]


def plot_front(job: JobState, points: Records, axes: Any = None) -> Any:
    """Draw the points of a front, and return the matplotlib axes.

    The first two objectives give a point's place, a third its colour and a fourth its size. In an
    interactive window, a click on a point shows its values.
    """
    axes, goals = new_axes() if axes is None else axes, job.goals
    columns = [[point["objectives"][k] for point in points] for k in range(len(goals))]
    names = [f"{text.plain(goal.name)} ({goal.sense})" for goal in goals]
    style: dict[str, Any] = {"c": columns[2]} if len(goals) > 2 else {}
    if len(goals) > 3 and points:
        low, extent = min(columns[3]), max(columns[3]) - min(columns[3])
        style["s"] = [10 + 90 * (value - low) / (extent or 1) for value in columns[3]]
    marks = axes.scatter(columns[0], columns[1], picker=True, **style)
    if len(goals) > 2:
        axes.figure.colorbar(marks, ax=axes).set_label(names[2], parse_math=False)
    axes.set_xlabel(names[0], parse_math=False)
    axes.set_ylabel(names[1], parse_math=False)
    size = f"; size: {names[3]}" if len(goals) > 3 else ""
    axes.set_title(text.plain(job.name) + size, parse_math=False)
    box = {"facecolor": "white", "alpha": 0.9}
    note = axes.annotate("", (0, 0), (8, 8), textcoords="offset points", bbox=box, visible=False)
    note.set_parse_math(False)

    def show_values(event: Any) -> None:
        if event.artist is marks:
            point = points[event.ind[0]]
            note.set(text="\n".join(point_lines(job, point)), visible=True)
            note.xy = point["objectives"][:2]
            axes.figure.canvas.draw_idle()

    axes.figure.canvas.mpl_connect("pick_event", show_values)
    return axes


def plot(job: JobState, records: Records, axes: Any = None) -> Any:
    """Draw the objective of these improvements against time, and return the matplotlib axes."""
    axes = new_axes() if axes is None else axes
    good, bad = ([r for r in records if r["feasible"] is kind] for kind in (True, False))
    if good:
        times = [*(r["elapsed"] for r in good), max(job.progress.elapsed, good[-1]["elapsed"])]
        values = [r["objective"] for r in (*good, good[-1])]
        axes.step(times, values, ".-", where="post", label="best feasible")
    elif bad:
        axes.plot(
            *([r[key] for r in bad] for key in ("elapsed", "objective")), "x", label="not feasible"
        )
    if job.bound is not None and good:
        axes.axhline(job.bound, linestyle="--", color="grey", label="proven bound")
    axes.set(xlabel="seconds", ylabel="objective", xscale="log" if records else "linear")
    axes.set_title(text.plain(job.name), parse_math=False)
    if records:
        axes.legend()
    return axes
