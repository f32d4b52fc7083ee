"""Data folders that earlier releases wrote open whole. `stored/record.py` makes them."""

import contextlib
import gzip
import json
import sqlite3
from pathlib import Path

import pytest

from benchmarks.harness import until
from service.storage.store import FILE


@pytest.fixture(
    params=sorted((Path(__file__).parent / "stored").glob("*.json.gz")), ids=lambda path: path.name
)
def stored(request, tmp_path):
    recorded = json.loads(gzip.decompress(request.param.read_bytes()))
    with contextlib.closing(sqlite3.connect(tmp_path / FILE)) as db:
        db.executescript(recorded["sql"])
    return recorded


def within(new, old):
    """`new` without the fields that have been added since."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: within(new[key], old[key]) for key in old if key in new}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return [within(*pair) for pair in zip(new, old, strict=True)]
    return new


def test_what_had_ended_answers_as_it_did(stored, threaded, tmp_path):
    api = threaded(data_dir=tmp_path, workers=0)
    assert len(stored["ended"]) >= 9
    for path, answer in stored["ended"].items():
        assert within(api.get(path), answer) == answer
        if "incumbent" in answer and "bound" not in answer:
            assert api.get(path)["bound"] is None
            assert api.get(f"{path}/solutions")["solutions"][0]["x"] == answer["incumbent"]["x"]
            assert "variables" in api.get(f"{path}/problem")


def test_a_job_that_had_ended_gains_a_status_and_a_gap(stored, threaded, tmp_path):
    api = threaded(data_dir=tmp_path, workers=0)
    jobs = {path: job for path, job in stored["ended"].items() if "incumbent" in job}
    listed = {job["id"]: job["status"] for job in api.get("/v1/jobs")["jobs"]}
    assert jobs
    for path, old in jobs.items():
        job = api.get(path)
        assert list(job.items())[0] == ("status", listed[job["id"]])
        if old["incumbent"] and old["incumbent"]["feasible"] and old.get("bound") is None:
            assert (job["status"], job["gap"]) == ("feasible", None)
        elif not old["incumbent"]:
            assert job["status"] in ("unknown", "infeasible")


def test_what_was_unfinished_goes_on(stored, threaded, tmp_path):
    api = threaded(data_dir=tmp_path, workers=3)
    assert {answer["state"] for answer in stored["unfinished"].values()} == {"running", "queued"}
    for path, before in stored["unfinished"].items():
        further = 1.5 * before["progress"]["probes"] + 10_000
        until(lambda: api.get(path)["progress"]["probes"] > further)  # noqa: B023
        after = api.http.post(f"{path}/cancel").json()
        assert (after["state"], after["error"]) == ("cancelled", None)
        if before.get("report"):
            assert after["report"]["successes"] > before["report"]["successes"]
        if incumbent := before.get("incumbent"):
            sign = -1 if before["sense"] == "maximize" else 1
            assert sign * after["incumbent"]["objective"] <= sign * incumbent["objective"]
            assert after["incumbent"]["x"].keys() == incumbent["x"].keys()
    for path, history in stored.get("histories", {}).items():
        earlier = history["improvements"]
        assert (
            within(api.get(f"{path}/history")["improvements"][: len(earlier)], earlier) == earlier
        )
