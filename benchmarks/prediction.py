"""How well profiles predict real jobs: in seconds at 1 and 2 workers, in probes at more lanes."""

from __future__ import annotations

import statistics

from benchmarks.harness import Api, Json, Service, arguments

# Each takes CSA about ten milliseconds, so that there is time for dozens of jobs.
TARGETS = {
    "g01": -14.999,
    "g02": 0.76,
    "g03": 0.99,
    "g05": 5130.0,
    "g06": -6961.5,
    "g07": 24.55,
    "g08": 0.0958,
    "g09": 680.9,
    "g10": 7100.0,
    "rastrigin": 162.7,
}
JOBS = {1: 80, 2: 80, 4: 60, 16: 40, 64: 20}  # by lanes: with more, the times scatter less
_WORKERS = 2
_PROFILE_PROBES = 40_000_000
_CLOSE = 0.25


def _profile(api: Api, search: Json, probes: int) -> Json:
    body = {**search, "max_probes": probes, "seed": 10**6}
    profile = api.http.post("/v1/profiles", json=body).raise_for_status().json()
    while not profile["stop_reason"]:
        profile = api.get(f"/v1/profiles/{profile['id']}", wait=60)
    return profile["report"]


def _ratio(api: Api, search: Json, prediction: Json, jobs: int) -> float:
    """The mean of real jobs with the recommended run length, over what was predicted."""
    lanes = prediction["workers"]
    timed = lanes <= _WORKERS
    options = {
        "schedule": "fixed",
        "probes": int(prediction["run_probes"]["value"]),
        "workers": lanes,
        "max_probes": 10**12,
        # Lanes that share a worker count probes as if they had run side by side.
        "deterministic": not timed,
    }
    spent = [api.solve(**search, **options, seed=seed)["progress"] for seed in range(jobs)]
    if timed:
        return statistics.fmean(job["elapsed"] for job in spent) / prediction["seconds"]["value"]
    return statistics.fmean(job["probes"] for job in spent) / lanes / prediction["probes"]["value"]


def compare(api: Api, quick: bool) -> None:
    targets = {"g07": TARGETS["g07"]} if quick else TARGETS
    close = dict.fromkeys(JOBS, 0)
    print(f"{'real / predicted':16}", *(f"{f'n = {lanes}':>7}" for lanes in JOBS))
    for name, target in targets.items():
        search = {"problem": name, "target": target, "algorithm": "csa"}
        report = _profile(api, search, _PROFILE_PROBES // (5 if quick else 1))
        predictions = {row["workers"]: row for row in report["predictions"]}
        if not predictions:
            print(f"{name:16} too few successes")
            continue
        ratios = {n: _ratio(api, search, predictions[n], 2 if quick else JOBS[n]) for n in JOBS}
        for lanes, ratio in ratios.items():
            close[lanes] += abs(ratio - 1) <= _CLOSE
        print(f"{name:16}", *(f"{ratio:7.2f}" for ratio in ratios.values()), flush=True)
    print(f"{f'within {_CLOSE:.0%}':16}", *(f"{f'{n}/{len(targets)}':>7}" for n in close.values()))


def main() -> None:
    quick = arguments(__doc__).parse_args().quick
    with Service(workers=_WORKERS) as service:
        compare(service, quick)


if __name__ == "__main__":
    main()
