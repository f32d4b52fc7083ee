"""Simulators that stay with their clients, and plug-ins whose calls are counted."""

import subprocess
import sys
import threading

import pytest

import deepen

PROBLEM = {
    "variables": [{"name": "x", "shape": [2], "lower": -5, "upper": 5}],
    "functions": {"simulate": {"outputs": 2}},
    "minimize": "simulate(x)[0]",
    "constraints": ["simulate(x)[1] <= 2"],
}
PLUGINS = """
import os, time, deepen

@deepen.function(outputs=2)
def simulate(x):
    with open(os.path.dirname(__file__) + "/made", "a") as file:
        print(*x, file=file)
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2, x[0] + x[1]

@deepen.function
def slow(x):
    time.sleep(0.02)
    return (x - 1) ** 2

@deepen.function(native=False)
def frail(x):
    time.sleep(600 * (x > 2))
    return os.abort() if x < -2 else (x - 1) ** 2
"""
EVALUATOR = """
import itertools, sys, deepen, deepen.simulators.remote

deepen.simulators.remote._LEASE = 1.0  # so that a killed evaluator's call soon goes to the next
numbers = itertools.count(1)

def simulate(x):
    with open(sys.argv[3], "a") as file:
        print(*x, file=file)
    if next(numbers) in (6, 13):  # stay in these calls until a line or the end of input comes
        print("in a call", flush=True)
        sys.stdin.readline()
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2, x[0] + x[1]

deepen.Client(sys.argv[1], timeout=300).evaluate(sys.argv[2], {"simulate": simulate})
"""


def simulate(x):
    return [(x[0] - 1) ** 2 + (x[1] - 2) ** 2, x[0] + x[1]]


def claim(api, job, **query):
    return api.http.post(f"/v1/jobs/{job['id']}/calls/claim", params=query).json()


def answer(api, job, call, **body):
    body = body or {"outputs": simulate(*call["arguments"])}
    return api.http.put(f"/v1/jobs/{job['id']}/calls/{call['number']}", json=body)


def serve_all(api, job):
    while not (claimed := claim(api, job))["done"]:
        if claimed["call"]:
            assert answer(api, job, claimed["call"]).json() == {"accepted": True}
    return api.wait(job)


def test_any_client_can_serve_a_job_and_its_calls_start_another(service):
    job = serve_all(service, service.submit(PROBLEM, max_calls=20, seed=1))
    assert (job["stop_reason"], job["progress"]["calls"]) == ("call_limit", 20)
    assert job["incumbent"]["objective"] == pytest.approx(0.5, abs=1e-4)
    assert service.job(job, "incumbent")["constraints"][0]["left"] == pytest.approx(2, abs=1e-4)
    calls = service.job(job, "calls")["calls"]
    bare = [{key: call[key] for key in ("function", "arguments", "outputs")} for call in calls]
    for given in (calls, bare):
        again = service.solve(PROBLEM, calls=given, max_calls=0)
        assert (again["incumbent"]["x"], again["progress"]["calls"]) == (job["incumbent"]["x"], 0)


def test_a_call_outlives_its_evaluator_and_the_first_answer_stays(service):
    job = service.submit(PROBLEM, max_calls=1)
    call = claim(service, job, lease=0.2)["call"]
    assert claim(service, job)["call"] == call
    assert service.http.post(f"/v1/jobs/{job['id']}/calls/1/renew").json() == {"wanted": True}
    assert answer(service, job, call, outputs=[7, 0]).json() == {"accepted": True}
    assert answer(service, job, call, outputs=[1, 0]).json() == {"accepted": False}
    assert service.wait(job)["incumbent"]["objective"] == 7
    assert claim(service, job) == {"call": None, "done": True}


def test_an_answer_after_the_end_is_stored(service):
    job = service.submit(PROBLEM)
    assert (job["options"]["max_calls"], job["options"]["time_limit"]) == (300, None)
    first, second = (claim(service, job)["call"] for _ in range(2))
    assert first["arguments"] != second["arguments"]
    service.cancel(job)
    assert answer(service, job, second, outputs=[3, None]).json() == {"accepted": True}
    assert [call["outputs"] for call in service.job(job, "calls")["calls"]] == [None, [3, None]]


def test_a_call_that_every_evaluator_loses_is_given_up_until_it_is_answered(service):
    job = service.submit(PROBLEM, max_calls=1)
    while not claim(service, job, lease=0.01)["done"]:
        pass
    (call,) = service.job(job, "calls")["calls"]
    assert "none came back" in call["error"]
    assert answer(service, job, call).json() == {"accepted": True}


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"outputs": [1]}, "simulate has 2 outputs, not 1"),
        ({"outputs": [[1, 2]]}, "flat list"),
        ({"outputs": [1, "2"]}, "flat list"),
        ({"value": 1}, "flat list"),
        ({"outputs": [1, 2], "error": "both"}, "without outputs"),
    ],
)
def test_an_answer_of_the_wrong_shape_is_refused_and_loses_nothing(service, body, words):
    job = service.submit(PROBLEM, max_calls=1)
    call = claim(service, job)["call"]
    refusal = answer(service, job, call, **body)
    assert refusal.status_code == 422 and words in refusal.json()["detail"]
    assert answer(service, job, {**call, "number": 2}).status_code == 404
    assert answer(service, job, call).json()["accepted"] and service.wait(job)["incumbent"]


@pytest.mark.parametrize(
    ("given", "field"),
    [
        ({"problem": "g07", "max_calls": 5}, "max_calls"),
        ({"algorithm": "csa"}, "functions"),
        ({"calls": [{"function": "other"}]}, "calls[0].function"),
        (
            {"calls": [{"function": "simulate", "arguments": [1], "error": ""}]},
            "calls[0].arguments",
        ),
        ({"problem": PROBLEM | {"functions": {"f": {"outputs": 0}}}}, "functions.f.outputs"),
    ],
)
def test_bad_input_names_its_field(service, given, field):
    refusal = service.http.post("/v1/jobs", json={"problem": PROBLEM, **given})
    assert (refusal.status_code, refusal.json()["field"]) == (422, field)


@pytest.mark.parametrize("workers", [1, 2])
def test_python_evaluates_here_for_a_service_with_a_token(threaded, workers):
    api = threaded(token="secret")
    found = deepen.minimize(
        lambda x: (x[0] - 1) ** 2, bounds=[(-5, 5)], max_calls=10, workers=workers, url=api.url,
        token="secret", seed=1,
    )  # fmt: skip
    assert found.fun < 1e-4 and len(found.job.calls()) == found.nfev == 10
    path = f"/v1/jobs/{found.job.id}/calls/claim"
    assert api.http.post(path, headers={"Authorization": ""}).status_code == 401


def test_a_client_solves_a_model_that_calls(service):
    m, threads = deepen.Model(), set()
    x = m.continuous("x", lower=0, upper=3)
    m.minimize(m.call(lambda x: threads.add(threading.get_ident()) or (x - 1) ** 2, x))
    with deepen.Client(service.url) as client:
        assert client.solve(m, target=1e-4).stop_reason == "target"
    assert threads == {threading.get_ident()}


def test_no_stored_call_is_made_again_after_kills(serve, tmp_path):
    api, log = serve(workers=1), tmp_path / "made"
    job = api.submit(PROBLEM, max_calls=30, seed=1)
    command = [sys.executable, "-c", EVALUATOR, api.url, job["id"], log]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as evaluator:
        try:
            assert evaluator.stdout.readline() == b"in a call\n"
            api.kill()
            evaluator.stdin.write(b"\n")
            evaluator.stdin.flush()
            api.start()
            assert evaluator.stdout.readline() == b"in a call\n"
        finally:
            evaluator.kill()
    stored = [call for call in api.job(job, "calls")["calls"] if call["outputs"]]
    assert len(stored) == 12
    subprocess.run(command, stdin=subprocess.DEVNULL, check=True)
    job, made = api.wait(job), log.read_text().splitlines()
    assert (job["stop_reason"], job["progress"]["calls"], len(set(made))) == ("call_limit", 30, 30)
    assert all(made.count("{} {}".format(*call["arguments"][0])) == 1 for call in stored)


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    (path := tmp_path_factory.mktemp("plugin") / "own.py").write_text(PLUGINS)
    return path


def test_a_plug_in_gives_several_outputs_from_one_call(serve, plugin):
    api, problem = serve("--plugin", plugin), PROBLEM | {"functions": {}}
    job = api.solve(problem, max_calls=20, seed=1)
    made = plugin.with_name("made").read_text().splitlines()
    assert len(set(made)) == len(made) == job["progress"]["calls"] == 20
    assert job["incumbent"]["objective"] == pytest.approx(0.5, abs=1e-3)
    for algorithm in ("csa", "auto"):
        job = api.solve(problem, algorithm=algorithm, target=0.51, seed=1)
        assert (job["stop_reason"], job["progress"]["calls"]) == ("target", None)


def of_one(function):
    return {"variables": [{"name": "x", "lower": -5, "upper": 5}], "minimize": f"{function}(x)"}


def test_a_dear_plug_in_has_its_calls_counted_unasked(plugin):
    job = deepen.solve(of_one("slow"), plugins=[plugin], target=1e-6, seed=1)
    assert job.stop_reason == "target" and 2 < job.progress.calls < 20


def test_a_plug_in_that_hangs_or_crashes_makes_a_bad_point(plugin):
    with pytest.warns(deepen.DeepenWarning, match="bad point"):
        job = deepen.solve(
            of_one("frail"), plugins=[plugin], call_timeout=0.5, max_calls=25, seed=1
        )
    errors = {call.error for call in job.calls()}
    assert job.objective < 1e-4 and len(errors) == 3
