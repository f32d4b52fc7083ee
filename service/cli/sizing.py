"""A profile as text."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from deepen import text
from deepen.results import Estimate, Profile, Report
from deepen.summary import effort, remarks
from service.cli.report import section


def profile_lines(profile: Profile) -> Iterator[str]:
    yield f"{text.plain(profile.name)}: time to reach {text.number(profile.options['target'])}"
    yield effort(profile)
    yield from remarks(profile)
    if (report := profile.report) is None:
        yield "No run has ended, so there is nothing to report."
        return
    yield f"In brackets: {report.confidence:.0%} confidence intervals."
    if report.curve:
        yield from section("One run", list(_curve(report)), None)
    if report.predictions:
        yield from section("More workers", list(_predictions(report)), None)
    if report.worthwhile_workers:
        workers = _ranged(report.worthwhile_workers, "{:.0f}".format)
        yield f"\nWorkers worth renting: {workers}. Twice as many save under a fifth of the time."
    if report.notes:
        yield ""
        yield from map(text.plain, report.notes)
    if report.advice:
        yield f"\n{report.advice}"


def _curve(report: Report) -> Iterator[tuple[str, ...]]:
    yield "run length", "runs", "reached", "chance"
    for point in report.curve:
        chance = _ranged(point.reachability, "{:.1%}".format)
        yield f"{point.run_probes:,}", f"{point.runs:,}", f"{point.successes:,}", chance


def _predictions(report: Report) -> Iterator[tuple[str, ...]]:
    yield "workers", "best run length", "time to target", "speed-up", "by deepening"
    for row in report.predictions:
        yield (
            str(row.workers),
            _ranged(row.run_probes, text.count),
            _ranged(row.seconds, text.duration),
            _ranged(row.speedup, text.count),
            _ranged(row.deepening_seconds, text.duration),
        )


def _ranged(figure: Estimate | None, show: Callable[[float], str]) -> str:
    """Return an estimate as "value [low, high]", with each number formatted by `show`."""
    if figure is None:
        return "-"
    high = "no bound" if figure.high is None else show(figure.high)
    return f"{show(figure.value)} [{show(figure.low)}, {high}]"
