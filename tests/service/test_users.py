"""Users, and that none of them sees or harms the work of another."""

import json

import pytest

from benchmarks.harness import Api, until
from service.storage.store import FILE

SECRET = "the administrator's"
LOADED = {
    "name": "private-plan",
    "parameters": {"least": 1},
    "variables": [{"name": "x", "lower": 0, "upper": 3}],
    "minimize": "x",
    "constraints": ["x >= least"],
}
ENDLESS = {"time_limit": 3600, "gap": 0, "name": "private-plan"}


def user_of(api, name, **more):
    user = Api()
    added = api.http.post("/v1/users", json={"name": name, **more}).raise_for_status().json()
    user.connect(api.url, added["token"])
    user.token = added["token"]
    return user


def submitted(user):
    bodies = {
        "jobs": {"problem": "g02", **ENDLESS},
        "batches": {"problem": LOADED, "scenarios": [{"least": 2}]},
        "profiles": {"problem": LOADED, "target": 1.5},
    }
    return {kind: user.http.post(f"/v1/{kind}", json=b).json()["id"] for kind, b in bodies.items()}


def test_no_route_shows_or_changes_the_work_of_another_user(threaded):
    api = threaded(token=SECRET)
    owner, other = user_of(api, "owner"), user_of(api, "other")
    ids, visited = submitted(owner), 0
    until(lambda: owner.get(f"/v1/jobs/{ids['jobs']}")["incumbent"])
    for path, methods in api.get("/openapi.json")["paths"].items():
        for method, described in methods.items():

            def ask(identifier):
                known = {"number": 1, "index": 0, "name": "g07"}
                filled = path.format(id=identifier, **known)  # noqa: B023
                query = {
                    parameter["name"]: identifier
                    for parameter in described.get("parameters", ())  # noqa: B023
                    if parameter["in"] == "query" and parameter["name"].endswith(("_of", "id"))
                }
                answer = other.http.request(method, filled, params=query, json={})  # noqa: B023
                return answer.status_code, answer.text.replace(identifier, "ID")

            # The answer for another user's task is the answer for a task that does not exist.
            own = ids.get(path.split("/")[2], ids["jobs"]) if "{id}" in path else ids["jobs"]
            status, text = ask(own)
            assert "private-plan" not in text and not any(each in text for each in ids.values())
            if "{id}" in path or "problem_of" in json.dumps(described):
                assert (status, text) == ask("0" * 16) and status == 404, (method, path)
                visited += 1
            elif status < 400:
                assert "ID" not in text.split('"'), (method, path)
    assert visited >= 30
    assert owner.get(f"/v1/jobs/{ids['jobs']}")["state"] == "running"
    for kind, identifier in ids.items():
        for viewer in (owner, api):
            assert [(t["id"], t["owner"]) for t in viewer.get(f"/v1/{kind}")[kind]] == [
                (identifier, "owner")
            ]
        assert other.get(f"/v1/{kind}", owner="owner")[kind] == []


def test_metrics_and_idempotency_keys_are_each_users_own(threaded):
    api = threaded(token=SECRET, workers=0)
    users = user_of(api, "first"), user_of(api, "second"), api
    request = {"json": {"problem": "g06"}, "headers": {"Idempotency-Key": "same"}}
    assert len({user.http.post("/v1/jobs", **request).json()["id"] for user in users * 2}) == 3
    for user, count in zip(users, (1, 1, 3), strict=True):
        assert f'deepen_jobs{{state="queued"}} {count}.0' in user.http.get("/metrics").text


def test_only_an_administrator_scales_and_manages_users(threaded):
    api = threaded(token=SECRET, workers=0)
    plain, deputy = user_of(api, "plain"), user_of(api, "deputy", admin=True)
    for method, path, body in (
        ("PUT", "/v1/workers", {"count": 0}),
        ("GET", "/v1/users", None),
        ("POST", "/v1/users", {"name": "third"}),
        ("POST", "/v1/users/third/token", None),
        ("DELETE", "/v1/users/third", None),
    ):
        assert plain.http.request(method, path, json=body).status_code == 403
        assert deputy.http.request(method, path, json=body).is_success


def test_a_token_is_stored_as_a_hash_and_a_name_inherits_nothing(threaded, tmp_path):
    api = threaded(tmp_path, token=SECRET, workers=0)
    first = user_of(api, "temp")
    job = first.submit("g06")
    api.stop()
    assert first.token.encode() not in (tmp_path / FILE).read_bytes()
    api = threaded(tmp_path, token=SECRET, workers=0)
    first.connect(api.url, first.token)
    with first.http.stream("GET", f"/v1/jobs/{job['id']}/events") as stream:
        api.http.delete("/v1/users/temp").raise_for_status()
        assert b"event: end" not in stream.read()
    assert first.http.get("/v1/jobs").status_code == 401
    assert [each["id"] for each in api.get("/v1/jobs", owner="temp")["jobs"]] == [job["id"]]
    assert user_of(api, "temp").get("/v1/jobs")["jobs"] == []
    assert api.job(job)["owner"] == "temp"


@pytest.mark.parametrize(
    ("token", "name", "status"),
    [(None, "a", 409), (SECRET, "Admin", 409), (SECRET, "a/b", 422), (SECRET, "", 422)],
)
def test_a_user_that_cannot_be_added_is_refused(threaded, token, name, status):
    api = threaded(token=token, workers=0)
    assert api.http.post("/v1/users", json={"name": name}).status_code == status


def test_a_full_queue_of_one_user_keeps_no_other_waiting(threaded):
    api = threaded(token=SECRET, workers=1, max_queue=5)
    flooder, other = user_of(api, "flooder"), user_of(api, "other")
    jobs = [flooder.submit("g02", **ENDLESS) for _ in range(6)]
    assert flooder.http.post("/v1/jobs", json={"problem": "g02"}).status_code == 429
    assert other.solve("g06", max_probes=1000)["state"] == "finished"
    until(lambda: [flooder.job(job)["queue_position"] for job in jobs] == [None, 1, 2, 3, 4, 5])
