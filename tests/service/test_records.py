"""Tags, filters, times and the solver's log."""

import itertools
from datetime import datetime

import pytest

import deepen
from service.cli import main


def test_every_pair_of_filters_lists_what_it_should(threaded):
    api = threaded(workers=0)
    jobs = [
        api.submit("g06", name=name, tags={"site": site, "week": week})
        for name, site, week in itertools.product(("plan", "Plan B"), ("north", "a=b"), (1, 2))
    ]
    jobs[2] = api.cancel(jobs[2])
    filters = [
        (("name", "plan"), lambda job: job["name"] == "plan"),
        (("search", "n b"), lambda job: job["name"] == "Plan B"),
        (("tag", "site=a=b"), lambda job: job["tags"]["site"] == "a=b"),
        (("tag", "week=1"), lambda job: job["tags"]["week"] == "1"),
        (("since", jobs[3]["created"]), lambda job: job["created"] >= jobs[3]["created"]),
        (("since", "2999-01-01"), lambda job: False),
        (("state", "cancelled"), lambda job: job is jobs[2]),
        (("status", "unknown"), lambda job: True),
        (("owner", "admin"), lambda job: True),
    ]
    for (first, meets_first), (second, meets_second) in itertools.combinations(filters, 2):
        if first[0] == second[0] == "since":
            continue
        listed = api.http.get("/v1/jobs", params=[first, second]).json()["jobs"]
        wanted = [job["id"] for job in jobs[::-1] if meets_first(job) and meets_second(job)]
        assert [job["id"] for job in listed] == wanted, (first, second)


@pytest.mark.parametrize("query", ["tag=north", "since=yesterday", "status=good", "tags=a=b"])
def test_a_wrong_filter_is_named(threaded, query):
    answer = threaded(workers=0).http.get(f"/v1/jobs?{query}")
    assert (answer.status_code, answer.json()["field"]) == (422, query.partition("=")[0])


def test_a_new_name_and_new_tags_are_stored_and_found(threaded):
    api = threaded(workers=0)
    job = api.submit("g06", tags={"old": "yes"})
    api.http.patch(f"/v1/jobs/{job['id']}", json={"name": "May", "tags": {"new": "yes"}})
    api.cancel(job)
    with deepen.Client(api.url) as client:
        assert [job.name for job in client.jobs(name="May", tag={"new": "yes"})] == ["May"]
        assert not list(client.jobs(tag="old=yes"))
        assert not list(client.jobs(tags={"old": "yes"}))


def test_the_log_tells_the_whole_solve_and_holds_no_escape_code(threaded, capsys):
    api = threaded()
    job = api.solve("g06", name="red\x1b[31m", tags={"site": "north"})
    created, started, ended = (
        datetime.fromisoformat(job[k]) for k in ("created", "started", "ended")
    )
    assert created <= started <= ended
    assert main(["log", job["id"], "--url", api.url]) == 0
    log = capsys.readouterr().out
    assert log == api.http.get(f"/v1/jobs/{job['id']}/log").text and "\x1b" not in log
    found_by = f"found by {job['incumbent']['kind']}"
    for words in (
        "has 2 variables",
        "Presolve leaves",
        found_by,
        "bound is",
        "met its proven bound",
    ):
        assert words in log
    assert main(["jobs", "--tag", "site=north", "--status", "optimal", "--url", api.url]) == 0
    assert job["id"] in capsys.readouterr().out
