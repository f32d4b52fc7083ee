"""Batches: one problem, solved for each of many scenarios."""

import csv
import io
import json
import math
import os
import pickle
import signal

import pandas as pd
import pytest

import deepen
from benchmarks.harness import until
from service.cli import main

CAN = {
    "name": "can",
    "parameters": {"volume": 330, "tallest": 99},
    "variables": [
        {"name": "r", "lower": 0.1, "upper": 30, "start": 1},
        {"name": "h", "lower": 0.1, "upper": "tallest", "start": 1},
    ],
    "definitions": {"area": "2*pi*r*(r + h)"},
    "minimize": "area",
    "constraints": {"fill": "pi*r**2*h >= volume"},
}
RUGGED = {
    "parameters": {"shift": 0},
    "variables": [{"name": "x", "size": 8, "lower": -5, "upper": 5}],
    "minimize": "sum((v - shift)**2 - 9*cos(7*v*x[0]) for v in x)",
}


def least_area(volume):
    return 3 * (2 * math.pi * volume**2) ** (1 / 3)


def post(api, problem, scenarios, **options):
    body = {"problem": problem, "scenarios": scenarios, **options}
    return "/v1/batches/" + api.http.post("/v1/batches", json=body).raise_for_status().json()["id"]


def results(api, path):
    page, found = {"next": 0}, []
    while page["next"] is not None:
        page = api.get(f"{path}/results", after=page["next"], limit=70)
        found += page["results"]
    return found


@pytest.mark.parametrize("remote", [False, True])
def test_each_scenario_gets_its_own_answer_and_a_bad_one_fails_alone(remote, threaded):
    scenarios = [{"volume": volume} for volume in range(50, 150)]
    scenarios[3:7] = {"volum": 1}, {"volume": [1]}, {"volume": 1e6, "tallest": 1}, {"volume": 1j}
    with pytest.warns(deepen.DeepenWarning, match="3 of 100 .* number 3: data.volum"):
        jobs = deepen.solve_many(CAN, scenarios, algorithm="local", url=remote and threaded().url)
    assert jobs.counts == {"locally_optimal": 96, "failed": 3, "infeasible": 1}
    assert [job.state for job in jobs[3:7]] == ["failed", "failed", "finished", "failed"]
    assert jobs[5].conflict == ["fill"] and "complex" in jobs[6].error
    assert [job.objective for job in jobs[7:]] == pytest.approx([*map(least_area, range(57, 150))])
    assert jobs[-1].dual("fill") == pytest.approx(2 / 3 * least_area(149) / 149, rel=1e-4)
    assert jobs[0].incumbent.definitions == {"area": jobs[0].objective}
    assert pickle.loads(pickle.dumps(jobs))[1].x == jobs[1].x


def test_a_frame_of_scenarios_gives_a_frame_with_its_index():
    m, fuels = deepen.Model(), pd.Index(["gas", "coal"])
    price = m.parameter("price", pd.Series([1.0, 1.0], fuels))
    power = m.continuous("power", fuels, 0, 5)
    m.add(power.sum() >= 6, "meet", penalty=10)
    m.minimize(price @ power, rank=0, name="cost")
    m.minimize(power["gas"], rank=1)
    cases = pd.DataFrame({"price[gas]": [2.0, 20.0], "price[coal]": [2.0, 3.0]}, ["may", "june"])
    jobs = deepen.solve_many(m, cases)
    frame = jobs.to_frame()
    assert frame["cost"].to_dict() == pytest.approx({"may": 12, "june": 25}, abs=1e-4)
    assert frame["power[gas]"].tolist() == pytest.approx([1, 0], abs=1e-4)
    assert frame["penalty"].tolist() == pytest.approx([0, 10], abs=1e-4)
    assert jobs[1].value(price @ power) == pytest.approx(15, abs=1e-4)


def test_a_batch_is_listed_cancelled_and_deleted(threaded):
    api = threaded(workers=1)
    path = post(api, RUGGED, [{"shift": 1}] * 3, time_limit=3600, gap=0)
    until(lambda: api.get(path)["progress"]["probes"])
    assert [each["id"] for each in api.get("/v1/batches")["batches"]] == [path.split("/")[-1]]
    assert not api.get("/v1/jobs")["jobs"]
    ended = api.http.post(f"{path}/cancel").json()
    assert (ended["state"], ended["counts"]) == ("cancelled", {"feasible": 1})
    assert [bool(each["incumbent"]) for each in results(api, path)] == [True, False, False]
    assert api.http.delete(path).status_code == 204 and api.http.get(path).status_code == 404


def test_spare_workers_join_a_scenario_and_leave_it_for_another_job(threaded):
    api = threaded(workers=3)
    path = post(api, RUGGED, [{"shift": 1}], time_limit=3600, gap=0)
    until(lambda: api.get(path)["progress"]["lanes"] == 3)
    assert api.solve("g06", target=-6961)["stop_reason"] == "target"
    assert api.http.post(f"{path}/cancel").json()["counts"] == {"feasible": 1}


def test_deterministic_results_do_not_depend_on_the_workers(threaded):
    scenarios, found = [{"shift": shift / 7} for shift in range(5)], []
    for workers in (1, 3):
        api = threaded(workers=workers)
        path = post(api, RUGGED, scenarios, deterministic=True, max_probes=500_000)
        api.solve("g06", max_probes=100_000)  # which takes a worker away for a moment
        assert api.get(path, wait=300)["stop_reason"] == "completed"
        found.append([(r["incumbent"]["x"], r["progress"]["probes"]) for r in results(api, path)])
    assert found[0] == found[1]


def test_no_finished_scenario_is_lost_or_solved_again_after_kills(serve):
    api = serve()
    path = post(api, CAN, [{"volume": v} for v in range(1, 301)], gap=0, time_limit=0.03)
    seen = {}
    for victim in ("worker", "service"):
        until(lambda: api.get(path)["progress"]["finished"] > len(seen))  # noqa: B023
        seen |= {each["index"]: each for each in results(api, path) if each["stop_reason"]}
        if victim == "worker":
            os.kill(api.workers()[0]["pid"], signal.SIGKILL)
        else:
            api.kill(), api.start()
    assert sum(api.get(path, wait=300)["counts"].values()) == 300
    final = results(api, path)
    assert [each["index"] for each in final] == list(range(300))
    assert all(final[index] == each for index, each in seen.items())


def test_a_scenario_that_crashes_its_worker_fails_alone(serve, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os, deepen\n@deepen.function(native=False)\n"
        "def mine(x, k):\n    return os._exit(1) if k == 2 else (x - k) ** 2\n"
    )
    api = serve("--plugin", tmp_path / "mine.py")
    problem = {"parameters": {"k": 0}, "variables": [{"name": "x"}], "minimize": "mine(x, k)"}
    path = post(api, problem, [{"k": k} for k in range(4)], algorithm="local")
    assert api.get(path, wait=500)["counts"] == {"locally_optimal": 3, "failed": 1}
    assert "crashed" in results(api, path)[2]["error"]


def test_text_in_the_csv_stays_text(threaded):
    api = threaded()
    path = post(api, CAN, [{"scenario": "=1+1", "volume": 50}, {"name": "1/2", "volume": "@x"}])
    api.get(path, wait=300)
    answer = api.http.get(f"{path}/results", headers={"Accept": "text/csv"})
    first, second = csv.DictReader(io.StringIO(answer.content.decode("utf-8-sig")))
    assert (first["scenario"], second["scenario"], second["volume"]) == ("'=1+1", "'1/2", "'@x")
    assert float(first["area"]) == pytest.approx(least_area(50)) and second["status"] == "failed"


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({}, "must be a list of 1 to 100,000"),
        ({"scenarios": [{"volum": 1}, {"volum": 2}]}, "Did you mean 'volume'"),
        ({"scenarios": "volume,colour\n1,2"}, "the column 'colour' names no parameter"),
        ({"scenarios": [{}], "front": 5}, "front: there is no such option"),
    ],
)
def test_a_fault_of_the_whole_batch_is_refused(threaded, body, words):
    answer = threaded(workers=0).http.post("/v1/batches", json={"problem": CAN, **body})
    assert answer.status_code == 422 and words in answer.json()["detail"]


@pytest.mark.parametrize("remote", [False, True])
def test_the_command_solves_a_csv_file(remote, threaded, tmp_path, capfd):
    (tmp_path / "can.json").write_text(json.dumps(CAN))
    (tmp_path / "cases.csv").write_text("name;volume\nsmall;50,5\nlarge;1.200,5\n")
    words = ["solve", tmp_path / "can.json", "--scenarios", tmp_path / "cases.csv", "--csv", "-q"]
    assert main([*map(str, words), "--url", threaded().url if remote else ""]) == 0
    rows = csv.DictReader(io.StringIO(capfd.readouterr().out.lstrip("\ufeff")))
    expected = {"small": least_area(50.5), "large": least_area(1200.5)}
    assert {row["scenario"]: float(row["objective"]) for row in rows} == pytest.approx(expected)
