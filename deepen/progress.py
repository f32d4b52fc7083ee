"""Live progress, on standard error."""

from __future__ import annotations

import math
import shutil
import sys
import time
from typing import Self

from deepen import text
from deepen.results import Job, Profile
from deepen.summary import warning_line

_LOG_PAUSE = 1.0  # seconds between lines in a file or a pipe, while there is news
_LOG_HEARTBEAT = 10.0  # and while there is none
_NOTEBOOK_PAUSE = 0.15
_LONG_SEARCH = 2.0  # seconds; after a shorter one, the result's own warnings come soon enough


class ProgressDisplay:
    """On a terminal, one line that is rewritten. Elsewhere, a log of the news."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self._terminal = sys.stderr.isatty()
        self._shown_at = -math.inf
        self._news = ""
        self._warned, self._warns = 0, True

    @classmethod
    def for_python(cls, wanted: bool | None) -> ProgressDisplay:
        """By default, it is shown only where somebody is watching."""
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        if hasattr(shell, "kernel") and wanted is not False:
            return _InNotebook()
        progress = cls(quiet=not (sys.stderr.isatty() if wanted is None else wanted))
        progress._warns = False  # Python's warnings do that
        return progress

    def notice(self, line: str) -> None:
        """Why nothing seems to happen, which even a quiet caller wants to know."""
        print(f"\r{line}\x1b[K" if self._terminal else line, file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._terminal:
            self._write("\r\x1b[K")

    def __call__(self, task: Job | Profile) -> None:
        if task.done:
            return
        news, line = _news(task), _line(task)
        if self._terminal:
            self._warn_early(task)
            self._write(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K")
        elif news and self._due(news):
            self._shown_at, self._news = time.monotonic(), news
            self._write(f"{line}\n")

    def _warn_early(self, task: Job | Profile) -> None:
        """Someone who watches a long search can stop it, rather than read at its end why to."""
        if self._warns and task.progress.elapsed >= _LONG_SEARCH:
            for warning in task.warnings[self._warned :]:
                self._write(f"\r{warning_line(warning)}\x1b[K\n")
            self._warned = len(task.warnings)

    def _due(self, news: str) -> bool:
        pause = _LOG_HEARTBEAT if news == self._news else _LOG_PAUSE
        return time.monotonic() - self._shown_at >= pause

    def _write(self, characters: str) -> None:
        if not self._quiet:
            print(characters, end="", file=sys.stderr, flush=True)


class _InNotebook(ProgressDisplay):
    """One line under the cell, which is rewritten."""

    def __init__(self) -> None:
        super().__init__()
        from IPython.display import display

        self._handle = display({"text/plain": "Starting"}, raw=True, display_id=True)

    def __exit__(self, *exception: object) -> None:
        self._handle.update({"text/plain": ""}, raw=True)

    def __call__(self, task: Job | Profile) -> None:
        if time.monotonic() - self._shown_at >= _NOTEBOOK_PAUSE:
            self._shown_at = time.monotonic()
            self._handle.update({"text/plain": _line(task)}, raw=True)


def _line(task: Job | Profile) -> str:
    elapsed, probes = task.progress.elapsed, task.progress.probes
    rate = text.count(probes / elapsed if elapsed else 0)
    calls = getattr(task.progress, "calls", None)
    work = f"{rate} probes/s" if calls is None else text.counted(calls, "call")
    return f"{elapsed:6.1f} s  {_news(task) or task.state}  {work}"


def _news(task: Job | Profile) -> str:
    if isinstance(task, Profile):
        report = task.report
        return f"{report.successes:,} of {report.runs:,} runs reached the target" if report else ""
    if task.incumbent is None:
        return ""
    best = f"best {text.number(task.incumbent.objective)}"
    if task.incumbent.feasible:
        return best if task.gap is None else f"{best}  gap {100 * task.gap:.2g}%"
    return f"{best} (not feasible: violation {task.incumbent.max_violation:.2g})"
