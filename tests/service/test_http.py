"""HTTP as other people's clients and monitors speak it."""

from prometheus_client.parser import text_string_to_metric_families

H2C = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAMAAABk"}


def test_an_offer_of_http2_is_ignored_and_the_body_is_read(threaded, caplog):
    api = threaded(workers=0)
    for content in (b'{"problem": "g07"}', iter([b'{"problem": ', b'"g07"}'])):
        answer = api.http.post("/v1/problems/check", content=content, headers=H2C)
        assert (answer.status_code, answer.json()["name"]) == (200, "g07")
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_head_is_answered_wherever_get_is(threaded):
    api = threaded(workers=0)  # so the job waits, and its stream of events would never end
    job = api.submit("g07")
    documented = [path for path, has in api.get("/openapi.json")["paths"].items() if "get" in has]
    assert {"/healthz", "/readyz", "/metrics", "/v1/jobs/{id}/events"} <= set(documented)
    for path in ("/", "/openapi.json", "/static/app.js", *documented):
        path = path.format(id=job["id"], name="g07", index=0)
        head = api.http.head(path)
        with api.http.stream("GET", path) as get:
            assert (head.status_code, head.content) == (get.status_code, b""), path
            assert head.headers["content-type"] == get.headers["content-type"]
            assert head.headers.keys() == get.headers.keys()
    refused = api.http.head("/v1/jobs/any/cancel")
    assert (refused.status_code, refused.headers["allow"]) == (405, "POST")


def test_head_needs_the_token_as_get_does(threaded):
    api = threaded(workers=0, token="secret")
    assert api.http.head("/metrics").status_code == 200
    assert api.http.head("/metrics", headers={"Authorization": "Bearer other"}).status_code == 401


def ended(api):
    families = text_string_to_metric_families(api.http.get("/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return {
        (sample.labels["kind"], sample.labels["reason"]): sample.value
        for sample in samples
        if sample.name == "deepen_jobs_ended_total"
    }


def test_each_count_of_endings_is_there_at_0_before_its_first_job(threaded):
    api = threaded()
    before = ended(api)
    assert set(before.values()) == {0} and ("profile", "measured") in before
    api.solve("g08", algorithm="csa", max_probes=100)
    api.solve("g08", algorithm="csa", target=-1e9)
    api.cancel(api.submit("g07", algorithm="csa", time_limit=3600))
    counted = {("job", reason): 1 for reason in ("probe_limit", "target", "cancelled")}
    assert ended(api) == before | counted


def test_a_form_field_may_be_as_large_as_the_request(threaded):
    text = "variables: [{name: x}]\nminimize: x\n#" + "." * 2**21
    answer = threaded(workers=0).http.post(
        "/v1/problems/check/upload", files={"file": (None, text)}
    )
    assert answer.json()["variables"] == 1
