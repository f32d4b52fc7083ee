"""Live progress, on standard error."""

from __future__ import annotations

import math
import shutil
import sys
import time
from typing import Self

from deepen import text
from deepen.answers import Task
from deepen.batches import Batch
from deepen.results import Job, Profile
from deepen.summary import warning_line

_LOG_PAUSE = 1.0  # seconds between lines in a file or a pipe, while the result is changing
_LOG_HEARTBEAT = 10.0  # seconds between lines while the result stays the same
_NOTEBOOK_PAUSE = 0.15  # seconds between updates in a notebook
_BAR = 20  # characters in the progress bar of a batch
_LONG_SEARCH = 2.0  # seconds before warnings are shown live; a shorter search shows them at its end


class ProgressDisplay:
    """A display of a task's progress: one rewritten line on a terminal, and a log elsewhere."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self._terminal = sys.stderr.isatty()
        self._shown_at = -math.inf
        self._logged_result = ""
        self._warned, self._warns = 0, True

    @classmethod
    def for_python(cls, wanted: bool | None) -> ProgressDisplay:
        """Return the display for `deepen.solve`.

        If `wanted` is None, progress is shown only in a terminal or a notebook.
        """
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        if hasattr(shell, "kernel") and wanted is not False:
            return _InNotebook()
        progress = cls(quiet=not (sys.stderr.isatty() if wanted is None else wanted))
        progress._warns = False  # the job's warnings are issued as Python warnings instead
        return progress

    def notice(self, line: str) -> None:
        """Print a line that explains a delay. The line is printed even in quiet mode."""
        print(f"\r{line}\x1b[K" if self._terminal else line, file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._terminal:
            self._write("\r\x1b[K")

    def __call__(self, task: Task) -> None:
        if task.done:
            return
        result, line = _result_so_far(task), _line(task)
        if self._terminal:
            self._warn_early(task)
            self._write(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K")
        elif result and self._due(result):
            self._shown_at, self._logged_result = time.monotonic(), result
            self._write(f"{line}\n")

    def _warn_early(self, task: Task) -> None:
        """Print new warnings during a long search, so that the user can stop it early."""
        if self._warns and task.progress.elapsed >= _LONG_SEARCH:
            for warning in task.warnings[self._warned :]:
                self._write(f"\r{warning_line(warning)}\x1b[K\n")
            self._warned = len(task.warnings)

    def _due(self, result: str) -> bool:
        """Return whether it is time for another line in the log."""
        pause = _LOG_HEARTBEAT if result == self._logged_result else _LOG_PAUSE
        return time.monotonic() - self._shown_at >= pause

    def _write(self, characters: str) -> None:
        if not self._quiet:
            print(characters, end="", file=sys.stderr, flush=True)


class _InNotebook(ProgressDisplay):
    """A progress display for a notebook: one line under the cell, which is rewritten."""

    def __init__(self) -> None:
        super().__init__()
        from IPython.display import display

        self._handle = display({"text/plain": "Starting"}, raw=True, display_id=True)

    def __exit__(self, *exception: object) -> None:
        self._handle.update({"text/plain": ""}, raw=True)

    def __call__(self, task: Task) -> None:
        if time.monotonic() - self._shown_at >= _NOTEBOOK_PAUSE:
            self._shown_at = time.monotonic()
            self._handle.update({"text/plain": _line(task)}, raw=True)


def _line(task: Task) -> str:
    elapsed, probes = task.progress.elapsed, task.progress.probes
    if isinstance(task, Batch):
        done = task.progress.finished / task.scenarios
        left = f"  about {text.duration(elapsed * (1 / done - 1))} left" if done else ""
        return f"{elapsed:6.1f} s  [{'#' * int(_BAR * done):{_BAR}}] {_result_so_far(task)}{left}"
    rate = text.count(probes / elapsed if elapsed else 0)
    calls = getattr(task.progress, "calls", None)
    work = f"{rate} probes/s" if calls is None else text.counted(calls, "call")
    return f"{elapsed:6.1f} s  {_result_so_far(task) or task.state}  {work}"


def _result_so_far(task: Task) -> str:
    """Return a few words on the task's result so far, or "" if it has none."""
    if isinstance(task, Profile):
        report = task.report
        return f"{report.successes:,} of {report.runs:,} runs reached the target" if report else ""
    if isinstance(task, Batch):
        failed = f", {task.counts['failed']:,} failed" if "failed" in task.counts else ""
        return f"{task.progress.finished:,} of {task.scenarios:,}{failed}"
    if not isinstance(task, Job) or task.incumbent is None:
        return ""
    if task.front_size:
        return f"a front of {text.counted(task.front_size, 'point')}"
    best = f"best {text.number(task.incumbent.objective)}"
    if task.incumbent.feasible:
        return best if task.gap is None else f"{best}  gap {100 * task.gap:.2g}%"
    return f"{best} (not feasible: violation {task.incumbent.max_violation:.2g})"
