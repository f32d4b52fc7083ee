"""The OpenAPI document tells the truth, and no request made from it meets a fault."""

import subprocess
import sys

import jsonschema_rs


def test_every_example_runs(service):
    ran = 0
    for path, methods in service.get("/openapi.json")["paths"].items():
        content = methods.get("post", {}).get("requestBody", {}).get("content", {})
        for example in content.get("application/json", {}).get("examples", {}).values():
            answer = service.http.post(path, json=example["value"]).raise_for_status()
            if path == "/v1/jobs":
                assert service.wait(answer.json())["incumbent"]["feasible"]
            if answer.status_code == 202:
                service.http.delete(answer.headers["Location"]).raise_for_status()
            ran += 1
    assert ran >= 4


def test_answers_have_their_documented_shape(service):
    document = service.get("/openapi.json")
    job = service.solve("g07", algorithm="csa", max_probes=5000)
    parts = ("", "/{id}", "/{id}/incumbent", "/{id}/history", "/{id}/rounds")
    for path in (*(f"/v1/jobs{part}" for part in parts), "/v1/workers", "/v1/problems"):
        content = document["paths"][path]["get"]["responses"]["200"]["content"]
        schema = content["application/json"]["schema"] | {"components": document["components"]}
        assert "$ref" in schema
        assert jsonschema_rs.is_valid(schema, service.get(path.format(id=job["id"]))), path


def test_schemathesis_finds_no_server_error(threaded, tmp_path):
    api = threaded(workers=1, max_workers=2, max_time_limit=2.0)
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{api.url}/openapi.json"]
    command += [
        "--checks",
        "not_a_server_error,content_type_conformance,response_schema_conformance",
    ]
    command += ["--phases", "examples,fuzzing", "--max-examples", "10", "--seed", "1"]
    # 503 is the right answer of /readyz once the pool has been scaled to nothing.
    command += ["--exclude-path", "/readyz", "--suppress-health-check", "all"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
