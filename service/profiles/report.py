"""Turns a profile's measurements into the report that a client reads."""

from __future__ import annotations

import math
from collections.abc import Iterator

from deepen import text
from scheduler.sizing.prediction import CONFIDENCE, Estimate, Sizing, reachability, size
from scheduler.sizing.survey import ENOUGH_SUCCESSES, Survey, Tally
from service.profiles.meter import Meter
from service.profiles.options import ProfileOptions
from service.storage.store import Json

# A prediction needs this many measured runs per worker at its run length, or it depends on the few
# quickest runs.
_RUNS_PER_WORKER = 3


def report(survey: Survey, meter: Meter, options: ProfileOptions) -> Json | None:
    """Return a profile's results as JSON, or None until a run has ended.

    They give the chance that a run of each length reaches the target, the predicted times for each
    number of workers, and the measured costs on which those rest.
    """
    if (costs := meter.costs(options.published)) is None:
        return None
    tallies = survey.tallies
    sizing = size(tallies, costs, options.rho, options.k)
    predictions = [
        {name: value if name == "workers" else _plain(value) for name, value in vars(row).items()}
        for row in (sizing.predictions if sizing else ())
    ]
    return {
        "runs": sum(tally.runs for tally in tallies),
        "successes": sum(len(tally.hits) for tally in tallies),
        "confidence": CONFIDENCE,
        "sufficient": sizing is not None,
        "notes": [*(_caveats(survey, sizing) if sizing else _refusal(survey)), *_scope(options)],
        "curve": [_curve_point(tally) for tally in tallies],
        "predictions": predictions,
        "worthwhile_workers": _plain(sizing.worthwhile_workers) if sizing else None,
        "advice": _advice(sizing, options) if sizing else None,
        "costs": {
            "probe": costs.probe,
            "run": costs.run,
            **costs.alone._asdict(),
            **{f"paired_{kind}": seconds for kind, seconds in costs.paired._asdict().items()},
            "lane": costs.lane,
        },
    }


def _advice(sizing: Sizing, options: ProfileOptions) -> str:
    """Return a sentence on the workers to rent, which names the job that it is true of."""
    worthwhile = sizing.worthwhile_workers.value
    row = min(sizing.predictions, key=lambda row: abs(row.workers - worthwhile))
    job = (
        f"algorithm={options.algorithm}, schedule=fixed, probes={int(row.run_probes.value)} and "
        f"target={text.number(options.target)}"
    )
    return (
        f"Rent {text.counted(row.workers, 'worker')}, and run the job with {job}: it then reaches "
        f"the target after {text.duration(row.seconds.value)} on average."
    )


def _curve_point(tally: Tally) -> Json:
    return {
        "run_probes": tally.run_probes,
        "runs": tally.runs,
        "successes": len(tally.hits),
        "reachability": _plain(reachability(tally)),
        "probes": _plain(_probes_to_target(tally)),
    }


def _probes_to_target(tally: Tally) -> Estimate | None:
    """Return the probes that one worker needs with runs of this length, or None if none succeeded.

    A run that succeeds ends early, so only the failures before it count in full.
    """
    if not tally.hits:
        return None
    chance, last_run = reachability(tally), sum(tally.hits) / len(tally.hits)
    shares = chance.value, chance.high, chance.low
    return Estimate(*(last_run + tally.run_probes * (1 / p - 1) if p else math.inf for p in shares))


def _plain(figure: Estimate | None) -> Json | None:
    if figure is None:
        return None
    return {**figure._asdict(), "high": figure.high if math.isfinite(figure.high) else None}


def _refusal(survey: Survey) -> Iterator[str]:
    most = max(len(tally.hits) for tally in survey.tallies)
    yield (
        f"Too few successes to predict anything: it takes {ENOUGH_SUCCESSES} at one run length, "
        f"and the most was {most}. Measure for longer, or choose an easier target."
    )


def _caveats(survey: Survey, sizing: Sizing) -> Iterator[str]:
    if not survey.deep_enough():
        yield (
            f"Runs of more than {survey.tallies[-1].run_probes:,} probes were not measured, "
            "and may be better. Measure for longer to see."
        )
    runs = {tally.run_probes: tally.runs for tally in survey.tallies}
    for row in sizing.predictions:
        if runs[int(row.run_probes.value)] < _RUNS_PER_WORKER * row.workers:
            yield (
                f"From {row.workers:,} workers on, the times rest on the few quickest runs that "
                "were seen, and the true gain may be larger. Measure for longer to see."
            )
            return


def _scope(options: ProfileOptions) -> Iterator[str]:
    if options.algorithm == "auto":
        yield (
            "These times are for independent runs, under the schedules `fixed` and `deepening`. "
            "They do not predict a job of `auto`, whose lanes build on earlier runs and, under "
            "its default schedule `cooperative`, on each other. Time such a job itself."
        )
    if options.start is not None:
        yield "No run began at `start`: in a job only one lane does, however many there are."
