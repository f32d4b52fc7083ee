"""A job's life and options, over HTTP."""

import itertools
import json
import math

import pytest

from benchmarks.harness import until

PLANT = {
    "name": "plant",
    "variables": [
        {"name": "power", "size": 2, "lower": 0, "upper": 10},
        {"name": "pumps", "type": "integer", "lower": 1, "upper": 6},
    ],
    "maximize": "power[0]*power[1] - (pumps - 3)**2",
    "constraints": [{"name": "supply", "expr": "sum(power) <= 8"}],
}
LONG = {"algorithm": "csa", "n0": 10**12, "time_limit": 3600}


@pytest.fixture
def api(threaded):
    return threaded()


def events(api, job, **headers):
    text = api.http.get(f"/v1/jobs/{job['id']}/events", headers=headers).text
    blocks = [dict(line.split(": ", 1) for line in b.split("\n")) for b in text.split("\n\n") if b]
    return [(b["event"], b.get("id"), json.loads(b["data"])) for b in blocks]


@pytest.mark.parametrize("algorithm", ["auto", "csa", "csaga"])
def test_a_job_reaches_its_target_in_the_users_own_sense(api, algorithm):
    answer = api.http.post(
        "/v1/jobs", json={"problem": PLANT, "target": 15.9, "algorithm": algorithm}
    )
    assert answer.status_code == 202
    assert api.get(answer.headers["Location"])["id"] == answer.json()["id"]
    job = api.wait(answer.json())
    assert (job["state"], job["stop_reason"], job["name"]) == ("finished", "target", "plant")
    best = api.job(job, "incumbent")
    (first, second), pumps = best["x"]["power"], best["x"]["pumps"]
    assert best["feasible"] and best["objective"] == pytest.approx(first * second)
    assert best["objective"] >= 15.9 and repr(pumps) == "3"
    assert [(c["name"], c["value"]) for c in best["constraints"]] == [("supply", first + second)]
    assert job["incumbent"]["x"] == best["x"]


@pytest.mark.parametrize("algorithm", ["auto", "csa", "csaga", "cga", "dlm"])
@pytest.mark.parametrize("lanes", [1, 3])
def test_the_probe_limit_is_never_exceeded(api, algorithm, lanes):
    job = api.solve("g07", algorithm=algorithm, max_probes=10_001, workers=lanes, gap=0)
    assert (job["stop_reason"], job["progress"]["probes"]) == ("probe_limit", 10_001)
    assert job["options"]["time_limit"] is None


def test_a_run_too_long_for_the_time_limit_is_cut_before_it_starts(api, job_clock):
    job = api.submit("g07", algorithm="csa", schedule="fixed", probes=10**12, time_limit=0.1)
    first, *_ = until(lambda: api.job(job, "rounds")["rounds"])
    assert first["run_probes"] < 10**9 and api.job(job)["state"] == "running"
    job_clock.advance(1)
    assert api.wait(job)["stop_reason"] == "time_limit"


def test_the_time_spent_before_a_restart_counts_against_the_limit(threaded, tmp_path, job_clock):
    api = threaded(tmp_path)
    job = api.submit("g07", algorithm="csa", time_limit=0.75)
    until(lambda: api.workers("busy"))
    job_clock.advance(0.5)
    api.stop()
    job_clock.advance(100)  # while the service is down, which does not count
    api = threaded(tmp_path)
    until(lambda: api.workers("busy"))
    job_clock.advance(0.25)
    job = api.wait(job)
    assert (job["stop_reason"], job["progress"]["elapsed"]) == ("time_limit", 0.75)


def test_rounds_show_the_ladder_as_it_was_run(api):
    options = {"schedule": "deepening", "target": 0, "n0": 50, "rho": 3, "k": 2, "workers": 2}
    job = api.solve("g07", algorithm="csa", max_probes=2600, **options)
    rounds = api.job(job, "rounds")["rounds"]
    assert [r["run_probes"] for r in rounds] == [50, 50, 150, 150, 450, 450]
    for round_ in rounds:
        lanes = [(lane["probes"], lane["end"]) for lane in round_["lanes"]]
        assert lanes == [(round_["run_probes"], "exhausted")] * 2
    page = api.job(job, "rounds", after=2, limit=3)
    assert (page["rounds"], page["next"]) == (rounds[2:5], 5)


def test_a_stall_ends_a_job_that_asks_for_it(api):
    problem = {"variables": [{"name": "b", "type": "binary"}], "minimize": "b"}
    job = api.solve(problem, algorithm="csa", stop_on_stall=True)
    assert (job["stop_reason"], job["incumbent"]["x"]) == ("stalled", {"b": 0})


@pytest.mark.parametrize("algorithm", ["auto", "csa"])
def test_a_problem_with_nothing_to_choose_ends(api, algorithm):
    problem = {"variables": [{"name": "x", "lower": 2, "upper": 2}], "minimize": "x**2"}
    assert api.solve(problem, algorithm=algorithm, max_probes=5000)["incumbent"]["objective"] == 4


def test_history_only_improves_and_events_repeat_it_from_any_place(api):
    job = api.submit("g07", algorithm="csa", max_probes=400_000, seed=1)
    live = events(api, job)
    history = api.job(job, "history")["improvements"]
    ranks = [(0 if h["feasible"] else h["max_violation"], h["objective"]) for h in history]
    assert len(ranks) > 3 and all(later < earlier for earlier, later in itertools.pairwise(ranks))
    assert [data for kind, _, data in live if kind == "improvement"] == history
    assert live[-1] == ("end", None, api.job(job))
    resumed = events(api, job, **{"Last-Event-ID": "2"})[:-1]
    assert resumed == [("improvement", str(h["number"]), h) for h in history[2:]]


def test_a_poll_shows_a_point_from_mid_run_and_it_outlives_a_cancel(api):
    job = api.submit("g07", **LONG)
    seen = until(lambda: api.job(job)["incumbent"])
    assert api.job(job, wait=0.05)["state"] == "running"
    assert until(lambda: api.job(job, "rounds")["current"])["lanes"]
    ended = api.cancel(job)
    assert (ended["state"], ended["stop_reason"]) == ("cancelled", "cancelled")
    assert ended["incumbent"]["number"] >= seen["number"]
    assert api.cancel(job) == ended == api.job(job)
    until(lambda: len(api.workers("idle")) == 2)


def test_deleting_stops_a_job_and_removes_all_of_it(api):
    job = api.submit("g07", **LONG)
    until(lambda: api.job(job)["incumbent"])
    path = f"/v1/jobs/{job['id']}"
    assert api.http.delete(path).status_code == 204
    for part in ("", "/incumbent", "/history", "/rounds", "/events"):
        assert api.http.get(path + part).status_code == 404
    until(lambda: len(api.workers("idle")) == 2)


def test_without_a_feasible_point_the_least_violating_is_shown_as_such(api):
    problem = {**PLANT, "constraints": [{"name": "far", "expr": "sum(power) >= 25"}]}
    job = api.solve(problem, algorithm="csa", max_probes=50_000, target=-1e9)
    best = api.job(job, "incumbent")
    assert job["stop_reason"] == "probe_limit" and not best["feasible"]
    assert best["max_violation"] == best["constraints"][0]["violation"] == pytest.approx(5, abs=0.1)


def test_a_proof_of_infeasibility_names_the_constraint(api):
    job = api.solve({**PLANT, "constraints": [{"name": "far", "expr": "sum(power) >= 25"}]})
    assert (job["state"], job["stop_reason"]) == ("finished", "infeasible")
    assert "far" in job["error"]


def test_a_problem_that_is_nowhere_defined_has_no_incumbent(api):
    problem = {**PLANT, "maximize": "log(-1 - power[0])"}
    job = api.solve(problem, algorithm="csa", max_probes=2000)
    assert (job["state"], job["incumbent"]) == ("finished", None)
    assert any("defined" in warning for warning in job["warnings"])
    assert api.http.get(f"/v1/jobs/{job['id']}/incumbent").status_code == 404


def test_the_tolerance_decides_what_is_feasible(api):
    best = api.solve(PLANT, algorithm="csa", tolerance=1, target=18)["incumbent"]
    assert best["feasible"] and 0.4 < best["max_violation"] <= 1


@pytest.mark.parametrize("algorithm", ["auto", "csa"])
def test_a_start_is_tried_first_and_a_moved_one_is_reported(api, algorithm):
    start = {"power": [4, 4], "pumps": 3.2}
    job = api.solve(PLANT, algorithm=algorithm, start=start, target=16, max_probes=20, workers=1)
    assert job["incumbent"]["x"] == {"power": [4, 4], "pumps": 3}
    assert job["options"]["start"] == start
    assert "pumps cannot be 3.2" in job["warnings"][0]


def test_a_derived_form_keeps_to_its_grid(api):
    x = api.solve(PLANT, algorithm="csa", derived="discrete", max_probes=2000)["incumbent"]["x"]
    assert all(math.isclose(1e4 * value, round(1e4 * value)) for value in x["power"])


def test_the_list_is_newest_first_in_pages(api):
    names = [api.solve("g06", algorithm="csa", max_probes=10)["id"] for _ in range(3)]
    running = api.submit("g07", **LONG)
    until(lambda: api.job(running)["state"] == "running")
    first = api.get("/v1/jobs", limit=3)
    second = api.get("/v1/jobs", limit=3, cursor=first["next"])
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == [running["id"], *names[::-1]]
    assert second["next"] is None
    assert [job["id"] for job in api.get("/v1/jobs", state="running")["jobs"]] == [running["id"]]


def test_a_repeated_request_under_a_key_is_the_same_job_also_after_a_restart(threaded, tmp_path):
    def post(api, problem):
        body = {"problem": problem, "max_probes": 10}
        return api.http.post("/v1/jobs", json=body, headers={"Idempotency-Key": "k"})

    def upload(api):
        files = {"file": json.dumps(PLANT).encode()}
        return api.http.post("/v1/jobs/upload", files=files, headers={"Idempotency-Key": "u"})

    api = threaded(tmp_path)
    names = post(api, "g06").json()["id"], upload(api).json()["id"]
    api.stop()
    api = threaded(tmp_path)
    assert (post(api, "g06").json()["id"], upload(api).json()["id"]) == names
    assert post(api, "g07").status_code == 409
    assert len(api.get("/v1/jobs")["jobs"]) == 2


def test_an_empty_key_is_no_key(api):
    request = {"json": {"problem": "g06", "max_probes": 10}, "headers": {"Idempotency-Key": ""}}
    first, second = (api.http.post("/v1/jobs", **request).json()["id"] for _ in range(2))
    assert first != second


def test_retention_removes_only_what_has_ended(threaded):
    api = threaded(retention=0.05)
    running = api.submit("g07", **LONG)
    api.submit("g06", algorithm="csa", max_probes=10)
    until(lambda: [job["id"] for job in api.get("/v1/jobs")["jobs"]] == [running["id"]])


def test_metrics_and_logs_follow_a_job(api, caplog):
    caplog.set_level("INFO", "deepen")
    job = api.solve("g06", algorithm="csa", max_probes=500, name="two\nlines", seed=1)
    metrics = api.http.get("/metrics").text
    assert 'deepen_jobs_ended_total{kind="job",reason="probe_limit"} 1.0' in metrics
    assert "deepen_probes_total 500.0" in metrics and "deepen_workers_wanted 2.0" in metrics
    lines = [r.getMessage() for r in caplog.records if r.name == "deepen.job"]
    assert len(lines) == 2 + len(job["warnings"])
    assert all(f"job={job['id']}" in line and "\n" not in line for line in lines)
