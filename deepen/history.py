"""A job's records, such as its improvements, and their plot."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from deepen import text
from deepen.answers import JobState

Records = Sequence[dict[str, Any]]


class History:
    """A list of a job's records, or a function that fetches them.

    All histories compare equal, so that they do not affect the comparison of jobs.
    """

    def __init__(self, source: Records | Callable[[], Records] = ()) -> None:
        self._source = source

    def records(self) -> Records:
        return self._source() if callable(self._source) else self._source

    def __eq__(self, other: object) -> bool:
        return isinstance(other, History)

    def __reduce__(self) -> tuple[Any, ...]:
        return History, (() if callable(self._source) else self._source,)


def plot(job: JobState, records: Records, axes: Any = None) -> Any:
    """Draw the objective of these improvements against time, and return the matplotlib axes."""
    if axes is None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise ImportError("job.plot() needs matplotlib: pip install matplotlib") from None
        axes = pyplot.subplots()[1]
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
