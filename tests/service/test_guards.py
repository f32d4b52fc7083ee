"""Who may ask, and how much."""

import gzip
import json

import httpx
import pytest

from problems.limits import Limits
from service import server
from service.config import Config, StartError

JOB = {"problem": "g06", "algorithm": "csa", "max_probes": 10}


def test_a_bind_beyond_loopback_needs_a_token():
    with pytest.raises(StartError, match="--token"):
        server.listen(Config(host="0.0.0.0", port=0))


def test_with_a_token_only_the_page_and_health_are_open(threaded):
    api = threaded(token="sésame")
    with httpx.Client(base_url=api.url, trust_env=False) as stranger:
        for path in ("/", "/static/app.js", "/healthz", "/readyz"):
            assert stranger.get(path).status_code == 200
        for sent in ("", "Bearer", "Bearer sésam", "Bearer sésame2", "Basic sésame"):
            for path in ("/v1/jobs", "/v1/workers", "/metrics"):
                answer = stranger.get(path, headers={b"Authorization": sent.encode()})
                assert (answer.status_code, answer.headers["WWW-Authenticate"]) == (401, "Bearer")
        assert stranger.post("/v1/jobs", json=JOB).status_code == 401
        assert stranger.get("/static/%2e%2e/%2e%2e/config.py").status_code == 404
    assert api.http.get("/v1/jobs", headers={"Host": "any.example"}).json()["jobs"] == []


def test_a_foreign_page_can_neither_submit_nor_read(threaded):
    api = threaded()
    for headers in (
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "other.example", "Origin": "http://other.example"},
        {"Host": "127.0.0.1.other.example"},
        {"Host": "["},
    ):
        assert api.http.post("/v1/jobs", json=JOB, headers=headers).status_code == 403
        assert api.http.get("/v1/jobs", headers=headers).status_code == 403
    assert api.get("/v1/jobs")["jobs"] == []
    assert "frame-ancestors 'none'" in api.http.get("/").headers["Content-Security-Policy"]


def test_the_services_own_page_and_allowed_names_pass(threaded):
    api = threaded(allow_host=("Solver.example",))
    for headers in (
        {"Origin": api.url, "Sec-Fetch-Site": "same-origin"},
        {"Host": "localhost:9000", "Origin": "http://localhost:9000"},
        {"Host": "[::1]:9000"},
        {"Host": "solver.example"},
        {"Origin": "https://solver.example"},
    ):
        assert api.http.get("/v1/jobs", headers=headers).status_code == 200


def test_a_body_over_the_limit_is_refused_however_it_comes(threaded):
    api = threaded(limits=Limits(body_bytes=2000))
    padded = json.dumps(JOB).encode() + b" " * 3000
    for answer in (
        api.http.post("/v1/jobs", content=padded),
        api.http.post("/v1/jobs", content=iter([padded[:1500], padded[1500:]])),
        api.http.post("/v1/jobs", content=gzip.compress(padded)),
        api.http.post("/v1/jobs/upload", files={"file": padded}),
    ):
        assert answer.status_code == 413 and "2,000" in answer.json()["detail"]
    assert api.solve(**JOB)["state"] == "finished"


@pytest.mark.parametrize(
    "objective",
    [
        "sum(x for i in range(10**12))",
        "sum(x*i*j for i in range(10**5) for j in range(10**5))",
        "x + 9**9**9**9",
        "(" * 100_000 + "x" + ")" * 100_000,
    ],
    ids=["range", "product", "power", "brackets"],
)
def test_a_few_bytes_that_ask_for_everything_are_refused(service, objective):
    problem = {"variables": [{"name": "x"}], "minimize": objective}
    answer = service.http.post("/v1/jobs", json={"problem": problem})
    assert (answer.status_code, answer.json()["field"]) == (422, "minimize")


def test_a_flat_sum_of_100000_terms_is_ordinary(service):
    terms = " + ".join(f"{n}*x[{n % 100}]" for n in range(100_000))
    problem = {"variables": [{"name": "x", "size": 100, "lower": 0, "upper": 1}], "minimize": terms}
    assert service.solve(problem, algorithm="csa", max_probes=10)["incumbent"]["feasible"]
