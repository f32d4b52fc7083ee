"""Live progress, on standard error."""

from __future__ import annotations

import math
import shutil
import sys
import time
from typing import Self

from deepen.results import Job, Profile
from service.cli import text

_LOG_PAUSE = 1.0  # seconds between lines in a file or a pipe, while there is news
_LOG_HEARTBEAT = 10.0  # and while there is none


class Progress:
    """On a terminal, one line that is rewritten. Elsewhere, a log of the news."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self._terminal = sys.stderr.isatty()
        self._shown_at = -math.inf
        self._news = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._terminal:
            self._write("\r\x1b[K")

    def __call__(self, task: Job | Profile) -> None:
        if task.done:
            return
        news = _news(task)
        elapsed, probes = task.progress.elapsed, task.progress.probes
        rate = text.count(probes / elapsed if elapsed else 0)
        line = f"{elapsed:6.1f} s  {news or task.state}  {rate} probes/s"
        if self._terminal:
            self._write(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K")
        elif news and self._due(news):
            self._shown_at, self._news = time.monotonic(), news
            self._write(f"{line}\n")

    def _due(self, news: str) -> bool:
        pause = _LOG_HEARTBEAT if news == self._news else _LOG_PAUSE
        return time.monotonic() - self._shown_at >= pause

    def _write(self, characters: str) -> None:
        if not self._quiet:
            print(characters, end="", file=sys.stderr, flush=True)


def _news(task: Job | Profile) -> str:
    if isinstance(task, Profile):
        report = task.report
        return f"{report.successes:,} of {report.runs:,} runs reached the target" if report else ""
    if task.incumbent is None:
        return ""
    best = f"best {text.number(task.incumbent.objective)}"
    if task.incumbent.feasible:
        return best
    return f"{best} (not feasible: violation {task.incumbent.max_violation:.2g})"
