"""Record a data folder of this release, with its answers, for later releases to open.

python -m tests.service.stored.record VERSION
"""

import contextlib
import gzip
import json
import sqlite3
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import Service, until
from service.storage.store import FILE

PROBLEM = {
    "name": "crate",
    "variables": [
        {"name": "x", "lower": 0.1, "upper": 10},
        {"name": "n", "lower": 1, "upper": 9, "type": "integer"},
    ],
    "minimize": "x**2 + n",
    "constraints": ["x * n >= 5"],
}
LOADED = PROBLEM | {"parameters": {"load": 5}, "constraints": ["x * n >= load"]}
TWO_AIMS = PROBLEM | {"minimize": None, "objectives": [{"minimize": "x"}, {"minimize": "n"}]}
# Maximise x * n, where x + n <= 7.5 and n is whole.
NL = """g3 1 1 0\n2 1 1 0 0\n0 1\n0 0\n0 2 0\n0 0 0 1\n0 0 0 0 1\n2 2\n0 0\n0 0 0 0 0
C0\nn0\nO0 1\no2\nv0\nv1\nr\n1 7.5\nb\n0 0 9\n0 0 9\nk1\n1\nJ0 2\n0 1\n1 1\nG0 2\n0 0\n1 0\n"""
G09 = {"problem": "g09", "algorithm": "csa", "seed": 1}
ENDED = {
    "jobs": [
        {"problem": PROBLEM, "max_probes": 50_000, "start": {"x": 1, "n": 5}},
        {**G09, "schedule": "deepening", "target": 700},
        {"problem": TWO_AIMS, "front": 5, "max_probes": 500_000},
    ],
    "profiles": [{**G09, "target": 700, "max_probes": 200_000}],
    "batches": [{"problem": LOADED, "scenarios": [{"load": 4}, {"load": []}], "max_probes": 9000}],
}
ENDLESS = {"time_limit": 600, "gap": 0}
UNFINISHED = {
    "profiles": [{**G09, "target": 700, "time_limit": 600, "rho": 4}],
    "jobs": [
        {"problem": "g02", "deterministic": True, "workers": 1, "seed": 1, **ENDLESS},
        {"problem": {"nl": NL, "col": "x\nn\n", "row": "room\narea\n"}, **ENDLESS},
        {**G09, "time_limit": 600},  # which waits in the queue
    ],
    "batches": [{"problem": LOADED, "scenarios": [{"load": 4}, {"load": 6}], **ENDLESS}],
}


def submit(api, bodies):
    for kind, group in bodies.items():
        for body in group:
            answer = api.http.post(f"/v1/{kind}", json=body).raise_for_status().json()
            yield f"/v1/{kind}/{answer['id']}"


def record(folder):
    answers = {}
    with Service(workers=3, data_dir=folder) as api:
        for path in submit(api, ENDED):
            answers[path] = api.get(path, wait=60)
            parts = {"jobs": ["incumbent", "history", "rounds"], "batches": ["results"]}
            has_front = bool(answers[path].get("front_size"))
            for part in parts.get(path.split("/")[2], []) + ["front"] * has_front:
                answers[f"{path}/{part}"] = api.get(f"{path}/{part}")
        unfinished = list(submit(api, UNFINISHED))
        until(lambda: api.get(unfinished[2])["progress"]["elapsed"] > 1.5)
        before = {path: api.get(path) for path in unfinished}
        begun = {path: api.get(f"{path}/history") for path in unfinished if "jobs" in path}
    with contextlib.closing(sqlite3.connect(folder / FILE)) as db:
        (version,) = db.execute("PRAGMA user_version").fetchone()
        script = "\n".join([*db.iterdump(), f"PRAGMA user_version = {version};"])
    return {"sql": script, "ended": answers, "unfinished": before, "histories": begun}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        text = json.dumps(record(Path(scratch)))
    Path(__file__).with_name(f"{sys.argv[1]}.json.gz").write_bytes(gzip.compress(text.encode()))
